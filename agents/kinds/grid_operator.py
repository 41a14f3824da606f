"""The grid's operator, who earns the congestion rent."""

from collections.abc import Hashable, Iterable
from typing import Self

from pyomo.core import ConcreteModel

from seqeq.agents.lp.compiling import compiled, every_period
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.lp.problem import Problem
from seqeq.agents.operator import Operator
from seqeq.network.grid import declare_grid, declare_transfers
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import POWER
from seqeq.solver import Block


class GridOperator(Operator):
    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        """One operator, if the case has lines or cables.

        With cables alone it carries nothing, but still answers for a day-ahead market that ignores their limits.
        """
        return (cls("grid operator"),) if POWER.links(case) else ()

    def compile(self, stage: str, case: Case, rules: Rules) -> Problem | None:
        """Declare the grid's LP for the first period, and repeat it: the grid is the same in all."""
        block = ConcreteModel(name=self.name)
        ledger = self.declare_in(stage, block, Ledger(block, case, rules, case.periods[:1]))
        if not ledger.sales:
            return None
        return every_period(compiled(block, ledger, self.carrier), len(case.periods))

    def blueprint(self, case: Case) -> Hashable:
        tables = "lines", "buses", "transfer_limits"
        return self.name, *(tuple(vars(row).values()) for table in tables for row in case.rows(table))

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        if ledger.rules.nodal:
            self.balancing(block, ledger)
        elif ledger.rules.prices == "zonal" and len(set(ledger.case.zones.values())) > 1:
            for (bus, t), delivered in declare_transfers(block, ledger.case, ledger.periods).items():
                ledger.sell("power", bus, t, delivered)
            ledger.readings = {("transfer", pair, t): flow for (pair, t), flow in block.flow.items()}

    def balancing(self, block: Block, ledger: Ledger) -> None:
        for (bus, t), delivered in declare_grid(block, ledger.case, ledger.periods).items():
            ledger.sell("power", bus, t, delivered)
        ledger.readings = {("power_flow", line, t): flow for (line, t), flow in block.flow.items()}
        ledger.dependent = [*block.flow.values(), *(angle for angle in block.angle.values() if angle.lb is None)]
