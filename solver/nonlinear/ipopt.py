"""The one place that talks to Ipopt, through CasADi, whose wheels bring it to every platform."""

import os
import threading
from functools import partial
from typing import Any, NamedTuple

import casadi as _casadi
import numpy as np
from scipy import sparse

from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.cones import Surfaces
from seqeq.solver.deadline import Deadline
from seqeq.solver.program import Program, shifted
from seqeq.solver.threads import on_threads

casadi: Any = _casadi  # its type stubs do not know all that it takes
_ONE_AT_A_TIME = threading.Lock()  # MUMPS, Ipopt's linear solver, has global state
_MONEY = 1e4  # the unit of the objective
_WIDEST, _UNBOUNDED = 1e4, 100.0  # the largest unit of a column, and that of one without bounds
_NO_ROWS = np.zeros(0, int)
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "max_iter": 600,
    "tol": 1e-9,
    # Near zero flow, the flow's error is the root of the equation's.
    "constr_viol_tol": 1e-10,
    "acceptable_constr_viol_tol": 1e-9,
    "bound_relax_factor": 1e-11,
    # All is scaled here, so neither Ipopt nor MUMPS need spend time on it.
    "nlp_scaling_method": "none",
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,  # minimum degree
    "min_refinement_steps": 0,
}


class Squares(NamedTuple):
    """Σ weight · (terms · x − target)², which is added to the cost."""

    terms: Matrix
    targets: Vector
    weights: Vector


class Optimum(NamedTuple):
    x: Vector
    duals: Vector  # the objective's slope in the bounds of the rows that were asked about


def _load_ipopt() -> None:
    """With one thread for its linear algebra. More would only wait for each other, and could change the last digits."""
    name = "OPENBLAS_NUM_THREADS"
    usual, os.environ[name] = os.environ.get(name), "1"
    try:
        casadi.has_nlpsol("ipopt")
    finally:
        if usual is None:
            del os.environ[name]
        else:
            os.environ[name] = usual


_load_ipopt()


def local_optimum(
    program: Program,
    surfaces: Surfaces,
    start: Vector,
    deadline: Deadline,
    squares: Squares | None = None,
    priced: Indices = _NO_ROWS,
) -> Optimum | None:
    """A solution with no cheaper one near it, or None if none is found. Cones and integers are ignored.

    It comes with the duals of the `priced` rows.
    """
    solve = partial(_local_optimum, program, surfaces, start, squares, priced)
    if threading.current_thread() is threading.main_thread():  # there CasADi would take Ctrl-C for a failure
        return on_threads(solve, [deadline])[0]
    return solve(deadline)


def _local_optimum(
    program: Program, surfaces: Surfaces, start: Vector, squares: Squares | None, priced: Indices, deadline: Deadline
) -> Optimum | None:
    program = _simplified(program, priced)
    # Each column is counted as a share of its range, and each row has 1 for its largest entry.
    span = program.upper - program.lower
    unit = np.where(np.isfinite(span) & (span > 0), span.clip(1, _WIDEST), _UNBOUNDED)
    used = np.flatnonzero(np.diff(program.matrix.indptr))
    rows = program.matrix[used] @ sparse.diags_array(unit)
    largest = abs(rows).max(axis=1).toarray().ravel() if len(used) else np.zeros(0)
    on_surface = np.zeros(len(surfaces.size))

    def times(matrix: Matrix, row_units: Any, x: Any) -> Any:
        scaled = sparse.diags_array(1 / row_units) @ shifted(matrix, program.width) @ sparse.diags_array(unit)
        return casadi.mtimes(_for_casadi(scaled), x)

    with _ONE_AT_A_TIME:
        if deadline.passed:
            return None
        x = casadi.MX.sym("x", program.width)
        flow, first, last = (times(side, surfaces.size, x) for side in (surfaces.flow, surfaces.start, surfaces.end))
        magnitude = (flow**4 + (surfaces.rounded / surfaces.size) ** 4) ** 0.25
        constraints = casadi.vertcat(times(program.matrix[used], largest, x), flow * magnitude - first**2 + last**2)
        cost = casadi.dot(program.cost * unit, x)
        if squares and len(squares.targets):
            missed = times(squares.terms, np.ones(len(squares.targets)), x) - squares.targets
            cost += casadi.dot(squares.weights, missed**2)
        # The adaptive barrier is the slower, but gets through many a degenerate problem on which the usual one stalls.
        for barrier in ("monotone", "adaptive"):
            own = {"mu_strategy": barrier, "max_wall_time": float(np.clip(deadline.left, 1e-3, 1e20))}
            problem = {"x": x, "f": cost / _MONEY, "g": constraints}
            solver = casadi.nlpsol("flow", "ipopt", problem, {"print_time": False, "ipopt": _OPTIONS | own})
            found = solver(
                x0=start / unit,
                lbx=program.lower / unit,
                ubx=program.upper / unit,
                lbg=np.append(program.row_lower[used] / largest, on_surface),
                ubg=np.append(program.row_upper[used] / largest, on_surface),
            )
            if solver.stats()["success"]:
                solution = np.asarray(found["x"].full().ravel() * unit).clip(program.lower, program.upper)
                duals = np.zeros(program.height)
                duals[used] = -_MONEY * found["lam_g"].full().ravel()[: len(used)] / largest
                return Optimum(solution, duals[program.height - len(priced) :])
            if deadline.passed or solver.stats()["return_status"] == "Infeasible_Problem_Detected":
                break
        return None


def _simplified(program: Program, kept: Indices) -> Program:
    """The same program with fewer rows. The `kept` ones come last, and none of them is turned into a bound."""
    if not len(kept):
        return program.simplified()
    others = program.part(np.arange(program.width), np.delete(np.arange(program.height), kept)).simplified()
    whole = program.without_constants(program.lower == program.upper)
    return others.with_rows(whole.matrix[kept], whole.row_lower[kept], whole.row_upper[kept])


def _for_casadi(matrix: Matrix) -> Any:
    by_column = sparse.csc_array(matrix)
    by_column.sort_indices()
    pattern = casadi.Sparsity(*by_column.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.DM(pattern, by_column.data)
