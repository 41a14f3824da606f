"""Count a case in units that make its figures ordinary, since every solver's tolerances are absolute."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seqeq.scenarios.case import Case
from seqeq.scenarios.schema import SETTINGS, TABLES

# A typical participant's size and offer in the cases that the tolerances were chosen for.
_SIZE, _OFFER = {"power": 100.0, "gas": 3000.0}, {"power": 30.0, "gas": 3.0}
_NEAR = 1.0  # powers of ten by which a case may differ from those and be left as it is


@dataclass(frozen=True)
class Units:
    """How many of the case's own units make one of the engine's. Each is a power of ten."""

    power: float = 1.0
    gas: float = 1.0
    money: float = 1.0

    @staticmethod
    def of(case: Case) -> "Units":
        sizes = {carrier: _decades(_sizes(case, carrier) / usual) for carrier, usual in _SIZE.items()}
        if max(map(abs, [*sizes.values(), _money(case, Units())])) <= _NEAR:
            return Units()
        amounts = Units(*(10.0 ** round(decades) for decades in sizes.values()))
        return dataclasses.replace(amounts, money=10.0 ** round(_money(case, amounts)))

    def __bool__(self) -> bool:
        return (self.power, self.gas, self.money) != (1, 1, 1)

    def amount(self, carrier: str) -> float:
        """A right to burn gas is counted as gas."""
        return self.power if carrier == "power" else self.gas

    def price(self, carrier: str) -> float:
        return self.money / self.amount(carrier)

    def amounts(self, carriers: ArrayLike) -> Any:
        return np.where(np.asarray(carriers) == "power", self.power, self.gas)

    def prices(self, carriers: ArrayLike) -> Any:
        return self.money / self.amounts(carriers)

    def inside(self, case: Case) -> Case:
        """The case in the engine's units. The schema says what each column is counted in."""
        if not self:
            return case
        tables = {}
        for name, table in TABLES.items():
            frame = case.tables[name]
            counted = dict.fromkeys(frame.columns, table.series.unit if table.series else "")
            counted |= {column.name: column.unit for column in table.columns}
            tables[name] = pd.DataFrame(
                {c: frame[c] / self._of(unit, frame) if unit else frame[c] for c, unit in counted.items()}
            )
        priced = {s.name: (getattr(case, s.name), self._of(s.unit)) for s in SETTINGS if s.unit}
        settings: dict[str, Any] = {name: value and value / unit for name, (value, unit) in priced.items()}
        return dataclasses.replace(case, tables=tables, **settings)

    def _of(self, unit: str, frame: pd.DataFrame | None = None) -> Any:
        """The factor for a unit such as `$/kcf`; for a store's `MW or kcf/h`, by its carrier."""
        if frame is not None and " or " in unit:
            return self.amounts(frame["carrier"].fillna("power"))
        # A reactance turns power into an angle, which a phase shift is added to.
        known = {"MW": self.power, "MWh": self.power, "kcf": self.gas, "$": self.money, "pu": 1 / self.power}
        above, *below = (known.get(part, 1.0) for part in unit.split("/"))
        return above / np.prod(below)


def tidy(values: Any, units: Any) -> Any:
    """The engine's figures in the case's units, without the solver's last digits, and without −0."""
    return np.rint(values * 1e9) / (1e9 / units) + 0.0


def _decades(ratios: ArrayLike) -> float:
    """The median, so that a shedding plant of 10⁹ MW does not count."""
    known = abs(np.ravel(ratios)[np.ravel(ratios) != 0])
    return float(np.median(np.log10(known))) if len(known) else 0.0


def _sizes(case: Case, carrier: str) -> Any:
    plants, stores = case.tables["generators"], case.tables["storage"]
    sizes = [abs(case.tables[f"{carrier}_demand"].to_numpy(float)[:, 1:]).max(axis=0, initial=0)]
    sizes.append(stores["capacity"][stores["carrier"].fillna("power") == carrier])
    if carrier == "power":
        return np.concatenate([*sizes, plants["capacity"], case.tables["wind_farms"]["capacity"]])
    burnt = (plants["heat_rate"] * plants["capacity"]).dropna()
    return np.concatenate([*sizes, burnt, case.tables["gas_suppliers"]["capacity"]])


def _money(case: Case, amounts: Units) -> float:
    """Where every offer is free, the cost of shedding is the only price there is."""
    offers = [
        case.tables[table]["cost"].dropna().to_numpy(float) * amounts.amount(carrier) / _OFFER[carrier]
        for carrier, table in (("power", "generators"), ("gas", "gas_suppliers"))
    ]
    scarcity = case.power_shedding_cost * amounts.power / 1000
    return _decades(np.concatenate(offers) if any(each.any() for each in offers) else scarcity)
