"""What a run, a comparison or a sweep found, in a few sentences and a table."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import Any

import pandas as pd

from seqeq.experiments.comparison import Comparison, shared_notes
from seqeq.experiments.sweeps.sweep import Sweep, savings
from seqeq.market.options import BASELINE, VIRTUAL
from seqeq.market.results import remarks
from seqeq.market.results.result import Result
from seqeq.market.results.status import STALLED, UNCERTIFIED
from seqeq.market.search.effort import OUT_OF_EFFORT
from seqeq.report.pages import money
from seqeq.report.style import TITLES, cost_title, title_of
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import TONNE, Units

_SETTLED = "Where a price is not unique, it is one at which the virtual bidders keep to their positions."
_SAME = 1e-6  # the relative difference in cost below which the solver's tolerances decide


@dataclass(frozen=True)
class Verdict:
    title: str
    good: bool
    headline: str
    grounds: list[str]
    table: pd.DataFrame  # of text
    labels: int = 0  # the table's leading columns, which are not figures
    about: str = ""
    caveats: list[str] = field(default_factory=list)
    more: list[pd.DataFrame] = field(default_factory=list)  # further tables
    parts: dict[str, tuple["Verdict", Any]] = field(default_factory=dict)  # each with what it is the verdict of


@singledispatch
def verdict_of(subject: object) -> Verdict:
    raise InputError(
        f"a {type(subject).__name__} has no report; give what run, compare, sweep, evaluate, bid, nash or backtest "
        "returns, or a folder that one of them wrote"
    )


def _status(result: Result) -> str:
    if result.status == "not_converged":
        return "Not converged"
    if result.status == "time_limit":
        stalled = any(note.startswith(STALLED) or OUT_OF_EFFORT in note for note in result.notes)
        return "Stopped short of the gap" if stalled else "Stopped at the time limit"
    gap = result.details["gap"] or result.details.get("commitment", {}).get("gap", 0)
    state = "optimal" if gap <= _SAME else f"within {100 * gap:.2g}% of the optimum"
    if result.made_physical:
        state = remarks.physical_state(result, state)
    return state.capitalize()


@verdict_of.register
def _of_result(result: Result) -> Verdict:
    units, title = result.case.units, f"{result.case.name} under {title_of(result)}"
    if not result.cleared:
        headline = "Not converged, so there are no figures."
        return Verdict(title, False, headline, result.notes, pd.DataFrame(), about=result.case.description)
    check, caveats = result.certificate, [*result.notes, *remarks.open_choices(result)]
    grounds = [
        f"The equilibrium certificate {'holds' if check.holds else 'FAILS'}: at these prices an agent could gain at "
        f"most {money(units, check.max_regret)} by another plan, "
        f"and the largest imbalance is {check.max_imbalance:.2g}."
    ]
    if commitment := result.details.get("commitment"):
        grounds = _of_commitment(result, commitment)
    if (zonal := result.details.get("zonal")) and zonal["redispatch"] is not None:
        rent, redispatch, error = (
            money(units, zonal[part]) for part in ("congestion_rent", "redispatch", "forecast_error")
        )
        grounds.append(f"The congestion rent is {rent}. Redispatch costs {redispatch}, and the forecast error {error}.")
    if zonal:
        caveats.append(zonal["method"])
    if bidding := result.details.get("virtual_bidding"):
        grounds.append(f"Over both markets the virtual bidders could gain {money(units, bidding['regret'])} in all.")
        if bidding["settled"]:
            caveats.append(_SETTLED)
    if UNCERTIFIED in result.notes:
        grounds = []  # the note says why there is no certificate
    if (audit := result.details.get("audit")) and audit["holds"]:  # an older result has none; a failure is a note
        grounds.append("An independent audit of the tables against the case holds.")
    caveats += [f"The audit did not check {what}." for what in (audit["not_checked"] if audit else ())]
    obeys_weymouth = result.details["options"]["gas_physics"] == "exact"
    (grounds if obeys_weymouth else caveats).extend(remarks.weymouth_error(result))
    if relaxed := result.made_physical:
        grounds.append(f"The relaxed model, which is not physical, costs {money(units, result.relaxed_total)}.")
    if result.lower_bound is not None:
        grounds.append(f"{'Its' if relaxed else 'The'} proven lower bound is {money(units, result.lower_bound)}.")
    if emitted := result.details.get("emissions"):
        grounds.append(f"The plants are expected to emit {emitted['expected']:,.0f} {TONNE} of carbon dioxide.")
    grounds.append(remarks.cost_recovery(result))
    used = {"engine": result.engine, **result.details["options"], **result.details["versions"]}
    return Verdict(
        title=title,
        good=check.holds and result.status == "optimal",
        headline=f"{_status(result)}, at an expected cost of {money(units, result.expected_cost.total)}.",
        grounds=grounds,
        caveats=caveats,
        table=pd.DataFrame(
            {cost_title(part): [money(units, cost)] for part, cost in result.expected_cost.parts.items()}
        ),
        about=f"{result.case.description}\n{', '.join(f'{key} {value}' for key, value in used.items())}",
    )


def _of_commitment(result: Result, commitment: dict[str, Any]) -> list[str]:
    kind = "convex-hull prices" if commitment["prices"] == "hull" else "the duals with the commitment fixed"
    uplift, whole = (money(result.case.units, commitment[part]) for part in ("uplift", "make_whole"))
    losses = "expected losses" if result.market_design.stochastic else "day-ahead losses"
    return [
        f"The certificate holds: the schedule is feasible, and the prices are {kind}."
        if result.certificate.holds
        else "The certificate FAILS.",
        "They support the schedule, so it is an equilibrium."
        if commitment["equilibrium"]
        else f"They are no equilibrium: the uplift is {uplift}, and making good producers' {losses} takes {whole}. "
        "Neither is in the profits.",
    ]


@verdict_of.register
def _of_comparison(comparison: Comparison) -> Verdict:
    units = comparison.case.units
    results = {TITLES[design]: result for design, result in comparison.results.items()}
    headline, *grounds = _cheapest(results, units)
    recovers = {name: result.details["cost_recovery"]["in_every_scenario"] for name, result in results.items()}
    if losing := [name for name in results if not recovers[name]]:
        grounds.append(f"Under {', '.join(losing)}, flexible producers lose money in some scenarios.")
    doubts = [f"{name}: {_status(r).lower()}." for name, r in results.items() if r.status != "optimal"]
    proof = "certificate" if comparison.case.committable else "equilibrium certificate"
    doubts += [f"{name}: the {proof} FAILS." for name, r in results.items() if not r.certificate.holds]
    grounds += doubts or [f"The {proof} holds under every design."]
    owed = {name: r.details["commitment"] for name, r in results.items() if "commitment" in r.details}
    grounds += [
        f"{name} is no equilibrium: it needs an uplift of {money(units, own['uplift'])}."
        for name, own in owed.items()
        if not own["equilibrium"]
    ]
    caveats, parts = _each_caveat_once(results)
    caveats += [f"{TITLES[design]} is left out: {reason}" for design, reason in comparison.left_out.items()]
    if VIRTUAL in comparison.results:
        caveats.append(f"The virtual bidders take part in {TITLES[VIRTUAL]} alone.")
    closed, relaxed = comparison.table["gap_closed"], "relaxed_total" in comparison.table
    if relaxed:
        caveats.append("The costs are physical. The lower bounds are those of the relaxed totals.")
    stages = list(comparison.table.loc[:, "total":"balancing"])
    table = pd.DataFrame(
        {"Design": name, "Status": _status(result)}
        | {cost_title(part): money(units, result.expected_cost.parts.get(part, 0)) for part in stages}
        | ({"Relaxed total": money(units, result.relaxed_total)} if relaxed else {})
        | {"Lower bound": "" if result.lower_bound is None else money(units, result.lower_bound)}
        | {"Gap from Seq to Stoch closed": "" if pd.isna(share) else f"{share:z.1%}"}
        | {"Costs recovered in every scenario": "yes" if recovers[name] else "no"}
        for (name, result), share in zip(results.items(), closed, strict=True)
    )
    title = f"{comparison.case.name}: the designs compared"
    return Verdict(
        title,
        comparison.answered and not doubts,
        headline,
        grounds,
        table,
        2,
        comparison.case.description,
        caveats,
        parts=parts,
    )


def _cheapest(results: dict[str, Result], units: Units) -> list[str]:
    """A headline, and the saving on Seq if there is one. A cost that has not converged is no answer."""
    totals = {name: r.expected_cost.total for name, r in results.items() if r.status != "not_converged"}
    if not totals:
        return ["No design has converged."]
    least = min(totals.values())
    best = [name for name, total in totals.items() if total - least <= _SAME * abs(least)]
    said = [f"The lowest expected cost is {money(units, least)}, under {', '.join(best)}."]
    if (usual := totals.get(TITLES[BASELINE], 0)) > 0 and TITLES[BASELINE] not in best:
        said.append(f"That is {money(units, usual - least)} below Seq, or {(usual - least) / usual:.2%}.")
    return said


def _each_caveat_once(results: dict[str, Result]) -> tuple[list[str], dict[str, tuple[Verdict, Any]]]:
    """Notes, and whatever holds for two designs or more, stand at the top. The rest stays with its design."""
    own = {name: verdict_of(result) for name, result in results.items()}
    said = Counter(caveat for verdict in own.values() for caveat in verdict.caveats)
    top = {name: [c for c in own[name].caveats if said[c] > 1 or c in r.notes] for name, r in results.items()}
    rest = {name: replace(v, caveats=[c for c in v.caveats if c not in top[name]]) for name, v in own.items()}
    return shared_notes(top), {name: (rest[name], result) for name, result in results.items()}


@verdict_of.register
def _of_sweep(sweep: Sweep) -> Verdict:
    units = sweep.units
    points, sound = sweep.table, sweep.sound
    grounds = []
    if sound.any():
        totals = points.loc[sound, "total"]
        grounds.append(f"Expected cost runs from {money(units, totals.min())} to {money(units, totals.max())}.")
    for design, saved in savings(sweep).dropna().groupby(points["design"], sort=False):
        if design != BASELINE:
            grounds.append(f"{TITLES[design]} saves {saved.min():z.2f}% to {saved.max():z.2f}% of Seq's cost.")
    status = points["status"].mask(~sound & points["status"].isin(("optimal", "time_limit")), "certificate FAILS")
    for name, rows in points[status != "optimal"].groupby(status, sort=False):
        grounds.append(f"{name}: {len(rows)} of the points.")
    said = points.loc[points["message"].fillna("") != "", "message"].value_counts(sort=False)
    caveats = [f"{count} of the points: {message}" for message, count in said.items()] + sweep.notes
    labels = points.filter([*sweep.varied, "seed"]).astype(str)
    labels = labels.assign(Design=points["design"].map(TITLES), Status=status)
    costs = points.filter(["total", "day_ahead", "balancing", "shedding"]).rename(columns=cost_title)
    return Verdict(
        title=f"{sweep.case_name}: a sweep" + (f" of {', '.join(sweep.varied)}" if sweep.varied else ""),
        good=bool((status == "optimal").all()),
        headline=f"{sound.sum():,} of {len(points):,} points have a certified answer.",
        grounds=grounds,
        table=labels.join(costs.map(lambda amount: "" if pd.isna(amount) else money(units, amount))),
        labels=len(labels.columns),
        caveats=caveats,
    )
