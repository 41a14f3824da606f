"""Both markets as constraints: each clears at least cost, given what some traders have decided for themselves."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.participant import Participant
from seqeq.market.clearing import Setup, Stage
from seqeq.solver import Program
from seqeq.solver.nonconvex import Model, Optimum, Terms, times


class Clears(NamedTuple):
    """One market's variables."""

    stage: Stage
    program: Program
    optimum: Optimum

    @property
    def prices(self) -> Terms:
        return self.optimum.duals[-len(self.stage.goods) :]

    def plan(self, member: Participant) -> Terms:
        return self.optimum.x[self.stage.columns[member]]

    def quantity(self, member: Participant) -> Terms:
        return times(self.stage.problems[member].quantity, self.plan(member))


def both_markets(model: Model, setup: Setup, free: Collection[Participant]) -> list[Clears]:
    """The day-ahead market, then each scenario's. The `free` traders keep to their limits, but heed no price."""
    markets = [first := _clears(model, setup.day_ahead, free)]
    _pro_rata(model, first, free)
    for stage in setup.scenarios({}):
        markets.append(later := _clears(model, stage, free))
        for member, problem in stage.problems.items():
            if len(problem.scheduled):
                for difference in later.plan(member)[problem.scheduled] - first.quantity(member):
                    model.require(difference)
    return markets


def _clears(model: Model, stage: Stage, free: Collection[Participant]) -> Clears:
    program = stage.joined()
    given, own_rows, start = np.zeros(program.width, bool), np.zeros(program.height, bool), 0
    for member, problem in stage.problems.items():
        given[stage.columns[member]][slice(None) if member in free else problem.scheduled] = True
        own_rows[start : (start := start + problem.program.height)] = member in free
    cleared = program.part(np.arange(program.width), np.flatnonzero(~own_rows))
    if cones := cleared.cones:
        assert not cones.smooth
        cleared = replace(cleared.with_rows(cones.tangents(*cones.all_planes()), -np.inf, 0), cones=None)
    cleared = cleared.with_rows(stage.sales(), 0, 0)
    optimum = model.optimum(cleared, given & (program.lower < program.upper))
    limits = times(program.matrix[own_rows], optimum.x), program.row_lower[own_rows], program.row_upper[own_rows]
    for row, lower, upper in zip(*limits, strict=True):
        model.require(row, float(lower), float(upper))
    return Clears(stage, cleared, optimum)


def _pro_rata(model: Model, market: Clears, free: Collection[Participant]) -> None:
    """Equal offers of one step are accepted in proportion. Other ties are left open, which admits more outcomes."""
    stage, first = market.stage, dict[tuple[object, ...], object]()
    sales = stage.sales().tocsc()
    for member, problem in stage.problems.items():
        program, quantity = problem.program, problem.quantity
        if member in free or program.height or (np.diff(quantity.indptr) != 1).any():
            continue
        for own in quantity.indices:
            if program.lower[own] == 0 < program.upper[own] < np.inf:
                trades = sales[:, [column := stage.columns[member].start + own]]
                share = market.optimum.x[column] / float(program.upper[own])
                if (like := first.setdefault((program.cost[own], *trades.indices, *trades.data), share)) is not share:
                    model.require(share - like)
