"""What it means to clear one market, whichever engine does it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from seqeq.agents.messages import COMMODITIES, NEGLIGIBLE
from seqeq.agents.pipeline_operator import PipelineOperator
from seqeq.market.refinement import directed, physical, pipeline_operator
from seqeq.market.stage import Outcome, Rounds, Schedule, Stage, T
from seqeq.solver.arrays import Vector

UNSHARED = "Ties could not be shared, so the day-ahead schedule is one optimum of several."
_NUDGE = 100 * NEGLIGIBLE


def finish(rounds: Rounds[T]) -> T:
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            result: T = end.value
            return result


class Clearing(ABC):
    """An engine supplies three operations, and the order in which they are used stands here once."""

    @abstractmethod
    def open(self, stage: Stage) -> None:
        """Load the participants' problems."""

    @abstractmethod
    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        """Find plans and prices that clear the market, with `extra` demand for each good."""

    @abstractmethod
    def share(self, outcome: Outcome, preferred: Schedule | None) -> Rounds[Outcome]:
        """Among the schedules as good as the last one found take the pro-rata one, or the closest to `preferred`."""

    def clear(
        self, stage: Stage, ranges: bool, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        outcome = yield from self._clear(stage, ranges, share, preferred)
        if not (operator := pipeline_operator(stage)):
            return outcome
        program = stage.problems[operator].program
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

    def direct(self, relaxed: Outcome, operator: PipelineOperator) -> Rounds[Outcome]:
        """Clear the market with one direction for each reversible pipe and period."""
        return directed(relaxed, operator, self._clear)

    def _clear(
        self, stage: Stage, ranges: bool = False, share: bool = False, preferred: Schedule | None = None
    ) -> Rounds[Outcome]:
        self.open(stage)
        outcome = yield from self.balance()
        if not (outcome.balanced and outcome.converged):
            return outcome
        if ranges:
            outcome = yield from self._price_ranges(outcome)
            if share:
                yield from self.balance()
        return (yield from self.share(outcome, preferred)) if share else outcome

    def _price_ranges(self, outcome: Outcome) -> Rounds[Outcome]:
        """Nudge demand down and up: where the prices then differ, any price between clears the market.

        The lowest prices are the ones reported, so that the last offer accepted sets the price in both engines.
        """
        carriers = outcome.stage.carriers
        # Rights go first, so that a limit which is only just reached has no price. Irregular weights cannot cancel.
        weights = np.where(np.isin(carriers, COMMODITIES), 1.0, 3.0) + np.arange(len(carriers)) * 0.618 % 1 / 10
        low, high = outcome.prices.copy(), outcome.prices.copy()

        def nudged(direction: Vector) -> Rounds[Vector]:
            while direction.any():
                trial = yield from self.balance(_NUDGE * direction)
                if trial.balanced or not trial.converged:
                    expected = outcome.offered_cost + _NUDGE * direction @ trial.prices
                    # Otherwise the nudge passed a further step, and these prices do not clear the market itself.
                    if trial.converged and np.isclose(trial.offered_cost, expected, rtol=1e-10, atol=1e-7):
                        np.minimum(low, trial.prices, out=low)
                        np.maximum(high, trial.prices, out=high)
                        return trial.prices
                    break
                low[trial.shortfall < -NEGLIGIBLE], high[trial.shortfall > NEGLIGIBLE] = -np.inf, np.inf
                stuck = abs(trial.shortfall) > NEGLIGIBLE
                if not direction[stuck].any():
                    break
                direction = np.where(stuck, 0, direction)
            return outcome.prices

        lowest = yield from nudged(-weights)
        yield from nudged(weights)
        if not np.allclose(low, high, rtol=1e-9, atol=1e-7):
            for direction in ((carriers == carrier) * sign for carrier in COMMODITIES for sign in (1.0, -1.0)):
                yield from nudged(direction)
        return replace(outcome, prices=lowest, low=low, high=high)
