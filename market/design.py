"""What a market design is. Each file in `designs/` subclasses `Design`, and calls its one instance `DESIGN`."""

from dataclasses import dataclass, replace

from seqeq.market.auction.engine import AgentEngine
from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.central.sequence import clear_in_turn
from seqeq.market.clearing import Dispatch, Records, Schedule, Setup
from seqeq.market.options import Feature
from seqeq.market.signals import Signal


@dataclass(frozen=True)
class Posting:
    """The markets as they open, after whatever the design's operator has made public."""

    setup: Setup
    preferred: Schedule | None = None  # the operator's pick among tied schedules, where it has one
    notes: tuple[str, ...] = ()

    def completed(self, dispatch: Dispatch) -> Dispatch:
        """With what the operator has to add to the result."""
        return replace(dispatch, notes=(*dispatch.notes, *self.notes))


class Design:
    """Unless a subclass says otherwise nothing is posted, and the markets clear one after the other."""

    title: str  # in charts and pages
    explanation: str  # for users, to follow "the day-ahead schedule is"
    offers: frozenset[Feature]  # what it can be combined with
    signal: Signal | None = None  # what `post` may post
    bilevel = False  # an operator searches for the best signal
    stochastic = False  # everybody plans for all scenarios at once, and wind may be scheduled up to its capacity
    effort = 0  # a sweep starts with the highest, so that no core is left with a long point at the end

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2].replace("_", "-")

    @property
    def searches(self) -> bool:
        return self.bilevel or self.stochastic

    def contains(self, other: "Design") -> bool:
        """Whether it can reach every schedule that the other can, and so never costs more."""
        return False

    def post(self, setup: Setup) -> Posting:
        """The operator's move, before the day-ahead market opens."""
        return Posting(setup)

    def by_agents(self, engine: AgentEngine) -> Records[Dispatch]:
        return engine.in_turn()

    def centrally(self, posting: Posting) -> Dispatch:
        return clear_in_turn(posting.setup, posting.preferred)

    def one_model(self, setup: Setup) -> Formulation:
        """The whole search as one Pyomo model, if the design offers that."""
        raise NotImplementedError
