"""One day's markets: as they open, and what came of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from seqeq.agents.participant import BALANCING, Participant
from seqeq.market.clearing.marketplace import Marketplace, Schedule
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.setup import Setup
from seqeq.market.stages import Node
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector

ROUND_COLUMNS = ["round", "stage", "scenario", "phase", *(f"{carrier}_price" for carrier in CARRIERS)]
ROUND_COLUMNS += ["imbalance", "gap", "offers", "limits"]


@dataclass(frozen=True)
class Posting:
    """The markets as they open, after whatever the design's operator has made public."""

    setup: Setup
    pick: Schedule | None = None  # the operator's choice among tied day-ahead schedules, where it has one
    notes: tuple[str, ...] = ()

    def completed(self, dispatch: "Dispatch") -> "Dispatch":
        """The dispatch, with what the operator adds to the result: here, its notes."""
        return replace(dispatch, notes=(*dispatch.notes, *self.notes))


@dataclass(frozen=True, eq=False)
class Committed:
    """The market in which the plants were committed: the day-ahead one, or under Stoch one for all scenarios."""

    market: Marketplace  # with the commitment still open
    bound: float  # of that market's cost
    hull: Outcome | None = None  # the same market if each plant may mix its own plans
    mixes: dict[Participant, list[tuple[float, Vector]]] = field(default_factory=dict)  # (share, share · plan)


@dataclass(frozen=True, eq=False)
class Dispatch:
    setup: Setup
    outcomes: list[Outcome]  # one for each of the setup's nodes, in their order
    # In a plan for all scenarios: what a unit in each is worth beforehand, which is its price times its probability.
    # The day-ahead outcome's prices then leave out these values.
    state_prices: list[Vector] | None = None
    lower_bound: float | None = None
    searched_cost: float | None = None  # of the schedule that the bound belongs to, if ties led to another
    timed_out: bool = False
    approximate: bool = False  # the search for Stoch's schedule was told to stop early, and so owes no equilibrium
    rounds: list[dict[str, Any]] = field(default_factory=list)  # of the agents' auctions, as rows of a table
    answers: list[dict[str, float]] = field(default_factory=list)  # what each trader would sell, in each of those
    details: dict[str, object] = field(default_factory=dict)  # for the summary
    notes: tuple[str, ...] = ()
    posting: Posting | None = None  # from which it was cleared
    committed: Committed | None = None  # the outcomes are then those with the commitment fixed
    unheld: Marketplace | None = None  # the day-ahead market before virtual bidders were held to their positions
    foreseen: Outcome | None = None  # after a zonal market: balancing, were all to turn out as forecast
    # If any market had to be cleared again to be physical: all markets before that, on the relaxed model.
    relaxed: "Dispatch | None" = None
    planned: "Dispatch | None" = None  # then under Stoch: the plan for all scenarios that gave this day-ahead schedule

    @property
    def day_ahead(self) -> Outcome:
        return self.outcomes[0]

    @property
    def balancing(self) -> list[Outcome]:
        """The balancing markets' outcomes, by scenario. They are the last nodes."""
        return self.outcomes[-len(self.setup.leaves) :]

    def with_day_ahead(self, outcome: Outcome) -> "Dispatch":
        return replace(self, outcomes=[outcome, *self.outcomes[1:]])

    def later(self) -> Iterator[tuple[Node, Outcome, Outcome]]:
        """Each market after the first: its node, its outcome, and the outcome of the market before it."""
        for node, outcome in zip(self.setup.nodes[1:], self.outcomes[1:], strict=True):
            yield node, outcome, self.outcomes[node.parent]

    @property
    def convex(self) -> "Dispatch":
        """The markets on the relaxed model, which the search, its bound and the theorems are about."""
        return self.relaxed or self

    @property
    def cleared(self) -> bool:
        return all(outcome.converged for outcome in self.outcomes)

    @property
    def cut_short(self) -> bool:
        """Whether time ended a search, or the sharing of ties, although every market has an outcome."""
        return self.timed_out or any(outcome.timed_out for outcome in self.outcomes)

    def as_forecast(self) -> Marketplace | None:
        """After a zonal market that converged: the balancing market if all went as forecast. Otherwise None."""
        if self.setup.options.day_ahead != "zonal" or not self.day_ahead.converged:
            return None
        weights = np.array(list(self.setup.case.probabilities.values()))
        return self.setup.balancing.as_forecast(weights, self.day_ahead.schedule)

    @property
    def cost(self) -> float:
        """The expected cost as offered, with the lookahead: what a search minimises."""
        added = 0.0
        for node, outcome, before in self.later():
            # Balancing's costs are those of changes, but for the stores'. Any other market's replace the last one's.
            replaced = before.provisional if node.stage.name == BALANCING else before.cost - before.reserve_cost
            added += node.probability * (outcome.cost - replaced)
        return self.day_ahead.cost + added
