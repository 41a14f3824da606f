"""A plant that buys gas, and the rights to burn it, and sells power."""

from collections.abc import Iterable
from typing import Self

from seqeq.agents.ledger import Ledger
from seqeq.agents.messages import EVERYWHERE, HORIZON, Good
from seqeq.agents.producer import Producer
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Expression

FUEL_LIMIT, AREA_CAP, PLANT_CAP, ADJUSTMENT = "fuel_limit", "area_cap", "plant_cap", "adjustment"


class GasFiredProducer(Producer):
    kind = "gas-fired"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit, unit.bus, unit.min_output) for unit in case.rows("generators") if unit.heat_rate is not None)

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        unit, fuel = self.unit, self.unit.heat_rate * output
        ledger.sell("power", unit.bus, t, output)
        ledger.buy("gas", unit.gas_node, t, fuel)
        groups = {FUEL_LIMIT: unit.fuel_zone, AREA_CAP: unit.area, PLANT_CAP: unit.name, ADJUSTMENT: EVERYWHERE}
        for right in (Good(carrier, group, period) for carrier, group in groups.items() for period in (t, HORIZON)):
            if right in ledger.rules.rights:
                ledger.buy(right.carrier, right.location, right.period, fuel)
