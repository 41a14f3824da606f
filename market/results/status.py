"""What kind of answer a run has given, and how far from the best it can be."""

from typing import NamedTuple

import numpy as np

from seqeq.market.clearing import Dispatch
from seqeq.market.clearing.setup import ROUNDING
from seqeq.market.results.certificate import Proof

INTERRUPTED = "Ctrl-C stopped the search; this is the best that it had found."
UNCERTIFIED = "The time limit passed before every agent had been examined, so the equilibrium is not certified."
STALLED = "The search could not close the gap to"


class Status(NamedTuple):
    word: str  # optimal, time_limit or not_converged
    bound: float | None  # in the case's money
    gap: float | None
    notes: list[str]


def status_of(dispatch: Dispatch, proof: Proof) -> Status:
    setup, bound, gap = dispatch.setup, _lower_bound(dispatch), None
    if bound is not None:
        # The gap is of what was searched for: under `--ties pro-rata` the operator's pick, and not the total reported.
        cost = dispatch.convex.cost if dispatch.searched_cost is None else dispatch.searched_cost
        gap = (cost - bound) / max(abs(cost), 1)
        gap, bound = gap if gap > ROUNDING else 0.0, bound * setup.scale.money
    converged, timed_out = dispatch.cleared, dispatch.cut_short
    asked, notes = setup.gap if setup.searches else setup.options.gap, []
    short = asked is not None and (setup.searches if gap is None else gap > asked)  # a search owes a bound
    if short and converged and not timed_out:
        reached = "it has no bound" if gap is None else f"it got to {gap:.3g}"
        notes.append(f"{STALLED} {asked:.3g}: {reached}. More time would not help.")
    notes += [UNCERTIFIED] * proof.cut_short
    if not converged or not (proof.certificate.holds or proof.cut_short or dispatch.approximate):
        return Status("not_converged", bound, gap, notes)
    return Status("time_limit" if notes or timed_out else "optimal", bound, gap, notes)


def _lower_bound(dispatch: Dispatch) -> float | None:
    """Of the relaxed total: the search's, or with reversible pipes the cost of markets in which they run both ways."""
    convex = dispatch.convex
    if dispatch.lower_bound is not None:
        bound = max(dispatch.lower_bound, convex.setup.incumbent.bound / dispatch.setup.scale.money)
        return float(min(bound, convex.cost)) if np.isfinite(bound) else None
    if all(outcome.bound is None for outcome in convex.outcomes):
        return None
    weights = [1, *dispatch.setup.case.probabilities.values()]
    bounds = [o.cost if o.bound is None else min(o.bound, o.cost) for o in convex.outcomes]
    return float(np.dot(weights, bounds)) - convex.day_ahead.provisional
