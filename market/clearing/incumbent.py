"""Day-ahead schedules that pass from one search to another: where it may start, and the best that it has found."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

Sales: TypeAlias = Mapping[str, Sequence[float]]  # by trader and period, in the case's units


class Best(NamedTuple):
    schedule: Callable[[], Sales]
    cost: float
    bound: float


@dataclass
class Incumbent:
    starts: list[Sales] = field(default_factory=list)  # each must be one that the design can reach
    bound: float = -math.inf  # that an earlier search for the same has proven, in the case's money
    best: Best | None = None
