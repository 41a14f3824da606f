"""A DC cable or an electrolyser: it buys at one place and sells at another. Its quantity is what it takes."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from seqeq.agents.kinds.producer import Regulating
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.scenarios.case import Case
from seqeq.solver import Expression


class Link(Regulating):
    kind = "link"

    def __init__(self, link: SimpleNamespace, case: Case) -> None:
        high = case.series_of("availability", link.name, link.capacity)[:1]
        low = np.minimum(case.series_of("min_outputs", link.name, link.min_flow), high)
        super().__init__(link.name, link.owner, low, high, case.cost_of(link))
        self.carrier, self.efficiency, self.places = link.from_carrier, link.efficiency, {}
        self.ends = (link.from_carrier, getattr(link, "from")), (link.to_carrier, link.to)

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(link, case) for link in case.rows("links"))

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        return type(self), self.ends

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        return super().figures(stage, rules) | {"efficiency": self.efficiency}

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        ledger.buy(*self.ends[0], t, output)
        ledger.sell(*self.ends[1], t, ledger.own.efficiency * output)
        ledger.quantities[t] = output
