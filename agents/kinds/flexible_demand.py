"""Demand that takes up to its capacity. As a seller, its level runs from minus that to zero."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Self

import numpy as np

from seqeq.agents.kinds.regulating import Regulating
from seqeq.agents.lp.ledger import Ledger
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block


class FlexibleDemand(Regulating):
    kind = "flexible demand"

    def __init__(self, row: SimpleNamespace, case: Case) -> None:
        wanted = case.series_of("availability", row.name, row.capacity)[:1]  # one row, which serves every market
        super().__init__(row.name, row.owner, -wanted, 0 * wanted, np.full(len(case.periods), row.value))
        self.carrier = row.carrier
        self.places = {row.carrier: getattr(row, CARRIERS[row.carrier].place)}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(row, case) for row in case.rows("flexible_demand"))

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """Add the constant value · wanted to its cost, which makes that value · (wanted − taken)."""
        super().day_ahead(block, ledger)
        for t in ledger.periods:
            ledger.cost(t, -ledger.own.cost[t - 1] * ledger.own.low[t - 1])
