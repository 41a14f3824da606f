"""What a day pays, as arrays: the little that bidding needs of a day, without its tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Dispatch, Outcome, Setup
from seqeq.market.results.caps import within_caps
from seqeq.market.results.settlement import day_ahead_prices, profits, system_costs
from seqeq.market.results.uplift import at_hull_prices
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector, summed

BUYERS = ["consumer", "flexible demand"]  # the kinds of participant whose bills count as the consumers'
NO_SELLERS = [*BUYERS, "operator"]


class Seller(NamedTuple):
    name: str
    owner: str
    carrier: str


class Payment(NamedTuple):
    """In one scenario, or expected over all. It is in the case's units, and leaves out any lookahead."""

    sellers: Sequence[Seller]  # with wind farms, stores and links
    prices: Vector  # day-ahead, carriers by periods: the mean over places
    balancing_prices: Vector
    sold: Vector  # day-ahead, sellers by periods
    delivered: Vector
    day_ahead: Vector  # by seller: its true profit from that market
    profit: Vector  # and from all
    cost: float  # the system's true one
    consumers_pay: float
    shed: Vector  # by carrier
    cut_short: bool = False  # whether time ended a search, or the sharing of ties
    notes: tuple[str, ...] = ()  # the operator's, such as that it posted no signal

    @property
    def mean_prices(self) -> dict[str, float]:
        """Day-ahead, by carrier. They are rounded, so that a solver's last digits do not reach the next bids."""
        return _by_carrier(self.prices)

    @property
    def mean_balancing_prices(self) -> dict[str, float]:
        return _by_carrier(self.balancing_prices)

    def by_owner(self) -> dict[str, float]:
        """Each owner's profit."""
        profits: dict[str, float] = defaultdict(float)
        for seller, profit in zip(self.sellers, self.profit.round(9).tolist(), strict=True):
            profits[seller.owner] += profit
        return profits


def _by_carrier(prices: Vector) -> dict[str, float]:
    means = prices.sum(axis=1) / prices.shape[1]
    return dict(zip(CARRIERS, (means.round(9) + 0.0).tolist(), strict=True))


def expected(payments: Mapping[str, Payment], probabilities: Mapping[str, float]) -> Payment:
    """From each scenario's. What the day-ahead market settles is the same in all."""
    first, weights = next(iter(payments.values())), [probabilities[name] for name in payments]
    uncertain = "balancing_prices", "delivered", "profit", "cost", "consumers_pay", "shed"
    means = {part: np.tensordot(weights, [getattr(own, part) for own in payments.values()], 1) for part in uncertain}
    figures: dict[str, Any] = {part: mean if mean.ndim else float(mean) for part, mean in means.items()}
    return first._replace(**figures)


def sellers_in(setup: Setup) -> list[Participant]:
    return [member for member in setup.members if member.kind not in NO_SELLERS]


class MeanPrices:
    """From the prices of a day's balancing goods to those of carriers by periods, in the case's units."""

    def __init__(self, setup: Setup) -> None:
        market, self._shape = setup.balancing, (len(CARRIERS), setup.case.kept)
        self._goods = np.flatnonzero(market.of_carriers & [good.period <= setup.case.kept for good in market.goods])
        goods, carriers = [market.goods[i] for i in self._goods], list(CARRIERS)
        self._cells = np.array([carriers.index(g.carrier) * self._shape[1] + g.period - 1 for g in goods])
        self._weights = setup.scale.prices(market.carriers[self._goods]) / np.bincount(self._cells)[self._cells]

    def __call__(self, prices: Vector) -> Vector:
        means = summed(self._cells, self._weights * prices[self._goods], self._shape[0] * self._shape[1])
        return means.reshape(self._shape)


def payments_of(dispatch: Dispatch) -> dict[str, Payment]:
    """By scenario, for those that were cleared, from the one ledger."""
    paid, setup = within_caps(at_hull_prices(dispatch)), dispatch.setup
    sellers, mean_prices = sellers_in(setup), MeanPrices(setup)
    kept, nothing = setup.case.kept, np.zeros(len(setup.case.periods))

    def quantities(outcome: Outcome) -> Vector:
        return np.array([setup.scale.rate(m.carrier) * outcome.schedule.get(m, nothing) for m in sellers])[:, :kept]

    earned, costs, count = profits(paid), system_costs(dispatch)["total"].tolist(), len(setup.leaves)
    day_ahead, total, cash = (earned[part].to_numpy().reshape(count, -1) for part in ("day_ahead", "total", "cash"))
    kinds = earned["kind"][: total.shape[1]]
    sells, buys = ~kinds.isin(NO_SELLERS).to_numpy(), kinds.isin(BUYERS).to_numpy()
    labels = [Seller(member.name, member.owner, member.carrier) for member in sellers]
    prices, sold = mean_prices(day_ahead_prices(paid, setup.balancing.goods)), quantities(paid.day_ahead)
    payments = {}
    for i, (leaf, outcome) in enumerate(zip(setup.leaves, paid.balancing, strict=True)):
        later_prices = mean_prices(outcome.market.prices_of(setup.balancing.goods, outcome.prices))
        money = day_ahead[i, sells], total[i, sells], costs[i], -float(cash[i, buys].sum())
        shed = _shed(setup, outcome, leaf.label)
        payments[leaf.label] = Payment(
            labels, prices, later_prices, sold, quantities(outcome), *money, shed, dispatch.cut_short, dispatch.notes
        )
    return payments


def demand_in(setup: Setup, scenario: int) -> Vector:
    """By carrier, over the periods that are kept, in the case's units."""
    case, demand = setup.given, np.zeros(len(CARRIERS))
    for i, carrier in enumerate(CARRIERS):
        for series in case.series(f"{carrier}_demand").values():
            demand[i] += case.period_hours * series[scenario if len(series) > 1 else 0, : case.kept].sum()
    return demand


def _shed(setup: Setup, outcome: Outcome, scenario: str) -> Vector:
    shed = demand_in(setup, list(setup.case.probabilities).index(scenario))
    for member, net_sale in outcome.schedule.items():
        if isinstance(member, Consumer):
            served = -setup.scale.amount(member.carrier) * net_sale[: setup.case.kept].sum()
            shed[list(CARRIERS).index(member.carrier)] -= served
    return shed
