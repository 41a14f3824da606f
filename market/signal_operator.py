"""The operator who posts a signal before the day-ahead market opens."""

from dataclasses import dataclass, field, replace

import mesa

from seqeq.market.clearing import Schedule
from seqeq.market.setting import Play, Setting
from seqeq.market.signals import read_signal


@dataclass(frozen=True)
class Posting:
    setting: Setting  # the market under the signal
    preferred: Schedule | None = None  # among tied schedules
    lower_bound: float | None = None
    timed_out: bool = False
    details: dict[str, object] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def completed(self, play: Play) -> Play:
        """The play, with what the operator knows about it."""
        if not self.setting.options.bilevel:
            return play
        return replace(
            play, lower_bound=self.lower_bound, timed_out=self.timed_out, details=self.details, notes=self.notes
        )


def post(setting: Setting) -> Posting:
    if not setting.options.bilevel:
        return Posting(setting)
    return Posting(setting.joined_by(read_signal(setting).seller()))


class SignalOperator(mesa.Agent):
    name = "signal operator"

    def post(self, setting: Setting) -> Posting:
        return post(setting)
