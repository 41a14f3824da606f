"""The markets of a run, worked out from its design's stages: day-ahead, any between, and then each scenario's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seqeq.audit.sheets import Array


class Tree:
    """Arrays run over the markets. The slices `ahead`, `between` and `final` pick those before and in balancing."""

    def __init__(self, scenarios: list[str], weights: Array, prices: str, stages: Sequence[Mapping[str, Any]]) -> None:
        """`prices` are the day-ahead market's, and `stages` those between it and balancing."""
        first = {"name": "day_ahead", "groups": dict.fromkeys(scenarios, ""), "prices": prices}
        last = {"name": "balancing", "groups": dict(zip(scenarios, scenarios, strict=True)), "prices": "nodal"}
        as_one = [{**stage, "groups": stage["groups"] or dict.fromkeys(scenarios, stage["name"])} for stage in stages]
        self.stages = [first, *as_one, last]
        stage_of = {stage["groups"][scenario]: stage for stage in self.stages for scenario in scenarios}
        self.labels = list(stage_of)  # in the tables' column `scenario`
        self.stage_of = list(stage_of.values())
        number = {label: i for i, label in enumerate(self.labels)}
        # Scenarios by stages: the markets that lead to each scenario.
        self.paths = np.array([[number[stage["groups"][scenario]] for stage in self.stages] for scenario in scenarios])
        self.parent = np.zeros(len(self.labels), int)  # the first market counts as its own
        self.parent[self.paths[:, 1:]] = self.paths[:, :-1]
        count = len(self.labels) - len(scenarios)
        self.ahead, self.between, self.final = slice(count), slice(1, count), slice(count, None)
        self.on_forecast = slice(1 + sum(stage["groups"] is None for stage in stages))  # nothing is learnt yet
        self.prices = np.array([stage["prices"] for stage in self.stage_of])
        self.nodal = np.flatnonzero(self.prices == "nodal")  # the markets that the networks take part in
        possible = np.zeros((count, len(scenarios)))
        possible[self.paths[:, :-1], np.arange(len(scenarios))[:, None]] = 1
        self.chance = np.append(possible @ weights, weights)
        # Markets before balancing by scenarios: each one's probability there. Without any, they are equally likely.
        known = np.where(self.chance[:count, None] > 0, possible * weights, possible)
        self.beliefs = known / known.sum(axis=1, keepdims=True)

    def change(self, levels: Array) -> Array:
        """What each market adds to the one before it. The first adds all of its own."""
        return np.concatenate([levels[:1], (levels - levels[self.parent])[1:]])

    def accumulated(self, changes: Array) -> Array:
        """For each market, the sum over it and all before it."""
        sums = changes.copy()
        for market in range(1, len(sums)):
            sums[market] += sums[self.parent[market]]
        return sums
