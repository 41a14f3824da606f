"""The paper's five-unit system."""

from collections.abc import Sequence
from typing import Any

from seqeq.scenarios.case import Case, make_case
from seqeq.scenarios.cases.parts import by_period, daily_wind, seller
from seqeq.scenarios.goods import GAS, POWER

_SOURCE = (
    "Plants, suppliers, limits and loads: Ordoudis, Delikaraoglou, Pinson and Kazempour, supplement to "
    "'Exploiting flexibility in coupled electricity and natural gas markets: a price-based approach' "
    f"(IEEE PowerTech 2017), with gas restated in {GAS.amount}."
)
_POWER = (
    285.6, 280.2, 264.2, 255.2, 242.4, 238.8, 251.6, 267.7, 287.8, 324.0, 345.3, 356.0,
    363.4, 362.2, 362.7, 367.8, 403.5, 430.0, 420.5, 402.6, 383.6, 356.9, 325.4, 290.9,
)  # fmt: skip
_GAS = (
    2030.1, 1908.8, 1817.3, 1930.8, 1960.8, 2036.4, 2414.7, 2863.9, 3518.0, 3600.0, 3423.5, 3163.4,
    2871.8, 2789.8, 2741.0, 2712.6, 2742.6, 2562.9, 2490.4, 2339.1, 2263.4, 2263.4, 2211.7, 1910.3,
)  # fmt: skip


def _five_units(name: str, about: str, power: Sequence[float], gas: Sequence[float], wind: Any) -> Case:
    burns: dict[str, Any] = {"bus": "grid", "gas_node": "hub", "fuel_zone": "main"}
    # The plants may burn what other users leave: of a pipeline that carries 6,000 each hour, and of all supply.
    limits: dict[int | str, float] = {t: 6000 - used for t, used in enumerate(gas, 1)}
    limits["all"] = sum(15000 - used for used in gas)
    return make_case(
        name=name,
        description=about,
        power_shedding_cost=1200,
        gas_shedding_cost=1000 / 60,
        price_adjustment_limit=80 / 60,
        generators=[
            seller("I1", 80, 10, cost=30, bus="grid"),
            seller("I2", 110, 0, cost=10, bus="grid"),
            seller("I3", 50, 30, heat_rate=12, **burns),
            seller("I4", 100, 25, heat_rate=18, **burns),
            seller("I5", 100, 20, cost=60, bus="grid"),
        ],
        gas_suppliers=[seller("K1", 9000, 3000, cost=2, node="hub"), seller("K2", 6000, 1200, cost=8 / 3, node="hub")],
        wind_farms=[{"name": "WP", "bus": "grid", "capacity": 215}],
        power_demand=by_period(grid=power),
        gas_demand=by_period(hub=gas),
        fuel_limits=[{"fuel_zone": "main", "period": t, "limit": round(limit, 6)} for t, limit in limits.items()],
        wind=wind,
    )


def one_hour(load: int) -> Case:
    about = (
        f"Five plants, one hour, {load} {POWER.rate} of load, two wind outcomes.\n{_SOURCE}\n"
        f"Wind of 126 ± 40 {POWER.rate}: Table 5 of the electronic companion to Ordoudis, Delikaraoglou, Kazempour "
        "and Pinson, "
        "'Market-based coordination for integrated electricity and natural gas systems under uncertain supply'.\n"
        "Assumed: the gas demand, which is inferred from that companion's Table 4."
    )
    wind = {"scenario": ["w1", "w2"], "period": 1, "WP": [166, 86]}
    return _five_units(f"five-unit-{load}", about, [load], [2263.4], wind)


def five_unit_day() -> Case:
    about = (
        f"Five plants, 24 hours, 20 wind scenarios at 50% penetration.\n{_SOURCE} Loads are rounded.\n"
        "Assumed: the wind, drawn by seqeq (seed 1, mean 45% of capacity, spread 0.2). It is not the paper's, "
        "so costs differ from the published ones."
    )
    wind = daily_wind({"WP": 215}, mean=0.45, spread=0.2, count=20)
    return _five_units("five-unit-24h", about, _POWER, _GAS, wind)
