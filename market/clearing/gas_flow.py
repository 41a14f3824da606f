"""After a market has cleared with its reversible pipes free to run both ways: give each a direction.

That is the pipeline operator's own choice. It revises its program, and the market clears again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.market.clearing.marketplace import Marketplace
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.rounds import Rounds
from seqeq.solver import Mask, Solver

Clear = Callable[[Marketplace], Rounds[Outcome]]

DIRECTIONS = "Prices and the certificate hold with the reversible pipes' directions fixed, not for other directions."
NO_DIRECTIONS = "No directions were found in which the pipes carry the gas."
_MOST_TURNS = 8


def pipeline_operator(market: Marketplace) -> PipelineOperator | None:
    return next((member for member in market.problems if isinstance(member, PipelineOperator)), None)


def directed(relaxed: Outcome, operator: PipelineOperator, clear: Clear) -> Rounds[Outcome]:
    """The best outcome found with each reversible pipe fixed to one direction in each period.

    The operator tries the directions of the relaxed flow and the case's own, then those that pay it better.
    """
    market = relaxed.market
    problem = market.problems[operator]

    def fixed(directions: Mask) -> Marketplace:
        return market.revised(operator, problem.program.fixed(problem.program.integer, directions))

    directions, plan = operator.first_directions(problem, relaxed.plans[operator], relaxed.sales(operator))
    if plan is not None:  # it delivers the relaxed outcome, so the relaxation's prices hold here too
        return replace(relaxed, market=fixed(directions), plans=relaxed.plans | {operator: plan}, notes=(DIRECTIONS,))
    tried: dict[bytes, Outcome] = {}
    waiting = [np.ones_like(directions), directions]  # taken from the end; all forwards is the case's own
    while waiting and len(tried) < _MOST_TURNS:
        directions = waiting.pop()
        if directions.tobytes() in tried:
            break
        if Solver(fixed(directions).problems[operator].program).solve().status == "infeasible":
            continue
        tried[directions.tobytes()] = outcome = yield from clear(fixed(directions))
        if not outcome.converged or (outcome.balanced and outcome.cost <= relaxed.cost + 1e-9 * abs(relaxed.cost)):
            break
        waiting = [other for other in waiting if other.tobytes() not in tried]
        if not waiting:
            best = min(tried.values(), key=_merit)
            waiting = [operator.better_directions(problem, best.plans[operator], best.prices[market.rows[operator]])]
    if not tried:
        return replace(relaxed, converged=False, notes=(NO_DIRECTIONS,))
    best = min(tried.values(), key=_merit)
    if not best.balanced:
        return replace(best, converged=False, notes=(NO_DIRECTIONS,))
    return replace(best, bound=relaxed.cost, notes=(DIRECTIONS,))


def _merit(outcome: Outcome) -> tuple[float, float]:
    """A key by which the best outcome is least: its shortfall, then its cost."""
    return 0.0 if outcome.balanced else float(abs(outcome.shortfall).sum()), outcome.cost
