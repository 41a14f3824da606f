"""Stoch or a bilevel design as one big model: slow, and the reference for the route that scales."""

from dataclasses import replace

import numpy as np

from seqeq.market.central.other_solvers import solve_with
from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.clearing import Setup
from seqeq.market.clearing.setup import GAP
from seqeq.market.search.benders import Found
from seqeq.market.search.complementarity import Paired
from seqeq.market.search.master import Master, less_intrusive, nearest_face
from seqeq.scenarios.errors import InputError
from seqeq.solver import Compiler, Program, Solution, Solver, Vector
from seqeq.solver.highs import polished

_BRANCH_ON_PAIRS = "scip", "gurobi", "gurobi_direct", "cplex", "cplex_direct"  # Pyomo gives these SOS1 constraints


def solve_whole(setup: Setup, whole: Formulation, source: Compiler, master: Master, gap: float) -> Solution:
    """Solve the model with HiGHS or with `--solver`. `master` is its compiled form, perhaps with more columns."""
    options, program = setup.options, master.program
    size = f"{program.width:,} variables and {program.height:,} constraints"
    options.say(f"{setup.design.name}: solving one model of {size}")

    def keep(x: Vector, bound: float) -> None:
        setup.keep(lambda: setup.day_ahead.schedule(master.columns @ x), float(program.cost @ x), bound)

    if options.solver:
        if isinstance(whole, Paired):
            _require_pairs(options.solver, setup.design.name)
            whole.declare_pairs()
        solution = solve_with(options.solver, whole, source, gap, setup.deadline.left)
    elif program.integer.any():
        solution = Solver(program).solve_integer(gap, setup.deadline, improved=keep, mip_rel_gap=gap)
    else:
        return Solver(program, solver="ipm").solve(setup.deadline)
    if not len(solution.x) or not (program.integer.any() or len(master.pairs)):
        return solution
    x = np.pad(solution.x, (0, program.width - len(solution.x)))
    exact = polished(Solver(program.fixed(nearest_face(master.pairs, x), 0)), program, x)
    if exact.status != "optimal" and solution.status == "stopped":  # some solvers hand back a point that is no solution
        return Solution.missing("stopped")
    keep(exact.required().x, solution.bound)
    return replace(solution, x=exact.x, objective=exact.objective)


def _require_pairs(solver: str, design: str) -> None:
    if solver not in _BRANCH_ON_PAIRS:
        raise InputError(
            f"--solver {solver} cannot solve --design {design} on this case. No limit on its prices is proven, "
            "so the model has SOS1 constraints in place of big-Ms; use --solver scip, gurobi or cplex, or leave it out"
        )


def search_whole(setup: Setup, whole: Formulation, source: Compiler, master: Master, gap: float) -> Found:
    """Find the best signal, and then the least intrusive one that is as good."""
    solution = solve_whole(setup, whole, source, master, gap)
    x = solution.x if len(solution.x) else None
    if x is not None and not setup.deadline.passed:
        program = master.program.fixed(nearest_face(master.pairs, x), 0)
        better = less_intrusive(program, master.intrusion, x, setup.deadline, keep_binaries=gap > GAP)
        x = x if better is None else better
    return Found(x, solution.objective, solution.bound, solution.status != "stopped")


def supports(program: Program, solution: Solution) -> bool:
    """Whether the solution's row duals prove it optimal: no bound with a price on it is slack."""
    if not np.isfinite(duals := solution.row_duals).all():
        return False
    unexplained, size = 0.0, 1 + abs(program.cost) @ abs(solution.x)
    for prices, values, lower, upper in (
        (duals, program.matrix @ solution.x, program.row_lower, program.row_upper),
        (program.cost - duals @ program.matrix, solution.x, program.lower, program.upper),
    ):
        unexplained += abs(prices) @ abs(values - np.where(prices > 0, lower, upper)).clip(max=1 + abs(values))
    return bool(unexplained <= 5e-7 * size)
