"""A plant that is on or off in each period, in the tight formulation of Morales-España, Gentile and Ramos.

Where no ramp binds, the corners of its relaxation are whole commitments; and with ramps, most are.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Integers, Reals, Var, quicksum

from seqeq.agents.kinds.reserve import held
from seqeq.agents.lp.ledger import Ledger
from seqeq.scenarios.case import Case
from seqeq.solver import Block, Expression, Mask, Vector

RAMP = "ramp limit"


class Status(NamedTuple):
    """Whether a plant is on, starts and stops: three variables, each by period."""

    on: Block
    start: Block
    stop: Block

    def cost(self, ledger: Ledger, t: int) -> Expression:
        own = ledger.own
        return own.start_cost * self.start[t] + own.stop_cost * self.stop[t] + own.no_load_cost * self.on[t]


class Commitment:
    """One plant's rules for starting and stopping. Times are in periods."""

    def __init__(self, unit: SimpleNamespace, case: Case, unavailable: Mask) -> None:
        """In the `unavailable` periods it has nothing on offer day-ahead, and is off whatever its other rules say."""
        self.unit = unit
        count = len(case.periods)
        up, down = (max(math.ceil(time - 1e-9), 1) for time in (unit.min_up, unit.min_down))
        self.times = min(up, count + 1), min(down, count + 1)  # min_up and min_down, in whole periods
        self.unavailable = unavailable
        on_by_output = np.nan if unit.initial_output is None else unit.initial_output > 0
        initially_on = on_by_output if unit.initial_hours is None else unit.initial_hours > 0
        self.was_on = case.start_of("on", unit.name, initially_on).astype(float)  # day-ahead, then in each scenario
        self.before = float(self.was_on[0])  # 1 if on before period 1, 0 if off, and NaN if it begins as it likes
        self._since = since = case.start_of("since", unit.name, abs(unit.initial_hours or np.inf))[0]
        # The periods for which min_up or min_down still holds it in the state in which it began.
        self._owed = np.arange(count) + 1e-9 < (unit.min_up if self.before else unit.min_down) - since
        self._reserve_before = float(case.start_of("reserve", unit.name, 0.0)[0])
        self.minimum = least = case.series_of("min_outputs", unit.name, unit.min_output)[0]
        least_from_0 = np.append(case.start_of("minimum", unit.name, least[0])[0], least)
        # The most that it makes in a period in which it starts, and from period 0 on, in the last before it stops.
        self.after_start = np.maximum(least, unit.start_ramp)
        self.before_stop = np.maximum(least_from_0, unit.stop_ramp)
        # The periods in which a start looks free, but may hold it to a minimum in the next window, which it cannot see.
        carried = bool(case.window and case.carry_over and unit.name in case.series("min_outputs"))
        self.binds_later = carried & (least <= 0) & (np.arange(count) + up > case.kept)

    @property
    def likeness(self) -> tuple[object, ...]:
        """Equal for plants whose commitments have the same rows."""
        return self.times, self.unavailable.tobytes()

    def status(self, on: Vector) -> Vector:
        """`on`, followed by the starts and the stops that it implies: the order of a problem's `status`."""
        change = np.diff(on, prepend=on[0] if np.isnan(self.before) else self.before)
        return np.concatenate([on, change.clip(0), (-change).clip(0)])

    def since_last_switch(self, status: Vector, period: int) -> float:
        """For how many periods it has been on, or off, at the end of this one."""
        _, starts, stops = status.reshape(3, -1)[:, :period].round()
        switches = np.flatnonzero(starts != stops)
        return float(period - switches[-1] if len(switches) else self._since + period)

    def figures(self) -> dict[str, Any]:
        free, was_on = np.isnan(self.before), self.before == 1
        interrupted = np.logical_or.accumulate(self.unavailable)  # an outage ends the time that it owes
        return {
            "start_cost": self.unit.start_cost,
            "stop_cost": self.unit.stop_cost,
            "no_load_cost": self.unit.no_load_cost,
            "least_before": float(was_on),
            "most_before": float(was_on or free),
            "least_on": 1.0 * (self._owed & was_on & ~interrupted),
            "most_on": 1.0 - (self._owed & (not was_on) | self.unavailable),
            "may_switch": 1.0 - (free & (np.arange(len(self._owed)) == 0)),
        }

    def ramp_figures(self, low: Vector, high: Vector, span: float, deciding: bool) -> dict[str, Any]:
        """The figures for its rows on ramps, starts and stops. `deciding` is true day-ahead.

        `span` is the most that its output could change, and so stands for no limit.
        """
        after_start, before_stop = np.minimum(self.after_start, high), np.minimum(self.before_stop, span)
        if deciding:  # `before_stop` begins with period 0, the last before the window
            before_stop[0] -= self._reserve_before
        else:  # whether a scenario can stop at once is for `Departures` to say
            before_stop[0] = span
        before_stop[:-1][self.unavailable] = span  # an outage stops it from any output
        return {
            "rise": min(self.unit.ramp_up, span),
            "fall": min(self.unit.ramp_down, span),
            "after_start": after_start,
            "before_stop": before_stop[:-1],
            "start_cut": high - after_start,
            "stop_cut": (high - before_stop[1:]).clip(0),
            "earlier_low": np.append(0, low[:-1]),
        }

    def declare(self, block: Block, ledger: Ledger, deciding: bool) -> Status:
        """on_t − on_{t−1} = start_t − stop_t,  Σ starts within min_up ≤ on_t,  Σ stops within min_down ≤ 1 − on_t

        That is decided day-ahead. Balancing has the same variables, and is given their values.
        """
        own, periods = ledger.own, ledger.periods
        _, min_down = self.times
        states = {t: (own.least_on[t - 1], own.most_on[t - 1]) for t in periods}
        block.on = on = Var(periods, within=Integers if deciding else Reals, bounds=states)
        block.start = start = Var(periods, bounds=lambda _, t: (0, own.may_switch[t - 1]))
        block.stop = stop = Var(periods, bounds=lambda _, t: (0, own.may_switch[t - 1]))
        ledger.status = [*on.values(), *start.values(), *stop.values()]
        status = Status(on, start, stop)
        if not deciding:
            return status
        block.began = Constraint(expr=(own.least_before, on[1] - start[1] + stop[1], own.most_before))
        block.switches = Constraint(periods[1:], rule=lambda _, t: on[t] - on[t - 1] == start[t] - stop[t])
        started = {t: quicksum(start[s] for s in self._starts_that_bind(t)) <= on[t] for t in periods}
        block.min_up = Constraint(periods, rule=started)
        stopped = {t: quicksum(stop[s] for s in periods[:t][-min_down:]) + on[t] <= 1 for t in periods}
        block.min_down = Constraint(periods, rule=stopped)
        for t in periods:
            ledger.cost(t, status.cost(ledger, t))
        return status

    def _starts_that_bind(self, t: int) -> range:
        """The periods in which a start keeps it on in period t: those within min_up, and since the last outage."""
        min_up, _ = self.times
        last_outage = int(np.flatnonzero(self.unavailable[:t]).max(initial=-1)) + 1  # 0 if there was none
        first = max(t - min_up, last_outage) + 1
        return range(min(first, t), t + 1)

    def declare_switching(self, block: Block, ledger: Ledger) -> None:
        """p + r_up ≤ the greater of minimum and ramp, in a period in which it starts and in the last before it stops"""
        own, periods = ledger.own, ledger.periods
        cuts = {}
        for t in periods:
            stopping = own.stop_cut[t - 1] * block.stop[t + 1] if t < periods[-1] else 0
            cuts[t] = {"start": own.start_cut[t - 1] * block.start[t], "stop": stopping}
        min_up, _ = self.times
        # A plant that must stay on cannot start in the last period before a stop, so one row serves for both.
        cuts_in_row = {"switching": ["start", "stop"]} if min_up > 1 else {"starting": ["start"], "stopping": ["stop"]}
        for name, parts in cuts_in_row.items():
            rows = {}
            for t in periods:
                highest = block.output[t] + held(block, "up", t)
                rows[t] = highest + sum(cuts[t][part] for part in parts) <= own.high[t - 1] * block.on[t]
            block.add_component(name, Constraint(periods, rule=rows))


