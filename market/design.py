"""What a market design is. Each file in `designs/` has a built-in one, and a user may make their own."""

import copy
import re
from collections.abc import Sequence

from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.clearing import Posting, Setup
from seqeq.market.signals import Signal
from seqeq.market.stages import TWO_STAGES, Stage, require_in_order, spelt_out
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError

NAME = r"[a-z][a-z0-9_-]{0,59}"  # a design's, which is also that of its folder in a comparison


class Design:
    """A market design of your own: its stages, which clear one after the other.

    Pass it wherever a design's name is taken: to `run`, `verify`, `compare`, `sweep`, `evaluate`, `bid` or `Market`.

    Args:
        name: For tables and folders: small letters, digits, `-` and `_`.
        stages: A `Stage` called `day_ahead`, any number of others, and one called `balancing`.

    Examples:
        >>> forecast = seqeq.Stage("intraday", groups={"w1": "windy", "w2": "calm"}, move_limit=0.25)
        >>> design = seqeq.Design("two-step", [seqeq.Stage("day_ahead"), forecast, seqeq.Stage("balancing")])
        >>> list(seqeq.run("five-unit-344", design).schedule["stage"].unique())
        ['day_ahead', 'intraday', 'balancing']
    """

    title = ""  # of a built-in design, in charts and pages
    explanation = "the day-ahead market's own optimum."  # for users, to follow "the day-ahead schedule is"
    signal: Signal | None = None  # the kind that `post` may post
    bilevel = False  # an operator searches for the best signal
    has_budget = False  # the payments for its signal must sum to zero, unless that is waived
    stochastic = False  # all markets clear at once, and wind may be scheduled up to its capacity
    effort = 0  # a sweep starts with the highest, so that no core is left with a long point at the end

    def __init__(self, name: str, stages: Sequence[Stage] = TWO_STAGES) -> None:
        if not (isinstance(name, str) and re.fullmatch(NAME, name)):
            raise InputError(
                f"a design cannot be called {name!r}; use small letters, digits, - and _, as in 'two-step'"
            )
        self.name, self.stages = name, tuple(stages)
        require_in_order(self.stages)

    def __repr__(self) -> str:
        return f"<Design {self.name}: {', '.join(stage.name for stage in self.stages)}>"

    @property
    def searches(self) -> bool:
        return self.bilevel or self.stochastic

    def spelt_out(self, case: Case, prices: str) -> "Design":
        """The same design for one case, with its stages in plain data. `prices` is the option `day_ahead`."""
        design = copy.copy(self)
        design.stages = spelt_out(self.stages, case, prices)
        return design

    def contains(self, other: "Design") -> bool:
        """Whether it can reach every schedule that the other can, and so never costs more."""
        return False

    def post(self, setup: Setup) -> Posting:
        """The markets with the operator's signal, which is posted before the day-ahead one opens. By default none."""
        return Posting(setup)

    def one_model(self, setup: Setup) -> Formulation:
        """The whole search as one Pyomo model, for a design that `searches`."""
        raise NotImplementedError
