"""A program loaded into HiGHS, to be changed a little and solved again."""

import copy
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver.arrays import Indices, Mask, Matrix, Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.program import Program, shifted, spread
from seqeq.solver.solution import ADVICE, Solution, Status, binding, decided
from seqeq.solver.threads import on_threads, stoppable

_STATUS: dict[str, Status] = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_STATUS |= {"kTimeLimit": "stopped", "kInterrupt": "stopped", "kSolutionLimit": "stopped"}
# For a search that comes with a good solution, where HiGHS's heuristics and restarts only cost time.
_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"
LEAN: dict[str, Any] = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
LEAN["mip_allow_restart"] = False
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
_ALWAYS = {
    "output_flag": False,
    # Devex. Steepest-edge weights are computed anew after every change, which costs more than the pivots that follow.
    "simplex_dual_edge_weight_strategy": 1,
    # A factorisation kept through many changes can drift until an "optimal" solution breaks its rows.
    "no_unnecessary_rebuild_refactor": False,
}
Told = Callable[[Vector, float], None]  # of a better solution, with the bound at that time
DROPPED = 1e-9  # HiGHS takes a matrix entry of at most this for zero
_USUAL_SCALING = 2
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for these simplex methods
_ROOM = 3e-7  # a little more than HiGHS's tolerance
_MANY_CONES = 200
_QUICK = 20_000  # nonzeros of an LP that is solved before Ctrl-C would be missed
_FIRST_PLANES = 0.1, 0.25  # as shares of a cone's widest angle
_USUAL = {"solver": "choose", "dual_simplex_cost_perturbation_multiplier": 1.0, "simplex_iteration_limit": 2**31 - 1}
_USUAL["simplex_strategy"] = _DUAL


