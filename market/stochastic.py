"""Stoch, centrally: the schedule with the least expected cost, and the prices that support it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seqeq.market.algebra import day_ahead_model, with_scenarios
from seqeq.market.benders import Benders
from seqeq.market.central import Central
from seqeq.market.clearing import finish
from seqeq.market.master import Master
from seqeq.market.monolithic import solve_whole, supports
from seqeq.market.recourse import Recourse
from seqeq.market.sequence import clear_balancing, clear_day_ahead, none_found, starting_points
from seqeq.market.setting import Play, Setting
from seqeq.market.stage import Outcome
from seqeq.market.two_stage import GAP, completed, priced_in_advance
from seqeq.scenarios.errors import InfeasibleError
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Compiler
from seqeq.solver.highs import Solver


def play_stochastic(setting: Setting) -> Play:
    stage, options = setting.day_ahead, setting.options
    try:
        usual = clear_day_ahead(setting.varied(design="seq", route="auto", solver=None), ranges=False)
    except InfeasibleError:  # more wind than is expected may still be scheduled
        usual = clear_day_ahead(setting, ranges=False)
    starts = [np.concatenate(list(start.plans.values())) for start in (usual, *starting_points(setting))]
    notes: list[str] = []
    with setting.searching():
        answer = _whole(setting, notes) if options.monolithic else None
        # Out of time, the decomposition still gives Seq's schedule and a bound.
        plans, prices, state_prices, bound, proven = answer or _decomposed(setting, starts, usual)
    first = Outcome(stage, stage.split(plans), prices, np.zeros(len(prices)))
    later = clear_balancing(setting, first.schedule, ranges=False)
    play = priced_in_advance(setting, first, later, state_prices, bound, proven, options.gap or GAP)
    return finish(completed(replace(play, notes=tuple(notes)), Central()))


def _decomposed(setting: Setting, starts: list[Vector], usual: Outcome) -> tuple[Vector, Vector, Vector, float, bool]:
    stage, gap = setting.day_ahead, setting.options.gap
    program = stage.joined().with_rows(stage.sales(), 0, 0)
    same = sparse.eye_array(program.width, format="csr")
    search = Benders(Master(program, same, same[:0], np.zeros(program.width)), Recourse(setting))
    found = search.search(starts, GAP if gap is None else gap)
    if found.x is None:
        raise none_found(setting, usual, found.bound == np.inf)
    duals, state_prices = search.duals()
    return found.x, duals[-len(stage.goods) :], state_prices, found.bound, found.proven


def _whole(setting: Setting, notes: list[str]) -> tuple[Vector, Vector, Vector, float, bool] | None:
    whole = with_scenarios(day_ahead_model(setting), setting)
    source = Compiler(whole.model)
    master = Master.of(whole, source)
    solution = solve_whole(setting, whole, source, master, 0)
    if setting.options.solver and solution.status == "optimal" and not supports(master.program, solution):
        notes.append(f"--solver {setting.options.solver} gave no valid duals, so the prices are those of HiGHS.")
        pricing = Solver(master.program, solver="ipm").solve(setting.deadline)
        solution = replace(solution, status=pricing.status, row_duals=pricing.row_duals)
    if solution.status != "optimal":
        notes.clear()
        return None
    row = {id(constraint): i for i, constraint in enumerate(source.constraints)}
    markets = [whole.model, *whole.model.scenario.values()]
    first, *later = (solution.row_duals[[row[id(c)] for c in market.balance.values()]] for market in markets)
    return master.columns @ solution.x, first, np.array(later), solution.objective, True
