"""The auctioneer where operators are open. It knows the goods, and what the participants tell it."""

import copy
from collections.abc import Generator, Sequence
from dataclasses import replace

import mesa
import numpy as np
from scipy import sparse

from seqeq.agents.messages import Claims, Good, Party, Quantities, Round
from seqeq.market.auction.step_book import StepBook
from seqeq.market.clearing.ties.sharing import Ties, pro_rata
from seqeq.solver import Cleared, Deadline, Indices, Solution, Vector


class StepAuctioneer(mesa.Agent):
    """Clears the bids, posts prices and awards, and hears the limits that these break, until none come."""

    name = "auctioneer"
    book: StepBook

    def __init__(self, model: mesa.Model, max_rounds: int, deadline: Deadline) -> None:
        super().__init__(model)
        self.max_rounds, self.deadline = max_rounds, deadline
        self.goods: list[Good] = []
        self.parties: Sequence[Party] = []
        self.cleared: Cleared | None = None  # the last clearing that was finished
        self.round, self.rounds = Round("prices", np.zeros(0)), 0

    def copy(self) -> "StepAuctioneer":
        """A deputy for another market, who starts from this one's book."""
        twin = copy.copy(self)
        twin.rounds = 0
        if self.parties:
            twin.book = self.book.copy()
        return twin

    def open(self, goods: list[Good], parties: Sequence[Party], traded: Sequence[Indices]) -> None:
        """Collect the messages. Each party comes with the numbers of the goods it trades."""
        before = self.parties if self._same_market(goods, traded) else []
        changed = {n: party.message for n, party in enumerate(parties) if not before or party is not before[n]}
        if before and all(self.book.fits(*item) for item in changed.items()):
            for item in changed.items():
                self.book.revise(*item)
        else:
            self.book = StepBook(len(goods), [p.message for p in parties], traded, self.book if before else None)
        self.goods, self.parties, self.cleared = goods, parties, None

    def _same_market(self, goods: list[Good], traded: Sequence[Indices]) -> bool:
        """So is each scenario's after another, and balancing after a day-ahead market with the same networks."""
        if not self.parties or len(traded) != len(self.parties) or (goods is not self.goods and goods != self.goods):
            return False
        return all(map(np.array_equal, traded, self.book.traded))

    def balance(self, extra: Vector | None = None) -> Generator[None, None, bool]:
        """Iterate to an equilibrium, pausing after each round. Returns whether it was reached."""
        phase, balances = "prices" if extra is None else "range", self.book.balances
        self.book.set_demand(extra)
        while self.rounds < self.max_rounds and not self.deadline.passed:
            cleared = balances.solve(self.deadline)
            if cleared.cheapest.status == "stopped":
                break
            cleared.cheapest.required()
            self.cleared, posted = cleared, cleared.posted
            limits, missed = self._listen(self.book, posted)
            if cleared.proof and not limits:  # both answers must stand, since a plan for all scenarios uses both
                limits, missed = self._listen(self.book, cleared.cheapest)
            short = float(abs(balances.shortfall(posted)).sum())
            yield from self.announce(Round(phase, balances.prices(posted), limits=limits, imbalance=missed + short))
            if not limits:
                return True
        return False

    def share(self, claims: Claims, deadline: Deadline) -> Generator[None, None, Ties]:
        """Among the acceptances as good as the last, find the pro-rata one. `claims` follow `quantities`."""
        assert self.cleared
        face, prices = self.book.copy(self.cleared.cheapest), self.book.balances.prices(self.cleared.cheapest)
        own = self.quantities()

        def listen(solution: Solution) -> Generator[None, None, Round]:
            limits, missed = self._listen(face, solution)
            yield from self.announce(Round("ties", prices, limits=limits, imbalance=missed))
            if self.rounds >= self.max_rounds:
                deadline.expire()
            return self.round

        steps = zip(self.book.columns, self.book.messages, strict=True)
        linked = np.concatenate([columns[: getattr(message, "linked", 0)] for columns, message in steps])
        beyond_firm = replace(claims, targets=claims.targets - own.firm)
        return (yield from pro_rata(face.balances.solver, own.terms, beyond_firm, deadline, listen, linked))

    def quantities(self) -> Quantities:
        """All traders' in turn, over the book's columns."""
        told = [party.quantities for party in self.parties]
        terms = sparse.vstack([self.book.placed(n, each.terms) for n, each in enumerate(told)], format="csr")
        return Quantities(np.concatenate([q.firm for q in told]), terms, np.concatenate([q.sizes for q in told]))

    def awards(self, x: Vector) -> list[Vector]:
        """What a solution of the book accepts from each party."""
        programs = [message.program for message in self.book.messages]
        return [x[self.book.columns[n]].clip(p.lower, p.upper) for n, p in enumerate(programs)]

    def _listen(self, book: StepBook, solution: Solution) -> tuple[int, float]:
        """Enter the limits that a solution breaks. Returns their number, and by how much it is missed."""
        heard = [party.check(award) for party, award in zip(self.parties, self.awards(solution.x), strict=True)]
        for number, limits in enumerate(heard):
            if len(limits.bounds):
                book.add_limits(number, limits)
        return sum(len(limits.bounds) for limits in heard), sum(limits.missed for limits in heard)

    def announce(self, heard: Round) -> Generator[None, None, None]:
        self.round = heard
        self.rounds += 1
        yield
