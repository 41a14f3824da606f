"""Offers in steps: checked, as arrays for the plants' LPs, and as a table."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from seqeq.agents.strategies import Bid, Bids, Offer, Strategy, Unit, View
from seqeq.scenarios.case import Array, Case
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import printable, quoted, suggestion

Curve: TypeAlias = tuple[Bid, ...]  # one period's steps, in the order in which they are taken
MARKETS = "day_ahead", "up", "down"
_ROUNDING = 1 + 1e-7
_LAYOUT = Table("steps", "Offers in steps.", key=(), columns=(
    Column("name", "name", "The plant or gas field.", required=True),
    Column("market", "name", "Day-ahead, or a rise or a fall in balancing.", required=True, choices=MARKETS),
    Column("period", "period", "Its number, counted from 1, or `all`.", required=True, choices=("all",)),
    Column("price", "number", "What it asks, or for a fall pays back.", required=True),
    Column("quantity", "number", "The size of the step.", required=True, at_least=0),
))  # fmt: skip


class Curves(NamedTuple):
    """An `Offer` as the market takes it: a curve for each period."""

    day_ahead: tuple[Curve, ...]
    up: tuple[Curve, ...]
    down: tuple[Curve, ...]


Offers: TypeAlias = Mapping[str, Bid | Curves]


def in_brief(offer: Bid | Curves, unit: Unit) -> Bid:
    """The mean day-ahead price of all that is offered, and the mean quantity."""
    if isinstance(offer, Bid):
        return offer
    steps = [step for curve in offer.day_ahead for step in curve]
    total, asked = sum(step.quantity for step in steps), sum(step.price * step.quantity for step in steps)
    return Bid(round(asked / total, 9) if total else unit.cost, min(total / len(offer.day_ahead), unit.capacity))


class Terms:
    """What one unit can offer. Beyond its steps it is called only as a last resort, when nothing else is feasible."""

    def __init__(self, unit: Unit, case: Case, resort: float) -> None:
        row = next(row for row in case.rows(CARRIERS[unit.carrier].sellers) if row.name == unit.name)
        self.unit, self.periods, self.name = unit, case.periods, printable(quoted(unit.name))
        if case.series_of("min_outputs", row.name, vars(row).get("min_output", 0)).min() < 0:
            raise InputError(f"offers in steps are not offered for {self.name}, whose min_output is negative")
        self.floor, self.top, self.resort, cost = -unit.price_cap, unit.below(unit.price_cap), resort, case.cost_of(row)
        self.costs = {
            "day_ahead": cost,
            "up": cost + (row.up_cost - row.cost),
            "down": cost + (row.down_cost - row.cost),
        }
        limits = row.capacity, min(row.up_capacity, row.capacity), min(row.down_capacity, row.capacity)
        self.most = dict(zip(MARKETS, limits, strict=True))

    def checked(self, offer: Offer) -> Curves:
        curves = Curves(*(self._market(market, getattr(offer, market)) for market in MARKETS))
        for period, up, down in zip(self.periods, curves.up, curves.down, strict=True):
            if up and down and down[0].price > up[0].price:
                raise InputError(
                    f"in period {period} {self.name} would pay {down[0].price:.6g} to fall, but asks only "
                    f"{up[0].price:.6g} to rise; lower `down` or raise `up`"
                )
        return curves

    def arrays(self, curves: Curves) -> dict[str, Array]:
        """By market: prices and sizes, each steps by periods. The first step is the last resort."""
        made = {}
        for market, own in zip(MARKETS, curves, strict=True):
            rest = Bid(self.floor if market == "down" else self.resort, self.unit.capacity)
            count = max(map(len, own))
            made[market] = np.array([[rest, *curve, *[Bid(0, 0)] * (count - len(curve))] for curve in own], float).T
        return made

    def asked(self, curves: Curves, sold: Array) -> float:
        """For these day-ahead sales. What it had to sell beyond its steps gets the highest price allowed."""
        total = 0.0
        for curve, left in zip(curves.day_ahead, sold.tolist(), strict=True):
            for price, size in (*curve, Bid(self.top, math.inf)):
                total, left = total + price * min(size, left), max(left - size, 0)
        return total

    def _market(self, market: str, given: Any) -> tuple[Curve, ...]:
        by_period = given if isinstance(given, Mapping) else dict.fromkeys(self.periods, given)
        if strangers := [period for period in by_period if period not in self.periods]:
            raise InputError(f"{self.name} has steps for period {strangers[0]!r}; use 1 to {len(self.periods)}")
        return tuple(self._curve(market, period, by_period.get(period)) for period in self.periods)

    def _curve(self, market: str, period: int, steps: Any) -> Curve:
        """Prices are cut to the caps. But nobody is made to sell below its cost."""
        true, most = float(self.costs[market][period - 1]), self.most[market]
        steps, where = [Bid(true, most)] if steps is None else steps, f"the {market} steps of {self.name}"
        steps = [steps] if isinstance(steps, Bid) else steps
        if not (isinstance(steps, Sequence) and all(map(_is_step, steps))):
            raise InputError(f"{where} must be a list of seqeq.Bid(price, quantity), with no quantity below 0")
        if (total := sum(size for _, size in steps)) > most * _ROUNDING:
            raise InputError(f"{where} add up to {total:.12g} in period {period}; offer at most {most:.12g}")
        stays_out = market != "down" and true > self.unit.price_cap
        kept = [(price, size) for price, size in steps if size and not (stays_out and price > self.top)]
        cut = sorted(((min(max(price, self.floor), self.top), size) for price, size in kept), reverse=market == "down")
        return tuple(
            Bid(float(p), float(sum(size for _, size in own))) for p, own in groupby(cut, lambda step: step[0])
        )


def _is_step(step: Any) -> bool:
    pair = isinstance(step, Sequence) and len(step) == 2
    return pair and all(isinstance(figure, Real) and math.isfinite(figure) for figure in step) and step[1] >= 0


def steps_table(offers: Offers) -> pd.DataFrame:
    """As `FromFile` reads it. Where nothing is offered there is a step of no size."""
    rows = [
        (name, market, period, *step)
        for name, offer in offers.items()
        if isinstance(offer, Curves)
        for market, curves in zip(MARKETS, offer, strict=True)
        for period, curve in enumerate(curves, 1)
        for step in curve or [Bid(0.0, 0.0)]
    ]
    return pd.DataFrame(rows, columns=[column.name for column in _LAYOUT.columns])


def is_file(strategy: str) -> bool:
    return strategy.lower().endswith((".csv", ".xlsx"))


class FromFile(Strategy):
    """The same steps every day. One file may serve several owners."""

    def __init__(self, path: str, units: Mapping[str, Unit], case: Case) -> None:
        table, faults = read_table(Path(path), _LAYOUT, periods=len(case.periods)), Faults()
        self.notes: Sequence[str] = table.attrs["notes"]
        self._steps: dict[str, dict[str, dict[int, list[Bid]]]] = {}
        limits = {name: Terms(units[name], case, 0).most for name in table["name"].unique() if name in units}
        for number, name, market, period, price, quantity in table.itertuples():
            if name not in units:
                faults.add(
                    path, f"no plant or gas field is called {quoted(name)}.{suggestion(name, units)}", number, "name"
                )
                continue
            most, curves = limits[name][market], self._steps.setdefault(name, {}).setdefault(market, {})
            for t in case.periods if period == "all" else [int(period)]:
                curves.setdefault(t, []).append(Bid(price, quantity))
                if sum(step.quantity for step in curves[t]) > most * _ROUNDING:
                    faults.add(
                        path, f"takes period {t} above the unit's limit of {most:.12g}. Lower it.", number, "quantity"
                    )
                    break
        faults.raise_any()
        self.path, self.owners = path, {units[name].owner for name in self._steps}

    def bid(self, view: View) -> Bids:
        return {unit.name: Offer(**self._steps[unit.name]) for unit in view.units if unit.name in self._steps}
