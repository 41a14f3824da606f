"""Before the markets the bidders' positions are found, and after them the prices at which they keep to those."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.market.clearing import Choice, Dispatch, Marketplace, Outcome, Prices, Records, Setup
from seqeq.market.clearing.setup import FEW_GOODS
from seqeq.market.clearing.shortfall import require_balance
from seqeq.market.clearing.two_stage import market_for_all_scenarios
from seqeq.market.virtual.moves import Moves
from seqeq.market.virtual.trial import Trial
from seqeq.scenarios.errors import InfeasibleError
from seqeq.solver import Vector

Hold = Callable[[Marketplace, Choice], Records[Outcome]]  # clears one market, by either engine
_SETTLED = 1e-7  # the largest move that still counts as none
_NEAR = 1e-3  # the largest one in a trial that is only to choose among the markets' own prices
_UNDELIVERABLE = (
    "The positions that the virtual bidders want give a schedule that some scenario cannot deliver, so there may be no "
    "equilibrium. These markets are without them. Lower their capacity, or allow more regulation."
)


class Trials(NamedTuple):
    """What clears the search's two markets. Each of the two keeps what it has learnt of its market."""

    day_ahead: Hold
    trial: Hold
    start: Vector | None = None  # positions, by bidder and period


def with_bidders(setup: Setup, clear: Callable[[Setup], Records[Dispatch]], engine: Trials) -> Records[Dispatch]:
    """Find the bidders' positions, `clear` the design's markets with those fixed, and set prices that support them."""
    trial = Trial(setup)
    positions, settled, count = yield from _search_positions(setup, trial, engine)
    try:
        dispatch = yield from clear(setup.with_day_ahead(trial.holding(positions)))
    except InfeasibleError:  # if it clears without the bidders, the case has markets but perhaps no equilibrium
        if not positions.any():
            raise
        dispatch = yield from clear(setup.with_day_ahead(trial.holding(0 * positions)))
        dispatch = replace(dispatch, notes=(*dispatch.notes, _UNDELIVERABLE))
        settled = False
    if all(outcome.converged for outcome in dispatch.outcomes):
        market = trial.after(dispatch.day_ahead, reach=np.inf if settled else _NEAR)
        few_goods = len(market.goods) <= FEW_GOODS
        priced = yield from engine.trial(market, Choice(Prices.LOWEST if few_goods else Prices.EXPLAINED))
        if priced.clears:
            outcomes = [_with_prices(outcome, trial.prices_in(outcome, priced)) for outcome in dispatch.outcomes]
            dispatch = replace(dispatch, outcomes=outcomes)
    summary = {"trials": count, "settled": settled, "joint_conditions": engine.start is not None}
    return replace(dispatch, unheld=setup.day_ahead, details=dispatch.details | {"virtual_bidding": summary})


def any_bidder(setup: Setup) -> bool:
    return any(bidder.capacity for bidder in bidders_among(setup.members))


def _search_positions(setup: Setup, trial: Trial, engine: Trials) -> Records[tuple[Vector, bool, int]]:
    """Search by trials. Returns the positions, whether nobody wants to move from them, and the number of trials."""
    capacities = trial.capacities
    moves, count = Moves(), 0
    held = 0 * capacities if engine.start is None else engine.start.clip(-capacities, capacities)
    best, best_move = held, np.inf
    wanted = 0 * capacities
    restarted = False
    while not (moves.spent or (count > 0 and setup.deadline.passed) or count >= setup.options.max_rounds):
        count += 1
        setup.options.say(f"virtual bidders, trial {count}")
        first = yield from engine.day_ahead(trial.holding(held), Choice(share=True))
        if first.converged and not first.balanced and held is not wanted:  # overshot; a trial's own positions balance
            held = wanted
            continue
        tried = yield from engine.trial(trial.after(first), Choice())
        if not (first.converged and tried.converged):
            break
        wanted = trial.wanted(tried)
        largest_move = abs(wanted - held).max()
        if largest_move <= _SETTLED:
            if not (restarted or (first.balanced and tried.balanced)):
                restarted = True
                feasible = yield from _feasible_positions(setup, trial, engine)
                if feasible is not None:
                    held = best = wanted = feasible
                    moves, best_move = Moves(), np.inf
                    continue
            require_balance(first)
            return held, True, count
        if count == 1:
            setup.leave_time_to_finish()
        if largest_move < best_move and tried.balanced:
            best, best_move = held, largest_move
        held = moves.after(held, wanted - held).clip(-capacities, capacities)
    return best, False, count


def _feasible_positions(setup: Setup, trial: Trial, engine: Trials) -> Records[Vector | None]:
    """Positions with which some schedule balances every market, if there are any.

    A trial can miss them. Its balancing starts from the last schedule, so a plant cannot give back there what it would
    sell to a bidder day-ahead. Here everybody plans for all markets at once.
    """
    planned = yield from engine.trial(market_for_all_scenarios(setup), Choice())
    return trial.wanted(planned) if planned.clears else None


def _with_prices(outcome: Outcome, prices: Vector) -> Outcome:
    """The outcome at these prices, with its ranges widened to hold them: nudges find those only roughly."""
    if outcome.low is None or outcome.high is None:
        return replace(outcome, prices=prices)
    return replace(outcome, prices=prices, low=np.minimum(outcome.low, prices), high=np.maximum(outcome.high, prices))
