"""The markets as one owner faces them, and the outcome that it aims at."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import reach
from seqeq.agents.messages import Good
from seqeq.agents.offers.offered import Offers
from seqeq.agents.participant import Participant
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.market.clearing import Marketplace, Setup
from seqeq.market.designs import design_named
from seqeq.market.results.caps import ceilings
from seqeq.scenarios.case import Case
from seqeq.solver import Vector


class Aim(NamedTuple):
    """For one unit in one period. Prices are on top of fuel."""

    sold: float
    price: float
    changes: Vector  # by scenario
    prices: Vector


Aims = dict[tuple[str, int], Aim]  # by unit and period of the day, in the case's units


class Plan(NamedTuple):
    """Ties count as won at no cost, so real offers come near its value and cannot pass its bound."""

    aims: Aims
    bound: float  # of the profit, in the case's money; infinite if there is none


def is_plain(member: Participant) -> bool:
    """Whether it makes offers, and its limits are the same whatever happens in other periods or to the weather."""
    return isinstance(member, Producer) and member.changes is None and len(member.high) == 1


class Position:
    """The others feel the owner only through its net sales, which have few coordinates however many units it has.

    A lever is one of its traders in one period. All figures are in the engine's units.
    """

    def __init__(
        self,
        exchange: Exchange,
        case: Case,
        offers: Offers,
        owners: Collection[str],
        names: Collection[str],
        first_period: int = 1,
    ) -> None:
        """`offers` are the others', and the traders with these `names` stay as the case has them."""
        options = replace(exchange.options, engine="central")
        self.setup = setup = Setup(case, options, design_named(options.design), offers)
        self._first_period = first_period
        self._exchange, scale, self.periods = exchange, setup.scale, len(setup.case.periods)
        self.weights = np.array(list(setup.case.probabilities.values()))
        self.pay_as_bid = options.pricing == "pay-as-bid"
        self.owned = [member for member in setup.members if member.name in names]
        self.units = [member for member in self.owned if isinstance(member, Producer)]
        self.caps = {unit: exchange.caps[unit.carrier] / scale.price(unit.carrier) for unit in self.units}
        self.resorts = {carrier: resort / scale.price(carrier) for carrier, resort in exchange.resorts.items()}
        # The forward pays `fixed`, less `exposure` · the day-ahead prices.
        self.fixed, self.exposure = 0.0, np.zeros(len(setup.day_ahead.goods))
        for forward in (own for owner, own in exchange.forwards.items() if owner in owners):
            goods = [good for good in setup.balancing.goods if good.carrier == forward.carrier]
            amount = self.periods * forward.quantity / scale.rate(forward.carrier)
            self.fixed += amount * forward.price / scale.price(forward.carrier)
            np.add.at(self.exposure, setup.day_ahead.numbers_of(goods), amount / len(goods))

        self._goods, self._trades = self._levers()
        triangle, order = linalg.qr(self._trades, mode="r", pivoting=True)
        self._basis = self._trades[:, np.sort(order[: (abs(triangle.diagonal()) > 1e-9).sum()])]
        self.coordinates: Vector = linalg.lstsq(self._basis, self._trades)[0].round(12)  # by lever

    def trades(self, market: Marketplace) -> Vector:
        """A market's goods by levers: what one more of each sells."""
        return self._in(market, self._trades)

    def basis(self, market: Marketplace) -> Vector:
        """The same by coordinates."""
        return self._in(market, self._basis)

    def limits(self) -> tuple[Vector, Vector, Vector]:
        """The least and the most of each lever: day-ahead, after balancing, and of its change."""
        first, later = (
            np.hstack([reach(s.problems[m].quantity, s.problems[m].program) for m in self.owned]) for s in self.markets
        )
        ways = [m.regulation if isinstance(m, Producer) and len(m.high) == 1 else (np.inf, np.inf) for m in self.owned]
        up, down = np.repeat(ways, self.periods, axis=0).T
        return first, later, np.array([np.maximum(later[0] - first[1], -down), np.minimum(later[1] - first[0], up)])

    @property
    def markets(self) -> tuple[Marketplace, Marketplace]:
        return self.setup.day_ahead, self.setup.balancing

    def ceiling(self, market: Marketplace) -> Vector:
        """Prices are paid only between this and its negative."""
        return ceilings(market, self._exchange.caps)

    def penalties(self, market: Marketplace) -> Vector:
        """By good: a price far above even a last resort's."""
        return np.array([3 * self.resorts.get(carrier, max(self.resorts.values())) for carrier in market.carriers])

    def aim(self, unit: Participant, period: int, aim: Aim) -> Aims:
        """`period` counts from 0."""
        rate, price = self.setup.scale.rate(unit.carrier), self.setup.scale.price(unit.carrier)
        own = Aim(rate * aim.sold, price * aim.price, rate * aim.changes, price * aim.prices)
        return {(unit.name, self._first_period + period): own}

    def _levers(self) -> tuple[list[Good], Vector]:
        """The goods that it trades in either market, and those by levers."""
        rows: dict[Good, Vector] = {}
        for number, member in enumerate(self.owned):
            own = slice(number * self.periods, (number + 1) * self.periods)
            for problem in (market.problems[member] for market in self.markets):
                each = (problem.sales @ problem.quantity.T).toarray() / (problem.quantity**2).sum(axis=1)
                for good, sales in zip(problem.goods, each, strict=True):
                    rows.setdefault(good, np.zeros(len(self.owned) * self.periods))[own] = sales
        return list(rows), np.array(list(rows.values()))

    def _in(self, market: Marketplace, by_good: Vector) -> Vector:
        total = np.zeros((len(market.goods) + 1, by_good.shape[1]))  # the last is for the goods that it lacks
        np.add.at(total, market.numbers_of(self._goods), by_good)
        return total[:-1]
