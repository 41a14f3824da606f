"""What each trader claims in a tie. `sharing.py` then finds the optimum that comes closest to all the claims.

day-ahead   the least Σ quantity² / capacity, so that tied offers run at equal shares of their capacity
balancing   the least Σ (net change)² / capacity, and then the least Σ shed² / demand
"""

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.lp.problem import reach
from seqeq.agents.messages import Claims
from seqeq.agents.operator import Operator
from seqeq.agents.participant import BALANCING, Participant
from seqeq.market.clearing.marketplace import BOTH_STAGES, Marketplace, Schedule
from seqeq.scenarios.goods import CARRIERS, rank_of
from seqeq.solver import Vector


def claims_of(market: Marketplace, traders: list[Participant], near: Schedule | None) -> Claims:
    """The traders' claims, each one's periods in turn. Their targets are the schedule `near`, or else zero."""
    targets: Schedule = {}
    sizes: Schedule = {}
    for cohort in market.cohorts:
        if not isinstance(cohort.members[0], Operator):
            cohort_targets, cohort_sizes = _claims_of_cohort(market, cohort, near or {})
            targets.update(cohort.split(cohort_targets))
            sizes.update(cohort.split(cohort_sizes))
    periods = len(sizes[traders[0]])
    return Claims(
        targets=np.concatenate([targets[trader] for trader in traders]),
        sizes=np.concatenate([sizes[trader] for trader in traders]),
        ranks=np.repeat([_rank(trader, market.stage) for trader in traders], periods),
        list_the_tied=market.stage != BALANCING,  # a result lists only those of the day-ahead market
    )


def _claims_of_cohort(market: Marketplace, cohort: Cohort, near: Schedule) -> tuple[Vector, Vector]:
    """The members' targets and sizes. A consumer's target is to be served in full."""
    problem = cohort.problem(market.problems)
    sizes = problem.size()
    if isinstance(cohort.members[0], Consumer):
        # A consumer's net sale is least when nothing is shed, and is then minus its demand.
        served_in_full, _ = reach(problem.quantity, problem.program)
        return served_in_full, np.where(sizes > 0, -served_in_full, 0).clip(0)
    nothing = np.zeros(len(sizes) // len(cohort))
    return np.concatenate([near.get(member, nothing) for member in cohort.members]), sizes


def _rank(trader: Participant, stage: str) -> int:
    """The trader's turn in sharing, lowest first. Power comes before gas, so that the gas unit cannot matter.

    Shedding is shared after both. A shortfall before balancing is shared first, so that any seller comes before it.
    """
    if not isinstance(trader, Consumer):
        return rank_of(trader.carrier)
    return rank_of(trader.carrier) + (len(CARRIERS) if stage in (BALANCING, BOTH_STAGES) else -len(CARRIERS))
