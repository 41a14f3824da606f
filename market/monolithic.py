"""Stoch or a bilevel design as one big model: slow, and the reference for the route that scales."""

from dataclasses import replace

import numpy as np

from seqeq.market.master import Formulation, Master
from seqeq.market.other_solvers import solve_with
from seqeq.market.setting import Setting
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Compiler
from seqeq.solver.highs import Solver, polished
from seqeq.solver.program import Program
from seqeq.solver.solution import Solution


def solve_whole(setting: Setting, whole: Formulation, source: Compiler, master: Master, gap: float) -> Solution:
    """`master` is the compiled model, perhaps with more columns."""
    options, program = setting.options, master.program
    options.say(
        f"{options.design}: solving one model of {program.width:,} variables and {program.height:,} constraints"
    )

    def keep(x: Vector, bound: float) -> None:
        setting.keep(lambda: setting.day_ahead.schedule(master.columns @ x), float(program.cost @ x), bound)

    if options.solver:
        found = solve_with(options.solver, whole, source, gap, setting.deadline.left)
    elif program.integer.any():
        found = Solver(program).solve_integer(gap, setting.deadline, improved=keep, mip_rel_gap=gap)
    else:
        return Solver(program, solver="ipm").solve(setting.deadline)
    if not (len(found.x) and program.integer.any()):
        return found
    exact = polished(Solver(program), program, np.pad(found.x, (0, program.width - len(found.x))))
    if exact.status != "optimal" and found.status == "stopped":  # some solvers hand back a point that is no solution
        return Solution.missing("stopped")
    keep(exact.required().x, found.bound)
    return replace(found, x=exact.x, objective=exact.objective)


def supports(program: Program, solution: Solution) -> bool:
    """Whether its row duals prove it optimal: no bound with a price on it is slack."""
    if not np.isfinite(duals := solution.row_duals).all():
        return False
    unexplained, size = 0.0, 1 + abs(program.cost) @ abs(solution.x)
    for prices, values, lower, upper in (
        (duals, program.matrix @ solution.x, program.row_lower, program.row_upper),
        (program.cost - duals @ program.matrix, solution.x, program.lower, program.upper),
    ):
        unexplained += abs(prices) @ abs(values - np.where(prices > 0, lower, upper)).clip(max=1 + abs(values))
    return bool(unexplained <= 5e-7 * size)
