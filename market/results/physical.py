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
    """The summary's `relaxed_total`, and what each market that was cleared again costs above its relaxation."""
    if not dispatch.relaxed:
        return {}
    money = dispatch.setup.scale.money
    gaps = []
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
    """The notes that say what making the markets physical means for the figures."""
    cleared_again = [outcome for outcome in dispatch.outcomes if outcome.relaxed_cost is not None]
    texts = []
    if any(map(_is_linearised, cleared_again)):
        texts.append(LOCAL)
    if any(outcome.directed for outcome in cleared_again):
        texts.append(ONE_WAY)
    if cleared_again and dispatch.setup.searches:
        texts.append(SEARCHED.format("schedule" if dispatch.setup.stochastic else "signal"))
    return texts


def _is_linearised(outcome: Outcome) -> bool:
    """Whether the market has a pipeline operator whose program has no cones."""
    operator = pipeline_operator(outcome.market)
    return operator is not None and not outcome.market.problems[operator].program.cones
