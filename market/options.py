"""How a case is to be run. Light to import, so that the command line can use it for its help."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from seqeq.market.incumbent import Incumbent
from seqeq.scenarios.errors import InputError

BILEVEL = ("pb", "vb", "vb-gen")
CHOICES = {
    "design": ("seq", "stoch", *BILEVEL),
    "engine": ("agents", "central"),
    "budget": ("neutral", "free"),
    "day_ahead": ("uniform", "nodal"),
    "gas_physics": ("linear", "cone", "exact"),
    "ties": ("operator", "pro-rata"),
    "route": ("auto", "monolithic"),
    "operators": ("auto", "open", "private"),
}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Options:
    design: str = "seq"
    engine: str = "agents"
    budget: str = "neutral"  # whether P-B's payments must sum to zero
    day_ahead: str = "uniform"
    gas_physics: str = "linear"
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
    operators: str = "auto"  # whether they send the auctioneer their constraints, or only the limits that are broken
    _incumbent: Incumbent | None = None

    @staticmethod
    def of(**given: Any) -> "Options":
        known = [option.name for option in fields(Options) if not option.name.startswith("_")]
        if unknown := given.keys() - {*known, "_incumbent"}:
            raise InputError(f"there is no option {min(unknown)!r}; the options are {', '.join(known)}")
        return Options(**given)

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if getattr(self, option) not in choices:
                raise InputError(f"{flag(option)} cannot be {getattr(self, option)!r}; use {', '.join(choices)}")
        self._within("time_limit", Real, 0, math.inf, "a number of seconds, at least 0")
        self._within("gap", Real, 0, 1, "a fraction from 0 to 1, such as 0.001")
        self._within("max_rounds", Integral, 1, math.inf, "a whole number, at least 1")
        self._within("workers", Integral, 1, math.inf, "a whole number, at least 1")
        design = f"--design {self.design}"
        if self.bilevel and self.day_ahead == "nodal":
            raise InputError(f"--day-ahead nodal is not offered with {design}; use --design seq or stoch")
        if self.design != "seq" and self.gas_physics == "exact":
            raise InputError(f"--gas-physics exact is not offered with {design}; use --gas-physics cone")
        if self.budget == "free" and self.design != "pb":
            raise InputError(f"--budget free is not offered with {design}, which has no budget; use --design pb")
        if self.ties == "pro-rata" and self.design == "stoch":
            raise InputError("--ties pro-rata is not offered with --design stoch, whose optima all cost the same")
        if self.signal is not None and not self.bilevel:
            raise InputError(f"--signal is not offered with {design}; use --design pb, vb or vb-gen")
        if self.monolithic:
            name = "--solver" if self.solver else "--route monolithic"
            if self.design == "seq" or self.signal is not None:
                what = design if self.signal is None else "--signal"
                raise InputError(f"{name} is not offered with {what}, which has no one big model to solve")
            if self.design == "stoch" and self.engine == "agents":
                raise InputError(f"{name} is not offered with {design} and --engine agents; add --engine central")
            if self.gas_physics != "linear":
                raise InputError(f"{name} is not offered with --gas-physics {self.gas_physics}; use linear")

    @property
    def bilevel(self) -> bool:
        return self.design in BILEVEL

    @property
    def monolithic(self) -> bool:
        return self.route == "monolithic" or self.solver is not None

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(cores or 1, 8)

    @property
    def searches(self) -> bool:
        """For Stoch's schedule or for a signal."""
        return self.design != "seq" and self.signal is None

    def say(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def _within(self, option: str, kind: type, low: float, high: float, wanted: str) -> None:
        value: Any = getattr(self, option)
        if value is not None and not (isinstance(value, kind) and low <= getattr(self, option) <= high):
            raise InputError(f"{flag(option)} cannot be {value!r}; give {wanted}")
