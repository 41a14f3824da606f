"""Settle and certify a run, and say what kind of answer it is."""

import platform
import time
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from seqeq.audit.checks import audit
from seqeq.market import derived, tables
from seqeq.market.certificate import certify_by
from seqeq.market.clearing import UNSHARED
from seqeq.market.result import TABLES, Certificate, Cost, Result, expected_profits
from seqeq.market.setting import ROUNDING, Play
from seqeq.market.settlement import profits, scenario_costs
from seqeq.market.signals import signal_table
from seqeq.scenarios.case import Case

LARGE_WEYMOUTH_ERROR = 0.01
INTERRUPTED = "Ctrl-C stopped the search; this is the best that it had found."
UNCERTIFIED = "The time limit passed before every agent had been examined, so the equilibrium is not certified."
STALLED = "The search could not close the gap to"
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
    schedule, bound = tables.schedule(play.outcomes), _lower_bound(play)
    stores = derived.stores(case, schedule)
    gap = None if bound is None else _gap(play, bound)
    short = _short_of_gap(play, gap)
    details = {
        "gap": gap,
        "options": _options(play),
        "cost_recovery": _cost_recovery(play, earned, certificate),
        "weymouth_error": (weymouth := _weymouth_error(flows)),
        "burnt_in_stores": (burnt := _burnt(case, stores)),
        **({"scaled_by": asdict(setting.units)} if setting.units else {}),
        **play.details,
        "notes": [
            *_notes(play, weymouth, certificate),
            *_burning(burnt),
            *short,
            *[UNCERTIFIED] * cut_short,
            *case.notes,
        ],
        "versions": {"python": platform.python_version()}
        | {p: version(p) for p in ("seqeq", "highspy", "pyomo", "mesa")},
    }
    result = Result(
        case=case,
        design=options.design,
        engine=options.engine,
        status=_status(play, certificate, cut_short, bool(short)),
        expected_cost=expected,
        lower_bound=None if bound is None else bound * setting.units.money,
        certificate=certificate,
        details=details,
        schedule=schedule,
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
        stores=stores,
        rights=tables.rights(play),
        own_trades=tables.own_trades(play),
        seconds=0.0,
    )
    options.say("audit")
    return replace(audited(result), seconds=round(time.perf_counter() - setting.started, 3))


def audited(result: Result) -> Result:
    """A fault that the audit finds fails the certificate, whatever the agents say of themselves."""
    found = audit(result.case, result.summary | {"audit": None}, {table: getattr(result, table) for table in TABLES})
    details = result.details | {"audit": found}
    if found["holds"]:
        return replace(result, details=details)
    if result.status != "not_converged":
        details["notes"] = [f"The audit FAILS, so do not use these figures. {found['faults'][0]}", *result.notes]
    return replace(
        result, details=details, status="not_converged", certificate=replace(result.certificate, holds=False)
    )


def _status(play: Play, certificate: Certificate, cut_short: bool, short_of_gap: bool) -> str:
    excused = cut_short or play.approximate
    if not all(outcome.converged for outcome in play.outcomes) or not (certificate.holds or excused):
        return "not_converged"
    return "time_limit" if cut_short or short_of_gap or _timed_out(play) else "optimal"


def _timed_out(play: Play) -> bool:
    return play.timed_out or any(outcome.timed_out for outcome in play.outcomes)


def _gap(play: Play, bound: float) -> float:
    """Of what was searched for: under `--ties pro-rata` that is the operator's pick, and not the total reported."""
    cost = play.cost if play.searched_cost is None else play.searched_cost
    gap = (cost - bound) / max(abs(cost), 1)
    return gap if gap > ROUNDING else 0.0


def _short_of_gap(play: Play, gap: float | None) -> list[str]:
    """A note if the search ended by itself further from its bound than was asked."""
    asked = play.setting.gap if play.setting.options.searches else play.setting.options.gap
    cut_short = _timed_out(play) or not all(outcome.converged for outcome in play.outcomes)
    if asked is None or cut_short or (gap is None and not play.setting.options.searches):
        return []
    if gap is not None and gap <= asked:
        return []
    reached = "it has no bound" if gap is None else f"it got to {gap:.3g}"
    return [f"{STALLED} {asked:.3g}: {reached}. More time would not help."]


def _burnt(case: Case, stores: pd.DataFrame) -> dict[str, float]:
    """By carrier: the expected amount, or the day-ahead one if that is more."""
    burnt = {}
    for carrier, own in stores[stores["burnt"] > 0].groupby("carrier") if len(stores) else ():
        final = own["burnt"] @ own["scenario"].map(case.probabilities).astype(float).fillna(0)
        burnt[str(carrier)] = float(max(final, own["burnt"][own["scenario"] == ""].sum()))
    return burnt


def _burning(burnt: dict[str, float]) -> list[str]:
    amounts = " and ".join(f"{amount:,.6g} {'MWh' if c == 'power' else 'kcf'}" for c, amount in burnt.items())
    note = (
        f"Stores burn {amounts} by charging and discharging at once. "
        "A store that can do only one at a time could not, so the cost may be too low. stores.csv shows when."
    )
    return [note] * bool(burnt)


def _lower_bound(play: Play) -> float | None:
    """The search's bound; or where gas flow was found by a local method, the cost of each market's relaxation."""
    if play.lower_bound is not None:
        earlier = play.setting.options._incumbent
        bound = max(play.lower_bound, earlier.bound / play.setting.units.money if earlier else -np.inf)
        return float(min(bound, play.cost)) if np.isfinite(bound) else None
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
        notes.append("The search stopped short of the optimum, so the schedule's prices are no equilibrium.")
    if weymouth and play.setting.options.gas_physics != "exact":
        notes.append("Gas flow is relaxed: a pipe may carry less than its pressures imply.")
        if weymouth["max"] > LARGE_WEYMOUTH_ERROR:
            notes[-1] += (
                f" The error is large, up to {weymouth['max']:.0%} of a pipe's largest flow, so these flows and"
                " pressures are not physical and the cost may be too low. --gas-physics exact removes it under seq."
            )
    return list(dict.fromkeys(notes))
