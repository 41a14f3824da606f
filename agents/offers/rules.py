"""The price caps, the units that may bid under them, and the checks of a plain bid."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from types import SimpleNamespace

import numpy as np

from seqeq.agents.offers.strategies import Bid, HourlyBid, Unit
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.text import printable, quoted

_NUMBER = float | Real  # the first is far quicker to test for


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


def stores_of(case: Case, caps: Mapping[str, float]) -> dict[str, Unit]:
    """The stores, by name."""
    scale = Scale.of(case)
    stores = {}
    for row in case.rows("storage"):
        rules = caps[row.carrier], min(scale.price(row.carrier), 1)
        stores[row.name] = Unit(row.name, row.owner, row.carrier, row.capacity, row.cost, 0, *rules, is_store=True)
    return stores


def rows_of(case: Case, units: Iterable[Unit]) -> list[SimpleNamespace]:
    """The case's row for each of these units."""
    tables = [*(carrier.sellers for carrier in CARRIERS.values()), "storage"]
    by_name = {row.name: row for table in tables for row in case.rows(table)}
    return [by_name[unit.name] for unit in units]


def checked_bid(unit: Unit, price: object, quantity: object) -> Bid:
    """Check a bid, and clip its price to between minus the cap and a tick below the cap, widened to include its cost.

    The tick puts the unit ahead of shedding demand, which costs the cap.
    """
    if not (isinstance(price, _NUMBER) and math.isfinite(price)):
        raise InputError(f"the price of {printable(quoted(unit.name))} must be a number")
    if not (isinstance(quantity, _NUMBER) and 0 <= float(quantity) <= unit.capacity):
        wanted = f"a number from 0 to its capacity, {unit.capacity:.12g}"
        raise InputError(f"the quantity of {printable(quoted(unit.name))} must be {wanted}")
    lowest, highest = _price_range(unit)
    return Bid(max(min(float(price), highest), lowest), float(quantity))


def checked_hourly(unit: Unit, bid: HourlyBid, periods: int) -> HourlyBid:
    """As `checked_bid`, in each period."""
    try:
        prices, quantities = np.array(bid, float).reshape(2, periods)
    except (TypeError, ValueError):
        wanted = f"{periods} prices and {periods} quantities, one for each period of the day"
        raise InputError(f"the hourly bid of {printable(quoted(unit.name))} must have {wanted}") from None
    asked, offered = prices.clip(*_price_range(unit)).tolist(), quantities.tolist()
    for quantity in (min(offered), max(offered), 0 * sum(offered)):  # a sum shows whether any figure is no number
        checked_bid(unit, float(prices.sum()), quantity)
    return HourlyBid(tuple(asked), tuple(offered))


def _price_range(unit: Unit) -> tuple[float, float]:
    """A store asks at least its cost. Were it to pay for discharging, it would charge at the same time."""
    lowest = unit.cost if unit.is_store else min(-unit.price_cap, unit.cost)
    return lowest, max(unit.below(unit.price_cap), unit.cost)
