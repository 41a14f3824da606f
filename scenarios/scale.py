"""Count a case in units that make its figures ordinary, since every solver's tolerances are absolute."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import (
    ANY_AMOUNT,
    ANY_PRICE,
    ANY_RATE,
    CARBON,
    CARRIERS,
    GAS,
    LIKE_POWER,
    MONEY,
    POWER,
    TONNE,
    Units,
    counted_as,
)
from seqeq.scenarios.schema import SETTINGS, TABLES

_NEAR = 1.0  # powers of ten by which a case may differ from a carrier's typical figures and be left as it is
_UNLIMITED = 1e4  # times the demand: a capacity above this stands for no limit, and says nothing of the case's size


@dataclass(frozen=True)
class Scale:
    """How many of the case's own units make one of the engine's.

    The engine counts time in periods. So to it a rate is also the amount of one period, and no LP has a factor for
    the period's length: volumes and money get it here.
    """

    factors: dict[str, float] = field(default_factory=lambda: dict.fromkeys(CARRIERS, 1.0))  # of rates; powers of ten
    hourly_money: float = 1.0  # a power of ten
    units: Units = field(default_factory=Units)

    @staticmethod
    def of(case: Case) -> "Scale":
        return case.remembered(Scale._fitting)

    @staticmethod
    def _fitting(case: Case) -> "Scale":
        sizes = {name: _size(case, carrier.amount) for name, carrier in CARRIERS.items()}
        if max(map(abs, [*sizes.values(), _money(case, Scale())])) <= _NEAR:
            return Scale(units=case.units)
        factors = {name: 10.0 ** round(decades) for name, decades in sizes.items()}
        return Scale(factors, 10.0 ** round(_money(case, Scale(factors))), case.units)

    def __bool__(self) -> bool:
        return self.rescales or self.hours != 1

    @property
    def rescales(self) -> bool:
        return {*self.factors.values(), self.hourly_money} != {1}

    @property
    def hours(self) -> float:
        return self.units.hours

    @property
    def money(self) -> float:
        return self.hourly_money * self.hours

    def rate(self, good: str) -> float:
        return self.factors[counted_as(good)]

    def amount(self, good: str) -> float:
        return self.rate(good) * self.hours

    def price(self, good: str) -> float:
        return self.hourly_money / self.rate(good)

    def rates(self, goods: ArrayLike) -> Any:
        names = np.asarray(goods)
        own = [*self.factors, *LIKE_POWER]  # any other is a right to burn gas
        return np.select([names == name for name in own], [*map(self.rate, own)], self.rate(GAS.name))

    def prices(self, goods: ArrayLike) -> Any:
        return self.hourly_money / self.rates(goods)

    def of_state(self, what: str, carrier: str) -> float:
        """The factor for a figure that one window leaves to the next."""
        if what in ("on", "since"):
            return 1.0
        if what == "linepack":
            return self.amount(GAS.name)
        return self.amount(carrier) if what == "level" else self.rate(carrier)

    def inside(self, case: Case) -> Case:
        """The case in the engine's units. The schema says what each column is counted in."""
        if not self:
            return case
        return case.remembered(self._converted, (*self.factors.values(), self.hourly_money))

    def _converted(self, case: Case) -> Case:
        tables, carrier_of = dict(case.tables), _carriers(case)
        for name, table in TABLES.items():
            if (frame := case.tables[name]).empty:
                continue
            if table.series:
                names = table.series_in(frame)
                values = frame[names].to_numpy(float) / self._of(table.series.unit, [carrier_of.get(n) for n in names])
                tables[name] = frame.drop(columns=names).join(pd.DataFrame(values, frame.index, names))
            else:
                carriers = [carrier_of.get(name) for name in frame.get("name", ())]
                own = {c.name: c.unit for c in table.columns if c.unit and c.name in frame}
                tables[name] = frame.assign(**{c: frame[c].to_numpy() / self._of(u, carriers) for c, u in own.items()})
        if links := case.rows("links"):
            ratios = [link.efficiency * self.rate(link.from_carrier) / self.rate(link.to_carrier) for link in links]
            tables["links"] = tables["links"].assign(efficiency=ratios)
        priced = {s.name: (getattr(case, s.name), self._of(s.unit)) for s in SETTINGS if s.unit}
        settings: dict[str, Any] = {name: value and value / unit for name, (value, unit) in priced.items()}
        if window := case.window:
            state = {
                what: {name: own / self.of_state(what, carrier_of.get(name, GAS.name)) for name, own in figures.items()}
                for what, figures in window.state.items()
            }
            settings["window"] = window._replace(state=state)
        settings["offered_on"] = case.offered_on and self.inside(case.offered_on)
        return dataclasses.replace(case, tables=tables, **settings)

    def _of(self, unit: str, carriers: Any = None) -> Any:
        """The factor for a unit or a quotient of units; for one that depends on the carrier, by each of `carriers`."""
        if carriers and None not in carriers and unit in (ANY_RATE, ANY_AMOUNT, ANY_PRICE):
            rates = self.rates(carriers)
            return self.hourly_money / rates if unit == ANY_PRICE else rates * (self.hours if unit == ANY_AMOUNT else 1)
        # A reactance turns power into an angle, which a phase shift is added to.
        known = {MONEY: self.money, "h": self.hours, "pu": 1 / self.rate(POWER.name), TONNE: self.amount(CARBON)}
        for name, carrier in CARRIERS.items():
            known |= {carrier.rate: self.rate(name), carrier.amount: self.amount(name)}
        above, *below = (known.get(part, 1.0) for part in unit.split("/"))
        return above / np.prod(below)


def tidy(values: Any, units: Any) -> Any:
    """The engine's figures in the case's units, without the solver's last digits, and without −0."""
    return np.rint(values * 1e9) / (1e9 / units) + 0.0


def _carriers(case: Case) -> dict[str, str]:
    """What each trader's figures are counted in."""
    found = {row.name: carrier.name for carrier in CARRIERS.values() for row in case.rows(carrier.sellers)}
    of_either = "storage", "flexible_demand", "virtual_bidders"
    found |= {row.name: row.carrier for table in of_either for row in case.rows(table)}
    return found | {link.name: link.from_carrier for link in case.rows("links")}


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
        peaks = [abs(demand).max() for demand in case.series(f"{carrier.name}_demand").values()]
        stored = stores["capacity"][stores["carrier"].fillna(POWER.name) == carrier.name]
        sizes = np.concatenate([peaks, stored, tables[carrier.sellers]["capacity"], others.get(carrier, [])])
        burnt = plants["heat_rate"].fillna(0).max() * case.load.max() if carrier is GAS else 0
        if needed := sum(peaks) + burnt:
            sizes = sizes[sizes <= _UNLIMITED * needed]
        ratios.append(sizes / carrier.typical_size)
    return _decades(np.concatenate(ratios))


def _money(case: Case, scale: Scale) -> float:
    """Where every offer is free, the cost of shedding is the only price there is."""
    peaks = {name: abs(prices).max() for name, prices in case.series("offer_prices").items()}
    costs = {c: np.array([peaks.get(row.name, row.cost) for row in case.rows(c.sellers)]) for c in CARRIERS.values()}
    offers = [cost * scale.rate(carrier.name) / carrier.typical_offer for carrier, cost in costs.items()]
    scarcity = case.power_shedding_cost * scale.rate(POWER.name) / 1000
    return _decades(np.concatenate(offers) if any(each.any() for each in offers) else scarcity)
