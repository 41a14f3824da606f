"""What each trader claims in a tie. `sharing.py` then finds the optimum that comes closest to all the claims.

day-ahead   the least Σ quantity² / capacity, so that tied offers run at equal shares of their capacity
balancing   the least Σ (net change)² / capacity, and then the least Σ shed² / demand
"""

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.lp.problem import reach, sizes_between
from seqeq.agents.messages import Claims
from seqeq.agents.participant import BALANCING, Participant
from seqeq.market.clearing.marketplace import BOTH_STAGES, Marketplace, Schedule
from seqeq.scenarios.goods import CARRIERS, POWER, rank_of
from seqeq.solver import Mask, Vector


def claims_of(market: Marketplace, traders: list[Participant], near: Schedule | None) -> Claims:
    """The traders' claims, each one's periods in turn. Their targets are the schedule `near`, or else zero."""
    targets: Schedule = {}
    sizes: Schedule = {}
    asked = set(traders)
    for cohort in market.cohorts:
        if cohort.members[0] in asked:
            cohort_targets, cohort_sizes = _claims_of_cohort(market, cohort, near or {})
            targets.update(cohort.split(cohort_targets))
            sizes.update(cohort.split(cohort_sizes))
    periods = len(sizes[traders[0]]) if traders else 0
    return Claims(
        targets=np.array([targets[trader] for trader in traders], float).ravel(),
        sizes=np.array([sizes[trader] for trader in traders], float).ravel(),
        ranks=np.repeat([turn_of(trader, market) for trader in traders], periods),
        list_the_tied=market.stage != BALANCING,  # a result lists only those of the day-ahead market
    )


def _claims_of_cohort(market: Marketplace, cohort: Cohort, near: Schedule) -> tuple[Vector, Vector]:
    """The members' targets and sizes."""
    problem = cohort.problem(market.problems)
    nothing = np.zeros(problem.quantity.shape[0] // len(cohort))
    schedule = np.concatenate([near.get(member, nothing) for member in cohort.members])
    return claimed(*reach(problem.quantity, problem.program), schedule, isinstance(cohort.members[0], Consumer))


def claimed(least: Vector, most: Vector, near: Vector, of_consumers: Mask | bool) -> tuple[Vector, Vector]:
    """The targets and sizes of quantities with these bounds. A consumer's target is to be served in full."""
    sizes = sizes_between(least, most)
    # A consumer's net sale is least when nothing is shed, and is then minus its demand.
    demand = np.where(sizes > 0, -least, 0).clip(0)
    return np.where(of_consumers, least, near), np.where(of_consumers, demand, sizes)


def turn_of(trader: Participant, market: Marketplace) -> float:
    """The trader's turn in sharing, lowest first. Power comes before gas, so that the gas unit cannot matter.

    One that turns gas into power comes between the two. Shedding is shared after both. A shortfall before balancing is
    shared first, so that any seller comes before it.
    """
    rank = rank_of(trader.carrier)
    if isinstance(trader, Consumer):
        return rank + (len(CARRIERS) if market.stage in (BALANCING, BOTH_STAGES) else -len(CARRIERS))
    return rank - 0.5 if rank and POWER.name in market.carriers[market.rows[trader]] else rank
