"""The demand at one bus or gas node. Its expected value is bought day-ahead, and it may be shed in balancing."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from pyomo.core import Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.participant import DAY_AHEAD
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS, POWER
from seqeq.solver import Block, Vector


class Consumer(Alike):
    kind = "consumer"

    def __init__(self, carrier: str, location: str, case: Case) -> None:
        super().__init__(f"{carrier} demand at {location}")
        self.carrier, self.location, self.places = carrier, location, {carrier: location}
        self.shedding_cost: float | None = getattr(case, f"{carrier}_shedding_cost")
        given = case.series(f"{carrier}_demand")[location]
        self.uncertain = given if len(given) > 1 and np.ptp(given, axis=0).any() else None  # by scenario
        self.demand = given[0] if self.uncertain is None else case.expected(given)
        required = case.requirements if carrier == POWER.name else {}
        self.reserves = {way: amount * _share(self.demand, case) for way, amount in required.items()}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(carrier, location, case) for carrier in CARRIERS for location in case.series(f"{carrier}_demand"))

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        return type(self), self.carrier, self.shedding_cost, self.uncertain is None, *self.reserves

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        if stage == DAY_AHEAD or self.uncertain is None:
            return {"demand": self.demand, "sheddable": self.demand.clip(0), **self.reserves}
        positive = self.uncertain.clip(0)
        return {"demand": self.uncertain, "sheddable": positive.max(axis=0), "sheddable_given": positive}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        for t in ledger.periods:
            ledger.buy(self.carrier, self.location, t, ledger.own.demand[t - 1])
            for way in self.reserves:
                ledger.sell_reserve(way, t, -getattr(ledger.own, way)[t - 1])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ shed ≤ demand; a fixed injection is never shed. The case has one shedding cost for each carrier."""
        own, periods = ledger.own, ledger.periods
        demand = dict(enumerate(own.demand, 1)) if self.uncertain is None else ledger.uncertain(own.demand)
        for t in periods:
            ledger.buy(self.carrier, self.location, t, demand[t])
        if self.shedding_cost is not None:
            block.shed = Var(periods, bounds=lambda _, t: (0, own.sheddable[t - 1]))
            if self.uncertain is not None:
                ledger.limit("most_shed", block.shed, None, own.sheddable_given)
            for t in periods:
                ledger.sell(self.carrier, self.location, t, block.shed[t])
                ledger.cost(t, self.shedding_cost * block.shed[t])


def _share(demand: Vector, case: Case) -> Vector:
    """Of the reserve that a consumer buys: by expected demand, and in a period without any, equal."""
    total = case.load
    return np.where(total > 0, demand.clip(0) / np.where(total > 0, total, 1), 1 / len(case.series("power_demand")))
