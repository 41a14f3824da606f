"""The same case, counted otherwise."""

PRICES, SIZES = ["cost", "up_cost", "down_cost"], ["capacity", "up_capacity", "down_capacity"]


def counted(case, power=1.0, gas=1.0, money=1.0):
    """With every amount of power, gas and money multiplied by these."""
    stored = case.storage["carrier"].map({"gas": gas}).fillna(power).astype(float)
    changes = {
        "generators": dict.fromkeys(PRICES, money / power)
        | dict.fromkeys([*SIZES, "min_output"], power)
        | {"heat_rate": gas / power},
        "gas_suppliers": dict.fromkeys(PRICES, money / gas) | dict.fromkeys(SIZES, gas),
        "wind_farms": {"capacity": power},
        "wind": dict.fromkeys(case.wind.columns[2:], power),
        "power_demand": dict.fromkeys(case.power_demand.columns[1:], power),
        "gas_demand": dict.fromkeys(case.gas_demand.columns[1:], gas),
        "fuel_limits": {"limit": gas},
        "lines": {"capacity": power, "reactance": 1 / power},
        "pipes": dict.fromkeys(["flow_constant", "linepack_constant", "initial_linepack"], gas),
        "storage": dict.fromkeys(["capacity", "volume", "initial_level"], stored),
    }
    tables = {
        name: case.tables[name].assign(**{column: case.tables[name][column] * by for column, by in factors.items()})
        for name, factors in changes.items()
    }
    return case.replace(
        **tables,
        power_shedding_cost=case.power_shedding_cost * money / power,
        gas_shedding_cost=case.gas_shedding_cost and case.gas_shedding_cost * money / gas,
        price_adjustment_limit=case.price_adjustment_limit and case.price_adjustment_limit * money / gas,
    )
