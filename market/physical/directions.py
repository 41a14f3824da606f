"""The cheapest directions for the stores and cables that would run both ways: a MILP over everybody's bids."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Constraints, Limits
from seqeq.market.clearing import Marketplace
from seqeq.market.clearing.one_way import Passages
from seqeq.market.commitment.book import Book, Heard
from seqeq.market.physical.bids import Bids
from seqeq.solver import Deadline, Mask, Program, Solution, Vector, diagonal, picker, shifted
from seqeq.solver.condensed import Condensed
from seqeq.solver.highs import LEAN

_NODES = 5000  # of branch and bound, after which the best directions so far are taken, unless there is a time limit
_FEW_PASSAGES = 24  # up to this many, the search goes on until equally cheap directions are told apart
_PREFERENCE = 1e-4  # the money that tells them apart


class Directions(NamedTuple):
    forwards: Mask  # by passage: a store, or the links between two places, in one period
    proven: bool  # whether no directions are cheaper; or none balance, and these come closest


class OneWayBid:
    """The stores and links bid as one: their costs and limits, and a binary y for each passage that needs one.

    least · (1 − y) ≤ sign · flow ≤ most · y, where least and most are the flow's own limits
    """

    def __init__(self, market: Marketplace, passages: Passages, chosen: Mask) -> None:
        members = list(passages.columns)
        problems = [market.problems[member] for member in members]
        self.traded = np.concatenate([market.rows[member] for member in members])
        stacked = Program.stacked([problem.program for problem in problems])
        starts = np.cumsum([0, *(problem.program.width for problem in problems[:-1])])
        columns = np.concatenate([start + passages.columns[m] for start, m in zip(starts, members, strict=True)])
        signs = np.concatenate([passages.signs[member] for member in members])
        passage = np.concatenate([passages.passage[member] for member in members])
        needed = chosen[passage]
        columns, signs, passage = columns[needed], signs[needed], passage[needed]

        self.binaries = stacked.width + np.arange(chosen.sum())
        # Of equally cheap directions, both engines then take the same: a store charges first, and discharges later.
        preference = _PREFERENCE / np.sqrt(1 + np.arange(chosen.sum()))
        program = stacked.with_columns(preference, 0, 1)
        program = replace(program, integer=np.arange(program.width) >= stacked.width)
        least, most = np.sort([signs * stacked.lower[columns], signs * stacked.upper[columns]], axis=0)
        flows = sparse.diags_array(signs) @ picker(columns, program.width)
        index_among_chosen = np.cumsum(chosen)[passage] - 1
        y = picker(self.binaries[index_among_chosen], program.width)
        program = program.with_rows(flows - sparse.diags_array(most.clip(0)) @ y, -np.inf, 0)
        program = program.with_rows(flows + sparse.diags_array(least.clip(max=0)) @ y, least.clip(max=0), np.inf)
        self.message = Constraints(shifted(diagonal([problem.sales for problem in problems]), program.width), program)

    def check(self, accepted: Vector) -> Limits:
        """Name no broken limits, since the message already holds them all."""
        return Limits.none(len(accepted))


class _FewBinaries(Book):
    """A book that adds a large grid's limits only as they are broken, since directions move few flows."""

    whole_grid = False

    def _search(self, gap: float, deadline: Deadline, start: Vector) -> Solution:
        """Solve the MILP. Without a time limit, stop after `_NODES` nodes, so that the same run always ends alike."""
        if deadline.left < np.inf:
            return super()._search(gap, deadline, start)
        return self.solver.solve_integer(gap, deadline, start if len(start) else None, mip_max_nodes=_NODES, **LEAN)


def cheapest_directions(bids: Bids, market: Marketplace, chosen: Mask, cost: float) -> Heard[Directions | None]:
    """Find the cheapest directions for the `chosen` passages, or None if time runs out before any are found.

    `cost` is roughly the market's, and scales the MILP's gap.
    """
    setup = bids.setup
    passages = Passages(market)
    joint = OneWayBid(market, passages, chosen)
    others = [cohort for cohort in market.cohorts if cohort.members[0] not in passages.columns]
    parties = [bids.of(cohort, market) for cohort in others]
    book = _FewBinaries(
        len(market.goods), [joint, *parties], [joint.traded, *(market.cohorts[cohort] for cohort in others)]
    )
    gap = _PREFERENCE / 100 if chosen.sum() <= _FEW_PASSAGES else setup.gap * max(abs(cost), 1)
    if isinstance(book.solver, Condensed):
        yield from book.settle(setup.cutoff)  # adds the grid's limits that the LP reaches, before the MILP starts
    solution = yield from book.commit(gap, setup.limit.with_grace(), setup.cutoff)
    if len(solution.x) == 0:
        return None
    forwards = np.zeros(passages.count, bool)
    forwards[chosen] = solution.x[joint.binaries] > 0.5
    return Directions(forwards, solution.proven)
