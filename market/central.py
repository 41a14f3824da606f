"""The central engine: all participants' blocks joined by one balance per good, and solved as one LP."""

from dataclasses import replace

import numpy as np

from seqeq.agents.messages import NEGLIGIBLE
from seqeq.agents.pipeline_operator import PipelineOperator, searchable
from seqeq.market.clearing import UNSHARED, Clearing
from seqeq.market.refinement import DIRECTIONS
from seqeq.market.stage import Outcome, Rounds, Schedule, Stage
from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.highs import LEAN, Solution, Solver
from seqeq.solver.squares import LeastSquares

_GAP, _MOST_NODES = 1e-7, 1000  # of the search for directions


class Central(Clearing):
    """Its operations have no rounds: they are generators only so that both engines can be driven alike."""

    solver: Solver

    def __init__(self, deadline: Deadline | None = None) -> None:
        self.deadline = deadline or Deadline()
        self.stage: Stage | None = None

    def copy(self) -> "Central":
        """An independent engine that starts warm from this one's last solution."""
        twin = Central()
        twin.__dict__.update(self.__dict__, solver=self.solver.copy())
        return twin

    def open(self, stage: Stage) -> None:
        before, self.stage = self.stage, stage
        if before and before.goods is stage.goods and before.differs_in_bounds_only(stage):
            programs = [problem.program for problem in stage.problems.values()]
            lower, upper = (np.concatenate([getattr(p, bound) for p in programs]) for bound in ("lower", "upper"))
            self.solver.set_bounds(np.arange(len(lower)), lower, upper)
            return
        joined = stage.joined()
        program = joined.with_soft_rows(stage.sales(), 0, 0)
        self.cost = program.cost
        self.balances = np.arange(joined.height, program.height)
        self.shortfalls = np.arange(joined.width, program.width)
        self.solver, last = Solver(program.fixed(self.shortfalls, 0)), self.solver if before else None
        self.solver.start_from(last)

    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        assert self.stage
        yield from ()
        demand = 0 if extra is None else extra
        self.solver.set_row_bounds(self.balances, demand, demand)
        self.solution, proof = self.solve()
        return self.outcome(proof or self.solution)

    def solve(self) -> tuple[Solution, Solution | None]:
        """The least cost. If the market cannot balance: that cost at the least shortfall, and the shortfall's proof."""
        solution, proof = self.solver.solve(), None
        if solution.status == "infeasible":
            least = self._least_shortfall()
            self.solver.set_bounds(self.shortfalls, 0, least.x[self.shortfalls].clip(0))
            solution = self.solver.solve()
            self.solver.set_bounds(self.shortfalls, 0, 0)
            proof = least if abs(self.shortfall(least)).max() > NEGLIGIBLE else None
        if solution.status == "unbounded":
            self._blame()
        return solution.required(), proof

    def shortfall(self, solution: Solution) -> Vector:
        short, over = solution.x[self.shortfalls].reshape(2, -1)
        return np.asarray(short - over)

    def outcome(self, solution: Solution) -> Outcome:
        assert self.stage
        prices = solution.row_duals[self.balances]
        return Outcome(self.stage, self.stage.split(solution.x), prices, self.shortfall(solution))

    def direct(self, relaxed: Outcome, operator: PipelineOperator) -> Rounds[Outcome]:
        """Unless the operator's own choice meets the relaxed bound, search all directions: the paper's MILP.

        Where they are many, that is done only under a time limit, or if the operator has found nothing.
        """
        stage, own = relaxed.stage, (yield from super().direct(relaxed, operator))
        many = not searchable(stage.problems[operator]) and self.deadline.left == np.inf
        if own.converged and (many or own.cost <= relaxed.cost + _GAP * abs(relaxed.cost)):
            return own
        start = np.concatenate(list(own.plans.values())) if own.converged else None
        whole = Solver(stage.joined().with_rows(stage.sales(), 0, 0))
        effort = (LEAN if own.converged else {}) | {"mip_max_nodes": _MOST_NODES}
        found = whole.solve_integer(_GAP * abs(relaxed.cost), self.deadline, start, **effort)
        stopped = found.status == "stopped" and self.deadline.passed
        if not len(found.x):  # if the search has proved it, the closest outcome shows what cannot be carried
            return replace(own, converged=own.converged or found.status == "infeasible", timed_out=stopped)
        program, plan = stage.problems[operator].program, stage.split(found.x)[operator]
        fixed = stage.revised(operator, program.fixed(program.integer, plan[program.integer].round()))
        best = yield from self._clear(fixed)
        bound = max(found.bound, relaxed.cost)
        return replace(best, bound=bound, notes=(DIRECTIONS,), timed_out=stopped) if best.balanced else own

    def share(self, outcome: Outcome, preferred: Schedule | None) -> Rounds[Outcome]:
        yield from ()
        stage, face = outcome.stage, self.solver.copy()
        face.keep_optimal(self.solution)
        sizes = np.array([problem.size() for problem in stage.problems.values()])
        sizes[[member not in outcome.schedule for member in stage.problems]] = 0
        wishes = np.ravel([(preferred or {}).get(member, np.zeros(sizes.shape[1])) for member in stage.problems])
        quantities, held = stage.quantities(), face.program()
        movable = (held.lower < held.upper)[: quantities.shape[1]]
        which = np.flatnonzero(sizes.ravel() * (abs(quantities) @ movable))
        members, periods = list(stage.problems), sizes.shape[1]
        ranks = np.array([members[i // periods].carrier != "power" for i in which], int)
        squares = LeastSquares(face, quantities[which], sizes.ravel()[which], wishes[which], ranks)
        for reach in squares.extremes():
            reach()
        tied = [(members[i // periods].name, int(i % periods) + 1) for i in which[squares.free]]
        if not tied:
            return outcome
        for _ in squares.ranks():
            if (solution := squares.solve()).status != "optimal":
                return replace(outcome, converged=False, tied=tied, notes=(*outcome.notes, UNSHARED))
        return replace(outcome, plans=stage.split(solution.x), tied=tied)

    def _least_shortfall(self) -> Solution:
        cost = np.zeros(len(self.cost))
        cost[self.shortfalls] = 1
        self.solver.set_cost(cost)
        self.solver.set_bounds(self.shortfalls, 0, np.inf)
        solution = self.solver.solve()
        self.solver.set_cost(self.cost)
        self.solver.set_bounds(self.shortfalls, 0, 0)
        if solution.status == "infeasible":
            self._blame()
        return solution.required()

    def _blame(self) -> None:
        """Raise the error of the participant whose own problem has no answer."""
        assert self.stage
        for member, problem in self.stage.problems.items():
            member.solved(Solver(problem.program).solve())
        raise InputError("some agents together could earn without limit; bound all that they sell and buy")
