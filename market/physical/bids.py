"""The bids from which directions and gas flows are chosen. They are those of a market with commitment."""

import copy

from seqeq.agents.cohort import Cohort
from seqeq.agents.operator import OpenOperator
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.clearing import Marketplace, Setup
from seqeq.market.commitment.procedure import party_of


class Bids:
    """A cache of cohorts' bids, since most traders bid the same in every scenario."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._standing: dict[Cohort, StepBidder] = {}

    def copy(self) -> "Bids":
        twin = copy.copy(self)
        twin._standing = self._standing.copy()
        return twin

    def of(self, cohort: Cohort, market: Marketplace) -> StepBidder | OpenOperator:
        """The party that bids for the cohort in this market. A cached bidder is reused if its problem is the same."""
        problem = cohort.problem(market.problems)
        standing = self._standing.get(cohort)
        if standing and standing.problem.same_as(problem):
            return standing
        party = party_of(self.setup, cohort, problem)
        if isinstance(party, StepBidder):
            self._standing[cohort] = party
        return party
