"""Random cases in which the relaxed model does what cannot be done: it burns a surplus, or leaves a pipe empty."""

import numpy as np

import seqeq


def _picker(seed):
    rng = np.random.default_rng([seed, 6])
    return lambda *values: values[rng.integers(len(values))]


def _wind(pick, periods, bus):
    rows = [{"scenario": s, "period": t, "farm": pick(0, 20, 50, 80)} for s in ("a", "b") for t in periods]
    return {"wind_farms": [{"name": "farm", "bus": bus, "capacity": 80}], "wind": rows}


def surplus_case(seed, windy=True, cables=True):
    """Subsidised plants make prices negative, and there are lossy stores and opposite cables to waste power in."""
    pick = _picker(seed)
    periods, cabled = list(range(1, pick(2, 3, 4))), cables and pick(True, False)
    buses = ["N", "S"] if cabled else ["N"]
    plants = [
        {"name": "paid", "bus": "N", "capacity": pick(80, 200), "cost": -30, "up_cost": -28, "down_cost": -33},
        {"name": "coal", "bus": buses[-1], "capacity": 60, "cost": pick(0, 20), "min_output": pick(0, 10)},
        {"name": "gas", "bus": buses[-1], "capacity": 200, "cost": 0, "heat_rate": 10, "up_capacity": pick(30, None)},
    ]
    stores = [
        {"name": name, "bus": pick(*buses), "capacity": pick(20, 50), "volume": 10, "initial_level": pick(0, 5, 10)}
        | {"charge_efficiency": pick(0.8, 0.9), "discharge_efficiency": pick(0.9, 1)}
        for name in ("pond", "battery")[: pick(1, 1, 2)]
    ]
    links = [
        {"name": "out", "from": "N", "to": "S", "capacity": 100, "efficiency": pick(0.9, 1)},
        {"name": "back", "from": "S", "to": "N", "capacity": 80} | pick({"efficiency": 0.9}, {"min_flow": -20}),
    ]
    return seqeq.make_case(
        name=f"surplus-{seed}",
        power_shedding_cost=500,
        generators=plants,
        gas_suppliers=[{"name": "well", "capacity": 3000, "cost": 4}],
        power_demand={"period": periods} | {bus: [pick(20, 40, 110) for _ in periods] for bus in buses},
        offer_prices={"period": periods, "paid": [pick(-30, -30, -10, 5) for _ in periods]},
        storage=stores,
        links=links if cabled else None,
        **(_wind(pick, periods, buses[-1]) if windy else {}),
    )


def meshed_case(seed, reversible=False):
    """Three or four gas nodes in loops, one of which needs a high pressure."""
    pick = _picker(seed)
    periods, nodes, held = list(range(1, pick(2, 3, 4))), "SABC"[: pick(3, 4)], pick(0, 0, 0.5)
    ends = ["SA", "AB", "SB"] + (["BC", pick("AC", "SC")] if "C" in nodes else [])
    pipes = [
        {"name": end, "from_node": end[0], "to_node": end[1], "flow_constant": pick(0.3, 1, 2)}
        | {"linepack_constant": held, "initial_linepack": 750 * held, "compressor_ratio": pick(1, 1, 1.2)}
        | {"reversible": reversible and pick(True, False)}
        for end in ends
    ]
    plants = [{"name": "oil", "capacity": 300, "cost": 150, "up_cost": 160, "down_cost": 140}]
    plants += [{"name": f"at {node}", "capacity": 80, "gas_node": node, "heat_rate": pick(7, 9)} for node in nodes[1:]]
    return seqeq.make_case(
        name=f"meshed-{seed}",
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        generators=plants,
        gas_suppliers={"name": ["well", "tank"], "node": ["S", pick(*nodes)], "capacity": [5000, 200], "cost": [3, 5]},
        gas_demand={"period": periods, nodes[-1]: [pick(0, 100, 300) for _ in periods]},
        gas_nodes=[{"name": node, "min_pressure": pick(300, 300, 700), "max_pressure": 1000} for node in nodes],
        pipes=pipes,
        power_demand={"period": periods, "town": [pick(100, 180) for _ in periods]},
        **_wind(pick, periods, None),
    )


def idle_case(seed):
    """Loops of pipes that carry little or nothing in some hours, since coal is cheaper."""
    pick = _picker(seed)
    periods, nodes, held = list(range(1, pick(2, 3, 3))), "SABC"[: pick(3, 3, 4)], pick(0, 0, 0, 1)
    ends = ["SA", "AB", "SB"] + (pick(["AC"], ["AC", "BC"], ["AC", "SC"]) if "C" in nodes else [])
    reversible = pick(False, False, True)
    pipes = [
        {"name": end, "from_node": end[0], "to_node": end[1], "flow_constant": pick(0.2, 1, 2)}
        | {"linepack_constant": held, "initial_linepack": 950 * held, "compressor_ratio": pick(1, 1, 1, 1.2)}
        | {"reversible": reversible}
        for end in ends
    ]
    return seqeq.make_case(
        name=f"idle-{seed}",
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        generators=[
            {"name": "turbine", "capacity": 100, "heat_rate": 8, "gas_node": nodes[-1]},
            {"name": "coal", "capacity": 60, "cost": 10},
            {"name": "oil", "capacity": 200, "cost": 150},
        ],
        gas_suppliers={"name": ["well", "tank"], "node": ["S", pick(*nodes)], "capacity": [5000, 300], "cost": [3, 5]},
        gas_nodes=[{"name": node, "min_pressure": pick(300, 300, 700, 900), "max_pressure": 1000} for node in nodes],
        pipes=pipes,
        power_demand={"period": periods, "town": [pick(0, 50, 50, 100, 150) for _ in periods]},
    )
