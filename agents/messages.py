"""All that passes between the auctioneer and the participants."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from seqeq.solver.arrays import Indices, Matrix, Vector

COMMODITIES = ("power", "gas")
HORIZON = 0  # the period of a right that holds for all periods together
EVERYWHERE = "system"  # the location of a price that holds at every bus or node
NEGLIGIBLE = 1e-5  # MW or kcf by which a market may miss its balance


class Good(NamedTuple):
    """Anything with a price: power, gas, or a right to burn gas."""

    carrier: str
    location: str
    period: int
    scenario: str = ""  # set only where all scenarios trade at once


@dataclass(frozen=True)
class Offer:
    """A trader's best plan, in lots that can be accepted independently: one per period, where periods allow it."""

    lots: Indices  # the first three have an entry for each good in each lot
    goods: Indices
    amounts: Vector  # sold; a purchase is a negative sale
    asks: Vector  # the money asked for each lot


@dataclass(frozen=True)
class Award:
    """The accepted parts of a trader's offers. In each lot the shares sum to one."""

    offers: Indices
    lots: Indices
    shares: Vector


@dataclass(frozen=True)
class Limits:
    """An operator can only make deliveries with weights · deliveries ≤ bounds."""

    weights: Matrix  # limits by goods
    bounds: Vector
    missed: float  # by how much it would miss the deliveries that it was asked for


class Bidder(Protocol):
    """A trader, as the auctioneer sees it. Vectors follow the order of its `goods`."""

    carrier: str  # what its own quantity is measured in

    @property
    def goods(self) -> list[Good]: ...

    def offer(self, prices: Vector) -> Offer:
        """Answer posted prices. Offers are numbered in the order made."""

    def accept(self, award: Award) -> None:
        """Learn what was accepted."""

    def stand_by(self, prices: Vector) -> tuple[Offer, Vector]:
        """From now on offer only plans that are best at these prices, and ask nothing for them.

        Such offers have one more good per period, the trader's own quantity. Returns the first, which is the plan
        just accepted, and the size by which the trader shares in a tie in each period.
        """


class Carrier(Protocol):
    """An operator, as the auctioneer sees it."""

    @property
    def goods(self) -> list[Good]: ...

    def check(self, deliveries: Vector) -> Limits:
        """Name limits that these deliveries break, or none."""
