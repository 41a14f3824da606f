"""Small random cases, with round numbers so that ties and prices at a step are common."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import seqeq

seeds = st.integers(0, 10**6)


def random_tables(seed, networks=True, storage=True, most_periods=3):
    """The arguments of `make_case`. The day-ahead market is always feasible; balancing need not be."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    def chance(probability):
        return rng.random() < probability

    periods = list(range(1, rng.integers(1, most_periods + 1) + 1))
    grid, gas = networks and chance(0.6), chance(0.75)
    pipes = networks and gas and chance(0.4)
    buses, nodes = ["A", "B", "C", "D"][: pick(2, 3, 4) if grid else 1], ["M", "N", "O"][: pick(2, 3) if pipes else 1]

    def flexibility(cost, step, size):
        return {
            "up_capacity": pick(0, size, 2 * size, None),
            "down_capacity": pick(size, 2 * size, None, None),
            "up_cost": cost + step * pick(0, 1, 3),
            "down_cost": cost - step * pick(0, 1, 2),
        }

    plants = [{"name": "peaker", "bus": buses[0], "capacity": 400, "cost": 90, "up_capacity": 5, "up_cost": 120}]
    for i in range(pick(1, 2, 3)):
        cost, capacity = pick(-5, 10, 20, 20, 30, 30), pick(0, 30, 50, 80)
        plant = {"name": f"T{i}", "bus": pick(*buses), "capacity": capacity, "cost": cost, "owner": pick(None, "firm")}
        plants.append(plant | flexibility(cost, 2, 10) | {"min_output": pick(0, 0, 0, capacity / 10)})
    tables = {"name": f"random-{seed}", "power_shedding_cost": 500, "price_adjustment_limit": pick(1, 3)}
    if gas:
        zoned = chance(0.5)
        for i in range(pick(1, 2, 3)):
            cost = pick(0, 0, 5)
            plant = {"name": f"G{i}", "bus": pick(*buses), "capacity": pick(0, 40, 60), "cost": cost}
            plant |= {"gas_node": pick(*nodes), "heat_rate": pick(8, 10, 10, 12), "area": pick("east", "west")}
            plants.append(plant | flexibility(cost, 1, 20) | {"fuel_zone": "Z" if zoned else None})
        offers = zip((pick(0, 300, 600), 3000), (2, pick(2, 3)), strict=True)
        tables["gas_suppliers"] = [
            {"name": f"K{i}", "node": nodes[0], "capacity": capacity, "cost": cost} | flexibility(cost, 0.1, 300)
            for i, (capacity, cost) in enumerate(offers)
        ]
        tables["gas_demand"] = {"period": periods, nodes[-1]: rng.integers(0, 4, len(periods)) * 100}
        tables["gas_shedding_cost"] = 100
        if zoned:
            limits = [("Z", t, pick(200, 400, 900)) for t in periods] + [("Z", "all", 300 * len(periods))] * chance(0.4)
            tables["fuel_limits"] = pd.DataFrame(limits, columns=["fuel_zone", "period", "limit"])
    tables["generators"] = plants
    tables["power_demand"] = {"period": periods} | {
        bus: rng.integers(3, 12 // len(buses) + 5, len(periods)) * 10 for bus in buses
    }
    if chance(0.85):
        weights = pick([1, 1], [1, 3], [1, 0, 1], [2, 1, 5])
        names, farms = [f"s{i}" for i in range(len(weights))], ["W0", "W1"][: pick(1, 2)]
        tables["scenarios"] = {"scenario": names, "probability": np.divide(weights, sum(weights))}
        tables["wind_farms"] = [{"name": farm, "bus": pick(*buses), "capacity": 80} for farm in farms]
        tables["wind"] = [
            {"scenario": s, "period": t} | {farm: 10 * rng.integers(0, 9) for farm in farms}
            for s in names
            for t in periods
        ]
    if grid:
        ends = pick(["AB", "CD"], ["AB", "BC", "CD", "DA"]) if len(buses) == 4 else ["AB", "BC", "CA"][: len(buses)]
        ends = [end for end in ends if set(end) <= set(buses)] + ["AB"] * chance(0.3)
        tables["lines"] = [
            {"name": f"L{i}", "from_bus": a, "to_bus": b, "reactance": pick(0.1, 0.2), "capacity": pick(20, 50, None)}
            | {"phase_shift": pick(0, 0, 0, 1)}
            for i, (a, b) in enumerate(ends)
        ]
    if pipes:
        tables["gas_nodes"] = [{"name": node, "min_pressure": 100, "max_pressure": 500} for node in nodes]
        held = pick(0, 2)
        tables["pipes"] = [
            {"name": f"P{i}", "from_node": a, "to_node": b, "flow_constant": pick(1, 2, 5)}
            | {"linepack_constant": held, "initial_linepack": 300 * held, "compressor_ratio": pick(1, 1.3)}
            for i, (a, b) in enumerate(["MN", "NO"][: len(nodes) - 1] + ["MN"] * chance(0.3))
        ]
    if storage and chance(0.25):
        store = {"name": "store", "carrier": pick("power", "gas") if gas else "power", "capacity": 20, "volume": 30}
        place = {"bus": pick(*buses)} if store["carrier"] == "power" else {"node": pick(*nodes)}
        tables["storage"] = [store | place | {"initial_level": pick(0, 10), "charge_efficiency": pick(1, 0.9)}]
    return tables


def random_case(seed, **limits):
    return seqeq.make_case(**random_tables(seed, **limits))


def real_case(seed, **limits):
    """A random case with a random choice of series, ramps, links and carbon. Any market of it may be infeasible."""
    return seqeq.make_case(**_real_tables(seed, **limits))


def _real_tables(seed, **limits):
    tables, rng = random_tables(seed, **limits), np.random.default_rng([seed, 2])

    def pick(*values):
        return values[rng.integers(len(values))]

    def chance(probability):
        return rng.random() < probability

    def series(units, figure, uncertain=False):
        keys = [{"scenario": s} for s in scenarios] if uncertain and scenarios else [{}]
        return [key | {"period": t} | {unit["name"]: figure(unit) for unit in units} for key in keys for t in periods]

    periods, scenarios = tables["power_demand"]["period"], tables.get("scenarios", {}).get("scenario")
    buses, plants = list(tables["power_demand"])[1:], tables["generators"]
    units = [*plants[1:], *tables.get("gas_suppliers", [])[:1]]
    tables |= {"format": 2, "period_hours": pick(1, 1, 0.25, 2), "carbon_price": pick(0, 10)}
    plants[0] |= {"up_capacity": pick(5, None)}
    for plant in plants[1:]:
        plant |= {"emission_rate": pick(None, 0.4, 1), "ramp_up": pick(None, None, 10, 20), "ramp_down": pick(None, 20)}
        plant |= {"initial_output": pick(None, None, plant["capacity"] / 2)}
    if chance(0.4):
        tables["carbon_cap"] = pick(15, 40) * len(periods) * tables["period_hours"]
    if varied := [unit for unit in units if chance(0.35)]:
        tables["availability"] = series(varied, lambda unit: unit["capacity"] * pick(0, 0.5, 0.8, 1, 1), chance(0.6))
    if varied := [unit for unit in units if chance(0.3)]:
        tables["offer_prices"] = series(varied, lambda unit: unit["cost"] * pick(0.5, 1, 2))
    if varied := [unit for unit in units if chance(0.2)]:
        tables["min_outputs"] = series(varied, lambda unit: unit["capacity"] * pick(0, 0.1))
    if scenarios and chance(0.4):
        tables["forecast"] = series(tables["wind_farms"][:1], lambda _: pick(0, 30, 60))
    if scenarios and chance(0.4):
        tables["power_demand"] = series([{"name": bus} for bus in buses], lambda _: pick(40, 50, 60), uncertain=True)
    tables["links"] = []
    if len(buses) > 1 and chance(0.5):
        terms = pick({"min_flow": -20}, {"efficiency": 0.9, "cost": pick(0, 1)})
        tables["links"].append({"name": "cable", "from": buses[0], "to": buses[-1], "capacity": 20} | terms)
    if "gas_suppliers" in tables and chance(0.4):
        ends = {"from": pick(*buses), "to": "M", "to_carrier": "gas"}
        tables["links"].append({"name": "electrolyser", "capacity": 10, "efficiency": 3, "cost": pick(0, 2)} | ends)
    if chance(0.4):
        place = {"carrier": "gas", "node": "M", "value": 2.5} if "gas_suppliers" in tables and chance(0.3) else {}
        tables["flexible_demand"] = [
            {"name": "smelter", "capacity": 20, "value": pick(20, 25)} | (place or {"bus": "A"})
        ]
    return tables


def market_case(seed, commitment=False, **limits):
    """The same with zones, perhaps reserves, and if asked committable plants."""
    return seqeq.make_case(**_market_tables(seed, commitment, **limits))


def _market_tables(seed, commitment, **limits):
    tables, rng = _real_tables(seed, **limits), np.random.default_rng([seed, 3])

    def pick(*values):
        return values[rng.integers(len(values))]

    demand, plants = pd.DataFrame(tables["power_demand"]), tables["generators"]
    buses, periods = [name for name in demand if len(name) == 1], demand["period"].unique()
    zones = [pick("B", "west", "west") if "lines" in tables else "B" for _ in buses]  # one is named as a bus is
    tables["buses"] = {"name": buses, "zone": zones}
    if len(set(zones)) > 1 and pick(True, False):
        ways = [("B", "west", pick(0, 30)), ("west", "B", pick(20, 80))][: pick(1, 2, 2)]
        tables["transfer_limits"] = pd.DataFrame(ways, columns=["from_zone", "to_zone", "capacity"])
    if pick(True, False):
        tables["reserves"] = [{"period": t, "up": pick(0, 10, 30), "down": pick(None, None, 10)} for t in periods]
    for plant in plants:
        plant |= {"reserve_cost": pick(None, 0, 2)}
    for plant in plants[1:][: 3 * commitment]:
        plant |= {"committable": True, "start_cost": pick(0, 100, 500), "no_load_cost": pick(0, 0, 150)}
        plant |= {
            "min_up": pick(None, 2, 2.5),
            "min_down": pick(None, 0.5, 2),
            "min_output": plant["capacity"] * pick(0, 0.4, 0.7),
        }
        plant |= {"initial_output": pick(None, 0, 0, plant["min_output"], plant["capacity"])}
    return tables


def detailed_case(seed, commitment=False, cyclic=True, **limits):
    """The same with what other tools' files need: stores in full, one-sided lines, control valves, starts and stops."""
    tables, rng = _market_tables(seed, commitment, **limits), np.random.default_rng([seed, 4])

    def pick(*values):
        return values[rng.integers(len(values))]

    periods, tables["storage"] = pd.DataFrame(tables["power_demand"])["period"].unique(), []
    for name in ("dam", "battery")[: pick(1, 2)]:
        place = {"carrier": "gas", "node": "M"} if "gas_suppliers" in tables and pick(0, 0, 1) else {"bus": "A"}
        store = {"name": name, "capacity": 20, "volume": 30, "cost": pick(0, 0.5, 3), "charge_efficiency": pick(1, 0.8)}
        store |= {"standing_loss": pick(0, 0.1), "inflow": pick(0, 0, 15), "charge_capacity": pick(None, 10, 30)}
        levels = {"initial_level": pick(5, 20), "final_level": pick(None, 0), "min_level": pick(0, 5)}
        tables["storage"].append(store | place | ({"cyclic": True} if cyclic and pick(0, 0, 1) else levels))
    if pick(0, 1):
        tables["inflows"] = {"period": periods, "dam": rng.integers(0, 3, len(periods)) * 20}
    for link in tables["links"][:1]:
        figures = {"availability": (0, 5, 10), "min_outputs": (0, 2)}
        for table, values in (figures | ({} if "min_flow" in link else {"offer_prices": (0, 4)})).items():
            frame, own = pd.DataFrame(tables.get(table, {"period": periods})), {t: pick(*values) for t in periods}
            tables |= {table: frame.assign(**{link["name"]: frame["period"].map(own)})} if pick(0, 1) else {}
    for line in tables.get("lines", ()):
        line["min_flow"] = pick(None, None, 0, -10)
    for pipe in tables.get("pipes", ()):
        pipe["control_valve"] = pick(True, False)
    for plant in (plant for plant in tables["generators"] if plant.get("committable")):
        plant |= {"stop_cost": pick(0, 80), "start_ramp": pick(None, 15, 200), "stop_ramp": pick(None, 15, 200)}
        plant["initial_hours"] = pick(None, 0.5, 1) if plant["initial_output"] != 0 else pick(None, -0.25, -1)
    return seqeq.make_case(**tables)


def with_bidders(case, seed):
    """One to three virtual bidders, anywhere."""
    rng, bidders = np.random.default_rng([seed, 5]), []
    for i in range(rng.choice([1, 1, 2, 3])):
        if len(case.gas_suppliers) and rng.random() < 0.35:
            place = {"carrier": "gas", "node": rng.choice(case.nodes), "capacity": rng.choice([50, 400])}
        else:
            place = {"bus": rng.choice(case.buses), "capacity": rng.choice([5, 30, 100])}
        bidders.append({"name": f"V{i}"} | place)
    return case.replace(virtual_bidders=bidders)
