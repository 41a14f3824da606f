"""What a result says of the markets that had to be cleared again to be physical."""

from typing import Any

from seqeq.market.clearing import Dispatch, Outcome
from seqeq.market.clearing.gas_flow import pipeline_operator
from seqeq.market.results.settlement import total_cost
from seqeq.scenarios.scale import tidy

LOCAL = (
    "Exact gas flow is a local optimum: no flow near it is cheaper. Prices and the certificate hold with the pipes "
    "linearised there."
)
ONE_WAY = (
    "Stores or cables would have run both ways at once, so they were given the cheapest directions. Prices and the "
    "certificate hold with those fixed."
)
SEARCHED = (
    "The search ran on the relaxed model, so its bound and gap are those of the relaxed total. The markets were then "
    "cleared physically, where another {} could be cheaper."
)


def details(dispatch: Dispatch) -> dict[str, Any]:
    """For the summary: the total on the relaxed model, and each such market's gap to its own relaxation."""
    if not dispatch.relaxed:
        return {}
    money, gaps = dispatch.setup.scale.money, []
    for outcome in dispatch.outcomes:
        if outcome.relaxed_cost is None:
            continue
        cost, relaxed = outcome.cost, outcome.relaxed_cost
        if dispatch.planned and outcome is dispatch.day_ahead:  # Stoch's two markets have a cost only together
            cost, relaxed = dispatch.planned.cost, dispatch.relaxed.cost
        market = {"stage": outcome.market.stage, "scenario": outcome.market.scenario}
        gaps.append(market | {"gap": float(tidy(cost - relaxed, money)), "local": _is_linearised(outcome)})
    return {"relaxed_total": total_cost(dispatch.relaxed), "physical_gaps": gaps}


def notes(dispatch: Dispatch) -> list[str]:
    anew = [outcome for outcome in dispatch.outcomes if outcome.relaxed_cost is not None]
    said = []
    if any(map(_is_linearised, anew)):
        said.append(LOCAL)
    if any(outcome.directed for outcome in anew):
        said.append(ONE_WAY)
    if anew and dispatch.setup.searches:
        said.append(SEARCHED.format("schedule" if dispatch.setup.stochastic else "signal"))
    return said


def _is_linearised(outcome: Outcome) -> bool:
    operator = pipeline_operator(outcome.market)
    return operator is not None and not outcome.market.problems[operator].program.cones