class Solver:
    """Integer columns count as continuous, except in `solve_integer`."""

    _room = 0.0  # on each side of a row, once it has been widened

    def __init__(self, program: Program, **options: Any) -> None:
        few_rows = program.height < max(200, program.width / 30)  # then presolving takes longer than solving
        self._options = _ALWAYS | {"presolve": "off" if few_rows else "choose"} | options
        self._highs = highspy.Highs()
        self._set(**self._options)
        self.cones, self._integer = program.cones, np.flatnonzero(program.integer).astype(np.int32)
        self.cone_of_row = np.full(program.height, -1)
        # Where most columns cost next to nothing, as pressures do, perturbed costs move them all in every solve.
        self._unperturbed = bool(program.cones)
        matrix = program.matrix
        _ok(self._highs.passModel(
            program.width, program.height, matrix.nnz, highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0,
            program.cost, program.lower, program.upper, program.row_lower, program.row_upper,
            matrix.indptr, matrix.indices, matrix.data, np.zeros(program.width, np.int32),
        ))  # fmt: skip

    @property
    def width(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def height(self) -> int:
        return int(self._highs.getNumRow())

    @property
    def movable(self) -> Mask:
        lp = self._highs.getLp()
        return np.array(lp.col_lower_) < np.array(lp.col_upper_)

    def program(self) -> Program:
        """The program as it now stands, with the planes added so far."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        stored = lp.a_matrix_
        parts = np.array(stored.value_), np.array(stored.index_, np.int32), np.array(stored.start_, np.int32)
        matrix = sparse.csc_array(parts, shape=(self.height, self.width)).tocsr()
        cost, lower, upper = (np.array(v) for v in (lp.col_cost_, lp.col_lower_, lp.col_upper_))
        integer = np.isin(np.arange(self.width), self._integer)
        row_lower, row_upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
        return Program(cost, lower, upper, matrix, row_lower, row_upper, integer, self.cones)

    def copy(self) -> "Solver":
        """An independent solver that starts from this one's basis."""
        twin = copy.copy(self)
        twin._highs = highspy.Highs()
        twin._set(**self._options)
        _ok(twin._highs.passModel(self._highs.getLp()))
        twin.start_from(self)
        return twin

    def start_from(self, other: object) -> None:
        """Take over the basis of a like program, if it has the same shape."""
        if not isinstance(other, Solver) or (other.width, other.height) != (self.width, self.height):
            return
        if (basis := other._highs.getBasis()).valid:
            _ok(self._highs.setBasis(basis))

    def loosen(self) -> None:
        """Start afresh, with HiGHS's usual tolerance. Presolve rids a thin set of what simplex trips on."""
        self._highs.clearSolver()
        self._set(primal_feasibility_tolerance=1e-7, presolve="on", simplex_scale_strategy=_USUAL_SCALING)

    def widen(self) -> None:
        """Start afresh, with a little room in every row, and without HiGHS's scaling, which can magnify rounding."""
        self._highs.clearSolver()
        self._set(presolve="off", simplex_scale_strategy=0)
        if not self._room:
            self._room, lp = _ROOM, self._highs.getLp()
            self.set_row_bounds(np.arange(self.height), lp.row_lower_, lp.row_upper_)

    def expect_new_costs(self) -> None:
        """Say that little but the costs will have changed by the next solve, which then suits primal simplex.

        With a week of pipes that takes fifty pivots, where dual simplex can stall for minutes in its first phase.
        """
        if self.cones and self._highs.getBasis().valid:
            self._set(simplex_strategy=_PRIMAL)

    def set_cost(self, cost: Vector, columns: Indices | None = None) -> None:
        columns = np.arange(len(cost)) if columns is None else columns
        _ok(self._highs.changeColsCost(len(columns), columns, cost))

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(columns)
        _ok(self._highs.changeColsBounds(count, columns, *_bounds(lower, upper, count)))

    def set_row_bounds(self, rows: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = _bounds(lower, upper, len(rows))
        _ok(self._highs.changeRowsBounds(len(rows), rows, low - self._room, high + self._room))

    def add_rows(self, rows: Matrix, lower: ArrayLike, upper: ArrayLike) -> Indices:
        first, count = self.height, rows.shape[0]
        _ok(self._highs.addRows(count, *_bounds(lower, upper, count), rows.nnz, rows.indptr, rows.indices, rows.data))
        self.cone_of_row = np.append(self.cone_of_row, np.full(count, -1))
        return np.arange(first, first + count)

    def add_columns(self, cost: Vector, lower: ArrayLike, upper: ArrayLike, entries: Matrix) -> Indices:
        """`entries` has one row for each new column."""
        first, count = self.width, len(cost)
        bounds = _bounds(lower, upper, count)
        _ok(self._highs.addCols(count, cost, *bounds, entries.nnz, entries.indptr, entries.indices, entries.data))
        if self.cones:
            self.cones = self.cones.mapped(lambda side: shifted(side, first + count))
        return np.arange(first, first + count)

    def delete_rows(self, rows: Indices) -> None:
        _ok(self._highs.deleteRows(len(rows), rows))
        self.cone_of_row = np.delete(self.cone_of_row, rows)

    def delete_columns(self, columns: Indices) -> None:
        if self.cones:
            kept = np.setdiff1d(np.arange(self.width), columns)
            self.cones = self.cones.mapped(lambda side: side[:, kept])
        _ok(self._highs.deleteCols(len(columns), columns))

    def row_values(self) -> Vector:
        return np.array(self._highs.getSolution().row_value)

    def basis(self) -> Indices:
        """The last solution's basic variables: a column's number, or for a row's slack −1 less the row's number."""
        status, variables = self._highs.getBasicVariables()
        _ok(status)
        return np.asarray(variables)

    def basis_solve(self, change: Vector) -> Vector:
        """How the basic variables, in their order, must move to change the rows' values by so much."""
        status, moves = self._highs.getBasisSolve(change)
        _ok(status)
        return np.asarray(moves)

    def slack(self, rows: Indices) -> Vector:
        """How far the last solution left these rows below their upper bounds; zero if it no longer stands."""
        found = self._highs.getSolution()
        if not found.value_valid:
            return np.zeros(len(rows))
        return np.asarray((np.array(self._highs.getLp().row_upper_) - np.array(found.row_value))[rows])

    def idle_planes(self) -> Indices:
        """The rows of the slackest tangent planes, once they are many."""
        rows = np.flatnonzero(self.cone_of_row >= 0)
        if not (self.cones and len(rows) > 1.3 * len(self.cones) and self._highs.getSolution().value_valid):
            return rows[:0]
        slack = -self.row_values()[rows]
        return rows[slack > max(np.sort(slack)[int(0.8 * len(self.cones))], 1e-6)]

    def forget_planes(self) -> None:
        """Drop the idle ones; they come back if they are broken again. Later rows move up."""
        if len(idle := self.idle_planes()):
            self.delete_rows(idle)

    def solve(self, deadline: Deadline | None = None, enough: float = np.inf) -> Solution:
        """Solve, adding broken tangent planes until none is left, or the objective is known to be above `enough`."""
        while True:
            solution = self.solve_once(deadline)
            if solution.status != "optimal" or not self.add_broken_planes(solution.x) or solution.objective > enough:
                return solution

    def solve_once(self, deadline: Deadline | None = None) -> Solution:
        """On the planes so far."""
        if self._unperturbed and self._highs.getBasis().valid:
            most = self.width + self.height + 1000
            self._set(dual_simplex_cost_perturbation_multiplier=0.0, simplex_iteration_limit=most)
        elif self.cones and len(self.cones) > _MANY_CONES:  # simplex from nothing takes twice as long
            self._add_planes(*self.cones.planes_at(np.ceil(self.cones.planes * np.array(_FIRST_PLANES))))
            self._set(solver="ipm", presolve="off")  # after presolve it now and then fails
        solution = self._run(deadline)
        if self._unperturbed:
            self._set(**_USUAL)
        return solution

    def add_broken_planes(self, x: Vector) -> bool:
        return self._add_planes(*self.cones.broken(x)) if self.cones else False

    def solve_integer(
        self, gap: float, deadline: Deadline, start: Vector | None = None, improved: Told | None = None, **options: Any
    ) -> Solution:
        """Branch and bound, to an absolute gap. The solution has no duals, and may lie outside a smooth cone."""
        search = self.copy()
        if improved:
            search._highs.cbMipImprovingSolution.subscribe(
                lambda event: improved(np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound)
            )
        if self.cones:
            search._add_planes(*self.cones.all_planes())
        count = len(self._integer)
        _ok(search._highs.changeColsIntegrality(count, self._integer, np.ones(count, np.uint8)))
        search._set(mip_rel_gap=0.0, mip_abs_gap=float(gap), mip_feasibility_tolerance=1e-7, presolve="choose")
        search._set(**options)
        if start is not None:
            search._highs.setSolution(len(start), np.arange(len(start)), start)
        solution = search._run(deadline, searching=True)
        if not count:
            return solution
        bound = search._highs.getInfo().mip_dual_bound
        return replace(solution, bound=np.inf if solution.status == "infeasible" else bound)

    def keep_optimal(self, solution: Solution, magnitude: Vector | None = None) -> None:
        """Shut out all but the optimal solutions, and clear the objective.

        `magnitude` is the size of the terms that each cost is a sum of, where they may have cancelled.
        """
        program = self.program()
        columns = np.flatnonzero(decided(program, solution, magnitude))
        self.set_bounds(columns, solution.x[columns], solution.x[columns])
        rows = binding(program, solution)
        values = (program.matrix @ solution.x)[rows]
        self.set_row_bounds(rows, values, values)
        self.set_cost(np.zeros(self.width))

    def optimal_face(self, solution: Solution) -> "Solver":
        """A solver for the solutions that are as good as this one, without an objective."""
        face = self.near(solution.x)
        face.keep_optimal(solution)
        return face

    def near(self, x: Vector) -> "Solver":
        """A copy for telling apart solutions close to `x`, none of whose later planes will cut `x` off."""
        twin = self.copy()
        twin._unperturbed = True
        if self.cones and self.cones.smooth:
            twin.cones = self.cones.admitting(x)
        return twin

    def _add_planes(self, which: Indices, angles: Vector) -> bool:
        if self.cones and len(which):
            rows = self.add_rows(self.cones.tangents(which, angles), -np.inf, self.cones.allowance(which))
            self.cone_of_row[rows] = which
        return len(which) > 0

    def _run(self, deadline: Deadline | None, searching: bool = False) -> Solution:
        highs, deadline = self._highs, deadline or Deadline()
        long = searching or highs.getNumNz() > _QUICK
        # On the main thread Ctrl-C would wait for simplex to end, or be raised in a callback and pass for a failure.
        if long and threading.current_thread() is threading.main_thread():
            on_threads(self._run_apart, [deadline], enough=lambda: deadline.passed)
        else:
            self._run_here(deadline, watched=long)
        status = self._status()
        if status is None:
            raise NoAnswerError(f"HiGHS gave up ({highs.modelStatusToString(highs.getModelStatus())}). {ADVICE}")
        if status != "optimal" and not (status == "stopped" and highs.getInfo().primal_solution_status == _FEASIBLE):
            return Solution.missing(status)
        found, objective = highs.getSolution(), highs.getObjectiveValue()
        lists = found.col_value, found.row_dual, found.col_dual
        x, row_duals, column_duals = (np.fromiter(figures, float, len(figures)) for figures in lists)
        return Solution(status, x, row_duals, column_duals, objective, objective if status == "optimal" else -np.inf)

    def _status(self) -> Status | None:
        name = self._highs.getModelStatus().name
        if name == "kMemoryLimit":
            raise MemoryError
        if name == "kUnknown":
            # HiGHS doubts a feasible primal and dual basis if rounding is large beside an objective near zero.
            info = self._highs.getInfo()
            if info.basis_validity and info.primal_solution_status == info.dual_solution_status == _FEASIBLE:
                return "optimal"
        return _STATUS.get(name)

    def _run_apart(self, deadline: Deadline) -> None:
        self._run_here(deadline, watched=True)
        self._highs.resetThreadScheduler(False)  # as highspy does in its own threads, or Windows may hang

    def _run_here(self, deadline: Deadline, watched: bool) -> None:
        highs, stopped = self._highs, False

        def stop() -> None:
            # Simplex reads its time limit as it goes. A callback on every pivot would fight for Python's lock.
            nonlocal stopped
            stopped = True
            self._set(time_limit=0.0)

        def check(event: Any) -> None:
            if stopped or deadline.passed:
                event.interrupt()

        self._set(time_limit=highs.getRunTime() + deadline.left)  # HiGHS counts all solves together
        if watched:
            highs.cbMipInterrupt.subscribe(check)
            highs.cbIpmInterrupt.subscribe(check)
        with stoppable(stop):
            highs.run()
            status = self._status()
            refuted = status == "infeasible" and highs.getModelPresolveStatus().name != "kNotPresolved"
            # Presolve errs where a plane is nearly flat, so an LP gets a second opinion.
            if refuted and highspy.HighsVarType.kInteger not in highs.getLp().integrality_:
                highs.clearSolver()
                self._set(presolve="off")
                highs.run()
                self._set(presolve=self._options["presolve"])
            # A warm start can stall, or end in numerical trouble, where a cold one does not.
            for remedy in ({"presolve": "off"}, {"presolve": "off", "solver": "ipm"}):
                if status == "optimal" or self._status():
                    break
                highs.clearSolver()
                self._set(**_USUAL | remedy)
                highs.run()
                self._set(solver="choose")
        if watched:
            highs.clearCallbacks()

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            _ok(self._highs.setOptionValue(name, value))


def polished(solver: Solver, program: Program, x: Vector) -> Solution:
    """The LP's optimum with the binaries of `x` made exact, since a big-M magnifies their rounding. They stay fixed."""
    binaries = np.flatnonzero(program.integer)
    solver.set_bounds(binaries, x[binaries].round(), x[binaries].round())
    return solver.solve()


def _bounds(lower: ArrayLike, upper: ArrayLike, count: int) -> tuple[Vector, Vector]:
    low, high = spread(lower, count), spread(upper, count)
    if not (low <= high).all():  # also true of NaN, with which HiGHS may return its previous solution as optimal
        raise ValueError("a lower bound is not below its upper bound")
    return low, high


def _ok(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise NoAnswerError(f"HiGHS refused the problem. {ADVICE}")
