"""Equal offers get equal treatment, where a solver would favour whoever comes first in the case."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.market.central.lp import Central
from seqeq.market.clearing import Choice, Dispatch, Outcome, finish


def evened(dispatch: Dispatch) -> Dispatch:
    """Balancing ties are shared pro rata, as day-ahead ones are. The cost as offered stays the same.

    On a network that could take minutes, and seats differ there anyway.
    """
    setup = dispatch.setup
    if setup.balancing.networks:
        return dispatch
    first, later = _twins_alike(dispatch), []
    for stage, before in zip(setup.scenarios(first.schedule), dispatch.balancing, strict=True):
        shared = finish(Central().clear(stage, Choice(setup.prices_wanted(stage), share=True)))
        if not shared.clears:
            return dispatch
        # Stoch's prices belong to its plan for all scenarios.
        later.append(replace(before, stage=stage, plans=shared.plans) if setup.stochastic else shared)
    return replace(dispatch, day_ahead=first, balancing=later)


def _twins_alike(dispatch: Dispatch) -> Outcome:
    """Where an operator chose among sellers whose offers are the same in both markets, each gets their mean."""
    first, twins = dispatch.day_ahead, defaultdict[object, list[Participant]](list)
    for member, problem, _ in first:
        if isinstance(member, Producer):
            twins[_terms(problem), _terms(dispatch.setup.balancing.problems[member])].append(member)
    plans = dict(first.plans)
    for group in twins.values():
        plans |= dict.fromkeys(group, np.array([plans[member] for member in group]).mean(axis=0))
    return replace(first, plans=plans)


def _terms(problem: Problem) -> tuple[object, ...]:
    program = problem.program
    vectors = program.cost, program.lower, program.upper, program.row_lower, program.row_upper, problem.outcomes
    matrices = (part for matrix in (program.matrix, problem.sales) for part in (matrix.data, matrix.indices))
    return *problem.goods, *(array.tobytes() for array in (*vectors, *matrices))
