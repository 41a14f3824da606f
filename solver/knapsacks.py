"""An LP in which no two rows share a column that can move, as a plant's without ramps. Sorting solves it.

With y = weight · x, each row asks for Σ y = 0, once its own range is one more y at no cost. So every y starts at its
least, and the cheapest are raised until the row is met. The last one raised gives the row's dual.
"""

import numpy as np

from seqeq.solver.arrays import Vector
from seqeq.solver.elimination import rank_within
from seqeq.solver.program import Program
from seqeq.solver.solution import Solution

_LONGEST = 8  # entries of a row
_TOLERANCE = 1e-7  # HiGHS's own


def knapsacks(program: Program) -> "Knapsacks | None":
    try:
        return Knapsacks(program)
    except ValueError:
        return None


class Knapsacks:
    """Raises ValueError for any other program, and for one that may have no optimum."""

    def __init__(self, program: Program) -> None:
        self._program, fixed = program, program.lower == program.upper
        own = program.without_constants(fixed)
        entries, lengths = own.matrix.tocoo(), np.diff(own.matrix.indptr)
        shared = np.bincount(entries.col, minlength=1).max() > 1 or lengths.max(initial=0) > _LONGEST
        if shared or program.cones or not np.isfinite(program.upper - program.lower).all():
            raise ValueError("its rows are not separate, or a column has no end")
        self._columns, self._weights, self._places = (
            entries.col,
            entries.data,
            (entries.row, 1 + rank_within(entries.row)),
        )
        low, high = np.zeros((2, program.height, lengths.max(initial=0) + 1))
        ends = entries.data * program.lower[entries.col], entries.data * program.upper[entries.col]
        low[self._places], high[self._places] = np.minimum(*ends), np.maximum(*ends)
        low[:, 0], high[:, 0] = (
            np.maximum(-own.row_upper, -high.sum(axis=1)),
            np.minimum(-own.row_lower, -low.sum(axis=1)),
        )
        if (low > high + _TOLERANCE).any() or (program.lower > program.upper).any():
            raise ValueError("it is infeasible")
        self._low, self._room, self._wanted = low, (high - low).clip(0), -low.sum(axis=1, keepdims=True)
        self._open = own.row_lower < -high[:, 0], own.row_upper > -low[:, 0]

    def solve(self, cost: Vector) -> Solution:
        program, unit = self._program, np.zeros(self._low.shape)
        unit[self._places] = cost[self._columns] / self._weights
        order = unit.argsort(axis=1, kind="stable")
        room, raised = np.take_along_axis(self._room, order, 1), np.zeros(unit.shape)
        filled = room.cumsum(axis=1)
        np.put_along_axis(raised, order, (self._wanted - (filled - room)).clip(0, room), 1)
        x = np.where(cost < 0, program.upper, program.lower)
        x[self._columns] = (self._low + raised)[self._places] / self._weights
        x = x.clip(program.lower, program.upper)
        last = (filled < self._wanted).sum(axis=1, keepdims=True).clip(max=unit.shape[1] - 1)
        duals = np.take_along_axis(unit, np.take_along_axis(order, last, 1), 1).ravel()
        # Where a row's side is out of reach, the columns' own bounds stood in for it, and the price belongs to those.
        duals[(self._open[0] & (duals > 0)) | (self._open[1] & (duals < 0))] = 0
        return Solution("optimal", x, duals, cost - duals @ program.matrix, float(cost @ x), float(cost @ x))
