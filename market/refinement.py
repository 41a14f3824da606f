"""After a market has cleared on the gas network's relaxation: fix the pipes' directions, and make the flow physical.

Both are the pipeline operator's own choices. It revises its program and the market clears again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.messages import NEGLIGIBLE
from seqeq.agents.pipeline_operator import PipelineOperator
from seqeq.market.stage import Outcome, Rounds, Stage
from seqeq.network.weymouth import EXACT, closest_physical, largest_error, linearised
from seqeq.solver.arrays import Vector
from seqeq.solver.highs import Solver

Clear = Callable[[Stage], Rounds[Outcome]]

DIRECTIONS = "Prices and the certificate hold with the reversible pipes' directions fixed, not for other directions."
LOCAL = (
    "Exact gas flow is found by a local method. The lower bound is the cost of the relaxed markets, and the "
    "certificate holds for the final linearisation."
)
NO_DIRECTIONS = "No directions were found in which the pipes carry the gas; this is the closest outcome."
NO_FLOW = "No physical gas flow was found that balances the market; this is the closest one."
_MOST_TURNS = 8
# The error allowed in each step, as a share of a pipe's largest flow. Wide steps converge like Newton's method;
# the narrow ones end a search that goes back and forth.
_ERRORS = (0.3, 0.1, 0.1, 0.1, 0.03, 0.03, 0.01, 0.01, 3e-3, 1e-3, 1e-4, EXACT)
_NEAR = 1e-4  # the same for the flows that count as near
_REGRET = 3e-7  # of the operator's turnover


def pipeline_operator(stage: Stage) -> PipelineOperator | None:
    return next((member for member in stage.problems if isinstance(member, PipelineOperator)), None)


def directed(relaxed: Outcome, operator: PipelineOperator, clear: Clear) -> Rounds[Outcome]:
    """The operator tries the directions that deliver most of the relaxed outcome, then those that pay it best."""
    stage = relaxed.stage
    problem, wanted = stage.problems[operator], relaxed.sales(operator)
    plan = operator.closest_directions(problem, relaxed.plans[operator], wanted)
    if plan is None:
        return replace(relaxed, converged=False, notes=(NO_DIRECTIONS,))
    binaries, tried = problem.program.integer, dict[bytes, Outcome]()
    while plan is not None and len(tried) < _MOST_TURNS and (key := (plan[binaries] > 0.5).tobytes()) not in tried:
        fixed = stage.revised(operator, problem.program.fixed(binaries, plan[binaries].round()))
        if not tried and _delivers(relaxed, operator, plan):  # then the relaxation's prices hold here too
            return replace(relaxed, stage=fixed, plans=relaxed.plans | {operator: plan}, notes=(DIRECTIONS,))
        tried[key] = outcome = yield from clear(fixed)
        if not outcome.converged or (outcome.balanced and outcome.cost <= relaxed.cost + 1e-9 * abs(relaxed.cost)):
            break
        plan = operator.best_directions(problem, outcome.plans[operator], outcome.prices[stage.rows[operator]])
    best = min(tried.values(), key=_merit)
    if not best.balanced:
        return replace(best, converged=False, notes=(NO_DIRECTIONS,))
    return replace(best, bound=relaxed.cost, notes=(DIRECTIONS,))


def physical(relaxed: Outcome, operator: PipelineOperator, clear: Clear) -> Rounds[Outcome]:
    """The operator finds the physical flow closest to what is asked of it, and the market clears on planes there.

    That ends when the flow delivers all that is asked, and no flow near it would pay the operator better.
    """
    stage, outcome = relaxed.stage, relaxed
    problem, bound = stage.problems[operator], relaxed.cost if relaxed.bound is None else relaxed.bound
    program, cones = problem.program, problem.weymouth
    assert cones
    for error in (*_ERRORS, None):
        plan = closest_physical(program, cones, problem.sales, _asked(outcome, operator), outcome.plans[operator])
        found = replace(outcome, plans=outcome.plans | {operator: plan}, bound=bound, notes=(*relaxed.notes, LOCAL))
        if largest_error(cones, plan) > EXACT:
            break
        if outcome.balanced and _delivers(outcome, operator, plan):
            if outcome is relaxed:  # at the bound, so optimal for certain
                return found
            near = linearised(program, cones, plan, min(error or EXACT, _NEAR))
            found = replace(found, stage=stage.revised(operator, near))
            turnover = abs(outcome.prices[stage.rows[operator]]) @ abs(outcome.sales(operator))
            if _regret(found, operator) <= _REGRET * max(turnover, 1):
                return found
        if error:
            outcome = yield from clear(stage.revised(operator, linearised(program, cones, plan, error)))
            if not outcome.converged:
                return replace(outcome, bound=bound)
    if outcome.balanced and largest_error(cones, outcome.plans[operator]) <= EXACT:
        return replace(outcome, bound=bound, notes=found.notes)
    return replace(found, converged=False, notes=(*relaxed.notes, NO_FLOW))


def _regret(outcome: Outcome, operator: PipelineOperator) -> float:
    problem = outcome.stage.problems[operator]
    cost = problem.cost_at(outcome.prices[outcome.stage.rows[operator]])
    return float(abs(cost @ outcome.plans[operator] - Solver(replace(problem.program, cost=cost)).solve().objective))


def _asked(outcome: Outcome, operator: PipelineOperator) -> Vector:
    """What the traders want delivered, which includes what fell short."""
    return outcome.sales(operator) + outcome.shortfall[outcome.stage.rows[operator]]


def _delivers(outcome: Outcome, operator: PipelineOperator, plan: Vector) -> bool:
    missed = outcome.stage.problems[operator].sales @ plan - outcome.sales(operator)
    return bool(np.abs(missed).max() <= NEGLIGIBLE / 10)


def _merit(outcome: Outcome) -> tuple[float, float]:
    return 0.0 if outcome.balanced else float(abs(outcome.shortfall).sum()), outcome.cost
