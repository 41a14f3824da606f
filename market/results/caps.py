"""The prices that are paid under a price cap.

A cap cuts demand, so the prices that clear a market seldom pass it. They can once all demand at a place is cut, behind
a full line, or where a unit is called beyond its steps. The certificate is about those prices, but the cap is paid.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from seqeq.market.clearing import Dispatch, Marketplace
from seqeq.market.results.settlement import day_ahead_prices
from seqeq.solver import Vector

_ROUNDING = 1e-6


def ceilings(market: Marketplace, caps: Mapping[str, float]) -> Vector:
    """The cap of each of a market's goods, in the engine's units. `caps` are in the case's."""
    return np.array([caps.get(carrier, np.inf) / market.scale.price(carrier) for carrier in market.carriers])


def passes_cap(dispatch: Dispatch, caps: Mapping[str, float]) -> bool:
    """Whether any day-ahead price is above its cap."""
    balancing = dispatch.setup.balancing
    return bool((day_ahead_prices(dispatch, balancing.goods) > ceilings(balancing, caps) + _ROUNDING).any())


def within_caps(dispatch: Dispatch) -> Dispatch:
    """The dispatch with its prices cut to the caps. Offers in steps also bring a floor, at minus the cap."""
    offers = dispatch.setup.given_offers
    if offers is None:
        return dispatch

    def cut(prices: Vector, market: Marketplace) -> Vector:
        ceiling = ceilings(market, offers.caps)
        floor = -ceiling if offers.in_steps else None  # steps could drive a price down without end
        return np.asarray(prices.clip(floor, ceiling))

    outcomes = [replace(outcome, prices=cut(outcome.prices, outcome.market)) for outcome in dispatch.outcomes]
    if dispatch.state_prices is None:
        return replace(dispatch, outcomes=outcomes)
    # Under Stoch a day-ahead price includes the expected balancing price, and so loses what that one loses.
    balancing, weights = dispatch.setup.balancing, list(dispatch.setup.case.probabilities.values())
    cuts = [uncut.prices - paid.prices for uncut, paid in zip(dispatch.balancing, outcomes[1:], strict=True)]
    lost = np.dot(weights, cuts)
    clearing = day_ahead_prices(dispatch, balancing.goods)
    state_prices = [*dispatch.state_prices, cut(clearing - lost, balancing) - clearing]  # only their sum is paid
    return replace(dispatch, outcomes=[dispatch.day_ahead, *outcomes[1:]], state_prices=state_prices)
