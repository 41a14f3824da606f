"""Who holds the reserve in a window's last period, where several ask the same for it.

Elsewhere that decides nothing. Here it does, since a plant whose output and reserve pass its limit for a stop must stay
on into the next window. So room that keeps nobody from stopping is used first, and each kind of room pro rata.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import Problem
from seqeq.market.clearing.outcome import Outcome
from seqeq.scenarios.case import Case
from seqeq.solver import Vector


class _Room(NamedTuple):
    """The upward reserve that a plant could hold, with the rest of its plan as it is."""

    column: int  # of its plan
    price: float
    harmless: float  # what it could hold without that keeping it from stopping
    binding: float  # what it could hold on top of that, if it then stays on


def with_last_reserve_shared(outcome: Outcome, case: Case) -> Outcome:
    """The day-ahead outcome, with the last kept period's upward reserve shared out anew at the same cost."""
    if not (case.committable and case.window and case.carry_over and outcome.converged):
        return outcome
    by_price: dict[float, dict[Producer, _Room]] = defaultdict(dict)
    for plant, problem, plan in outcome:
        if isinstance(plant, Producer) and "up" in plant.reserves:
            room = _room(plant, problem, plan, case.kept)
            by_price[room.price][plant] = room
    plans = dict(outcome.plans)
    for rooms in by_price.values():
        needed = sum(plans[plant][room.column] for plant, room in rooms.items())
        harmless, binding = sum(r.harmless for r in rooms.values()), sum(r.binding for r in rooms.values())
        harmless_share, binding_share = _share(needed, harmless), _share(needed - harmless, binding)
        for plant, room in rooms.items():
            plans[plant] = plans[plant].copy()
            plans[plant][room.column] = harmless_share * room.harmless + binding_share * room.binding
    return replace(outcome, plans=plans)


def _share(needed: float, room: float) -> float:
    """The fraction of `room` that is needed, from 0 to 1."""
    return float(np.clip(needed / room, 0, 1)) if room > 0 else 0.0


def _room(plant: Producer, problem: Problem, plan: Vector, period: int) -> _Room:
    """A plant's room for upward reserve in a period."""
    program = problem.program
    reading = problem.readings.index(("up", "", period))
    column = int(problem.meter[[reading]].indices[0])  # the only one that it reads
    rows = program.matrix[:, [column]].tocoo()  # each of them limits it from above
    spare = (program.row_upper - program.matrix @ plan)[rows.row] / rows.data
    most = max(min(program.upper[column], plan[column] + spare.min(initial=np.inf)), plan[column])
    harmless = most
    if plant.commitment:
        below_limit = plant.commitment.before_stop[period] - (problem.quantity @ plan)[period - 1]
        if below_limit > -1e-7:  # or it cannot stop anyway
            harmless = float(np.clip(below_limit, 0, most))
    return _Room(column, float(program.cost[column]), harmless, most - harmless)
