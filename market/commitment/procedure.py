"""Before a design's markets the plants are committed, and after them the prices are found. Between, all are LPs."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Committing
from seqeq.agents.multi_part import Committer, MultiPartBidder
from seqeq.agents.operator import OpenOperator, Operator, PrivateOperator
from seqeq.agents.participant import Participant
from seqeq.agents.step_bidder import Lots, StepBidder
from seqeq.market.clearing import Dispatch, Marketplace, Outcome, Prices, Records, Schedule, Setup
from seqeq.market.clearing.dispatch import Committed
from seqeq.market.clearing.price_ranges import priced
from seqeq.market.clearing.procedure import TIE_SECONDS
from seqeq.market.clearing.rounds import RoundRecord, T, recorded
from seqeq.market.clearing.setup import FEW_GOODS
from seqeq.market.clearing.shortfall import least_short
from seqeq.market.clearing.two_stage import market_for_all_scenarios
from seqeq.market.commitment import ties
from seqeq.market.commitment.book import Book, Heard, HullBook
from seqeq.scenarios.errors import InfeasibleError, InputError, OutOfTimeError
from seqeq.scenarios.goods import POWER
from seqeq.solver import Deadline, Indices, Vector
from seqeq.solver.deadline import GRACE

Parties = dict[Cohort, StepBidder | OpenOperator]
_GAP_MARGIN = 0.9  # of the gap asked for, which is taken of the relaxation's cost and judged by the schedule's
_LARGEST = 100_000  # times the demand: the most that a committable plant may offer
_COST_TOLERANCE = 1e-11  # relative
_LUMPY = "Nor does any other commitment balance: see the plants' minimum outputs and times, and their initial output."


class _Schedule(NamedTuple):
    outcome: Outcome  # with its fixed prices; not converged if it does not balance
    relaxed: Outcome  # if plants could be partly on; not converged if even that does not balance
    least: float  # the book's objective in `relaxed`
    bound: float
    proven: bool


def with_commitment(setup: Setup, clear: Callable[[Setup], Records[Dispatch]]) -> Records[Dispatch]:
    """Commit the plants, let `clear` hold the design's markets with that fixed, and find hull prices if wanted."""
    if not setup.case.committable:
        return (yield from clear(setup))
    _refuse_huge_plants(setup)
    market = market_for_all_scenarios(setup) if setup.stochastic else setup.day_ahead
    parties = {cohort: party_of(setup, cohort, cohort.problem(market.problems)) for cohort in market.cohorts}
    schedule = yield from _recorded(market, _commit(setup, market, parties))
    status = _status(schedule.outcome)
    fixed_setup = setup.committed(status)
    fixed_setup.planned = schedule.outcome if setup.stochastic and schedule.outcome.converged else None
    try:
        dispatch = yield from clear(fixed_setup)
    except InfeasibleError as error:
        # Plants that could be partly on would still be held by their minimum times.
        has_min_times = any(max(p.commitment.times) > 1 for p in status if isinstance(p, Producer) and p.commitment)
        lumpy = schedule.bound == np.inf and (schedule.relaxed.converged or has_min_times)
        raise InfeasibleError(f"{error}\n  {_LUMPY}" if lumpy else str(error)) from None
    committed = Committed(market, schedule.bound)
    if setup.options.commitment_prices == "hull":
        committed = yield from _recorded(market, _hull(setup, committed, parties, status, schedule))
    fixed_setup.planned = None
    dispatch = replace(dispatch, committed=committed)
    bound = schedule.bound if setup.stochastic else dispatch.lower_bound
    return replace(dispatch, lower_bound=bound, timed_out=dispatch.timed_out or not schedule.proven)