def declare_output(block: Block, ledger: Ledger, on: Block) -> None:
    """low · on ≤ p ≤ high · on"""
    own, periods = ledger.own, ledger.periods
    for t in periods:
        block.output[t].setlb(0)
    block.at_least = Constraint(periods, rule=lambda b, t: b.output[t] >= own.low[t - 1] * on[t])
    block.at_most = Constraint(periods, rule=lambda b, t: b.output[t] <= own.high[t - 1] * on[t])


def declare_ramps(block: Block, ledger: Ledger, status: Status) -> None:
    """p_t + r_up − p_{t−1} ≤ ramp_up and p_{t−1} − (p_t − r_down) ≤ ramp_down, between two periods on.

    Into a start and out of a stop, the greater of ramp and minimum takes the ramp's place.
    """
    own, output = ledger.own, block.output
    on, start, stop = status
    rises, falls = {}, {}
    for t in ledger.periods:
        i = t - 1
        change = output[t] - (output[t - 1] if t > 1 else 0)
        stays = on[t] - start[t]
        rise = own.rise * stays + own.after_start[i] * start[t] - own.earlier_low[i] * stop[t]
        fall = own.fall * stays + own.before_stop[i] * stop[t] - own.low[i] * start[t]
        rises[t] = change + held(block, "up", t) - rise
        falls[t] = held(block, "down", t) - change - fall
    ledger.limit("ramp_up", rises, None, own.more_rise, doc=RAMP)
    ledger.limit("ramp_down", falls, None, own.more_fall, doc=RAMP)
