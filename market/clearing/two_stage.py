"""Stoch as one market, in which risk-neutral agents trade the day-ahead goods and every scenario's at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.lp.problem import two_stage
from seqeq.market.clearing.dispatch import Dispatch
from seqeq.market.clearing.marketplace import BOTH_STAGES, Marketplace
from seqeq.market.clearing.one_way import least_loss, no_dearer, runs_both_ways, with_wear
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.price_ranges import Prices, needs_a_rule
from seqeq.market.clearing.procedure import Choice, Clearing
from seqeq.market.clearing.rounds import Rounds
from seqeq.market.clearing.setup import Setup
from seqeq.market.clearing.ties.equals import evened
from seqeq.solver import Vector

EQUILIBRIUM_GAP = 5e-7  # at which a search ends; the regrets add up to it, and the certificate allows twice as much
_FEW, _FEW_WITH_PIPES = 20_000, 1000  # goods in all scenarios, up to which one market for them is quick


def market_for_all_scenarios(
    setup: Setup, change: Callable[[Marketplace], Marketplace] = lambda market: market
) -> Marketplace:
    """One market for day-ahead and every scenario. `change` is applied to both stages' markets first."""
    first, second = change(setup.day_ahead).problems, change(setup.balancing).problems
    problems = {m: two_stage(first.get(m), second.get(m), setup.case.probabilities) for m in setup.members}
    return Marketplace.of(BOTH_STAGES, problems, setup.day_ahead.areas, setup.scale, first, second)


def is_small(setup: Setup) -> bool:
    """Whether one market for all scenarios is quick to clear."""
    goods = len(setup.balancing.goods) * len(setup.case.probabilities)
    return goods <= (_FEW_WITH_PIPES if len(setup.case.tables["pipes"]) else _FEW)


def priced_in_advance(
    setup: Setup, first: Outcome, later: list[Outcome], state_prices: Vector, bound: float, proven: bool, gap: float
) -> Dispatch:
    """A search's schedule and its balancing markets, at the prices that support the whole plan."""
    scenarios = zip(later, state_prices, setup.case.probabilities.values(), strict=True)
    balancing = [replace(o, prices=worth / weight) if weight else o for o, worth, weight in scenarios]
    approximate = not proven or gap > EQUILIBRIUM_GAP
    outcomes = [first, *balancing]
    return Dispatch(setup, outcomes, list(state_prices), bound, timed_out=not proven, approximate=approximate)


def completed(dispatch: Dispatch, clearing: Clearing) -> Rounds[Dispatch]:
    """Settle what Stoch's expected cost leaves open, as other designs do: running both ways, ties and prices."""
    setup = dispatch.setup
    weights = list(setup.case.probabilities.values())
    # One optimum's prices support every other, so one market for all scenarios may give the plans or the prices alone.
    at_once = is_small(setup) and not dispatch.approximate and dispatch.cleared
    if at_once and any(runs_both_ways(least_loss(outcome)) for outcome in dispatch.outcomes):
        whole = yield from clearing.clear(market_for_all_scenarios(setup, with_wear))
        less_lossy = split_by_scenario(setup, whole)
        if whole.clears and no_dearer(less_lossy.cost, dispatch.cost):
            pairs = zip(dispatch.outcomes, less_lossy.outcomes, strict=True)
            dispatch = replace(dispatch, outcomes=[replace(new, prices=old.prices) for old, new in pairs])
    dispatch = yield from _market_by_market(dispatch, clearing)
    likely = [outcome for outcome, weight in zip(dispatch.balancing, weights, strict=True) if weight]
    if at_once and (setup.day_ahead.exhausted or any(map(needs_a_rule, likely))):
        whole = yield from clearing.clear(market_for_all_scenarios(setup), Choice(Prices.LOWEST))
        if whole.clears:
            dispatch = at_prices_of(whole, dispatch)
    return dispatch


def at_prices_of(whole: Outcome, dispatch: Dispatch) -> Dispatch:
    """The same plans at the prices of a market for all scenarios. That has none for a scenario of no probability."""
    split = split_by_scenario(dispatch.setup, whole)
    weights = [1, *dispatch.setup.case.probabilities.values()]  # the day-ahead market is certain
    outcomes = zip(dispatch.outcomes, split.outcomes, weights, strict=True)
    repriced = [replace(old, prices=new.prices) if weight else old for old, new, weight in outcomes]
    return replace(dispatch, outcomes=repriced, state_prices=split.state_prices)


def _market_by_market(dispatch: Dispatch, clearing: Clearing) -> Rounds[Dispatch]:
    """Equal sellers get equal schedules, and then each balancing market shares its ties. The prices stay."""
    setup, first = dispatch.setup, dispatch.day_ahead
    if not dispatch.cleared:
        return dispatch
    first = replace(first, plans=evened(first.plans, [setup.day_ahead, setup.balancing]))
    if runs_both_ways(first):  # those whom the schedule binds must keep to it
        bound = [m for m, problem in setup.balancing.problems.items() if len(problem.scheduled)]
        held = replace(first, market=first.market.holding(first.schedule, bound))
        less_lossy = yield from clearing.least_burning(held)
        first = replace(less_lossy, market=first.market)
    later = []
    markets = zip(setup.scenarios(first.schedule), dispatch.balancing, setup.case.probabilities.values(), strict=True)
    for market, planned, weight in markets:
        if weight:
            shared = yield from clearing.clear(market, Choice(share=True, near=first.schedule))
            later.append(replace(shared, prices=planned.prices))
        else:  # nobody cared what would happen here, so the plan has no prices for it
            later.append((yield from clearing.clear(market, setup.choice_in(market, first.schedule))))
    return replace(dispatch, outcomes=[first, *later])


def split_by_scenario(setup: Setup, whole: Outcome) -> Dispatch:
    """The outcome of a market for all scenarios, as a dispatch with one outcome for each market."""
    next_column = dict.fromkeys(setup.members, 0)

    def next_part(market: Marketplace) -> Outcome:
        """This market's part of the outcome. It moves `next_column` on, so markets must be taken in order."""
        plans = {}
        for member, problem in market.problems.items():
            start = next_column[member]
            next_column[member] += problem.program.width
            plans[member] = whole.plans[member][start : next_column[member]]
        rows = [whole.market.index[good._replace(scenario=market.scenario)] for good in market.goods]
        return Outcome(market, plans, whole.prices[rows], whole.shortfall[rows], whole.converged)

    first = next_part(setup.day_ahead)
    later = [next_part(market) for market in setup.scenarios(first.schedule)]
    weights = setup.case.probabilities.values()
    # A scenario of no probability gets prices of zero.
    balancing = [replace(o, prices=o.prices / (weight or np.inf)) for o, weight in zip(later, weights, strict=True)]
    bound = whole.cost if whole.converged else None
    return Dispatch(setup, [first, *balancing], [outcome.prices for outcome in later], bound)
