"""Benders decomposition over scenarios, split by period wherever nothing ties the periods together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from seqeq.market.search.master import SAME_COST, Master, less_intrusive
from seqeq.market.search.recourse import Evaluation, Recourse
from seqeq.solver import Deadline, Indices, Matrix, Program, Solution, Solver, Vector, in_parallel, linked, picker
from seqeq.solver.highs import LEAN, polished

_STEP = 0.3  # from the best point towards the master's solution; going all the way makes the search zigzag
_SETTLED = 0.1  # an LP is worked on until its own gap is this share of the part's


class Part:
    """An independent part of the master, with a variable for each of its pieces' cost in each scenario.

    It first works on its LP relaxation, where cuts come cheaply. If it has binaries it then alternates between
    the MILP, which raises the bound, and the LP with that solution's binaries, which finds good schedules.
    """

    def __init__(self, program: Program, link: Matrix, quantities: Indices, recourse: Recourse) -> None:
        self.width, self.link, self.quantities, self.recourse = program.width, link, quantities, recourse
        self.pieces, self._piece = np.unique(recourse.piece_of_quantity[quantities], return_inverse=True)
        weights, least = np.meshgrid(recourse.weights, recourse.least[self.pieces], indexing="ij")
        self.program = program.with_columns(weights.ravel(), least.ravel(), np.inf)
        self.solver, self._binaries = Solver(self.program), np.flatnonzero(program.integer)
        self.lower, self.upper = -np.inf, np.inf
        self.best: Vector | None = None  # with its true costs in the cost variables
        self.relaxed = True
        self.solution: Solution | None = None  # of the LP, which proves the lower bound if there are no binaries
        self.stuck = False
        self.cuts: list[tuple[Indices, Indices, Indices, Evaluation]] = []  # rows, scenarios, pieces and their source
        self._centre: Vector | None = None  # the best point of the LP now worked on
        self._centre_cost, self._learnt, self._direct = np.inf, True, False
        self._idle = False  # whether no cut has come since the last MILP

    def propose(self, tolerance: float, deadline: Deadline) -> Vector | None:
        """The next point to try, or None if this part is finished."""
        if self.upper - self.lower <= tolerance or self.stuck:
            return None
        self.solution = solution = self.solver.solve()
        if self.relaxed:
            self.lower = max(self.lower, solution.objective)
        exhausted = self._direct and not self._learnt
        if len(self._binaries):
            remaining = _SETTLED * (self.upper - self.lower) if self.upper < np.inf else 0
            settled = self._centre_cost - solution.objective <= max(tolerance, remaining) / 2
            if solution.status != "optimal" or settled or exhausted or solution.objective >= self.upper - tolerance / 2:
                return self._branch(tolerance, deadline)
        elif solution.status != "optimal" or exhausted or self.upper - self.lower <= tolerance:
            self.stuck = True
            return None
        self._direct = self._centre is None or not self._learnt
        if self._direct or self._centre is None:
            return solution.x
        return self._centre + _STEP * (solution.x - self._centre)

    def _branch(self, tolerance: float, deadline: Deadline) -> Vector | None:
        binaries, program = self._binaries, self.program
        self.solver.set_bounds(binaries, program.lower[binaries], program.upper[binaries])
        # While the bounds are far apart, a rough MILP solution teaches as much as an exact one.
        gap = max(tolerance / 2, min(self.upper - self.lower, 1e3 * tolerance) / 5)
        found = self.solver.solve_integer(gap, deadline, self.best, **LEAN)
        before, self.lower = self.lower, max(self.lower, found.bound)
        if not len(found.x) or self.upper - self.lower <= tolerance:
            self.stuck = found.status == "infeasible"
            self.relaxed, self._centre, self._centre_cost = True, None, np.inf  # the LP's binaries are free again
            return None
        self.stuck = not self.relaxed and not self._learnt and self.lower <= before and self._idle
        self._idle = True
        self.relaxed, self._direct, self._centre, self._centre_cost = False, True, None, np.inf
        self.solution = polished(self.solver, program, found.x)
        return self.solution.x if self.solution.status == "optimal" else found.x

    def learn(self, x: Vector, evaluation: Evaluation, reachable: bool = False) -> float:
        """Add the cuts that the master's last solution breaks. Returns the true cost of `x`."""
        values, fine = evaluation.values[:, self.pieces], evaluation.deliverable[:, self.pieces]
        x = np.append(x[: self.width], values)
        cost = float(self.program.cost @ x) if fine.all() else np.inf
        if cost < self._centre_cost:
            self._centre, self._centre_cost = x, cost
        if cost < self.upper and (reachable or not self.relaxed or not len(self._binaries)):
            self.best, self.upper, self.stuck = x, cost, False

        # cost variable ≥ value + slope · (quantity − quantity tried);  0 ≥ the same for a shortfall
        slopes = evaluation.slopes[:, self.quantities]
        cut = (np.arange(len(values))[:, None] * len(self.pieces) + self._piece).ravel()
        places = cut, np.tile(np.arange(len(self._piece)), len(values))
        slope = sparse.csr_array((slopes.ravel(), places), shape=(values.size, len(self._piece)))
        rows = sparse.hstack([-slope @ self.link, sparse.diags_array(fine.ravel().astype(float))], format="csr")
        bounds = values.ravel() - slope @ evaluation.quantities[self.quantities]
        wanted = ~fine.ravel() | (self.program.cost[self.width :] > 0)
        if self.solution and len(self.solution.x):
            wanted &= bounds - rows @ self.solution.x > 1e-6 + 1e-11 * abs(bounds)
        new = np.flatnonzero(wanted)
        scenarios, pieces = np.divmod(new, len(self.pieces))
        added = self.solver.add_rows(rows[new], bounds[new], np.inf)
        self.cuts.append((added, scenarios, self.pieces[pieces], evaluation))
        self._learnt = len(new) > 0
        if self._learnt:
            self._idle = self.stuck = False
        return cost


