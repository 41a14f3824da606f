"""Traders' side of an auction of step bids.

A trader's LP falls into lots that share no variable, usually one for each period. A lot that trades one bundle of goods
is bid as a curve. In any other, such as a store's day, each variable that trades or costs is a step of its own; and
when the steps accepted do not fit together, the trader answers with the limits that they break.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from seqeq.agents.cohort import Cohort
from seqeq.agents.curves import trace
from seqeq.agents.lp.best_plan import BestPlan
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Limits, Quantities, StepBids
from seqeq.solver import Deadline, Indices, Mask, Matrix, Program, Solution, Solver, Vector, linked, picker
from seqeq.solver.knapsacks import knapsacks

_BROKEN = 5e-7  # a few times what HiGHS leaves, or a limit would be sent again for ever
_FAR = 1e3  # times a trader's largest figure: the range of a linked step that has no end, such as up with down


class Lots:
    """The shape of a cohort's bids, which is the same in every scenario."""

    def __init__(self, problem: Problem) -> None:
        program, sales = problem.program, problem.sales.tocsc()
        movable = program.lower < program.upper
        _, lot = linked(program.without_constants(~movable).matrix)
        trading = np.flatnonzero(movable & (np.diff(sales.indptr) > 0))
        labels, first, which = np.unique(lot[trading], return_index=True, return_inverse=True)
        # A lot is a curve if each of its columns sells m · bundle, where the bundle is what its first one sells.
        sold, bundle = sales[:, trading], sales[:, trading[first[which]]]
        multiple = (sold * bundle).sum(axis=0) / (bundle * bundle).sum(axis=0)  # m, by least squares
        residual = abs(sold - bundle @ sparse.diags_array(multiple)).sum(axis=0)
        curved = ~np.isin(labels, lot[trading[residual > 1e-12 * abs(sold).sum(axis=0)]])

        curve_of_lot = np.full(lot.max() + 1, -1)  # -1 for a lot that is no curve
        curve_of_lot[labels[curved]] = np.arange(curved.sum())
        on_curve = np.flatnonzero(curve_of_lot[lot] >= 0)
        bundles_sold = np.zeros(program.width)
        bundles_sold[trading] = multiple
        shape = int(curved.sum()), program.width
        entries = curve_of_lot[lot[on_curve]], on_curve
        self.columns = sparse.csr_array((np.ones(len(on_curve)), entries), shape)
        self.quantity = sparse.csr_array((bundles_sold[on_curve], entries), shape)
        self.steps = max(int(np.diff(self.columns.indptr).max(initial=0)) - 1, 1)  # enough for a lot of one row
        self.leaders: Indices = trading[first[curved]]  # the columns whose sales are the curves' bundles
        self.in_linked: Mask = np.isin(lot, labels[~curved])
        self.linked = np.flatnonzero(self.in_linked & ((np.diff(sales.indptr) > 0) | (program.cost != 0)))
        self.sales = self.by_step(problem.sales, self.steps)
        self._matrix = program.matrix
        self.joint = _joint_rows(problem, self.linked, movable) if len(self.linked) else self.linked

    @cached_property
    def missing(self) -> tuple[Indices, Program]:
        """The rows of the linked lots, and the program of missing them least, whose bounds are yet to be set."""
        rows = np.flatnonzero(abs(self._matrix) @ self.in_linked)
        without_rows = Program.empty().with_columns(np.zeros(len(self.in_linked)), 0, 0)
        return rows, without_rows.with_soft_rows(self._matrix[rows], 0, 1.0)

    def by_step(self, matrix: Matrix, steps: int) -> Matrix:
        """Turn a matrix over the LP's columns into one over steps: the linked steps, then the curves' in turn."""
        return matrix[:, np.concatenate([self.linked, np.tile(self.leaders, steps)])]


