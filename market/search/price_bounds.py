"""Bounds on the day-ahead prices under any signal, from which the big-Ms follow.

A plant's fuel price is the gas price, plus the signal, plus the prices of its zone's limits. A power price is always
some offer's marginal cost, or belongs to the fuel price at which two offers change places. That proves the bounds as
long as the groups that share a fuel price are nested. Where they overlap, a price can be handed on from group to
group: the bounds then allow one more step for each, which has no proof. Nor is there one with ramps, stores, links,
reserves, zones, a carbon cap or users' agents: there the bounds are drawn wide around the prices met under many
signals.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np

from seqeq.agents.kinds.rights import FUEL_LIMIT
from seqeq.agents.messages import HORIZON
from seqeq.market.search.lower_level import LowerLevel
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.scale import Scale
from seqeq.solver import Solver, Vector

_SAMPLES, _WIDER = 40, 2


@dataclass(frozen=True)
class PriceBounds:
    """Within these bounds every reachable schedule has supporting prices: the goods', then the signals'."""

    low: Vector
    high: Vector
    proven: bool


class _Period:
    """The range of one period's fuel prices, and the power price that goes with its top."""

    def __init__(self, level: LowerLevel, t: int, limited: bool) -> None:
        self.power, self.gas = (
            np.array([(g.carrier, g.period) == (c, t) for g in level.goods]) for c in ("power", "gas")
        )
        made, burnt = level.sales[self.power].sum(axis=0), -level.sales[self.gas].sum(axis=0)
        plants, suppliers = np.flatnonzero(made), np.flatnonzero(burnt < 0)
        self.cost, self.rate = cost, rate = level.cost[plants], burnt[plants]
        lower, upper = level.lower[plants], level.upper[plants]
        least, most = level.demand[self.gas].sum() + np.array([rate @ lower, rate @ upper])
        supply = level.cost[suppliers], level.upper[suppliers]
        self.cheap, self.dear = _marginal(*supply, least), _marginal(*supply, most)
        self.scarce, self.glut = most > level.upper[suppliers].sum(), least < 0
        swaps = [
            (cost[j] - cost[i]) / (rate[i] - rate[j])
            for i, j in permutations(range(len(plants)), 2)
            if rate[i] > rate[j] and (rate[j] > 0 or self.glut)
        ]
        self.fuel_low, self.fuel_high = self.cheap - level.limit, self.dear + level.limit
        if self.glut:
            self.fuel_low = min([self.fuel_low, *swaps])
            self.cheap = self.fuel_low - level.limit
        above_minimum = level.demand[self.power].sum() - lower.sum()
        self.bottom = _marginal(cost + rate * self.fuel_low, upper - lower, above_minimum)
        pooled = not level.signal.priced and level.signal.by != "name"  # plants compete for one cap
        self.allow(max(swaps, default=-np.inf) if self.scarce or limited or pooled else -np.inf)

    def allow(self, fuel_price: float) -> None:
        """Let any plant set the power price at this fuel price, and any other be priced out of the market by it."""
        fired, fuel_price = self.rate > 0, max(fuel_price, self.fuel_high)
        self.top = float((self.cost + self.rate * fuel_price).max(initial=0))
        self.fuel_high = float(((self.top - self.cost[fired]) / self.rate[fired]).max(initial=fuel_price))

    @property
    def spread(self) -> float:
        return self.fuel_high - self.fuel_low


@lru_cache(maxsize=1)
def price_bounds(level: LowerLevel) -> PriceBounds:
    bounds = _derived(level) if level.plain and all(good.period >= HORIZON for good in level.goods) else _sampled(level)
    if level.signal.carrier == "power":  # a cap on wind, which costs nothing, is worth the price of power
        for i, cap in enumerate(level.signals, len(level.demand)):
            own = [(good.carrier, good.period) == ("power", cap.period) for good in level.goods]
            bounds.high[i] = bounds.high[: len(own)][own].max(initial=0)
    return bounds


