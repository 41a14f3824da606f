"""What it means to clear one market, whichever engine does it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.participant import Participant
from seqeq.market.clearing.gas_flow import directed, pipeline_operator
from seqeq.market.clearing.marketplace import Marketplace, Schedule
from seqeq.market.clearing.one_way import least_burning, least_loss, pays_to_burn
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.price_ranges import Prices, priced
from seqeq.market.clearing.rounds import Records, Rounds, T, finish
from seqeq.market.clearing.ties.sharing import Ties
from seqeq.solver import Deadline, Vector
from seqeq.solver.deadline import GRACE

UNSHARED = (
    "Ties could not be shared pro rata within the time or the solver's precision. Every market is at an optimum, but "
    "not at the one that the rule for ties gives, where profits, emissions and the cost of balancing may differ."
)
TIE_SECONDS = 120.0


def _unshared(outcome: Outcome) -> Outcome:
    return replace(outcome, timed_out=True, notes=(*outcome.notes, UNSHARED))


@dataclass
class Patience:
    """That of a run's balancing markets, which are alike: once one fails to share its ties, the rest try briefly."""

    lost: bool = False


class Choice(NamedTuple):
    """Among the prices and the schedules that clear a market equally well."""

    prices: Prices = Prices.ANY
    share: bool = False  # ties, pro rata
    near: Schedule | None = None  # or as near to this schedule as can be
    binding: bool = False  # that schedule is an operator's pick, which stands even if a store runs both ways in it
    patience: Patience | None = None


ANY = Choice()


class Clearing(ABC):
    """An engine supplies three operations, and the order in which they are used stands here once."""

    can_be_copied = True

    def __init__(self, limit: Deadline | None = None, cutoff: Deadline | None = None) -> None:
        """`limit` stops optional work, such as sharing ties. `cutoff` stops everything."""
        self.limit, self.cutoff = limit or Deadline(), cutoff or Deadline()
        self.market: Marketplace | None = None
        self.say: Callable[[str], None] = lambda _: None  # for an engine that has no rounds to show its progress by

    def copy(self) -> Self:
        """Another that starts from what this one has learnt, and leaves it alone; or itself, if it cannot be copied."""
        return self

    def begin(self) -> None:
        """A new market opens, so the limit on rounds starts again."""
        return

    def recorded(self, rounds: Rounds[T], position: str = "", phase: str = "") -> Records[T]:
        """These rounds of its own, with a record of each. An engine without an auction has none to show."""
        yield from ()
        return finish(rounds)

    def hold(self, market: Marketplace, choice: Choice = ANY, position: str = "", phase: str = "") -> Records[Outcome]:
        """Clear a market from the start, on the record. `position` and `phase` are for the progress line."""
        self.begin()
        return self.recorded(self.clear(market, choice), position, phase)

    @abstractmethod
    def open(self, market: Marketplace) -> None:
        """Load the participants' problems."""

    @abstractmethod
    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        """Find plans and prices that clear the market, with `extra` demand for each good."""

    @abstractmethod
    def share(self, outcome: Outcome, near: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        """Among the schedules as good as the last one found take the pro-rata one, or the closest to `near`."""

    def clear(self, market: Marketplace, choice: Choice = ANY) -> Rounds[Outcome]:
        self.open(market)
        return (yield from self.resume((yield from self.balance()), choice))

    def resume(self, balanced: Outcome, choice: Choice) -> Rounds[Outcome]:
        """The rest of `clear`, for a market that has been balanced. Then reversible pipes get their directions."""
        relaxed = yield from self._chosen(balanced, choice)
        operator = pipeline_operator(relaxed.market)
        if not (operator and relaxed.clears and relaxed.market.problems[operator].program.undecided.any()):
            return relaxed
        outcome = yield from self.direct(relaxed, operator)
        cleared_anew = outcome.prices is not relaxed.prices
        if cleared_anew and outcome.clears and (choice.prices >= Prices.LOWEST or choice.share):
            again = yield from self.clear_as_stated(outcome.market, choice)
            notes = outcome.notes + again.notes
            return replace(again, bound=outcome.bound, timed_out=outcome.timed_out or again.timed_out, notes=notes)
        return outcome

    def least_burning(self, outcome: Outcome, choice: Choice = ANY) -> Rounds[Outcome]:
        def clear(market: Marketplace) -> Rounds[Outcome]:
            self.open(market)
            again = yield from self.balance()
            return (yield from self._share(again, choice)) if choice.share and again.clears else again

        return least_burning(outcome, clear)

    def direct(self, relaxed: Outcome, operator: PipelineOperator) -> Rounds[Outcome]:
        """Clear the market with one direction for each reversible pipe and period."""
        return directed(relaxed, operator, self.clear_as_stated)

    @staticmethod
    def with_ties(outcome: Outcome, traders: list[Participant], ties: Ties) -> Outcome:
        tied = ties.tied.reshape(len(traders), -1)
        outcome = replace(outcome, tied=[(t + 1, traders[i].name) for i, t in np.argwhere(tied).tolist()])
        return outcome if ties.settled else _unshared(outcome)

    def clear_as_stated(self, market: Marketplace, choice: Choice = ANY) -> Rounds[Outcome]:
        self.open(market)
        return (yield from self._chosen((yield from self.balance()), choice))

    def _chosen(self, outcome: Outcome, choice: Choice) -> Rounds[Outcome]:
        if not outcome.clears:
            return outcome
        if choice.prices:
            before, outcome = outcome, (yield from priced(outcome, choice.prices, self.balance))
            if choice.share and outcome is not before and not (yield from self.balance()).converged:
                return _unshared(outcome)
        if choice.share:
            outcome = yield from self._share(outcome, choice)
        if choice.binding or pays_to_burn(outcome):  # it stands, and is given directions afterwards
            return least_loss(outcome)
        return (yield from self.least_burning(outcome, choice))

    def _share(self, outcome: Outcome, choice: Choice) -> Rounds[Outcome]:
        self.say("sharing ties")
        patience = choice.patience or Patience()
        seconds = GRACE if patience.lost else TIE_SECONDS
        # The balancing markets are still to come, and must keep most of the time.
        deadline = Deadline(min(seconds, self.limit.with_grace().left, self.cutoff.left / 3))
        shared = yield from self.share(outcome, choice.near, deadline)
        if UNSHARED in shared.notes:
            patience.lost = True
        return shared