class StepBidder:
    """A cohort's bids in one market. They do not change, so that threads can share it."""

    def __init__(self, cohort: Cohort, problem: Problem, lots: Lots | None = None) -> None:
        self.cohort, self.problem, self.carrier = cohort, problem, cohort.members[0].carrier
        self.lots = lots = lots or Lots(problem)
        self._last: tuple[Vector, Solution] | None = None  # `_closest` is often asked about one award twice
        program = problem.program
        solver = cache(lambda: Solver(problem.program.simplified(), presolve="off"))  # made only if needed
        simple = None if len(lots.linked) else knapsacks(program)

        def best_plan(cost: Vector) -> Vector:
            if simple:
                return simple.solve(cost).x
            solver().set_cost(np.where(lots.in_linked, 0, cost))
            return cohort.solved(solver().solve(), program).x

        self._curves = curves = trace(best_plan, program.cost, lots.quantity, lots.columns, lots.steps)
        self._firm = curves.start.copy()
        self._firm[lots.linked] = 0
        steps = len(curves.sizes)
        lower, upper = _ranges(solver, program, lots.linked, curves.start)
        self.message = StepBids(
            firm=problem.sales @ self._firm,
            sales=lots.sales if steps == lots.steps else lots.by_step(problem.sales, steps),
            asks=np.append(program.cost[lots.linked], curves.prices),
            least=np.append(lower, 0 * curves.sizes),
            most=np.append(upper, curves.sizes),
            linked=len(lots.linked),
        )

    @cached_property
    def quantities(self) -> Quantities:
        problem = self.problem
        terms = self.lots.by_step(problem.quantity, len(self._curves.sizes))
        return Quantities(problem.quantity @ self._firm, terms, problem.size())

    @cached_property
    def periods(self) -> Indices:
        """The period in which each linked step has its cost; 0 if it has none."""
        costs = self.problem.period_cost[:, self.lots.linked].tocoo()
        periods = np.zeros(len(self.lots.linked), int)
        periods[costs.col] = 1 + costs.row % (costs.shape[0] // len(self.cohort))
        return periods

    def plan(self, accepted: Vector) -> Vector:
        """The plan for the accepted steps. Linked steps that do not fit, as in an auction cut short, are ignored."""
        plan = self._on_curves(accepted)
        if len(self.lots.linked):
            closest = self._closest(accepted)
            if closest.objective <= _BROKEN * len(plan):
                plan = np.where(self.lots.in_linked, closest.x[: len(plan)], plan)
        return plan

    def award_for(self, plan: Vector) -> Vector:
        """The steps that would have to be accepted for it to sell as in this plan."""
        curves = self._curves
        totals = self.lots.quantity @ (plan - curves.start)
        before = curves.sizes.cumsum(axis=0) - curves.sizes
        return np.append(plan[self.lots.linked], (totals - before).clip(0, curves.sizes))

    def check(self, accepted: Vector) -> Limits:
        """The limits that the accepted linked steps break, from the duals y of the rows that the closest plan misses.

        Every plan has −y · rows · x ≤ −y · bounds. With each variable that is not bid at its most favourable bound,
        that is a limit on the steps alone: a feasibility cut.
        """
        program, steps = self.problem.program, self.lots.linked
        if len(self.lots.joint):
            joint = self._joint_limits(accepted)
            if joint.missed > _BROKEN:
                return joint
        closest = self._closest(accepted) if len(steps) else None
        if closest is None or closest.objective <= _BROKEN:
            return Limits.none(len(accepted))
        used = abs(closest.row_duals) > 1e-9
        linked_rows, _ = self.lots.missing
        rows, duals = linked_rows[used], closest.row_duals[used]
        terms = sparse.diags_array(-duals) @ program.matrix[rows]  # terms · x ≤ sides, for each row
        sides = -duals * np.where(duals > 0, program.row_lower[rows], program.row_upper[rows])
        # Rows are added up where that cancels a variable which is not bid.
        hidden = ~np.isin(np.arange(program.width), steps)
        cancels = hidden & self.lots.in_linked & (abs(terms.sum(axis=0)) < abs(terms).sum(axis=0) - 1e-9)
        row_labels, _ = linked(terms[:, cancels])
        _, limit = np.unique(row_labels, return_inverse=True)
        summing = picker(limit, limit.max() + 1).T.tocsr()
        weights = summing @ terms
        entries = weights.tocoo()
        uncancelled = hidden[entries.col] & (abs(entries.data) > 1e-9)
        row, column, weight = entries.row[uncancelled], entries.col[uncancelled], entries.data[uncancelled]
        least = weight * np.where(weight > 0, program.lower[column], program.upper[column])
        bounds = summing @ sides - np.bincount(row, least, summing.shape[0])
        weights = weights[:, steps] @ picker(np.arange(len(steps)), len(accepted))
        broken = weights @ accepted - bounds > _BROKEN
        return Limits(weights[broken], bounds[broken], closest.objective)

    def asked(self, accepted: Vector) -> Vector:
        """By period: the money that its bids ask for this award."""
        plan = self._on_curves(accepted)
        plan[self.lots.linked] = accepted[: len(self.lots.linked)]
        return np.asarray((self.problem.period_cost @ plan).reshape(len(self.cohort), -1).sum(axis=0))

    def slopes(self, prices: Vector, best: BestPlan, with_costs: bool = True) -> Vector:
        """By period: how much less it could earn at these balancing prices, for one more unit scheduled day-ahead."""
        problem = self.problem
        offered_cost = problem.program.cost if with_costs else 0 * problem.program.cost
        program = replace(problem.program, cost=offered_cost - prices @ problem.sales)
        solution, _, _ = best.solve(program, self._firm, Deadline())
        return self.cohort.solved(solution, program).column_duals[problem.scheduled]

    def _joint_limits(self, accepted: Vector) -> Limits:
        """All `_joint_rows` as limits, broken or not. Sent singly, they would make the book try each plant in turn."""
        program, steps, rows = self.problem.program, self.lots.linked, self.lots.joint
        constants = program.matrix[rows] @ np.where(program.lower == program.upper, program.lower, 0)
        movable = sparse.diags_array((program.lower < program.upper)[steps].astype(float))
        weights = program.matrix[rows][:, steps] @ movable @ picker(np.arange(len(steps)), len(accepted))
        weights = sparse.vstack([weights, -weights], format="csr")
        bounds = np.append(program.row_upper[rows] - constants, constants - program.row_lower[rows])
        weights, bounds = weights[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
        excess = weights @ accepted - bounds
        return Limits(weights, bounds, float(excess[excess > _BROKEN].sum()))

    def _on_curves(self, accepted: Vector) -> Vector:
        """The plan for the accepted steps of the curves, without regard to the linked steps."""
        curves = self._curves
        return curves.plan(accepted[len(self.lots.linked) :].reshape(curves.sizes.shape).sum(axis=0))

    def _closest(self, accepted: Vector) -> Solution:
        """The plan with these linked steps that misses the LP's rows least."""
        program, steps = self.problem.program, self.lots.linked
        rows, soft = self.lots.missing
        if last := self._last:  # read once, since another thread may replace it
            last_award, solution = last
            if np.array_equal(last_award, accepted[: len(steps)]):
                return solution
        lower, upper = soft.lower.copy(), soft.upper.copy()
        lower[: program.width], upper[: program.width] = program.lower, program.upper
        lower[steps] = upper[steps] = accepted[: len(steps)]
        bounded = replace(
            soft, lower=lower, upper=upper, row_lower=program.row_lower[rows], row_upper=program.row_upper[rows]
        )
        solution = Solver(bounded, presolve="off").solve().required()
        self._last = lower[steps], solution
        return solution


def _joint_rows(problem: Problem, steps: Indices, movable: Mask) -> Indices:
    """The inequalities that tie one period's quantity to other steps, as capacity does energy and reserve."""
    program = problem.program
    bid = np.isin(np.arange(program.width), steps)
    counted = np.isin(np.arange(program.width), problem.quantity.indices)
    moving, hidden, quantities = (  # by row: how many columns of each sort it has
        program.matrix.astype(bool) @ mask.astype(int) for mask in (movable, movable & ~bid, movable & counted)
    )
    return np.flatnonzero((program.row_lower < program.row_upper) & (moving > 1) & (hidden == 0) & (quantities == 1))


def _ranges(solver: Callable[[], Solver], program: Program, columns: Indices, plan: Vector) -> Vector:
    """The least and the most of each column: its bounds, or where it has none, how far its LP lets it go."""
    ends = np.array([program.lower[columns], program.upper[columns]])
    for end, i in np.argwhere(np.isinf(ends)):
        solver().set_cost(np.sign(-ends[end, i]) * (np.arange(program.width) == columns[i]))
        if (furthest := solver().solve()).status == "optimal":
            ends[end, i] = furthest.x[columns[i]]
    far = _FAR * max(abs(ends[np.isfinite(ends)]).max(initial=1), abs(plan).max())
    return np.sort(ends.clip(-far, far), axis=0)
