"""The agent engine with private operators: hands each agent its own problem, and lets the auctioneer do the rest."""

from dataclasses import replace

from seqeq.agents.messages import Bidder, Deliverer
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.agents.trader import Trader
from seqeq.market.auction.offer_auctioneer import OfferAuctioneer
from seqeq.market.clearing import Clearing, Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.rounds import Records, RoundRecord, T
from seqeq.market.clearing.rounds import recorded as with_records
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.solver import Deadline, Indices, Vector


class OfferAuction(Clearing):
    """`Clearing` says what each method is for."""

    can_be_copied = False  # the agents themselves make the offers, and each is in one market at a time

    def __init__(self, auctioneer: OfferAuctioneer, limit: Deadline) -> None:
        super().__init__(limit, auctioneer.deadline)
        self.auctioneer = auctioneer
        self._ties_shared = False  # if so, the traders now offer only what was best at the last prices

    def begin(self) -> None:
        self.auctioneer.rounds = 0

    def recorded(self, rounds: Rounds[T], position: str = "", phase: str = "") -> Records[T]:
        """`position`, such as " (2 of 5)", and `phase` are for the progress line."""

        def record(_: None) -> RoundRecord:
            """Count the round, and record it without answers: each trader has noted its own."""
            assert self.market
            self.auctioneer.rounds += 1
            latest = replace(self.auctioneer.round, phase=phase or self.auctioneer.round.phase)
            return RoundRecord(self.market, latest, {}, position)

        return with_records(rounds, record)

    def open(self, market: Marketplace) -> None:
        """Hand the members their problems. If only some of those differ from the last market's, the rest stand."""
        before, self.market = self.market, market
        # The markets of one stage share one list of goods.
        same_goods = before is not None and before.goods is market.goods

        def must_enter(member: Participant) -> bool:
            if not (before and same_goods) or member not in before.problems:
                return True
            if self._ties_shared and isinstance(member, Trader):
                return True
            return not before.problems[member].same_as(market.problems[member])

        entering = [member for member in market.problems if must_enter(member)]
        self._ties_shared = False
        for member in entering:
            member.enter(market.problems[member])
        if same_goods:
            self.auctioneer.reopen(entering)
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
        """Hold rounds in which tied offers are shared pro rata, or as close as can be to the schedule `near`."""
        self._ties_shared = True
        traders: list[Participant] = [member for member in outcome.market.rows if isinstance(member, Trader)]
        ties = yield from self.auctioneer.share(claims_of(outcome.market, traders, near), deadline)
        if ties.x is not None:  # there were ties and they are shared, so the members have new plans
            outcome = replace(outcome, plans={member: member.plan for member in outcome.market.problems})
        return self.with_ties(outcome, traders, ties)
