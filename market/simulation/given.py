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
    """By name and period, in the case's units."""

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
    if strangers := given.sold.keys() - {trader.name for trader in traders}:
        raise InputError(f"{listed(sorted(strangers))} traded in this run but is not in its case; pass it in `agents`.")
    sold = {trader.name: given.sold[trader.name] / setup.scale.rate(trader.carrier) for trader in traders}
    setup = setup.offering({farm.name: sold[farm.name] for farm in setup.case.rows("wind_farms")}).switched(given.on)
    setup.held = True
    problems = {trader: setup.day_ahead.problems[trader] for trader in traders if trader in setup.day_ahead.problems}
    plans = {}
    for trader, problem in problems.items():
        reserve = given.reserve.get(trader.name, np.zeros((2, 0))) / setup.scale.rate(trader.carrier)
        plans[trader] = _plan(trader, _holding(problem, reserve), sold[trader.name], setup.case.kept)
    market = Marketplace.of(setup.day_ahead.stage, problems, areas_of(setup.case, "uniform"), setup.scale)
    nothing = np.zeros(len(market.goods))
    first = least_loss(Outcome(market, {trader: plans[trader] for trader in market.problems}, nothing, nothing))
    threads = setup.options.threads
    relaxed = Dispatch(setup, finish(walk_on(setup, central_for(setup), [first], threads)))
    dispatch = finish(physical_after_the_first(relaxed, central_for(setup), threads))
    _require_delivered(dispatch)
    made_physical = any(outcome.relaxed_cost is not None for outcome in dispatch.outcomes)
    return replace(dispatch, relaxed=relaxed) if made_physical else dispatch


def _holding(problem: Problem, reserve: Vector) -> Problem:
    """With a plant's reserve fixed, which its readings are."""
    held = [reserve[list(RESERVES).index(way), period - 1] for way, _, period in problem.readings]
    return replace(problem, program=problem.program.fixed(problem.meter.indices, held)) if held else problem


def _plan(trader: Participant, problem: Problem, sold: Vector, kept: int) -> Vector:
    """Its cheapest plan that sells so much.

    A lookahead's sales are those of the next window, which may leave a store lower than this window must end. Such a
    trader keeps to the schedule only in the periods that are kept.
    """
    for periods in (kept,) if isinstance(trader, Storage) else (len(sold), kept):
        own = sold[:periods]
        found = Solver(problem.program.with_rows(problem.quantity[:periods], own, own)).solve()
        if found.status == "optimal":
            break
    return trader.solved(found).x


def _require_delivered(dispatch: Dispatch) -> None:
    """An LP proves that a market cannot balance. A search for a physical outcome only fails to find one."""
    short: dict[str, None] = {}
    reasons: dict[str, str] = {}
    for node, outcome, _ in dispatch.later():
        scenarios = [name for name in node.scenarios if name not in short and name not in reasons]
        if not outcome.converged:
            reasons |= dict.fromkeys(scenarios, "".join(outcome.notes[-1:]))
        elif not outcome.balanced:
            short |= dict.fromkeys(scenarios)
    if short or reasons:
        raise UndeliveredError(list(short), reasons)
