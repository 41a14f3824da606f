"""Stoch, centrally: the schedule with the least expected cost, and the prices that support it."""

import numpy as np
from scipy import sparse

from seqeq.market.algebra import day_ahead_model, with_scenarios
from seqeq.market.benders import Benders
from seqeq.market.central import Central
from seqeq.market.clearing import finish
from seqeq.market.master import Master
from seqeq.market.monolithic import solve_whole
from seqeq.market.recourse import Recourse
from seqeq.market.sequence import clear_balancing, clear_day_ahead, none_found
from seqeq.market.setting import Play, Setting
from seqeq.market.stage import Outcome
from seqeq.market.two_stage import GAP, completed, priced_in_advance
from seqeq.scenarios.errors import InfeasibleError
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Compiler


def play_stochastic(setting: Setting) -> Play:
    stage, options = setting.day_ahead, setting.options
    try:
        usual = clear_day_ahead(setting.varied(design="seq", route="auto", solver=None), ranges=False)
    except InfeasibleError:  # more wind than is expected may still be scheduled
        usual = clear_day_ahead(setting, ranges=False)
    start = np.concatenate(list(usual.plans.values()))
    with setting.deadline.on_interrupt():
        answer = _whole(setting) if options.monolithic else None
        # Out of time, the decomposition still gives Seq's schedule and a bound.
        plans, prices, state_prices, bound, proven = answer or _decomposed(setting, start, usual)
    first = Outcome(stage, stage.split(plans), prices, np.zeros(len(prices)))
    later = clear_balancing(setting, first.schedule, ranges=False)
    play = priced_in_advance(setting, first, later, state_prices, bound, proven, options.gap or GAP)
    return finish(completed(play, Central()))


def _decomposed(setting: Setting, start: Vector, usual: Outcome) -> tuple[Vector, Vector, Vector, float, bool]:
    stage, gap = setting.day_ahead, setting.options.gap
    program = stage.joined().with_rows(stage.sales(), 0, 0)
    same = sparse.eye_array(program.width, format="csr")
    search = Benders(Master(program, same, same[:0], np.zeros(program.width)), Recourse(setting))
    found = search.search(start, GAP if gap is None else gap)
    if found.x is None:
        raise none_found(setting, usual, found.bound == np.inf)
    duals, state_prices = search.duals()
    return found.x, duals[-len(stage.goods) :], state_prices, found.bound, found.proven


def _whole(setting: Setting) -> tuple[Vector, Vector, Vector, float, bool] | None:
    whole = with_scenarios(day_ahead_model(setting), setting)
    source = Compiler(whole.model)
    master = Master.of(whole, source)
    solution = solve_whole(setting, whole, source, master, 0, 0)
    if solution.status != "optimal":
        return None
    row = {id(constraint): i for i, constraint in enumerate(source.constraints)}
    markets = [whole.model, *whole.model.scenario.values()]
    first, *later = (solution.row_duals[[row[id(c)] for c in market.balance.values()]] for market in markets)
    return master.columns @ solution.x, first, np.array(later), solution.objective, True