def _refuse_huge_plants(setup: Setup) -> None:
    """Refuse a committable plant so large that it could supply everybody when on by 10⁻⁷, which counts as off."""
    most = _LARGEST * max(setup.case.load.max(), POWER.typical_size / 10)
    for plant in setup.members:
        if isinstance(plant, Producer) and plant.commitment and plant.high.max() > most:
            raise InputError(
                f"generators, column capacity: the committable plant {plant.name!r} is over {_LARGEST:,} times as "
                "large as the demand, and so are the stores, links or flexible demand that could take its output. A "
                "solver cannot tell whether such a plant is on; give it, or them, a real capacity"
            )


def party_of(setup: Setup, cohort: Cohort, problem: Problem) -> StepBidder | OpenOperator:
    """The party that speaks for a cohort in the book: an operator, a step bidder or a multi-part bidder.

    A trader whose steps may not fit together bids in parts, or each of its limits would cost another search.
    """
    first = cohort.members[0]
    if isinstance(first, Operator):
        if setup.operators == "private":  # through a deputy, since the operator itself may be busy in an auction
            return PrivateOperator(copy.copy(first), problem)
        return OpenOperator(first, problem)
    if setup.operators and not len(problem.status):
        lots = Lots(problem)
        if not len(lots.linked):
            return StepBidder(cohort, problem, lots)
    return MultiPartBidder(cohort, problem)  # as everybody is to the central engine


def _commit(setup: Setup, market: Marketplace, parties: Parties) -> Heard[_Schedule]:
    """Solve the relaxation, search for the cheapest commitment, and take the preferred one among its ties."""
    setup.options.say("committing the plants")
    book = Book(len(market.goods), list(parties.values()), list(market.cohorts.values()))
    relaxed = yield from book.settle(setup.limit.with_grace())
    if relaxed.cheapest.status == "stopped":
        raise OutOfTimeError("the plants were committed")
    if relaxed.cheapest.status != "optimal":
        market.blame()
    relaxed_outcome = _outcome(market, parties, book, relaxed.cheapest.required().x)
    firm_cost = relaxed_outcome.offered_cost - relaxed.cheapest.objective
    standings = [p.standings(setup.case) if isinstance(p, MultiPartBidder) else [] for p in parties.values()]
    sent = ties.sent_to(book, standings)
    cost_scale = max(abs(relaxed_outcome.offered_cost), 1)
    small = ties.is_small(book, sent)
    # A small market is solved so exactly that no name can decide between commitments that nearly tie.
    gap = ties.EQUAL / 10 if small and setup.options.gap is None else _GAP_MARGIN * setup.gap
    with setup.searching(), setup.deadline.keeping(0.5):
        cheapest = yield from book.commit(gap * cost_scale, setup.deadline, setup.limit)
    if not len(cheapest.x):
        market.blame(lambda solver: solver.solve_integer(np.inf, Deadline()))
        raise OutOfTimeError("the plants were committed")
    bound = firm_cost + max(cheapest.bound, -np.inf if relaxed.proof else relaxed.cheapest.objective)
    relaxed_outcome = replace(relaxed_outcome, prices=book.balances.prices(relaxed.posted), converged=not relaxed.proof)
    if cheapest.bound == np.inf:  # the markets will say what is short, with the commitment that comes closest
        closest = least_short(market) or _outcome(market, parties, book, cheapest.x)
        return _Schedule(replace(closest, converged=False), relaxed_outcome, relaxed.cheapest.objective, bound, True)
    deadline = Deadline(min(TIE_SECONDS, max(setup.deadline.left / 3, GRACE)))
    allowance = ties.EQUAL * max(abs(_outcome(market, parties, book, cheapest.x).offered_cost), 1)
    x = yield from ties.preferred(book, sent, cheapest.x, allowance, deadline)
    proven = cheapest.proven and not deadline.passed
    exact, shortfall_proof = yield from book.settle_on(x)
    if shortfall_proof or exact.status != "optimal":
        best = replace(_outcome(market, parties, book, x), converged=False)
    else:
        # Under Seq the day-ahead market is still to be held, and shares its ties itself.
        x = (yield from book.share([*parties.values()], exact, deadline)) if setup.stochastic and small else exact.x
        best = replace(_outcome(market, parties, book, x), prices=book.balances.prices(exact))
    return _Schedule(best, relaxed_outcome, relaxed.cheapest.objective, bound, proven)


