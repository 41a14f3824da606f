"""A participant that carries the traders' deliveries, and answers with the limits that they break."""

from dataclasses import replace

import numpy as np

from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import MISSED, Constraints, Limits, Quantities, StepBids
from seqeq.agents.participant import Participant
from seqeq.solver import Program, Solver, Vector
from seqeq.solver.solution import separate_duals

_CLEARLY = 1e-3  # a miss this large proves a limit, whatever further tangent planes would add to it


def least_miss(program: Program, problem: Problem, deliveries: Vector) -> Program:
    """The program of coming closest to these deliveries. Its last rows are the goods'."""
    return replace(program, cost=np.zeros(program.width)).with_soft_rows(problem.sales, deliveries, 1.0)


class Operator(Participant):
    """Has no costs. What it sells at one place it has bought at another, or holds as a right."""

    kind = "operator"

    def enter(self, problem: Problem) -> None:
        super().enter(problem)
        self._solver = Solver(least_miss(problem.program, problem, np.zeros(len(problem.goods))))
        self.plan = np.zeros(problem.program.width)
        self.checked = False
        self._rows = problem.program.height + np.arange(len(problem.goods))
        self._pattern = self._solver.program().pattern()  # each plane has the variables of its cone

    def check(self, deliveries: Vector) -> Limits:
        """Return the limits that these deliveries break, and set `plan` to the one that comes closest to them.

        With the goods' duals y, all it can deliver has y · deliveries ≤ y · (the closest ones): a feasibility cut.
        """
        solver, problem = self._solver, self.problem
        solver.forget_planes()
        solver.set_row_bounds(self._rows, deliveries, deliveries)
        solution = self.solved(solver.solve(enough=_CLEARLY))
        self.plan = solution.x[: problem.program.width]
        self.checked = True
        if solution.objective <= MISSED:
            return Limits.none(len(deliveries), solution.objective)
        first_cone = self._rows[-1] + 1  # in the pattern, the cones follow the goods' rows
        cone = solver.cone_of_row[: len(solution.row_duals)]  # -1 for a row that is no tangent plane
        pattern_rows = np.where(cone < 0, np.arange(len(cone)), first_cone + cone)
        weights = separate_duals(solution, self._rows, self._pattern, pattern_rows)
        return Limits.broken(weights, weights @ (problem.sales @ self.plan), deliveries, solution.objective)

    def stand_by(self) -> None:
        """Widen smooth cones to hold its plan, which may lie just outside, where a further plane would cut it off."""
        if (cones := self._solver.cones) and cones.smooth:
            self._solver.cones = cones.admitting(np.pad(self.plan, (0, self._solver.width - len(self.plan))))


class OpenOperator:
    """An operator's side of an auction of step bids: it sends its constraints, and has nothing to add."""

    periods = np.zeros(0, int)

    def __init__(self, sender: Participant, problem: Problem) -> None:
        self.problem, self.carrier = problem, sender.carrier

    @property
    def message(self) -> StepBids | Constraints:
        return Constraints(self.problem.sales, self.problem.program)

    def check(self, accepted: Vector) -> Limits:
        return Limits.none(len(accepted))

    @property
    def quantities(self) -> Quantities:
        return Quantities.none(self.message.sales.shape[1])

    def plan(self, accepted: Vector) -> Vector:
        return accepted


class PrivateOperator(OpenOperator):
    """Offers to deliver anything for nothing, and then names the limits."""

    def __init__(self, operator: Operator, problem: Problem) -> None:
        super().__init__(operator, problem)
        self.operator = operator
        operator.enter(problem)
        self._anything = StepBids.anything(len(problem.goods))

    @property
    def message(self) -> StepBids | Constraints:
        return self._anything

    def check(self, accepted: Vector) -> Limits:
        return self._entered().check(accepted)

    def plan(self, accepted: Vector) -> Vector:
        operator = self._entered()
        if not operator.checked or not np.allclose(self.problem.sales @ operator.plan, accepted, rtol=0, atol=MISSED):
            Operator.check(operator, accepted)  # sets its `plan`
        return operator.plan

    def _entered(self) -> Operator:
        """The operator, entered in this market again if need be: it serves one at a time, and Stoch alternates."""
        if self.operator.problem is not self.problem and not self.operator.problem.same_as(self.problem):
            self.operator.enter(self.problem)
        return self.operator
