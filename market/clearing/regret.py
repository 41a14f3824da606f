"""Each participant's own part of the certificate: what it could earn at given prices, against what it does."""

from collections.abc import Callable, Mapping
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
_ShadowPrices = dict[tuple[int, str, str], float]  # by period, name and kind of limit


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
        # The right side of the strong-duality identity: each dual times its bound.
        # The rows that the solver has added for the pipes' cones have a bound of zero, so they are left out.
        by_column = _duals_times_bounds(best.column_duals, program.lower, program.upper)
        by_row = _duals_times_bounds(best.row_duals[: program.height], program.row_lower, program.row_upper)
        column_owner, row_owner = problem.owners(count)
        dual = np.bincount(column_owner, by_column, count) + np.bincount(row_owner, by_row, count)
        position_value = np.array([sold.get(member, 0.0) for member in cohort.members])
        profit, best_profit = (-np.bincount(column_owner, cost * x, count) - position_value for x in (plan, best.x))
        dual_value = -dual - position_value
        regret = (best_profit - profit).clip(0)
        violation = np.zeros(count)
        for owners, excess in zip((column_owner, row_owner), program.excess(plan), strict=True):
            np.maximum.at(violation, owners, excess)
        if isinstance(operator := cohort.members[0], Operator):  # it is a cohort by itself
            violation[0] = program.violation(plan)  # this counts its cones too
            cones_of_several_markets = problem.parts and program.cones  # those cannot be traced back to their pipes
            if not cones_of_several_markets:
                shadow_prices = _declared_limits(problem, best) | _weymouth_limits(problem, cone_of_row, best)
                for (t, name, limit), price in sorted(shadow_prices.items()):
                    self.limits.append(Limit(*market, t, operator.carrier, name, limit, float(price)))
        figures = np.array([profit, best_profit, dual_value, regret, violation]).T.tolist()
        self.regrets += [Regret(*market, m.name, *row) for m, row in zip(cohort.members, figures, strict=True)]


def _duals_times_bounds(duals: Vector, lower: Vector, upper: Vector) -> Vector:
    """Each dual times the bound that it belongs to; zero where that bound is infinite."""
    bound = np.where(duals > 0, lower, upper)
    return duals * np.where(np.isfinite(bound), bound, 0)


def _declared_limits(problem: Problem, best: Solution) -> _ShadowPrices:
    """The bounds and constraints that bind, among those to which the operator gave a Pyomo `doc` to report them by.

    A grid is declared for one period, and each of its columns and rows then stands `repeats` times, once for each.
    """
    source, repeats = problem.source, problem.repeats
    shadow_prices: _ShadowPrices = {}
    for items, duals in ((source.variables, best.column_duals), (source.constraints, best.row_duals)):
        for number in np.flatnonzero(abs(duals[: repeats * len(items)]) > 1e-6).tolist():
            declared_number, periods_later = divmod(number, repeats)
            item = items[declared_number]
            if kind := item.parent_component().doc:
                index = item.index()  # (name, ..., period), or just a name for the whole horizon
                name, period = (index[0], index[-1] + periods_later) if isinstance(index, tuple) else (index, 0)
                shadow_prices[period, name, kind] = abs(duals[number])
    return shadow_prices


def _weymouth_limits(problem: Problem, cone_of_row: Indices, best: Solution) -> _ShadowPrices:
    """The pipes whose flow is held back by their pressures. Each has the sum of the duals of its cone's rows."""
    cone_of_row = cone_of_row.copy()
    if problem.weymouth and not problem.program.cones:
        # For exact flow the cones were replaced by rows, after the declared ones: blocks with one row for each cone.
        declared = len(problem.source.constraints)
        cone_of_row[declared:] = np.arange(len(cone_of_row) - declared) % len(problem.pipes)
    shadow_prices: _ShadowPrices = {}
    for row in np.flatnonzero((cone_of_row >= 0) & (abs(best.row_duals) > 1e-6)):
        name, period = problem.pipes[cone_of_row[row]]
        key = period, name, "Weymouth flow"
        shadow_prices[key] = shadow_prices.get(key, 0) + abs(best.row_duals[row])
    return shadow_prices
