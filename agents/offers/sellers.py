"""A day's plants, gas fields and stores under its price caps: what their owners may bid, and the offers that makes."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from seqeq.agents.offers.offered import Offers
from seqeq.agents.offers.plain import PlainRules
from seqeq.agents.offers.rules import (
    checked_bid,
    checked_hourly,
    last_resorts,
    lost_load,
    price_caps,
    stores_of,
    units_of,
)
from seqeq.agents.offers.steps import CheckedBid, CheckedBids, Curves, StepLimits, in_brief
from seqeq.agents.offers.strategies import Bid, Bids, HourlyBid, Offer, Unit, View
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, quoted


class Sellers:
    def __init__(self, case: Case, price_cap: float | None = None, gas_price_cap: float | None = None) -> None:
        self.case = case
        self.caps = price_caps(case, price_cap, gas_price_cap)
        self.resorts = last_resorts(case, self.caps)
        self.units = units_of(case, self.caps)  # the plants and gas fields
        self.bidders = self.units | stores_of(case, self.caps)  # all that can be bid for
        self.truthful = {name: unit.truthful for name, unit in self.bidders.items()}
        owned = defaultdict(list)
        for unit in self.bidders.values():
            owned[unit.owner].append(unit)
        self.owned: dict[str, list[Unit]] = dict(owned)  # by owner

    def step_limits(self, name: str) -> StepLimits:
        unit = self.bidders[name]
        if unit.is_store:
            raise InputError(f"{printable(quoted(name))} is a store, and cannot offer steps; give it a seqeq.Bid")
        return StepLimits(unit, self.case, self.resorts[unit.carrier])

    def view(
        self,
        owner: str,
        standing: CheckedBids,
        prices: Mapping[str, float],
        rng: np.random.Generator,
        profit_if: Callable[[Bids], float] = lambda _: np.nan,
        profits: Sequence[float] = (),
        **more: Any,
    ) -> View:
        """The owner's view of the market. `prices` are the last mean ones by carrier, and `more` its other fields."""
        return View(
            units=[unit for unit in self.owned[owner] if not unit.is_store],
            stores=[unit for unit in self.owned[owner] if unit.is_store],
            rivals=[unit for unit in self.units.values() if unit.owner != owner],
            last_bids={name: in_brief(bid, self.bidders[name]) for name, bid in standing.items()},
            power_price=prices["power"],
            gas_price=prices["gas"],
            rng=rng,
            profit_if=profit_if,
            periods=self.case.periods,
            offset=self.case.window.offset if self.case.window else 0,
            profits=profits,
            **more,
        )

    def checked(self, owner: str, bids: Bids) -> CheckedBids:
        """Check a strategy's bids, and hold them to the price caps. The owner's units without a bid are truthful."""
        owned = {unit.name: bids.get(unit.name, unit.truthful) for unit in self.owned[owner]}
        if not_owned := [name for name in bids if name not in owned]:
            raise InputError(f"it does not own {printable(quoted(not_owned[0]))}")
        return {name: self.checked_for(name, bid) for name, bid in owned.items()}

    def checked_for(self, name: str, bid: Bid | HourlyBid | Offer) -> CheckedBid:
        if isinstance(bid, Offer):
            return self.step_limits(name).checked(bid)
        if isinstance(bid, HourlyBid):
            return checked_hourly(self.bidders[name], bid, len(self.case.periods))
        return checked_bid(self.bidders[name], *bid)

    def offers(self, bids: CheckedBids, window: Case | None = None) -> Offers:
        """Turn bids into offers for the LPs of the whole case, or of one window. Units without a bid are truthful."""
        case = window or self.case
        bids = {**self.truthful, **bids}
        shedding_costs = lost_load(case)
        if self.caps == shedding_costs and bids == self.truthful:
            return Offers({}, self.caps, shedding_costs)
        plain = {name: bid for name, bid in bids.items() if not isinstance(bid, Curves)}
        by_unit = PlainRules(case, [self.bidders[name] for name in plain]).offers(list(plain.values()))
        for name, curves in bids.items():
            if isinstance(curves, Curves):
                unit = self.units[name]
                by_unit[name] = StepLimits(unit, case, self.resorts[unit.carrier]).offered(curves)
        return Offers(by_unit, self.caps, shedding_costs)
