"""How an owner bids, kept apart from what its plants and gas fields can do."""

import math
import runpy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import printable, quoted


class Bid(NamedTuple):
    """One unit's offer for every period of a day.

    Attributes:
        price: For each unit of its output. A gas-fired plant's comes on top of its fuel.
        quantity: The capacity on offer. The rest is withheld.

    Examples:
        >>> seqeq.Bid(35, 80).price
        35
    """

    price: float
    quantity: float


Steps = Sequence[Bid] | Mapping[int, Sequence[Bid]]  # the same in every period, or by period


@dataclass(frozen=True)
class Offer:
    """One unit's offer in steps, each a `Bid` for that much more. A market or a period that is left out is truthful.

    Args:
        day_ahead: Its steps: the same in every period, or by period.
        up: What it asks for rising above its schedule, likewise.
        down: What it pays back for falling below.

    Examples:
        >>> offer = seqeq.Offer([seqeq.Bid(30, 50), seqeq.Bid(34, 30)], up={1: [seqeq.Bid(60, 10)]})
    """

    day_ahead: Steps | None = None
    up: Steps | None = None
    down: Steps | None = None


Bids = Mapping[str, Bid | Offer]  # by the unit's name


@dataclass(frozen=True)
class Unit:
    """A plant or a gas field, as its owner sees it."""

    name: str
    owner: str
    carrier: str
    capacity: float
    cost: float  # apart from fuel
    heat_rate: float  # 0 if it burns no gas
    price_cap: float
    fineness: float = 1.0  # below 1 where the case's units make prices so small that a tick must shrink with them

    def below(self, price: float) -> float:
        """The price one tick lower."""
        return round(price / self.fineness - CARRIERS[self.carrier].tick, 9) * self.fineness

    @property
    def truthful(self) -> Bid:
        return Bid(self.cost, self.capacity)

    def fuel(self, gas_price: float) -> float:
        """The cost of the gas burnt for each unit of output."""
        return self.heat_rate * gas_price


@dataclass(frozen=True)
class View:
    """What an owner knows when it bids. Before the first day, "last" means the competitive equilibrium."""

    units: Sequence[Unit]  # its own
    rivals: Sequence[Unit]
    last_bids: Mapping[str, Bid]  # everybody's; for steps, their mean day-ahead price and quantity
    power_price: float  # the last day-ahead prices, averaged over hours and places
    gas_price: float
    profits: Sequence[float]  # its own on each day so far
    rng: np.random.Generator  # seeded, and its own
    profit_if: Callable[[Bids], float]  # its expected profit from these bids, if the others repeat theirs
    periods: range = range(1, 2)  # the day's
    offset: int = 0  # in a case with a horizon: how many of its periods lie before this day


class Strategy:
    """Bids truthfully. Subclass it and write `bid`; each owner gets its own copy, which may remember things."""

    def bid(self, view: View) -> Bids:
        """Today's offers, by unit. One that is left out offers its whole capacity at its true cost.

        Args:
            view: What the owner knows. docs/strategies.md lists its parts.

        Examples:
            >>> class Dearer(seqeq.Strategy):
            ...     def bid(self, view):
            ...         return {unit.name: seqeq.Bid(unit.cost + 2, unit.capacity) for unit in view.units}
            >>> seqeq.bid("five-unit-344", {"I1": Dearer()}).summary["mean"]["power_price"]
            32.0
        """
        return {}


@dataclass
class Markup(Strategy):
    """Asks for a share more than the marginal cost, fuel included."""

    share: float = 0.2

    def bid(self, view: View) -> Bids:
        extra = {unit: self.share * abs(unit.cost + unit.fuel(view.gas_price)) for unit in view.units}
        return {unit.name: Bid(unit.cost + extra[unit], unit.capacity) for unit in view.units}


@dataclass
class Withhold(Strategy):
    """Keeps a share of each unit's capacity off the market."""

    share: float = 0.2

    def bid(self, view: View) -> Bids:
        return {unit.name: Bid(unit.cost, (1 - self.share) * unit.capacity) for unit in view.units}


