"""After a market has cleared on the gas network's relaxation: fix the pipes' directions, and make the flow physical.

Both are the pipeline operator's own choices. It revises its program and the market clears again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.market.clearing.stage import Outcome, Rounds, Stage
from seqeq.network.weymouth import EXACT, closest_physical, delivering, largest_error, linearised
from seqeq.solver import NEGLIGIBLE, Mask, Solver, Vector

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
_ERRORS = (0.3, 0.1, 0.1, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, EXACT)
# Once a step moves the cost by less than the first share, an error up to the second is left: near zero flow, where
# the error is the root of a pressure's, removing it takes many steps and changes nothing else.
_SETTLED, _ENOUGH = 1e-4, 5e-4
_REGRET = 5e-7  # of the operator's turnover


def pipeline_operator(stage: Stage) -> PipelineOperator | None:
    return next((member for member in stage.problems if isinstance(member, PipelineOperator)), None)


def directed(relaxed: Outcome, operator: PipelineOperator, clear: Clear) -> Rounds[Outcome]:
    """The operator tries the directions of the relaxed flow and the case's own, then those that pay it better."""
    stage, tried = relaxed.stage, dict[bytes, Outcome]()
    problem = stage.problems[operator]

    def fixed(ways: Mask) -> Stage:
        return stage.revised(operator, problem.program.fixed(problem.program.integer, ways))

    ways, plan = operator.first_directions(problem, relaxed.plans[operator], relaxed.sales(operator))
    if plan is not None:  # it delivers the relaxed outcome, so the relaxation's prices hold here too
        return replace(relaxed, stage=fixed(ways), plans=relaxed.plans | {operator: plan}, notes=(DIRECTIONS,))
    waiting = [np.ones_like(ways), ways]
    while waiting and len(tried) < _MOST_TURNS:
        if (ways := waiting.pop()).tobytes() in tried:
            break
        if Solver(fixed(ways).problems[operator].program).solve().status == "infeasible":
            continue
        tried[ways.tobytes()] = outcome = yield from clear(fixed(ways))
        if not outcome.converged or (outcome.balanced and outcome.cost <= relaxed.cost + 1e-9 * abs(relaxed.cost)):
            break
        waiting = [other for other in waiting if other.tobytes() not in tried]
        if not waiting:
            best = min(tried.values(), key=_merit)
            waiting = [operator.better_directions(problem, best.plans[operator], best.prices[stage.rows[operator]])]
    if not tried:
        return replace(relaxed, converged=False, notes=(NO_DIRECTIONS,))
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
    before = np.inf
    for error in (*_ERRORS, None):
        asked = _asked(outcome, operator)
        plan = closest_physical(program, cones, problem.sales, asked, outcome.plans[operator])
        found = replace(outcome, plans=outcome.plans | {operator: plan}, bound=bound, notes=(*relaxed.notes, LOCAL))
        if largest_error(cones, plan) > EXACT:
            break
        final = plan if _delivers(outcome, operator, plan) else None
        if final is not None and outcome is relaxed:  # at the bound, so optimal for certain
            return found
        if final is None and abs(outcome.cost - before) <= _SETTLED * abs(outcome.cost):
            final = delivering(program, cones, problem.sales, asked, plan)
        if outcome.balanced and final is not None and largest_error(cones, final) <= _ENOUGH:
            near = stage.revised(operator, linearised(program, cones, final, EXACT, through=True))
            ending = replace(found, stage=near, plans=outcome.plans | {operator: final})
            if _content(ending, operator):
                return ending
        if error:
            before = outcome.cost
            outcome = yield from clear(stage.revised(operator, linearised(program, cones, plan, error)))
            if not outcome.converged:
                return replace(outcome, bound=bound)
    if outcome.balanced and largest_error(cones, outcome.plans[operator]) <= EXACT:
        return replace(outcome, bound=bound, notes=found.notes)
    return replace(found, converged=False, notes=(*relaxed.notes, NO_FLOW))


def _content(outcome: Outcome, operator: PipelineOperator) -> bool:
    """Whether no other plan would pay the operator noticeably better."""
    problem, prices = outcome.stage.problems[operator], outcome.prices[outcome.stage.rows[operator]]
    cost = problem.cost_at(prices)
    regret = cost @ outcome.plans[operator] - Solver(replace(problem.program, cost=cost)).solve().objective
    turnover = abs(prices).clip(max=10 * abs(prices).min()) @ abs(outcome.sales(operator))  # without scarcity prices
    return bool(abs(regret) <= _REGRET * max(float(turnover), 1))


def _asked(outcome: Outcome, operator: PipelineOperator) -> Vector:
    """What the traders want delivered, which includes what fell short."""
    return outcome.sales(operator) + outcome.shortfall[outcome.stage.rows[operator]]


def _delivers(outcome: Outcome, operator: PipelineOperator, plan: Vector) -> bool:
    missed = outcome.stage.problems[operator].sales @ plan - outcome.sales(operator)
    return bool(np.abs(missed).max() <= NEGLIGIBLE / 10)


def _merit(outcome: Outcome) -> tuple[float, float]:
    return 0.0 if outcome.balanced else float(abs(outcome.shortfall).sum()), outcome.cost
