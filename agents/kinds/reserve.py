"""The reserve that a plant holds day-ahead, and weighs against selling energy."""

from collections.abc import Sequence

from pyomo.core import Constraint, Var

from seqeq.agents.lp.ledger import Ledger
from seqeq.solver import Block, Expression


def declare_reserve(block: Block, ledger: Ledger, ways: Sequence[str], on: dict[int, Expression]) -> None:
    """r_up ≤ up_capacity · on,  p + r_up ≤ high · on      r_down ≤ down_capacity · on,  p − r_down ≥ low · on"""
    own, periods = ledger.own, ledger.periods
    for way in ways:
        most = getattr(own, f"most_{way}")
        block.add_component(f"reserve_{way}", held := Var(periods, bounds={t: (0, most[t - 1]) for t in periods}))
        if way == "up":
            room = {t: block.output[t] + held[t] <= own.high[t - 1] * on[t] for t in periods}
        else:
            room = {t: block.output[t] - held[t] >= own.low[t - 1] * on[t] for t in periods}
        block.add_component(f"room_{way}", Constraint(periods, rule=room))
        if ledger.status:  # implied by the rest for whole commitments, and tighter for fractions
            running = {t: held[t] <= most[t - 1] * on[t] for t in periods}
            block.add_component(f"running_{way}", Constraint(periods, rule=running))
        for t in periods:
            ledger.sell_reserve(way, t, held[t])
            ledger.cost(t, own.reserve_cost * held[t])
            ledger.readings[way, "", t] = held[t]
