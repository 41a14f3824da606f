"""A trial market, in which the virtual bidders may revise their positions.

The day-ahead market and all that can follow it are held at once. Everybody else bids in each as if it stood alone, and
in the later ones from the schedule that the last positions gave. Only the bidders join the markets: what one sells more
day-ahead, it buys in every scenario. If none wants to, the trial's prices and those positions are an equilibrium.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.agents.lp.problem import Problem, side_by_side
from seqeq.agents.participant import Participant
from seqeq.market.clearing import BOTH_STAGES, Marketplace, Outcome, Setup
from seqeq.solver import Program, Vector

# A bidder asks this much for each unit that it moves, so that it stays where it is indifferent.
_RELUCTANCE = 2e-6


class Trial:
    def __init__(self, setup: Setup) -> None:
        self._setup, self.bidders = setup, bidders_among(setup.members)
        self.capacities = np.outer([bidder.capacity for bidder in self.bidders], np.ones(len(setup.case.periods)))
        following = [setup.nodes[number] for number in setup.children_of(0)]
        self.weights = {node.label: node.probability for node in following if node.probability}  # no others count
        # Balancing markets depend on the schedule only through bounds, so an engine keeps what it has learnt of them.
        self._with_balancing = None if setup.has_markets_between else self._joined(setup.scenarios({}))

    def _joined(self, following: list[Marketplace]) -> Marketplace:
        """The day-ahead market and these later ones as one market, in which the bidders may revise their positions."""
        markets = [self._setup.day_ahead, *(market for market in following if market.scenario in self.weights)]
        problems = {}
        for member in self._setup.members:
            its_markets = (market for market in markets if member in market.problems)
            parts = [(m.scenario, self.weights.get(m.scenario, 1.0), _priced(m, member)) for m in its_markets]
            if parts:
                problems[member] = side_by_side(parts)
        problems |= {bidder: _revising(problems[bidder], len(self._setup.case.periods)) for bidder in self.bidders}
        return Marketplace.of(BOTH_STAGES, problems, {}, self._setup.scale, *(market.problems for market in markets))

    def _following(self, first: Outcome) -> Marketplace:
        """The trial market, in which everybody but the bidders starts from this day-ahead outcome."""
        setup = self._setup
        if self._with_balancing is None:
            return self._joined([setup.market_between(number, first, first) for number in setup.children_of(0)])
        problems = dict(self._with_balancing.problems)
        for member, later in setup.balancing.problems.items():
            if len(later.scheduled):
                end = problems[member].program.width  # the scenarios' columns come last
                starts = end - later.program.width * np.arange(1, len(self.weights) + 1)
                program = problems[member].program.fixed(
                    starts[:, None] + later.scheduled, first.schedule.get(member, 0)
                )
                problems[member] = replace(problems[member], program=program)
        return replace(self._with_balancing, problems=problems)

    def holding(self, positions: Vector) -> Marketplace:
        """The day-ahead market with the bidders at these positions."""
        market = self._setup.day_ahead
        for bidder, position in zip(self.bidders, positions, strict=True):
            problem = market.problems[bidder]
            market = market.revised(bidder, problem.program.fixed(problem.quantity.indices, position))
        return market

    def after(self, first: Outcome, reach: float | None = None) -> Marketplace:
        """The trial that follows a day-ahead outcome.

        With a `reach` it is for finding prices: bidders move at no cost, each by at most the same share of its room.
        """
        market = self._following(first)
        programs: dict[Participant, Program] = {}
        share = min((reach or np.inf) / (2 * self.capacities.max()), 1)
        for bidder in self.bidders:
            held, most = first.schedule[bidder], bidder.capacity
            room = share * np.append(most - held, most + held).clip(0)
            lower, upper = np.append(held, 0 * room), np.append(held, room)
            programs[bidder] = replace(market.problems[bidder].program, lower=lower, upper=upper)
            market = market.revised(bidder, programs[bidder])
        if not reach:
            return market
        return market.anew({bidder: replace(program, cost=0 * program.cost) for bidder, program in programs.items()})

    def wanted(self, outcome: Outcome) -> Vector:
        """The positions that a trial ends with: bidders by periods."""
        return np.array([outcome.schedule[bidder] for bidder in self.bidders])

    def prices_in(self, market: Outcome, outcome: Outcome) -> Vector:
        """One market's prices, read from a trial's `outcome`. A market that is not in the trial keeps its own."""
        scenario = market.market.scenario
        if scenario and scenario not in self.weights:
            return market.prices
        rows = [outcome.market.index[good._replace(scenario=scenario)] for good in market.market.goods]
        return outcome.prices[rows] / self.weights.get(scenario, 1.0)  # a trial's prices carry the probability


def _priced(market: Marketplace, member: Participant) -> Problem:
    """The member's problem, with each good replaced by the one whose price applies."""
    if not market.areas:
        return market.problems[member]
    return replace(market.problems[member], goods=[market.goods[row] for row in market.rows[member]])


def _revising(problem: Problem, periods: int) -> Problem:
    """A bidder's LP in a trial. Its columns are the position held, what it sells more, and what it sells less."""
    one = sparse.eye_array(periods)
    quantity = sparse.hstack([one, one, -one], format="csr")
    undone = sparse.hstack([0 * one, -one, one], format="csr")  # each later market takes the revision back
    undone.eliminate_zeros()
    sales = sparse.vstack([quantity, *[undone] * (len(problem.goods) // periods - 1)], format="csr")
    cost = np.repeat([0, _RELUCTANCE, _RELUCTANCE], periods)
    free = {"period_cost": sparse.csr_array(quantity.shape), "true_cost": 0 * cost, "parts": ((3 * periods, 0),)}
    return replace(problem, program=Program.empty().with_columns(cost, 0, 0), sales=sales, quantity=quantity, **free)
