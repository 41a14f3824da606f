"""A lossy store can get rid of energy by filling and emptying at once. It may do so only where that lowers the cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.storage import Storage
from seqeq.agents.lp.problem import Problem
from seqeq.market.clearing.stage import Outcome, Rounds, Stage
from seqeq.solver import Solver, Vector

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
    stores = {store: problem for store, problem in stage.problems.items() if isinstance(store, Storage)}
    return stage.anew(
        {store: replace(p.program, cost=p.program.cost + _WEAR * _wear(p)) for store, p in stores.items()}
    )


def _wear(problem: Problem) -> Vector:
    """A store's first columns are charge and discharge."""
    return (np.arange(problem.program.width) < 2 * len(problem.goods)).astype(float)


def least_loss(outcome: Outcome) -> tuple[Outcome, bool]:
    """Each store burns no more than its trades force it to. Also says whether any does at a price of zero or more."""
    plans, doubtful = {}, False
    for store, problem, plan in outcome:
        if isinstance(store, Storage) and not problem.parts and np.minimum(*store.operation(plan)[:2]).max() > NOISE:
            sold, count = outcome.schedule[store], len(problem.goods)
            late = _wear(problem) * np.resize(np.linspace(1 + _WEAR, 1, count), len(plan))  # and only once it must
            least = Solver(replace(problem.program, cost=late).with_rows(problem.quantity, sold, sold)).solve()
            plans[store] = least.x if least.status == "optimal" else plan
            burning = store.operation(plans[store]).burnt > NOISE
            doubtful |= bool((burning & (outcome.prices[outcome.stage.rows[store]] > -NOISE)).any())
    return replace(outcome, plans=outcome.plans | plans) if plans else outcome, doubtful
