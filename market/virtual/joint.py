"""The central model with virtual bidders: all markets' and all bidders' optimality conditions, as one MILP."""

from typing import Any

import numpy as np

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Marketplace, Setup
from seqeq.solver import Deadline, Vector
from seqeq.solver.nonconvex import Model, Terms, times

_FEW_CHOICES, _NODES = 400, 30_000


class _Cleared:
    """One market at its least cost, given the bidders' positions and any schedule."""

    def __init__(self, model: Model, market: Marketplace) -> None:
        self.market, program = market, market.joined().with_planes()
        given = np.zeros(program.width, bool)
        for member, problem in market.problems.items():
            given[market.columns[member]][slice(None) if bidders_among([member]) else problem.scheduled] = True
        self.x, duals = model.optimum(program.with_rows(market.sales(), 0, 0), program.cost, given)
        self.prices, self.cost = duals[program.height :], program.cost @ self.x

    def plan(self, member: Participant) -> Terms:
        return self.x[self.market.columns[member]]

    def quantity(self, member: Participant) -> Terms:
        return times(self.market.problems[member].quantity, self.plan(member))


def cheapest_positions(setup: Setup, deadline: Deadline) -> Vector | None:
    """Bidders by periods, in the cheapest equilibrium found. None if the case is not small, or none was found."""
    if setup.has_markets_between:  # these conditions are those of two stages
        return None
    if _choices(setup.day_ahead) + len(setup.case.probabilities) * _choices(setup.scenarios({})[0]) > _FEW_CHOICES:
        return None
    setup.options.say("the joint optimality conditions")
    model, bidders, weights = Model(), bidders_among(setup.members), [1.0, *setup.case.probabilities.values()]
    first, *later = cleared = [_Cleared(model, market) for market in (setup.day_ahead, *setup.scenarios({}))]
    _pro_rata(model, first)
    for each in later:
        for member, problem in each.market.problems.items():
            for difference in (
                each.plan(member)[problem.scheduled] - first.quantity(member) if len(problem.scheduled) else ()
            ):
                model.require(difference)
    for bidder in (bidder for bidder in bidders if bidder.capacity):
        paid = [weight * m.prices[m.market.rows[bidder]] for weight, m in zip(weights, cleared, strict=True)]
        for position, spread in zip(first.quantity(bidder), paid[0] - np.sum(paid[1:], axis=0), strict=True):
            model.either(gain := model.variable(0), bidder.capacity - position)
            model.either(gain - spread, bidder.capacity + position)
    cost = sum(weight * each.cost for weight, each in zip(weights, cleared, strict=True))
    if model.maximise(-cost, deadline, nodes=_NODES).value == -np.inf:
        return None
    return model.values(np.array([first.quantity(bidder) for bidder in bidders]))


def _choices(market: Marketplace) -> float:
    """The columns that can move, and the pipes' planes."""
    program = market.joined()
    planes = len(cones) * (np.inf if cones.smooth else cones.planes) if (cones := program.cones) else 0
    return float((program.lower < program.upper).sum() + planes)


def _pro_rata(model: Model, each: _Cleared) -> None:
    """Equal offers are accepted in proportion. Other ties are left open, and the search that follows mends them."""
    market, first = each.market, dict[tuple[object, ...], Any]()
    sales = market.sales().tocsc()
    for member, problem in market.problems.items():
        program, quantity = problem.program, problem.quantity
        if program.height or (np.diff(quantity.indptr) != 1).any():
            continue
        for own in quantity.indices:
            if program.lower[own] == 0 < program.upper[own] < np.inf:
                trades = sales[:, [column := market.columns[member].start + own]]
                share = each.x[column] / float(program.upper[own])
                if (like := first.setdefault((program.cost[own], *trades.indices, *trades.data), share)) is not share:
                    model.require(share - like)
