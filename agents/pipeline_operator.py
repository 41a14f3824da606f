"""The gas network's operator, who earns the congestion and linepack rents."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.ledger import Ledger
from seqeq.agents.messages import NEGLIGIBLE
from seqeq.agents.operator import Operator, least_miss
from seqeq.agents.problem import Problem
from seqeq.network.pipes import Pipelines
from seqeq.scenarios.case import Case
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Block
from seqeq.solver.deadline import Deadline
from seqeq.solver.highs import Solver, polished
from seqeq.solver.program import Program

_MOST_NODES = 50


class PipelineOperator(Operator):
    carrier = "gas"
    exact = False  # whether it must keep to Weymouth's equation as an equality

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
        self.exact = ledger.rules.gas_physics == "exact"

    def closest_directions(self, problem: Problem, relaxed: Vector, deliveries: Vector) -> Vector | None:
        """A plan with one direction for each pipe and period that misses the deliveries least."""
        program, width = least_miss(problem.program, problem, deliveries), problem.program.width
        # The way that the relaxed flow goes is usually right, and then no search is needed.
        flows = dict(zip(problem.readings, problem.meter @ relaxed, strict=True))
        binaries = np.flatnonzero(program.integer)
        ways = [flows["gas_flow", *problem.source.variables[j].index()] > -NEGLIGIBLE for j in binaries]
        guess = Solver(program.fixed(binaries, ways)).solve()
        if guess.objective <= NEGLIGIBLE / 10:
            return guess.x[:width]
        plan = _search(program, guess.x, NEGLIGIBLE / 10)
        return None if plan is None else plan[:width]

    def best_directions(self, problem: Problem, plan: Vector, prices: Vector) -> Vector | None:
        """The plan that earns most at these prices, with the directions free."""
        cost = problem.cost_at(prices / max(abs(prices).max(), 1))
        return _search(replace(problem.program, cost=cost), plan, 1e-3 * abs(cost @ plan))


def _search(program: Program, start: Vector, gap: float) -> Vector | None:
    solver = Solver(program)
    found = solver.solve_integer(gap, Deadline(), start if len(start) else None, mip_max_nodes=_MOST_NODES).x
    exact = polished(solver, program, found).x if len(found) else found
    return exact if len(exact) else None
