"""PyPSA's generators, and its links that burn gas, as plants: costs, limits, ramps and commitment."""

import numpy as np

from seqeq.scenarios.case import Array
from seqeq.scenarios.importers.curves import Curve
from seqeq.scenarios.importers.grid import Grid, Record
from seqeq.scenarios.importers.pypsa.source import Element

_WAYS = {"up": ("ramp_limit_start_up", "start_ramp"), "down": ("ramp_limit_shut_down", "stop_ramp")}
# PyPSA's start-up ramp also sets a least output before a stop, and its shut-down ramp one after a start.
_OUTSIDE = ", where it is not between p_min_pu and p_min_pu + ramp_limit (it is 1 if not given)"


def is_steered(unit: Element) -> bool:
    """Whether it has commitment or ramps."""
    return bool(unit["committable"]) or not all(np.isnan(unit.series(f"ramp_limit_{way}")).all() for way in _WAYS)


def add_plant(grid: Grid, unit: Element, record: Record, factor: float) -> None:
    """Its output is `factor` times PyPSA's p: a generator's sign, or a link's efficiency."""
    size, weight = unit.size(), unit.source.weights["objective"]
    low, high = (factor * limit for limit in unit.limits(size)[:: 1 if factor > 0 else -1])
    linear = weight * unit.series("marginal_cost") / factor
    square = weight * unit.series("marginal_cost_quadratic") / factor**2
    committed = bool(unit["committable"] and low.min() >= 0 and np.isnan(unit.series("p_set")).all())
    if unit["committable"] and not committed:
        unit.lose("committable", " that can consume or have a p_set")
        low = np.where(np.isnan(unit.series("p_set")), low.clip(max=0), low)
    record = record | {"technology": unit["carrier"] or None} | _ramps(unit, size * factor, factor, low, committed)
    if committed:
        record |= _commitment(unit, record)
        out = (low > high) | (high == 0)
        if out.any() and _outage_differs(record, unit.source.hours, may_stay_on=bool((low[out] == 0).any())):
            unit.lose("p_max_pu", " that are committable, where an outage would override their times, ramps or costs")
        low, high = (np.where(out, 0, limit) for limit in (low, high))
    plain = not (committed or "heat_rate" in record or "ramp_up" in record or "ramp_down" in record)
    if square.any() and not (plain and (square >= 0).all()):
        unit.lose(
            "marginal_cost_quadratic", ", beyond its mean slope, where it is negative or has ramps, commitment or fuel"
        )
        grid.add_unit(record, low, high, linear + square * high)
    elif square.any():
        grid.curves.append(
            Curve(record, low, high, lambda p: linear * p + square * p**2, None if high.max() > low.min() else [])
        )
    elif plain and np.ptp(high) > 0 and not (linear.any() or low.any() or record.get("emission_rate")):
        grid.rows["wind_farms"].append({"name": record["name"], "bus": record["bus"], "capacity": max(size, *high)})
        grid.series["wind"][record["name"]] = high
        unit.remark("took free generators whose availability varies as wind farms, with one scenario")
    else:
        grid.add_unit(record, low, high, linear)


def _outage_differs(plant: Record, hours: float, may_stay_on: bool) -> bool:
    """In a case, a plant with nothing available is off whatever else holds. In PyPSA it obeys, or may stay on."""
    bound = plant["min_up"] > hours or "ramp_down" in plant
    switching = plant["start_cost"] or plant["stop_cost"] or plant["min_down"] > hours or "ramp_up" in plant
    return bool(bound or (may_stay_on and (switching or plant["no_load_cost"] < 0)))


def _ramps(unit: Element, size: float, factor: float, low: Array, committed: bool) -> Record:
    """PyPSA's are shares of the size, for each snapshot. Where one of a pair is given, the other is 1."""
    found, hourly = {}, abs(size) / unit.source.hours
    for way, (attribute, column) in _WAYS.items():
        usual, switching = unit.level(f"ramp_limit_{way}"), unit[attribute]
        if np.isnan([usual, switching]).all() or unit.is_unlimited:
            continue
        usual, switching = np.nan_to_num([usual, switching], nan=1)
        found[f"ramp_{way if factor > 0 else ({*_WAYS} - {way}).pop()}"] = usual * hourly
        if committed:
            found[column] = switching * hourly
            least = np.fmin(low.min(), unit["p_init"] * factor) if _was_on(unit) else low.min()
            if (switching - usual) * size > least + 1e-9 * size or switching * size < low.max() - 1e-9 * size:
                unit.lose(attribute, _OUTSIDE)
    if found and not np.isnan(unit["p_init"]):
        found["initial_output"] = unit["p_init"] * factor
    return found


def _was_on(unit: Element) -> bool:
    """If not, PyPSA ignores its p_init."""
    return bool(unit["up_time_before"] > 0 and not unit["down_time_before"] > 0)


def _commitment(unit: Element, record: Record) -> Record:
    """PyPSA counts its times in snapshots, and by default a plant has been on for one."""
    hours, on = unit.source.hours, _was_on(unit)
    before = unit["up_time_before"] if on else -unit["down_time_before"]
    return {
        "committable": True,
        "start_cost": unit.level("start_up_cost"),
        "stop_cost": unit.level("shut_down_cost"),
        "no_load_cost": unit.level("stand_by_cost", weighted=True),
        "min_up": hours * unit["min_up_time"],
        "min_down": hours * unit["min_down_time"],
        "initial_hours": hours * before or None,
        "initial_output": record.get("initial_output") if on else 0,
    }
