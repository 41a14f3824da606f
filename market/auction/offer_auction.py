"""The agent engine with private operators: hands each agent its own problem, and lets the auctioneer do the rest."""

from dataclasses import replace

from seqeq.agents.messages import Bidder, Deliverer
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.agents.trader import Trader
from seqeq.market.auction.offer_auctioneer import OfferAuctioneer
from seqeq.market.clearing import Clearing, Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.rounds import Records, RoundRecord, T, recorded
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.solver import Deadline, Indices, Vector


class OfferAuction(Clearing):
    can_be_copied = False  # the agents themselves make the offers, and each is in one market at a time

    def __init__(self, auctioneer: OfferAuctioneer, limit: Deadline) -> None:
        super().__init__(limit, auctioneer.deadline)
        self.auctioneer = auctioneer
        self._ties_shared = False  # if so, the traders now offer only what was best at the last prices

    def begin(self) -> None:
        self.auctioneer.rounds = 0

    def recorded(self, rounds: Rounds[T], position: str = "", phase: str = "") -> Records[T]:
        def record(_: None) -> RoundRecord:
            """Count the round, and record it without answers: each trader has noted its own."""
            assert self.market
            self.auctioneer.rounds += 1
            latest = replace(self.auctioneer.round, phase=phase or self.auctioneer.round.phase)
            return RoundRecord(self.market, latest, {}, position)

        return recorded(rounds, record)

    def open(self, market: Marketplace) -> None:
        before, self.market = self.market, market
        same_market = before is not None and before.goods is market.goods
        unchanged: set[Participant] = set()
        if before and same_market:
            unchanged = {m for m, p in before.problems.items() if p.same_as(market.problems[m])}
        changed = [m for m in market.problems if m not in unchanged or (self._ties_shared and isinstance(m, Trader))]
        self._ties_shared = False
        for member in changed:
            member.enter(market.problems[member])
        if same_market:
            self.auctioneer.reopen(changed)
        else:
            operators: dict[Deliverer, Indices] = {m: r for m, r in market.rows.items() if isinstance(m, Operator)}
            traders: dict[Bidder, Indices] = {m: r for m, r in market.rows.items() if isinstance(m, Trader)}
            self.auctioneer.open(market.goods, traders, operators)

    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        assert self.market
        converged = yield from self.auctioneer.balance(extra)
        book = self.auctioneer.book
        return Outcome(self.market, {m: m.plan for m in self.market.problems}, book.prices, book.shortfall, converged)

    def share(self, outcome: Outcome, near: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        self._ties_shared = True
        traders: list[Participant] = [member for member in outcome.market.rows if isinstance(member, Trader)]
        ties = yield from self.auctioneer.share(claims_of(outcome.market, traders, near), deadline)
        outcome = outcome if ties.x is None else replace(outcome, plans={m: m.plan for m in outcome.market.problems})
        return self.with_ties(outcome, traders, ties)
