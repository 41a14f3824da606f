"""Stoch or a bilevel design as one big model: slow, and the reference for the route that scales."""

from dataclasses import replace

from seqeq.market.algebra import solve_with
from seqeq.market.master import Formulation, Master
from seqeq.market.setting import Setting
from seqeq.solver.compiler import Compiler
from seqeq.solver.highs import Solver, polished
from seqeq.solver.solution import Solution


def solve_whole(
    setting: Setting, whole: Formulation, source: Compiler, master: Master, gap: float, size: float
) -> Solution:
    """`master` is the compiled model, perhaps with more columns; `size` is about what the optimum will cost."""
    options, program = setting.options, master.program
    options.say(
        f"{options.design}: solving one model of {program.width:,} variables and {program.height:,} constraints"
    )
    if options.solver:
        found = solve_with(options.solver, whole, source, gap, setting.deadline.left)
    elif program.integer.any():
        found = Solver(program).solve_integer(gap * max(abs(size), 1), setting.deadline)
    else:
        return Solver(program, solver="ipm").solve(setting.deadline)
    if not (len(found.x) and program.integer.any()):
        return found
    exact = polished(Solver(program), program, found.x).required()
    return replace(found, x=exact.x, objective=exact.objective)
