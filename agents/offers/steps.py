"""Offers in steps: checked against a unit's limits and the price cap, and laid out as arrays for its LP."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqeq.agents.offers.offered import MARKETS, Offered
from seqeq.agents.offers.strategies import Bid, HourlyBid, Offer, Unit
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import printable, quoted

Curve: TypeAlias = tuple[Bid, ...]  # one period's steps, in the order in which they are taken
ROUNDING = 1 + 1e-7  # the factor by which steps may pass their limit


class Curves(NamedTuple):
    """An `Offer` once it is checked: in each market, a curve for each period."""

    day_ahead: tuple[Curve, ...]
    up: tuple[Curve, ...]
    down: tuple[Curve, ...]


CheckedBid: TypeAlias = Bid | HourlyBid | Curves
CheckedBids: TypeAlias = Mapping[str, CheckedBid]  # by unit


def in_brief(offer: CheckedBid, unit: Unit) -> Bid:
    """Summarise an offer as one bid: its mean day-ahead price, weighted by quantity, and its mean quantity."""
    if isinstance(offer, Bid):
        return offer
    curves = [[Bid(*step)] for step in zip(*offer, strict=True)] if isinstance(offer, HourlyBid) else offer.day_ahead
    steps = [step for curve in curves for step in curve]
    total = sum(step.quantity for step in steps)
    asked = sum(step.price * step.quantity for step in steps)
    return Bid(round(asked / total, 9) if total else unit.cost, min(total / len(curves), unit.capacity))


class StepLimits:
    """What one unit can offer in steps on one day. Beyond its steps it is called only at the price `resort`."""

    def __init__(self, unit: Unit, case: Case, resort: float) -> None:
        row = next(row for row in case.rows(CARRIERS[unit.carrier].sellers) if row.name == unit.name)
        self.unit, self.resort = unit, resort
        self.periods = case.periods
        self.name = printable(quoted(unit.name))
        if case.series_of("min_outputs", row.name, getattr(row, "min_output", 0)).min() < 0:
            raise InputError(f"steps count up from zero, so {self.name}, whose min_output is negative, cannot use them")
        self.floor, self.top = -unit.price_cap, unit.below(unit.price_cap)  # of a step's price
        cost = case.cost_of(row)
        costs = cost, cost + (row.up_cost - row.cost), cost + (row.down_cost - row.cost)
        self.costs = dict(zip(MARKETS, costs, strict=True))
        capacities = row.capacity, min(row.up_capacity, row.capacity), min(row.down_capacity, row.capacity)
        self.most = dict(zip(MARKETS, capacities, strict=True))

    def checked(self, offer: Offer) -> Curves:
        """Check an offer and turn it into curves. No step may pay more to fall than another asks to rise."""
        curves = Curves(*(self._curves(market, getattr(offer, market)) for market in MARKETS))
        for period, up, down in zip(self.periods, curves.up, curves.down, strict=True):
            if up and down and down[0].price > up[0].price:  # the highest to fall, and the lowest to rise
                raise InputError(
                    f"in period {period} {self.name} would pay {down[0].price:.6g} to fall, but asks only "
                    f"{up[0].price:.6g} to rise; lower `down` or raise `up`"
                )
        return curves

    def offered(self, curves: Curves) -> Offered:
        """Lay the curves out as arrays for the LP. Periods beyond this day are dropped; missing ones are truthful."""
        prices, sizes = {}, {}
        for market, stated in zip(MARKETS, curves, strict=True):
            truthful = [self._curve(market, period, None) for period in self.periods[len(stated) :]]
            by_period = [*stated[: len(self.periods)], *truthful]
            last_resort = Bid(self.floor if market == "down" else self.resort, self.unit.capacity)
            most_steps = max(map(len, by_period))
            padded = [[last_resort, *curve, *[Bid(0, 0)] * (most_steps - len(curve))] for curve in by_period]
            prices[market], sizes[market] = np.array(padded, float).T
        return Offered(self.unit.carrier, prices, np.full(len(self.periods), self.unit.capacity), sizes=sizes)

    def _curves(self, market: str, steps: Any) -> tuple[Curve, ...]:
        """One market's checked curve for each period, from steps that are by period or the same in all."""
        by_period = steps if isinstance(steps, Mapping) else dict.fromkeys(self.periods, steps)
        if unknown := [period for period in by_period if period not in self.periods]:
            raise InputError(f"{self.name} has steps for period {unknown[0]!r}; use 1 to {len(self.periods)}")
        return tuple(self._curve(market, period, by_period.get(period)) for period in self.periods)

    def _curve(self, market: str, period: int, steps: Any) -> Curve:
        """Check one period's steps, clip their prices, sort them and merge equal prices. None means truthful."""
        cost = float(self.costs[market][period - 1])
        most = self.most[market]
        if steps is None:
            steps = Bid(cost, most)
        if isinstance(steps, Bid):
            steps = [steps]
        where = f"the {market} steps of {self.name}"
        if not (isinstance(steps, Sequence) and all(map(_is_step, steps))):
            raise InputError(f"{where} must be a list of seqeq.Bid(price, quantity), with no quantity below 0")
        if (total := sum(size for _, size in steps)) > most * ROUNDING:
            raise InputError(f"{where} add up to {total:.12g} in period {period}; offer at most {most:.12g}")
        if market != "down" and cost > self.unit.price_cap:  # drop steps that clipping would force below cost
            steps = [(price, size) for price, size in steps if price <= self.top]
        cut = [Bid(min(max(price, self.floor), self.top), size) for price, size in steps if size]
        by_price = groupby(sorted(cut, reverse=market == "down"), key=lambda step: step.price)
        return tuple(Bid(float(price), float(sum(step.quantity for step in tied))) for price, tied in by_price)


def _is_step(step: Any) -> bool:
    """Whether this is a finite (price, quantity) pair whose quantity is not negative."""
    pair = isinstance(step, Sequence) and len(step) == 2
    return pair and all(isinstance(figure, Real) and math.isfinite(figure) for figure in step) and step[1] >= 0
