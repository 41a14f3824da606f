"""What the market's rules make of plain bids: one price and one quantity for a unit, for its whole day or by period."""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from seqeq.agents.offers.offered import MARKETS, Offered
from seqeq.agents.offers.rules import rows_of
from seqeq.agents.offers.strategies import Bid, HourlyBid, Unit
from seqeq.scenarios.case import Case
from seqeq.scenarios.scale import Scale
from seqeq.solver import Mask, Vector

_PRICE_NUDGE = 1e-5  # a price above the solver's tolerance and far below a cent


class Asked(NamedTuple):
    """Plain offers side by side, in the case's units. All but the last are arrays of units by periods."""

    day_ahead: Vector  # prices, as are the next two
    up: Vector
    down: Vector
    capacity: Vector
    may_rise: Mask  # by unit: false if rising in balancing would cost more than the price cap


class PlainRules:
    """The rules for some of a day's units. Each figure is a column with a row for each unit."""

    def __init__(self, case: Case, units: Sequence[Unit]) -> None:
        rows = rows_of(case, units)
        self.units, self._periods = units, len(case.periods)
        self._costs = np.array([case.cost_of(row) for row in rows]).reshape(len(rows), self._periods)  # by period
        self._mean_cost = _column(unit.cost for unit in units)
        self._up_premium = _column(getattr(row, "up_cost", row.cost) - row.cost for row in rows)
        self._down_premium = _column(getattr(row, "down_cost", row.cost) - row.cost for row in rows)
        self._cap = _column(unit.price_cap for unit in units)
        self._above_mean, self._least_cost = self._costs - self._mean_cost, self._costs.min(axis=1, keepdims=True)
        self._within_cap = self._costs <= self._cap
        top = _column(unit.below(unit.price_cap) for unit in units)  # a tick below the cap
        self._highest_price = np.maximum(top, self._costs)
        self._highest_up = np.maximum(top, self._mean_cost + self._up_premium)
        self._lowest_down = np.minimum(-self._cap, self._mean_cost + self._down_premium)
        self._capacity = _column(unit.capacity for unit in units)
        self._unavoidable = _column(_unavoidable_output(row, case) for row in rows)
        self._regulating = [(i, unit) for i, unit in enumerate(units) if not unit.is_store]
        self._nudges = [_PRICE_NUDGE * Scale.of(case).price(unit.carrier) for unit in units]

    def asked(self, bids: Sequence[Bid | HourlyBid]) -> Asked:
        """From a checked bid for each unit. A period's price is its cost plus the bid's margin over the mean cost."""
        bid_price, bid_quantity = self._laid_out(bids)
        up, down = self._regulation(bid_price)
        price = np.minimum(self._above_mean + bid_price, self._highest_price)
        quantity = bid_quantity * self._within_cap  # output that is dearer than the cap is withheld
        may_rise = (up - self._mean_cost + self._least_cost <= self._cap).all(axis=1)
        capacity = np.maximum(quantity, self._unavoidable)
        return Asked(price, price + up - bid_price, price + down - bid_price, capacity, may_rise)

    @cached_property
    def usual(self) -> Asked:
        """What the case itself says, with none of these rules."""
        prices = self._costs, self._costs + self._up_premium, self._costs + self._down_premium
        return Asked(*prices, self._capacity + 0 * self._costs, np.ones(len(self.units), bool))

    def offers(self, bids: Sequence[Bid | HourlyBid]) -> dict[str, Offered]:
        """The same as one-step offers, by name. Those that change nothing are left out."""
        asked = self.asked(bids)
        offers = {}
        for i in np.flatnonzero(self._departs(asked)).tolist():
            unit = self.units[i]
            prices = {market: getattr(asked, market)[[i]] for market in MARKETS}
            offers[unit.name] = Offered(unit.carrier, prices, asked.capacity[i], bool(asked.may_rise[i]))
        return offers

    def _laid_out(self, bids: Sequence[Bid | HourlyBid]) -> Vector:
        """Prices and quantities, each with a row for each unit: of one figure, or if any bid is hourly, by period."""
        if not any(isinstance(bid, HourlyBid) for bid in bids):
            return np.array([*chain.from_iterable(bids)], float).reshape(-1, 2, 1).transpose(1, 0, 2)
        figures = np.empty((2, len(bids), self._periods))
        for i, bid in enumerate(bids):
            if isinstance(bid, HourlyBid) and len(bid.prices) < self._periods:  # a window that looks further ahead
                figures[:, i] = np.pad(np.array(bid), ((0, 0), (0, self._periods - len(bid.prices))), "edge")
            else:
                figures[0, i], figures[1, i] = bid
        return figures

    def _regulation(self, price: Vector) -> tuple[Vector, Vector]:
        """What each asks for rising and pays back for falling: its price plus the case's premiums, held to the cap."""
        up = np.minimum(price + self._up_premium, self._highest_up)
        down = np.minimum(np.maximum(price + self._down_premium, self._lowest_down), up)
        # Units with equal offers and unequal costs would swap output in balancing for nothing, and so swap profits.
        for period, (ups, downs) in enumerate(zip(up.T.tolist(), down.T.tolist(), strict=True)):
            if len({*ups, *downs}) == 2 * len(ups) - sum(map(operator.eq, ups, downs)):
                continue  # no two units name the same price
            costs_rising_at = defaultdict(set)
            for i, unit in self._regulating:
                costs_rising_at[unit.carrier, ups[i]].add(unit.cost)
            for i, unit in self._regulating:
                if costs_rising_at[unit.carrier, downs[i]] - {unit.cost}:
                    down[i, period] -= self._nudges[i]
        return up, down

    def _departs(self, asked: Asked) -> Mask:
        """Which units ask for other than the case's own prices, or offer less than all of their capacity."""
        usual = np.array([self.usual.day_ahead, self.usual.up, self.usual.down])
        distance = abs(np.array([asked.day_ahead, asked.up, asked.down]) - usual).max(axis=(0, 2))
        rounding = 1e-12 * abs(usual).max(axis=(0, 2))
        return np.asarray(~asked.may_rise | (asked.capacity < self._capacity).any(axis=1) | (distance > rounding))


def _column(figures: Iterable[float]) -> Vector:
    return np.array(list(figures), float)[:, np.newaxis]


def _unavoidable_output(row: SimpleNamespace, case: Case) -> float:
    """The output that a unit cannot withhold: its minimum or, if higher, its starting output less one ramp down."""
    minimum = case.series_of("min_outputs", row.name, getattr(row, "min_output", 0)).max()
    start = case.start_of("output", row.name, getattr(row, "initial_output", None) or 0).max()
    return float(max(minimum, start - case.period_hours * getattr(row, "ramp_down", math.inf)))
