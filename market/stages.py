"""The stages of a design, and the tree of markets that they make of a case's scenarios."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

from seqeq.market.options import CHOICES
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import either, printable, quoted, suggestion

FIRST, LAST = "day_ahead", "balancing"
# A stage's name heads a column in tables that have these already.
_TAKEN = {"both", "cash", "certificate", "cost", "design", "down_regulation", "engine", "kind", "name", "notes"}
_TAKEN |= {"owner", "probability", "profit", "scenario", "seed", "shedding", "sold", "status", "total", "up_regulation"}


@dataclass(frozen=True)
class Stage:
    """One step of a `Design`. It is held once for each group of scenarios that can be told apart by then.

    The first stage is `day_ahead` and the last is `balancing`. A stage between them is the day-ahead market again, on
    the wind, demand and availability expected in its group. It pays for the change from the market before it.

    Args:
        name: As it appears in a result's tables: small letters, digits and `_`.
        groups: What everybody has learnt: each scenario's group, or a function that returns that for a case.
            By default nothing new: before any stage with groups, the day-ahead forecast still holds.
        prices: `uniform`, `zonal` or `nodal`. By default as the option `day_ahead` says.
        move_limit: How far a plant or a gas supplier may move from its last schedule, as a share of its capacity.
            One share for all, or shares by name. By default there is no limit.

    Examples:
        >>> seqeq.Stage("intraday", groups={"w1": "windy", "w2": "calm"}, move_limit=0.25).name
        'intraday'
    """

    name: str
    groups: Mapping[str, str] | Callable[[Case], Mapping[str, str]] | None = None
    prices: str | None = None
    move_limit: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and re.fullmatch(r"[a-z][a-z0-9_]*", self.name)) or self.name in _TAKEN:
            raise InputError(f"a stage cannot be called {self.name!r}; use a name such as 'intraday'")
        if self.prices not in (None, *CHOICES["day_ahead"]):
            raise InputError(f"stage {self.name}: prices cannot be {self.prices!r}; use {either(CHOICES['day_ahead'])}")
        move_limits = self.move_limit.values() if isinstance(self.move_limit, Mapping) else [self.move_limit]
        for limit in move_limits:
            if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) <= 1):
                raise InputError(f"stage {self.name}: move_limit cannot be {limit!r}; give a share from 0 to 1")

    def move_limit_of(self, name: str) -> float | None:
        return self.move_limit.get(name) if isinstance(self.move_limit, Mapping) else self.move_limit


TWO_STAGES = Stage(FIRST), Stage(LAST)


def require_in_order(stages: Sequence[Stage]) -> None:
    """Raise unless the stages have distinct names, and run from a plain day-ahead stage to a plain balancing one."""
    if not all(isinstance(stage, Stage) for stage in stages):
        raise InputError("`stages` must be a list of seqeq.Stage")
    names = [stage.name for stage in stages]
    if names[:1] != [FIRST] or names[-1:] != [LAST] or len(set(names)) < len(names):
        raise InputError(f"a design's stages run from {FIRST!r} to {LAST!r}, each with a name of its own; not {names}")
    if stages[0] != Stage(FIRST, prices=stages[0].prices):
        raise InputError(f"nothing is learnt or scheduled before {FIRST}, so it takes no groups and no move_limit")
    if stages[-1] != Stage(LAST):
        raise InputError(
            f"{LAST} knows the scenario, prices each place and keeps to the case's limits; give its name alone"
        )


def spelt_out(stages: Sequence[Stage], case: Case, prices: str) -> tuple[Stage, ...]:
    """The stages for one case, in plain data: each with its `prices`, and with every scenario's group.

    `groups` stays None until something is learnt.
    A result's rows are told apart by their scenario or group. So a taken group name gets the stage's as a prefix.
    """
    first, *between, last = stages
    day_ahead_prices = first.prices or prices
    done = [replace(first, prices=day_ahead_prices)]
    taken = {"", *case.probabilities}
    before = dict.fromkeys(case.probabilities, "")  # each scenario's group in the latest stage
    for stage in between:
        nothing_learnt = stage.groups is None and done[-1].groups is None
        groups = dict.fromkeys(before, "") if nothing_learnt else _groups_in(stage, case, before)
        before = {name: f"{stage.name} {group}".strip() if group in taken else group for name, group in groups.items()}
        if clash := taken & set(before.values()):
            raise InputError(printable(f"stage {stage.name}: the name {quoted(min(clash))} is taken; rename its group"))
        taken |= set(before.values())
        learnt = None if nothing_learnt else before
        done.append(Stage(stage.name, learnt, stage.prices or day_ahead_prices, _move_limit_in(stage, case)))
    return *done, last


def _groups_in(stage: Stage, case: Case, before: dict[str, str]) -> dict[str, str]:
    """Each scenario's group in this stage. Raises if it joins scenarios that `before`, the last stage's, parts."""
    if stage.groups is None:
        return before
    groups: Any = stage.groups(case) if callable(stage.groups) else stage.groups
    if not hasattr(groups, "items"):
        raise InputError(f"stage {stage.name}: groups must be {{scenario: group}}, or a function that returns that")
    groups = {str(scenario): str(group) for scenario, group in groups.items()}
    first_in_group: dict[str, str] = {}
    for scenario in case.probabilities:
        if scenario not in groups:
            raise InputError(printable(f"stage {stage.name}: scenario {quoted(scenario)} has no group; give it one"))
        other = first_in_group.setdefault(groups[scenario], scenario)
        if before[other] != before[scenario]:
            problem = f"scenarios {quoted(other)} and {quoted(scenario)} share a group, but an earlier stage parts them"
            raise InputError(printable(f"stage {stage.name}: {problem}; what is learnt is not forgotten"))
    return {scenario: groups[scenario] for scenario in case.probabilities}


def _move_limit_in(stage: Stage, case: Case) -> float | dict[str, float] | None:
    """The stage's move limit as plain floats. Raises if it names anyone but the case's sellers."""
    if not isinstance(stage.move_limit, Mapping):
        return None if stage.move_limit is None else float(stage.move_limit)
    sellers = [row.name for carrier in CARRIERS.values() for row in case.rows(carrier.sellers)]
    for name in stage.move_limit.keys() - sellers:
        problem = f"move_limit names {quoted(name)}, which is no plant or gas supplier."
        raise InputError(printable(f"stage {stage.name}: {problem}{suggestion(str(name), sellers)}"))
    return {name: float(share) for name, share in stage.move_limit.items() if share is not None}


class Node(NamedTuple):
    """One market in the tree."""

    stage: Stage
    label: str  # in the column `scenario`: empty day-ahead, then the group, and in balancing the scenario
    scenarios: tuple[str, ...]  # those that can still happen
    probability: float  # that it is held
    parent: int  # the number of the market before it; the first has −1

    def probabilities(self, case: Case) -> dict[str, float]:
        """Each scenario's probability once this market is reached. In a group of probability 0 all are equal."""
        weights = dict.fromkeys(case.probabilities, 0.0)
        for name in self.scenarios:
            weights[name] = case.probabilities[name] / self.probability if self.probability else 1 / len(self.scenarios)
        return weights


def tree_of(stages: Sequence[Stage], case: Case) -> list[Node]:
    """The markets, stage by stage. The stages must be `spelt_out`."""
    chances = case.probabilities
    nodes = [Node(stages[0], "", tuple(chances), probability=1.0, parent=-1)]
    latest = dict.fromkeys(chances, 0)  # the number of each scenario's last market so far
    for stage in stages[1:]:
        members: dict[str, list[str]] = {}
        for name in chances:
            members.setdefault(_label(stage, name), []).append(name)
        for label, names in members.items():
            nodes.append(Node(stage, label, tuple(names), sum(chances[name] for name in names), latest[names[0]]))
            latest |= dict.fromkeys(names, len(nodes) - 1)
    return nodes


def _label(stage: Stage, scenario: str) -> str:
    """The label of the market that the scenario passes through in this stage."""
    if stage.name == LAST:
        return scenario
    return stage.groups[scenario] if isinstance(stage.groups, Mapping) else stage.name
