"""How an owner bids, kept apart from what its plants and gas fields can do."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector

Share = TypeVar("Share", float, Vector)  # for a whole day, or by period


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


class HourlyBid(NamedTuple):
    """As a `Bid`, with a price and a quantity for each of the day's periods.

    Attributes:
        prices: By period.
        quantities: By period.

    Examples:
        >>> seqeq.HourlyBid([35, 50], [80, 60]).prices[1]
        50
    """

    prices: Sequence[float] | Vector
    quantities: Sequence[float] | Vector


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


Bids = Mapping[str, Bid | HourlyBid | Offer]  # by the unit's name


@dataclass(frozen=True)
class Unit:
    """A plant, a gas field or a store, as its owner sees it. A store's capacity and cost are those of discharging."""

    name: str
    owner: str
    carrier: str
    capacity: float
    cost: float  # apart from fuel
    heat_rate: float  # 0 if it burns no gas
    price_cap: float
    fineness: float = 1.0  # below 1 where the case's units make prices so small that a tick must shrink with them
    is_store: bool = False

    def below(self, price: float) -> float:
        """The price one tick lower."""
        return round(price / self.fineness - CARRIERS[self.carrier].tick, 9) * self.fineness

    @property
    def truthful(self) -> Bid:
        return Bid(self.cost, self.capacity)

    def fuel(self, gas_price: float) -> float:
        """The cost of the gas burnt for each unit of output."""
        return self.heat_rate * gas_price


class Seen(Mapping[str, Vector]):
    """Arrays by name, which lie end to end in one `vector`. docs/learning.md lists them."""

    def __init__(self, vector: Vector, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.vector, self.shapes = vector, shapes

    def __getitem__(self, name: str) -> Vector:
        start = 0
        for part, shape in self.shapes.items():
            if part == name:
                return self.vector[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __len__(self) -> int:
        return len(self.shapes)

    def with_part(self, name: str, figures: Vector) -> "Seen":
        return Seen(np.append(self.vector, figures), {**self.shapes, name: figures.shape})


@dataclass(frozen=True)
class View:
    """What an owner knows when it bids. Before the first day, "last" means the competitive equilibrium."""

    units: Sequence[Unit]  # its own plants and gas fields
    rivals: Sequence[Unit]
    last_bids: Mapping[str, Bid]  # everybody's; for steps, their mean day-ahead price and quantity
    power_price: float  # the last day-ahead prices, averaged over hours and places
    gas_price: float
    profits: Sequence[float]  # its own on each day so far
    rng: np.random.Generator  # seeded, and its own
    profit_if: Callable[[Bids], float]  # its expected profit from these bids, if the others repeat theirs
    periods: range = range(1, 2)  # the day's
    offset: int = 0  # in a case with a horizon: how many of its periods lie before this day
    stores: Sequence[Unit] = ()  # its own
    past_prices: Sequence[Mapping[str, float]] = ()  # the mean day-ahead prices by carrier that it saw each day so far
    seen: Seen = field(default_factory=lambda: Seen(np.zeros(0), {}))  # hourly prices and forecasts, and its state

    @property
    def played(self) -> Sequence[Unit]:
        """What a built-in strategy bids for: its plants and gas fields, or if it has none its stores."""
        return self.units or self.stores

    def marked_up(self, unit: Unit, share: float) -> float:
        """The price that is this share above the unit's marginal cost, at the last prices."""
        return marked_up(unit, share, {"power": self.power_price, "gas": self.gas_price})


def marked_up(unit: Unit, share: Share, prices: Mapping[str, float]) -> Share:
    """Marginal cost counts what the unit must buy: a plant's fuel, and what a store is filled with."""
    bought = prices.get(unit.carrier, 0.0) if unit.is_store else unit.fuel(prices["gas"])
    return unit.cost + share * abs(unit.cost + bought)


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

    def begin(self) -> None:
        """A contest or an episode begins, so `view.profits` is empty again. What it has learnt may stay."""


@dataclass
class Markup(Strategy):
    """Asks for a share more than the marginal cost, fuel included."""

    share: float = 0.2

    def bid(self, view: View) -> Bids:
        return {unit.name: Bid(view.marked_up(unit, self.share), unit.capacity) for unit in view.played}


@dataclass
class Withhold(Strategy):
    """Keeps a share of each unit's capacity off the market."""

    share: float = 0.2

    def bid(self, view: View) -> Bids:
        return {unit.name: Bid(unit.cost, (1 - self.share) * unit.capacity) for unit in view.played}


class BestResponse(Strategy):
    """Tries moves against the others' last offers, and keeps each that pays, until none does."""

    def bid(self, view: View) -> Bids:
        best = {unit.name: view.last_bids[unit.name] for unit in view.played}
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
            units = [unit for unit in view.played if unit.carrier == carrier]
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
