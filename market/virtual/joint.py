"""The central model with virtual bidders: all markets' and all bidders' optimality conditions, as one MILP."""

from typing import Any

import numpy as np

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Marketplace, Setup
from seqeq.solver import Deadline, Indices, Vector
from seqeq.solver.nonconvex import Model, Terms, times

_FEW_CHOICES, _NODES = 400, 30_000


class _Cleared:
    """One market at its least cost, given the bidders' positions and any schedule."""

    def __init__(self, model: Model, market: Marketplace) -> None:
        self.market, program = market, market.joined().with_planes()
        exogenous = np.zeros(program.width, bool)  # all of a bidder's columns, and the others' schedules
        for member, problem in market.problems.items():
            columns: slice | Indices = slice(None) if bidders_among([member]) else problem.scheduled
            exogenous[market.columns[member]][columns] = True
        self.x, duals = model.optimum(program.with_rows(market.sales(), 0, 0), program.cost, exogenous)
        self.prices, self.cost = duals[program.height :], program.cost @ self.x

    def plan(self, member: Participant) -> Terms:
        return self.x[self.market.columns[member]]

    def quantity(self, member: Participant) -> Terms:
        return times(self.market.problems[member].quantity, self.plan(member))


def cheapest_positions(setup: Setup, deadline: Deadline) -> Vector | None:
    """The cheapest equilibrium's positions, bidders by periods. None if the case is not small, or none was found."""
    if setup.has_markets_between:  # these conditions are those of two stages
        return None
    if _choices(setup.day_ahead) + len(setup.case.probabilities) * _choices(setup.scenarios({})[0]) > _FEW_CHOICES:
        return None
    setup.options.say("the joint optimality conditions")
    model = Model()
    bidders = bidders_among(setup.members)
    weights = [1.0, *setup.case.probabilities.values()]
    first, *later = cleared = [_Cleared(model, market) for market in (setup.day_ahead, *setup.scenarios({}))]
    _pro_rata(model, first)
    for balancing in later:  # each starts from the day-ahead schedule
        for member, problem in balancing.market.problems.items():
            if len(problem.scheduled):
                for difference in balancing.plan(member)[problem.scheduled] - first.quantity(member):
                    model.require(difference)
    for bidder in bidders:
        if not bidder.capacity:
            continue
        day_ahead_price, *weighted_prices = [
            weight * m.prices[m.market.rows[bidder]] for weight, m in zip(weights, cleared, strict=True)
        ]
        spreads = day_ahead_price - np.sum(weighted_prices, axis=0)
        for position, spread in zip(first.quantity(bidder), spreads, strict=True):
            gain = model.variable(0)  # the dual of its capacity to sell
            model.either(gain, bidder.capacity - position)
            model.either(gain - spread, bidder.capacity + position)
    cost = sum(weight * m.cost for weight, m in zip(weights, cleared, strict=True))
    if model.maximise(-cost, deadline, nodes=_NODES).value == -np.inf:
        return None
    return model.values(np.array([first.quantity(bidder) for bidder in bidders]))


def _choices(market: Marketplace) -> float:
    """Count the columns that can move, and the pipes' planes. A smooth cone counts as infinitely many."""
    program = market.joined()
    planes: float = 0
    if cones := program.cones:
        planes = len(cones) * (np.inf if cones.smooth else cones.planes)
    return float((program.lower < program.upper).sum() + planes)


def _pro_rata(model: Model, cleared: _Cleared) -> None:
    """Require equal offers to be accepted in proportion. The search that follows mends any other ties."""
    market = cleared.market
    first_shares: dict[tuple[object, ...], Any] = {}  # by an offer's cost and trades
    sales = market.sales().tocsc()
    for member, problem in market.problems.items():
        program, quantity = problem.program, problem.quantity
        if program.height or (np.diff(quantity.indptr) != 1).any():
            continue
        for offer in quantity.indices:
            if program.lower[offer] == 0 < program.upper[offer] < np.inf:
                column = market.columns[member].start + offer
                trades = sales[:, [column]]
                share = cleared.x[column] / float(program.upper[offer])
                first_share = first_shares.setdefault((program.cost[offer], *trades.indices, *trades.data), share)
                if first_share is not share:
                    model.require(share - first_share)
