"""Stoch, centrally: the schedule with the least expected cost, and the prices that support it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.market.central.lp import Central
from seqeq.market.central.pyomo_models import day_ahead_model, with_scenarios
from seqeq.market.central.sequence import clear_balancing, clear_day_ahead, none_found, starting_points
from seqeq.market.clearing import Dispatch, Outcome, Setup, finish
from seqeq.market.clearing.two_stage import EQUILIBRIUM_GAP, completed, priced_in_advance, split_by_scenario
from seqeq.market.search.benders import Benders
from seqeq.market.search.master import Master
from seqeq.market.search.monolithic import solve_whole, supports
from seqeq.market.search.recourse import Recourse
from seqeq.scenarios.errors import InfeasibleError
from seqeq.solver import Compiler, Solver, Vector


class _Optimum(NamedTuple):
    plans: Vector
    prices: Vector
    state_prices: Vector
    bound: float
    proven: bool
    notes: tuple[str, ...] = ()


def clear_at_once(setup: Setup) -> Dispatch:
    """Clear the day-ahead market and all scenarios together, for the least expected cost."""
    if setup.planned:
        return finish(completed(split_by_scenario(setup, setup.planned), Central()))
    market, options = setup.day_ahead, setup.options
    try:
        sequential = clear_day_ahead(setup.sequential())
    except InfeasibleError:  # more wind than is expected may still be scheduled
        sequential = clear_day_ahead(setup)
    starts = [np.concatenate(list(start.plans.values())) for start in (sequential, *starting_points(setup))]
    with setup.searching():
        # Out of time for the one big model, the decomposition still gives Seq's schedule and a bound.
        monolithic = _solve_as_one_model(setup) if options.monolithic else None
        answer = monolithic or _solve_by_benders(setup, starts, sequential)
    plans, prices, state_prices, bound, proven, notes = answer
    first = Outcome(market, market.split(plans), prices, np.zeros(len(prices)))
    later = clear_balancing(setup, setup.scenarios(first.schedule))
    dispatch = priced_in_advance(setup, first, later, state_prices, bound, proven, options.gap or EQUILIBRIUM_GAP)
    return finish(completed(replace(dispatch, notes=notes), Central()))


def _solve_by_benders(setup: Setup, starts: list[Vector], sequential: Outcome) -> _Optimum:
    market, gap = setup.day_ahead, setup.options.gap
    program = market.joined().with_rows(market.sales(), 0, 0)
    identity = sparse.eye_array(program.width, format="csr")
    search = Benders(Master(program, identity, signal=identity[:0], intrusion=np.zeros(program.width)), Recourse(setup))
    found = search.search(starts, EQUILIBRIUM_GAP if gap is None else gap)
    if found.x is None:
        raise none_found(setup, sequential, found.bound == np.inf)
    duals, state_prices = search.duals()
    prices = duals[-len(market.goods) :]  # the balances are the last rows
    return _Optimum(found.x, prices, state_prices, found.bound, found.proven)


def _solve_as_one_model(setup: Setup) -> _Optimum | None:
    """The optimum of all markets in one LP, or None if the solver does not reach it."""
    whole = with_scenarios(day_ahead_model(setup), setup)
    source = Compiler(whole.model)
    master = Master.of(whole, source)
    solution = solve_whole(setup, whole, source, master, gap=0)
    notes: list[str] = []
    if setup.options.solver and solution.status == "optimal" and not supports(master.program, solution):
        notes.append(f"--solver {setup.options.solver} gave no valid duals, so the prices are those of HiGHS.")
        pricing = Solver(master.program, solver="ipm").solve(setup.deadline)
        solution = replace(solution, status=pricing.status, row_duals=pricing.row_duals)
    if solution.status != "optimal":
        return None
    row = {id(constraint): i for i, constraint in enumerate(source.constraints)}
    markets = [whole.model, *whole.model.scenario.values()]
    first, *later = (solution.row_duals[[row[id(c)] for c in market.balance.values()]] for market in markets)
    return _Optimum(master.columns @ solution.x, first, np.array(later), solution.objective, True, tuple(notes))
