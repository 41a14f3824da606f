"""Strategies that learn a mark-up from the profits that it brings."""

import math
from abc import ABC, abstractmethod
from numbers import Real

import numpy as np

from seqeq.agents.offers.strategies import Bids, Markup, Strategy, View
from seqeq.scenarios.errors import InputError

_CHOICES = 11


class _Learner(Strategy, ABC):
    """Chooses one of eleven mark-ups from 0 to `most` each day."""

    def __init__(self, most: float) -> None:
        self.markups = np.linspace(0, most, _CHOICES)
        self._choices: list[int] = []  # the number of each day's mark-up
        self._ended_with: int | None = None  # that of the last day of an earlier contest

    def begin(self) -> None:
        """It goes on where it ended: on its first day it asks what it asked on its last."""
        if self._choices:
            self._ended_with, self._choices = self._choices[-1], []

    def bid(self, view: View) -> Bids:
        # This loops more than once only in a restarted game, where the same seed repeats the earlier draws.
        while (day := len(self._choices)) <= len(view.profits):
            if day > 0:
                self._learn(view, day - 1)
            resumed = self._ended_with if day == 0 else None
            self._choices.append(self._choose(view, day) if resumed is None else resumed)
        return Markup(float(self.markups[self._choices[-1]])).bid(view)

    @abstractmethod
    def _choose(self, view: View, day: int) -> int:
        """The number of a day's mark-up. Days count from 0."""

    @abstractmethod
    def _learn(self, view: View, day: int) -> None:
        """Take in that day's profit."""


class RothErev(_Learner):
    """Draws its mark-up with chances that grow with the profits that each has brought."""

    def __init__(self, most: float = 1.0, recency: float = 0.05, experimentation: float = 0.05) -> None:
        super().__init__(most)
        self.recency, self.experimentation = recency, experimentation
        self.propensities = np.ones(_CHOICES)
        self._worst, self._best = math.inf, -math.inf  # of its days' profits

    def _choose(self, view: View, day: int) -> int:
        return int(view.rng.choice(_CHOICES, p=self.propensities / self.propensities.sum()))

    def _learn(self, view: View, day: int) -> None:
        """q ← (1 − recency) q + reward · share, where the reward is 0 for the worst day so far and 1 for the best."""
        profit = view.profits[day]
        self._worst, self._best = min(self._worst, profit), max(self._best, profit)
        if (span := self._best - self._worst) > 1e-6:
            shares = np.full(_CHOICES, self.experimentation / (_CHOICES - 1))
            shares[self._choices[day]] = 1 - self.experimentation
            self.propensities = (1 - self.recency) * self.propensities + (profit - self._worst) / span * shares


class QLearner(_Learner):
    """Learns what each of eleven mark-ups is worth after each of eleven levels of the last price.

    The levels run from the first price that it ever saw, which is the competitive one, to `most` above that.
    Its `values` have a row for each level and a column for each of its `markups`. It has learnt from so many `days`.

    Args:
        most: The highest mark-up, as a share of marginal cost.
        rate: How far a day moves a value towards what that day showed, from 0 to 1.
        discount: What tomorrow's profit is worth today, from 0 to below 1.
        exploration: After so many days it still tries a mark-up at random on one day in e, and ever less often.
        memory: Without it there is one level, so it cannot answer a rival's price cut.

    Examples:
        >>> contest = seqeq.bid("five-unit-344", {"I1": seqeq.QLearner(most=0.5)}, days=3)
        >>> contest.strategies["I1"].values.shape
        (11, 11)
    """

    def __init__(
        self,
        most: float = 1.0,
        rate: float = 0.15,
        discount: float = 0.95,
        exploration: float = 2000,
        memory: bool = True,
    ) -> None:
        _require_within("most", most, 0, 1000)
        _require_within("rate", rate, 0, 1)
        _require_within("discount", discount, 0, 0.9999)
        _require_within("exploration", exploration, 0, math.inf)
        super().__init__(most)
        self.rate, self.discount, self.exploration = rate, discount, exploration
        self.values = np.zeros((_CHOICES if memory else 1, _CHOICES))
        self.days = 0
        self._first_price: float | None = None

    def _choose(self, view: View, day: int) -> int:
        chance = math.exp(-self.days / self.exploration) if self.exploration else 0.0
        if view.rng.random() < chance:
            return int(view.rng.integers(_CHOICES))
        return int(self.values[self._level(view, day)].argmax())

    def _learn(self, view: View, day: int) -> None:
        """Q(level, mark-up) ← (1 − rate) Q(level, mark-up) + rate · (profit + discount · max Q(next level, ·))"""
        played = self._level(view, day), self._choices[day]
        worth = view.profits[day] + self.discount * self.values[self._level(view, day + 1)].max()
        self.values[played] += self.rate * (worth - self.values[played])
        self.days += 1

    def _level(self, view: View, day: int) -> int:
        """That of the price which it saw before it bid on this day."""
        price = view.past_prices[day][view.played[0].carrier]
        if self._first_price is None:
            self._first_price = price
        step = abs(self._first_price) * float(self.markups[1])
        level = round((price - self._first_price) / step) if step else int(price > self._first_price)
        return min(max(level, 0), len(self.values) - 1)


def _require_within(name: str, value: object, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"a Q-learner's {name} cannot be {value!r}; give a number from {low} to {high}")
