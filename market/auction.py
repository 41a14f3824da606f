"""The agent engine: hands each agent its own problem, and lets the auctioneer do the rest."""

from dataclasses import replace
from typing import cast

from seqeq.agents.messages import Bidder
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.agents.trader import Trader
from seqeq.market.auctioneer import Auctioneer
from seqeq.market.clearing import UNSHARED, Clearing, Rounds, Schedule
from seqeq.market.stage import Outcome, Stage
from seqeq.solver.arrays import Vector


class Auction(Clearing):
    def __init__(self, auctioneer: Auctioneer) -> None:
        self.auctioneer = auctioneer
        self.stage: Stage | None = None

    def open(self, stage: Stage) -> None:
        before, self.stage = self.stage, stage
        changed = list(stage.problems)
        if before and before.goods is stage.goods:
            changed = [member for member in changed if not stage.problems[member].same_as(before.problems[member])]
        for member in changed:
            member.enter(stage.problems[member])
        if before and before.goods is stage.goods and not any(isinstance(m, Operator) for m in changed):
            self.auctioneer.reopen([member for member in changed if isinstance(member, Trader)])
        else:
            for member in stage.problems.keys() - changed:
                member.enter(stage.problems[member])
            self.auctioneer.open(
                stage.goods,
                {member: rows for member, rows in stage.rows.items() if isinstance(member, Trader)},
                {member: rows for member, rows in stage.rows.items() if isinstance(member, Operator)},
            )

    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        assert self.stage
        converged = yield from self.auctioneer.balance(extra)
        book = self.auctioneer.book
        return Outcome(self.stage, self._plans(self.stage), book.prices, book.shortfall, converged)

    def share(self, outcome: Outcome, preferred: Schedule | None) -> Rounds[Outcome]:
        tied = yield from self.auctioneer.share(cast("dict[Bidder, Vector] | None", preferred))
        if tied is None:
            return replace(outcome, notes=(*outcome.notes, UNSHARED))
        names = [(cast(Participant, trader).name, period) for trader, period in tied]
        return replace(outcome, plans=self._plans(outcome.stage), tied=names)

    @staticmethod
    def _plans(stage: Stage) -> dict[Participant, Vector]:
        return {member: member.plan for member in stage.problems}
