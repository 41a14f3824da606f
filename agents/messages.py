"""All that passes between the auctioneer and the participants."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from seqeq.solver import Indices, Mask, Matrix, Program, Vector

HORIZON = 0  # the period of a right that holds for all the periods that are kept, together
LOOKAHEAD = -1  # and of one for those that are not
EVERYWHERE = "system"  # the location of a price that holds at every bus or node
MISSED = 1e-6  # less than this breaks no limit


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
    """Feasibility cuts, weights · x ≤ bounds, where x is the sender's deliveries or its accepted steps."""

    weights: Matrix  # limits by goods, or by steps
    bounds: Vector
    missed: float  # by how much it would miss what it was asked for

    @staticmethod
    def none(width: int, missed: float = 0.0) -> "Limits":
        return Limits(_no_rows(width), np.zeros(0), missed)

    @staticmethod
    def broken(weights: Matrix, bounds: Vector, asked: Vector, missed: float) -> "Limits":
        """Of these limits, those that what was `asked` breaks."""
        broken = weights @ asked - bounds > MISSED
        return Limits(weights[broken], bounds[broken], missed)


@lru_cache(maxsize=64)
def _no_rows(width: int) -> Matrix:
    return sparse.csr_array((0, width))


@dataclass(frozen=True)
class StepBids:
    """A bid curve: sales that stand at any price, and steps that may each be accepted within a range."""

    firm: Vector  # by good
    sales: Matrix  # goods by steps: what one unit of a step sells
    asks: Vector  # the money asked for one unit
    least: Vector
    most: Vector
    linked: int = 0  # the first so many steps may turn out not to fit together

    @staticmethod
    def just(firm: Vector) -> "StepBids":
        no_steps = np.zeros(0)
        return StepBids(firm, sparse.csr_array((len(firm), 0)), no_steps, no_steps, no_steps)

    @staticmethod
    def anything(goods: int) -> "StepBids":
        """One step for each good, which sells or buys any amount of it for nothing."""
        nothing = np.zeros(goods)
        return StepBids(nothing, sparse.eye_array(goods, format="csr"), nothing, nothing - np.inf, nothing + np.inf)

    @cached_property
    def program(self) -> Program:
        return Program.empty().with_columns(self.asks, self.least, self.most)


@dataclass(frozen=True)
class Constraints:
    """All that the sender can deliver: sales · x, for any solution x of its program. A trader's is a multi-part bid."""

    sales: Matrix
    program: Program

    @property
    def firm(self) -> Vector:
        return np.zeros(self.sales.shape[0])


@dataclass(frozen=True)
class Quantities:
    """Traders' own net sales by period, firm + terms · accepted steps, and the sizes by which they share in a tie."""

    firm: Vector
    terms: Matrix
    sizes: Vector

    @staticmethod
    def none(steps: int) -> "Quantities":
        return Quantities(np.zeros(0), _no_rows(steps), np.zeros(0))


@dataclass(frozen=True)
class Claims:
    """Ties are shared so that Σ (quantity − target)² / size is least, for the lowest rank first.

    There is an entry for each trader and period. One of size zero has no choice.
    """

    targets: Vector
    sizes: Vector
    ranks: Vector
    list_the_tied: bool = True  # finding every one of them can take far longer than sharing


@dataclass(frozen=True)
class Standing:
    """What a committable plant adds to its bid, so that commitments of equal cost can be ranked. All is by period."""

    on: Indices  # the columns of the bid that say whether it is on
    upward: Vector  # how far it could regulate each way, if on
    downward: Vector
    idles_free: Mask  # it can be on without output, at no cost
    binds_later: Mask  # but a start would hold it to a minimum in the next window
    costs: tuple[float, ...]  # equal for plants that ask the same
    figures: tuple[Any, ...]  # by which plants are sorted; its name comes last


@dataclass(frozen=True)
class Nomination:
    """What all the power exchange's traders together would sell to the gas exchange. Fuel is a negative sale.

    It grows from round to round: changes and limits keep their numbers, and new ones come last.
    """

    firm: Vector  # by crossing good
    changes: Matrix  # crossing goods by changes: what one unit of a change sells on top of that
    asks: Vector  # the money asked for one unit
    most: Vector
    limits: Limits  # on which changes can be taken together
    gain: float = np.nan  # what its traders together could gain over the last award, at the last prices

    @cached_property
    def steps(self) -> StepBids:
        return StepBids(self.firm, self.changes, self.asks, 0 * self.most, self.most)


