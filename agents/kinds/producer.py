"""Thermal plants and gas suppliers: one good, at a constant cost, with limited regulation."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.scenarios.case import Case
from seqeq.solver import Block, Expression


class Producer(Alike):
    producer = True

    def __init__(self, unit: SimpleNamespace, location: str | None, least: float = 0.0) -> None:
        super().__init__(unit.name, unit.owner)
        self.unit, self.places, self.least = unit, {self.carrier: location}, least

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        unit, span = self.unit, self.unit.capacity - self.least
        given = {name: getattr(unit, name) for name in ("capacity", "cost", "up_cost", "down_cost")}
        return given | {"least": self.least, "up": min(unit.up_capacity, span), "down": min(unit.down_capacity, span)}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """min_output ≤ p ≤ capacity"""
        own = ledger.own
        block.output = Var(ledger.periods, bounds=(own.least, own.capacity))
        for t in ledger.periods:
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, own.cost * block.output[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """min_output ≤ p = scheduled + up − down ≤ capacity, with up and down within their capacities"""
        own, scheduled = ledger.own, ledger.scheduled
        block.output = Var(ledger.periods, bounds=(own.least, own.capacity))
        block.up = Var(ledger.periods, bounds=(0, own.up))
        block.down = Var(ledger.periods, bounds=(0, own.down))
        block.change = Constraint(ledger.periods, rule=lambda b, t: b.output[t] == scheduled[t] + b.up[t] - b.down[t])
        for t in ledger.periods:
            up, down = block.up[t], block.down[t]
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, own.up_cost * up - own.down_cost * down, true=own.cost * (up - down))

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        ledger.sell(self.carrier, self.places[self.carrier], t, output)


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
