"""A participant's LP in one market, compiled, with the maps from its solution to trades and costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from seqeq.agents.ledger import Ledger
from seqeq.agents.messages import COMMODITIES, Good
from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.compiler import Block, Compiler
from seqeq.solver.cones import Cones
from seqeq.solver.program import Program, picker, shifted


@dataclass(frozen=True, eq=False)
class Problem:
    program: Program  # its cost is the offered cost
    goods: list[Good]
    sales: Matrix  # goods by columns
    quantity: Matrix  # periods by columns: the net sale of the participant's own carrier
    period_cost: Matrix  # periods by columns
    true_cost: Vector
    scheduled: Indices  # the columns that hold the day-ahead quantity, if it matters
    uncertain: Indices  # the columns that hold the scenario's data
    outcomes: Vector  # scenarios by uncertain columns
    readings: list[tuple[str, str, int]]  # what an operator reports: quantity, name and period
    meter: Matrix  # readings by columns
    weymouth: Cones | None  # kept when the program replaces them by planes
    pipes: list[tuple[str, int]]  # each cone's pipe and period
    source: Compiler  # the Pyomo variables and constraints behind the columns and rows

    @staticmethod
    def compiled(block: Block, ledger: Ledger, carrier: str) -> "Problem":
        source, goods, periods = Compiler(block), list(ledger._sales), ledger.periods
        sales = source.rows(ledger._sales.values())
        own = [i for i, good in enumerate(goods) if good.carrier == carrier and good.carrier in COMMODITIES]
        places = [goods[i].period - 1 for i in own], own
        by_period = sparse.csr_array((np.ones(len(own)), places), shape=(len(periods), len(goods)))
        program = source.program(quicksum(ledger._costs.values()))
        if cones := ledger._cones:
            flow, outlet, inlet = (source.rows(getattr(c, side) for c in cones) for side in ("flow", "outlet", "inlet"))
            largest, widest = np.array([(cone.largest, cone.widest) for cone in cones]).T
            smooth = ledger.rules.gas_physics != "linear"
            compiled = Cones(flow, outlet, inlet, largest, widest, ledger.case.weymouth_cuts, smooth)
            program = replace(program, cones=compiled)
        scheduled = block.component("scheduled")
        return Problem(
            program=program,
            goods=goods,
            sales=sales,
            quantity=by_period @ sales,
            period_cost=source.rows(ledger._costs.values()),
            true_cost=source.rows([quicksum(ledger._true_costs)]).toarray().ravel(),
            scheduled=source.columns([] if scheduled is None else scheduled.values()),
            uncertain=source.columns(given[t] for given, _ in ledger._uncertain for t in periods),
            outcomes=np.hstack([np.zeros((len(ledger.case.probabilities), 0)), *(v for _, v in ledger._uncertain)]),
            readings=list(ledger._readings),
            meter=source.rows(ledger._readings.values()),
            weymouth=program.cones,
            pipes=[(cone.pipe, cone.period) for cone in ledger._cones],
            source=source,
        )

    def given(self, scenario: int, schedule: Vector | None = None) -> "Problem":
        """The balancing problem in one scenario, after a day-ahead schedule."""
        program = self.program
        if len(self.uncertain):
            program = program.fixed(self.uncertain, self.outcomes[scenario])
        if len(self.scheduled) and schedule is not None:
            program = program.fixed(self.scheduled, schedule)
        return self if program is self.program else replace(self, program=program)

    def same_as(self, other: "Problem") -> bool:
        mine, theirs = self.program, other.program
        same_bounds = np.array_equal(mine.lower, theirs.lower) and np.array_equal(mine.upper, theirs.upper)
        return mine.matrix is theirs.matrix and same_bounds

    def cost_at(self, prices: Vector) -> Vector:
        """The objective that, minimised, gives the most profit at these prices."""
        cost: Vector = self.program.cost - prices @ self.sales
        return cost

    def size(self) -> Vector:
        """The largest quantity either way that the variables' bounds allow, by period; zero if there is no choice."""
        program, plus, minus = self.program, self.quantity.maximum(0), self.quantity.minimum(0)
        plus.eliminate_zeros()
        minus.eliminate_zeros()
        low, high = plus @ program.lower + minus @ program.upper, plus @ program.upper + minus @ program.lower
        size = np.maximum(abs(low), abs(high))
        return np.where(high > low, np.where(np.isfinite(size), size, 1.0), 0.0)


def two_stage(first: Problem | None, second: Problem | None, probabilities: dict[str, float]) -> Problem:
    """The risk-neutral problem over the day-ahead market and every scenario. Its columns are theirs, in turn."""
    parts: list[tuple[str, float, Problem]] = [("", 1.0, first)] if first else []
    if second:
        parts += [(name, weight, second.given(i)) for i, (name, weight) in enumerate(probabilities.items())]
    program = Program.stacked([replace(part.program, cost=weight * part.program.cost) for _, weight, part in parts])
    head = parts[0][2]
    quantity = shifted(head.quantity, program.width)
    if first and second and len(second.scheduled):
        starts = first.program.width + second.program.width * np.arange(len(probabilities))
        links = [picker(start + second.scheduled, program.width) - quantity for start in starts]
        program = program.with_rows(sparse.vstack(links), 0, 0)
    return replace(
        head,
        program=program,
        goods=[good._replace(scenario=name) for name, _, part in parts for good in part.goods],
        sales=_diagonal([part.sales for _, _, part in parts]),
        quantity=quantity,
    )


def _diagonal(blocks: Sequence[Matrix]) -> Matrix:
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
