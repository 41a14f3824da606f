"""Which of the prices that clear a market is reported, and how far they could move. Found by nudging demand."""

from collections.abc import Callable, Generator
from dataclasses import replace
from enum import IntEnum
from typing import TypeVar

import numpy as np

from seqeq.market.clearing.marketplace import Marketplace
from seqeq.market.clearing.outcome import Outcome
from seqeq.scenarios.goods import CARRIERS, RESERVES
from seqeq.solver import NEGLIGIBLE, Mask, Vector

Yielded = TypeVar("Yielded")  # by each round
NUDGES = 100 * NEGLIGIBLE, NEGLIGIBLE  # the second is for a market whose steps lie closer than the first
_NO_STEP = 2e-7  # a step so short is what a solver's tolerance has left in the schedule
_ENDLESS = 1e-3  # of the highest price in a market that cannot balance; ordinary prices are a tenth of this or less


class Prices(IntEnum):
    ANY = 0
    EXPLAINED = 1  # as LOWEST, but only where the solver's own `needs_a_rule`
    LOWEST = 2  # so that the last offer accepted sets the price; without a lowest or without trade, the highest
    RANGE = 3  # the same, with `low` and `high`


def needs_a_rule(outcome: Outcome) -> bool:
    """Whether a price that the solver found may be one that no offer stands behind."""
    return _unexplained_zero(outcome) or bool(_untraded(outcome).any())


def _untraded(outcome: Outcome) -> Mask:
    """Which goods are carriers of which nothing is sold in their period, anywhere on their island."""
    market = outcome.market
    volume = np.zeros(len(market.goods))
    for cohort, rows in market.cohorts.items():
        sales = cohort.problem(market.problems).sales @ cohort.joined(outcome.plans)
        volume += np.bincount(rows, abs(sales), len(volume))
    return untraded_at(market, volume)


def untraded_at(market: Marketplace, volume: Vector) -> Mask:
    """The same, from how much of each good the members sell and buy."""
    idle = (volume <= NEGLIGIBLE) & market.of_carriers
    if not idle.any():
        return idle
    traded = np.bincount(market.pools, volume > NEGLIGIBLE) > 0
    return np.asarray(idle & ~traded[market.pools])


def _unexplained_zero(outcome: Outcome) -> bool:
    """Whether a carrier's price is zero on an island where nobody sells at no cost, as spilt wind does."""
    market = outcome.market
    # A solver leaves a price at zero where nothing holds it.
    zero = (abs(outcome.prices) < 1e-9) & market.of_carriers
    if not zero.any():
        return False
    island = market.islands
    free = np.zeros(len(zero), bool)  # the goods that somebody sells at no cost
    for trader in outcome.schedule:
        if not market.problems[trader].program.cost.any():
            free[market.rows[trader][outcome.sales(trader) > NEGLIGIBLE]] = True
    return not np.isin(island[zero], island[zero & free]).all()


def nudge_weights(market: Marketplace, untraded: Mask) -> Vector:
    """By good: how far demand is lowered, as a share of the nudge, to find the lowest prices."""
    # Rights go first, so that a limit which is only just reached has no price. Irregular weights cannot cancel.
    weights = np.where(market.of_carriers, 1.0, 3.0) + np.arange(len(market.goods)) * 0.618 % 1 / 10
    # What nobody buys is worth its cheapest offer, and not the price below which somebody would begin to buy.
    weights[untraded] *= -1
    return weights


def priced(
    outcome: Outcome, wanted: Prices, balance: Callable[[Vector], Generator[Yielded, None, Outcome]]
) -> Generator[Yielded, None, Outcome]:
    """The outcome with the `wanted` prices. Demand is nudged down and up: prices in between clear the market."""
    if wanted is Prices.EXPLAINED and not needs_a_rule(outcome):
        return outcome
    carriers = outcome.market.carriers
    weights = nudge_weights(outcome.market, _untraded(outcome))
    low, high = outcome.prices.copy(), outcome.prices.copy()
    range_known = True

    def nudged(direction: Vector) -> Generator[Yielded, None, Vector]:
        """The prices after a nudge to demand, or the outcome's own if none works. Widens `low` and `high`."""
        nonlocal range_known
        sizes = list(NUDGES)  # those still to try
        turned = np.zeros(len(direction), bool)
        while direction.any() and sizes:
            trial = yield from balance(sizes[0] * direction)
            if not trial.converged:
                break
            if not trial.balanced:
                # Its prices show which have no end that way. Those are nudged the other way, and then not at all.
                endless = trial.prices * (abs(trial.prices) > _ENDLESS * abs(trial.prices).max())
                low[endless < 0], high[endless > 0] = -np.inf, np.inf
                stuck = endless * direction > 0
                if not stuck.any():
                    return outcome.prices
                direction = np.where(stuck, -direction * ~turned, direction)
                turned = turned | stuck
                continue
            nudge = sizes.pop(0) * direction  # this size is then used up
            if prices_clear_both(trial.prices, trial.offered_cost, outcome.prices, outcome.offered_cost, nudge):
                np.minimum(low, trial.prices, out=low)
                np.maximum(high, trial.prices, out=high)
                return trial.prices
        range_known &= not direction.any()
        return outcome.prices

    lowest = yield from nudged(-weights)
    if wanted is not Prices.RANGE:
        return replace(outcome, prices=lowest)
    yield from nudged(weights)  # this nudge and those below only widen `low` and `high`
    if range_known and not np.allclose(low, high, rtol=1e-9, atol=1e-7):
        for carrier in (*CARRIERS, *RESERVES.values()):
            for sign in (1.0, -1.0):
                yield from nudged((carriers == carrier) * sign)
    return replace(outcome, prices=lowest, low=low if range_known else None, high=high if range_known else None)


def prices_clear_both(nudged_prices: Vector, nudged_cost: float, prices: Vector, cost: float, nudge: Vector) -> bool:
    """Whether the nudged market's prices clear the market itself. They do not if the nudge passed a further step.

    Passing one at a share of the nudge leaves that share of nudge · (change in prices) unexplained.
    """
    unexplained = abs(nudged_cost - cost - nudge @ nudged_prices)
    moved = nudged_prices - prices
    rounding = 1e-7 + 1e-14 * abs(cost) + _NO_STEP * abs(moved).max()
    change = abs(float(nudge @ moved))
    return bool(unexplained <= rounding + min(1e-10 * abs(cost), 1e-3 * change))
