"""A battery or a gas store, by its carrier. It may change its plan freely in balancing."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.ledger import Ledger, Rules
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block, Expression


class Storage(Alike):
    kind = "storage"
    producer = True

    def __init__(self, store: SimpleNamespace) -> None:
        super().__init__(store.name, store.owner)
        self.store, self.carrier = store, store.carrier
        self.places = {store.carrier: store.bus if store.carrier == "power" else store.node}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return map(cls, case.rows("storage"))

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        names = "capacity", "volume", "initial_level", "charge_efficiency", "discharge_efficiency"
        return {name: getattr(self.store, name) for name in names}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        store, periods = ledger.own, ledger.periods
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
        for t in periods:
            ledger.sell(self.carrier, self.places[self.carrier], t, block.discharge[t] - block.charge[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self.day_ahead(block, ledger)
