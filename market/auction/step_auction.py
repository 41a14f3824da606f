"""The agent engine with step bids: hands each agent its own problem, and lets the auctioneer do the rest."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Round
from seqeq.agents.operator import OpenOperator, Operator, PrivateOperator
from seqeq.agents.participant import Participant
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.market.clearing import Clearing, Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.rounds import Records, RoundRecord, T, recorded
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Deadline, Vector


class StepAuction(Clearing):
    def __init__(self, auctioneer: StepAuctioneer, limit: Deadline, private: bool, recording: bool) -> None:
        """Operators may be `private`. If `recording`, each round's record has every trader's answer."""
        super().__init__(limit, auctioneer.deadline)
        self.auctioneer, self.private, self._recording = auctioneer, private, recording
        self.parties: dict[Cohort, StepBidder | OpenOperator] = {}
        self._last_bidders: dict[Cohort, StepBidder] = {}  # shared with copies: plants bid alike in all scenarios
        self._unannounced = 0  # how many traders have new bids that no round has announced

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.auctioneer = self.auctioneer.copy()
        twin._unannounced = 0
        return twin

    def begin(self) -> None:
        self.auctioneer.rounds = 0

    def recorded(self, rounds: Rounds[T], position: str = "", phase: str = "") -> Records[T]:
        def record(_: None) -> RoundRecord:
            assert self.market
            latest = replace(self.auctioneer.round, phase=phase or self.auctioneer.round.phase)
            return RoundRecord(self.market, latest, self.answers() if self._recording else {}, position)

        return recorded(rounds, record)

    def open(self, market: Marketplace) -> None:
        before = list(self.parties.values())
        self.market = market
        self.parties = {cohort: self._party(cohort, cohort.problem(market.problems)) for cohort in market.cohorts}
        new = [c for c, party in self.parties.items() if party not in before and isinstance(party, StepBidder)]
        self._unannounced = sum(map(len, new))
        self.auctioneer.open(market.goods, list(self.parties.values()), list(market.cohorts.values()))

    def settle(self, extra: Vector | None = None) -> Rounds[bool]:
        """Hold the rounds. Returns whether an equilibrium was reached."""
        auctioneer = self.auctioneer
        if bidders := self._unannounced:
            self._unannounced = 0
            prices = np.zeros(len(auctioneer.goods))
            yield from auctioneer.announce(Round("prices", prices, bidders, imbalance=np.nan, gap=np.nan))
        try:
            return (yield from auctioneer.balance(extra))
        except NoAnswerError:  # an open operator may have sent constraints that it cannot meet itself
            assert self.market
            self.market.blame()
            raise

    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        return self.outcome((yield from self.settle(extra)))

    def outcome(self, converged: bool) -> Outcome:
        """The plans, prices and shortfall of the last clearing."""
        assert self.market
        balances, zeros = self.auctioneer.book.balances, np.zeros(len(self.market.goods))
        if not self.auctioneer.cleared:  # out of time before the first prices
            return Outcome(self.market, self.plans(np.zeros(balances.solver.width)), zeros, zeros, False)
        posted = self.auctioneer.cleared.posted
        return Outcome(
            self.market, self.plans(posted.x), balances.prices(posted), balances.shortfall(posted), converged
        )

    def share(self, outcome: Outcome, near: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        traders = self.traders
        ties = yield from self.auctioneer.share(claims_of(outcome.market, traders, near), deadline)
        outcome = outcome if ties.x is None else replace(outcome, plans=self.plans(ties.x))
        return self.with_ties(outcome, traders, ties)

    @property
    def bidders(self) -> dict[Cohort, StepBidder]:
        return {cohort: party for cohort, party in self.parties.items() if isinstance(party, StepBidder)}

    @property
    def traders(self) -> list[Participant]:
        """The members of all bidding cohorts, in the order of the auctioneer's `quantities`."""
        return [member for cohort in self.bidders for member in cohort.members]

    def plans(self, x: Vector) -> dict[Participant, Vector]:
        """Each participant's plan for its award in the book's solution `x`."""
        assert self.market
        plans: dict[Participant, Vector] = {}
        for (cohort, party), award in zip(self.parties.items(), self.auctioneer.awards(x), strict=True):
            plans.update(cohort.split(party.plan(award)))
        return {member: plans[member] for member in self.market.problems}

    def answers(self) -> Schedule:
        """Each trader's quantities as last accepted; before the first clearing, those that stand at any price."""
        cleared = self.auctioneer.cleared
        schedule = Schedule()
        for (cohort, party), columns in zip(self.parties.items(), self.auctioneer.book.columns, strict=True):
            if isinstance(party, StepBidder):
                bid = party.quantities
                schedule.update(cohort.split(bid.firm + bid.terms @ cleared.posted.x[columns] if cleared else bid.firm))
        return schedule

    def _party(self, cohort: Cohort, problem: Problem) -> StepBidder | OpenOperator:
        """The cohort's bidder or operator: an earlier one if its problem is the same, or else a new one."""
        latest = self._last_bidders.get(cohort)
        standing = next((party for c, party in self.parties.items() if c.members == cohort.members), None)
        for known in (standing, latest):
            if known and known.problem.same_as(problem):
                return known
        if isinstance(operator := cohort.members[0], Operator):
            return (PrivateOperator if self.private else OpenOperator)(operator, problem)
        self._last_bidders[cohort] = bidder = StepBidder(cohort, problem, latest.lots if latest else None)
        return bidder
