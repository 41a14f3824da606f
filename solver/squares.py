"""Least squares over an LP's feasible set, by a sequence of LPs.

Each square is replaced by a few chords around the last solution, and the chords shorten as the solution settles.
Unlike an active-set QP method this is as robust on degenerate problems as the simplex method, and rows and columns
may be added between steps.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from seqeq.solver.arrays import Mask, Matrix, Vector
from seqeq.solver.condensed import MarketSolver, solve_thin
from seqeq.solver.deadline import Deadline
from seqeq.solver.program import picker
from seqeq.solver.solution import Solution

_CHORDS = 4  # on each side, before a last, steep one that has no end
_FINEST, _COARSEST = 1e-9, 1e-5  # the last chord length, as a share of the size
_WEIGHT = 1e3  # keeps the slopes of neighbouring chords further apart than the solver's tolerance
_NOISE = 1e-7  # the solver's tolerance, by which a quantity may move for no reason
_HAIR, _STEEP = 10 * _NOISE, 1e3 * _WEIGHT
_USUAL_STEPS, _MOST_STEPS = 25, 300


class LeastSquares:
    """Minimises Σ (quantity − target)² / size over the solver's feasible set, where quantity = matrix · x.

    Quantities in different units cannot be added, so each has a rank, and the lower rank is settled first.
    """

    def __init__(
        self, solver: MarketSolver, matrix: Matrix, size: Vector, target: Vector, rank: Vector, deadline: Deadline
    ) -> None:
        self.solver, self.size, self.target, self.rank = solver, size, target, rank
        self.quantities, self.deadline = target, deadline
        self.free: Mask = np.zeros(len(size), bool)  # the quantities known to have more than one feasible value
        self._rows = solver.add_rows(matrix, target, target)
        signs = np.tile(np.repeat([-1.0, 1.0], _CHORDS + 1), len(size))
        entries = sparse.diags_array(signs) @ picker(np.repeat(self._rows, 2 * _CHORDS + 2), solver.height)
        self._chords = solver.add_columns(np.zeros(len(signs)), 0, np.inf, sparse.csr_array(entries))

    def ranks(self) -> Iterator[float]:
        """Turn to each rank; `step` and `solve` work on the current one."""
        for rank in np.unique(self.rank).tolist():
            self._current, self._share = rank, 1 / _CHORDS
            yield rank

    def step(self) -> Solution:
        """Solve once with chords around the last solution. Each is `share` · size long.

        The k-th chord up or down, from 0, has the slope ± 2 (centre − target) / size + (2k + 1) · share.
        """
        centre, size, active = self.quantities, self.size[:, None], self.rank == self._current
        slope = 2 * (centre - self.target)[:, None] / size
        # The last chord is uphill either way, however far the centre is from its target.
        bends, wall = (2 * np.arange(_CHORDS) + 1) * self._share, 2 * _CHORDS * self._share + 2 + abs(slope)
        bend = np.hstack([np.broadcast_to(bends, (len(size), _CHORDS)), wall])
        cost = _WEIGHT * np.hstack([bend + slope, bend - slope]) * active[:, None]
        lengths = np.tile(np.append(np.full(_CHORDS, self._share), np.inf), 2) * size
        # Those of an earlier rank stay where they are. Where rounding has put that just outside the set, they may
        # move a hair, at a steep price.
        settled = self.rank < self._current
        cost[settled], lengths[settled] = _STEEP, _HAIR
        solution = self._solve(cost, lengths)
        if solution.status == "optimal":
            moved = self._moved(solution)
            self.quantities = np.where(settled, centre, centre + moved)
            furthest = ((abs(moved) - _NOISE) / self.size)[active].max()
            held_back = furthest > (_CHORDS - 0.5) * self._share  # by the last of its chords
            self._share = furthest / 2 if held_back else self._share / 4
        return solution

    def solve(self) -> Solution:
        """Take steps until the chords are short enough."""
        may_skip_ahead = True
        for count in range(_MOST_STEPS):
            before = self.quantities
            solution = self.step()
            if may_skip_ahead and solution.status == "optimal" and self._stayed_at(before):
                may_skip_ahead = False
                solution = self._finest_step() or solution
            # In a very thin set the solver's noise keeps the solution moving, so the precision asked for gives way.
            enough = min(_FINEST * 2.0 ** max(count - _USUAL_STEPS, 0), _COARSEST)
            if solution.status != "optimal" or self._share < enough:
                break
        else:
            solution = Solution.missing("stopped")
        # Should rows or columns be added, the next chords must be long enough to tell a move from noise.
        self._share = min(max(self._share, 10 * _NOISE / self.size.min()), 1 / _CHORDS)
        return solution

    def _finest_step(self) -> Solution | None:
        """Try the shortest chords at once. If nothing moves on those, nothing would on longer ones; else undo it."""
        centre, share = self.quantities, self._share
        self._share = min(share, _FINEST)
        solution = self.step()
        if solution.status == "optimal" and np.array_equal(self.quantities, centre):
            return solution
        self.quantities, self._share = centre, share
        return None

    def _stayed_at(self, centre: Vector) -> bool:
        return bool(abs(self.quantities - centre).max() <= _NOISE)

    def extremes(self) -> Iterator[Callable[[], Solution]]:
        """Solves to call, again whenever rows or columns are added. After the last, `free` is complete.

        Quantities that can move differ between the two ends of the set in an irregular direction.
        """
        random, ends = np.random.default_rng(0), np.zeros((2, len(self.size)))

        def reach(end: int, cost: Vector) -> Solution:
            self.solver.expect_new_costs()
            solution = self._solve(cost, np.full(cost.shape, np.inf))
            ends[end] = self._moved(solution) if solution.status == "optimal" else np.nan
            return solution

        while not self.free.all():
            direction = random.normal(size=len(self.size)) * ~self.free
            cost = np.outer(direction, np.repeat([1.0, -1.0], _CHORDS + 1))
            yield from (partial(reach, 0, cost), partial(reach, 1, -cost))
            known, self.free = self.free, self.free | ~(abs(ends[0] - ends[1]) <= 1e-6 * self.size)
            if (known == self.free).all():
                return

    def _solve(self, cost: Vector, lengths: Vector) -> Solution:
        self.solver.set_cost(cost.ravel(), self._chords)
        self.solver.set_bounds(self._chords, 0, lengths.ravel())
        self.solver.set_row_bounds(self._rows, self.quantities, self.quantities)
        return Solution.missing("stopped") if self.deadline.passed else solve_thin(self.solver, self.deadline)

    def _moved(self, solution: Solution) -> Vector:
        up, down = solution.x[self._chords].reshape(-1, 2, _CHORDS + 1).sum(axis=2).T
        return np.asarray(up - down)
