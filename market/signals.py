"""An operator's signal χ. The paper's go to gas-fired plants: a price or a cap on the right to burn gas day-ahead."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from seqeq.agents.kinds.gas_fired import group_of
from seqeq.agents.kinds.rights import Caps, PriceAdjustment, RightsSeller, with_lookahead
from seqeq.agents.messages import EVERYWHERE, HORIZON, Good
from seqeq.market.clearing import Outcome, Schedule, Setup
from seqeq.scenarios.case import Case
from seqeq.scenarios.checks.across import ROUNDING
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import GAS
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.schema import PERIOD_COLUMN, PERIOD_OR_ALL, Column, Table
from seqeq.scenarios.text import quoted

_PRICES = Table("signal", "A price signal.", key=("period",), required=True, columns=(
    PERIOD_COLUMN,
    Column("signal", "number", "Added to the gas price that plants pay day-ahead.", GAS.price, required=True),
))  # fmt: skip
_VOLUMES = Table("signal", "A volume signal.", key=("period", "group"), required=True, columns=(
    PERIOD_OR_ALL,
    Column("group", "name", "The area or plant. May be left out if there is only one."),
    Column("signal", "number", "Most gas burnt day-ahead. Empty for no cap.", GAS.amount, at_least=0,
           needs_header=True),
))  # fmt: skip


class Signal:
    """It has a value for each group of plants and period. A right without one is free."""

    kind: str  # what a value is, in the audit's words: a `price`, a `cap` or an `offer`
    unit: str
    layout: Table  # of a user's own
    carrier, subject = GAS.name, "gas-fired plant"  # what it measures, and whom it goes to
    right: str  # the good that it acts on
    group: str  # the word for a group, if there are several
    by: str | None  # the plants' column that names theirs
    seller: type[RightsSeller]

    @property
    def priced(self) -> bool:
        return self.kind == "price"

    def factor(self, scale: Scale) -> float:
        """From the engine's units to the case's."""
        return self.seller.factor(scale)

    def room(self, setup: Setup) -> Setup:
        """The loosest markets: they allow every schedule that any value of the signal could bring about.

        A price or a cap only narrows the usual ones. An operator's offer of wind may lie above the forecast.
        """
        return setup

    def groups(self, case: Case) -> dict[str, dict[str, float]]:
        """Each one's gas-fired plants, with their heat rates."""
        found: dict[str, dict[str, float]] = {}
        for plant in case.rows("generators"):
            if plant.heat_rate is not None and (group := group_of(plant, self.by)):
                found.setdefault(group, {})[plant.name] = plant.heat_rate
        return found

    def in_solvers_order(self, setup: Setup) -> dict[str, dict[str, float]]:
        """The groups by their plants' lowest member number, so that renaming a plant cannot change a result."""
        number = {member.name: member.number for member in setup.members}
        groups = self.groups(setup.case)
        return dict(sorted(groups.items(), key=lambda group: min(number[plant] for plant in group[1])))

    def most(self, case: Case) -> dict[str, float]:
        """The highest value, for the groups that have one."""
        return {}

    def fuel_use(self, case: Case, schedule: Schedule) -> dict[Good, float]:
        output = {member.name: quantity for member, quantity in schedule.items()}
        return {
            Good(self.right, group, t): float(sum(rate * output[name][t - 1] for name, rate in plants.items()))
            for group, plants in self.groups(case).items()
            for t in case.periods
        }

    def posted_in(self, setup: Setup, values: dict[Good, float]) -> Setup:
        """The setup with a seller who holds the day-ahead market to these values. Without any, nobody joins."""
        rank = {group: number for number, group in enumerate(self.in_solvers_order(setup))}
        in_order = dict(sorted(values.items(), key=lambda item: rank.get(item[0].location, 0)))
        return setup.joined_by(self.seller(in_order, self.by) if values else None)

    def table(self, case: Case, source: Any) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """Read and check a user's own signal. Returns its table, and notes on what the reader ignored."""
        label = "signal" if isinstance(source, pd.DataFrame) else str(source)
        # A window's share of a long run's signal may have no rows.
        layout = replace(self.layout.labelled(case.units), required=not case.window)
        frame = read_table(source, layout, label=label, periods=case.calendar)
        known = list(self.groups(case))
        groups = frame.get("group", pd.Series(None, frame.index, object)).tolist()
        if len(known) == 1:  # the only group need not be named
            groups = [known[0] if pd.isna(group) else group for group in groups]
        faults = Faults()
        seen = set()
        most = self.most(case)
        for number, period, group, value in zip(frame.index, frame["period"], groups, frame["signal"], strict=True):
            if group not in known:
                problem = f"name one of {', '.join(map(quoted, known))}" if known else f"the case has no {self.subject}"
                faults.add(label, f"{problem}.", number, "group")
            elif (period, group) in seen:
                faults.add(label, f"repeats period {period} of {quoted(group)}. Keep one row.", number, "period")
            elif value > most.get(group, np.inf) * ROUNDING:  # a factor just above 1
                faults.add(
                    label, f"is above the capacity of {quoted(group)}, {most[group]:.12g}. Lower it.", number, "signal"
                )
            seen.add((period, group))
        faults.raise_any()
        notes = tuple(frame.attrs["notes"])
        if self.priced:  # one price holds for all
            return frame, notes
        return frame.assign(group=groups), notes

    def read(self, setup: Setup) -> tuple[dict[Good, float], tuple[str, ...]]:
        """The values of the option `signal`, by right and in the engine's units, and the reader's notes."""
        frame, notes = self.table(setup.given, setup.options.signal)
        rows = zip(frame.get("group", [EVERYWHERE] * len(frame)), frame["period"], frame["signal"], strict=True)
        values = {Good(self.right, group, HORIZON if t == "all" else int(t)): value for group, t, value in rows}
        scaled = {right: value / self.factor(setup.scale) for right, value in values.items() if not np.isnan(value)}
        return with_lookahead(scaled, setup.case), notes

    def rows(self, setup: Setup, outcome: Outcome) -> list[tuple[Any, ...]]:
        """The result's table `signals`: period, group, χ, the right's price, the fuel, and what the plants pay."""
        scale = setup.scale
        posted = setup.seller.rights if setup.seller else {}
        burnt = self.fuel_use(setup.case, outcome.schedule)
        for right in posted:
            if right.period == HORIZON:
                burnt[right] = sum(burnt[right._replace(period=t)] for t in setup.case.periods[: setup.case.kept])
        prices = outcome.market.prices_of(list(burnt), outcome.prices) + 0.0  # turns −0 into 0
        rows = []
        for (right, fuel), price in zip(burnt.items(), prices, strict=True):
            period = "all" if right.period == HORIZON else right.period
            value = posted.get(right, 0.0 if self.priced else np.nan) * self.factor(scale)
            figures = value, price * scale.price("gas"), fuel * scale.amount("gas"), price * fuel * scale.money
            rows.append((period, right.location, *figures))
        return rows


class PriceSignal(Signal):
    """All plants pay the gas price plus χ."""

    kind, unit, layout, seller = "price", GAS.price, _PRICES, PriceAdjustment
    right, by = "adjustment", None


class VolumeSignal(Signal):
    """Each group burns at most χ."""

    kind, unit, layout, seller = "cap", GAS.amount, _VOLUMES, Caps

    def __init__(self, group: str, by: str) -> None:
        self.group, self.by, self.right = group, by, f"{group}_cap"
