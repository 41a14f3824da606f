"""A day's offers as the market takes them: the figures that replace the case's own in the participants' LPs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from seqeq.scenarios.scale import Scale
from seqeq.solver import Vector

# What a unit names a price for: its day-ahead sales, and rising above or falling below its schedule in balancing.
MARKETS = "day_ahead", "up", "down"


@dataclass(frozen=True, eq=False)
class Offered:
    """One unit's offer. `prices` and `sizes` are by market, each an array of steps by periods.

    A plain offer has one price in each market and no sizes. In an offer in steps, the first step is the last resort:
    all of the unit's capacity, at a price that nobody would pay unless nothing else is feasible.
    """

    carrier: str
    prices: Mapping[str, Vector]
    capacity: Vector  # by period; the rest is withheld from every market
    may_rise: bool = True  # false if rising in balancing would cost more than the price cap
    sizes: Mapping[str, Vector] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[object, ...]:
        """A key that is equal for offers that give an LP the same columns."""
        return bool(self.sizes), *(len(self.prices[market]) for market in MARKETS)

    def asked(self, sold: Vector, cap: float) -> Vector:
        """The money asked for these day-ahead sales, by period. What is sold beyond the steps gets the price cap."""
        if not self.sizes:
            return np.asarray(self.prices["day_ahead"][0] * sold)  # a plain offer's only step
        prices, sizes = self.prices["day_ahead"][1:], self.sizes["day_ahead"][1:]  # without the last resort
        earlier_steps = sizes.cumsum(axis=0) - sizes
        taken = (sold - earlier_steps).clip(0, sizes)
        return np.asarray((prices * taken).sum(axis=0) + cap * (sold - taken.sum(axis=0)))

    def during(self, periods: slice) -> "Offered":
        """The part of the offer that covers these periods."""
        prices = {market: steps[:, periods] for market, steps in self.prices.items()}
        sizes = {market: steps[:, periods] for market, steps in self.sizes.items()}
        return replace(self, prices=prices, sizes=sizes, capacity=self.capacity[periods])

    def inside(self, scale: Scale) -> "Offered":
        """The offer converted from the case's units into the engine's."""
        prices = {market: steps / scale.price(self.carrier) for market, steps in self.prices.items()}
        sizes = {market: steps / scale.rate(self.carrier) for market, steps in self.sizes.items()}
        return replace(self, prices=prices, sizes=sizes, capacity=self.capacity / scale.rate(self.carrier))


@dataclass(frozen=True, eq=False)
class Offers:
    """All of a day's offers, and the price caps under which they were made."""

    by_unit: Mapping[str, Offered]  # a unit that is missing offers what the case says
    caps: Mapping[str, float]  # by carrier; demand is cut where it would cost more
    lost_load: Mapping[str, float]  # by carrier: what cutting demand truly costs
    shortfall: bool = False  # whether demand that finds no seller day-ahead may be left to balancing

    @property
    def in_steps(self) -> bool:
        return any(offer.sizes for offer in self.by_unit.values())

    def inside(self, scale: Scale) -> "Offers":
        """The offers and caps converted from the case's units into the engine's."""
        return Offers(
            by_unit={name: offer.inside(scale) for name, offer in self.by_unit.items()},
            caps={carrier: cap / scale.price(carrier) for carrier, cap in self.caps.items()},
            lost_load={carrier: cost / scale.price(carrier) for carrier, cost in self.lost_load.items()},
            shortfall=self.shortfall,
        )
