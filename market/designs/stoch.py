"""Stoch: minimise day-ahead cost + Σ probability · balancing cost, over both markets together."""

from seqeq.market.central.pyomo_models import Formulation, day_ahead_model, with_scenarios
from seqeq.market.clearing import Setup
from seqeq.market.design import Design
from seqeq.market.designs.seq import Sequential


class Stochastic(Design):
    title = "Stoch"
    explanation = (
        "chosen with all balancing markets in view, for the least expected cost. "
        "Wind may be scheduled up to the farm's capacity."
    )
    stochastic = True
    effort = 1

    def contains(self, other: Design) -> bool:
        return other.bilevel or isinstance(other, Sequential)

    def one_model(self, setup: Setup) -> Formulation:
        return with_scenarios(day_ahead_model(setup), setup)


DESIGN = Stochastic("stoch")
