"""What it means to clear one market, whichever engine does it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.participant import Participant
from seqeq.market.clearing.burning import least_burning
from seqeq.market.clearing.gas_flow import directed, physical, pipeline_operator
from seqeq.market.clearing.price_ranges import Prices, priced
from seqeq.market.clearing.stage import Outcome, Rounds, Schedule, Stage, T
from seqeq.market.clearing.ties import Ties
from seqeq.solver import Deadline, Vector

UNSHARED = (
    "Ties could not be shared pro rata within the time or the solver's precision. The day-ahead schedule is optimal, "
    "but any other optimum could have another balancing cost, and the list of ties may be incomplete."
)
TIE_SECONDS = 120.0


def finish(rounds: Rounds[T]) -> T:
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            result: T = end.value
            return result


class Clearing(ABC):
    """An engine supplies three operations, and the order in which they are used stands here once."""

    def __init__(
        self, limit: Deadline | None = None, cutoff: Deadline | None = None, say: Callable[[str], None] | None = None
    ) -> None:
        """`limit` ends what an answer can do without, such as ties, and `cutoff` also what it cannot."""
        self.limit, self.cutoff = limit or Deadline(), cutoff or Deadline()
        self._say = say or (lambda _: None)
        self.stage: Stage | None = None

    @abstractmethod
    def open(self, stage: Stage) -> None:
        """Load the participants' problems."""

    @abstractmethod
    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        """Find plans and prices that clear the market, with `extra` demand for each good."""

    @abstractmethod
    def share(self, outcome: Outcome, preferred: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        """Among the schedules as good as the last one found take the pro-rata one, or the closest to `preferred`."""

    def clear(
        self, stage: Stage, prices: Prices = Prices.ANY, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        outcome = yield from self.clear_as_stated(stage, prices, share, preferred)
        return (yield from self._refined(outcome, prices, share, preferred))

    def resume(self, balanced: Outcome, prices: Prices) -> Rounds[Outcome]:
        """The rest of `clear`, for a balancing market that has been opened and balanced."""
        outcome = yield from self._chosen(balanced, prices, False, None)
        return (yield from self._refined(outcome, prices, False, None))

    def least_burning(
        self, outcome: Outcome, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        def clear(stage: Stage) -> Rounds[Outcome]:
            self.open(stage)
            again = yield from self.balance()
            return (yield from self._share(again, preferred)) if share and again.balanced and again.converged else again

        return least_burning(outcome, clear)

    def direct(self, relaxed: Outcome, operator: PipelineOperator) -> Rounds[Outcome]:
        """Clear the market with one direction for each reversible pipe and period."""
        return directed(relaxed, operator, self.clear_as_stated)

    @staticmethod
    def targets_of(outcome: Outcome, traders: list[Participant], preferred: Schedule | None) -> Vector:
        """Each trader's periods in turn: the quantities to come closest to, which for pro rata are zero."""
        return np.concatenate([(preferred or {}).get(trader, 0 * outcome.schedule[trader]) for trader in traders])

    @staticmethod
    def with_ties(outcome: Outcome, traders: list[Participant], ties: Ties) -> Outcome:
        tied = dict(zip(traders, ties.tied.reshape(len(traders), -1), strict=True))
        names = [(int(t) + 1, trader.name) for trader in outcome.schedule for t in np.flatnonzero(tied[trader])]
        return replace(outcome, tied=names, notes=outcome.notes + (UNSHARED,) * (not ties.settled))

    def _refined(self, outcome: Outcome, prices: Prices, share: bool, preferred: Schedule | None) -> Rounds[Outcome]:
        if not (operator := pipeline_operator(outcome.stage)):
            return outcome
        program = outcome.stage.problems[operator].program
        steps: list[Callable[[Outcome, PipelineOperator], Rounds[Outcome]]] = []
        steps += [self.direct] * bool(program.undecided.any())
        steps += [partial(physical, clear=self.clear_as_stated)] * bool(operator.exact and program.cones)
        chosen = prices >= Prices.LOWEST
        for step in steps:
            if not (outcome.balanced and outcome.converged):
                break
            before, outcome = outcome, (yield from step(outcome, operator))
            if outcome.prices is not before.prices and outcome.balanced and outcome.converged and (chosen or share):
                notes, again = outcome.notes, (yield from self.clear_as_stated(outcome.stage, prices, share, preferred))
                outcome = replace(again, bound=outcome.bound, timed_out=outcome.timed_out)
                outcome = replace(outcome, notes=notes + again.notes)
            outcome = replace(outcome, timed_out=outcome.timed_out or before.timed_out)
        return outcome

    def clear_as_stated(
        self, stage: Stage, prices: Prices = Prices.ANY, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        self.open(stage)
        return (yield from self._chosen((yield from self.balance()), prices, share, preferred))

    def _chosen(self, outcome: Outcome, prices: Prices, share: bool, preferred: Schedule | None) -> Rounds[Outcome]:
        """Among the prices and the schedules that are as good as those just found."""
        if not (outcome.balanced and outcome.converged):
            return outcome
        if prices:
            before, outcome = outcome, (yield from priced(outcome, prices, self.balance))
            if share and outcome is not before and not (yield from self.balance()).converged:
                return replace(outcome, notes=(*outcome.notes, UNSHARED))
        if share:
            outcome = yield from self._share(outcome, preferred)
        return (yield from self.least_burning(outcome, share, preferred))

    def _share(self, outcome: Outcome, preferred: Schedule | None) -> Rounds[Outcome]:
        self._say("sharing ties")
        # The balancing markets are still to come, and must keep most of the time.
        deadline = Deadline(min(TIE_SECONDS, self.limit.with_grace().left, self.cutoff.left / 3))
        return (yield from self.share(outcome, preferred, deadline))
