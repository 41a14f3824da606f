"""Stoch: minimise day-ahead cost + Σ probability · balancing cost, over both markets together."""

from seqeq.market.auction.engine import AgentEngine
from seqeq.market.central.pyomo_models import Formulation, day_ahead_model, with_scenarios
from seqeq.market.clearing import Dispatch, Records, Setup
from seqeq.market.design import Design, Posting
from seqeq.market.options import Feature
from seqeq.market.search.stochastic import clear_at_once


class Stochastic(Design):
    title = "Stoch"
    explanation = (
        "chosen with all balancing markets in view, for the least expected cost. "
        "Wind may be scheduled up to the farm's capacity."
    )
    offers = frozenset({Feature.NODAL, Feature.ONE_MODEL, Feature.COMMITMENT})
    stochastic, effort = True, 1

    def contains(self, other: Design) -> bool:
        return not other.stochastic

    def by_agents(self, engine: AgentEngine) -> Records[Dispatch]:
        return engine.at_once()

    def centrally(self, posting: Posting) -> Dispatch:
        return clear_at_once(posting.setup)

    def one_model(self, setup: Setup) -> Formulation:
        return with_scenarios(day_ahead_model(setup), setup)


DESIGN = Stochastic()
