"""Share ties pro rata: among a market's optimal solutions, that with the least Σ (quantity − target)² / size."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.messages import Claims, Round
from seqeq.market.clearing.ties.pooling import Pools
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Deadline, Indices, Mask, Matrix, Solution, Vector
from seqeq.solver.condensed import MarketSolver
from seqeq.solver.squares import LeastSquares

Listen = Callable[[Solution], Generator[None, None, Round]]  # holds a round on a solution, and enters the answers
_NO_COLUMNS = np.zeros(0, int)


class Ties(NamedTuple):
    tied: Mask  # the entries found to have more than one optimal value
    x: Vector | None = None  # the solution that shares them, if there are any and it was reached
    settled: bool = True


def pro_rata(
    face: MarketSolver,
    quantities: Matrix,
    claims: Claims,
    deadline: Deadline,
    listen: Listen | None = None,
    linked: Indices = _NO_COLUMNS,
) -> Generator[None, None, Ties]:
    """`face` allows the optimal solutions only, and only those who can move on it enter the least squares.

    `quantities` has a row for each claim, by the market's columns. `linked` columns may yet be sent limits.
    """
    sizes, values, ranks = claims.sizes, claims.targets, claims.ranks
    movable = face.movable[: quantities.shape[1]]
    which, tied = np.flatnonzero(sizes * (abs(quantities) @ movable)), np.zeros(len(sizes), bool)
    if not len(which):
        return Ties(tied)
    own = quantities[which], sizes[which], values[which]
    pools = Pools(face, *own, ranks[which], linked)
    matrix, size, target = (pools.summing @ each for each in own)
    squares = LeastSquares(face, matrix, size, target, ranks[which][pools.first], deadline)
    heard = listen and (lambda solution: listen(replace(solution, x=pools.spread(solution.x))))
    ties = yield from settle(squares, heard, claims.list_the_tied, anyway=bool(pools.shared.any()))
    tied[which] = pools.tied(ties.tied, ties.x)
    return ties._replace(tied=tied, x=None if ties.x is None else pools.spread(ties.x))


def settle(
    squares: LeastSquares, listen: Listen | None, list_the_tied: bool, anyway: bool = False
) -> Generator[None, None, Ties]:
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
            if not list_the_tied and (anyway or squares.free.any()):
                break
            yield from unopposed(reach, reach)
        for _ in squares.ranks() if anyway or squares.free.any() else ():
            x = yield from unopposed(squares.solve, squares.step)
    except NoAnswerError:  # out of time, or in numerical trouble; the caller still has its optimum
        return Ties(squares.free, settled=False)
    return Ties(squares.free, x)
