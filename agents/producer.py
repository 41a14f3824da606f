"""Thermal plants and gas suppliers: one good, at a constant cost, with limited regulation."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Self

from pyomo.core import Constraint, Var

from seqeq.agents.ledger import Ledger
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block, Expression


class Producer(Trader):
    producer = True

    def __init__(self, unit: SimpleNamespace, location: str | None, least: float = 0.0) -> None:
        super().__init__(unit.name, unit.owner)
        self.unit, self.location, self.least = unit, location, least

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """min_output ≤ p ≤ capacity"""
        block.output = Var(ledger.periods, bounds=(self.least, self.unit.capacity))
        for t in ledger.periods:
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, self.unit.cost * block.output[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """min_output ≤ p = scheduled + up − down ≤ capacity, with up and down within their capacities"""
        unit, scheduled, span = self.unit, ledger.scheduled, self.unit.capacity - self.least
        block.output = Var(ledger.periods, bounds=(self.least, unit.capacity))
        block.up = Var(ledger.periods, bounds=(0, min(unit.up_capacity, span)))
        block.down = Var(ledger.periods, bounds=(0, min(unit.down_capacity, span)))
        block.change = Constraint(ledger.periods, rule=lambda b, t: b.output[t] == scheduled[t] + b.up[t] - b.down[t])
        for t in ledger.periods:
            up, down = block.up[t], block.down[t]
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, unit.up_cost * up - unit.down_cost * down, true=unit.cost * (up - down))

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        ledger.sell(self.carrier, self.location, t, output)


class ThermalProducer(Producer):
    kind = "thermal"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit, unit.bus, unit.min_output) for unit in case.rows("generators") if unit.heat_rate is None)


class GasSupplier(Producer):
    kind = "gas supplier"
    carrier = "gas"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit, unit.node) for unit in case.rows("gas_suppliers"))
