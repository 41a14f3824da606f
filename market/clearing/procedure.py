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
    """The outcome, marked as one whose ties could not be shared."""
    return replace(outcome, timed_out=True, notes=(*outcome.notes, UNSHARED))


@dataclass
class Patience:
    """Shared by a run's balancing markets, which are alike: once one fails to share ties, the rest try briefly."""

    lost: bool = False


class Choice(NamedTuple):
    """How to choose among the prices and the schedules that clear a market equally well."""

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
        """A separate clearing that starts from what this one has learnt; or this one, if it cannot be copied."""
        return self

    def begin(self) -> None:
        """Restart the count of rounds, for a new market."""
        return

    def recorded(self, rounds: Rounds[T], position: str = "", phase: str = "") -> Records[T]:
        """Play these rounds, and yield a record of each. An engine without an auction yields none."""
        yield from ()
        return finish(rounds)

    def hold(self, market: Marketplace, choice: Choice = ANY, position: str = "", phase: str = "") -> Records[Outcome]:
        """`begin`, then `clear` with each round recorded. `position` and `phase` are for the progress line."""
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
        """Balance a market, choose its prices and share its ties, then give reversible pipes their directions."""
        self.open(market)
        return (yield from self.resume((yield from self.balance()), choice))

    def resume(self, balanced: Outcome, choice: Choice) -> Rounds[Outcome]:
        """The rest of `clear`, for a market that has just been balanced."""
        relaxed = yield from self._apply_choice(balanced, choice)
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
        """An equally good outcome in which stores and cables run both ways least."""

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
        """The outcome with its tied traders and periods listed, and marked if the sharing did not finish."""
        tied = ties.tied.reshape(len(traders), -1)
        outcome = replace(outcome, tied=[(t + 1, traders[i].name) for i, t in np.argwhere(tied).tolist()])
        return outcome if ties.settled else _unshared(outcome)

    def clear_as_stated(self, market: Marketplace, choice: Choice = ANY) -> Rounds[Outcome]:
        """As `clear`, but without choosing directions for reversible pipes."""
        self.open(market)
        return (yield from self._apply_choice((yield from self.balance()), choice))

    def _apply_choice(self, outcome: Outcome, choice: Choice) -> Rounds[Outcome]:
        """Choose a balanced outcome's prices, share its ties, and end needless running both ways."""
        if not outcome.clears:
            return outcome
        if choice.prices != Prices.ANY:
            before = outcome
            outcome = yield from priced(outcome, choice.prices, self.balance)
            if choice.share and outcome is not before:
                unnudged = yield from self.balance()  # `share` starts from the engine's last solution
                if not unnudged.converged:
                    return _unshared(outcome)
        if choice.share:
            outcome = yield from self._share(outcome, choice)
        if choice.binding or pays_to_burn(outcome):  # it stands, and is given directions afterwards
            return least_loss(outcome)
        return (yield from self.least_burning(outcome, choice))

    def _share(self, outcome: Outcome, choice: Choice) -> Rounds[Outcome]:
        """Call `share` with a deadline. If it fails, the choice's patience is lost."""
        self.say("sharing ties")
        patience = choice.patience or Patience()
        seconds = GRACE if patience.lost else TIE_SECONDS
        # The balancing markets are still to come, and must keep most of the time.
        deadline = Deadline(min(seconds, self.limit.with_grace().left, self.cutoff.left / 3))
        shared = yield from self.share(outcome, choice.near, deadline)
        if UNSHARED in shared.notes:
            patience.lost = True
        return shared
