"""The agent engine with step bids: hands each agent its own problem, and lets one exchange or two do the rest."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Round
from seqeq.agents.operator import OpenOperator, Operator, PrivateOperator
from seqeq.agents.participant import Participant
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.auction.caller import Caller
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.market.clearing import Clearing, Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.floors import Floor
from seqeq.market.clearing.rounds import Records, RoundRecord, T, recorded
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import Deadline, Vector


class BidAuction(Clearing):
    """`Clearing` says what each method is for."""

    floors: Sequence[Floor]  # who trades at each of the `exchanges`

    def __init__(self, auctioneer: Caller, limit: Deadline, private: bool, recording: bool) -> None:
        """Operators may be `private`. If `recording`, each round's record has every trader's answer."""
        super().__init__(limit, auctioneer.deadline)
        self.auctioneer, self.private, self._recording = auctioneer, private, recording
        self.parties: dict[Cohort, StepBidder | OpenOperator] = {}
        self._last_bidders: dict[Cohort, StepBidder] = {}  # shared with copies: plants bid alike in all scenarios
        self._unannounced = 0  # how many traders have new bids that no round has announced

    @property
    @abstractmethod
    def exchanges(self) -> Sequence[StepAuctioneer]:
        """The agents who keep the books."""

    @abstractmethod
    def _open_exchanges(self, market: Marketplace) -> None:
        """Set the `floors`, and give each exchange its parties."""

    @abstractmethod
    def _hold_rounds(self, extra: Vector | None) -> Rounds[bool]:
        """Have the auctioneer iterate to an equilibrium. Returns whether it was reached."""

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._unannounced = 0
        return twin

    def begin(self) -> None:
        self.auctioneer.rounds = 0

    def recorded(self, rounds: Rounds[T], position: str = "", phase: str = "") -> Records[T]:
        def record(_: None) -> RoundRecord:
            assert self.market
            latest = replace(self.auctioneer.round, prices=self._prices(), phase=phase or self.auctioneer.round.phase)
            return RoundRecord(self.market, latest, self.answers() if self._recording else {}, position)

        return recorded(rounds, record)

    def open(self, market: Marketplace) -> None:
        before = list(self.parties.values())
        self.market = market
        self.parties = {cohort: self._party(cohort, cohort.problem(market.problems)) for cohort in market.cohorts}
        new = [c for c, party in self.parties.items() if party not in before and isinstance(party, StepBidder)]
        self._unannounced = sum(map(len, new))
        self._open_exchanges(market)

    def settle(self, extra: Vector | None = None) -> Rounds[bool]:
        """Hold the rounds. Returns whether an equilibrium was reached."""
        assert self.market
        if bidders := self._unannounced:
            self._unannounced = 0
            yield from self.auctioneer.announce(Round("prices", self._prices(), bidders, imbalance=np.nan, gap=np.nan))
        try:
            return (yield from self._hold_rounds(extra))
        except NoAnswerError:  # an open operator may have sent constraints that it cannot meet itself
            self.market.blame()
            raise

    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        return self.outcome((yield from self.settle(extra)))

    def outcome(self, converged: bool) -> Outcome:
        """The plans, prices and shortfall of the last clearing."""
        assert self.market
        shortfall, solutions = np.zeros(len(self.market.goods)), []
        for exchange, floor in zip(self.exchanges, self.floors, strict=True):
            balances = exchange.book.balances
            if exchange.cleared:
                solutions.append(exchange.cleared.posted.x)
                shortfall[floor.goods] += balances.shortfall(exchange.cleared.posted)
            else:  # out of time before the first prices
                solutions.append(np.zeros(balances.solver.width))
                converged = False
        return Outcome(self.market, self.plans(solutions), self._prices(), shortfall, converged)

    def _prices(self) -> Vector:
        """The prices that the exchanges have posted last; zero before the first."""
        assert self.market
        prices = np.zeros(len(self.market.goods))
        for exchange, floor in zip(self.exchanges, self.floors, strict=True):
            if exchange.cleared:
                prices[floor.goods] = exchange.book.balances.prices(exchange.cleared.posted)
        return prices

    @property
    def bidders(self) -> dict[Cohort, StepBidder]:
        return {cohort: party for cohort, party in self.parties.items() if isinstance(party, StepBidder)}

    @property
    def traders(self) -> list[Participant]:
        """The members of all bidding cohorts, in the order of the exchanges' `quantities`."""
        return [trader for floor in self.floors for trader in self.traders_on(floor)]

    def traders_on(self, floor: Floor) -> list[Participant]:
        bidders = self.bidders
        return [member for cohort in floor.cohorts if cohort in bidders for member in cohort.members]

    def plans(self, solutions: Sequence[Vector]) -> dict[Participant, Vector]:
        """Each participant's plan for its award, from a solution of each exchange's book."""
        assert self.market
        plans: dict[Participant, Vector] = {}
        for exchange, floor, x in zip(self.exchanges, self.floors, solutions, strict=True):
            for sender, cohort in enumerate(floor.cohorts):
                plans.update(cohort.split(self.parties[cohort].plan(exchange.award(sender, x))))
        return {member: plans[member] for member in self.market.problems}

    def answers(self) -> Schedule:
        """Each trader's quantities as last accepted; before the first clearing, those that stand at any price."""
        schedule = Schedule()
        for exchange, floor in zip(self.exchanges, self.floors, strict=True):
            for sender, cohort in enumerate(floor.cohorts):
                if isinstance(party := self.parties[cohort], StepBidder):
                    quantities = party.quantities.firm
                    if exchange.cleared:
                        accepted = exchange.cleared.posted.x[exchange.book.columns[sender]]
                        quantities = quantities + party.quantities.terms @ accepted
                    schedule.update(cohort.split(quantities))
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
