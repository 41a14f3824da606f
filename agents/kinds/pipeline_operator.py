"""The gas network's operator, who earns the congestion and linepack rents."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Self

import numpy as np
from pyomo.core import Var

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Limits
from seqeq.agents.operator import Operator, least_miss
from seqeq.agents.participant import Carried
from seqeq.network.pipes import Pipelines
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import GAS
from seqeq.solver import NEGLIGIBLE, Block, Deadline, Expression, Mask, Program, Solution, Solver, Vector
from seqeq.solver.highs import LEAN, polished

_MOST_NODES = 50
_SMOOTHING = 0.1  # the weight of the latest deliveries in their running mean
_IDLE = 1.0  # the most flow in an idle pipe, in the engine's units, where a typical supplier has thousands


def searchable(problem: Problem) -> bool:
    """Whether branch and bound over the directions is quick. For a day on twelve pipes it takes minutes."""
    return bool(problem.program.integer.sum() * problem.program.width <= 10_000)


class PipelineOperator(Operator):
    carrier = "gas"

    def __init__(self, name: str, case: Case) -> None:
        super().__init__(name)
        self._ends = {pipe.name: (pipe.from_node, pipe.to_node) for pipe in case.rows("pipes")}
        self._starts: dict[str, Vector] = {}  # each pipe's first linepack: day-ahead, then in each scenario
        for pipe in case.rows("pipes"):
            carried = case.start_of("linepack", pipe.name, np.nan)
            self._starts[pipe.name] = np.nan_to_num(carried, nan=pipe.initial_linepack)

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return () if case.tables["pipes"].empty else (cls("pipeline operator", case),)

    def blueprint(self, case: Case) -> Hashable:
        rows = (tuple(vars(row).values()) for table in ("pipes", "gas_nodes") for row in case.rows(table))
        return self.name, case.weymouth_cuts, np.array([*self._starts.values()]).tobytes(), *rows

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        if ledger.rules.nodal:
            self._declare(block, ledger, {pipe: float(starts[0]) for pipe, starts in self._starts.items()})

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self._declare(block, ledger, {pipe: ledger.start(starts[1:]) for pipe, starts in self._starts.items()})

    def _declare(self, block: Block, ledger: Ledger, starts: dict[str, Expression]) -> None:
        network = Pipelines(block, ledger.case, starts)
        for (node, t), delivered in network.delivered.items():
            ledger.sell("gas", node, t, delivered)
        ledger.readings, ledger.cones = network.readings, network.cones

    def carries(self, problem: Problem, plan: Vector, period: int, market: int) -> Carried:
        readings = zip(problem.readings, problem.meter @ plan, strict=True)
        return {(what, pipe): max(value, 0) for (what, pipe, t), value in readings if (what, t) == ("linepack", period)}

    def enter(self, problem: Problem) -> None:
        super().enter(problem)
        self._mean_deliveries: Vector | None = None  # a running mean of deliveries that it can make

    def check(self, deliveries: Vector) -> Limits:
        """The limits that these deliveries break. Updates the running mean.

        It looks first halfway to that mean: a limit broken even there matters for more than one round.
        """
        mean = self._mean_deliveries
        if mean is not None:
            halfway = (mean + deliveries) / 2
            limits = super().check(halfway)
            if (limits.weights @ deliveries - limits.bounds > NEGLIGIBLE / 10).any():
                self._mean_deliveries = mean + _SMOOTHING * (self.problem.sales @ self.plan - mean)
                return replace(limits, missed=float((limits.weights @ deliveries - limits.bounds).sum()))
            mean = halfway
        limits = super().check(deliveries)  # sets `plan` to the one that comes closest
        closest = self.problem.sales @ self.plan
        self._mean_deliveries = closest if mean is None else mean + _SMOOTHING * (closest - mean)
        return limits

    @staticmethod
    def directions_of(problem: Problem, plan: Vector) -> Mask:
        """For each reversible pipe and period, whether this plan's gas flows forwards."""
        return _flows(problem, plan) > -NEGLIGIBLE

    @staticmethod
    def idle_in(problem: Problem, plan: Vector) -> Mask:
        """For each reversible pipe and period, whether next to nothing passes one of its ends."""
        inflow, outflow = (abs(_flows(problem, plan, end)) for end in ("inflow", "outflow"))
        return np.asarray(np.minimum(inflow, outflow) <= _IDLE)

    def first_directions(self, problem: Problem, relaxed: Vector, deliveries: Vector) -> tuple[Mask, Vector | None]:
        """Which pipes run forwards in each period, and a plan in those directions if it makes these deliveries."""
        program = least_miss(problem.program, problem, deliveries)
        # The way that the relaxed flow goes is usually right, and then no search is needed.
        forwards = self.directions_of(problem, relaxed)
        closest = Solver(program.fixed(program.integer, forwards)).solve()
        if closest.objective > NEGLIGIBLE / 10 and searchable(problem):
            closest = _search(program, closest.x, NEGLIGIBLE / 10) or closest
            forwards = closest.x[program.integer] > 0.5 if len(closest.x) else forwards
        plan = closest.x[: problem.program.width] if closest.objective <= NEGLIGIBLE / 10 else None
        return forwards, plan

    def better_directions(self, problem: Problem, plan: Vector, prices: Vector) -> Mask:
        """The directions that earn most at these prices. If too many to search, idle pipes face the higher price."""
        program = problem.program
        forwards = plan[program.integer] > 0.5
        if searchable(problem):
            cost = problem.cost_at(prices / max(abs(prices).max(), 1))
            best = _search(replace(program, cost=cost), plan, 1e-3 * abs(float(cost @ plan)))
            return forwards if best is None else best.x[program.integer] > 0.5
        price = {(good.location, good.period): value for good, value in zip(problem.goods, prices, strict=True)}
        ends = [(*self._ends[pipe], t) for pipe, t in _reversible(problem)]
        rise = np.array([price[to_node, t] - price[from_node, t] for from_node, to_node, t in ends])
        return np.where((abs(_flows(problem, plan)) <= NEGLIGIBLE) & (abs(rise) > 1e-6), rise > 0, forwards)


def _reversible(problem: Problem) -> list[tuple[str, int]]:
    """The pipe and period of each binary that chooses a direction."""
    return [problem.source.variables[j].index() for j in np.flatnonzero(problem.program.integer)]


def _flows(problem: Problem, plan: Vector, reading: str = "gas_flow") -> Vector:
    """One of the plan's readings, for each reversible pipe and period."""
    readings = dict(zip(problem.readings, problem.meter @ plan, strict=True))
    return np.array([readings[reading, pipe, t] for pipe, t in _reversible(problem)])


def _search(program: Program, start: Vector, gap: float) -> Solution | None:
    """The best solution that a short branch and bound finds, with its binaries made exact; or None."""
    solver = Solver(program)
    hint = start if len(start) else None
    best = solver.solve_integer(gap, Deadline(), hint, mip_max_nodes=_MOST_NODES, **LEAN).x
    exact = polished(solver, program, best) if len(best) else None
    return exact if exact and exact.status == "optimal" else None


class OperatorWithoutPipes(Operator):
    """The operator of gas nodes that links alone join. In balancing it buys back what it was to carry day-ahead."""

    carrier = GAS.name

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls("pipeline operator"),) if GAS.links(case) and case.tables["pipes"].empty else ()

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        if ledger.rules.nodal:
            self.balancing(block, ledger)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        block.nothing = Var(ledger.periods, bounds=(0, 0))  # an LP needs a variable
        for t in ledger.periods:
            for node in ledger.case.nodes:
                ledger.sell(self.carrier, node, t, 0)
