"""One independent part of a Benders master: its cuts, its bounds, and the next point that it wants priced."""

import numpy as np
from scipy import sparse

from seqeq.market.search.master import less_intrusive
from seqeq.market.search.recourse import Evaluation, Recourse
from seqeq.solver import Deadline, Indices, Matrix, Program, Solution, Solver, Vector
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
        self.solver = Solver(self.program)
        self._binaries = np.flatnonzero(program.integer)
        self._branches = len(self._binaries) > 0
        self.lower, self.upper = -np.inf, np.inf
        self.best: Vector | None = None  # with its true costs in the cost variables
        self.relaxed = True  # whether the LP's binaries, or pairs, are free
        self.solution: Solution | None = None  # of the LP, which proves the lower bound if there are no binaries
        self.stuck = False  # it can get no further, whatever its gap
        self.paused = False  # it has no point to propose just now, but is not finished
        self.cuts: list[tuple[Indices, Indices, Indices, Evaluation]] = []  # rows, scenarios, pieces and their source
        self._centre: Vector | None = None  # the best point of the LP now worked on
        self._centre_cost = np.inf
        self._learnt = True  # whether the last point tried gave new cuts
        self._direct = False  # whether that point was the LP's solution itself, and not a step towards it
        self._no_new_cuts = False  # since the last MILP

    def propose(self, tolerance: float, deadline: Deadline) -> Vector | None:
        """The next point to try, or None if this part is finished."""
        if self.upper - self.lower <= tolerance or self.stuck:
            return None
        self.solution = solution = self.solver.solve()
        if self.relaxed:
            self.lower = max(self.lower, solution.objective)
        exhausted = self._direct and not self._learnt
        if self._branches:
            remaining = _SETTLED * (self.upper - self.lower) if self.upper < np.inf else 0
            settled = self._centre_cost - solution.objective <= max(tolerance, remaining) / 2
            if solution.status != "optimal" or settled or exhausted or solution.objective >= self.upper - tolerance / 2:
                return self._branch(tolerance, deadline)
        elif solution.status != "optimal" or exhausted or self.upper - self.lower <= tolerance:
            self.stuck = True
            return None
        return self.step_towards(solution.x)

    def step_towards(self, x: Vector) -> Vector:
        """The point to try: a step from the centre towards `x`, or `x` itself if there is no centre or no new cut."""
        self._direct = self._centre is None or not self._learnt
        if self._direct or self._centre is None:
            return x
        return self._centre + _STEP * (x - self._centre)

    def _branch(self, tolerance: float, deadline: Deadline) -> Vector | None:
        """Solve the MILP to raise the bound, and fix its binaries in the LP. Returns the point to try, if any."""
        binaries, program = self._binaries, self.program
        self.solver.set_bounds(binaries, program.lower[binaries], program.upper[binaries])
        # While the bounds are far apart, a rough MILP solution teaches as much as an exact one.
        gap = max(tolerance / 2, min(self.upper - self.lower, 1e3 * tolerance) / 5)
        milp = self.solver.solve_integer(gap, deadline, self.best, **LEAN)
        old_lower = self.lower
        self.lower = max(self.lower, milp.bound)
        if not len(milp.x) or self.upper - self.lower <= tolerance:
            self.stuck = milp.status == "infeasible"
            self.relaxed = True
            self._centre, self._centre_cost = None, np.inf
            return None
        self.stuck = not self.relaxed and not self._learnt and self.lower <= old_lower and self._no_new_cuts
        self._no_new_cuts = True
        self.relaxed, self._direct = False, True
        self._centre, self._centre_cost = None, np.inf
        self.solution = polished(self.solver, program, milp.x)
        return self.solution.x if self.solution.status == "optimal" else milp.x

    def record(self, x: Vector, cost: float, reachable: bool) -> None:
        """Keep `x` as the centre, and as the best if it is reachable, where its true cost is lower than theirs."""
        if cost < self._centre_cost:
            self._centre, self._centre_cost = x, cost
        # Unless the caller vouches for it, `x` is the last proposal, which a relaxed LP may have left unreachable.
        if cost < self.upper and (reachable or not self.relaxed or not self._branches):
            self.best, self.upper, self.stuck = x, cost, False

    def learn(self, x: Vector, evaluation: Evaluation, reachable: bool = False) -> float:
        """Add the cuts that the master's last solution breaks. Returns the true cost of `x`."""
        values, deliverable = evaluation.values[:, self.pieces], evaluation.deliverable[:, self.pieces]
        x = np.append(x[: self.width], values)
        cost = float(self.program.cost @ x) if deliverable.all() else np.inf
        self.record(x, cost, reachable)

        # cost variable ≥ value + slope · (quantity − quantity tried);  0 ≥ the same for a shortfall
        slopes = evaluation.slopes[:, self.quantities]
        cut = (np.arange(len(values))[:, None] * len(self.pieces) + self._piece).ravel()
        positions = cut, np.tile(np.arange(len(self._piece)), len(values))
        slope = sparse.csr_array((slopes.ravel(), positions), shape=(values.size, len(self._piece)))
        rows = sparse.hstack([-slope @ self.link, sparse.diags_array(deliverable.ravel().astype(float))], format="csr")
        bounds = values.ravel() - slope @ evaluation.quantities[self.quantities]
        wanted = ~deliverable.ravel() | (self.program.cost[self.width :] > 0)
        if self.solution and len(self.solution.x):
            wanted &= bounds - rows @ self.solution.x > 1e-6 + 1e-11 * abs(bounds)
        new = np.flatnonzero(wanted)
        scenarios, pieces = np.divmod(new, len(self.pieces))
        added = self.solver.add_rows(rows[new], bounds[new], np.inf)
        self.cuts.append((added, scenarios, self.pieces[pieces], evaluation))
        self._learnt = len(new) > 0
        if self._learnt:
            self._no_new_cuts = self.stuck = False
        return cost

    def less_intrusive(self, intrusion: Vector, deadline: Deadline) -> Vector | None:
        """A solution that the cuts say costs no more than the best, and that intrudes less."""
        assert self.best is not None
        intrusion = np.pad(intrusion, (0, self.program.width - self.width))
        return less_intrusive(self.with_cuts(), intrusion, self.best, deadline, keep_binaries=self.unproven)

    @property
    def unproven(self) -> bool:
        """Whether a gap is left. Other branches would then only lead to schedules that nobody has priced yet."""
        return self.upper - self.lower > 2e-6 * abs(self.upper)

    def with_cuts(self) -> Program:
        cuts, first = self.solver.program(), self.program.height  # the cuts follow the program's rows
        return self.program.with_rows(cuts.matrix[first:], cuts.row_lower[first:], cuts.row_upper[first:])
