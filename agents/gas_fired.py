"""A plant that buys gas, and the rights to burn it, and sells power."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

from seqeq.agents.ledger import Ledger, Rules
from seqeq.agents.messages import EVERYWHERE, HORIZON, Good
from seqeq.agents.producer import Producer
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Expression

FUEL_LIMIT, AREA_CAP, PLANT_CAP, ADJUSTMENT = "fuel_limit", "area_cap", "plant_cap", "adjustment"


class GasFiredProducer(Producer):
    kind = "gas-fired"

    def __init__(self, unit: SimpleNamespace) -> None:
        super().__init__(unit, unit.bus, unit.min_output)
        self.places["gas"] = unit.gas_node
        self.groups = {FUEL_LIMIT: unit.fuel_zone, AREA_CAP: unit.area, PLANT_CAP: unit.name, ADJUSTMENT: EVERYWHERE}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit) for unit in case.rows("generators") if unit.heat_rate is not None)

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        return super().figures(case, rules) | {"heat_rate": self.unit.heat_rate}

    def likeness(self, rules: Rules) -> tuple[object, ...]:
        """Plants that need the same rights."""
        return type(self), frozenset(r for r in rules.rights if self.groups[r.carrier] == r.location)

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        fuel = ledger.own.heat_rate * output
        ledger.sell("power", self.places["power"], t, output)
        ledger.buy("gas", self.places["gas"], t, fuel)
        for right in (Good(kind, group, period) for kind, group in self.groups.items() for period in (t, HORIZON)):
            if right in ledger.rules.rights:
                ledger.buy(right.carrier, right.location, right.period, fuel)
