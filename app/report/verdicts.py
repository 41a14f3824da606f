"""What a run, a comparison or a sweep found, in a few sentences and one table."""

from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import pandas as pd

from seqeq.experiments.comparison import Comparison, shared_notes
from seqeq.experiments.sweeps.sweep import Sweep, savings
from seqeq.market.designs import design_named
from seqeq.market.options import BASELINE
from seqeq.market.results.result import Cost, Result
from seqeq.market.results.status import STALLED, UNCERTIFIED
from seqeq.report.pages import money
from seqeq.report.style import TITLES, title_of
from seqeq.scenarios.goods import TONNE

Subject: TypeAlias = Result | Comparison | Sweep

_COSTS = {part.name: part.name.replace("_", " ").capitalize() for part in fields(Cost)}
_COSTS |= {"total": "Expected cost", "day_ahead": "Day-ahead"}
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


def verdict_of(subject: Subject) -> Verdict:
    if isinstance(subject, Result):
        return _of_result(subject)
    return _of_sweep(subject) if isinstance(subject, Sweep) else _of_comparison(subject)


def _status(result: Result) -> str:
    if result.status == "not_converged":
        return "Not converged"
    if result.status == "time_limit":
        stalled = any(note.startswith(STALLED) for note in result.notes)
        return "Stopped short of the gap" if stalled else "Stopped at the time limit"
    if result.details["options"]["gas_physics"] == "exact" and result.details["gap"] is not None:
        return "Locally optimal"
    gap = result.details["gap"] or result.details.get("commitment", {}).get("gap", 0)
    return "Optimal" if gap <= _SAME else f"Within {100 * gap:.2g}% of the optimum"


def _of_result(result: Result) -> Verdict:
    units = result.case.units
    check, recovery = result.certificate, result.details["cost_recovery"]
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
        grounds.append(zonal["method"])
    if bidding := result.details.get("virtual_bidding"):
        grounds.append(f"Over both markets the virtual bidders could gain {money(units, bidding['regret'])} in all.")
    if UNCERTIFIED in result.notes:
        grounds = []  # the note says why there is no certificate
    if (audit := result.details.get("audit")) and audit["holds"]:  # an older result has none; a failure is a note
        unchecked = "".join(f" It did not check {what}." for what in audit["not_checked"])
        grounds.append(f"An independent audit of the tables against the case holds.{unchecked}")
    if result.lower_bound is not None:
        grounds.append(f"The proven lower bound is {money(units, result.lower_bound)}.")
    if emitted := result.details.get("emissions"):
        grounds.append(f"The plants are expected to emit {emitted['expected']:,.0f} {TONNE} of carbon dioxide.")
    if recovery["in_every_scenario"]:
        grounds.append("No flexible producer loses money in any scenario.")
    else:
        mean = "None does in expectation." if recovery["in_expectation"] else "Some do in expectation too."
        worst = money(units, recovery["worst_loss"])
        grounds.append(f"Flexible producers lose money in some scenarios, up to {worst}. {mean}")
    used = {"engine": result.engine, **result.details["options"], **result.details["versions"]}
    return Verdict(
        title=f"{result.case.name} under {title_of(result)}",
        good=check.holds and result.status == "optimal",
        headline=f"{_status(result)}, at an expected cost of {money(units, result.expected_cost.total)}.",
        grounds=grounds + result.notes,
        table=pd.DataFrame(
            {title: [money(units, getattr(result.expected_cost, part))] for part, title in _COSTS.items()}
        ),
        about=f"{result.case.description}\n{', '.join(f'{key} {value}' for key, value in used.items())}",
    )


def _of_commitment(result: Result, commitment: dict[str, Any]) -> list[str]:
    kind = "convex-hull prices" if commitment["prices"] == "hull" else "the duals with the commitment fixed"
    uplift, whole = (money(result.case.units, commitment[part]) for part in ("uplift", "make_whole"))
    losses = "expected losses" if design_named(result.design).stochastic else "day-ahead losses"
    return [
        f"The certificate holds: the schedule is feasible, and the prices are {kind}."
        if result.certificate.holds
        else "The certificate FAILS.",
        "They support the schedule, so it is an equilibrium."
        if commitment["equilibrium"]
        else f"They are no equilibrium: the uplift is {uplift}, and making good producers' {losses} takes {whole}.",
    ]


def _of_comparison(comparison: Comparison) -> Verdict:
    units = comparison.case.units
    results = {TITLES[design]: result for design, result in comparison.results.items()}
    totals = {name: result.expected_cost.total for name, result in results.items()}
    least = min(totals.values())
    best = [name for name, total in totals.items() if total - least <= _SAME * abs(least)]
    grounds = []
    if (usual := totals.get(TITLES[BASELINE], 0)) > 0 and TITLES[BASELINE] not in best:
        grounds.append(f"That is {money(units, usual - least)} below Seq, or {(usual - least) / usual:.2%}.")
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
    grounds += [f"{TITLES[design]} is left out: {reason}" for design, reason in comparison.left_out.items()]
    grounds += shared_notes(results)
    closed = comparison.table.set_index("design")["gap_closed"]
    table = pd.DataFrame(
        {"Design": name, "Status": _status(result)}
        | {
            _COSTS[part]: money(units, getattr(result.expected_cost, part))
            for part in ("total", "day_ahead", "balancing")
        }
        | {"Gap from Seq to Stoch closed": "" if pd.isna(closed[result.design]) else f"{closed[result.design]:z.1%}"}
        | {"Costs recovered in every scenario": "yes" if recovers[name] else "no"}
        for name, result in results.items()
    )
    title = f"{comparison.case.name}: the designs compared"
    headline = f"The lowest expected cost is {money(units, least)}, under {', '.join(best)}."
    return Verdict(title, not doubts, headline, grounds, table, labels=2, about=comparison.case.description)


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
        example = "" if sound[rows.index[0]] else rows["message"].iloc[0]
        grounds.append(f"{name}: {len(rows)} of the points.{f' The first says: {example}' if example else ''}")
    grounds += list(points.loc[sound & (points["message"] != ""), "message"].unique()[:3]) + sweep.notes
    labels = points.filter([*sweep.varied, "seed"]).astype(str)
    labels = labels.assign(Design=points["design"].map(TITLES), Status=status)
    costs = points.filter(["total", "day_ahead", "balancing", "shedding"]).rename(columns=_COSTS)
    return Verdict(
        title=f"{sweep.case_name}: a sweep" + (f" of {', '.join(sweep.varied)}" if sweep.varied else ""),
        good=bool((status == "optimal").all()),
        headline=f"{sound.sum():,} of {len(points):,} points have a certified answer.",
        grounds=grounds,
        table=labels.join(costs.map(lambda amount: "" if pd.isna(amount) else money(units, amount))),
        labels=len(labels.columns),
    )
