"""What one window leaves to the next."""

from collections import defaultdict
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from seqeq.agents.kinds.producer import slowest_ramp
from seqeq.market.clearing.dispatch import Dispatch
from seqeq.scenarios.case import Case, State
from seqeq.scenarios.scale import tidy

_ROUNDING = 1e-7


def state_after(dispatch: Dispatch, drawn: str | None = None) -> State:
    """Where each participant ends the periods that are kept: by its day-ahead plan, and in each scenario.

    If a scenario is `drawn`, it is what came about, so all of the next window's markets start from where it ended.
    """
    setup = dispatch.setup
    state: dict[str, dict[str, Any]] = defaultdict(dict)
    assert setup.given.window
    for what, earlier in setup.given.window.state.items():  # kept for whoever stayed out of this window
        state[what] |= earlier
    markets = {name: number for number, name in enumerate(setup.case.probabilities, 1)}  # day-ahead is 0
    ends = {0: (0, dispatch.day_ahead)}  # by market: the node whose figures apply, and the outcome
    for leaf, outcome in zip(setup.leaves, dispatch.balancing, strict=True):
        ends[markets[leaf.label]] = leaf.parent, outcome
    by_market: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
    for market, (known_from, outcome) in ends.items():
        stand_ins = setup.known_at(known_from)
        for member, problem, plan in outcome:
            # A user's agent has one LP for the whole run, so it cannot begin afresh.
            if setup.case.carry_over or member in setup.own:
                carried = stand_ins.get(member, member).carries(problem, plan, setup.case.kept, market)
                for (what, name), figure in carried.items():
                    by_market[what, name][market] = tidy(figure, setup.scale.of_state(what, member.carrier))
    for (what, name), figures in by_market.items():
        if drawn is not None and markets[drawn] in figures:
            # A commitment is a plan, which the day-ahead market goes on with. Balancing takes up the difference.
            first = 1 if name in setup.case.committable and what != "linepack" else 0
            figures |= dict.fromkeys(range(first, len(markets) + 1), figures[markets[drawn]])
        missing = np.nan * next(iter(figures.values()))
        state[what][name] = np.array([figures.get(market, missing) for market in range(len(markets) + 1)])
    return dict(state)


def independent(case: Case, agents: Sequence[object]) -> bool:
    """Whether no window depends on the one before. With any of the user's own `agents`, one always may."""
    ramped = any(slowest_ramp(plant) < np.inf for plant in case.rows("generators"))
    packed = any(pipe.linepack_constant for pipe in case.rows("pipes"))
    return not (agents or (case.carry_over and (ramped or packed or case.rows("storage") or case.committable)))


def too_high_to_stop(case: Case, state: State) -> list[SimpleNamespace]:
    """The committable plants that a scenario, or their reserve, has left higher than planned and too high to stop."""
    plants = []
    for plant in case.rows("generators"):
        if plant.committable and plant.name in state.get("output", {}):
            planned, *final = state["output"][plant.name]
            # In each of the state's arrays, the day-ahead figure comes first.
            with_reserve = planned + state["reserve"][plant.name][0]
            limit = max(state["minimum"][plant.name][0], case.period_hours * plant.stop_ramp)
            if max(with_reserve, *final) > max(planned, limit) * (1 + _ROUNDING):
                plants.append(plant)
    return plants
