"""An operator's own exchange. It clears its traders' bids on its own network, and has a border with one other.

The goods that cross the border are traded at both. In each book the other exchange is one more party, the last.
"""

import copy
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.messages import MISSED, Claims, Good, Limits, Party, Quantities, Round, StepBids
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.market.auction.step_book import StepBook
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Cleared, Deadline, Indices, Mask, Solution, Vector
from seqeq.solver.condensed import solve_thin
from seqeq.solver.solution import separate_duals

_MOVED = 1e-6  # of its size: a quantity that differs by more between two equally good outcomes is tied


class _Seat:
    """The other exchange's place in a book. Until that says more, it would sell or buy any amount."""

    carrier = ""
    periods = np.zeros(0, int)

    def __init__(self, goods: int) -> None:
        self.message = StepBids.anything(goods)
        self.quantities = Quantities.none(goods)

    def check(self, accepted: Vector) -> Limits:
        return Limits.none(len(accepted))


class Exchange(StepAuctioneer):
    """`Neighbour` in `agents/messages.py` says what the methods for ties are for."""

    extra: Vector | None = None  # the demand by which its market is nudged
    _seat = _Seat(0)

    def open_with_border(
        self, goods: list[Good], parties: Sequence[Party], traded: Sequence[Indices], crossing: Indices
    ) -> None:
        """As `open`. `crossing` has the numbers of the goods that the other exchange trades too."""
        if len(crossing) != len(self._seat.message.firm):
            self._seat = _Seat(len(crossing))
        self.crossing, self.border = crossing, len(parties)
        self.extra = None
        self.open(goods, [*parties, self._seat], [*traded, crossing])

    def clear(self) -> Cleared | None:
        """Clear the book until its own traders have no limit to add. None if time or rounds run out."""
        self.book.set_demand(self.extra)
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
        self._claims, self._quantities = claims, self.quantities()
        self._at_first = self._quantities.terms @ agreed
        self.tied: Mask = np.zeros(len(claims.sizes), bool)  # by claim
        self.accepted = agreed  # the book's latest solution
        border = self.book.messages[self.border]
        self._sales = -(border.firm + border.sales @ agreed[self.book.columns[self.border]])  # when the border opened
        self.moved = np.zeros(len(self._sales))

    @property
    def may_fall_short(self) -> bool:
        return bool(self._shortfalls.any())

    @property
    def _shortfalls(self) -> Mask:
        """The claims of consumers who may go without, which are shared before any seller's."""
        return np.asarray((self._claims.ranks < 0) & (self._claims.sizes != 0))

    def keep_shortfalls(self) -> None:
        terms = self._quantities.terms[np.flatnonzero(self._shortfalls)]
        kept = terms @ self.accepted[: terms.shape[1]]
        self.book.balances.solver.add_rows(terms, kept, kept)

    def open_border(self, movable: Mask) -> None:
        self._sales, self.moved = self._sales + self.moved, np.zeros(len(movable))
        leeway = np.where(movable, np.inf, 0)
        self.book.revise(self.border, replace(self._seat.message, firm=-self._sales, least=-leeway, most=leeway))
        self.book.set_demand()
        self._checking: StepBook | None = None

    def check(self, more: Vector) -> Limits:
        if abs(more - self.moved).max(initial=0) <= MISSED / 10:
            return Limits.none(len(more))
        book, closest = self._closest_to(more)
        possible = more - book.balances.shortfall(closest)[self.crossing]
        if closest.objective > MISSED:
            # As for a private operator, the duals of the least miss give limits that all it can sell keeps to.
            program = book.balances.solver.program()
            pattern = program.without_constants(program.lower == program.upper).matrix
            weights = separate_duals(closest, book.balances.rows[self.crossing], pattern, np.arange(program.height))
            bounds = (weights @ possible).clip(0)  # rounding must not shut out what was agreed
            if len((limits := Limits.broken(weights, bounds, more, closest.objective)).bounds):
                return limits
        self.accepted, self.moved = closest.x, possible
        terms = self._quantities.terms
        self.tied |= abs(terms @ closest.x[: terms.shape[1]] - self._at_first) > _MOVED * self._claims.sizes.clip(1)
        return Limits.none(len(more), closest.objective)

    def _closest_to(self, more: Vector) -> tuple[StepBook, Solution]:
        """The solution that comes closest to selling so much more, and the book that it is of."""
        if self._checking is None:
            self._checking = self.book.copy()
            self._checking.balances.let_miss(self.crossing)
        book, solver = self._checking, self._checking.balances.solver
        solver.set_bounds(book.columns[self.border], -more, -more)
        while True:
            closest = solve_thin(solver, self.deadline).required()
            limits, _ = self._listen(book, closest)
            if not limits:
                return book, closest

    def share_with(self, other: Callable[[Vector], Limits]) -> Generator[Round, None, None]:
        face = self.book.copy()
        border = face.columns[self.border]

        def listen(solution: Solution) -> Generator[Round, None, Round]:
            limits, missed = self._listen(face, solution)
            theirs = other(solution.x[border])
            if len(theirs.bounds):
                face.add_limits(self.border, theirs)
            heard = Round("ties", np.zeros(0), limits=limits + len(theirs.bounds), imbalance=missed + theirs.missed)
            yield heard
            return heard

        ties = yield from self._pro_rata(face, self._claims, self.deadline, listen)
        self.tied |= ties.tied
        if not ties.settled:
            raise NoAnswerError("ties could not be shared")
        if ties.x is not None:
            self.accepted, self.moved = ties.x, -ties.x[border]
