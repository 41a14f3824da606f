"""Share ties pro rata: among a market's optimal solutions, that with the least Σ (quantity − target)² / size."""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from seqeq.agents.messages import Round
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Deadline, Indices, Mask, Matrix, Solution, Vector
from seqeq.solver.condensed import MarketSolver
from seqeq.solver.squares import LeastSquares

Listen = Callable[[Solution], Generator[None, None, Round]]  # holds a round on a solution, and enters the answers


class Targets(NamedTuple):
    """An entry for each trader and period."""

    quantities: Matrix  # by the market's columns
    sizes: Vector
    values: Vector
    ranks: Indices  # the lower is shared first


class Ties(NamedTuple):
    tied: Mask  # the entries found to have more than one optimal value
    x: Vector | None = None  # the solution that shares them, if there are any and it was reached
    settled: bool = True


def pro_rata(
    face: MarketSolver, targets: Targets, deadline: Deadline, listen: Listen | None = None
) -> Generator[None, None, Ties]:
    """`face` allows the optimal solutions only. Just those who can move on it enter the least squares."""
    quantities, sizes, values, ranks = targets
    movable = face.movable[: quantities.shape[1]]
    which, tied = np.flatnonzero(sizes * (abs(quantities) @ movable)), np.zeros(len(sizes), bool)
    if not len(which):
        return Ties(tied)
    squares = LeastSquares(face, quantities[which], sizes[which], values[which], ranks[which], deadline)
    ties = yield from settle(squares, listen)
    tied[which] = ties.tied
    return ties._replace(tied=tied)


def settle(squares: LeastSquares, listen: Listen | None) -> Generator[None, None, Ties]:
    """Find who is tied, and then the least squares. In an auction each solution stands only once all are silent."""

    def unopposed(exactly: Callable[[], Solution], roughly: Callable[[], Solution]) -> Generator[None, None, Vector]:
        solve = exactly
        while True:
            solution = solve().required()
            heard = (yield from listen(solution)) if listen else None
            if heard is None or (solve is exactly and not (heard.offers or heard.limits)):
                return solution.x
            solve = roughly if heard.limits else exactly  # while limits keep coming, an exact solve would be wasted

    x = None
    try:
        for reach in squares.extremes():
            yield from unopposed(reach, reach)
        for _ in squares.ranks() if squares.free.any() else ():
            x = yield from unopposed(squares.solve, squares.step)
    except NoAnswerError:  # out of time, or in numerical trouble; the caller still has its optimum
        return Ties(squares.free, settled=False)
    return Ties(squares.free, x)
