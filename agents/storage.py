"""A battery or a gas store, by its carrier. It may change its plan freely in balancing."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Self

from pyomo.core import Constraint, Var

from seqeq.agents.ledger import Ledger
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block, Expression


class Storage(Trader):
    kind = "storage"
    producer = True

    def __init__(self, store: SimpleNamespace) -> None:
        super().__init__(store.name, store.owner)
        self.store, self.carrier = store, store.carrier

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return map(cls, case.rows("storage"))

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        store, periods = self.store, ledger.periods
        block.charge = Var(periods, bounds=(0, store.capacity))
        block.discharge = Var(periods, bounds=(0, store.capacity))
        block.level = Var(periods, bounds=(0, store.volume))
        block.level[periods[-1]].setlb(store.initial_level)

        def stored(block: Block, t: int) -> Expression:
            """level_t = level_{t−1} + η_charge · charge − discharge / η_discharge"""
            before = block.level[t - 1] if t > 1 else store.initial_level
            change = store.charge_efficiency * block.charge[t] - block.discharge[t] / store.discharge_efficiency
            return block.level[t] == before + change

        block.stored = Constraint(periods, rule=stored)
        location = store.bus if store.carrier == "power" else store.node
        for t in periods:
            ledger.sell(store.carrier, location, t, block.discharge[t] - block.charge[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self.day_ahead(block, ledger)
