"""The demand at one bus or gas node. Its expected value is bought day-ahead, and it may be shed in balancing."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from pyomo.core import Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.offers.offered import Offers
from seqeq.agents.participant import DAY_AHEAD
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS, POWER
from seqeq.solver import Block, Vector


class Consumer(Alike):
    kind = "consumer"

    def __init__(self, carrier: str, location: str, case: Case) -> None:
        super().__init__(f"{carrier} demand at {location}")
        self.carrier, self.location = carrier, location
        self.places = {carrier: location}
        self.shedding_cost: float | None = getattr(case, f"{carrier}_shedding_cost")
        self.price_cap = self.shedding_cost  # above it, demand is cut
        self.may_fall_short = False  # whether it may leave to a later market what it cannot buy within the cap
        self.demand = case.planned(f"{carrier}_demand", location, 0)
        series = case.series(f"{carrier}_demand")[location]
        by_scenario = np.broadcast_to(series, (len(case.probabilities), len(case.periods)))
        self.uncertain = by_scenario if (series != self.demand).any() else None  # the demand by scenario
        required = case.requirements if carrier == POWER.name else {}
        self.reserves = {way: amount * _reserve_share(self.demand, case) for way, amount in required.items()}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(carrier, location, case) for carrier in CARRIERS for location in case.series(f"{carrier}_demand"))

    def prepare(self, case: Case, offers: Offers | None, earlier: Self | None) -> None:
        if offers:
            self.price_cap, self.shedding_cost = offers.caps[self.carrier], offers.lost_load[self.carrier]
            self.may_fall_short = offers.shortfall
        if earlier:  # more may be wanted than the plants can still move to
            self.may_fall_short = self.price_cap is not None

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        prices = self.shedding_cost, self.price_cap, self.may_fall_short
        return type(self), self.carrier, prices, self.uncertain is None, *self.reserves

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        if stage == DAY_AHEAD or self.uncertain is None:
            return {"demand": self.demand, "sheddable": self.demand.clip(0), **self.reserves}
        positive = self.uncertain.clip(0)
        return {"demand": self.uncertain, "sheddable": positive.max(axis=0), "sheddable_given": positive}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        for t in ledger.periods:
            ledger.buy(self.carrier, self.location, t, ledger.own.demand[t - 1])
            for way in self.reserves:
                ledger.sell_reserve(way, t, -getattr(ledger.own, way)[t - 1])
        if self.may_fall_short:
            self._declare_shortfall(block, ledger)

    def _declare_shortfall(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ short ≤ demand, at the price cap. It is no cost yet, since the demand may still be met in balancing."""
        block.short = Var(ledger.periods, bounds=lambda _, t: (0, ledger.own.sheddable[t - 1]))
        price = 0 if ledger.rules.stochastic else self.price_cap  # Stoch plans for the shedding, and must not pay twice
        for t in ledger.periods:
            ledger.sell(self.carrier, self.location, t, block.short[t])
            ledger.cost(t, price * block.short[t], true=0)
            ledger.mark_up(t, price * block.short[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ shed ≤ demand; a fixed injection is never shed. The case has one shedding cost for each carrier."""
        own, periods = ledger.own, ledger.periods
        demand = dict(enumerate(own.demand, 1)) if self.uncertain is None else ledger.uncertain(own.demand)
        for t in periods:
            ledger.buy(self.carrier, self.location, t, demand[t])
        if self.shedding_cost is not None and self.price_cap is not None:
            block.shed = Var(periods, bounds=lambda _, t: (0, own.sheddable[t - 1]))
            if self.uncertain is not None:
                ledger.limit("most_shed", block.shed, None, own.sheddable_given)
            for t in periods:
                ledger.sell(self.carrier, self.location, t, block.shed[t])
                ledger.cost(t, self.price_cap * block.shed[t], true=self.shedding_cost * block.shed[t])
                if self.price_cap != self.shedding_cost:
                    ledger.mark_up(t, (self.price_cap - self.shedding_cost) * block.shed[t])


def _reserve_share(demand: Vector, case: Case) -> Vector:
    """A consumer's share of the reserve, by period: pro rata to expected demand, or equal where nobody has any."""
    total = case.load
    return np.where(total > 0, demand.clip(0) / np.where(total > 0, total, 1), 1 / len(case.series("power_demand")))
