"""A store charges or discharges, and the cables between two places carry power one way. An LP lets them do both.

This finds where they do, and ends it where that costs nothing. Where it pays, `market/physical` chooses directions.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.link import Link
from seqeq.agents.kinds.storage import Storage
from seqeq.agents.participant import Participant
from seqeq.market.clearing.marketplace import Marketplace
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.rounds import Rounds
from seqeq.solver import Indices, Mask, Program, Solver, Vector

_WEAR = 1e-3  # for each unit in or out: too little to change an optimum, and enough to choose among them
_FAR_WORSE = 100.0
NOISE = 1e-6


class Passages:
    """A passage is one store, or all the links between two places, in one period.

    Its flows are columns of their LPs, each with a sign. In a physical plan, sign · flow is at least zero for all of
    them, and then it runs forwards; or it is at most zero for all.
    """

    def __init__(self, market: Marketplace) -> None:
        self.columns: dict[Participant, Indices] = {}  # each member's flows
        self.signs: dict[Participant, Vector] = {}
        self.passage: dict[Participant, Indices] = {}  # the number of each flow's passage
        self.count = 0
        for members in _sharing_a_way(market):
            for member in members:
                terms = market.problems[member].quantity.tocoo()
                # Forwards is from the end that sorts first.
                backwards = isinstance(member, Link) and member.ends[0] > member.ends[1]
                self.columns[member] = terms.col
                self.signs[member] = np.sign(-terms.data if backwards else terms.data)
                self.passage[member] = self.count + terms.row
            self.count += terms.shape[0]

    def flows(self, plans: dict[Participant, Vector]) -> tuple[Vector, Vector]:
        """What goes forwards through each passage, and what goes backwards."""
        forwards, backwards = np.zeros((2, self.count))
        for member, columns in self.columns.items():
            flows = self.signs[member] * plans[member][columns]
            np.add.at(forwards, self.passage[member], flows.clip(0))
            np.add.at(backwards, self.passage[member], (-flows).clip(0))
        return forwards, backwards

    def both_ways(self, plans: dict[Participant, Vector]) -> Mask:
        """Which passages carry flow in both directions at once."""
        return np.asarray(np.minimum(*self.flows(plans)) > NOISE)

    def directed(self, market: Marketplace, chosen: Mask, forwards: Mask) -> dict[Participant, Program]:
        """The members' programs with the `chosen` passages open one way only."""
        programs = {}
        for member, columns in self.columns.items():
            program, passage = market.problems[member].program, self.passage[member]
            may_be_positive = forwards[passage] == (self.signs[member] > 0)
            lower, upper = program.lower.copy(), program.upper.copy()
            floored = columns[chosen[passage] & may_be_positive]
            capped = columns[chosen[passage] & ~may_be_positive]
            # Zero is moved into the bounds: a link that must run keeps running, and the market then says why it fails.
            lower[floored] = np.clip(0, lower[floored], upper[floored])
            upper[capped] = np.clip(0, lower[capped], upper[capped])
            programs[member] = replace(program, lower=lower, upper=upper)
        return programs


def _sharing_a_way(market: Marketplace) -> Iterable[list[Participant]]:
    """The members of each passage: a store alone, or two or more links that join the same two places."""
    ways: dict[Hashable, list[Participant]] = defaultdict(list)
    for member in market.problems:
        if isinstance(member, Storage):
            ways[member].append(member)
        elif isinstance(member, Link):
            (from_carrier, _), (to_carrier, _) = member.ends
            if from_carrier == to_carrier:  # an electrolyser and a fuel cell may both run
                ways[frozenset(member.ends)].append(member)
    return [members for members in ways.values() if isinstance(members[0], Storage) or len(members) > 1]


def runs_both_ways(outcome: Outcome) -> bool:
    return bool(Passages(outcome.market).both_ways(outcome.plans).any())


def least_burning(outcome: Outcome, clear: Callable[[Marketplace], Rounds[Outcome]]) -> Rounds[Outcome]:
    """Among the equally good outcomes, one that runs both ways least: the market clears again with a little wear."""
    outcome = least_loss(outcome)
    if not runs_both_ways(outcome):
        return outcome
    again = yield from clear(with_wear(outcome.market))
    less_lossy = replace(outcome, plans=again.plans, notes=outcome.notes + again.notes)
    as_good = again.clears and no_dearer(less_lossy.offered_cost, outcome.offered_cost)
    return least_loss(less_lossy) if as_good else outcome


def pays_to_burn(outcome: Outcome) -> bool:
    """Whether at its prices somebody would run both ways despite wear. If so, no equal outcome is physical."""
    if not runs_both_ways(outcome):
        return False
    worn = with_wear(outcome.market)
    passages = Passages(outcome.market)
    plans: dict[Participant, Vector] = {}
    for member in passages.columns:
        problem = worn.problems[member]
        best = Solver(replace(problem.program, cost=problem.cost_at(outcome.prices[worn.rows[member]]))).solve()
        plans[member] = best.x if best.status == "optimal" else 0 * outcome.plans[member]
    return bool((passages.both_ways(plans) & passages.both_ways(outcome.plans)).any())


def no_dearer(cost: float, before: float) -> bool:
    return cost <= before + 1e-8 * abs(before) + NOISE


def with_wear(market: Marketplace) -> Marketplace:
    """The market with a small cost on the flows through its passages."""
    programs = {}
    for member, columns in Passages(market).columns.items():
        program = market.problems[member].program
        cost = program.cost.copy()
        cost[columns] += _WEAR * (program.lower[columns] >= 0)  # on a negative flow it would be a reward
        programs[member] = replace(program, cost=cost)
    return market.anew(programs)


def least_loss(outcome: Outcome) -> Outcome:
    """The outcome with each store planned again: the same trades, with the least and the latest waste."""
    plans = {}
    for store, problem, plan in outcome:
        if not isinstance(store, Storage) or problem.parts:
            continue
        operation = store.operation(plan)
        if max(np.minimum(operation.charge, operation.discharge).max(), operation.spilt.max()) > NOISE:
            sold = outcome.schedule[store]
            earlier_is_dearer = np.linspace(1 + _WEAR, 1, len(sold))  # so the next window gets what can be saved
            # Charging and discharging at once is worse than spilling, since it cannot be done at all.
            cost = store.weighted(len(plan), _FAR_WORSE * earlier_is_dearer, earlier_is_dearer)
            least = Solver(replace(problem.program, cost=cost).with_rows(problem.quantity, sold, sold)).solve()
            plans[store] = least.x if least.status == "optimal" else plan
    return replace(outcome, plans=outcome.plans | plans) if plans else outcome
