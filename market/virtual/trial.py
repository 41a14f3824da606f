"""A trial market, in which the virtual bidders may revise their positions.

The day-ahead market and every scenario's are held at once. Everybody else bids in each as if it stood alone, and in
balancing from the schedule that the last positions gave. Only the bidders join the markets: what one sells more
day-ahead, it buys in every scenario. If none wants to, the trial's prices and those positions are an equilibrium.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.agents.lp.problem import Problem, two_stage
from seqeq.agents.participant import Participant
from seqeq.market.clearing import BOTH_STAGES, Marketplace, Outcome, Schedule, Setup
from seqeq.solver import Indices, Program, Vector

# A bidder asks this much for each unit that it moves, so that it stays where it is indifferent.
_RELUCTANCE = 2e-6


class Trial:
    def __init__(self, setup: Setup) -> None:
        self.bidders, self._day_ahead = bidders_among(setup.members), setup.day_ahead
        self.capacities = np.outer([bidder.capacity for bidder in self.bidders], np.ones(len(setup.case.periods)))
        likely = np.array(list(setup.case.probabilities.values())) > 0  # the others do not count for a bidder
        self.weights = {name: weight for name, weight in setup.case.probabilities.items() if weight}
        self._scheduled: dict[Participant, Indices] = {}  # scenarios by periods
        first, second, problems = setup.day_ahead.problems, setup.balancing.problems, {}
        for member in setup.members:
            ahead, later = first.get(member), second.get(member)
            if later and len(later.scheduled):
                starts = (ahead.program.width if ahead else 0) + later.program.width * np.arange(likely.sum())
                self._scheduled[member] = starts[:, None] + later.scheduled
            apart = later and replace(later, scheduled=later.scheduled[:0], outcomes=later.outcomes[likely])
            problems[member] = two_stage(ahead, apart, self.weights)
        problems |= {bidder: _revising(problems[bidder], len(setup.case.periods)) for bidder in self.bidders}
        self._market = Marketplace.of(BOTH_STAGES, problems, setup.areas, setup.scale, first, second)

    def holding(self, positions: Vector) -> Marketplace:
        """The day-ahead market with the bidders at these positions."""
        market = self._day_ahead
        for bidder, own in zip(self.bidders, positions, strict=True):
            problem = market.problems[bidder]
            market = market.revised(bidder, problem.program.fixed(problem.quantity.indices, own))
        return market

    def after(self, schedule: Schedule, reach: float | None = None) -> Marketplace:
        """Only bounds depend on the schedule, so an engine keeps what it has learnt from one trial to the next.

        A `reach` asks for prices: the bidders move freely, but each by the same share of its room and no further.
        """
        problems, share = self._market.problems, min((reach or np.inf) / (2 * self.capacities.max()), 1)
        programs = {m: problems[m].program.fixed(at, schedule[m]) for m, at in self._scheduled.items()}
        for bidder in self.bidders:
            held, most = schedule[bidder], bidder.capacity
            room = share * np.append(most - held, most + held).clip(0)
            lower, upper = np.append(held, 0 * room), np.append(held, room)
            programs[bidder] = replace(problems[bidder].program, lower=lower, upper=upper)
        market = replace(
            self._market, problems=problems | {m: replace(problems[m], program=own) for m, own in programs.items()}
        )
        return market.anew({b: replace(p := programs[b], cost=0 * p.cost) for b in self.bidders}) if reach else market

    def wanted(self, outcome: Outcome) -> Vector:
        """The positions that a trial ends with: bidders by periods."""
        return np.array([outcome.schedule[bidder] for bidder in self.bidders])

    def prices_in(self, market: Outcome, outcome: Outcome) -> Vector:
        """A scenario's prices in a trial carry its probability. One without any keeps its own."""
        scenario = market.market.scenario
        if scenario and scenario not in self.weights:
            return market.prices
        rows = [outcome.market.index[good._replace(scenario=scenario)] for good in market.market.goods]
        return outcome.prices[rows] / self.weights.get(scenario, 1.0)


def _revising(problem: Problem, periods: int) -> Problem:
    """A bidder's LP in a trial. Its columns are the position held, what it sells more, and what it sells less."""
    one = sparse.eye_array(periods)
    quantity, undone = sparse.hstack([one, one, -one], format="csr"), sparse.hstack([0 * one, -one, one], format="csr")
    undone.eliminate_zeros()
    sales = sparse.vstack([quantity, *[undone] * (len(problem.goods) // periods - 1)], format="csr")
    cost = np.repeat([0, _RELUCTANCE, _RELUCTANCE], periods)
    free = {"period_cost": sparse.csr_array(quantity.shape), "true_cost": 0 * cost, "parts": ((3 * periods, 0),)}
    return replace(problem, program=Program.empty().with_columns(cost, 0, 0), sales=sales, quantity=quantity, **free)
