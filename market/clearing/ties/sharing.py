"""Share ties pro rata: among a market's optimal solutions, that with the least Σ (quantity − target)² / size."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from seqeq.agents.messages import Claims, Round
from seqeq.market.clearing.ties.pooling import Pools
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Deadline, Indices, Mask, Matrix, Solution, Vector
from seqeq.solver.condensed import MarketSolver
from seqeq.solver.squares import LeastSquares

Pause = TypeVar("Pause")  # what a round yields
Listen: TypeAlias = Callable[[Solution], Generator[Pause, None, Round]]  # holds a round on it, and enters the answers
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
    listen: Listen[Pause] | None = None,
    linked: Indices = _NO_COLUMNS,
) -> Generator[Pause, None, Ties]:
    """Find who is tied in a market, and the optimum that comes closest to all the claims.

    `face` allows only the market's optimal solutions. `quantities` has a row for each claim, by the market's columns.
    In an auction, `listen` puts each solution to the agents. They may answer with new constraints on the `linked`
    columns, so those are never pooled with others.
    """
    movable_columns = face.movable[: quantities.shape[1]]
    can_move = (claims.sizes != 0) & (abs(quantities) @ movable_columns != 0)
    movers = np.flatnonzero(can_move)
    tied = np.zeros(len(claims.sizes), bool)
    if not len(movers):
        return Ties(tied)

    # Offers that differ only in size are shared as one, and then spread over their members.
    figures = quantities[movers], claims.sizes[movers], claims.targets[movers]
    ranks = claims.ranks[movers]
    pools = Pools(face, *figures, ranks, linked)
    matrix, sizes, targets = (pools.summing @ figure for figure in figures)
    squares = LeastSquares(face, matrix, sizes, targets, ranks[pools.first], deadline)

    def listen_unpooled(solution: Solution) -> Generator[Pause, None, Round]:
        assert listen
        return listen(replace(solution, x=pools.spread(solution.x)))

    known_ties = bool(pools.shared.any())
    ties = yield from share_ties(squares, listen_unpooled if listen else None, claims.list_the_tied, known_ties)
    tied[movers] = pools.tied(ties.tied, ties.x)
    return ties._replace(tied=tied, x=None if ties.x is None else pools.spread(ties.x))


def share_ties(
    squares: LeastSquares, listen: Listen[Pause] | None, list_the_tied: bool, known_ties: bool = False
) -> Generator[Pause, None, Ties]:
    """Find out who is tied and, if anybody is, solve the least squares.

    With `known_ties` there are some within pools, which `squares` cannot see.
    """

    def any_ties() -> bool:
        return known_ties or bool(squares.free.any())

    x = None
    try:
        # Each probe pushes the quantities to an extreme. `squares` marks those that move as `free`, and so tied.
        for probe in squares.extremes():
            if any_ties() and not list_the_tied:
                break
            yield from _unopposed(listen, probe)
        if any_ties():
            for _ in squares.ranks():  # this turns `squares` to each rank, and holds the earlier ones as they are
                x = yield from _unopposed(listen, squares.solve, roughly=squares.step)
    except NoAnswerError:  # out of time, or in numerical trouble; the caller still has its optimum
        return Ties(squares.free, settled=False)
    return Ties(squares.free, x)


def _unopposed(
    listen: Listen[Pause] | None, exactly: Callable[[], Solution], roughly: Callable[[], Solution] | None = None
) -> Generator[Pause, None, Vector]:
    """Solve again and again, until no agent answers an exact solution with a new offer or constraint."""
    is_exact = True
    while True:
        solution = (roughly() if roughly and not is_exact else exactly()).required()
        if listen is None:
            return solution.x
        answers = yield from listen(solution)
        if is_exact and not (answers.offers or answers.limits):
            return solution.x
        # While operators keep sending constraints, an exact solve would be wasted.
        is_exact = roughly is None or not answers.limits
