"""The same answers by other means."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.benchmarks.measuring import timed
from seqeq.market.central.sequence import clear_day_ahead
from seqeq.market.options import Options
from seqeq.market.simulation.day import open_markets
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.importers.pypsa.source import quiet_pypsa
from seqeq.solver import Solver

_AS_SHIPPED = {"simplex_dual_edge_weight_strategy": -1, "no_unnecessary_rebuild_refactor": True}


def balancing_lps(case: Case, warm: bool) -> tuple[float, float]:
    """Seconds in HiGHS for each scenario's whole LP, afresh or from the last one's basis; and the expected cost."""
    setup = open_markets(case, Options()).setup
    first = clear_day_ahead(setup)
    seconds, cost, solver = 0.0, first.cost, None
    for market, probability in zip(setup.scenarios(first.schedule), case.probabilities.values(), strict=True):
        program = market.joined().with_rows(market.sales(), 0, 0)
        if warm and solver:
            solver.set_bounds(np.arange(program.width), program.lower, program.upper)
        else:
            solver = Solver(program.with_planes(), **_AS_SHIPPED)
        took, solution = timed(solver.solve)
        seconds, cost = seconds + took, cost + probability * solution.required().objective
    return seconds, cost


def in_pypsa(case: Case) -> float:
    """Seq's expected cost, for a case with a grid and wind but no pipes, fuel limits or storage.

    All scenarios are one network's snapshots, which is the quickest way to give them to PyPSA.
    """
    with quiet_pypsa() as pypsa:
        first, second = (pypsa.Network(snapshots=range(len(rows))) for rows in (case.power_demand, case.wind))
        return _balancing(second, case, _day_ahead(first, case)) + float(first.objective)


def pypsa_file(path: Path) -> tuple[float, float]:
    """Seconds to read, build and solve a network, and its cost."""
    with quiet_pypsa() as pypsa:

        def solved() -> float:
            network = pypsa.Network(path)
            network.optimize(log_to_console=False, progress=False)
            return float(network.objective)

        solved()  # so that what PyPSA imports late is not timed
        return timed(solved)


def day_ahead_network(case: Case, periods: range) -> Any:
    """The uniform day-ahead market of a case without fuel limits, a carbon cap, flexible demand or reserves.

    Give `restoring(case)` to PyPSA's optimiser, for the rules at either end that a network cannot state.
    """
    with quiet_pypsa() as pypsa:
        network, chosen = pypsa.Network(snapshots=periods), slice(periods[0] - 1, periods[-1])
    network.snapshot_weightings *= case.period_hours
    network.add("Bus", list(CARRIERS))

    def by_period(series: dict[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({name: values[chosen] for name, values in series.items()}, periods)

    for carrier in CARRIERS:
        if demands := [case.expected(demand) for demand in case.series(f"{carrier}_demand").values()]:
            network.add("Load", carrier, bus=carrier, p_set=by_period({"sum": sum(demands)})["sum"])
    if farms := {farm.name: case.forecast_of(farm.name) for farm in case.rows("wind_farms")}:
        network.add("Generator", list(farms), bus="power", p_nom=1, p_max_pu=by_period(farms))
    units = _units(case).assign(bus=lambda table: table["bus"].where(table["bus"] == "gas", "power"))
    rows = [*case.rows("generators"), *case.rows("gas_suppliers")]
    high = by_period({u.name: case.expected(case.series_of("availability", u.name, u.capacity)) for u in rows})
    least = by_period({u.name: case.series_of("min_outputs", u.name, vars(u).get("min_output", 0))[0] for u in rows})
    costs = by_period({unit.name: case.cost_of(unit) for unit in rows})
    for kind, own in units.groupby(np.where(units["heat_rate"].isna(), "Generator", "Link")):
        rate, names = own["heat_rate"].fillna(1), own.index
        ends = {"bus": own["bus"]} if kind == "Generator" else {"bus0": "gas", "bus1": "power", "efficiency": 1 / rate}
        ramps = {
            f"ramp_limit_{way}": case.period_hours * own[f"ramp_{way}"].replace(np.inf, np.nan)
            for way in ("up", "down")
        }
        limits = {"p_nom": rate, "p_min_pu": np.minimum(least, high)[names], "p_max_pu": high[names]}
        ramps |= _commitment(own, ramps, case.period_hours) if own["committable"].eq(True).any() else {}
        network.add(kind, names, marginal_cost=costs[names] / rate, **ends, **limits, **ramps)
    for store in case.rows("storage"):
        losses = {"efficiency_store": store.charge_efficiency, "efficiency_dispatch": store.discharge_efficiency}
        size = {"p_nom": store.capacity, "max_hours": store.volume / store.capacity}
        network.add(
            "StorageUnit", store.name, bus=store.carrier, state_of_charge_initial=store.initial_level, **size, **losses
        )
    return network


def _commitment(units: pd.DataFrame, ramps: dict[str, pd.Series], hours: float) -> dict[str, Any]:
    """Their `p_nom` is 1, so PyPSA's per-unit limits are amounts. It would take a missing one for 1."""
    on_off, initial = units["committable"].eq(True), units["initial_output"].astype(float)
    up, down = (limit.mask(on_off & limit.isna(), units["capacity"]) for limit in ramps.values())
    times = {way: np.ceil(units[f"min_{way}"].fillna(0) / hours - 1e-9).astype(int) for way in ("up", "down")}
    return {
        "committable": on_off,
        "start_up_cost": units["start_cost"].fillna(0),
        "stand_by_cost": units["no_load_cost"].fillna(0),
        "min_up_time": times["up"],
        "min_down_time": times["down"],
        "up_time_before": (initial != 0) * (times["up"] + times["down"] + 1),
        "down_time_before": (initial == 0) * (times["up"] + times["down"] + 1),
        "p_init": initial * units["heat_rate"].fillna(1),
        "ramp_limit_up": up,
        "ramp_limit_down": down,
        "ramp_limit_start_up": np.maximum(up, units["min_output"]).where(on_off),
        "ramp_limit_shut_down": np.maximum(down, units["min_output"]).where(on_off),
    }


