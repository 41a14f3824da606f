"""Which of the prices that clear a market is reported, and how far they could move. Found by nudging demand."""

from collections.abc import Callable, Generator
from dataclasses import replace
from enum import IntEnum
from typing import TypeVar

import numpy as np

from seqeq.market.clearing.marketplace import Marketplace
from seqeq.market.clearing.outcome import Outcome
from seqeq.scenarios.goods import CARRIERS, RESERVES
from seqeq.solver import NEGLIGIBLE, Indices, Mask, Vector

Yielded = TypeVar("Yielded")  # by each round
_NUDGES = 100 * NEGLIGIBLE, NEGLIGIBLE  # the second is for a market whose steps lie closer than the first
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


def _islands(market: Marketplace) -> Indices:
    """A label for each good, which those joined by a network share."""
    island = np.arange(len(market.goods))
    for number, network in enumerate(market.networks, 1):
        _, labels = np.unique(market.problems[network].islands, return_inverse=True)
        island[market.rows[network]] = number * len(island) + labels
    return island


def _untraded(outcome: Outcome) -> Mask:
    """Which goods are carriers of which nothing is sold in their period, anywhere on their island."""
    market = outcome.market
    volume = np.zeros(len(market.goods))
    for cohort, rows in market.cohorts.items():
        sales = cohort.problem(market.problems).sales @ cohort.joined(outcome.plans)
        volume += np.bincount(rows, abs(sales), len(volume))
    idle = (volume <= NEGLIGIBLE) & np.isin(market.carriers, [*CARRIERS])
    if not idle.any():
        return idle
    periods = np.array([good.period for good in market.goods])
    pool = _islands(market) * (periods.max() + 1) + periods  # linepack makes one island of all periods
    return np.asarray(idle & ~np.isin(pool, pool[volume > NEGLIGIBLE]))


def _unexplained_zero(outcome: Outcome) -> bool:
    """Whether a carrier's price is zero on an island where nobody sells at no cost, as spilt wind does."""
    market = outcome.market
    # A solver leaves a price at zero where nothing holds it.
    zero = (abs(outcome.prices) < 1e-9) & np.isin(market.carriers, [*CARRIERS])
    if not zero.any():
        return False
    island = _islands(market)
    free = np.zeros(len(zero), bool)  # the goods that somebody sells at no cost
    for trader in outcome.schedule:
        if not market.problems[trader].program.cost.any():
            free[market.rows[trader][outcome.sales(trader) > NEGLIGIBLE]] = True
    return not np.isin(island[zero], island[zero & free]).all()


def priced(
    outcome: Outcome, wanted: Prices, balance: Callable[[Vector], Generator[Yielded, None, Outcome]]
) -> Generator[Yielded, None, Outcome]:
    """The outcome with the `wanted` prices. Demand is nudged down and up: prices in between clear the market."""
    if wanted is Prices.EXPLAINED and not needs_a_rule(outcome):
        return outcome
    carriers = outcome.market.carriers
    # Rights go first, so that a limit which is only just reached has no price. Irregular weights cannot cancel.
    weights = np.where(np.isin(carriers, [*CARRIERS]), 1.0, 3.0) + np.arange(len(carriers)) * 0.618 % 1 / 10
    # What nobody buys is worth its cheapest offer, and not the price below which somebody would begin to buy.
    weights[_untraded(outcome)] *= -1
    low, high = outcome.prices.copy(), outcome.prices.copy()
    range_known = True

    def nudged(direction: Vector) -> Generator[Yielded, None, Vector]:
        """The prices after a nudge to demand, or the outcome's own if none works. Widens `low` and `high`."""
        nonlocal range_known
        sizes = list(_NUDGES)  # those still to try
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
            elif _prices_clear_both(trial, outcome, sizes.pop(0) * direction):  # this size is then used up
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


def _prices_clear_both(trial: Outcome, outcome: Outcome, nudge: Vector) -> bool:
    """Whether the nudged market's prices clear the market itself. They do not if the nudge passed a further step.

    Passing one at a share of the nudge leaves that share of nudge · (change in prices) unexplained.
    """
    unexplained = abs(trial.offered_cost - outcome.offered_cost - nudge @ trial.prices)
    moved = trial.prices - outcome.prices
    rounding = 1e-7 + 1e-14 * abs(outcome.offered_cost) + _NO_STEP * abs(moved).max()
    change = abs(float(nudge @ moved))
    return bool(unexplained <= rounding + min(1e-10 * abs(outcome.offered_cost), 1e-3 * change))
