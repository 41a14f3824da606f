"""Which search plans for an owner, and how a day's periods are shared out."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

from seqeq.agents.offers.offered import Offers
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.optimal.alone import alone
from seqeq.experiments.bidding.optimal.position import Plan, Position, is_plain
from seqeq.market.options import Options
from seqeq.market.simulation.workers import locally
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError
from seqeq.scenarios.text import listed
from seqeq.scenarios.views import window_of
from seqeq.solver import Deadline

_MOST_COORDINATES = 3  # of its sales, beyond which the corners are too many
_WORTH_PROCESSES = 8.0  # seconds of work
_SHARES = 4  # of the time left, that one period may take


class Task(NamedTuple):
    exchange: Exchange
    case: Case  # the exchange's, or one period of it
    offers: Offers  # the others'
    owners: Sequence[str]
    names: Sequence[str]  # of the traders to plan for
    gap: float
    first_period: int = 1  # of the day

    def position(self) -> Position:
        return Position(self.exchange, self.case, self.offers, self.owners, self.names, self.first_period)


def planned(position: Position, deadline: Deadline, gap: float) -> Plan:
    (first, *others), forced = position.owned, position.pay_as_bid and any(unit.low.any() for unit in position.units)
    # Somebody else may be unable to follow a schedule, or a period may make no sense by itself.
    with suppress(NoAnswerError, InfeasibleError):
        if position.periods == 1 and not others and is_plain(first) and not forced:
            return alone(position, deadline)
        if len(position.coordinates) <= _MOST_COORDINATES:
            from seqeq.experiments.bidding.optimal.together import together  # SCIP is loaded only now

            return together(position, deadline, gap)
    return Plan({}, math.inf)


def by_period(day: Task, deadline: Deadline, options: Options) -> Plan:
    """As if nothing tied the periods together."""
    periods, plans, workers = day.case.periods, dict[int, Plan](), 1
    hourly = replace(day.case, horizon=1, lookahead=0, carry_over=False, window=None)
    day = day._replace(gap=day.gap / len(periods))

    def tasks(wanted: range) -> Iterator[tuple[int, tuple[Task, float]]]:
        for period in (period for period in wanted if not deadline.passed):
            options.say(f"best response of {listed(day.owners)}, period {period} of {len(periods)}")
            seconds = deadline.left * min(1, _SHARES * workers / (len(periods) - period + 1))
            by_unit = {name: offer.during(slice(period - 1, period)) for name, offer in day.offers.by_unit.items()}
            case, offers = window_of(hourly, period, {}), replace(day.offers, by_unit=by_unit)
            yield period, (day._replace(case=case, offers=offers, first_period=period), seconds)

    for wanted in (periods[:1], periods[1:]):  # the first tells whether the rest are worth starting processes for
        started = time.perf_counter()
        with closing(locally(_one_period, tasks(wanted), workers)) as ended:
            for period, plan in ended:
                if isinstance(plan, BaseException):
                    raise plan
                plans[period] = plan
        workers = options.threads if (time.perf_counter() - started) * len(periods) > _WORTH_PROCESSES else 1
    aims = {key: aim for plan in plans.values() for key, aim in plan.aims.items()}
    return Plan(aims, math.fsum(plans[period].bound if period in plans else math.inf for period in periods))


def _one_period(work: tuple[Task, float]) -> Plan:
    task, deadline = work[0], Deadline(work[1])
    return planned(task.position(), deadline, task.gap)
