"""The outcomes of all markets of one run."""

from dataclasses import dataclass, field

import mesa
import numpy as np

from seqeq.agents.participant import Participant
from seqeq.market.clearing.marketplace import Marketplace, Outcome
from seqeq.market.clearing.setup import Setup
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector

ROUND_COLUMNS = ["round", "stage", "scenario", "phase", *(f"{carrier}_price" for carrier in CARRIERS)]
ROUND_COLUMNS += ["imbalance", "gap", "offers", "limits"]


@dataclass(frozen=True, eq=False)
class Committed:
    """What the plants' commitment was chosen in: the day-ahead market, or under stoch one for all scenarios."""

    market: Marketplace  # in which it is still open
    bound: float  # of that market's cost
    hull: Outcome | None = None  # the same market if each plant may mix its own plans
    mixes: dict[Participant, list[tuple[float, Vector]]] = field(default_factory=dict)  # shares, and those of plans


@dataclass(frozen=True, eq=False)
class Dispatch:
    setup: Setup
    day_ahead: Outcome
    balancing: list[Outcome]
    # In a plan for all scenarios: what a unit in each is worth beforehand, which is its price times its probability.
    # The day-ahead outcome's prices then leave out these values.
    state_prices: list[Vector] | None = None
    lower_bound: float | None = None
    searched_cost: float | None = None  # of the schedule that the bound belongs to, if ties led to another
    timed_out: bool = False
    approximate: bool = False  # the search for Stoch's schedule was told to stop early, and so owes no equilibrium
    rounds: mesa.DataCollector | None = None  # in the agent engine
    details: dict[str, object] = field(default_factory=dict)  # for the summary
    notes: tuple[str, ...] = ()
    committed: Committed | None = None  # the outcomes are then those with the commitment fixed
    unheld: Marketplace | None = None  # the day-ahead market before virtual bidders were held to their positions
    foreseen: Outcome | None = None  # after a zonal market: balancing, were all to turn out as forecast
    # If any market had to be cleared again to be physical: all markets before that, on the relaxed model.
    relaxed: "Dispatch | None" = None
    planned: "Dispatch | None" = None  # then under Stoch: the plan for all scenarios that gave this day-ahead schedule

    @property
    def convex(self) -> "Dispatch":
        """The markets on the relaxed model, which the search, its bound and the theorems are about."""
        return self.relaxed or self

    @property
    def outcomes(self) -> list[Outcome]:
        return [self.day_ahead, *self.balancing]

    @property
    def cleared(self) -> bool:
        return all(outcome.converged for outcome in self.outcomes)

    @property
    def cut_short(self) -> bool:
        """Whether time ended a search, or the sharing of ties, although every market has an outcome."""
        return self.timed_out or any(outcome.timed_out for outcome in self.outcomes)

    def as_forecast(self) -> Marketplace | None:
        """The market for `foreseen`, if one is wanted."""
        if self.setup.options.day_ahead != "zonal" or not self.day_ahead.converged:
            return None
        weights = np.array(list(self.setup.case.probabilities.values()))
        return self.setup.balancing.as_forecast(weights, self.day_ahead.schedule)

    @property
    def cost(self) -> float:
        weights = self.setup.case.probabilities.values()
        later = sum(p * o.cost for p, o in zip(weights, self.balancing, strict=True))
        return self.day_ahead.cost - self.day_ahead.provisional + later
