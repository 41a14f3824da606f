"""What is left for the owner: everybody else's markets, solved for all quantities of its own at once.

Their least cost is convex and piecewise linear in those quantities, and its slopes are the prices. Day-ahead it has
one coordinate for each of the owner's. In balancing it has two, since the others' schedules follow what it has sold.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from seqeq.agents.lp.problem import reach
from seqeq.experiments.bidding.optimal.polytope import Graph, OutOfReachError, Polytope, Tangent, graph_of
from seqeq.experiments.bidding.optimal.position import Position
from seqeq.market.central.lp import Central
from seqeq.market.clearing import Marketplace, finish
from seqeq.solver import NEGLIGIBLE, Deadline, Mask, Program, Solution, Solver, Vector

_MARGIN = 1e-3  # by which its limits are passed, to see the prices just beyond them
_EVEN = 20 * NEGLIGIBLE  # the precision to which ties are shared
_DEEPEST = 8  # of splitting a cell


class Cell(NamedTuple):
    """Of its day-ahead sales, in which prices stay the same and the others' schedules change evenly."""

    polytope: Polytope
    prices: Vector  # tangents by goods; the first holds throughout
    touching: Mask  # corners by tangents
    schedules: Vector  # the others', by (1, coordinates)


class _Others:
    """One market without the owner. Any imbalance is allowed, at a penalty, which may be the only cost."""

    def __init__(self, position: Position, market: Marketplace, only_imbalance: bool = False) -> None:
        self.basis, penalties = position.basis(market), position.penalties(market)
        for member in position.owned:
            market = market.revised(
                member, Program.empty().with_columns(np.zeros(market.problems[member].program.width), 0, 0)
            )
        self.market, joined = market, market.joined()
        self.solver = Solver(joined.with_soft_rows(market.sales(), 0, 0))
        self._goods, self._imbalances = (
            joined.height + np.arange(len(penalties)),
            joined.width + np.arange(2 * len(penalties)),
        )
        if only_imbalance:
            self.solver.set_cost(np.zeros(joined.width))
            penalties = penalties / penalties.min()
        self.solver.set_cost(np.tile(penalties, 2), self._imbalances)

    def solve(self, sold: Vector) -> tuple[Solution, Vector, bool]:
        """With its prices, and whether it balances."""
        self.solver.set_row_bounds(self._goods, demand := -self.basis @ sold, demand)
        solution = self.solver.solve().required()
        return solution, solution.row_duals[self._goods], bool(solution.x[self._imbalances].sum() < NEGLIGIBLE / 10)


def _cannot_balance(graph: Graph, least_imbalance: Callable[[Vector], tuple[Tangent, bool]]) -> bool:
    """Whether it is proved that no price at all clears the market where it has paid the penalty.

    The least imbalance is convex, so its tangents lie below it. Each piece with a corner that does not balance needs
    one that is positive at those corners, and negative at none of its others.
    """
    planes: list[Vector] = []
    for piece in graph.touching.T[graph.touching[~graph.feasible].any(axis=0)]:
        corners = graph.pieces.corners[piece]
        floor = np.where(graph.feasible[piece], -_EVEN, NEGLIGIBLE / 100)
        if not any((corners @ plane > floor).all() for plane in planes):
            planes.append(least_imbalance(corners.mean(axis=0))[0].plane)
            if not (corners @ planes[-1] > floor).all():
                return False
    return True