@dataclass(frozen=True)
class Found:
    x: Vector | None  # the master's best solution, if any can be delivered
    cost: float
    bound: float
    proven: bool  # to the gap asked for


class Benders:
    def __init__(self, master: Master, recourse: Recourse) -> None:
        self.master, self.recourse, self.setup = master, recourse, recourse.setup
        program = master.program.without_constants(master.program.lower == master.program.upper)
        self.link = sparse.csr_array(recourse.link @ master.columns)
        self._constants = np.where(program.lower == program.upper, program.lower, 0)
        # A part is a connected component of the master's rows and the pieces, which join the columns that they use.
        by_piece = picker(recourse.piece_of_quantity, recourse.pieces).T @ abs(self.link)
        rows, columns = linked(sparse.vstack([program.pattern(), by_piece], format="csr"))
        labels = np.unique(of_piece := rows[-recourse.pieces :])
        rows, columns = (np.where(np.isin(own, labels), own, labels[0]) for own in (rows[: program.height], columns))
        self.parts: list[Part] = []
        self.columns = [np.flatnonzero(columns == label) for label in labels]
        self.rows = [np.flatnonzero(rows == label) for label in labels]
        for label, own, own_rows in zip(labels, self.columns, self.rows, strict=True):
            quantities = np.flatnonzero(of_piece[recourse.piece_of_quantity] == label)
            self.parts.append(Part(program.part(own, own_rows), self.link[quantities][:, own], quantities, recourse))
        self._x = self._constants.copy()

    def search(self, starts: Iterable[Vector | None], gap: float) -> Found:
        """`starts` are solutions of the master, such as Seq's."""
        deadline, options, money = self.setup.deadline, self.setup.options, self.setup.scale.money
        for start in starts:
            if start is not None:
                self._try([start[own] for own in self.columns], reachable=True)
        self.setup.leave_time_to_finish()
        while True:
            lower, upper = sum(p.lower for p in self.parts), sum(p.upper for p in self.parts)
            if (best := self._best()) is not None:
                self.setup.keep(partial(self.setup.day_ahead.schedule, self.master.columns @ best), upper, lower)
            allowed = max(gap, SAME_COST) * max(next((abs(v) for v in (upper, lower) if np.isfinite(v)), 0), 1)
            if np.isfinite(upper - lower):
                left = (upper - lower) / max(abs(upper), 1)
                options.say(f"{options.design}: cost {upper * money:,.2f}, bound {lower * money:,.2f}, gap {left:.4%}")
            if upper - lower <= allowed or lower == np.inf or (deadline.passed and lower > -np.inf):
                break
            propose = partial(Part.propose, tolerance=allowed / len(self.parts), deadline=deadline)
            points = in_parallel(propose, self.parts, options.threads)
            if all(point is None for point in points):
                break
            if not deadline.passed:
                self._try(points)
        lower = sum(part.lower for part in self.parts)
        return Found(self._best(), upper, lower, upper - lower <= allowed or not deadline.passed)

    def least_intrusive(self) -> Vector | None:
        """Swap each part's best solution for one that costs the same and intrudes less, where there is one."""
        deadline = self.setup.deadline

        def propose(number: int) -> Vector | None:
            part = self.parts[number]
            assert part.best is not None
            cuts, first = part.solver.program(), part.program.height
            program = part.program.with_rows(cuts.matrix[first:], cuts.row_lower[first:], cuts.row_upper[first:])
            intrusion = np.append(self.master.intrusion[self.columns[number]], np.zeros(program.width - part.width))
            # Far from a proven optimum, other binaries would only lead to schedules that nobody has priced yet.
            unproven = part.upper - part.lower > 2e-6 * abs(part.upper)
            return less_intrusive(program, intrusion, part.best, deadline, keep_binaries=unproven)

        open_parts = list(range(len(self.parts)))
        for _ in range(10):
            if not open_parts or deadline.passed:
                break
            found = dict(zip(open_parts, in_parallel(propose, open_parts, self.setup.options.threads), strict=True))
            points = [found.get(number) for number in range(len(self.parts))]
            open_parts = []
            for part in self.parts:
                part.solution = None
            for number, cost in self._try(points, reachable=True).items():
                part = self.parts[number]
                if cost <= part.upper + 3 * SAME_COST * (abs(part.upper) + 1):
                    part.best = points[number]
                else:
                    open_parts.append(number)
        return self._best()

    def duals(self) -> tuple[Vector, Vector]:
        """For an LP: the master's row duals, and each scenario's prices mixed as the duals mix its cuts."""
        rows = np.zeros(self.master.program.height)
        prices = np.zeros((len(self.recourse.weights), len(self.recourse.piece_of_good)))
        for part, own in zip(self.parts, self.rows, strict=True):
            duals = part.solver.solve().required().row_duals
            rows[own] = duals[: len(own)]
            for cuts, scenarios, pieces, evaluation in part.cuts:
                weight = np.zeros(evaluation.values.shape)
                weight[scenarios, pieces] = duals[cuts]
                prices += weight[:, self.recourse.piece_of_good] * evaluation.prices
        return rows, prices

    def _try(self, points: Sequence[Vector | None], reachable: bool = False) -> dict[int, float]:
        tried = {number: point for number, point in enumerate(points) if point is not None}
        if not tried:
            return {}
        for number, point in tried.items():
            self._x[self.columns[number]] = point[: self.parts[number].width]
        program = self.master.program
        evaluation = self.recourse.evaluate(self.link @ self._x.clip(program.lower, program.upper))
        return {number: self.parts[number].learn(point, evaluation, reachable) for number, point in tried.items()}

    def _best(self) -> Vector | None:
        x = self._constants.copy()
        for part, own in zip(self.parts, self.columns, strict=True):
            if part.best is None:
                return None
            x[own] = part.best[: part.width]
        return x.clip(self.master.program.lower, self.master.program.upper)
