"""Each participant's own part of the certificate: what it could earn at given prices, against what it does."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.lp.best_plan import BestPlan
from seqeq.agents.lp.problem import Problem
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.market.clearing.outcome import Outcome
from seqeq.solver import Deadline, Indices, Solution, Vector

Values = Mapping[Participant, float]
Only = Callable[[Cohort], bool]


def operators(cohort: Cohort) -> bool:
    """Whether the cohort is an operator: a filter for `examine`."""
    return isinstance(cohort.members[0], Operator)


class Regret(NamedTuple):
    """One agent at the final prices. Profits are at offered costs, and in balancing count only the deviation."""

    stage: str
    scenario: str
    name: str
    profit: float
    best_profit: float
    dual_value: float  # the right side of the strong-duality identity
    regret: float
    violation: float  # of its own constraints


class Limit(NamedTuple):
    """An operator's limit that has a price."""

    stage: str
    scenario: str
    period: int  # 0 for the whole horizon
    carrier: str
    name: str
    limit: str
    shadow_price: float


class RegretCheck:
    """Has each participant solve its profit LP again, in a solver that the search never touched."""

    def __init__(self, deadline: Deadline | None = None) -> None:
        self.deadline = deadline or Deadline()
        self.finished = True  # until the deadline stops a solve
        self._solvers: dict[Cohort, BestPlan] = {}
        self.regrets: list[Regret] = []
        self.limits: list[Limit] = []

    def examine(self, outcome: Outcome, sold: Values | None = None, only: Only = bool) -> None:
        """Run `examine_cohort` on each cohort that `only` accepts; by default, on all.

        `sold` is the value of each member's earlier position at these prices, which it has no choice about.
        """
        market = outcome.market
        where = market.stage, market.scenario
        for cohort, rows in market.cohorts.items():
            if only(cohort):
                problem, plan = cohort.problem(market.problems), cohort.joined(outcome.plans)
                self.examine_cohort(where, cohort, problem, plan, outcome.prices[rows], sold or {})

    def examine_cohort(
        self, market: tuple[str, str], cohort: Cohort, problem: Problem, plan: Vector, prices: Vector, sold: Values
    ) -> None:
        """Solve a cohort's LPs at these prices. Add its members to `regrets`, and an operator's limits to `limits`."""
        cost, count = problem.cost_at(prices), len(cohort)
        if cohort not in self._solvers or not self._solvers[cohort].fits(problem):
            self._solvers[cohort] = BestPlan(problem)
        at_prices = replace(problem.program, cost=cost)
        best, program, cone_of_row = self._solvers[cohort].solve(at_prices, plan, self.deadline)
        if best.status == "stopped":
            self.finished = False
            return
        cohort.solved(best, program)  # raises if a member's LP has no optimum
        # The right side of the strong-duality identity: each dual times its bound. Tangent planes pass through zero.
        by_column = _duals_times_bounds(best.column_duals, program.lower, program.upper)
        by_row = _duals_times_bounds(best.row_duals[: program.height], program.row_lower, program.row_upper)
        of_column, of_row = problem.owners(count)
        dual = np.bincount(of_column, by_column, count) + np.bincount(of_row, by_row, count)
        held = np.array([sold.get(member, 0.0) for member in cohort.members])
        profit, best_profit = (-np.bincount(of_column, cost * x, count) - held for x in (plan, best.x))
        violation = np.zeros(count)
        for owners, excess in zip((of_column, of_row), program.excess(plan), strict=True):
            np.maximum.at(violation, owners, excess)
        first = cohort.members[0]
        if isinstance(first, Operator):
            violation[0] = program.violation(plan)
            if not (problem.parts and program.cones):  # over several markets, a cone's number tells no pipe
                for t, name, limit, price in _binding_limits(problem, cone_of_row, best):
                    self.limits.append(Limit(*market, t, first.carrier, name, limit, price))
        figures = np.array([profit, best_profit, -dual - held, (best_profit - profit).clip(0), violation]).T.tolist()
        self.regrets += [Regret(*market, m.name, *row) for m, row in zip(cohort.members, figures, strict=True)]


def _duals_times_bounds(duals: Vector, lower: Vector, upper: Vector) -> Vector:
    """Each dual times the bound that it belongs to; zero where that bound is infinite."""
    bound = np.where(duals > 0, lower, upper)
    return duals * np.where(np.isfinite(bound), bound, 0)


def _binding_limits(problem: Problem, cone_of_row: Indices, best: Solution) -> Iterator[tuple[int, str, str, float]]:
    """Period, name, kind and shadow price of each limit with a description and a dual."""
    source, repeats = problem.source, problem.repeats
    shadow_prices: dict[tuple[int, str, str], float] = {}
    for items, duals in ((source.variables, best.column_duals), (source.constraints, best.row_duals)):
        for i in np.flatnonzero(abs(duals[: repeats * len(items)]) > 1e-6).tolist():
            item = items[i // repeats]
            if kind := item.parent_component().doc:
                index = item.index()  # (name, ..., period), or just a name for the whole horizon
                name, period = (index[0], index[-1] + i % repeats) if isinstance(index, tuple) else (index, 0)
                shadow_prices[period, name, kind] = abs(duals[i])
    cone_of_row, declared = cone_of_row.copy(), len(source.constraints)
    if problem.weymouth and not problem.program.cones:  # linearised: the added rows go through the cones in turn
        cone_of_row[declared:] = np.arange(len(cone_of_row) - declared) % len(problem.pipes)
    for row in np.flatnonzero((cone_of_row >= 0) & (abs(best.row_duals) > 1e-6)):
        name, period = problem.pipes[cone_of_row[row]]
        key = period, name, "Weymouth flow"
        shadow_prices[key] = shadow_prices.get(key, 0) + abs(best.row_duals[row])
    return ((*key, float(value)) for key, value in sorted(shadow_prices.items()))
