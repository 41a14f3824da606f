"""Stoch as one market, in which risk-neutral agents trade the day-ahead goods and every scenario's at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.lp.problem import two_stage
from seqeq.market.clearing.burning import least_loss, no_dearer, with_wear
from seqeq.market.clearing.dispatch import Dispatch
from seqeq.market.clearing.price_ranges import Prices, unexplained_zero
from seqeq.market.clearing.procedure import Choice, Clearing
from seqeq.market.clearing.setup import Setup
from seqeq.market.clearing.stage import BOTH_STAGES, Outcome, Rounds, Stage
from seqeq.solver import Vector

EQUILIBRIUM_GAP = 5e-7  # at which a search ends; the regrets add up to it, and the certificate allows twice as much
_FEW, _FEW_WITH_PIPES = 20_000, 1000  # goods in all scenarios, up to which one market for them is quick


def expectation_stage(setup: Setup, change: Callable[[Stage], Stage] = lambda stage: stage) -> Stage:
    first, second = change(setup.day_ahead).problems, change(setup.balancing).problems
    problems = {m: two_stage(first.get(m), second.get(m), setup.case.probabilities) for m in setup.members}
    return Stage.of(BOTH_STAGES, problems, setup.areas, setup.scale, first, second)


def priced_in_advance(
    setup: Setup, first: Outcome, later: list[Outcome], state_prices: Vector, bound: float, proven: bool, gap: float
) -> Dispatch:
    """A search's schedule and its balancing markets, at the prices that support the whole plan."""
    scenarios = zip(later, state_prices, setup.case.probabilities.values(), strict=True)
    balancing = [replace(o, prices=worth / weight) if weight else o for o, worth, weight in scenarios]
    short = not proven or gap > EQUILIBRIUM_GAP
    return Dispatch(setup, first, balancing, list(state_prices), bound, timed_out=not proven, approximate=short)


def completed(dispatch: Dispatch, clearing: Clearing) -> Rounds[Dispatch]:
    """Settle what the expected cost leaves open, by the rules of the other designs."""
    setup, weights = dispatch.setup, list(dispatch.setup.case.probabilities.values())
    goods = len(setup.balancing.goods) * len(weights)
    small = goods <= (_FEW_WITH_PIPES if len(setup.case.tables["pipes"]) else _FEW)
    # One optimum's prices support every other, so one market for all scenarios may give the plans or the prices alone.
    at_once = small and not dispatch.approximate and all(outcome.converged for outcome in dispatch.outcomes)
    if at_once and any(least_loss(outcome)[1] for outcome in dispatch.outcomes):
        whole = yield from clearing.clear(expectation_stage(setup, with_wear))
        less_lossy = split_by_scenario(setup, whole)
        if whole.clears and no_dearer(less_lossy.cost, dispatch.cost):
            pairs = zip(dispatch.outcomes, less_lossy.outcomes, strict=True)
            first, *later = (replace(new, prices=old.prices) for old, new in pairs)
            dispatch = replace(dispatch, day_ahead=first, balancing=later)
    dispatch = yield from _market_by_market(dispatch, clearing)
    likely = [outcome for outcome, weight in zip(dispatch.balancing, weights, strict=True) if weight]
    if at_once and (setup.day_ahead.exhausted or any(map(unexplained_zero, likely))):
        whole = yield from clearing.clear(expectation_stage(setup), Choice(Prices.LOWEST))
        if whole.clears:
            dispatch = at_prices_of(whole, dispatch)
    return dispatch


def at_prices_of(whole: Outcome, dispatch: Dispatch) -> Dispatch:
    """The same plans at the prices of a market for all scenarios. That has none for a scenario of no probability."""
    split, weights = split_by_scenario(dispatch.setup, whole), [1, *dispatch.setup.case.probabilities.values()]
    outcomes = zip(dispatch.outcomes, split.outcomes, weights, strict=True)
    first, *later = (replace(own, prices=new.prices) if weight else own for own, new, weight in outcomes)
    return replace(dispatch, day_ahead=first, balancing=later, state_prices=split.state_prices)


def _market_by_market(dispatch: Dispatch, clearing: Clearing) -> Rounds[Dispatch]:
    setup, first, later = dispatch.setup, dispatch.day_ahead, list(dispatch.balancing)
    for number, (outcome, weight) in enumerate(zip(later, setup.case.probabilities.values(), strict=True)):
        if not weight:  # nobody cared what would happen here, so this market is still to be held
            later[number] = yield from clearing.clear(outcome.stage, Choice(setup.prices_wanted(outcome.stage)))
        elif outcome.converged:
            later[number] = yield from clearing.least_burning(outcome)
    if first.converged and len(setup.case.tables["storage"]):  # those whom the schedule binds must keep to it
        bound = [m for m, problem in setup.balancing.problems.items() if len(problem.scheduled)]
        kept = yield from clearing.least_burning(replace(first, stage=first.stage.holding(first.schedule, bound)))
        first = replace(kept, stage=first.stage)
    return replace(dispatch, day_ahead=first, balancing=later)


def split_by_scenario(setup: Setup, whole: Outcome) -> Dispatch:
    """The same outcome, market by market."""
    taken = dict.fromkeys(setup.members, 0)

    def next_part(stage: Stage) -> Outcome:
        plans = {}
        for member, problem in stage.problems.items():
            start, taken[member] = taken[member], taken[member] + problem.program.width
            plans[member] = whole.plans[member][start : taken[member]]
        rows = [whole.stage.index[good._replace(scenario=stage.scenario)] for good in stage.goods]
        return Outcome(stage, plans, whole.prices[rows], whole.shortfall[rows], whole.converged)

    first = next_part(setup.day_ahead)
    later = [next_part(stage) for stage in setup.scenarios(first.schedule)]
    weights = setup.case.probabilities.values()
    balancing = [replace(o, prices=o.prices / (weight or np.inf)) for o, weight in zip(later, weights, strict=True)]
    bound = whole.cost if whole.converged else None
    return Dispatch(setup, first, balancing, [outcome.prices for outcome in later], bound)
