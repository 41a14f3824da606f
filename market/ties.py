"""Share ties pro rata: among a market's optimal solutions, that with the least Σ (quantity − wish)² / size."""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver.arrays import Mask, Matrix, Vector
from seqeq.solver.condensed import MarketSolver
from seqeq.solver.deadline import Deadline
from seqeq.solver.highs import Solution
from seqeq.solver.squares import LeastSquares

Objections = Callable[[Solution], Generator[None, None, bool]]  # adds the rows that a solution breaks, if any


class Wishes(NamedTuple):
    """An entry for each trader and period."""

    quantities: Matrix  # by the market's columns
    sizes: Vector
    targets: Vector
    later: Mask  # gas is shared after power


class Ties(NamedTuple):
    tied: Mask  # the entries found to have more than one optimal value
    x: Vector | None = None  # the solution that shares them, if there are any and it was reached
    settled: bool = True


def pro_rata(
    face: MarketSolver, wishes: Wishes, deadline: Deadline, objections: Objections | None = None
) -> Generator[None, None, Ties]:
    """`face` allows the optimal solutions only. Just those who can move on it enter the least squares."""
    movable = face.movable[: wishes.quantities.shape[1]]
    which, tied = np.flatnonzero(wishes.sizes * (abs(wishes.quantities) @ movable)), np.zeros(len(wishes.sizes), bool)
    if not len(which):
        return Ties(tied)
    quantities, sizes, targets, later = (part[which] for part in wishes)
    squares = LeastSquares(face, quantities, sizes, targets, later.astype(int), deadline)

    def unopposed(exactly: Callable[[], Solution], roughly: Callable[[], Solution]) -> Generator[None, None, Vector]:
        """While objections keep coming, an exact solve would be wasted."""
        solve = roughly if objections else exactly
        while True:
            solution = solve().required()
            opposed = objections is not None and (yield from objections(solution))
            if solve is exactly and not opposed:
                return solution.x
            solve = roughly if opposed else exactly

    x, settled = None, True
    try:
        for reach in squares.extremes():
            yield from unopposed(reach, reach)
        for _ in squares.ranks() if squares.free.any() else ():
            x = yield from unopposed(squares.solve, squares.step)
    except NoAnswerError:  # out of time, or in numerical trouble; the caller still has its optimum
        x, settled = None, False
    tied[which] = squares.free
    return Ties(tied, x, settled)
