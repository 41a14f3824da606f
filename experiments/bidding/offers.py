"""The rules of a market with offers, and the case as it is offered."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Var

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.strategies import Bid, Unit
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.text import printable, quoted
from seqeq.solver import Block

PRICING = ("uniform", "pay-as-bid")
_HAIR = 1e-5  # above the solver's tolerance and far below a cent


@dataclass(frozen=True)
class MarketRules:
    pricing: str = "uniform"
    price_cap: float | None = None
    gas_price_cap: float | None = None

    def __post_init__(self) -> None:
        if self.pricing not in PRICING:
            raise InputError(f"--pricing cannot be {self.pricing!r}; use {' or '.join(PRICING)}")

    def caps(self, case: Case) -> dict[str, float]:
        """By carrier. Nobody pays more than lost load costs, so that is the highest cap and the default."""
        caps = lost_load(case)
        for carrier, flag, cap in (("power", "price", self.price_cap), ("gas", "gas-price", self.gas_price_cap)):
            if cap is not None:
                if not (isinstance(cap, Real) and 0 < cap <= caps[carrier]):
                    wanted = f"above 0 and at most the cost of shedding {carrier}, {caps[carrier]:.6g}"
                    raise InputError(f"--{flag}-cap cannot be {cap!r}; give a price {wanted}")
                caps[carrier] = float(cap)
        return caps


def lost_load(case: Case) -> dict[str, float]:
    """The true cost of demand not served. A carrier without one is worth the power that could be made from it."""
    costs = {carrier: getattr(case, f"{carrier}_shedding_cost") for carrier in CARRIERS}
    return {c: costs["power"] / _burnt(case, c) if cost is None else cost for c, cost in costs.items()}


def last_resorts(case: Case, caps: dict[str, float]) -> dict[str, float]:
    """By carrier: a price far above what anybody would pay, whether to consume it or to make power from it."""
    return {carrier: 10 * max(cap, caps["power"] / _burnt(case, carrier)) for carrier, cap in caps.items()}


def _burnt(case: Case, carrier: str) -> float:
    """The least of it that makes a unit of power."""
    rates = [rate for rate in case.tables["generators"]["heat_rate"].dropna().tolist() if rate]
    return min(rates, default=1) if carrier == "gas" else 1


def units_of(case: Case, caps: dict[str, float]) -> dict[str, Unit]:
    scale = Scale.of(case)
    fine = {carrier: min(scale.price(carrier), 1) for carrier in caps}
    rows = [(row, carrier) for carrier in caps for row in case.rows(CARRIERS[carrier].sellers)]
    costs = {row.name: (_mean_cost(case, row), vars(row).get("heat_rate") or 0) for row, _ in rows}
    return {r.name: Unit(r.name, r.owner, c, r.capacity, *costs[r.name], caps[c], fine[c]) for r, c in rows}


def _mean_cost(case: Case, row: SimpleNamespace) -> float:
    """With carbon. Where the cost changes by period, an offer moves every period's by its distance from this."""
    costs = case.cost_of(row)
    return float(costs.mean() if costs.min() < costs.max() else costs[0])


def checked_bid(unit: Unit, price: object, quantity: object) -> Bid:
    """The offer as the market takes it: from minus the cap to a tick below it, ahead of any shortfall."""
    name = printable(quoted(unit.name))
    if not (isinstance(price, Real) and math.isfinite(price)):
        raise InputError(f"the price of {name} must be a number")
    if not (isinstance(quantity, Real) and 0 <= float(quantity) <= unit.capacity):
        raise InputError(f"the quantity of {name} must be a number from 0 to its capacity, {unit.capacity:.12g}")
    return Bid(max(_capped(unit, float(price), unit.cost), min(-unit.price_cap, unit.cost)), float(quantity))


def _capped(unit: Unit, price: float, true: float) -> float:
    """Nobody is made to offer below its cost."""
    return min(price, max(unit.below(unit.price_cap), true))


def offered_case(case: Case, units: dict[str, Unit], bids: Mapping[str, Bid], caps: dict[str, float]) -> Case:
    """A bid holds in both markets: regulation prices move with its price, and what is withheld stays out.

    A unit without one is left as it is.
    """
    if caps == lost_load(case) and all(bids.get(name) == unit.truthful for name, unit in units.items()):
        return case
    tables, scale = dict(case.tables), Scale.of(case)
    for carrier in CARRIERS:
        table = CARRIERS[carrier].sellers
        rows = [row for row in case.rows(table) if row.name in bids]
        if terms := [_terms(row, units[row.name], bids[row.name], case) for row in rows]:
            _keep_ties_apart(terms, [units[row.name].cost for row in rows], _HAIR * scale.price(carrier))
            for row, own in zip(rows, terms, strict=True):
                _into_series(tables, row, own, units[row.name], case)
            made = dict(zip((row.name for row in rows), terms, strict=True))
            every = [made.get(row.name, vars(row)) for row in case.rows(table)]
            tables[table] = tables[table].assign(**{name: [own[name] for own in every] for name in terms[0]})
    shedding: dict[str, Any] = {f"{carrier}_shedding_cost": cap for carrier, cap in caps.items()}
    return dataclasses.replace(case, tables=tables, **shedding)


