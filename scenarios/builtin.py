"""The cases that ship with seqeq, built from the published figures of two test systems."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.building import make_case
from seqeq.scenarios.case import Case
from seqeq.scenarios.ieee300 import ieee300_gas40

_FIVE_UNIT_SOURCE = (
    "Plants, suppliers, limits and loads: Ordoudis, Delikaraoglou, Pinson and Kazempour, supplement to "
    "'Exploiting flexibility in coupled electricity and natural gas markets: a price-based approach' "
    "(IEEE PowerTech 2017), with gas restated in kcf."
)
_FIVE_UNIT_POWER = (
    285.6, 280.2, 264.2, 255.2, 242.4, 238.8, 251.6, 267.7, 287.8, 324.0, 345.3, 356.0,
    363.4, 362.2, 362.7, 367.8, 403.5, 430.0, 420.5, 402.6, 383.6, 356.9, 325.4, 290.9,
)  # fmt: skip
_FIVE_UNIT_GAS = (
    2030.1, 1908.8, 1817.3, 1930.8, 1960.8, 2036.4, 2414.7, 2863.9, 3518.0, 3600.0, 3423.5, 3163.4,
    2871.8, 2789.8, 2741.0, 2712.6, 2742.6, 2562.9, 2490.4, 2339.1, 2263.4, 2263.4, 2211.7, 1910.3,
)  # fmt: skip

_RTS_POWER = (
    2108.7, 2002.6, 1574.0, 1230.9, 1251.0, 1282.0, 1778.6, 2344.0, 2461.8, 2702.6, 2741.1, 2535.4,
    2482.6, 2367.4, 2741.3, 2875.3, 2597.6, 2715.4, 2879.8, 2989.5, 3000.0, 2713.8, 2610.4, 2437.6,
)  # fmt: skip
_RTS_BUS_PERCENT = {
    1: 3.8, 2: 3.4, 3: 6.3, 4: 2.6, 5: 2.5, 6: 4.8, 7: 4.4, 8: 6.0, 9: 6.1, 10: 6.8,
    13: 9.3, 14: 6.8, 15: 11.1, 16: 3.5, 18: 11.7, 19: 6.4, 20: 4.5,
}  # fmt: skip
_RTS_GAS = (
    7000, 6700, 6400, 6500, 6600, 6700, 7750, 7800, 8550, 8700, 8700, 8550,
    8550, 8550, 8400, 8550, 9000, 9000, 9000, 8700, 8250, 7500, 6600, 6700,
)  # fmt: skip
_RTS_NODE_PERCENT = {5: 25, 6: 35, 7: 25, 12: 15}
# number: bus, MW, $/MWh, share of capacity that can regulate
_RTS_THERMAL = {
    3: (7, 300, 65.61, 0.25), 4: (13, 591, 30.82, 0.25), 8: (18, 400, 20.84, 0), 9: (21, 400, 26.9, 0),
    12: (23, 350, 32.22, 0.25),
}  # fmt: skip
# number: bus, MW, gas node, kcf/MWh
_RTS_GAS_FIRED = {
    1: (1, 152, 12, 12.65), 2: (2, 152, 12, 20.25), 5: (15, 60, 10, 11.12), 6: (15, 155, 10, 15.1),
    7: (16, 155, 7, 14.88), 10: (22, 300, 6, 13.3), 11: (23, 60, 6, 16.8),
}  # fmt: skip
# capacity in MW: {buses: reactance}
_RTS_LINES = {
    175: {(1, 2): 0.0146, (1, 3): 0.2253, (2, 4): 0.1356, (2, 6): 0.205, (3, 9): 0.1271, (4, 9): 0.111,
          (6, 10): 0.0642, (8, 9): 0.1762, (8, 10): 0.1762},
    400: {(3, 24): 0.084, (9, 11): 0.084, (9, 12): 0.084, (10, 11): 0.084, (10, 12): 0.084},
    500: {(1, 5): 0.0907, (5, 10): 0.094, (11, 13): 0.0488, (11, 14): 0.0426, (12, 13): 0.0488, (12, 23): 0.0985,
          (13, 23): 0.0884, (14, 16): 0.0594, (15, 16): 0.0172, (15, 21): 0.0249, (15, 24): 0.0529,
          (16, 17): 0.0263, (16, 19): 0.0234, (17, 18): 0.0143, (17, 22): 0.1069, (21, 22): 0.0692},
    1000: {(7, 8): 0.0652, (18, 21): 0.0132, (19, 20): 0.0203, (20, 23): 0.0112},
}  # fmt: skip
# nodes: flow constant, linepack constant, initial linepack
_RTS_PIPES = {
    (1, 2): (28, 121, 39300), (2, 4): (28, 121, 39300), (3, 5): (28, 150, 49300), (4, 5): (21, 186, 59300),
    (5, 6): (21, 189, 54300), (4, 7): (21, 184, 54300), (6, 8): (28, 150, 39300), (7, 8): (21, 179, 44300),
    (8, 9): (28, 149, 39300), (9, 10): (28, 148, 39300), (10, 11): (28, 150, 39300), (11, 12): (28, 130, 29300),
}  # fmt: skip
_RTS_COMPRESSORS = {(2, 4): 1.2, (8, 9): 1.3}


def _unit(name: str, capacity: float, regulation: float, cost: float | None = None, **more: Any) -> dict[str, Any]:
    """A plant or supplier that regulates at 10% above and below its cost."""
    unit = {"name": name, "capacity": capacity, "up_capacity": regulation, "down_capacity": regulation, "cost": cost}
    if cost and regulation:
        unit |= {"up_cost": round(1.1 * cost, 12), "down_cost": round(0.9 * cost, 12)}
    return unit | more


def _hourly(**series: Sequence[float]) -> pd.DataFrame:
    frame = pd.DataFrame(series).round(6)
    return frame.assign(period=frame.index + 1)


def _daily_wind(capacities: dict[str, float], mean: float, spread: float, count: int) -> pd.DataFrame:
    """Around a forecast that peaks at 3 in the morning, 10% of capacity above its mean."""
    from seqeq.scenarios.wind import Errors, draw, wind_table

    capacity = np.array(list(capacities.values()))
    shape = mean + 0.1 * np.cos(2 * np.pi * (np.arange(1, 25) - 3) / 24)
    errors = Errors(spread, time_correlation=0.85, farm_correlation=0.5)
    return wind_table(draw(np.outer(shape, capacity), capacity, errors, count, seed=1), list(capacities))


def _five_units(name: str, about: str, power: Sequence[float], gas: Sequence[float], wind: Any) -> Case:
    burns: dict[str, Any] = {"bus": "grid", "gas_node": "hub", "fuel_zone": "main"}
    # The plants may burn what other users leave: of a 6,000 kcf/h pipeline each hour, and of all supply in total.
    limits: dict[int | str, float] = {t: 6000 - used for t, used in enumerate(gas, 1)}
    limits["all"] = sum(15000 - used for used in gas)
    return make_case(
        name=name,
        description=about,
        power_shedding_cost=1200,
        gas_shedding_cost=1000 / 60,
        price_adjustment_limit=80 / 60,
        generators=[
            _unit("I1", 80, 10, cost=30, bus="grid"),
            _unit("I2", 110, 0, cost=10, bus="grid"),
            _unit("I3", 50, 30, heat_rate=12, **burns),
            _unit("I4", 100, 25, heat_rate=18, **burns),
            _unit("I5", 100, 20, cost=60, bus="grid"),
        ],
        gas_suppliers=[_unit("K1", 9000, 3000, cost=2, node="hub"), _unit("K2", 6000, 1200, cost=8 / 3, node="hub")],
        wind_farms=[{"name": "WP", "bus": "grid", "capacity": 215}],
        power_demand=_hourly(grid=power),
        gas_demand=_hourly(hub=gas),
        fuel_limits=[{"fuel_zone": "main", "period": t, "limit": round(limit, 6)} for t, limit in limits.items()],
        wind=wind,
    )


def _one_hour(load: int) -> Case:
    about = (
        f"Five plants, one hour, {load} MW of load, two wind outcomes.\n{_FIVE_UNIT_SOURCE}\n"
        "Wind of 126 ± 40 MW: Table 5 of the electronic companion to Ordoudis, Delikaraoglou, Kazempour and Pinson, "
        "'Market-based coordination for integrated electricity and natural gas systems under uncertain supply'.\n"
        "Assumed: the gas demand, which is inferred from that companion's Table 4."
    )
    wind = {"scenario": ["w1", "w2"], "period": 1, "WP": [166, 86]}
    return _five_units(f"five-unit-{load}", about, [load], [2263.4], wind)


def _five_unit_day() -> Case:
    about = (
        f"Five plants, 24 hours, 20 wind scenarios at 50% penetration.\n{_FIVE_UNIT_SOURCE} Loads are rounded.\n"
        "Assumed: the wind, drawn by seqeq (seed 1, mean 45% of capacity, spread 0.2). It is not the paper's, "
        "so costs differ from the published ones."
    )
    wind = _daily_wind({"WP": 215}, mean=0.45, spread=0.2, count=20)
    return _five_units("five-unit-24h", about, _FIVE_UNIT_POWER, _FIVE_UNIT_GAS, wind)


def _rts24() -> Case:
    about = (
        "IEEE 24-bus grid with a 12-node gas network, 24 hours, 10 wind scenarios.\n"
        "Plants, suppliers, loads (rounded), lines and pipes: Anna Schwele's data for the IEEE 24-bus reliability "
        "test system with 12 gas nodes (github.com/anubhavratha/PSCC_NG_EL_FlexibilityAffinePolicies). "
        "It is not the 24-bus case of Ordoudis et al.\n"
        "Assumed: regulation limits and prices (±10%), shedding costs, areas, the price adjustment limit, and the "
        "wind, drawn by seqeq (seed 1, mean 60% of capacity, spread 0.15)."
    )
    thermal = [
        _unit(f"G{i}", size, share * size, cost, bus=f"B{bus}") for i, (bus, size, cost, share) in _RTS_THERMAL.items()
    ]
    gas_fired = [
        _unit(f"G{i}", size, size / 2, bus=f"B{bus}", gas_node=f"N{node}", heat_rate=rate)
        | {"area": "east" if node >= 10 else "west"}
        for i, (bus, size, node, rate) in _RTS_GAS_FIRED.items()
    ]
    suppliers = ((1, 6000, 2), (3, 8000, 2.4), (11, 15000, 3.2))
    lines = sorted((*ends, x, size) for size, group in _RTS_LINES.items() for ends, x in group.items())
    return make_case(
        name="rts24-gas12",
        description=about,
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        price_adjustment_limit=1.5,
        generators=thermal + gas_fired,
        gas_suppliers=[
            _unit(f"K{i}", size, size / 2, cost, node=f"N{node}") for i, (node, size, cost) in enumerate(suppliers, 1)
        ],
        wind_farms={"name": ["W1", "W2"], "bus": ["B5", "B7"], "capacity": [500, 1000]},
        wind=_daily_wind({"W1": 500, "W2": 1000}, mean=0.6, spread=0.15, count=10),
        power_demand=_hourly(**{f"B{b}": [p / 100 * d for d in _RTS_POWER] for b, p in _RTS_BUS_PERCENT.items()}),
        gas_demand=_hourly(**{f"N{n}": [p / 100 * d for d in _RTS_GAS] for n, p in _RTS_NODE_PERCENT.items()}),
        lines=[
            {"name": f"L{i}", "from_bus": f"B{a}", "to_bus": f"B{b}", "reactance": x, "capacity": size}
            for i, (a, b, x, size) in enumerate(lines, 1)
        ],
        gas_nodes={"name": [f"N{n}" for n in range(1, 13)], "min_pressure": 100, "max_pressure": 500},
        pipes=[
            {"name": f"P{i}", "from_node": f"N{a}", "to_node": f"N{b}", "flow_constant": flow}
            | {"linepack_constant": holds, "initial_linepack": held, "compressor_ratio": _RTS_COMPRESSORS.get((a, b))}
            for i, ((a, b), (flow, holds, held)) in enumerate(_RTS_PIPES.items(), 1)
        ],
    )


BUILT_IN: dict[str, Callable[[], Case]] = {
    "five-unit-344": partial(_one_hour, 344),
    "five-unit-387": partial(_one_hour, 387),
    "five-unit-24h": _five_unit_day,
    "rts24-gas12": _rts24,
    "ieee300-gas40": ieee300_gas40,
}
