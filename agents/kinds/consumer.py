"""The demand at one bus or gas node. It is served in full day-ahead, and may be shed in balancing."""

from collections.abc import Iterable
from typing import Any, Self

from pyomo.core import Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block, Vector


class Consumer(Alike):
    kind = "consumer"

    def __init__(self, carrier: str, location: str, demand: Vector, shedding_cost: float | None) -> None:
        super().__init__(f"{carrier} demand at {location}")
        self.carrier, self.location, self.demand, self.shedding_cost = carrier, location, demand, shedding_cost
        self.places = {carrier: location}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        for carrier in CARRIERS:
            table = case.tables[f"{carrier}_demand"].set_index("period")
            for location, demand in zip(table.columns, table.to_numpy(float).T, strict=True):
                yield cls(carrier, location, demand, getattr(case, f"{carrier}_shedding_cost"))

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        return {"demand": self.demand, "sheddable": self.demand.clip(0)}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        for t in ledger.periods:
            ledger.buy(self.carrier, self.location, t, ledger.own.demand[t - 1])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ shed ≤ demand; a fixed injection is never shed. The case has one shedding cost for each carrier."""
        if self.shedding_cost is None:
            return self.day_ahead(block, ledger)
        block.shed = Var(ledger.periods, bounds=lambda _, t: (0, ledger.own.sheddable[t - 1]))
        for t in ledger.periods:
            ledger.buy(self.carrier, self.location, t, ledger.own.demand[t - 1] - block.shed[t])
            ledger.cost(t, self.shedding_cost * block.shed[t])
        return None
