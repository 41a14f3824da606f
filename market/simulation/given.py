"""A day whose day-ahead schedule is given. Only the markets after that one are cleared, on whatever wind comes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.kinds.storage import Storage
from seqeq.agents.lp.problem import Problem
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.market.central.sequence import central_for
from seqeq.market.clearing import Dispatch, Marketplace, Outcome, Setup, finish
from seqeq.market.clearing.building import areas_of
from seqeq.market.clearing.one_way import least_loss
from seqeq.market.clearing.walk import walk_on
from seqeq.market.physical.procedure import physical_after_the_first
from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.goods import RESERVES
from seqeq.scenarios.text import listed
from seqeq.solver import Solver, Vector


class GivenSchedule(NamedTuple):
    """A day-ahead schedule, by trader's name and period, in the case's units."""

    sold: Mapping[str, Vector]
    on: Mapping[str, Vector]  # of the committable plants
    reserve: Mapping[str, Vector]  # that a plant holds: a row for up, and one for down


class UndeliveredError(SeqeqError):
    """Some scenarios cannot deliver the schedule. `reasons` has the last note of each search that found no way to."""

    def __init__(self, short: list[str], reasons: dict[str, str]) -> None:
        super().__init__(short, reasons)
        self.short, self.reasons = short, reasons


def after_schedule(setup: Setup, given: GivenSchedule) -> Dispatch:
    """The day's dispatch by the central engine. The day-ahead outcome holds the schedule, and has no prices."""
    traders = [member for member in setup.members if not isinstance(member, Operator)]
    if unknown := given.sold.keys() - {trader.name for trader in traders}:
        raise InputError(f"{listed(sorted(unknown))} traded in this run but is not in its case; pass it in `agents`.")
    sold = {trader.name: given.sold[trader.name] / setup.scale.rate(trader.carrier) for trader in traders}
    setup = setup.offering({farm.name: sold[farm.name] for farm in setup.case.rows("wind_farms")}).switched(given.on)
    setup.held = True
    problems = {trader: setup.day_ahead.problems[trader] for trader in traders if trader in setup.day_ahead.problems}
    plans = {}
    for trader, problem in problems.items():
        reserve = given.reserve.get(trader.name, np.zeros((2, 0))) / setup.scale.rate(trader.carrier)
        plans[trader] = _plan(trader, _with_reserve(problem, reserve), sold[trader.name], setup.case.kept)
    market = Marketplace.of(setup.day_ahead.stage, problems, areas_of(setup.case, "uniform"), setup.scale)
    zeros = np.zeros(len(market.goods))  # for the prices and the shortfall
    first = least_loss(Outcome(market, {trader: plans[trader] for trader in market.problems}, zeros, zeros))
    threads = setup.options.threads
    relaxed = Dispatch(setup, finish(walk_on(setup, central_for(setup), [first], threads)))
    dispatch = finish(physical_after_the_first(relaxed, central_for(setup), threads))
    _require_delivered(dispatch)
    made_physical = any(outcome.relaxed_cost is not None for outcome in dispatch.outcomes)
    return replace(dispatch, relaxed=relaxed) if made_physical else dispatch


def _with_reserve(problem: Problem, reserve: Vector) -> Problem:
    """The problem with the plant's reserve fixed at these amounts. Its readings are its reserve."""
    held = [reserve[list(RESERVES).index(way), period - 1] for way, _, period in problem.readings]
    return replace(problem, program=problem.program.fixed(problem.meter.indices, held)) if held else problem


def _plan(trader: Participant, problem: Problem, sold: Vector, kept: int) -> Vector:
    """The trader's cheapest plan that sells `sold`.

    A lookahead's sales are those of the next window, which may leave a store lower than this window must end. Such a
    trader keeps to the schedule only in the periods that are kept.
    """
    lengths_to_try = (kept,) if isinstance(trader, Storage) else (len(sold), kept)
    for periods in lengths_to_try:
        sales = sold[:periods]
        solution = Solver(problem.program.with_rows(problem.quantity[:periods], sales, sales)).solve()
        if solution.status == "optimal":
            break
    return trader.solved(solution).x


def _require_delivered(dispatch: Dispatch) -> None:
    """Raise `UndeliveredError` if any later market did not clear."""
    unbalanced: dict[str, None] = {}  # scenarios in which an LP proves that a market cannot balance
    reasons: dict[str, str] = {}  # those in which a search only failed to find a physical outcome
    for node, outcome, _ in dispatch.later():
        scenarios = [name for name in node.scenarios if name not in unbalanced and name not in reasons]
        if not outcome.converged:
            reasons |= dict.fromkeys(scenarios, outcome.notes[-1] if outcome.notes else "")
        elif not outcome.balanced:
            unbalanced |= dict.fromkeys(scenarios)
    if unbalanced or reasons:
        raise UndeliveredError(list(unbalanced), reasons)
