"""How far a plant or a gas supplier may move from its last schedule, in a market between day-ahead and balancing."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.participant import Participant
from seqeq.market.clearing.marketplace import Marketplace
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.stages import Stage

StandIns = Mapping[Participant, Participant]


def within_reach(
    market: Marketplace, stage: Stage, before: Outcome, first: Outcome, now: StandIns, then: StandIns
) -> Marketplace:
    """The market, with each producer's output held near its schedule in the outcome `before`.

    It keeps to the stage's limit, and does not move into the reserve that it sold in the `first` market. Both give way
    to what is forced on it, by a higher minimum or a lower capacity. `now` and `then` have its figures in both markets.
    """
    problems = dict(market.problems)
    for member, problem in market.problems.items():
        plant, earlier = now[member], then[member]
        if not (isinstance(member, Producer) and isinstance(plant, Producer) and isinstance(earlier, Producer)):
            continue
        scheduled, low, high = before.schedule[member], plant.low[0], plant.high[0]  # row 0 is not a scenario's
        reserve = member.reserve_held(first.market.problems[member], first.plans[member])
        share = stage.move_limit_of(member.name)
        limit = np.inf if share is None else share * member.unit.capacity
        up = np.minimum(limit, (high - reserve.get("up", 0) - scheduled).clip(0)) + (low - earlier.low[0]).clip(0)
        down = np.minimum(limit, (scheduled - low - reserve.get("down", 0)).clip(0)) + (earlier.high[0] - high).clip(0)
        outputs = problem.quantity.indices
        lower, upper = problem.program.lower.copy(), problem.program.upper.copy()
        bounds = lower[outputs], upper[outputs]
        lower[outputs], upper[outputs] = np.clip(scheduled - down, *bounds), np.clip(scheduled + up, *bounds)
        problems[member] = replace(problem, program=replace(problem.program, lower=lower, upper=upper))
    return replace(market, problems=problems)
