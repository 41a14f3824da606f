"""The operator's signal χ: a price adjustment or volume caps, as posted, read from a file, or reported."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from seqeq.agents.gas_fired import ADJUSTMENT, AREA_CAP, PLANT_CAP
from seqeq.agents.messages import EVERYWHERE, HORIZON, Good
from seqeq.agents.rights import SIGNAL_OPERATOR, Caps, PriceAdjustment, RightsSeller
from seqeq.market.setting import Play, Setting
from seqeq.market.stage import Schedule
from seqeq.scenarios.case import Case
from seqeq.scenarios.faults import Faults, quoted
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.tables import read_table
from seqeq.scenarios.units import Units

RIGHTS = {"pb": ADJUSTMENT, "vb": AREA_CAP, "vb-gen": PLANT_CAP}
_COLUMNS = ["period", "group", "signal", "price", "fuel", "payment"]
_PRICES = Table("signal", "A price signal.", key=("period",), required=True, columns=(
    Column("period", "period", "The hour.", required=True),
    Column("signal", "number", "Added to the gas price that plants pay day-ahead.", "$/kcf", required=True),
))  # fmt: skip
_VOLUMES = Table("signal", "A volume signal.", key=("period", "group"), required=True, columns=(
    Column("period", "period", "The hour, or `all` for the sum over all hours.", required=True, choices=("all",)),
    Column("group", "name", "The area, or under `vb-gen` the plant. May be left out if there is only one."),
    Column("signal", "number", "Most gas burnt day-ahead. Empty for no cap.", "kcf", at_least=0),
))  # fmt: skip


@dataclass(frozen=True)
class Signal:
    """Rights that are not listed are free: no adjustment, or no cap."""

    design: str
    values: dict[Good, float]
    notes: tuple[str, ...] = ()  # what the reader ignored in its file

    def seller(self) -> RightsSeller | None:
        if not self.values:
            return None
        return PriceAdjustment(self.values) if self.design == "pb" else Caps(self.values)


def signal_unit(design: str, units: Units) -> float:
    return units.price("gas") if design == "pb" else units.gas


def groups(case: Case, design: str) -> dict[str, dict[str, float]]:
    """The gas-fired plants that each of a design's signals applies to, with their heat rates."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for plant in case.rows("generators"):
        if plant.heat_rate is not None:
            found[{"pb": EVERYWHERE, "vb": plant.area, "vb-gen": plant.name}[design]][plant.name] = plant.heat_rate
    return dict(found)


def fuel_use(case: Case, design: str, schedule: Schedule) -> dict[Good, float]:
    output = {member.name: quantity for member, quantity in schedule.items()}
    return {
        Good(RIGHTS[design], group, t): float(sum(rate * output[name][t - 1] for name, rate in plants.items()))
        for group, plants in groups(case, design).items()
        for t in case.periods
    }


def read_signal(setting: Setting) -> Signal:
    case, design, source = setting.case, setting.options.design, setting.options.signal
    label = "signal" if isinstance(source, pd.DataFrame) else str(source)
    frame = read_table(source, _PRICES if design == "pb" else _VOLUMES, label=label, periods=len(case.periods))
    known, faults, values = list(groups(case, design)), Faults(), {}
    for number, row in frame.iterrows():
        group = row.get("group") if pd.notna(row.get("group")) else known[0] if len(known) == 1 else None
        if group not in known:
            problem = f"name one of {', '.join(map(quoted, known))}" if known else "the case has no gas-fired plant"
            faults.add(label, f"{problem}.", number, "group")
            continue
        right = Good(RIGHTS[design], group, HORIZON if row["period"] == "all" else int(row["period"]))
        if right in values:
            faults.add(label, f"repeats period {row['period']} of {quoted(group)}. Keep one row.", number, "period")
        values[right] = float(row["signal"]) / signal_unit(design, setting.units)
    faults.raise_any()
    posted = {right: value for right, value in values.items() if not np.isnan(value)}
    return Signal(design, posted, tuple(frame.attrs["notes"]))


def as_given(setting: Setting) -> Setting:
    """The same market under the same signal, counted in the case's own units."""
    if not setting.units:
        return setting
    design = setting.options.design
    sellers = [m for m in setting.members if isinstance(m, RightsSeller) and m.name == SIGNAL_OPERATOR]
    posted = {right: value * signal_unit(design, setting.units) for s in sellers for right, value in s.rights.items()}
    plain = Setting(setting.given, replace(setting.options, time_limit=None, progress=None), scaled=False)
    return plain.joined_by(Signal(design, posted).seller())


def signal_table(play: Play) -> pd.DataFrame:
    """χ by period and group, the price of the right to burn gas, and what the plants pay the operator for it."""
    setting, outcome = play.setting, play.day_ahead
    design, units, rows = setting.options.design, setting.units, []
    if setting.options.bilevel:
        sellers = [member for member in setting.members if isinstance(member, RightsSeller)]
        posted = {right: value for s in sellers for right, value in s.rights.items() if right.carrier == RIGHTS[design]}
        used = fuel_use(setting.case, design, outcome.schedule)
        for right in [right for right in posted if right.period == HORIZON]:
            used[right] = sum(used[right._replace(period=t)] for t in setting.case.periods)
        prices = outcome.stage.prices_of(list(used), outcome.prices) + 0.0
        for (right, fuel), price in zip(used.items(), prices, strict=True):
            signal = posted.get(right, 0.0 if design == "pb" else np.nan)
            own = signal * signal_unit(design, units), price * units.price("gas"), fuel * units.gas
            rows.append((right.period or "all", right.location, *own, price * fuel * units.money))
    return pd.DataFrame(rows, columns=_COLUMNS)
