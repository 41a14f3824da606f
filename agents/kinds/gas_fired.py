"""A plant that buys gas, and the rights to burn it, and sells power."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.messages import EVERYWHERE
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARBON
from seqeq.solver import Expression


def group_of(plant: SimpleNamespace, by: str | None) -> str:
    """The group whose rights the plant buys: the value in its column `by`, or without `by` one group for all."""
    return getattr(plant, by) if by else EVERYWHERE


class GasFiredProducer(Producer):
    kind = "gas-fired"

    def __init__(self, unit: SimpleNamespace, case: Case) -> None:
        super().__init__(unit, unit.bus, case)
        self.places["gas"] = unit.gas_node

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(unit, case) for unit in case.rows("generators") if unit.heat_rate is not None)

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        return super().figures(stage, rules) | {"heat_rate": self.unit.heat_rate}

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        """Plants share a declaration only if they also need the same rights."""
        groups = self._groups(rules)
        needed = frozenset(right for right in rules.rights if groups.get(right.carrier) == right.location)
        return *super().likeness(stage, rules), needed

    def _groups(self, rules: Rules) -> dict[str, str]:
        """The plant's group, for each kind of right to burn gas."""
        return {kind: group_of(self.unit, by) for kind, by in rules.grouped_by if kind != CARBON}

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        super().trade(ledger, t, output)
        fuel = ledger.own.heat_rate * output
        ledger.buy("gas", self.places["gas"], t, fuel)
        for kind, group in self._groups(ledger.rules).items():
            ledger.buy_rights(kind, group, t, fuel)
