"""The one big model in a solver other than HiGHS. Pyomo's word for how it ended is not enough to go by."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.core import Objective, SOSConstraint, Suffix

from seqeq.market.central.pyomo_models import Formulation, quiet
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.solver import Compiler, Solution

_GAP_OPTIONS = {"cbc": "ratioGap", "glpk": "mipgap", "gurobi": "MIPGap", "cplex": "mip_tolerances_mipgap"}
_GAP_OPTIONS |= {"scip": "limits/gap", "highs": "mip_rel_gap", "xpress": "miprelstop"}
# What GLPK and SCIP write where Pyomo says `feasible`, `other` or `unbounded`.
_ENDINGS_IN_LOG = {
    "optimal": r"MIP GAP TOLERANCE REACHED|\[gap limit reached\]",
    "infeasible": r"HAS NO (PRIMAL|INTEGER) FEASIBLE SOLUTION",
    "maxTimeLimit": r"TIME LIMIT EXCEEDED",
}
# They pass over integers, and their answers to an LP lie just outside its limits.
_NONLINEAR = re.compile(r"ipopt|conopt|^mpec_|^scipy\.|^path$")
_BOUND = re.compile(r"^(?:\+ *\d+: .* >=|Dual Bound *:) +([-+]?\d\.\d+e[-+]\d+)", re.MULTILINE)


def solve_with(name: str, formulation: Formulation, source: Compiler, gap: float, seconds: float) -> Solution:
    """Solve with any solver that Pyomo knows, and give the answer in the compiler's order. A missing dual is NaN."""
    solver, model = _solver(name), formulation.model
    model.cost = Objective(expr=formulation.cost)
    integer = any(variable.is_integer() for variable in source.variables)
    integer |= SOSConstraint in model.collect_ctypes()  # it branches on those too
    gap_option = {option: gap for family, option in _GAP_OPTIONS.items() if family in name}
    if integer:
        solver.options.update(gap_option)
    elif "scip" not in name:  # whose duals are not valid, and whose direct interface fails if asked for them
        model.dual = Suffix(direction=Suffix.IMPORT)
    try:
        answer, log = _run(solver, model, seconds)
    except subprocess.TimeoutExpired:  # it went past its own limit, and Pyomo has killed it
        return Solution.missing("stopped")
    except ApplicationError as error:
        raise NoAnswerError(f"--solver {name} failed ({error}); leave the flag out to use HiGHS") from None

    ending = str(answer.solver.termination_condition)
    if ending != "optimal":
        ending = next((word for word, pattern in _ENDINGS_IN_LOG.items() if re.search(pattern, log)), ending)
    if "infeasible" in ending:
        return Solution.missing("infeasible", np.inf)
    if ending not in ("optimal", "feasible", "maxTimeLimit", "intermediateNonInteger"):
        raise NoAnswerError(f"--solver {name} ended with {ending}; leave the flag out to use HiGHS")
    if not len(answer.solution) or ending == "intermediateNonInteger" or not (integer or ending == "optimal"):
        return Solution.missing("stopped")
    with quiet():
        model.solutions.load_from(answer)
    x = np.array([*(variable.value or 0 for variable in source.variables), 1], float)  # the last column is constant
    cost = float(model.cost(exception=False) or 0)
    nothing = np.zeros(0)
    if not integer:
        reported_duals = getattr(model, "dual", {})
        duals = np.array([reported_duals.get(row, np.nan) for row in source.constraints], float)
        return Solution("optimal", x, duals, nothing, cost, cost)
    logged_bounds = _BOUND.findall(log)
    bound = float(logged_bounds[-1]) if logged_bounds else -np.inf
    reported_bound = answer.problem[0].lower_bound
    reported_bound = -np.inf if reported_bound is None else float(reported_bound)
    if ending != "optimal":
        bound = max(bound, reported_bound)
    elif gap_option:  # some report the cost itself as their bound, although they stopped at the gap
        bound = max(bound, cost - gap * abs(cost))
    else:  # it has stopped at a gap of its own choosing
        bound = min(reported_bound, cost - gap * abs(cost))
    return Solution("optimal" if ending == "optimal" else "stopped", x, nothing, nothing, cost, bound)


def _solver(name: str) -> Any:
    from pyomo.environ import SolverFactory

    if name not in SolverFactory or not (solver := SolverFactory(name)).available(exception_flag=False):
        raise InputError(f"--solver {name} is not available to Pyomo; install it, or leave the flag out to use HiGHS")
    if not hasattr(solver, "options") or _NONLINEAR.search(name):
        raise InputError(f"--solver {name} is no LP or MILP solver; name one, or leave the flag out to use HiGHS")
    return solver


def _run(solver: Any, model: Any, seconds: float) -> tuple[Any, str]:
    """Solve, and return the results and the log. A killed solver leaves files, so they go in a temporary folder."""
    from pyomo.opt.solver import SystemCallSolver

    keywords: dict[str, Any] = {"timelimit": max(round(seconds), 1)} if np.isfinite(seconds) else {}
    with tempfile.TemporaryDirectory() as folder, quiet():
        log = Path(folder, "log")
        keywords |= {"logfile": str(log)} if isinstance(solver, SystemCallSolver) else {}
        old_tempdir = TempfileManager.tempdir
        TempfileManager.tempdir = folder
        try:
            answer = solver.solve(model, load_solutions=False, **keywords)
        finally:
            TempfileManager.tempdir = old_tempdir
        return answer, log.read_text(errors="replace") if log.exists() else ""
