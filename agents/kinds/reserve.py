"""The reserve that a plant holds day-ahead, and weighs against selling energy."""

from collections.abc import Mapping, Sequence

from pyomo.core import Constraint, Var

from seqeq.agents.lp.ledger import Ledger
from seqeq.solver import Block, Expression


def declare_reserve(block: Block, ledger: Ledger, ways: Sequence[str], on: Mapping[int, Expression]) -> None:
    """Declare and sell the plant's reserve in each of `ways`, which are "up" and "down".

    r_up ≤ up_capacity · on,  p + r_up ≤ high · on      r_down ≤ down_capacity · on,  p − r_down ≥ low · on
    """
    own, periods = ledger.own, ledger.periods
    for way in ways:
        most = getattr(own, f"most_{way}")
        reserve = Var(periods, bounds={t: (0, most[t - 1]) for t in periods})
        block.add_component(f"reserve_{way}", reserve)
        if way == "up":
            room = {t: block.output[t] + reserve[t] <= own.high[t - 1] * on[t] for t in periods}
        else:
            room = {t: block.output[t] - reserve[t] >= own.low[t - 1] * on[t] for t in periods}
        block.add_component(f"room_{way}", Constraint(periods, rule=room))
        if ledger.status:  # committable: these rows are implied for whole commitments, and tighter for fractions
            running = {t: reserve[t] <= most[t - 1] * on[t] for t in periods}
            block.add_component(f"running_{way}", Constraint(periods, rule=running))
        for t in periods:
            ledger.sell_reserve(way, t, reserve[t])
            ledger.cost(t, own.reserve_cost * reserve[t])
            ledger.readings[way, "", t] = reserve[t]


def held(block: Block, way: str, t: int) -> Expression:
    """The reserve that counts against a plant's ramp. That is none in balancing, where all is released."""
    reserve = block.component(f"reserve_{way}")
    return 0 if reserve is None else reserve[t]
