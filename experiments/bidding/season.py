"""Days that differ: a case's windows in turn, each from where the last one ended, and the scenario drawn for each."""

from bisect import bisect
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from seqeq.agents.offers.steps import CheckedBids
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.market.clearing.state import independent, state_after
from seqeq.market.designs import design_named
from seqeq.market.simulation.loop import in_window
from seqeq.market.simulation.payment import Payment, payments_of
from seqeq.scenarios.case import Case, State
from seqeq.scenarios.views import during, periods_planned, window_of

_MOST_KEPT = 62  # windows whose solvers are kept in memory from one pass through the case to the next


class Played(NamedTuple):
    """One day that is over."""

    exchange: Exchange
    bids: CheckedBids
    paid: Payment


class Draws:
    """Scenarios by their probabilities. No owner's generator shares a number with this one."""

    def __init__(self, case: Case, seed: int) -> None:
        self._names, self._ends = list(case.probabilities), list(accumulate(case.probabilities.values()))
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[1]))

    def next(self) -> str:
        return self._names[bisect(self._ends, self._rng.random() * self._ends[-1])]


class Season:
    """Plays days for what they pay, with no certificate. After the case's last window it begins again."""

    def __init__(self, whole: Exchange) -> None:
        case, options = whole.case, whole.options
        self._whole, self._windows = whole, case.windows
        self._apart = independent(case, options.agents)
        signal = design_named(options.design).signal
        self._signal = signal.table(case, options.signal)[0] if signal and options.signal is not None else None
        self._kept: dict[int, Exchange] = {1: whole} if len(self._windows) == 1 else {}
        self.restart()

    def restart(self) -> None:
        self.number, self.today = 1, self.window(1, {})

    def play(self, bids: CheckedBids, scenario: str | None) -> Played:
        """Clear today's markets, and go on to the next day. Without a scenario, the payment is the expected one."""
        today = self.today
        state: State = {}
        if len(self._windows) == 1:
            return Played(today, bids, today.paid(bids, scenario))
        with in_window(today.case):
            if self._apart:
                paid = today.paid(bids, scenario)
            else:
                dispatch = today.dispatch(bids, scenario)
                paid, state = today.paid_by(payments_of(dispatch), scenario), state_after(dispatch, scenario)
        if self.number == len(self._windows):
            self.restart()
        else:
            self.number, self.today = self.number + 1, self.window(self.number + 1, state)
        return Played(today, bids, paid)

    def window(self, number: int, state: State) -> Exchange:
        """The markets of a window that starts from this state."""
        if number in self._kept:
            return self._kept[number]
        case, options = self._whole.case, self._whole.options
        if self._signal is not None:
            options = replace(options, signal=during(self._signal, periods_planned(case, self._windows[number - 1])))
        keep = self._apart and len(self._windows) <= _MOST_KEPT
        exchange = Exchange(window_of(case, number, state), options, self._whole.forwards, keep_warm=keep)
        if keep:
            self._kept[number] = exchange
        return exchange
