"""Where a scenario departs from a plant's day-ahead commitment.

With nothing available the plant is off. And if the window before has left it too high to stop, it is *held* on, and
comes down as fast as its ramp allows. Both are known beforehand, so the scenario's status follows from the day-ahead
one by linear rows, and Stoch can plan for it. The scenario pays for its own hours on, starts and stops.
"""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.kinds.committable.commitment import RAMP, Commitment, Status
from seqeq.agents.lp.ledger import Ledger
from seqeq.scenarios.case import Case
from seqeq.solver import NEGLIGIBLE, Block, Mask, Vector


class Departures:
    """One plant's outages, and the periods in which it is held on. Arrays are markets by periods, day-ahead first."""

    def __init__(
        self, commitment: Commitment, low: Vector, high: Vector, lost: Vector, case: Case, ramped: bool
    ) -> None:
        unit = commitment.unit
        shape = 1 + len(case.probabilities), len(case.periods)
        low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        self._commitment, self._low = commitment, low
        self._available: Mask = high > 0
        self._held: Mask = np.zeros(shape, bool)
        self._floor = np.zeros(shape)  # the lowest output that its ramp allows, for as long as it stays on
        lowest = case.start_of("output", unit.name, 0.0)  # only what is carried over can differ by scenario
        running = held = (commitment.was_on == 1) & ramped & (lowest > 0)
        if running.any():
            for t in range(len(case.periods)):
                running = running & self._available[:, t]
                held = held & running & (lowest > commitment.before_stop[t] + NEGLIGIBLE)
                fall = unit.ramp_down + lost[:, t]
                lowest = np.where(running, np.maximum(lowest - fall, low[:, t]), 0)
                self._held[:, t], self._floor[:, t] = held, lowest
        raised = (low - low[0]).clip(0)
        beyond_regulation = self._floor - self._floor[0] > unit.up_capacity + raised + NEGLIGIBLE / 100
        began_apart = commitment.was_on[1:] == 1 - commitment.before  # on where day-ahead was off, or the reverse
        # Whether its ramp holds it on, or above its regulation limit, in a scenario but not day-ahead.
        self.coming_down = bool((self._held & ~self._held[0]).any() or beyond_regulation.any())
        outage = ~commitment.unavailable & ~self._available
        self.possible = bool(self.coming_down or began_apart.any() or outage.any())

    def on_by_scenario(self, on: Vector) -> Mask:
        """Whether the plant runs, by scenario and period, if `on` is its day-ahead commitment."""
        running: Mask = self._available[1:] & (self._held[1:] | (on > 0))
        return running

    def figures(self, usual: dict[str, Any]) -> dict[str, Any]:
        """What is added to the plant's `usual` figures in balancing, or replaces them."""
        was_on = self._commitment.was_on[1:, None]  # by scenario; NaN if it begins as it likes
        first_period = np.arange(self._held.shape[1]) == 0
        figures = {
            "is_available": 1.0 * self._available[1:],
            "is_held": 1.0 * self._held[1:],
            "least_began": first_period * np.nan_to_num(was_on, nan=0),
            "most_began": first_period * np.nan_to_num(was_on, nan=1),
        }
        if "more_rise" in usual:
            figures |= self._ramp_figures(usual)
        if self.coming_down:
            figures |= self._regulation_figures(usual)
        return figures

    def _ramp_figures(self, usual: dict[str, Any]) -> dict[str, Any]:
        """Ramp limits by scenario. An outage stops it from any output, and after one it may rise as if it were on."""
        commitment, available, high = self._commitment, self._available[1:], usual["high"]
        returning = np.column_stack([commitment.was_on[1:] < commitment.before, ~available[:, :-1]])
        tripping = np.column_stack([~available[:, 1:], np.ones(len(available), bool)])
        # Where its hold ends, the floor may lie a rounding error above the limit.
        before_stop = np.where(
            self._held[1:], np.maximum(commitment.before_stop[1:], self._floor[1:]), commitment.before_stop[1:]
        )
        return {
            "more_rise": usual["more_rise"] + returning * (usual["rise"] - usual["after_start"]).clip(0),
            "before_stop": np.full(len(high), usual["span"]),
            "most_before_stop": np.where(tripping, high, np.minimum(before_stop, high)),
        }

    def _regulation_figures(self, usual: dict[str, Any]) -> dict[str, Any]:
        """Limits on `up`, widened so that `up_capacity` does not bind the output that its ramp forces on it."""
        floor = self._floor[1:]
        up = usual.get("up_given", usual["up"])
        figures = {
            "up": np.maximum(usual["up"], floor.max(axis=0)),
            "up_while_off": floor,
            "up_after_restart": np.maximum(up, floor - self._low[0]),
            "up_otherwise": np.maximum(up, floor - np.maximum(self._floor[0], self._low[0])),
        }
        if "up_given" in usual:
            figures["up_given"] = np.maximum(up, floor)
        return figures

    def declare(self, block: Block, ledger: Ledger, planned: Status) -> Status:
        """Declare and return the scenario's status, and charge what it costs beyond the planned one.

        running = available and (on or held),  running_t − running_{t−1} = own_start_t − own_stop_t
        """
        own, periods = ledger.own, ledger.periods
        available, held = ledger.uncertain(own.is_available), ledger.uncertain(own.is_held)
        block.running = running = Var(periods, bounds=(0, 1))
        block.own_start = start = Var(periods, bounds=lambda _, t: (0, own.may_switch[t - 1]))
        block.own_stop = stop = Var(periods, bounds=lambda _, t: (0, own.may_switch[t - 1]))
        block.runs_if_planned = Constraint(periods, rule=lambda _, t: running[t] >= planned.on[t] + available[t] - 1)
        block.runs_if_held = Constraint(periods, rule=lambda _, t: running[t] >= held[t])
        block.off_otherwise = Constraint(periods, rule=lambda _, t: running[t] <= planned.on[t] + held[t])
        block.off_in_outage = Constraint(periods, rule=lambda _, t: running[t] <= available[t])
        block.on_after_start = Constraint(periods, rule=lambda _, t: start[t] <= running[t])
        block.off_after_stop = Constraint(periods, rule=lambda _, t: stop[t] + running[t] <= 1)
        switches = {t: running[t] - start[t] + stop[t] - (running[t - 1] if t > 1 else 0) for t in periods}
        ledger.limit("own_switches", switches, own.least_began, own.most_began)
        actual = Status(running, start, stop)
        for t in periods:
            ledger.cost(t, actual.cost(ledger, t) - planned.cost(ledger, t))
        if self.coming_down:
            _declare_regulation(block, ledger, planned, held)
        return actual

    @staticmethod
    def declare_switching(block: Block, ledger: Ledger, planned: Status, actual: Status) -> None:
        """Limit output at each planned start that the scenario makes too, and before each stop but an outage's."""
        own, periods = ledger.own, ledger.periods
        starting, stopping = {}, {}
        for t in periods:
            in_both = planned.start[t] + actual.start[t] - 1
            starting[t] = block.output[t] + own.start_cut[t - 1] * in_both <= own.high[t - 1]
            stays = 1 - actual.stop[t + 1] if t < periods[-1] else 1
            stopping[t] = block.output[t] - own.high[t - 1] * stays
        block.starting = Constraint(periods, rule=starting)
        ledger.limit("stopping", stopping, None, own.most_before_stop, doc=RAMP)


def _declare_regulation(block: Block, ledger: Ledger, planned: Status, held: Block) -> None:
    """Limit `up` by one of three figures: while the plan has the plant off, once it has restarted it, or otherwise."""
    own, periods, on = ledger.own, ledger.periods, planned.on
    # At most the number of periods so far in which it was held on against the plan.
    block.overrun = overrun = Var(periods, bounds=(0, len(periods)))
    block.overrun_if_held = Constraint(periods, rule=lambda _, t: _increase(overrun, t) <= held[t])
    block.overrun_if_off = Constraint(periods, rule=lambda _, t: _increase(overrun, t) <= 1 - on[t])
    lifted_by = {"up_while_off": on, "up_after_restart": {t: 1 - on[t] for t in periods}, "up_otherwise": overrun}
    for name, lifted in lifted_by.items():  # a limit does not bind where `lifted` is 1 or more
        ledger.limit(name, {t: block.up[t] - own.up[t - 1] * lifted[t] for t in periods}, None, getattr(own, name))


def _increase(total: Block, t: int) -> Any:
    return total[t] - (total[t - 1] if t > 1 else 0)
