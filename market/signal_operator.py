"""The operator who posts a signal before the day-ahead market opens."""

import math
from dataclasses import dataclass, replace

import mesa

from seqeq.market.bilevel import Choice, choose_signal
from seqeq.market.clearing import UNSHARED
from seqeq.market.setting import Play, Setting
from seqeq.market.signals import read_signal
from seqeq.market.stage import Schedule


@dataclass(frozen=True)
class Posting:
    """What the operator makes public, and what it adds to the result."""

    setting: Setting  # the market under the signal
    choice: Choice | None = None
    notes: tuple[str, ...] = ()

    @property
    def preferred(self) -> Schedule | None:
        """Its pick among tied schedules, where the rules let it have one."""
        return self.choice.schedule if self.choice and self.setting.options.ties == "operator" else None

    def completed(self, play: Play) -> Play:
        if self.choice is None:
            return replace(play, notes=(*play.notes, *self.notes))
        costs, notes = self.choice.costs, list(self.choice.notes)
        picked, shared = costs["operator"], costs["pro-rata"]
        if picked is not None and not (shared is not None and math.isclose(picked, shared, rel_tol=1e-7)):
            other = "the schedule cannot be delivered" if shared is None else f"it is ${shared:,.2f}"
            notes.append(
                f"The signal leaves day-ahead offers tied. If the operator picks among them the expected cost is "
                f"${picked:,.2f}; shared pro rata, {other}."
            )
            if self.preferred is None:
                notes.append("The signal, its budget and the bound are those of an operator who counts on picking.")
        bound, timed_out = self.choice.bound, not self.choice.proven
        timed_out |= self.preferred is not None and UNSHARED in play.day_ahead.notes  # its pick was not reached
        searched = picked / self.setting.units.money if picked is not None and self.preferred is None else None
        play = replace(play, lower_bound=bound, searched_cost=searched, timed_out=timed_out)
        return replace(play, details={"cost_by_ties": costs}, notes=tuple(notes))


def post(setting: Setting) -> Posting:
    if not setting.options.bilevel:
        return Posting(setting)
    if setting.options.signal is not None:
        signal = read_signal(setting)
        return Posting(setting.joined_by(signal.seller()), notes=signal.notes)
    choice = choose_signal(setting)
    return Posting(choice.setting, choice)


class SignalOperator(mesa.Agent):
    """The one agent whose own problem is a central model. The others see only what it posts."""

    name = "signal operator"

    def post(self, setting: Setting) -> Posting:
        return post(setting)
