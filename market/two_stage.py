"""Stoch as one market, in which risk-neutral agents trade the day-ahead goods and every scenario's at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.problem import two_stage
from seqeq.market.burning import no_dearer, tidied, worn
from seqeq.market.certificate import BOTH_STAGES
from seqeq.market.clearing import Clearing
from seqeq.market.price_ranges import Prices, unexplained_zero
from seqeq.market.setting import Play, Setting
from seqeq.market.stage import Outcome, Rounds, Stage
from seqeq.solver.arrays import Vector

GAP = 5e-7  # at which a search ends; the regrets add up to it, and the certificate allows twice as much
_FEW, _FEW_WITH_PIPES = 20_000, 1000  # goods in all scenarios, up to which one market for them is quick


def expectation_stage(setting: Setting, change: Callable[[Stage], Stage] = lambda stage: stage) -> Stage:
    first, second = change(setting.day_ahead).problems, change(setting.balancing).problems
    problems = {m: two_stage(first.get(m), second.get(m), setting.case.probabilities) for m in setting.members}
    return Stage.of(BOTH_STAGES, problems, setting.uniform, setting.units)


def priced_in_advance(
    setting: Setting, first: Outcome, later: list[Outcome], state_prices: Vector, bound: float, proven: bool, gap: float
) -> Play:
    """A search's schedule and its balancing markets, at the prices that support the whole plan."""
    balancing = [
        replace(outcome, prices=worth / weight) if weight else outcome
        for outcome, worth, weight in zip(later, state_prices, setting.case.probabilities.values(), strict=True)
    ]
    return Play(
        setting, first, balancing, list(state_prices), bound, timed_out=not proven, approximate=not proven or gap > GAP
    )


def completed(play: Play, clearing: Clearing) -> Rounds[Play]:
    """Settle what the expected cost leaves open, by the rules of the other designs."""
    setting, weights = play.setting, list(play.setting.case.probabilities.values())
    goods = len(setting.balancing.goods) * len(weights)
    small = goods <= (_FEW_WITH_PIPES if len(setting.case.tables["pipes"]) else _FEW)
    # One optimum's prices support every other, so one market for all scenarios may give the plans or the prices alone.
    at_once = small and not play.approximate and all(outcome.converged for outcome in play.outcomes)
    if at_once and any(tidied(outcome)[1] for outcome in play.outcomes):
        whole = yield from clearing.clear(expectation_stage(setting, worn))
        gentler = split_by_scenario(setting, whole)
        if whole.converged and whole.balanced and no_dearer(gentler.cost, play.cost):
            first, *later = (
                replace(new, prices=o.prices) for o, new in zip(play.outcomes, gentler.outcomes, strict=True)
            )
            play = replace(play, day_ahead=first, balancing=later)
    play = yield from _market_by_market(play, clearing)
    likely = [outcome for outcome, weight in zip(play.balancing, weights, strict=True) if weight]
    if at_once and (setting.day_ahead.exhausted or any(map(unexplained_zero, likely))):
        whole = yield from clearing.clear(expectation_stage(setting), Prices.LOWEST)
        if whole.converged and whole.balanced:
            ends = split_by_scenario(setting, whole)
            outcomes = zip(play.outcomes, ends.outcomes, [1, *weights], strict=True)
            first, *later = (replace(o, prices=end.prices) if weight else o for o, end, weight in outcomes)
            play = replace(play, day_ahead=first, balancing=later, state_prices=ends.state_prices)
    return play


def _market_by_market(play: Play, clearing: Clearing) -> Rounds[Play]:
    setting, first, later = play.setting, play.day_ahead, list(play.balancing)
    for number, (outcome, weight) in enumerate(zip(later, setting.case.probabilities.values(), strict=True)):
        if not weight:  # nobody cared what would happen here, so this market is still to be held
            later[number] = yield from clearing.clear(outcome.stage, setting.prices_wanted(outcome.stage))
        elif outcome.converged:
            later[number] = yield from clearing.least_burning(outcome)
    if first.converged and len(setting.case.tables["storage"]):  # those whom the schedule binds must keep to it
        bound = [m for m, problem in setting.balancing.problems.items() if len(problem.scheduled)]
        kept = yield from clearing.least_burning(replace(first, stage=first.stage.holding(first.schedule, bound)))
        first = replace(kept, stage=first.stage)
    return replace(play, day_ahead=first, balancing=later)


def split_by_scenario(setting: Setting, whole: Outcome) -> Play:
    """The same outcome, market by market."""
    taken = dict.fromkeys(setting.members, 0)

    def next_part(stage: Stage) -> Outcome:
        plans = {}
        for member, problem in stage.problems.items():
            start, taken[member] = taken[member], taken[member] + problem.program.width
            plans[member] = whole.plans[member][start : taken[member]]
        rows = [whole.stage.index[good._replace(scenario=stage.scenario)] for good in stage.goods]
        return Outcome(stage, plans, whole.prices[rows], whole.shortfall[rows], whole.converged)

    first = next_part(setting.day_ahead)
    later = [next_part(stage) for stage in setting.scenarios(first.schedule)]
    weights = setting.case.probabilities.values()
    balancing = [replace(o, prices=o.prices / (weight or np.inf)) for o, weight in zip(later, weights, strict=True)]
    bound = whole.cost if whole.converged else None
    return Play(setting, first, balancing, [outcome.prices for outcome in later], bound)
