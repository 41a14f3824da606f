"""Count a case in units that make its figures ordinary, since every solver's tolerances are absolute."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import ANY_AMOUNT, ANY_RATE, CARRIERS, GAS, MONEY, PERIOD_HOURS, POWER, counted_as
from seqeq.scenarios.schema import SETTINGS, TABLES

_NEAR = 1.0  # powers of ten by which a case may differ from a carrier's typical figures and be left as it is


@dataclass(frozen=True)
class Scale:
    """How many of the case's own units make one of the engine's.

    The engine counts time in periods. So to it a rate is also the amount of one period, and no LP has a factor for
    the period's length: volumes and money get it here.
    """

    factors: dict[str, float] = field(default_factory=lambda: dict.fromkeys(CARRIERS, 1.0))  # of rates; powers of ten
    hourly_money: float = 1.0  # a power of ten

    @staticmethod
    def of(case: Case) -> "Scale":
        sizes = {name: _size(case, carrier.amount) for name, carrier in CARRIERS.items()}
        if max(map(abs, [*sizes.values(), _money(case, Scale())])) <= _NEAR:
            return Scale()
        factors = {name: 10.0 ** round(decades) for name, decades in sizes.items()}
        return Scale(factors, 10.0 ** round(_money(case, Scale(factors))))

    def __bool__(self) -> bool:
        return {*self.factors.values(), self.hourly_money, PERIOD_HOURS} != {1}

    @property
    def money(self) -> float:
        return self.hourly_money * PERIOD_HOURS

    def rate(self, good: str) -> float:
        return self.factors[counted_as(good)]

    def amount(self, good: str) -> float:
        return self.rate(good) * PERIOD_HOURS

    def price(self, good: str) -> float:
        return self.hourly_money / self.rate(good)

    def rates(self, goods: ArrayLike) -> Any:
        names = np.asarray(goods)  # any that is no carrier is a right, and counted as gas
        return np.select([names == name for name in self.factors], [*self.factors.values()], self.rate(GAS.name))

    def prices(self, goods: ArrayLike) -> Any:
        return self.hourly_money / self.rates(goods)

    def inside(self, case: Case) -> Case:
        """The case in the engine's units. The schema says what each column is counted in."""
        if not self:
            return case
        tables = {}
        for name, table in TABLES.items():
            frame = case.tables[name]
            counted = dict.fromkeys(frame.columns, table.series.unit if table.series else "")
            counted |= {column.name: column.unit for column in table.columns}
            columns = {c: frame[c] / self._of(unit, frame) if unit else frame[c] for c, unit in counted.items()}
            tables[name] = pd.DataFrame(columns)
        priced = {s.name: (getattr(case, s.name), self._of(s.unit)) for s in SETTINGS if s.unit}
        settings: dict[str, Any] = {name: value and value / unit for name, (value, unit) in priced.items()}
        return dataclasses.replace(case, tables=tables, **settings)

    def _of(self, unit: str, frame: pd.DataFrame | None = None) -> Any:
        """The factor for a unit or a quotient of units; in a table of stores, by each one's carrier."""
        if frame is not None and "carrier" in frame and unit in (ANY_RATE, ANY_AMOUNT):
            return self.rates(frame["carrier"].fillna(POWER.name)) * (PERIOD_HOURS if unit == ANY_AMOUNT else 1)
        # A reactance turns power into an angle, which a phase shift is added to.
        known = {MONEY: self.money, "h": PERIOD_HOURS, "pu": 1 / self.rate(POWER.name)}
        for name, carrier in CARRIERS.items():
            known |= {carrier.rate: self.rate(name), carrier.amount: self.amount(name)}
        above, *below = (known.get(part, 1.0) for part in unit.split("/"))
        return above / np.prod(below)


def tidy(values: Any, units: Any) -> Any:
    """The engine's figures in the case's units, without the solver's last digits, and without −0."""
    return np.rint(values * 1e9) / (1e9 / units) + 0.0


def _decades(ratios: ArrayLike) -> float:
    """The median, so that a huge plant that stands for shedding does not count."""
    known = abs(np.ravel(ratios)[np.ravel(ratios) != 0])
    return float(np.median(np.log10(known))) if len(known) else 0.0


def _size(case: Case, unit: str) -> float:
    """In decades from the typical size, for all the carriers that are counted in this unit."""
    tables, ratios = case.tables, []
    plants, stores = tables["generators"], tables["storage"]
    others = {POWER: tables["wind_farms"]["capacity"], GAS: (plants["heat_rate"] * plants["capacity"]).dropna()}
    for carrier in (carrier for carrier in CARRIERS.values() if carrier.amount == unit):
        peaks = abs(tables[f"{carrier.name}_demand"].to_numpy(float)[:, 1:]).max(axis=0, initial=0)
        stored = stores["capacity"][stores["carrier"].fillna(POWER.name) == carrier.name]
        sizes = np.concatenate([peaks, stored, tables[carrier.sellers]["capacity"], others.get(carrier, [])])
        ratios.append(sizes / carrier.typical_size)
    return _decades(np.concatenate(ratios))


def _money(case: Case, scale: Scale) -> float:
    """Where every offer is free, the cost of shedding is the only price there is."""
    costs = {carrier: case.tables[carrier.sellers]["cost"].dropna().to_numpy(float) for carrier in CARRIERS.values()}
    offers = [cost * scale.rate(carrier.name) / carrier.typical_offer for carrier, cost in costs.items()]
    scarcity = case.power_shedding_cost * scale.rate(POWER.name) / 1000
    return _decades(np.concatenate(offers) if any(each.any() for each in offers) else scarcity)