def _sampled(level: LowerLevel) -> PriceBounds:
    """Each row's dual may go as far again as it, or any of its kind, was seen to range."""
    solver, rng, count = Solver(level.program), np.random.default_rng(0), len(level.signals)
    rates = level.fuel.data[level.fuel.data > 0]
    if level.signal.priced:
        least, most = -level.limit, level.limit
    else:  # a cap's price is at most what puts a plant behind every other offer
        duals = solver.solve().required().row_duals[: len(level.goods)]
        least, most = 0.0, _WIDER * np.ptp(np.concatenate([level.cost, duals, [0]])) / rates.min(initial=np.inf)
    shares = [np.zeros(count), np.ones(count), *(rng.random((_SAMPLES, count)) < rng.random((_SAMPLES, 1)))]
    seen = []
    for signal in [np.zeros(count), *(least + (most - least) * share for share in shares)]:
        solver.set_cost(level.cost + signal @ level.fuel)
        seen.append(solver.solve().required().row_duals)
    low, high = np.min(seen, axis=0), np.max(seen, axis=0)
    kinds = np.array([good.carrier for good in level.goods] + [""] * (len(low) - len(level.goods)))
    # A row that never bound could still come to carry any one column's whole margin.
    entries = abs(level.sales).tocoo()
    stake = abs(level.cost) + most * level.fuel.sum(axis=0) + np.maximum(-low, high) @ abs(level.sales)
    reach = np.zeros(len(low))
    np.maximum.at(reach, entries.row, stake[entries.col] / np.maximum(entries.data, 1e-9))
    for kind in set(kinds):
        own = kinds == kind
        bottom, top = min(low[own].min(), 0), max(high[own].max(), 0)
        margin = top - bottom if kind in CARRIERS else np.maximum(reach[own], top - bottom)
        low[own], high[own] = bottom - margin, top + margin
    return PriceBounds(np.append(low, np.full(count, least)), np.append(high, np.full(count, most)), proven=False)


def _derived(level: LowerLevel) -> PriceBounds:
    limits = {i: good for i, good in enumerate(level.goods) if good.carrier == FUEL_LIMIT}
    periods = [_Period(level, t, any(g.period in (t, HORIZON) for g in limits.values())) for t in level.periods]
    lasting = [good for good in limits.values() if good.period == HORIZON]
    overlapping = {good.location for good in limits.values() if _overlaps(level, good.location, good in lasting)}
    for _ in lasting:  # its price is set in one period, and paid in all
        price = max(period.spread for period in periods)
        for period in periods:
            period.allow(period.dear + level.limit + price)
    for _ in overlapping:
        for period in periods:
            period.allow(period.fuel_high + period.spread)

    low, high = np.zeros((2, len(level.goods)))
    for i in (i for i, good in enumerate(level.goods) if good.carrier in CARRIERS.keys() - {"power", "gas"}):
        offers = level.cost[level.sales[[i]].indices]  # no plant trades it, so no signal moves its price
        low[i], high[i] = offers.min(initial=0), offers.max(initial=0)
    for period in periods:
        low[period.power], high[period.power] = period.bottom, period.top
        low[period.gas] = period.cheap
        high[period.gas] = period.fuel_high + level.limit if period.scarce else period.dear
    spreads = [period.spread for period in periods]
    for i, good in limits.items():
        high[i] = max(spreads) if good.period == HORIZON else spreads[good.period - 1]
    signals = np.array([level.limit if level.signal.priced else spreads[g.period - 1] for g in level.signals])
    gas_price_floats = any((period.glut and limits) or (period.scarce and lasting) for period in periods)
    proven = not (overlapping or len(lasting) > 1 or gas_price_floats)
    return PriceBounds(np.append(low, np.full(len(signals), -level.limit)), np.append(high, signals), proven)


def big_m_caveats(level: LowerLevel, scale: Scale) -> tuple[str, ...]:
    if not level.signals or (bounds := price_bounds(level)).proven:
        return ()
    top = max(high for good, high in zip(level.goods, bounds.high, strict=False) if good.carrier == "power")
    why = "Fuel limits overlap with each other, the areas or the gas supply"
    why = (
        why
        if level.plain
        else "With ramps, stores, links, flexible demand, reserves, zones, a carbon cap or your own agents no limit on "
        "prices is proven"
    )
    return (
        f"{why}, so the search and its bound cover only signals within estimated price limits: power up to "
        f"{top * scale.price('power'):,.6g} {scale.units.power.price}.",
    )


def _overlaps(level: LowerLevel, zone: str, lasting: bool) -> bool:
    """Whether a capped group has plants in and out of a zone, without holding all that the zone's limit covers."""
    members = level.zones[zone]
    groups = [] if level.signal.priced else level.groups
    return any(group & members and group - members and (lasting or members - group) for group in groups)


def _marginal(costs: Vector, sizes: Vector, demand: float) -> float:
    """The cost of the last offer that this demand needs."""
    if not len(costs):
        return 0.0
    order = np.argsort(costs)
    last = int(np.searchsorted(sizes[order].cumsum(), demand - 1e-9))
    return float(costs[order[min(last, len(order) - 1)]])
