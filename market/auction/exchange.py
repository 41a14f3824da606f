"""An operator's own exchange. It clears its traders' bids on its own network, and has a border with one other.

The goods that cross the border are traded at both. In each book the other exchange is one more party, the last.
"""

import copy
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.messages import MISSED, Claims, Good, Limits, Party, Round, StepBids
from seqeq.agents.seat import Seat
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Cleared, Deadline, Indices, Mask, Solution, Vector
from seqeq.solver.condensed import solve_thin
from seqeq.solver.solution import separate_duals

_MOVED = 1e-6  # of its size: a quantity that differs by more between two equally good outcomes is tied


class Exchange(StepAuctioneer):
    """`Neighbour` in `agents/messages.py` says what the methods for ties are for."""

    extra: Vector | None = None  # the demand by which its market is nudged
    _seat = Seat(StepBids.anything(0))  # until the other exchange says more, it would sell or buy any amount

    def open_with_border(
        self, goods: list[Good], parties: Sequence[Party], traded: Sequence[Indices], crossing: Indices
    ) -> None:
        """As `open`. `crossing` has the numbers of the goods that the other exchange trades too."""
        if len(crossing) != len(self._seat.message.firm):
            self._seat = Seat(StepBids.anything(len(crossing)))
        self.crossing = crossing
        self.border = len(parties)  # the other exchange's number among the parties
        self.extra = None
        self.open(goods, [*parties, self._seat], [*traded, crossing])

    def clear(self) -> Cleared | None:
        """Clear the book until its own traders have no limit to add. None if time or rounds run out."""
        for _ in range(self.max_rounds):
            if not (latest := self.clear_once("prices")):
                break
            if not latest.limits:
                return self.cleared
        return None

    # Ties

    def standing_by(self, claims: Claims, deadline: Deadline) -> Self:
        """A deputy whose book allows only what is as good as the last awards, and who shares by these claims."""
        assert self.cleared
        deputy = copy.copy(self)
        deputy.book, deputy.deadline = self.book.copy(self.cleared.cheapest), deadline
        deputy._begin_ties(claims, self.cleared.cheapest.x)
        return deputy

    def _begin_ties(self, claims: Claims, agreed: Vector) -> None:
        """`agreed` is the book's solution at the equilibrium."""
        self._optima = self.book.copy()  # each turn starts from this book, in which what was agreed is firm
        self._optima.freeze(self.border, agreed)
        self._claims, self._terms = claims, self.quantities().terms
        self.accepted = agreed  # the latest solution that stands
        self._agreed_quantities = self._quantities_in(agreed)
        self.tied: Mask = np.zeros(len(claims.sizes), bool)  # by claim
        self.moved = np.zeros(len(self.crossing))
        self._moved_before = self.moved  # in earlier turns

    def _quantities_in(self, x: Vector) -> Vector:
        return np.asarray(self._terms @ x[: self._terms.shape[1]])

    @property
    def may_fall_short(self) -> bool:
        return bool(len(self._shortfalls))

    @property
    def _shortfalls(self) -> Indices:
        """The claims of consumers who may go without, which are shared before any seller's."""
        return np.flatnonzero((self._claims.ranks < 0) & (self._claims.sizes != 0))

    def keep_shortfalls(self) -> None:
        kept = self._quantities_in(self.accepted)[self._shortfalls]
        self._optima.balances.solver.add_rows(self._terms[self._shortfalls], kept, kept)

    def open_border(self, leeway: Vector) -> None:
        self._moved_before, self.moved = self._moved_before + self.moved, np.zeros(len(leeway))
        moves = replace(self._seat.message, least=-self._moved_before - leeway, most=-self._moved_before + leeway)
        self.book = self._optima.copy()
        # What stands after the earlier turns, with this turn's border columns. The new book must not shut it out.
        standing = np.append(self.accepted[: self.book.balances.solver.width], -self._moved_before)
        self.book.extend(self.border, moves, Limits.none(len(leeway)).weights)
        self.book.balances.admit(standing)

    def take_or_limit(self, more: Vector) -> Limits:
        if abs(more - self.moved).max(initial=0) <= MISSED / 10:
            return Limits.none(len(more))
        closest, balances = self._closest_to(more), self.book.balances
        possible = more - balances.shortfall(closest)[self.crossing]
        if closest.objective > MISSED:
            # As for a private operator, the duals of the least miss give limits that all it can sell keeps to.
            program = balances.solver.program()
            pattern = program.without_constants(program.lower == program.upper).matrix
            weights = separate_duals(closest, balances.rows[self.crossing], pattern, np.arange(program.height))
            bounds = (weights @ possible).clip(0)  # rounding must not shut out what stood before
            if len((limits := Limits.broken(weights, bounds, more, closest.objective)).bounds):
                return limits
        self.accepted, self.moved = closest.x, possible
        self.tied |= abs(self._quantities_in(closest.x) - self._agreed_quantities) > _MOVED * self._claims.sizes.clip(1)
        return Limits.none(len(more), closest.objective)

    def _closest_to(self, more: Vector) -> Solution:
        """The solution that comes closest to selling so much more."""
        solver, bought = self.book.balances.solver, -self._moved_before - more
        self.book.balances.let_miss(self.crossing)
        solver.set_bounds(self.book.columns[self.border], bought, bought)
        for _ in range(self.max_rounds):
            closest = solve_thin(solver, self.deadline).required()
            limits, _ = self.hear_limits(self.book, closest)
            if not limits:
                return closest
            if self.deadline.passed:
                break
        raise NoAnswerError("time or the rounds are up")

    def share_with(self, other: Callable[[Vector], Limits]) -> Generator[Round, None, None]:
        book, before = self.book, self._moved_before
        border = book.columns[self.border]

        def listen(solution: Solution) -> Generator[Round, None, Round]:
            limits, missed = self.hear_limits(book, solution)
            theirs = other(solution.x[border] + before)
            if len(theirs.bounds):
                book.add_limits(self.border, replace(theirs, bounds=theirs.bounds - theirs.weights @ before))
            heard = Round("ties", np.zeros(0), limits=limits + len(theirs.bounds), imbalance=missed + theirs.missed)
            yield heard
            return heard

        ties = yield from self.share_within(book, self._claims, self.deadline, listen)
        self.tied |= ties.tied
        if not ties.settled:
            raise NoAnswerError("ties could not be shared")
        if ties.x is not None:
            self.accepted, self.moved = ties.x, -ties.x[border] - before
