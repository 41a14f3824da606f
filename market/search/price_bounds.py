"""Proven bounds on the day-ahead prices under any signal, from which the big-Ms follow. Many markets have none.

The proof is for independent offers of one good each, where the sets of plants that share a limit or a cap are nested.

1. The gas price can be moved into the range of the suppliers who can be marginal. Outside that range the plants are
   all at their minimum or all at capacity, and stay there. Where gas can run out, its supply is one more limit.
2. Each set of plants then has a fuel price, no lower than that of the set around it. Every condition on the prices
   says that one of them is at least a rising function of one other. So a schedule has least supporting prices.
3. Among those, each price is held up by one other. That chain ends at an offer's cost, or in a circle through a power
   price, where two plants cost the same: at the fuel price at which they change places.
4. A chain passes each power price once, and reaches another period only through the one limit over the horizon.

Ramps, stores, links and overlapping sets hand a price on in other ways, and can multiply it at each step.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from seqeq.agents.kinds.rights import FUEL_LIMIT
from seqeq.agents.messages import HORIZON
from seqeq.market.search.lower_level import LowerLevel
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector
from seqeq.solver.program import positive


@dataclass(frozen=True)
class PriceBounds:
    """Within these bounds every reachable schedule has supporting prices: the goods', then the signals'."""

    low: Vector
    high: Vector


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

        # Gas is counted above the suppliers' minimums, which flow at any price.
        sizes = level.upper[suppliers] - level.lower[suppliers]
        other_demand = level.demand[self.gas].sum() - level.lower[suppliers].sum()
        least, most = other_demand + rate @ lower, other_demand + rate @ upper
        self.cheap, self.dear = (_marginal(level.cost[suppliers], sizes, demand) for demand in (least, most))
        self.scarce, self.glut = most > sizes.sum(), least < 0

        self.fuel_low, self.fuel_high = self.cheap - level.limit, self.dear + level.limit
        above_minimum = level.demand[self.power].sum() - lower.sum()
        self.bottom = _marginal(cost + rate * self.fuel_low, upper - lower, above_minimum)
        swaps = [
            (cost[j] - cost[i]) / (rate[i] - rate[j])
            for i, j in permutations(np.flatnonzero(rate), 2)
            if rate[i] > rate[j]
        ]
        pooled = not level.signal.priced and level.signal.by != "name"  # plants compete for one cap
        highest_swap = max(swaps, default=-np.inf)  # the fuel price at which two plants last change places
        self.allow(highest_swap if self.scarce or limited or pooled else -np.inf)

    def allow(self, fuel_price: float) -> None:
        """Raise `top` to the dearest plant's cost at this fuel price, and `fuel_high` until no plant undercuts that."""
        fired = self.rate > 0
        fuel_price = max(fuel_price, self.fuel_high)
        self.top = float((self.cost + self.rate * fuel_price).max(initial=0))
        self.fuel_high = float(((self.top - self.cost[fired]) / self.rate[fired]).max(initial=fuel_price))

    @property
    def spread(self) -> float:
        return self.fuel_high - self.fuel_low


def price_bounds(level: LowerLevel) -> PriceBounds | None:
    """Bounds on the goods' prices and on the signals, or None where the proof does not hold."""
    fuel_limits = {i: good for i, good in enumerate(level.goods) if good.carrier == FUEL_LIMIT}
    horizon_limits = [good for good in fuel_limits.values() if good.period == HORIZON]
    if not _simple_offers(level) or len(horizon_limits) > 1:
        return None
    if any(_overlaps(level, good.location, good in horizon_limits) for good in fuel_limits.values()):
        return None
    periods = [_Period(level, t, any(g.period in (t, HORIZON) for g in fuel_limits.values())) for t in level.periods]
    if any(period.glut or (period.scarce and horizon_limits) for period in periods):
        return None
    if horizon_limits:  # its price is set in one period, and paid in all
        price = max(period.spread for period in periods)
        for period in periods:
            period.allow(period.dear + level.limit + price)

    low, high = np.zeros((2, len(level.goods)))
    for i, good in enumerate(level.goods):
        if good.carrier in CARRIERS.keys() - {"power", "gas"}:
            offers = level.cost[level.sales[[i]].indices]  # no plant trades it, so no signal moves its price
            low[i], high[i] = offers.min(initial=0), offers.max(initial=0)
    for period in periods:
        low[period.power], high[period.power] = period.bottom, period.top
        low[period.gas] = period.cheap
        high[period.gas] = period.fuel_high + level.limit if period.scarce else period.dear
    spreads = [period.spread for period in periods]
    for i, good in fuel_limits.items():
        high[i] = max(spreads) if good.period == HORIZON else spreads[good.period - 1]

    if level.signal.priced:
        signal_high = [level.limit] * len(level.signals)
    elif level.signal.carrier == "power":  # a cap on wind, which costs nothing, is worth the price of power
        signal_high = [periods[cap.period - 1].top for cap in level.signals]
    else:
        signal_high = [spreads[cap.period - 1] for cap in level.signals]
    return PriceBounds(np.append(low, np.full(len(signal_high), -level.limit)), np.append(high, signal_high))


def _simple_offers(level: LowerLevel) -> bool:
    """Whether a carrier has one price a period, each offer sells one good, and only plants buy: gas and its rights."""
    if not level.plain or any(good.period < HORIZON for good in level.goods):
        return False
    markets = [(good.carrier, good.period) for good in level.goods if good.carrier != FUEL_LIMIT]
    carriers = np.array([good.carrier for good in level.goods])
    sold, bought = positive(level.sales), positive(-level.sales)
    is_plant = sold[carriers == "power"].sum(axis=0) > 0
    return bool(
        len(markets) == len(set(markets))
        and ((sold > 0).sum(axis=0) == 1).all()
        and (sold.sum(axis=0) == 1).all()
        and not bought[:, ~is_plant].sum()
        and not bought[~np.isin(carriers, ("gas", FUEL_LIMIT))].sum()
        and np.isfinite(level.upper).all()
    )


def _overlaps(level: LowerLevel, zone: str, over_horizon: bool) -> bool:
    """Whether a capped group has plants in and out of a zone, without holding all that the zone's limit covers."""
    members = level.zones[zone]
    groups = [] if level.signal.priced else level.groups
    return any(group & members and group - members and (over_horizon or members - group) for group in groups)


def _marginal(costs: Vector, sizes: Vector, demand: float) -> float:
    """The cost of the last offer that this demand needs."""
    if not len(costs):
        return 0.0
    order = np.argsort(costs)
    last = int(np.searchsorted(sizes[order].cumsum(), demand - 1e-9))
    return float(costs[order[min(last, len(order) - 1)]])
