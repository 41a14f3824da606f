"""Stoch as one market, in which risk-neutral agents trade the day-ahead goods and every scenario's at once."""

from dataclasses import replace

import numpy as np

from seqeq.agents.problem import two_stage
from seqeq.market.certificate import BOTH_STAGES
from seqeq.market.clearing import Clearing
from seqeq.market.price_ranges import Prices
from seqeq.market.setting import Play, Setting
from seqeq.market.stage import Outcome, Rounds, Stage
from seqeq.solver.arrays import Vector

GAP = 5e-7  # at which a search ends; the regrets add up to it, and the certificate allows twice as much


def expectation_stage(setting: Setting) -> Stage:
    first, second = setting.day_ahead.problems, setting.balancing.problems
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
    setting, first, later = play.setting, play.day_ahead, list(play.balancing)
    weights = list(setting.case.probabilities.values())
    for number, outcome in enumerate(later):
        if not weights[number]:  # nobody cared what would happen here, so this market is still to be held
            later[number] = yield from clearing.clear(outcome.stage, setting.prices_wanted(outcome.stage))
        elif outcome.converged:
            later[number] = yield from clearing.least_burning(outcome)
    if not all(outcome.converged for outcome in play.outcomes):
        return replace(play, balancing=later)
    if not setting.case.tables["storage"].empty:  # those whom the schedule binds in balancing must keep to it
        bound = [m for m, problem in setting.balancing.problems.items() if len(problem.scheduled)]
        kept = yield from clearing.least_burning(replace(first, stage=first.stage.holding(first.schedule, bound)))
        first = replace(kept, stage=first.stage)
    play = replace(play, day_ahead=first, balancing=later)
    if play.approximate or not first.stage.exhausted:
        return play
    whole = yield from clearing.clear(expectation_stage(setting), Prices.LOWEST)
    if not (whole.converged and whole.balanced):
        return play
    ends = split_by_scenario(setting, whole)  # the prices of one optimum support every other
    later = [
        replace(o, prices=end.prices) if p else o for o, end, p in zip(later, ends.balancing, weights, strict=True)
    ]
    first = replace(first, prices=ends.day_ahead.prices)
    return replace(play, day_ahead=first, balancing=later, state_prices=ends.state_prices)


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
