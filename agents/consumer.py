"""The demand at one bus or gas node. It is served in full day-ahead, and may be shed in balancing."""

from collections.abc import Iterable
from typing import Self

from pyomo.core import Var

from seqeq.agents.ledger import Ledger
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block


class Consumer(Trader):
    kind = "consumer"

    def __init__(self, carrier: str, location: str, demand: dict[int, float], shedding_cost: float | None) -> None:
        super().__init__(f"{carrier} demand at {location}")
        self.carrier, self.location, self.demand, self.shedding_cost = carrier, location, demand, shedding_cost

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        for carrier, cost in (("power", case.power_shedding_cost), ("gas", case.gas_shedding_cost)):
            for location, demand in case.tables[f"{carrier}_demand"].set_index("period").items():
                yield cls(carrier, location, demand.to_dict(), cost)

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        for t in ledger.periods:
            ledger.buy(self.carrier, self.location, t, self.demand[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ shed ≤ demand; a fixed injection is never shed"""
        if self.shedding_cost is None:
            return self.day_ahead(block, ledger)
        block.shed = Var(ledger.periods, bounds=lambda _, t: (0, max(self.demand[t], 0)))
        for t in ledger.periods:
            ledger.buy(self.carrier, self.location, t, self.demand[t] - block.shed[t])
            ledger.cost(t, self.shedding_cost * block.shed[t])
        return None
