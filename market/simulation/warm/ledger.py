"""The settlement of a warm day: the sums of `results/settlement.py`, with their terms laid out once."""

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.kinds.producer import Producer
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Setup
from seqeq.market.simulation.payment import BUYERS, MeanPrices, Payment, Seller, demand_in, sellers_in
from seqeq.market.simulation.warm.market import WarmMarket
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Indices, Vector, diagonal, picker, summed


class _Account:
    """One market's terms. Figures by member are in the order of the setup's members."""

    def __init__(self, setup: Setup, warm: WarmMarket) -> None:
        problems, kept = warm.market.problems, setup.case.kept
        self._count, place = len(setup.members), {member: i for i, member in enumerate(setup.members)}
        members = [place[member] for member in problems]
        self._seller = np.repeat(members, [len(problem.goods) for problem in problems.values()])  # of each sale
        self._owner = np.repeat(members, [problem.program.width for problem in problems.values()])  # of each column
        goods = [good for problem in problems.values() for good in problem.goods]
        self._paid = np.array([0 <= good.period <= kept or kept == len(setup.case.periods) for good in goods])
        self.later_goods = setup.balancing.numbers_of(goods)  # −1 for those that balancing does not trade
        self._true_cost = np.concatenate([problem.true_cost for problem in problems.values()])
        by_period = [p.period_cost if p.markups is None else p.period_cost - p.markups for p in problems.values()]
        self._system_cost = sparse.hstack(by_period, format="csr")[:kept].sum(axis=0)
        self._system_cost *= np.array([member.carrier in CARRIERS for member in setup.members])[self._owner]
        rows = (kept * np.array(members)[:, np.newaxis] + np.arange(kept)).ravel()
        quantities = diagonal([problem.quantity[:kept] for problem in problems.values()])
        self.quantities = (picker(rows, self._count * kept).T @ quantities).tocsr()  # each member's periods in turn

    def worth(self, sales: Vector, prices: Vector) -> Vector:
        """By member, from each of its sales and that sale's price."""
        return summed(self._seller, sales * prices * self._paid, self._count)

    def true_costs(self, x: Vector) -> Vector:
        return summed(self._owner, self._true_cost * x, self._count)

    def system_costs(self, x: Vector) -> Vector:
        return summed(self._owner, self._system_cost * x, self._count)


class WarmLedger:
    """`open` takes a day-ahead outcome, and `close` each balancing outcome that follows it."""

    def __init__(self, setup: Setup, day_ahead: WarmMarket, balancing: WarmMarket) -> None:
        self._setup, self._day_ahead, self._balancing = setup, day_ahead, balancing
        self._first, self._last = _Account(setup, day_ahead), _Account(setup, balancing)
        members, scale = setup.members, setup.scale
        sellers = sellers_in(setup)
        self._labels = [Seller(member.name, member.owner, member.carrier) for member in sellers]
        self._sellers = np.array([members.index(member) for member in sellers])
        self._rates = np.array([[scale.rate(member.carrier)] for member in sellers])
        self._buyers = np.array([member.kind in BUYERS for member in members], float)
        self._provisional = np.array([member.provisional for member in members], float)
        paid_as_bid = setup.options.pricing == "pay-as-bid"
        self._paid_as_bid = np.array([paid_as_bid and isinstance(member, Producer) for member in members])
        self._consumers = np.array([[_amount(setup, member, carrier) for member in members] for carrier in CARRIERS])
        self._demand = [demand_in(setup, scenario) for scenario in range(len(setup.case.probabilities))]
        self._mean_prices = MeanPrices(setup)
        self._priced_as = setup.day_ahead.numbers_of(setup.balancing.goods)

    def open(self, x: Vector, prices: Vector, bidders: Indices, margins: Vector) -> None:
        """`margins` are what the members `bidders` ask above their costs, by period."""
        first, kept = self._first, self._setup.case.kept
        self._sales = self._day_ahead.sales @ x
        self._sold = (first.quantities @ x).reshape(-1, kept)
        cash, costs = first.worth(self._sales, prices[self._day_ahead.goods]), first.true_costs(x)
        self._bills = -float(cash @ self._buyers)
        self._profits = cash - costs
        if self._paid_as_bid.any():
            asked = np.zeros(len(cash))
            asked[bidders] = (margins[:, :kept] * self._sold[bidders]).sum(axis=1)
            self._bills -= float((self._profits - asked) @ self._paid_as_bid)
            self._profits = np.where(self._paid_as_bid, asked, self._profits)
        self._replaced = costs * self._provisional  # a store's cost in balancing takes the place of this
        self._cost = float(first.system_costs(x) @ (1 - self._provisional))
        self._prices = self._mean_prices(np.append(prices, 0)[self._priced_as])

    def close(self, x: Vector, prices: Vector, scenario: int) -> Payment:
        first, last, sellers, money = self._first, self._last, self._sellers, self._setup.scale.money
        cash = last.worth(self._balancing.sales @ x, prices[self._balancing.goods])
        cash -= first.worth(self._sales, np.append(prices, 0)[first.later_goods])
        profits = self._profits + cash - last.true_costs(x) + self._replaced
        delivered = (last.quantities @ x).reshape(self._sold.shape)
        return Payment(
            sellers=self._labels,
            prices=self._prices,
            balancing_prices=self._mean_prices(prices),
            sold=self._rates * self._sold[sellers],
            delivered=self._rates * delivered[sellers],
            day_ahead=money * self._profits[sellers],
            profit=money * profits[sellers],
            cost=money * (self._cost + float(last.system_costs(x).sum())),
            consumers_pay=money * (self._bills - float(cash @ self._buyers)),
            shed=self._demand[scenario] + self._consumers @ delivered.sum(axis=1),
        )


def _amount(setup: Setup, member: Participant, carrier: str) -> float:
    """What one of the engine's units is in the case's, if the member is a consumer of this carrier; else zero."""
    return setup.scale.amount(carrier) if isinstance(member, Consumer) and member.carrier == carrier else 0.0
