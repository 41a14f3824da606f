"""What it means to clear one market, whichever engine does it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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


def finish(rounds: Generator[object, None, T]) -> T:
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            result: T = end.value
            return result


class Choice(NamedTuple):
    """Among the prices and the schedules that clear a market equally well."""

    prices: Prices = Prices.ANY
    share: bool = False  # ties, pro rata
    preferred: Schedule | None = None  # or as near to this as can be


ANY = Choice()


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

    def clear(self, stage: Stage, choice: Choice = ANY) -> Rounds[Outcome]:
        self.open(stage)
        return (yield from self.resume((yield from self.balance()), choice))

    def resume(self, balanced: Outcome, choice: Choice) -> Rounds[Outcome]:
        """The rest of `clear`, for a market that has been balanced. Then its gas flow is refined, if need be."""
        outcome = yield from self._chosen(balanced, choice)
        if not (operator := pipeline_operator(outcome.stage)):
            return outcome
        program = outcome.stage.problems[operator].program
        steps: list[Callable[[Outcome, PipelineOperator], Rounds[Outcome]]] = []
        steps += [self.direct] * bool(program.undecided.any())
        steps += [partial(physical, clear=self.clear_as_stated)] * bool(program.cones and program.cones.exact)
        chosen = choice.prices >= Prices.LOWEST or choice.share
        for step in steps:
            if not outcome.clears:
                break
            before, outcome = outcome, (yield from step(outcome, operator))
            if outcome.prices is not before.prices and outcome.clears and chosen:
                notes, again = outcome.notes, (yield from self.clear_as_stated(outcome.stage, choice))
                outcome = replace(again, bound=outcome.bound, timed_out=outcome.timed_out)
                outcome = replace(outcome, notes=notes + again.notes)
            outcome = replace(outcome, timed_out=outcome.timed_out or before.timed_out)
        return outcome

    def least_burning(self, outcome: Outcome, choice: Choice = ANY) -> Rounds[Outcome]:
        def clear(stage: Stage) -> Rounds[Outcome]:
            self.open(stage)
            again = yield from self.balance()
            return (yield from self._share(again, choice.preferred)) if choice.share and again.clears else again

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

    def clear_as_stated(self, stage: Stage, choice: Choice = ANY) -> Rounds[Outcome]:
        self.open(stage)
        return (yield from self._chosen((yield from self.balance()), choice))

    def _chosen(self, outcome: Outcome, choice: Choice) -> Rounds[Outcome]:
        if not outcome.clears:
            return outcome
        if choice.prices:
            before, outcome = outcome, (yield from priced(outcome, choice.prices, self.balance))
            if choice.share and outcome is not before and not (yield from self.balance()).converged:
                return replace(outcome, notes=(*outcome.notes, UNSHARED))
        if choice.share:
            outcome = yield from self._share(outcome, choice.preferred)
        return (yield from self.least_burning(outcome, choice))

    def _share(self, outcome: Outcome, preferred: Schedule | None) -> Rounds[Outcome]:
        self._say("sharing ties")
        # The balancing markets are still to come, and must keep most of the time.
        deadline = Deadline(min(TIE_SECONDS, self.limit.with_grace().left, self.cutoff.left / 3))
        return (yield from self.share(outcome, preferred, deadline))
