"""The central model with virtual bidders: all markets' and all bidders' optimality conditions, as one MILP."""

import numpy as np

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.market.clearing import Setup
from seqeq.solver import Deadline, Vector

_FEW_CHOICES, _NODES = 400, 2000


def cheapest_positions(setup: Setup, deadline: Deadline) -> Vector | None:
    """Bidders by periods, in the cheapest equilibrium found. None if the case is not small, or none was found."""
    if setup.choices > _FEW_CHOICES:
        return None
    from seqeq.market.conditions import both_markets
    from seqeq.solver.nonconvex import Model

    setup.options.say("the joint optimality conditions")
    model, bidders, weights = Model(), bidders_among(setup.members), [1.0, *setup.case.probabilities.values()]
    markets = both_markets(model, setup, bidders)
    for bidder in (bidder for bidder in bidders if bidder.capacity):
        paid = [weight * m.prices[m.stage.rows[bidder]] for weight, m in zip(weights, markets, strict=True)]
        for position, spread in zip(markets[0].quantity(bidder), paid[0] - sum(paid[1:]), strict=True):
            model.either(gain := model.variable(0), bidder.capacity - position)
            model.either(gain - spread, bidder.capacity + position)
    cost = sum(weight * m.program.cost @ m.optimum.x for weight, m in zip(weights, markets, strict=True))
    if model.maximise(-cost, deadline, nodes=_NODES).value == -np.inf:
        return None
    return model.values(np.array([markets[0].quantity(bidder) for bidder in bidders]))
