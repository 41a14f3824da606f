"""The agent engine with separate operators: two exchanges, and an auctioneer between them."""

from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.agents.messages import Nomination, Quote
from seqeq.market.auction.bid_auction import BidAuction
from seqeq.market.auction.coupler import Coupler
from seqeq.market.auction.exchange import Exchange
from seqeq.market.auction.gas_exchange import GasExchange
from seqeq.market.auction.power_exchange import PowerExchange
from seqeq.market.clearing import Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.floors import Floors
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.market.clearing.ties.sharing import Ties
from seqeq.solver import Deadline, Vector


class SeparateAuction(BidAuction):
    auctioneer: Coupler

    def __init__(self, coupler: Coupler, limit: Deadline, recording: bool) -> None:
        super().__init__(coupler, limit, private=False, recording=recording)
        self.power = PowerExchange(coupler.model, coupler.max_rounds, coupler.deadline)
        self.gas = GasExchange(coupler.model, coupler.max_rounds, coupler.deadline)

    @property
    def exchanges(self) -> tuple[Exchange, Exchange]:
        return self.power, self.gas

    def copy(self) -> Self:
        twin = super().copy()
        twin.auctioneer, twin.power, twin.gas = self.auctioneer.copy(), self.power.copy(), self.gas.copy()
        return twin

    def _open_exchanges(self, market: Marketplace) -> None:
        self.floors = floors = Floors.of(market)
        crossing = floors.crossing
        self.auctioneer.open([market.goods[number] for number in crossing])
        for exchange, floor in zip(self.exchanges, floors, strict=True):
            goods = [market.goods[number] for number in floor.goods]
            parties = [self.parties[cohort] for cohort in floor.cohorts]
            traded = [floor.numbers_of(market.cohorts[cohort]) for cohort in floor.cohorts]
            exchange.open_with_border(goods, parties, traded, floor.numbers_of(crossing))

    def _hold_rounds(self, extra: Vector | None) -> Rounds[bool]:
        self.power.extra = self.gas.extra = None
        if extra is not None:
            power, gas = (floor.goods for floor in self.floors)
            # A good that crosses is nudged once, where it is priced.
            self.power.extra, self.gas.extra = np.where(np.isin(power, gas), 0, extra[power]), extra[gas]
        return self.auctioneer.balance(self.power, self.gas, "prices" if extra is None else "range")

    def _prices(self) -> Vector:
        prices = super()._prices()
        power, gas = self.power.cleared, self.gas.cleared
        if power and gas and power.proof and not gas.proof:  # these prices say what is short, and gas is not
            prices[self.floors[1].goods] = 0
        return prices

    def share(self, outcome: Outcome, near: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        power_claims, gas_claims = (claims_of(outcome.market, self.traders_on(floor), near) for floor in self.floors)
        power, gas = self.power.standing_by(power_claims, deadline), self.gas.standing_by(gas_claims, deadline)
        settled = yield from self.auctioneer.share(power, gas)
        if settled:
            outcome = replace(outcome, plans=self.plans([power.accepted, gas.accepted]))
        return self.with_ties(outcome, self.traders, Ties(np.append(power.tied, gas.tied), settled=settled))

    # As a `PowerSide`

    def nominate_in(self, market: Marketplace, prices: Vector) -> Nomination | None:
        self.open(market)
        self.power.forget_nomination()
        return self.power.nominate(prices)

    def changes_at(self, prices: list[Vector]) -> Nomination | None:
        return self.power.changes_at(prices)

    def answer(self, quote: Quote) -> Nomination | None:
        return self.auctioneer.post(quote, self.power)
