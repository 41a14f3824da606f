"""The best balancing offer after a given day-ahead sale, by dynamic programming.

In each scenario the others leave a falling staircase of prices. The unit's own offer is a rising one, and where the two
meet is that scenario's outcome. So the best offer is a longest path through the grid of all their corners.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from seqeq.experiments.bidding.optimal.polytope import Graph, distinct
from seqeq.solver import Indices, Vector

_SAME = 2e-6  # of quantities
_SAME_PRICE = 2e-7


class Seller(NamedTuple):
    """The unit's side, the same in every scenario."""

    gain: Callable[[Vector], Vector]  # from selling one more, at each row of its goods' prices
    floor: float  # of its offers
    cap: float
    resort: float
    ruin: float  # more than it could ever earn


class Staircase:
    """One scenario's margins by the unit's change, at each of some day-ahead sales. The highest comes first."""

    def __init__(self, graph: Graph, goods: Indices, sales: Vector) -> None:
        touched = [graph.tangents[k] for k in np.flatnonzero(graph.touching.any(axis=0))]
        tangents = sorted(touched, key=lambda own: own.plane[2])
        height, across, up = np.array([own.plane for own in tangents]).T
        self.margins, self.prices = -up, np.array([own.prices[goods] for own in tangents])
        self.least, self.greatest = _spans(
            graph.pieces.corners[graph.feasible, 1:], sales
        )  # that the others can absorb
        level = height + np.outer(sales, across)
        lead, steeper = level[:, :, None] - level[:, None, :], up - up[:, None]
        parallel = abs(steeper) < _SAME_PRICE
        meet = lead / np.where(parallel, np.nan, steeper)
        self.starts = np.where(~parallel & (steeper < 0), meet, -np.inf).max(axis=2)
        self.ends = np.where(~parallel & (steeper > 0), meet, np.inf).min(axis=2)
        self.there = (self.starts <= self.ends + _SAME) & ~(parallel & (lead < -1e-6)).any(axis=2)

    def most(self, seller: Seller, least: Vector, most: Vector) -> Vector:
        """At each sale, what it could earn if it knew the scenario."""
        least, most = np.maximum(least, self.least)[:, None], np.minimum(most, self.greatest)[:, None]
        there = self.there & (self.starts <= most + _SAME) & (self.ends >= least - _SAME) & (least <= most + _SAME)
        ends = np.where(there, np.clip([self.starts, self.ends], least, most), 0)
        best = np.where(there, (ends * seller.gain(self.prices)).max(axis=0), -np.inf).max(axis=1)
        return np.where(there.any(axis=1), best, np.nan)


def _spans(points: Vector, x: Vector) -> tuple[Vector, Vector]:
    """The least and the greatest y in the points' convex hull, at each x."""
    (left, bottom), (right, top) = (points[each.ravel()].T for each in np.indices((len(points), len(points))))
    met = (left - _SAME <= x[:, None]) & (x[:, None] <= right + _SAME)
    y = bottom + (top - bottom) * ((x[:, None] - left) / np.maximum(right - left, 1e-12)).clip(0, 1)
    return np.where(met, y, np.inf).min(axis=1, initial=np.inf), np.where(met, y, -np.inf).max(axis=1, initial=-np.inf)


class Best(NamedTuple):
    value: float
    changes: Vector  # by scenario
    margins: Vector


def best_curve(
    stairs: Sequence[Staircase], at: int, least: float, most: float, weights: Vector, seller: Seller
) -> Best:
    """After the sale with the number `at`, which leaves room for changes from `least` to `most`."""
    own = [np.flatnonzero(s.there[at] & (s.starts[at] <= most + _SAME) & (s.ends[at] >= least - _SAME)) for s in stairs]
    corners = [s.ends[at, k] for s, k in zip(stairs, own, strict=True)]
    changes = distinct(np.concatenate([[least, 0, most], *corners]).clip(least, most), _SAME / 2)
    steps = [s.margins[k] for s, k in zip(stairs, own, strict=True)]
    margins = distinct(np.concatenate([[seller.floor, seller.cap, seller.resort], *steps]), _SAME_PRICE / 2)

    on = np.zeros((len(stairs), len(changes), len(margins)), bool)
    earned, column = np.zeros(on.shape), changes[:, None]
    for i, (s, k) in enumerate(zip(stairs, own, strict=True)):
        starts, ends, levels = s.starts[at, k], s.ends[at, k], s.margins[k]
        left = np.where(levels <= margins[:, None] + _SAME_PRICE, starts, np.inf).min(axis=1)
        right = np.where(levels >= margins[:, None] - _SAME_PRICE, ends, -np.inf).max(axis=1)
        on[i] = (left - _SAME <= column) & (column <= right + _SAME)
        prices = np.array([np.interp(margins, levels[::-1], good[::-1]) for good in s.prices[k].T]).T
        outside = (column < s.least[at] - _SAME) | (column > s.greatest[at] + _SAME)
        earned[i] = weights[i] * column * seller.gain(prices) - seller.ruin * outside

    # Along a run that the two staircases share, the sum of the corners less the lesser end of each edge is the best.
    corner = (on * earned).sum(axis=0)
    rightward = -((on[:, 1:] & on[:, :-1]) * np.minimum(earned[:, 1:], earned[:, :-1])).sum(axis=0)
    upward = -((on[..., 1:] & on[..., :-1]) * np.minimum(earned[..., 1:], earned[..., :-1])).sum(axis=0)
    offered = (margins >= seller.floor - _SAME_PRICE) & (margins <= seller.cap + _SAME_PRICE)
    allowed = offered | ((abs(margins - seller.resort) < _SAME_PRICE) & (column[:-1] >= -_SAME))
    path = _longest(corner, np.where(allowed, rightward, -np.inf), upward)

    met = np.where(on[:, path[0], path[1]], earned[:, path[0], path[1]], -np.inf)
    chosen = met.argmax(axis=1)
    return Best(float(met.max(axis=1).sum()), changes[path[0][chosen]], margins[path[1][chosen]])


def _longest(corner: Vector, rightward: Vector, upward: Vector) -> Indices:
    """The rows and columns of the best path from the first corner to the last."""
    climb = (corner + np.pad(upward, ((0, 0), (1, 0)))).cumsum(axis=1)
    entries, arriving = np.empty(corner.shape), np.append(0, np.full(corner.shape[1] - 1, -np.inf))
    for i in range(len(corner)):
        entries[i] = arriving + corner[i] - climb[i]
        if i < len(rightward):
            arriving = climb[i] + np.maximum.accumulate(entries[i]) + rightward[i]
    path, j = list[tuple[int, int]](), corner.shape[1] - 1
    for i in reversed(range(len(corner))):
        entry = int(entries[i, : j + 1].argmax())
        path, j = path + [(i, k) for k in range(j, entry - 1, -1)], entry
    return np.array(path[::-1]).T
