"""The price caps, and what they make of a plain bid: one price and one quantity for a unit's whole day."""

import math
from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from seqeq.agents.offers.offered import Offered
from seqeq.agents.offers.strategies import Bid, Unit
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.text import printable, quoted

_PRICE_NUDGE = 1e-5  # a price above the solver's tolerance and far below a cent


def price_caps(case: Case, power: float | None = None, gas: float | None = None) -> dict[str, float]:
    """Each carrier's checked price cap. Nobody pays more than lost load costs, so that is the default and the most."""
    caps = lost_load(case)
    for carrier, flag, cap in (("power", "--price-cap", power), ("gas", "--gas-price-cap", gas)):
        if cap is None:
            continue
        if not (isinstance(cap, Real) and 0 < cap <= caps[carrier]):
            wanted = f"above 0 and at most the cost of shedding {carrier}, {caps[carrier]:.6g}"
            raise InputError(f"{flag} cannot be {cap!r}; give a price {wanted}")
        caps[carrier] = float(cap)
    return caps


def lost_load(case: Case) -> dict[str, float]:
    """Each carrier's cost of demand not served. If the case has none, it is that of the power the carrier can make."""
    costs = {}
    for carrier in CARRIERS:
        stated = getattr(case, f"{carrier}_shedding_cost")
        costs[carrier] = case.power_shedding_cost / _least_burnt(case, carrier) if stated is None else stated
    return costs


def last_resorts(case: Case, caps: Mapping[str, float]) -> dict[str, float]:
    """By carrier: a price far above what anybody would pay, whether to consume it or to make power from it."""
    return {carrier: 10 * max(cap, caps["power"] / _least_burnt(case, carrier)) for carrier, cap in caps.items()}


def _least_burnt(case: Case, carrier: str) -> float:
    """The least of a carrier that makes a unit of power: the lowest heat rate for gas, and otherwise 1."""
    rates = [plant.heat_rate for plant in case.rows("generators") if plant.heat_rate]
    return min(rates, default=1) if carrier == "gas" else 1


def units_of(case: Case, caps: Mapping[str, float]) -> dict[str, Unit]:
    """The plants and gas fields, by name. Where a cost changes by period, the unit's is the mean."""
    scale = Scale.of(case)
    units: dict[str, Unit] = {}
    for carrier, cap in caps.items():
        fineness = min(scale.price(carrier), 1)
        for row in case.rows(CARRIERS[carrier].sellers):
            costs = case.cost_of(row)
            cost = float(costs.mean() if costs.min() < costs.max() else costs[0])  # a mean would round a constant cost
            heat_rate = getattr(row, "heat_rate", None) or 0
            units[row.name] = Unit(row.name, row.owner, carrier, row.capacity, cost, heat_rate, cap, fineness)
    return units


def checked_bid(unit: Unit, price: object, quantity: object) -> Bid:
    """Check a bid, and clip its price to between minus the cap and a tick below the cap, widened to include its cost.

    The tick puts the unit ahead of shedding demand, which costs the cap.
    """
    name = printable(quoted(unit.name))
    if not (isinstance(price, Real) and math.isfinite(price)):
        raise InputError(f"the price of {name} must be a number")
    if not (isinstance(quantity, Real) and 0 <= float(quantity) <= unit.capacity):
        raise InputError(f"the quantity of {name} must be a number from 0 to its capacity, {unit.capacity:.12g}")
    floor = min(-unit.price_cap, unit.cost)
    return Bid(max(_under_the_cap(unit, float(price), unit.cost), floor), float(quantity))


def _under_the_cap(unit: Unit, price: float, cost: float) -> float:
    """Cut the price to a tick below the cap, or to `cost` if that is higher."""
    return min(price, max(unit.below(unit.price_cap), cost))


class _Regulation(NamedTuple):
    """What a unit asks for rising in balancing, and pays back for falling."""

    up: float
    down: float


def plain_offers(case: Case, carrier: str, units: Mapping[str, Unit], bids: Mapping[str, Bid]) -> dict[str, Offered]:
    """The offers of one carrier's sellers, from their checked bids. Those that change nothing are left out."""
    rows = {row.name: row for row in case.rows(CARRIERS[carrier].sellers) if row.name in bids}
    regulation = {name: _regulation(row, units[name], bids[name]) for name, row in rows.items()}
    # Units with equal offers and unequal costs would swap output in balancing for nothing, and so swap profits.
    costs_rising_at = defaultdict(set)
    for name, prices in regulation.items():
        costs_rising_at[prices.up].add(units[name].cost)
    for name, prices in regulation.items():
        other_costs = costs_rising_at[prices.down] - {units[name].cost}
        if other_costs:
            regulation[name] = prices._replace(down=prices.down - _PRICE_NUDGE * Scale.of(case).price(carrier))
    offers = {name: _plain_offer(case, row, units[name], bids[name], regulation[name]) for name, row in rows.items()}
    return {name: offer for name, offer in offers.items() if not _changes_nothing(offer, rows[name], case)}


def _regulation(row: SimpleNamespace, unit: Unit, bid: Bid) -> _Regulation:
    """A unit's balancing prices: the bid's price plus the case's premiums, held to the price cap."""
    up_premium, down_premium = row.up_cost - row.cost, row.down_cost - row.cost
    up = _under_the_cap(unit, bid.price + up_premium, unit.cost + up_premium)
    floor = min(-unit.price_cap, unit.cost + down_premium)
    return _Regulation(up, min(max(bid.price + down_premium, floor), up))


def _plain_offer(case: Case, row: SimpleNamespace, unit: Unit, bid: Bid, regulation: _Regulation) -> Offered:
    """A bid as a one-step offer: each period's cost plus the bid's margin. Output dearer than the cap is withheld."""
    costs = case.cost_of(row)
    price = np.minimum(costs - unit.cost + bid.price, np.maximum(unit.below(unit.price_cap), costs))
    prices = {"day_ahead": price, "up": price + regulation.up - bid.price, "down": price + regulation.down - bid.price}
    quantity = np.where(costs > unit.price_cap, 0.0, bid.quantity)
    may_rise = regulation.up - unit.cost + costs.min() <= unit.price_cap
    capacity = np.maximum(quantity, _unavoidable_output(row, case))
    one_step = {market: by_period[np.newaxis] for market, by_period in prices.items()}
    return Offered(unit.carrier, one_step, capacity, bool(may_rise))


def _unavoidable_output(row: SimpleNamespace, case: Case) -> float:
    """The output that a unit cannot withhold: its minimum or, if higher, its starting output less one ramp down."""
    minimum = case.series_of("min_outputs", row.name, getattr(row, "min_output", 0)).max()
    start = case.start_of("output", row.name, getattr(row, "initial_output", None) or 0).max()
    return float(max(minimum, start - case.period_hours * getattr(row, "ramp_down", math.inf)))


def _changes_nothing(offer: Offered, row: SimpleNamespace, case: Case) -> bool:
    """Whether the offer asks the case's own prices for all of the unit's capacity."""
    premiums = np.array([row.cost, row.up_cost, row.down_cost]) - row.cost
    distance = np.vstack(list(offer.prices.values())) - case.cost_of(row) - premiums[:, None]
    rounding = 1e-12 * max(abs(row.up_cost), abs(row.down_cost), abs(case.cost_of(row)).max())
    return bool(offer.may_rise and offer.capacity.min() >= row.capacity and abs(distance).max() <= rounding)