@dataclass(frozen=True)
class Quote:
    """The gas exchange's answer to a nomination."""

    prices: Vector  # by crossing good; with a shortfall, how much one more unit bought would add to it
    accepted: Vector  # of each change
    shortfall: float  # what it cannot balance, whichever changes it takes


@dataclass(frozen=True)
class Round:
    """The prices posted in one round, and a summary of the responses."""

    phase: str  # `prices`, `range` (demand is nudged), `ties`, `commitment`, `hull`, `virtual` or `physical`
    prices: Vector
    offers: int = 0  # traders who bettered their offers or bid anew; or a nomination's new changes
    limits: int = 0
    gap: float = 0.0  # what those traders would gain
    imbalance: float = 0.0  # what the offers could not balance or the operators could not deliver


class Bidder(Protocol):
    """A trader, as the auctioneer sees it. Vectors follow the order of its goods."""

    carrier: str  # what its own quantity is measured in

    def offer(self, prices: Vector) -> Offer:
        """Answer posted prices. Offers are numbered in the order made."""

    def accept(self, award: Award) -> None:
        """Learn what was accepted."""

    def stand_by(self, prices: Vector) -> tuple[Offer, Vector]:
        """From now on offer only plans that are best at these prices, and ask nothing for them.

        Such offers have one more good per period, the trader's own quantity. Returns the first, which is the plan
        just accepted, and the size by which the trader shares in a tie in each period.
        """


class Deliverer(Protocol):
    """An operator, as the auctioneer sees it."""

    def check(self, deliveries: Vector) -> Limits:
        """Name limits that these deliveries break, or none."""

    def stand_by(self) -> None:
        """From now on name no limit that the deliveries just accepted would break."""


class Committing(Protocol):
    """A committable plant, as the auctioneer of convex-hull prices sees it."""

    def answer(self, prices: Vector, earning: float, with_costs: bool = True) -> tuple[Constraints, float] | None:
        """A new commitment that beats `earning`, and by how much; or None. Its first column is the share taken."""


class Sender(Protocol):
    """Whoever sends a message to an auctioneer's book."""

    @property
    def message(self) -> StepBids | Constraints: ...

    def check(self, accepted: Vector) -> Limits:
        """Name limits that this acceptance of the message's columns breaks, or none."""


class Party(Sender, Protocol):
    """An operator, or the traders of one kind, as the auctioneer of step bids sees them."""

    @property
    def carrier(self) -> str: ...

    @property
    def quantities(self) -> Quantities:
        """Its traders' net sales, needed only to share ties or to plan for all scenarios. An operator has none."""

    @property
    def periods(self) -> Indices:
        """The period of each linked step, since some have a cost but sell nothing."""


class Neighbour(Protocol):
    """An exchange that stands by to share ties, as the auctioneer sees it. Vectors are by crossing good."""

    moved: Vector  # how much more it sells to the other exchange than when the border was opened

    @property
    def may_fall_short(self) -> bool:
        """Whether any of its consumers may go without before balancing. That is shared before all other ties."""

    def keep_shortfalls(self) -> None:
        """From now on leave what they go without as it stands."""

    def open_border(self, leeway: Vector) -> None:
        """Begin a turn, in which its sales may change by so much either way."""

    def take_or_limit(self, more: Vector) -> Limits:
        """Name limits that selling so much more would break. If there are none, that stands."""

    def share_with(self, other: Callable[[Vector], Limits]) -> Generator[Round, None, None]:
        """Share its own traders' ties, in rounds. `other` is the other exchange's `take_or_limit`."""


class Nominator(Neighbour, Protocol):
    """The power exchange, as the auctioneer sees it. An answer of None means that time is up."""

    def nominate(self, prices: Vector) -> Nomination | None:
        """Nominate what it would trade at these prices. If its own market is the same, the last nomination grows."""

    def forget_nomination(self) -> None:
        """Begin the next one afresh, even if its own market is the same."""

    def changes_at(self, prices: list[Vector]) -> Nomination | None:
        """Add the changes that it would make at each of these."""

    def answer(self, quote: Quote) -> Nomination | None:
        """Take what is accepted. Add the limits which that breaks, and the changes that would pay at these prices."""


class Quoter(Neighbour, Protocol):
    """The gas exchange, as the auctioneer sees it."""

    def begin_with(self, nomination: Nomination) -> None:
        """Drop the last nomination, and take this one's firm part."""

    def quote(self, nomination: Nomination) -> Quote | None:
        """Clear its market with this nomination. None if time is up."""
