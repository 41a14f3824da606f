"""Settle and certify a run, and say what kind of answer it is."""

import platform
import time
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from seqeq.market import tables
from seqeq.market.certificate import certify_by
from seqeq.market.clearing import UNSHARED
from seqeq.market.result import Certificate, Cost, Result, expected_profits
from seqeq.market.setting import Play
from seqeq.market.settlement import profits, scenario_costs
from seqeq.market.signals import signal_table

LARGE_WEYMOUTH_ERROR = 0.01
INTERRUPTED = "Ctrl-C stopped the search; this is the best that it had found."
UNCERTIFIED = "The time limit passed before every agent had been examined, so the equilibrium is not certified."
ROUND_COLUMNS = [
    "round",
    "stage",
    "scenario",
    "phase",
    "power_price",
    "gas_price",
    "imbalance",
    "gap",
    "offers",
    "limits",
]


def conclude(play: Play) -> Result:
    setting, options, case = play.setting, play.setting.options, play.setting.given
    weights = np.array(list(case.probabilities.values()))
    costs = scenario_costs(play.balancing, play.day_ahead.schedule)
    costs.insert(1, "probability", weights)
    total, day_ahead = play.cost * setting.units.money, play.day_ahead.cost * setting.units.money
    costs.insert(2, "total", day_ahead + costs["balancing"])
    expected = Cost(total, day_ahead, *(float(weights @ costs[part]) for part in costs.columns[3:]))
    (certificate, audits, limits), cut_short = certify_by(play, setting.limit.with_grace())
    options.say("settling")
    earned, flows = profits(play), tables.flows(play.outcomes)
    bound = _lower_bound(play)
    details = {
        "gap": None if bound is None else max(play.cost - bound, 0) / max(abs(play.cost), 1e-9),
        "options": _options(play),
        "cost_recovery": _cost_recovery(play, earned, certificate),
        "weymouth_error": (weymouth := _weymouth_error(flows)),
        **({"scaled_by": asdict(setting.units)} if setting.units else {}),
        **play.details,
        "notes": _notes(play, weymouth, certificate) + [UNCERTIFIED] * cut_short,
        "versions": {"python": platform.python_version()}
        | {p: version(p) for p in ("seqeq", "highspy", "pyomo", "mesa")},
    }
    return Result(
        case=case,
        design=options.design,
        engine=options.engine,
        status=_status(play, certificate, cut_short),
        expected_cost=expected,
        lower_bound=None if bound is None else bound * setting.units.money,
        certificate=certificate,
        details=details,
        schedule=tables.schedule(play.outcomes),
        prices=tables.prices(play),
        profits=earned,
        costs=costs,
        flows=flows,
        signals=signal_table(play),
        rounds=pd.DataFrame(play.rounds, columns=ROUND_COLUMNS),
        ties=pd.DataFrame(
            [(t, name) for name, t in sorted(play.day_ahead.tied, key=lambda x: x[1])], columns=["period", "name"]
        ),
        limits=limits,
        audits=audits,
        seconds=round(time.perf_counter() - setting.started, 3),
    )


def _status(play: Play, certificate: Certificate, cut_short: bool) -> str:
    excused = cut_short or play.approximate
    if not all(outcome.converged for outcome in play.outcomes) or not (certificate.holds or excused):
        return "not_converged"
    return "time_limit" if cut_short or play.timed_out or any(o.timed_out for o in play.outcomes) else "optimal"


def _lower_bound(play: Play) -> float | None:
    """The search's bound; or where gas flow was found by a local method, the cost of each market's relaxation."""
    if play.lower_bound is not None:
        return float(min(play.lower_bound, play.cost)) if np.isfinite(play.lower_bound) else None
    if all(outcome.bound is None for outcome in play.outcomes):
        return None
    weights = [1, *play.setting.case.probabilities.values()]
    # The error that is left in an exact flow can take its cost a little below the relaxation's.
    bounds = [o.cost if o.bound is None else min(o.bound, o.cost) for o in play.outcomes]
    return float(np.dot(weights, bounds))


def _options(play: Play) -> dict[str, Any]:
    options = play.setting.options
    used = {name: getattr(options, name) for name in ("day_ahead", "gas_physics")}
    if play.operators:
        used["operators"] = play.operators
    if UNSHARED in play.day_ahead.notes:
        used["ties"] = "unshared"
    elif options.design != "stoch":
        used["ties"] = options.ties if options.bilevel and options.signal is None else "pro-rata"
    if options.design == "pb" and options.signal is None:
        used["budget"] = options.budget
    return used


def _cost_recovery(play: Play, earned: pd.DataFrame, certificate: Certificate) -> dict[str, Any]:
    """Of the flexible producers: plants, gas suppliers and stores."""
    names = [member.name for member in play.setting.members if member.producer]
    flexible = expected_profits(earned, play.setting.case, certificate).loc[names]
    return {
        "in_every_scenario": not flexible["worst_loss"].any(),
        "in_expectation": bool((flexible["total"] >= -certificate.tolerance * certificate.market_size).all()),
        "largest_loss_probability": float(flexible["loss_probability"].max()),
        "worst_loss": float(flexible["worst_loss"].max()),
    }


def _weymouth_error(flows: pd.DataFrame) -> dict[str, Any] | None:
    errors = flows["weymouth_error"].dropna().abs()
    if errors.empty:
        return None
    worst = flows.loc[errors.idxmax()]
    where = {
        "pipe": worst["name"],
        "stage": worst["stage"],
        "scenario": worst["scenario"],
        "period": int(worst["period"]),
    }
    return {"max": float(errors.max()), "mean": float(errors.mean()), **where}


def _notes(play: Play, weymouth: dict[str, Any] | None, certificate: Certificate) -> list[str]:
    notes = [*play.notes, *(note for outcome in play.outcomes for note in outcome.notes)]
    if play.setting.deadline.interrupted:
        notes.append(INTERRUPTED)
    if play.approximate and not certificate.holds:
        notes.append("The schedule is within the gap, but its prices are no equilibrium until the search closes that.")
    if weymouth and play.setting.options.gas_physics != "exact":
        notes.append("Gas flow is relaxed: a pipe may carry less than its pressures imply.")
        if weymouth["max"] > LARGE_WEYMOUTH_ERROR:
            notes[-1] += (
                f" The error is large, up to {weymouth['max']:.0%} of a pipe's largest flow, so these flows and"
                " pressures are not physical and the cost may be too low. --gas-physics exact removes it under seq."
            )
    return list(dict.fromkeys([*notes, *play.setting.case.notes]))
