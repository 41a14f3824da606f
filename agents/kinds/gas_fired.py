"""A plant that buys gas, and the rights to burn it, and sells power."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.messages import EVERYWHERE, HORIZON, Good
from seqeq.scenarios.case import Case
from seqeq.solver import Expression


def group_of(plant: SimpleNamespace, by: str | None) -> str:
    """Whose rights the plant burns gas under: a column of its row says, or all plants are one group."""
    return getattr(plant, by) if by else EVERYWHERE


class GasFiredProducer(Producer):
    kind = "gas-fired"

    def __init__(self, unit: SimpleNamespace) -> None:
        super().__init__(unit, unit.bus, unit.min_output)
        self.places["gas"] = unit.gas_node

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit) for unit in case.rows("generators") if unit.heat_rate is not None)

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        return super().figures(case, rules) | {"heat_rate": self.unit.heat_rate}

    def likeness(self, rules: Rules) -> tuple[object, ...]:
        """Plants that need the same rights."""
        groups = self._groups(rules)
        return type(self), frozenset(right for right in rules.rights if groups[right.carrier] == right.location)

    def _groups(self, rules: Rules) -> dict[str, str]:
        return {kind: group_of(self.unit, by) for kind, by in rules.grouped_by}

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        fuel = ledger.own.heat_rate * output
        ledger.sell("power", self.places["power"], t, output)
        ledger.buy("gas", self.places["gas"], t, fuel)
        groups = self._groups(ledger.rules)
        for right in (Good(kind, group, period) for kind, group in groups.items() for period in (t, HORIZON)):
            if right in ledger.rules.rights:
                ledger.buy(right.carrier, right.location, right.period, fuel)
