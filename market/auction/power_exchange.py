"""The power operator's exchange. It clears its traders' bids at the posted prices of fuel, and nominates that fuel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.messages import Claims, Nomination, Party, Quote
from seqeq.market.auction.changes import Changes, Columns
from seqeq.market.auction.exchange import Exchange
from seqeq.market.auction.step_book import StepBook
from seqeq.solver import Cleared, Deadline, Vector

_NO_GAIN, _ROUNDING = 2e-7, 1e-11  # a solver's tolerance; and a share of the sums that a gain is the difference of


class PowerExchange(Exchange):
    """`Nominator` in `agents/messages.py` says what each method is for."""

    name = "power exchange"
    _changes: Changes
    _latest: tuple[Vector, Cleared] | None = None  # the last prices, and the clearing at them
    _changes_hold_for: tuple[StepBook, Sequence[Party]] | None = None  # a book and its parties, without a nudge

    def nominate(self, prices: Vector) -> Nomination | None:
        self._latest = None
        self.book.set_demand(self.extra)
        market = (self.book, self.parties) if self.extra is None else None
        if market and market == self._changes_hold_for:  # only the gas exchange's market is new
            return self.changes_at([prices])
        if not (best := self._clear_at(prices)):
            return None
        self._changes = Changes(Columns.of(self.book, self.parties, self.goods), best.cheapest.x)
        self._changes_hold_for = market
        return self._changes.nomination()

    def forget_nomination(self) -> None:
        self._changes_hold_for = None

    def changes_at(self, prices: list[Vector]) -> Nomination | None:
        for posted in prices:
            if not (best := self._clear_at(posted)):
                return None
            self._changes.add(best.cheapest.x)
        return self._changes.nomination()

    def answer(self, quote: Quote) -> Nomination | None:
        award = self._changes.mixed(quote.accepted)
        missed = self._limit_mixes(award)
        best = self._clear_without_asks(quote.prices) if quote.shortfall else self._clear_at(quote.prices)
        if not best:
            return None
        self.cleared = Cleared(replace(best.cheapest, x=award), best.proof and replace(best.proof, x=award))
        columns = self._changes.columns
        cost = (0 if quote.shortfall else columns.asks) - quote.prices @ columns.sales
        savings = cost * (award - best.cheapest.x)
        gain = float(savings.sum())
        if missed or gain > _NO_GAIN + _ROUNDING * abs(savings).sum():
            self._changes.add(best.cheapest.x)
        return self._changes.nomination(max(gain, 0.0), missed)

    def standing_by(self, claims: Claims, deadline: Deadline) -> Self:
        """As an `Exchange` does. The deputy nominates what was agreed, and asks nothing for changes to it."""
        deputy = super().standing_by(claims, deadline)
        deputy._changes, deputy._latest = self._changes.free_from(deputy.accepted), None
        return deputy

    def _clear_at(self, prices: Vector) -> Cleared | None:
        """Clear its book, buying and selling any amount across the border at these prices."""
        if self._latest and np.allclose(prices, self._latest[0], rtol=_ROUNDING, atol=_ROUNDING):
            return self._latest[1]
        self.book.balances.set_cost(prices, self.book.columns[self.border])
        if cleared := self.clear():
            self._latest = prices, cleared
        return cleared

    def _clear_without_asks(self, prices: Vector) -> Cleared | None:
        """The plan that does most to relieve the gas exchange's shortfall, whatever it costs."""
        deputy = self.copy()
        deputy.book.balances.forget_costs()
        deputy._latest = None
        return deputy._clear_at(prices)

    def _limit_mixes(self, award: Vector) -> float:
        """Put a mix of plans to the traders, and keep the limits that it breaks. Returns the amount missed."""
        missed = 0.0
        for sender, party in enumerate(self.parties):
            steps = self.book.columns[sender]
            if self._changes.is_known(award, steps):  # its traders have checked that plan before
                continue
            limits = party.check(self.award(sender, award))
            if len(limits.bounds) and self._changes.limit(self.book.placed(sender, limits.weights), limits.bounds):
                missed += limits.missed
        return missed
