"""The keeper of a book of step bids: the auctioneer where operators are open, and else each one's own exchange.

It knows the goods, and what the participants tell it.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Self

import mesa
import numpy as np
from scipy import sparse

from seqeq.agents.messages import Claims, Good, Party, Quantities, Round
from seqeq.market.auction.caller import Caller
from seqeq.market.auction.step_book import StepBook
from seqeq.market.clearing.ties.sharing import Listen, Pause, Ties, pro_rata
from seqeq.solver import Cleared, Deadline, Indices, Solution, Vector


class StepAuctioneer(Caller):
    """Clears the bids, posts prices and awards, and hears the limits that these break, until none come."""

    book: StepBook
    stop_at_shortfall = False  # for a market that cannot balance, in place of its cheapest awards

    def __init__(self, model: mesa.Model, max_rounds: int, deadline: Deadline) -> None:
        super().__init__(model, max_rounds, deadline)
        self.goods: list[Good] = []
        self.parties: Sequence[Party] = []
        self.cleared: Cleared | None = None  # the last clearing that was finished

    def copy(self) -> Self:
        twin = super().copy()
        if self.parties:
            twin.book = self.book.copy()
        return twin

    def open(self, goods: list[Good], parties: Sequence[Party], traded: Sequence[Indices]) -> None:
        """Revise the book with the parties' messages, or start a new one. `traded` has each party's goods."""
        before = self.parties if self._same_market(goods, traded) else []
        changed = {n: party.message for n, party in enumerate(parties) if not before or party is not before[n]}
        if before and all(self.book.fits(sender, message) for sender, message in changed.items()):
            for sender, message in changed.items():
                self.book.revise(sender, message)
        else:
            self.book = StepBook(len(goods), [p.message for p in parties], traded, self.book if before else None)
        self.goods, self.parties = goods, parties
        self.cleared = None

    def _same_market(self, goods: list[Good], traded: Sequence[Indices]) -> bool:
        """Whether the goods, and who trades which, are as in the last market, as from one scenario to the next."""
        if not self.parties or len(traded) != len(self.parties) or (goods is not self.goods and goods != self.goods):
            return False
        return all(map(np.array_equal, traded, self.book.traded))

    def balance(self, extra: Vector | None = None) -> Generator[None, None, bool]:
        """Iterate to an equilibrium, pausing after each round. Returns whether it was reached."""
        self.book.set_demand(extra)
        while self.rounds < self.max_rounds and (latest := self.clear_once("prices" if extra is None else "range")):
            yield from self.announce(latest)
            if not latest.limits:
                return True
        return False

    def clear_once(self, phase: str) -> Round | None:
        """Clear the book, and enter the limits that the awards break. None if time is up."""
        balances = self.book.balances
        cleared = None if self.deadline.passed else balances.solve(self.deadline, self.stop_at_shortfall)
        if not cleared or cleared.cheapest.status == "stopped":
            return None
        cleared.cheapest.required()  # raises unless it is optimal
        self.cleared, posted = cleared, cleared.posted
        limits, missed = self.hear_limits(self.book, posted)
        if cleared.proof and not limits:  # both answers must stand, since a plan for all scenarios uses both
            limits, missed = self.hear_limits(self.book, cleared.cheapest)
        shortfall = float(abs(balances.shortfall(posted)).sum())
        return Round(phase, balances.prices(posted), limits=limits, imbalance=missed + shortfall)

    def share(self, claims: Claims, deadline: Deadline) -> Generator[None, None, Ties]:
        """Among the acceptances as good as the last, find the pro-rata one. `claims` follow `quantities`."""
        assert self.cleared
        face, prices = self.book.copy(self.cleared.cheapest), self.book.balances.prices(self.cleared.cheapest)

        def listen(solution: Solution) -> Generator[None, None, Round]:
            limits, missed = self.hear_limits(face, solution)
            yield from self.announce(Round("ties", prices, limits=limits, imbalance=missed))
            if self.rounds >= self.max_rounds:
                deadline.expire()
            return self.round

        return self.share_within(face, claims, deadline, listen)

    def share_within(
        self, face: StepBook, claims: Claims, deadline: Deadline, listen: Listen[Pause]
    ) -> Generator[Pause, None, Ties]:
        """Share ties among the solutions that the book `face` allows."""
        quantities = self.quantities()
        steps = zip(self.book.columns, self.book.messages, strict=True)
        linked = np.concatenate([columns[: getattr(message, "linked", 0)] for columns, message in steps])
        beyond_firm = replace(claims, targets=claims.targets - quantities.firm)
        return pro_rata(face.balances.solver, quantities.terms, beyond_firm, deadline, listen, linked)

    def quantities(self) -> Quantities:
        """All traders' quantities, stacked, in terms of the book's columns."""
        parts = [party.quantities for party in self.parties]
        terms = sparse.vstack([self.book.placed(n, q.terms) for n, q in enumerate(parts)], format="csr")
        return Quantities(np.concatenate([q.firm for q in parts]), terms, np.concatenate([q.sizes for q in parts]))

    def award(self, sender: int, x: Vector) -> Vector:
        """What a solution of the book accepts from one party."""
        program = self.book.messages[sender].program
        return x[self.book.columns[sender]].clip(program.lower, program.upper)

    def awards(self, x: Vector) -> list[Vector]:
        return [self.award(sender, x) for sender in range(len(self.parties))]

    def hear_limits(self, book: StepBook, solution: Solution) -> tuple[int, float]:
        """Add to `book` the limits that a solution breaks. Returns their number, and the total amount missed."""
        replies = [party.check(award) for party, award in zip(self.parties, self.awards(solution.x), strict=True)]
        for number, limits in enumerate(replies):
            if len(limits.bounds):
                book.add_limits(number, limits)
        return sum(len(limits.bounds) for limits in replies), sum(limits.missed for limits in replies)
