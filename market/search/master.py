"""The day-ahead side of a search: the schedules that a design can reach, as an LP, perhaps with binaries or pairs."""

from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.search.complementarity import Paired
from seqeq.solver import Compiler, Deadline, Indices, Matrix, Program, Solver, Vector, shifted
from seqeq.solver.highs import LEAN, polished

SAME_COST = 1e-9  # relative
_AT_BOUND = 2e-5  # a slack this small is rounding
_NO_DUAL = 1e-9


@dataclass(frozen=True)
class Master:
    program: Program
    columns: Matrix  # gives the joined day-ahead columns from a solution of the program
    signal: Matrix  # likewise gives the price signal
    intrusion: Vector  # a second objective, among equally good solutions
    # Columns of which one must be zero: each slack of the lower level, and its dual.
    pairs: Indices = field(default_factory=lambda: np.zeros((0, 2), int))

    @staticmethod
    def of(formulation: Formulation, source: Compiler | None = None) -> "Master":
        source = source or Compiler(formulation.model)
        program = source.program(formulation.cost)
        master = Master(program, source.rows(formulation.columns), source.rows(formulation.signal), 0 * program.cost)
        if isinstance(formulation, Paired):
            return replace(master, pairs=source.columns(chain(*formulation.pairs)).reshape(-1, 2))
        return master

    def measuring(self, rows: Matrix, usual: Vector) -> "Master":
        """A copy whose intrusion is Σ |rows · x − usual|."""
        program = self.program.with_soft_rows(rows, usual, 0)
        intrusion = (np.arange(program.width) >= self.program.width).astype(float)
        columns, signal = shifted(self.columns, program.width), shifted(self.signal, program.width)
        return Master(program, columns, signal, intrusion, self.pairs)

    def reaching(self, plans: Vector, signal: float = 0) -> Vector | None:
        """A solution with these day-ahead plans and a price signal within ± `signal`, or None if none is found."""
        for slack in (0, 1e-5):  # a slack near the solver's own tolerance can stall it
            program = self.program.with_rows(self.columns, plans - slack, plans + slack)
            program = program.with_rows(self.signal, -signal, signal)
            if len(self.pairs):
                x = self._with_duals(program)
            else:
                feasibility = Solver(replace(program, cost=0 * program.cost))
                x = feasibility.solve_integer(0, Deadline(), mip_max_nodes=1000).x
            if len(x):
                return x
        return None

    def _with_duals(self, program: Program) -> Vector:
        """Solve a program that is held to one schedule, with one of each pair at zero. Empty if that fails."""
        solver = Solver(program)
        if not len(x := solver.solve().x):
            return x
        slacks, duals = self.pairs.T
        solver.set_bounds(np.where(x[slacks] > _AT_BOUND, duals, slacks), 0, 0)
        return solver.solve().x


def nearest_face(pairs: Indices, x: Vector) -> Indices:
    """Of each pair, the column to hold at zero. Where both are zero already, the schedule is left free to move."""
    slacks, duals = pairs.T
    return np.asarray(np.where(x[duals] > np.maximum(x[slacks], _NO_DUAL), slacks, duals))


def less_intrusive(
    master: Program, intrusion: Vector, x: Vector, deadline: Deadline, keep_binaries: bool
) -> Vector | None:
    """A solution that costs no more than `x` and intrudes clearly less, if there is one."""
    cost, best_intrusion = float(master.cost @ x), float(intrusion @ x)
    if best_intrusion < 1e-6:
        return None
    program = master.with_rows(master.cost[None, :], -np.inf, cost + SAME_COST * (abs(cost) + 1))
    if not keep_binaries:
        # The cost cannot move, but in the objective it lets the search prune by the bounds that proved it optimal.
        guided = Solver(replace(program, cost=intrusion + program.cost))
        x = guided.solve_integer(1e-4 * best_intrusion, deadline, x, mip_max_nodes=1000, **LEAN).x
    exact = polished(Solver(replace(program, cost=intrusion)), program, x) if len(x) else None
    return exact.x if exact and exact.objective < 0.999 * best_intrusion else None
