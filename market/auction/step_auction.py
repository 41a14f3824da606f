"""The auction of step bids with one exchange, which is the auctioneer's."""

from dataclasses import replace
from typing import Self

import numpy as np

from seqeq.market.auction.bid_auction import BidAuction
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.market.clearing import Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.floors import Floor
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.solver import Deadline, Vector


class StepAuction(BidAuction):
    auctioneer: StepAuctioneer

    @property
    def exchanges(self) -> tuple[StepAuctioneer]:
        return (self.auctioneer,)

    def copy(self) -> Self:
        twin = super().copy()
        twin.auctioneer = self.auctioneer.copy()
        return twin

    def _open_exchanges(self, market: Marketplace) -> None:
        self.floors = [Floor(list(market.cohorts), np.arange(len(market.goods)))]
        self.auctioneer.open(market.goods, list(self.parties.values()), list(market.cohorts.values()))

    def _hold_rounds(self, extra: Vector | None) -> Rounds[bool]:
        return self.auctioneer.balance(extra)

    def share(self, outcome: Outcome, near: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        traders = self.traders
        ties = yield from self.auctioneer.share(claims_of(outcome.market, traders, near), deadline)
        outcome = outcome if ties.x is None else replace(outcome, plans=self.plans([ties.x]))
        return self.with_ties(outcome, traders, ties)
