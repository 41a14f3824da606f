"""Hold a day's markets in either engine, inside the searches that span them.

From the outside in: physics, then virtual bidders or commitment, then the design's own markets. Each search holds
what is inside it as often as it needs to.
"""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Protocol

from seqeq.market.central.lp import Central
from seqeq.market.central.sequence import central_for
from seqeq.market.clearing import Clearing, Dispatch, Posting, Records, Setup
from seqeq.market.clearing.last_reserve import with_last_reserve_shared
from seqeq.market.clearing.walk import walk
from seqeq.market.commitment.procedure import with_commitment
from seqeq.market.physical.procedure import made_physical
from seqeq.market.search.stochastic import clear_at_once
from seqeq.market.virtual.search import Trials, any_bidder, with_bidders
from seqeq.solver import Vector


class Engine(Protocol):
    """The agents, or the central model."""

    @property
    def threads(self) -> int:
        """How many markets it can clear side by side."""

    def for_design(self, setup: Setup) -> Clearing:
        """What clears the design's own markets."""

    def afresh(self) -> Clearing:
        """What clears further markets, independently of how the design's own were cleared."""

    def for_trials(self) -> Clearing:
        """What clears one market many times, in the search for virtual bidders' positions."""

    def first_positions(self, setup: Setup) -> Vector | None:
        """The virtual bidders' positions from which their search starts: bidders by periods."""

    def searching(self, setup: Setup) -> AbstractContextManager[None]:
        """A context in which Ctrl-C ends a search with its best so far, and does not end the run."""

    def plan(self, setup: Setup) -> Records[Dispatch]:
        """Clear all markets at once, as under Stoch."""


class CentralEngine:
    """The engine that solves each market as one LP, and so has no rounds."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self.threads = setup, setup.options.threads

    def for_design(self, setup: Setup) -> Clearing:
        return central_for(setup)

    def afresh(self) -> Clearing:
        return central_for(self._setup)

    def for_trials(self) -> Clearing:
        return Central()

    def first_positions(self, setup: Setup) -> Vector | None:
        from seqeq.market.virtual.joint import cheapest_positions  # SCIP is loaded only now

        with setup.deadline.keeping(0.5):
            return cheapest_positions(setup, setup.deadline)

    def searching(self, setup: Setup) -> AbstractContextManager[None]:
        return setup.searching()

    def plan(self, setup: Setup) -> Records[Dispatch]:
        yield from ()
        return clear_at_once(setup)


def hold_markets(posting: Posting, engine: Engine) -> Records[Dispatch]:
    """Clear all of a day's markets with this engine, inside the searches that they need."""

    def of_the_design(setup: Setup) -> Records[Dispatch]:
        """Clear the design's own markets; after a zonal one, also balancing as if all turned out as forecast."""
        if setup.stochastic:
            dispatch = yield from engine.plan(setup)
            dispatch = dispatch.with_day_ahead(with_last_reserve_shared(dispatch.day_ahead, setup.case))
        else:
            dispatch = yield from walk(setup, engine.for_design(setup), posting.pick, engine.threads)
        if as_forecast := dispatch.as_forecast():
            dispatch = replace(dispatch, foreseen=(yield from engine.afresh().hold(as_forecast)))
        return dispatch

    def on_the_relaxed_model(setup: Setup) -> Records[Dispatch]:
        """Clear the design's markets inside the search for a commitment, or for virtual bidders' positions."""
        if not any_bidder(setup):
            return (yield from with_commitment(setup, of_the_design))
        with engine.searching(setup):
            day_ahead = partial(engine.for_trials().hold, phase="virtual")
            trial = partial(engine.for_trials().hold, phase="virtual")
            trials = Trials(day_ahead, trial, engine.first_positions(setup))
            return (yield from with_bidders(setup, of_the_design, trials))

    dispatch = yield from made_physical(posting, on_the_relaxed_model, engine.afresh(), engine.threads)
    return replace(posting.completed(dispatch), posting=posting)
