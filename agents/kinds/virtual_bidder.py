"""A trader who owns nothing. What it sells day-ahead it buys back in the next market, at its own bus or node."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

from pyomo.core import Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block


class VirtualBidder(Alike):
    """Its profit is Σ (day-ahead price − expected price in the next market) · position, so no one market judges it."""

    kind = "virtual bidder"

    def __init__(self, row: SimpleNamespace) -> None:
        super().__init__(row.name, row.owner)
        self.carrier, self.capacity = row.carrier, row.capacity
        self.places = {row.carrier: getattr(row, CARRIERS[row.carrier].place)}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return map(cls, case.rows("virtual_bidders"))

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        return {"capacity": 0.0 if rules.later else self.capacity}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """−capacity ≤ position ≤ capacity"""
        block.position = Var(ledger.periods, bounds=(-ledger.own.capacity, ledger.own.capacity))
        self._sell(block, ledger)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """It delivers nothing."""
        block.position = Var(ledger.periods, bounds=(0, 0))
        self._sell(block, ledger)

    def _sell(self, block: Block, ledger: Ledger) -> None:
        for t in ledger.periods:
            ledger.sell(self.carrier, self.places[self.carrier], t, block.position[t])


def bidders_among(members: Iterable[object]) -> list[VirtualBidder]:
    """The virtual bidders among the members, in the order of their columns in a market's matrices."""
    bidders = [member for member in members if isinstance(member, VirtualBidder)]
    return sorted(bidders, key=lambda bidder: bidder.number)
