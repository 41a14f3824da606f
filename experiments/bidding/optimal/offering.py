"""From the outcome that a unit aims at to offers that bring it about when the market really clears.

What it wants to sell is offered at least a tick under the price, and the rest at least a tick over. So it wins no tie
by luck. A sliver between the two, at the price itself, keeps the price from falling by that tick.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from seqeq.agents.offers.steps import StepLimits
from seqeq.agents.offers.strategies import Bid, Offer
from seqeq.experiments.bidding.optimal.position import Aim
from seqeq.solver import Vector


class Style(NamedTuple):
    sliver: float  # half of its width day-ahead, in the engine's units; in balancing ten times that
    depth: float = 0  # of an undercut, as a share of the way down to cost; at least a tick
    firm: bool = False  # whether the rest is withheld
    yielding: bool = False  # where two scenarios should take different amounts at one price: the smaller, or the larger
    stake: float = 0  # money that an undercut below cost gives up, were it paid as bid


class _Room(NamedTuple):
    """In one market."""

    most: float
    sliver: float
    tick: float
    cost: float
    top: float


def offer_for(terms: StepLimits, aims: Mapping[int, Aim], style: Style, rate: float) -> Offer:
    """`rate` is the engine's unit of quantity. A period without an aim is truthful."""
    tick, sliver = terms.unit.price_cap - terms.top, style.sliver * rate
    steps: dict[str, dict[int, list[Bid]]] = {"day_ahead": {}, "up": {}, "down": {}}
    for t, aim in aims.items():
        costs = {market: float(own[t - 1]) for market, own in terms.costs.items()}
        called = aim.prices < 0.99 * terms.resort  # the other scenarios take what was never offered
        changes, prices = aim.changes[called], aim.prices[called].clip(terms.floor, terms.unit.price_cap)
        sides = {"day_ahead": (np.array([aim.sold]), np.array([aim.price]).clip(terms.floor, terms.unit.price_cap))}
        sides |= {"up": (changes, prices), "down": (-changes, -prices)}  # buying back is selling, mirrored
        for market, (amounts, paid) in sides.items():
            sign, width = -1 if market == "down" else 1, sliver * (1 if market == "day_ahead" else 10)
            room = _Room(terms.most[market], width, tick, sign * costs["day_ahead"], terms.top)
            curve, end = _rising(amounts, paid, room, style)
            if style.firm and market == "day_ahead" and not curve:  # it may want that price for its other trades
                curve.append(Bid(paid.item(), min(width, terms.most[market])))
            if market != "day_ahead" and not curve:  # where it stands still any price of a range would do
                paid = paid[abs(amounts) > 1e-6 * rate]
            if not style.firm:
                curve.append(Bid(max(paid.max(initial=-np.inf) + tick, sign * costs[market]), terms.most[market] - end))
            steps[market][t] = [Bid(_tidy(sign * price, tick), _tidy(size, rate)) for price, size in curve if size > 0]
        lowest = min((min(step.price, terms.top) for step in steps["up"][t]), default=np.inf)
        lowest = max(lowest, terms.floor)
        steps["down"][t] = [Bid(min(price, lowest), size) for price, size in steps["down"][t]]
    return Offer(**steps)


def _rising(amounts: Vector, paid: Vector, room: _Room, style: Style) -> tuple[list[Bid], float]:
    """Steps through these points, and where they end."""
    most, sliver, tick, cost, top = room
    if most <= 0:  # it can offer nothing here, whatever the solver's rounding or a forced change has left in its aim
        return [], 0.0
    near, levels = max(sliver, 1e-7 * most), list[float]()
    for amount in np.sort(amounts[amounts > near].clip(max=most)).tolist():
        levels += [amount] if not levels or amount > levels[-1] + 2 * near else []
    curve, end = list[Bid](), 0.0
    for level in levels:
        own = paid[(amounts >= level - 1e-9 * most) & (amounts.clip(max=most) <= level + 2 * near)]
        start, stop, less = level - sliver, min(level + sliver, most), paid[amounts < level - near].max(initial=-np.inf)
        cut = style.depth * (own.min() - cost) if own.min() > cost - 1.5 * tick else style.stake / level
        cut *= style.firm or own.min() < top
        grid = tick * 2.0 ** math.floor(math.log2(max(cut / 2 / tick, 1)))  # so that a game comes back to its offers
        price = min(own.min() - tick, max(grid * math.ceil((own.min() - cut) / grid), less))
        price = max(price, less + tick) if style.yielding else price
        curve, end = [*curve, Bid(price, start - end), Bid(max(own.max(), price), stop - start)], stop
    prices = np.array([step.price for step in curve])
    prices = np.maximum.accumulate(prices) if style.yielding else np.minimum.accumulate(prices[::-1])[::-1]
    return [Bid(float(price), step.quantity) for price, step in zip(prices, curve, strict=True)], end


def _tidy(figure: float, unit: float) -> float:
    """Without the solver's last digits, so that a game can return to the very same offers."""
    return round(float(figure), 8 - round(math.log10(unit))) + 0.0