def restoring(case: Case) -> Callable[[Any, Any], None]:
    """Each store ends at its initial level or above, and a plant without an initial output may begin as off."""

    def constrain(network: Any, snapshots: Any) -> None:
        for store in case.rows("storage"):
            level = network.model["StorageUnit-state_of_charge"].sel(snapshot=snapshots[-1], name=store.name)
            network.model.add_constraints(level >= store.initial_level, name=f"restore-{store.name}")
        free = [plant.name for plant in case.rows("generators") if plant.committable and plant.initial_output is None]
        for name in (name for name in network.model.constraints if name.endswith("-com-transition-shut-down")):
            stops = network.model.constraints[name]
            stops.rhs = stops.rhs.where(~stops.rhs["name"].isin(free), 0)

    return constrain


def day_aheads_in_pypsa(case: Case, gap: float = 1e-6) -> tuple[float, float]:
    """Seconds to optimise all windows' day-ahead markets, each from the case's own start, and their cost.

    Filling the networks is not timed.
    """
    seconds = cost = 0.0
    with quiet_pypsa():
        for network in (day_ahead_network(case, window) for window in case.windows):
            work = partial(network.optimize, extra_functionality=restoring(case), log_to_console=False, progress=False)
            work = partial(work, mip_rel_gap=gap) if case.committable else work
            seconds, cost = seconds + timed(work)[0], cost + float(network.objective)
    return seconds, cost


def _day_ahead(network: Any, case: Case) -> pd.DataFrame:
    weights = case.wind["scenario"].map(case.probabilities)
    expected = case.wind.iloc[:, 2:].mul(weights, axis=0).groupby(case.wind["period"] - 1).sum()
    units = _units(case).assign(bus=lambda table: table["bus"].where(table["bus"] == "gas", "power"))
    network.add("Bus", ["power", "gas"])
    for carrier in ("power", "gas"):
        network.add("Load", carrier, bus=carrier, p_set=case.tables[f"{carrier}_demand"].iloc[:, 1:].sum(axis=1))
    network.add("Generator", expected.columns, bus="power", p_nom=1, p_max_pu=expected)
    _add_units(network, units, "", "cost", 0, units["capacity"])
    network.optimize(log_to_console=False, progress=False)
    return pd.concat([network.generators_t.p, -network.links_t.p1], axis=1)[units.index]


def _balancing(network: Any, case: Case, schedule: pd.DataFrame) -> float:
    wind, units, lines = case.wind, _units(case), case.lines.set_index("name")

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        return table.iloc[wind["period"] - 1].reset_index(drop=True)

    network.snapshot_weightings["objective"] = wind["scenario"].map(case.probabilities)
    network.add("Bus", [*case.buses, "gas"])
    ends = {"bus0": lines["from_bus"], "bus1": lines["to_bus"]}
    network.add("Line", lines.index, x=lines["reactance"], s_nom=lines["capacity"], **ends)
    demand = repeated(case.power_demand.iloc[:, 1:].assign(gas=case.gas_demand.iloc[:, 1:].sum(axis=1)))
    shedding = np.where(demand.columns == "gas", case.gas_shedding_cost or 0, case.power_shedding_cost)
    network.add("Load", demand.columns, bus=demand.columns, p_set=demand)
    network.add("Generator", demand.columns, bus=demand.columns, p_nom=1, p_max_pu=demand, marginal_cost=shedding)
    farms = case.wind_farms.set_index("name")
    network.add("Generator", farms.index, bus=farms["bus"], p_nom=1, p_max_pu=wind[farms.index])
    held = repeated(schedule)
    _add_units(network, units.assign(paid=0), "", "paid", held, held)
    _add_units(network, units, " up", "up_cost", 0, (units["capacity"] - held).clip(0, units["up_capacity"], axis=1))
    _add_units(network, units, " down", "down_cost", -held.clip(0, units["down_capacity"], axis=1), 0)
    network.optimize(log_to_console=False, progress=False)
    return float(network.objective)


def _units(case: Case) -> pd.DataFrame:
    rows = [vars(row) for row in case.rows("generators")]
    rows += [vars(row) | {"bus": "gas"} for row in case.rows("gas_suppliers")]
    return pd.DataFrame(rows).set_index("name").astype({"heat_rate": float})


def _add_units(network: Any, units: pd.DataFrame, suffix: str, cost: str, low: Any, high: Any) -> None:
    """Output between two limits. A gas-fired plant is a link, whose size and cost count its fuel."""
    low, high = (pd.DataFrame(0.0, network.snapshots, units.index) + limit for limit in (low, high))
    for kind, own in units.groupby(np.where(units["heat_rate"].isna(), "Generator", "Link")):
        rate = own["heat_rate"].fillna(1)
        link = {"bus0": "gas", "bus1": own["bus"], "efficiency": 1 / rate}
        ends = {"bus": own["bus"]} if kind == "Generator" else link
        limits = {"p_nom": rate, "p_min_pu": low[own.index], "p_max_pu": high[own.index]}
        network.add(kind, own.index, suffix=suffix, marginal_cost=own[cost] / rate, **ends, **limits)