def _status(outcome: Outcome) -> Schedule:
    """Each committable plant's status in the outcome: on, starts and stops."""
    plants = ((m, plan[p.program.integer]) for m, p, plan in outcome if isinstance(m, Producer))
    return {plant: plant.commitment.status(on.round()) for plant, on in plants if plant.commitment}


def _hull(
    setup: Setup, committed: Committed, parties: Parties, status: Schedule, schedule: _Schedule
) -> Heard[Committed]:
    """Find convex-hull prices, by letting the plants offer commitments in answer to prices.

    A plant first offers its schedule, which balances, and commitments that mix to its award in the relaxation.
    If that mix costs no more than the relaxation, whose prices are then the hull's, the search is over.
    """
    setup.options.say("convex-hull prices")
    market, relaxed, deadline = committed.market, schedule.relaxed, setup.limit.with_grace()
    plants = {plant: Committer(market.problems[plant]) for plant in status}
    rest = {cohort: party for cohort, party in parties.items() if cohort.members[0] not in plants}
    answering: dict[Committing, Indices] = {agent: market.rows[plant] for plant, agent in plants.items()}
    book = HullBook(len(market.goods), list(rest.values()), [market.cohorts[cohort] for cohort in rest], answering)
    book.add([(agent, offer) for plant, agent in plants.items() if (offer := agent.offer(status[plant]))])
    partly_on = {agent: relaxed.plans[p][agent.problem.status[: len(status[p])]] for p, agent in plants.items()}
    book.add([(agent, offer) for agent, award in partly_on.items() for offer in agent.offers_for(award)])
    book.ask(relaxed.prices)  # adds the plants' answers to the book
    mixes: list[dict[Participant, list[tuple[float, Vector]]]] = []  # one for each `balance`; the first is the hull's

    def balance(extra: Vector | None = None) -> Heard[Outcome]:
        bound = schedule.least + _COST_TOLERANCE * max(abs(relaxed.cost), 1) if extra is None else -np.inf
        cleared = yield from book.balance(extra, setup.options.max_rounds, deadline, bound)
        if not cleared:
            return replace(relaxed, converged=False)
        posted = cleared.posted
        mix = {plant: agent.parts(book.shares(agent, posted.x)) for plant, agent in plants.items()}
        mixes.append(mix)
        plans = _outcome(market, rest, book, posted.x).plans
        plans |= {plant: np.sum([part for _, part in parts], axis=0) for plant, parts in mix.items()}
        prices = relaxed.prices if posted.objective <= bound else book.balances.prices(posted)
        return Outcome(market, {m: plans[m] for m in market.problems}, prices, book.balances.shortfall(posted))

    hull = yield from balance()
    if hull.clears and not (setup.stochastic and len(market.goods) > FEW_GOODS):
        hull = yield from priced(hull, Prices.LOWEST if setup.stochastic else setup.prices_wanted(market), balance)
    return replace(committed, hull=hull, mixes=mixes[0] if mixes else {})


def _outcome(market: Marketplace, parties: Parties, book: Book, x: Vector) -> Outcome:
    """Each participant's plan for its award in `x`, as an outcome with zero prices and no shortfall."""
    awards = zip(parties.items(), book.awards(x), strict=True)
    zeros = np.zeros(len(market.goods))
    plans = {member: plan for (cohort, party), award in awards for member, plan in cohort.split(party.plan(award))}
    return Outcome(market, plans, zeros, zeros)


def _recorded(market: Marketplace, rounds: Heard[T]) -> Records[T]:
    return recorded(rounds, lambda latest: RoundRecord(market, latest, {}))
