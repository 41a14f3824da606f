"""The gas operator's exchange. It clears its traders' bids and the power exchange's nomination on its own pipes."""

from collections.abc import Sequence
from typing import Self

from seqeq.agents.messages import Claims, Good, Limits, Nomination, Party, Quote
from seqeq.market.auction.exchange import Exchange
from seqeq.solver import Deadline, Indices

_MANY_WITHDRAWN = 2000  # changes, after which a new book is quicker than the warm one that still has their columns


class GasExchange(Exchange):
    """`Quoter` in `agents/messages.py` says what each method is for."""

    name = "gas exchange"
    stop_at_shortfall = True
    _withdrawn = 0  # changes
    _last_balanced = False  # whether the book's last solution balances with this nomination

    def open_with_border(
        self, goods: list[Good], parties: Sequence[Party], traded: Sequence[Indices], crossing: Indices
    ) -> None:
        if self._withdrawn > _MANY_WITHDRAWN:
            self.parties, self._withdrawn = [], 0
        super().open_with_border(goods, parties, traded, crossing)

    def begin_with(self, nomination: Nomination) -> None:
        self._withdrawn += len(self.book.columns[self.border])
        self.book.withdraw(self.border, nomination.firm, nomination.limits.bounds)
        self.book.set_demand(self.extra)
        self._last_balanced = False

    def standing_by(self, claims: Claims, deadline: Deadline) -> Self:
        """As an `Exchange` does. The deputy takes the next nomination's changes on top of what was agreed."""
        deputy = super().standing_by(claims, deadline)
        deputy.book.freeze(self.border, deputy.accepted)
        return deputy

    def quote(self, nomination: Nomination) -> Quote | None:
        book, limits = self.book, nomination.limits
        book.extend(self.border, nomination.steps, limits.weights)
        new = slice(len(book.limits_of(self.border)), None)
        if len(limits.bounds[new]):
            book.add_limits(self.border, Limits(limits.weights[new], limits.bounds[new], limits.missed))
        if self._last_balanced and not limits.missed:
            book.balances.solver.expect_new_costs()
        if not (cleared := self.clear()):
            return None
        self._last_balanced = not cleared.proof
        prices = book.balances.prices(cleared.posted)[self.crossing]
        shortfall = float(abs(book.balances.shortfall(cleared.proof)).sum()) if cleared.proof else 0.0
        return Quote(prices, self.award(self.border, cleared.posted.x), shortfall)
