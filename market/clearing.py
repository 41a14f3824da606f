"""What it means to clear one market, whichever engine does it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from seqeq.agents.messages import COMMODITIES, NEGLIGIBLE
from seqeq.agents.participant import Participant
from seqeq.agents.pipeline_operator import PipelineOperator
from seqeq.market.refinement import directed, physical, pipeline_operator
from seqeq.market.stage import Outcome, Rounds, Schedule, Stage, T
from seqeq.market.ties import Ties
from seqeq.solver.arrays import Vector
from seqeq.solver.deadline import Deadline

UNSHARED = (
    "Ties could not be shared pro rata within the time or the solver's precision. The day-ahead schedule is optimal, "
    "but any other optimum could have another balancing cost, and the list of ties may be incomplete."
)
TIE_SECONDS = 120.0
_NUDGES = 100 * NEGLIGIBLE, NEGLIGIBLE  # the second is for a market whose steps lie closer than the first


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
        self, stage: Stage, ranges: bool, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        outcome = yield from self._clear(stage, ranges, share, preferred)
        return (yield from self._refined(outcome, ranges, share, preferred))

    def resume(self, balanced: Outcome, ranges: bool) -> Rounds[Outcome]:
        """The rest of `clear`, for a balancing market that has been opened and balanced."""
        if ranges and balanced.balanced and balanced.converged:
            balanced = yield from self._price_ranges(balanced)
        return (yield from self._refined(balanced, ranges, False, None))

    def direct(self, relaxed: Outcome, operator: PipelineOperator) -> Rounds[Outcome]:
        """Clear the market with one direction for each reversible pipe and period."""
        return directed(relaxed, operator, self._clear)

    @staticmethod
    def wished(outcome: Outcome, traders: list[Participant], preferred: Schedule | None) -> Vector:
        """Each trader's periods in turn: the quantities to come closest to, which for pro rata are zero."""
        return np.concatenate([(preferred or {}).get(trader, 0 * outcome.schedule[trader]) for trader in traders])

    @staticmethod
    def with_ties(outcome: Outcome, traders: list[Participant], ties: Ties) -> Outcome:
        tied = dict(zip(traders, ties.tied.reshape(len(traders), -1), strict=True))
        names = [(trader.name, int(t) + 1) for trader in outcome.schedule for t in np.flatnonzero(tied[trader])]
        return replace(outcome, tied=names, notes=outcome.notes + (UNSHARED,) * (not ties.settled))

    def _refined(self, outcome: Outcome, ranges: bool, share: bool, preferred: Schedule | None) -> Rounds[Outcome]:
        if not (operator := pipeline_operator(outcome.stage)):
            return outcome
        program = outcome.stage.problems[operator].program
        steps: list[Callable[[Outcome, PipelineOperator], Rounds[Outcome]]] = []
        steps += [self.direct] * bool(program.undecided.any())
        steps += [partial(physical, clear=self._clear)] * bool(operator.exact and program.cones)
        for step in steps:
            if not (outcome.balanced and outcome.converged):
                break
            before, outcome = outcome, (yield from step(outcome, operator))
            if outcome.prices is not before.prices and outcome.balanced and outcome.converged and (ranges or share):
                notes, again = outcome.notes, (yield from self._clear(outcome.stage, ranges, share, preferred))
                outcome = replace(again, bound=outcome.bound, timed_out=outcome.timed_out)
                outcome = replace(outcome, notes=notes + again.notes)
            outcome = replace(outcome, timed_out=outcome.timed_out or before.timed_out)
        return outcome

    def _clear(
        self, stage: Stage, ranges: bool = False, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        self.open(stage)
        outcome = yield from self.balance()
        if not (outcome.balanced and outcome.converged):
            return outcome
        if ranges:
            outcome = yield from self._price_ranges(outcome)
            if share and not (yield from self.balance()).converged:
                return replace(outcome, notes=(*outcome.notes, UNSHARED))
        if not share:
            return outcome
        self._say("sharing ties")
        # The balancing markets are still to come, and must keep most of the time.
        deadline = Deadline(min(TIE_SECONDS, self.limit.with_grace().left, self.cutoff.left / 3))
        return (yield from self.share(outcome, preferred, deadline))

    def _price_ranges(self, outcome: Outcome) -> Rounds[Outcome]:
        """Nudge demand down and up: where the prices then differ, any price between clears the market.

        The lowest prices are the ones reported, so that the last offer accepted sets the price in both engines.
        """
        carriers = outcome.stage.carriers
        # Rights go first, so that a limit which is only just reached has no price. Irregular weights cannot cancel.
        weights = np.where(np.isin(carriers, COMMODITIES), 1.0, 3.0) + np.arange(len(carriers)) * 0.618 % 1 / 10
        low, high = outcome.prices.copy(), outcome.prices.copy()
        sure = True

        def nudged(direction: Vector) -> Rounds[Vector]:
            nonlocal sure
            sizes = list(_NUDGES)
            while direction.any() and sizes:
                trial = yield from self.balance(sizes[0] * direction)
                if not trial.converged:
                    break
                if not trial.balanced:
                    low[trial.shortfall < -NEGLIGIBLE], high[trial.shortfall > NEGLIGIBLE] = -np.inf, np.inf
                    stuck = abs(trial.shortfall) > NEGLIGIBLE
                    if not direction[stuck].any():
                        return outcome.prices
                    direction = np.where(stuck, 0, direction)
                elif _clear_both(trial, outcome, sizes.pop(0) * direction):
                    np.minimum(low, trial.prices, out=low)
                    np.maximum(high, trial.prices, out=high)
                    return trial.prices
            sure &= not direction.any()
            return outcome.prices

        lowest = yield from nudged(-weights)
        yield from nudged(weights)
        if sure and not np.allclose(low, high, rtol=1e-9, atol=1e-7):
            for direction in ((carriers == carrier) * sign for carrier in COMMODITIES for sign in (1.0, -1.0)):
                yield from nudged(direction)
        return replace(outcome, prices=lowest, low=low if sure else None, high=high if sure else None)


def _clear_both(trial: Outcome, outcome: Outcome, nudge: Vector) -> bool:
    """Whether the nudged market's prices clear the market itself. They do not if the nudge passed a further step.

    Passing one at a share of the nudge leaves that share of nudge · (change in prices) unexplained.
    """
    unexplained = abs(trial.offered_cost - outcome.offered_cost - nudge @ trial.prices)
    rounding, change = 1e-7 + 1e-14 * abs(outcome.offered_cost), abs(float(nudge @ (trial.prices - outcome.prices)))
    return bool(unexplained <= rounding + min(1e-10 * abs(outcome.offered_cost), 1e-3 * change))
