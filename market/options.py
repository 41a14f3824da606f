"""How a case is to be run. Light to import, so that the command line can use it for its help."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import either

BASELINE, IDEAL = "seq", "stoch"  # the designs that others are measured against
VIRTUAL = f"{BASELINE}+virtual"  # in a comparison, the only run that a case's virtual bidders take part in
CHOICES = {
    "engine": ("agents", "central"),
    "budget": ("neutral", "free"),
    "day_ahead": ("uniform", "zonal", "nodal"),
    "gas_physics": ("exact", "linear", "cone"),
    "ties": ("operator", "pro-rata"),
    "route": ("auto", "monolithic"),
    "operators": ("auto", "private", "separate", "open"),
    "commitment_prices": ("hull", "fixed"),
    "pricing": ("uniform", "pay-as-bid"),
}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """A run's options. Each is checked here by itself; `checking.checked` checks that they go together."""

    design: Any = BASELINE  # a built-in design's name, or a `Design`
    engine: str = "agents"
    budget: str = "neutral"  # whether a price signal's payments must sum to zero
    day_ahead: str = "uniform"
    gas_physics: str = "exact"
    ties: str = "operator"  # who settles day-ahead ties under a bilevel design; elsewhere nobody could, so pro rata
    route: str = "auto"  # `monolithic` solves stoch or a bilevel design as one big model
    solver: str | None = None  # a Pyomo solver for that model, in place of HiGHS
    signal: Any = None  # a file or DataFrame with a signal to post, in place of the best one
    agents: Sequence[Any] = ()  # traders of your own
    time_limit: float | None = None
    gap: float | None = None
    max_rounds: int = 10_000  # in any one market
    price_ranges: bool = False  # look for them on networks too, where it is slow
    workers: int | None = None
    progress: Callable[[str], None] | None = None
    operators: str = "auto"  # they name only broken limits, keep an exchange each, or send all their constraints
    scheduler: str | None = None  # the address of Dask's, for a long run's windows
    commitment_prices: str = "hull"  # those with the least uplift, or the duals with the commitment `fixed`
    price_cap: float | None = None  # demand is cut where power would cost more
    gas_price_cap: float | None = None
    pricing: str = "uniform"  # or a plant is paid its own offer day-ahead

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if getattr(self, option) not in choices:
                raise InputError(f"{flag(option)} cannot be {getattr(self, option)!r}; use {either(choices)}")
        self._require_within("time_limit", Real, 0, math.inf, "a number of seconds, at least 0")
        self._require_within("gap", Real, 0, 1, "a fraction from 0 to 1, such as 0.001")
        self._require_within("max_rounds", Integral, 1, math.inf, "a whole number, at least 1")
        self._require_within("workers", Integral, 1, math.inf, "a whole number, at least 1")

    @property
    def monolithic(self) -> bool:
        return self.route == "monolithic" or self.solver is not None

    @property
    def capped(self) -> bool:
        return self.price_cap is not None or self.gas_price_cap is not None

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(cores or 1, 8)

    def say(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def _require_within(self, option: str, kind: type, low: float, high: float, wanted: str) -> None:
        value: Any = getattr(self, option)
        if value is not None and not (isinstance(value, kind) and low <= getattr(self, option) <= high):
            raise InputError(f"{flag(option)} cannot be {value!r}; give {wanted}")