class BestResponse(Strategy):
    """Tries moves against the others' last offers, and keeps each that pays, until none does."""

    def bid(self, view: View) -> Bids:
        best = {unit.name: view.last_bids[unit.name] for unit in view.units}
        best_profit = view.profit_if(best)
        previous_profit = -math.inf
        while best_profit > previous_profit:
            previous_profit = best_profit
            for move in self._moves(view):
                profit = view.profit_if(best | move)
                if profit > best_profit + 1e-4:
                    best, best_profit = best | move, profit
        return best

    def _moves(self, view: View) -> Iterator[dict[str, Bid]]:
        """Yield the bids to try: quarters of capacity at cost, or all of it a tick below a price where sales drop."""
        for carrier in CARRIERS:
            units = [unit for unit in view.units if unit.carrier == carrier]
            together = [units] if len(units) > 1 else []
            alone = [[unit] for unit in units]
            for group in together + alone:
                for share in (1, 0.75, 0.5, 0.25, 0):
                    yield {unit.name: Bid(unit.cost, share * unit.capacity) for unit in group}
                for threshold in self._thresholds(view, group[0]):  # the same for all of the group
                    asked = {unit: unit.below(threshold - unit.fuel(view.gas_price)) for unit in group}
                    yield {unit.name: Bid(max(price, unit.cost), unit.capacity) for unit, price in asked.items()}

    @staticmethod
    def _thresholds(view: View, unit: Unit) -> list[float]:
        """The prices, fuel included, at which the unit's sales drop. Between two, profit rises with the price."""
        asked = {rival: view.last_bids[rival.name].price for rival in view.rivals}
        thresholds = {price + r.fuel(view.gas_price) for r, price in asked.items() if r.carrier == unit.carrier}
        if unit.carrier == "gas":  # dearer gas also puts a gas-fired plant behind one that burns none
            plants = [(p, view.last_bids[p.name].price) for p in (*view.units, *view.rivals) if p.carrier == "power"]
            levels = {price for p, price in plants if not p.heat_rate} | {p.price_cap for p, _ in plants}
            thresholds |= {(level - price) / p.heat_rate for p, price in plants if p.heat_rate for level in levels}
        return sorted({price for price in thresholds if price < unit.price_cap} | {unit.price_cap})


class RothErev(Strategy):
    """Draws one of eleven mark-ups from 0 to `most`, with chances that grow with the profits each has brought."""

    def __init__(self, most: float = 1.0, recency: float = 0.05, experimentation: float = 0.05) -> None:
        self.markups, self.recency, self.experimentation = np.linspace(0, most, 11), recency, experimentation
        self.propensities = np.ones(len(self.markups))
        self._choices: list[int] = []  # the index of each day's mark-up

    def bid(self, view: View) -> Bids:
        # This loops more than once only in a restarted game, where the same seed repeats the earlier draws.
        while (day := len(self._choices)) <= len(view.profits):
            if day > 0:
                self._reinforce(view.profits[:day])
            self._choices.append(view.rng.choice(len(self.markups), p=self.propensities / self.propensities.sum()))
        return Markup(float(self.markups[self._choices[-1]])).bid(view)

    def _reinforce(self, profits: Sequence[float]) -> None:
        """Update the propensities q from the last day's profit: q ← (1 − recency) q + reward · share.

        The reward is 0 for the worst day so far and 1 for the best.
        """
        worst, span = min(profits), max(profits) - min(profits)
        if span > 1e-6:
            shares = np.full(len(self.markups), self.experimentation / (len(self.markups) - 1))
            shares[self._choices[-1]] = 1 - self.experimentation
            self.propensities = (1 - self.recency) * self.propensities + (profits[-1] - worst) / span * shares


# The built-in strategies, each with the range of its parameter, or None if it has none.
NAMED: dict[str, tuple[Callable[..., Strategy], tuple[float, float] | None]] = {
    "truthful": (Strategy, None),
    "markup": (Markup, (-1, 1000)),
    "withhold": (Withhold, (0, 1)),
    "best-response": (BestResponse, None),
    "learn": (RothErev, (0, 1000)),
}


def named_strategy(text: str, *others: str) -> Strategy:
    """A built-in strategy from text such as `markup:0.2`. It never runs a file, so the text may come from anybody."""
    name, _, number = (part.strip() for part in text.partition(":"))
    if name not in NAMED:
        raise InputError(f"there is no strategy {printable(quoted(text))}; use {', '.join([*NAMED, *others])}")
    kind, bounds = NAMED[name]
    if not number:
        return kind()
    if bounds is None:
        raise InputError(f"the strategy {name} takes no number")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    low, high = bounds
    if not low <= value <= high:
        raise InputError(f"{name} takes a number from {low} to {high}, as in {name}:0.2 for 20%")
    return kind(value)


def load_strategy(text: str, *others: str) -> Strategy:
    """A built-in strategy, or the user's own as `FILE.py:Class`. `others` are further names to suggest."""
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        return named_strategy(text, *others)
    try:
        kind = runpy.run_path(path).get(name)
        if isinstance(kind, type) and issubclass(kind, Strategy):
            return kind()
    except Exception as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    raise InputError(f"{path} has no subclass of seqeq.Strategy called {quoted(name)}")
