"""The grid's operator, who earns the congestion rent."""

from collections.abc import Iterable
from typing import Self

from seqeq.agents.ledger import Ledger
from seqeq.agents.operator import Operator
from seqeq.network.grid import declare_grid
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block


class GridOperator(Operator):
    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return () if case.tables["lines"].empty else (cls("grid operator"),)

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        if ledger.rules.nodal:
            self.balancing(block, ledger)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        for (bus, t), delivered in declare_grid(block, ledger.case).items():
            ledger.sell("power", bus, t, delivered)
        ledger._readings = {("power_flow", line, t): flow for (line, t), flow in block.flow.items()}