class Residual:
    def __init__(self, position: Position, deadline: Deadline) -> None:
        self.exact = True  # unless the others' schedules could not be traced, or the penalty hid a market that clears
        self._first, self._deadline = _Others(position, position.setup.day_ahead), deadline
        self._later = _Others(position, position.setup.balancing.given(0, "", {}))
        self._first_imbalance = _Others(position, position.setup.day_ahead, only_imbalance=True)
        self._later_imbalance = _Others(position, position.setup.balancing.given(0, "", {}), only_imbalance=True)
        market, self._engine = self._later.market, Central()
        self._engine.open(self._first.market)
        others = [(member, problem) for member, problem in market.problems.items() if member not in position.owned]
        self._bound = [member for member, problem in others if len(problem.scheduled)]
        self._scheduled, self._uncertain = (
            np.concatenate([market.columns[member].start + getattr(problem, which) for member, problem in others])
            for which in ("scheduled", "uncertain")
        )
        ends = [reach(own.quantity, own.program) for own in map(self._first.market.problems.__getitem__, self._bound)]
        self._reach: Vector = np.hstack([np.zeros((2, 0)), *ends])  # which rounding must not take them past
        self._outcomes = np.hstack([problem.outcomes for _, problem in others])
        # Each scenario's tangents so far, by (1, the others' schedules, the owner's final sales), with their prices.
        self._known: list[list[Tangent]] = [[] for _ in position.weights]
        plus, minus = position.coordinates.clip(0), position.coordinates.clip(max=0)
        # Margins that differ keep limits which imply each other from cutting off slivers.
        self._sold, self._final, self._change = (
            (plus @ low + minus @ high - margin, plus @ high + minus @ low + margin)
            for (low, high), margin in zip(position.limits(), _MARGIN * np.array([1, 1, 3]), strict=True)
        )

    def day_ahead(self, order: Callable[[Cell], float] = lambda _: 0) -> Iterator[Cell]:
        """The cells in which that market balances. `order` is asked before the schedules are known."""

        def solve(corner: Vector, market: _Others = self._first) -> tuple[Tangent, bool]:
            solution, prices, balances = market.solve(corner[1:])
            slopes = -prices @ market.basis
            return Tangent(np.append(solution.objective - slopes @ corner[1:], slopes), prices), balances

        graph = graph_of(solve, Polytope.point().extruded(*self._sold), [], self._deadline)
        self.exact &= _cannot_balance(graph, partial(solve, market=self._first_imbalance))
        prices, first = (
            np.array([tangent.prices for tangent in graph.tangents]),
            graph.pieces.tight.shape[1] - len(graph.tangents),
        )
        faces, parts = graph.touching & graph.feasible[:, None], dict[int, Polytope]()

        def cell(number: int, part: Polytope, schedules: Vector) -> Cell:
            touching = part.tight[:, first : first + len(prices)]
            near = [number, *(k for k in np.flatnonzero(touching.any(axis=0)).tolist() if k != number)]
            return Cell(part, prices[near], touching[:, near], schedules)

        # Where a face is that of several tangents, the one with the mildest prices stands for it.
        for number in np.lexsort([abs(prices).sum(axis=1), -faces.sum(axis=0)]).tolist():
            if (face := faces[:, number]).any() and not any((faces[:, other] | ~face).all() for other in parts):
                parts[number] = graph.pieces.part(face)
        for number in sorted(parts, key=lambda number: order(cell(number, parts[number], np.zeros(0)))):
            yield from (cell(number, *own) for own in self._even(parts[number], _DEEPEST))

    def balancing(self, cell: Cell, scenario: int) -> Graph:
        """Over (day-ahead sales, change)."""
        later, known, count = self._later, self._known[scenario], len(self._sold[0])
        for market in (later, self._later_imbalance):
            market.solver.set_bounds(self._uncertain, self._outcomes[scenario], self._outcomes[scenario])
        one, others = np.eye(count), np.pad(cell.schedules, ((0, 0), (0, count)))
        given = np.vstack([np.eye(1, 1 + 2 * count), others, final := np.hstack([np.zeros((count, 1)), one, one])])

        def solve(corner: Vector, market: _Others = later) -> tuple[Tangent, bool]:
            market.solver.set_bounds(self._scheduled, schedules := (others @ corner).clip(*self._reach), schedules)
            solution, prices, balances = market.solve(sold := final @ corner)
            slopes = np.append(solution.column_duals[self._scheduled], -prices @ later.basis)
            whole = np.append(solution.objective - slopes @ np.append(schedules, sold), slopes)
            learnt[id(prices)] = Tangent(whole, prices)
            return Tangent(whole @ given, prices), balances

        domain, learnt = cell.polytope.extruded(*self._change), dict[int, Tangent]()
        for row, low, high in zip(final, *self._final, strict=True):
            domain = domain.cut(row - low * given[0]).cut(high * given[0] - row)
        graph = graph_of(solve, domain, [Tangent(own.plane @ given, own.prices) for own in known], self._deadline)
        known += [learnt[id(own.prices)] for own in graph.tangents if id(own.prices) in learnt]
        self.exact &= _cannot_balance(graph, partial(solve, market=self._later_imbalance))
        return graph

    def _even(self, cell: Polytope, depth: int) -> Iterator[tuple[Polytope, Vector]]:
        """Tied offers are shared pro rata, which may bend the schedules where prices stay the same."""
        if self._deadline.passed:
            raise OutOfReachError
        corners = cell.corners
        weights = 1 + np.outer(np.arange(1, 4), np.arange(1, len(corners) + 1)) * 0.618 % 1 * 9  # so as to hit no bend
        inner = weights**2 @ corners / (weights**2).sum(axis=1, keepdims=True)
        schedules, error = self._fitted(np.vstack([corners, inner]))
        if error > _EVEN and depth:
            centre = inner[0]
            here = self._fitted(centre + (corners - centre) / 1000)[0]
            off = np.array([self._schedule(corner) for corner in corners]) - corners @ here.T
            near = centre + 0.99 * (corners[abs(off).max(axis=1).argmax()] - centre)
            bends = self._fitted(near + (corners - near) / 1000)[0] - here
            bend = bends[abs(bends @ near).argmax()]
            if (cell.sides(bend) > 0).any() and (cell.sides(bend) < 0).any():
                yield from (own for side in (bend, -bend) for own in self._even(cell.cut(side), depth - 1))
                return
        self.exact &= error <= 10 * _EVEN
        yield cell, schedules

    def _fitted(self, points: Vector) -> tuple[Vector, float]:
        """The schedules as an affine function, and its largest error at these points."""
        found, centre = np.array([self._schedule(point) for point in points]), points.mean(axis=0)
        slopes = np.linalg.lstsq((points - centre)[:, 1:], found - found.mean(axis=0), rcond=1e-9)[0].T
        slopes = slopes.round(11) * (np.ptp(points, axis=0).max() > 1e-7)
        fit = np.column_stack([found.mean(axis=0) - slopes @ centre[1:], slopes])
        return fit, float(abs(points @ fit.T - found).max(initial=0))

    def _schedule(self, corner: Vector) -> Vector:
        outcome = finish(self._engine.balance(-self._first.basis @ corner[1:]))
        outcome = finish(self._engine.share(outcome, None, Deadline())) if outcome.balanced else outcome
        return np.concatenate([np.zeros(0), *(outcome.schedule[member] for member in self._bound)])
