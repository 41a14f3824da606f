"""A lossy store can get rid of energy by filling and emptying at once. It may do so only where that lowers the cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.storage import Storage, operation
from seqeq.market.stage import Outcome, Rounds, Stage

_WEAR = 1e-3  # $ for each unit in or out: too little to change an optimum, and enough to choose among them
NOISE = 1e-6


def least_burning(outcome: Outcome, clear: Callable[[Stage], Rounds[Outcome]]) -> Rounds[Outcome]:
    """At a negative price burning pays. At any other, the market is cleared again with a little wear on every store."""
    outcome, doubtful = _tidied(outcome)
    if not doubtful:
        return outcome
    stage, periods = outcome.stage, len(next(iter(outcome.schedule.values())))
    wear = np.append(np.repeat([_WEAR, _WEAR, 0], periods), 0)
    worn = {
        store: replace(problem.program, cost=problem.program.cost + wear)
        for store, problem in stage.problems.items()
        if isinstance(store, Storage)
    }
    again = yield from clear(stage.anew(worn))
    gentler = replace(outcome, plans=again.plans, notes=outcome.notes + again.notes)
    as_good = gentler.offered_cost <= outcome.offered_cost + 1e-8 * abs(outcome.offered_cost) + NOISE
    return _tidied(gentler)[0] if again.converged and again.balanced and as_good else outcome


def _tidied(outcome: Outcome) -> tuple[Outcome, bool]:
    """Each store burns no more than its trades force it to. Also says whether any does at a price of zero or more."""
    plans, doubtful = {}, False
    for store, problem, plan in outcome:
        if isinstance(store, Storage) and not problem.parts:
            charge, discharge, _ = plan[:-1].reshape(3, -1)
            if np.minimum(charge, discharge).max() > NOISE:
                *least, burnt = operation(store.store, discharge - charge)
                plans[store] = np.concatenate([*least, [1]])
                doubtful |= bool(((burnt > NOISE) & (outcome.prices[outcome.stage.rows[store]] > -NOISE)).any())
    return replace(outcome, plans=outcome.plans | plans) if plans else outcome, doubtful
