"""Strategies by the names that users type."""

import math
import runpy
from collections.abc import Callable

from seqeq.agents.offers.learners import QLearner, RothErev
from seqeq.agents.offers.strategies import BestResponse, Markup, Strategy, Withhold
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, quoted

# The built-in strategies, each with the range of its parameter, or None if it has none.
NAMED: dict[str, tuple[Callable[..., Strategy], tuple[float, float] | None]] = {
    "truthful": (Strategy, None),
    "markup": (Markup, (-1, 1000)),
    "withhold": (Withhold, (0, 1)),
    "best-response": (BestResponse, None),
    "learn": (RothErev, (0, 1000)),
    "q-learn": (QLearner, (0, 1000)),
}


def named_strategy(text: str, *others: str) -> Strategy:
    """A built-in strategy from text such as `markup:0.2`. It never runs a file, so the text may come from anybody."""
    name, _, number = (part.strip() for part in text.partition(":"))
    if name not in NAMED:
        raise InputError(f"there is no strategy {printable(quoted(text))}; use {', '.join([*NAMED, *others])}")
    kind, bounds = NAMED[name]
    if not number:
        return kind()
    if bounds is None:
        raise InputError(f"the strategy {name} takes no number")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    low, high = bounds
    if not low <= value <= high:
        raise InputError(f"{name} takes a number from {low} to {high}, as in {name}:0.2 for 20%")
    return kind(value)


def load_strategy(text: str, *others: str) -> Strategy:
    """A built-in strategy, or the user's own as `FILE.py:Class`. `others` are further names to suggest."""
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        return named_strategy(text, *others)
    try:
        kind = runpy.run_path(path).get(name)
        if isinstance(kind, type) and issubclass(kind, Strategy):
            return kind()
    except Exception as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    raise InputError(f"{path} has no subclass of seqeq.Strategy called {quoted(name)}")
