"""A lossy store can get rid of energy by filling and emptying at once. It may do so only where that lowers the cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.storage import Storage, operation
from seqeq.market.clearing.stage import Outcome, Rounds, Stage

_WEAR = 1e-3  # for each unit in or out: too little to change an optimum, and enough to choose among them
NOISE = 1e-6


def least_burning(outcome: Outcome, clear: Callable[[Stage], Rounds[Outcome]]) -> Rounds[Outcome]:
    """At a negative price burning pays. At any other, the market is cleared again with a little wear on every store."""
    outcome, doubtful = least_loss(outcome)
    if not doubtful:
        return outcome
    again = yield from clear(with_wear(outcome.stage))
    less_lossy = replace(outcome, plans=again.plans, notes=outcome.notes + again.notes)
    as_good = again.clears and no_dearer(less_lossy.offered_cost, outcome.offered_cost)
    return least_loss(less_lossy)[0] if as_good else outcome


def no_dearer(cost: float, before: float) -> bool:
    return cost <= before + 1e-8 * abs(before) + NOISE


def with_wear(stage: Stage) -> Stage:
    programs = {store: problem.program for store, problem in stage.problems.items() if isinstance(store, Storage)}
    for store, program in programs.items():  # its first columns are charge, discharge and level
        wear = _WEAR * (np.arange(program.width) < 2 * len(stage.problems[store].goods))
        programs[store] = replace(program, cost=program.cost + wear)
    return stage.anew(programs)


def least_loss(outcome: Outcome) -> tuple[Outcome, bool]:
    """Each store burns no more than its trades force it to. Also says whether any does at a price of zero or more."""
    plans, doubtful = {}, False
    for store, problem, plan in outcome:
        if isinstance(store, Storage) and not problem.parts:
            charge, discharge, _ = plan[: (own := 3 * len(problem.goods))].reshape(3, -1)
            if np.minimum(charge, discharge).max() > NOISE:
                start = store.starts.get(outcome.stage.scenario, store.expected_start)
                *least, burnt = operation(store.store, discharge - charge, start)
                plans[store] = np.concatenate([*least, plan[own:]])
                doubtful |= bool(((burnt > NOISE) & (outcome.prices[outcome.stage.rows[store]] > -NOISE)).any())
    return replace(outcome, plans=outcome.plans | plans) if plans else outcome, doubtful
