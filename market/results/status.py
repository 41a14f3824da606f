"""What kind of answer a run has given, and how far from the best it can be."""

import math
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
    """Class the run as optimal, time_limit or not_converged, with its lower bound, its gap and notes on why."""
    setup = dispatch.setup
    bound, gap = _lower_bound(dispatch), None
    if bound is not None:
        # The gap is of what was searched for: under `--ties pro-rata` the operator's pick, and not the total reported.
        cost = dispatch.convex.cost if dispatch.searched_cost is None else dispatch.searched_cost
        gap = (cost - bound) / max(abs(cost), 1)
        gap = gap if gap > ROUNDING else 0.0
        bound = bound * setup.scale.money
        if setup.offers and not math.isclose(dispatch.convex.cost, _true_cost(dispatch.convex), rel_tol=1e-7):
            bound = None  # it is a bound on the cost as offered, and the result tells the true one
    converged, timed_out = dispatch.cleared, dispatch.cut_short
    target = setup.gap if setup.searches else setup.options.gap
    notes = []
    gap_missed = target is not None and (setup.searches if gap is None else gap > target)  # a search owes a bound
    if gap_missed and converged and not timed_out:
        reached = "it has no bound" if gap is None else f"it got to {gap:.3g}"
        notes.append(f"{STALLED} {target:.3g}: {reached}. More time would not help.")
    if proof.cut_short:
        notes.append(UNCERTIFIED)
    if not converged or not (proof.certificate.holds or proof.cut_short or dispatch.approximate):
        return Status("not_converged", bound, gap, notes)
    return Status("time_limit" if notes or timed_out else "optimal", bound, gap, notes)


def _lower_bound(dispatch: Dispatch) -> float | None:
    """A lower bound on the relaxed total: the search's, or else that of letting reversible pipes run both ways."""
    convex = dispatch.convex
    if dispatch.lower_bound is not None:
        bound = max(dispatch.lower_bound, convex.setup.incumbent.bound / dispatch.setup.scale.money)
        return float(min(bound, convex.cost)) if np.isfinite(bound) else None
    if all(outcome.bound is None for outcome in convex.outcomes):
        return None
    gaps = [0 if outcome.bound is None else max(outcome.cost - outcome.bound, 0) for outcome in convex.outcomes]
    return convex.cost - float(np.dot([node.probability for node in dispatch.setup.nodes], gaps))


def _true_cost(dispatch: Dispatch) -> float:
    """The expected cost without what the offers add to it."""
    markups = 0.0
    for node, outcome in zip(dispatch.setup.nodes, dispatch.outcomes, strict=True):
        marked = ((problem.markups, plan) for _, problem, plan in outcome if problem.markups is not None)
        markups += node.probability * sum(float((rows @ plan).sum()) for rows, plan in marked)
    return dispatch.cost - markups
