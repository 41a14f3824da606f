"""The gas network's operator, who earns the congestion and linepack rents."""

from collections.abc import Iterable
from typing import Self

from seqeq.agents.ledger import Ledger
from seqeq.agents.operator import Operator
from seqeq.network.pipes import Pipelines
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block


class PipelineOperator(Operator):
    carrier = "gas"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return () if case.tables["pipes"].empty else (cls("pipeline operator"),)

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        if ledger.rules.nodal:
            self.balancing(block, ledger)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        network = Pipelines(block, ledger.case)
        for (node, t), delivered in network.delivered.items():
            ledger.sell("gas", node, t, delivered)
        ledger._readings, ledger._cones = network.readings, network.cones