def _into_series(tables: dict[str, Any], row: SimpleNamespace, terms: dict[str, float], unit: Unit, case: Case) -> None:
    """The offer changes the unit's series, and its own row holds prices without what those and carbon add."""
    available, most = tables["availability"], np.full(len(true := case.cost_of(row)), terms["capacity"])
    if row.name in case.series("offer_prices"):  # the cap holds period by period
        offers = np.minimum(true + terms["cost"] - unit.cost, np.maximum(unit.below(unit.price_cap), true))
        tables["offer_prices"] = tables["offer_prices"].assign(
            **{row.name: case.series("offer_prices")[row.name][0] + offers - true}
        )
        most[true > unit.price_cap] = _unavoidable(row, case)
    if row.name in case.series("availability") or most.min() < terms["capacity"]:
        available = available if len(available) else pd.DataFrame({"period": case.periods})
        own = np.minimum(available.get(row.name, np.inf), most[available["period"] - 1])
        tables["availability"] = available.assign(**{row.name: own})
    for price in ("cost", "up_cost", "down_cost"):
        terms[price] -= unit.cost - row.cost


def _terms(row: SimpleNamespace, unit: Unit, bid: Bid, case: Case) -> dict[str, float]:
    """What costs more than the cap stays out, even where gas is worth more than that to a power plant."""
    up = _capped(unit, row.up_cost + (bid.price - row.cost), row.up_cost + (unit.cost - row.cost))
    ceiling = unit.price_cap + (unit.cost - case.cost_of(row).min())  # above it, even its cheapest period is out
    floor = min(-unit.price_cap, row.down_cost + (unit.cost - row.cost))
    up_capacity = 0.0 if up > ceiling else row.up_capacity
    return {
        "cost": bid.price,
        "capacity": max(0.0 if bid.price > ceiling else bid.quantity, _unavoidable(row, case)),
        "up_cost": up,
        "down_cost": min(max(row.down_cost + (bid.price - row.cost), floor), up),
        "up_capacity": min(up_capacity, row.capacity),
    }


def _unavoidable(row: SimpleNamespace, case: Case) -> float:
    """What cannot be withheld: its minimum, and what its ramp leaves of its initial output."""
    own = vars(row)
    left = (own.get("initial_output") or 0) - case.period_hours * own.get("ramp_down", math.inf)
    return float(max(case.series_of("min_outputs", row.name, own.get("min_output", 0)).max(), left))


def _keep_ties_apart(terms: list[dict[str, float]], costs: list[float], hair: float) -> None:
    """Units with equal offers and unequal costs would swap output in balancing for nothing, and so swap profits."""
    rising = defaultdict(set)
    for row, cost in zip(terms, costs, strict=True):
        rising[row["up_cost"]].add(cost)
    for row, cost in zip(terms, costs, strict=True):
        if rising[row["down_cost"]] - {cost}:
            row["down_cost"] -= hair


class Shortfall(Trader):
    """The demand at one place that finds no seller day-ahead. It is bought in balancing, or shed there."""

    kind = "shortfall"

    def __init__(self, consumer: Consumer, cap: float) -> None:
        super().__init__(f"{consumer.carrier} shortfall at {consumer.location}")
        self.consumer, self.carrier, self.cap = consumer, consumer.carrier, cap

    @classmethod
    def everywhere(cls, case: Case, caps: dict[str, float]) -> Iterable["Shortfall"]:
        return [cls(consumer, caps[consumer.carrier]) for consumer in Consumer.from_case(case)]

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ short ≤ demand, at the cap. `stoch` plans for the shedding itself, and must not pay twice."""
        block.short = Var(ledger.periods, bounds=lambda _, t: (0, max(float(self.consumer.demand[t - 1]), 0)))
        for t in ledger.periods:
            ledger.sell(self.carrier, self.consumer.location, t, block.short[t])
            ledger.cost(t, 0 if ledger.rules.stochastic else self.cap * block.short[t], true=0)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """It delivers nothing."""
