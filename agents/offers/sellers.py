"""A day's plants and gas fields under its price caps: what their owners may bid, and the offers that this makes."""

from collections.abc import Mapping

import numpy as np

from seqeq.agents.offers.offered import Offered, Offers
from seqeq.agents.offers.rules import checked_bid, last_resorts, lost_load, plain_offers, price_caps, units_of
from seqeq.agents.offers.steps import CheckedBids, Curves, StepLimits, in_brief
from seqeq.agents.offers.strategies import Bid, Bids, Offer, View
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, quoted


class Sellers:
    def __init__(self, case: Case, price_cap: float | None = None, gas_price_cap: float | None = None) -> None:
        self.case = case
        self.caps = price_caps(case, price_cap, gas_price_cap)
        self.resorts = last_resorts(case, self.caps)
        self.units = units_of(case, self.caps)
        self.truthful = {name: unit.truthful for name, unit in self.units.items()}

    def step_limits(self, name: str) -> StepLimits:
        unit = self.units[name]
        return StepLimits(unit, self.case, self.resorts[unit.carrier])

    def view(self, owner: str, standing: CheckedBids, prices: Mapping[str, float]) -> View:
        """The owner's view of the market, with placeholders for `profits`, `rng` and `profit_if`."""
        return View(
            units=[unit for unit in self.units.values() if unit.owner == owner],
            rivals=[unit for unit in self.units.values() if unit.owner != owner],
            last_bids={name: in_brief(bid, self.units[name]) for name, bid in standing.items()},
            power_price=prices["power_price"],
            gas_price=prices["gas_price"],
            profits=(),
            rng=np.random.default_rng(0),
            profit_if=lambda _: np.nan,
            periods=self.case.periods,
            offset=self.case.window.offset if self.case.window else 0,
        )

    def checked(self, owner: str, bids: Bids) -> CheckedBids:
        """Check a strategy's bids, and hold them to the price caps. The owner's units without a bid are truthful."""
        owned = {name: bids.get(name, unit.truthful) for name, unit in self.units.items() if unit.owner == owner}
        if not_owned := [name for name in bids if name not in owned]:
            raise InputError(f"it does not own {printable(quoted(not_owned[0]))}")
        return {
            name: self.step_limits(name).checked(bid) if isinstance(bid, Offer) else checked_bid(self.units[name], *bid)
            for name, bid in owned.items()
        }

    def offers(self, bids: CheckedBids, window: Case | None = None) -> Offers:
        """Turn bids into offers for the LPs of the whole case, or of one window. Units without a bid are truthful."""
        case = window or self.case
        bids = {**self.truthful, **bids}
        shedding_costs = lost_load(case)
        if self.caps == shedding_costs and bids == self.truthful:
            return Offers({}, self.caps, shedding_costs)
        by_unit: dict[str, Offered] = {}
        plain = {name: bid for name, bid in bids.items() if isinstance(bid, Bid)}
        for carrier in self.caps:
            by_unit |= plain_offers(case, carrier, self.units, plain)
        for name, curves in bids.items():
            if isinstance(curves, Curves):
                unit = self.units[name]
                by_unit[name] = StepLimits(unit, case, self.resorts[unit.carrier]).offered(curves)
        return Offers(by_unit, self.caps, shedding_costs)
