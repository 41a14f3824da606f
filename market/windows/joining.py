"""One result from those of the windows."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from seqeq.market.results import derived
from seqeq.market.results.result import TABLES, Certificate, Cost, Result
from seqeq.market.results.summary import described
from seqeq.market.windows.pieces import LOOKED_AHEAD, Piece, independent
from seqeq.scenarios.case import Case
from seqeq.scenarios.text import listed

_WORST_FIRST = "not_converged", "time_limit", "optimal"
_SUMMED = "commitment", "zonal", "virtual_bidding"
_PREPARED = (
    "These windows were cleared again with a longer lookahead, as they had left a plant too high to stop, and a later "
    "window could not take its output: {}."
)
_MYOPIC = (
    "Each window is solved by itself, from where the last one ended or with a lookahead. So the gap is the largest of "
    "any window, no bound holds for the whole run, and a design that is cheaper in every window can cost more over all."
)


def joined(case: Case, pieces: Sequence[Piece]) -> Result:
    summaries, tables = [piece.summary for piece in pieces], {name: _stacked(name, pieces) for name in TABLES}
    first, certificate = summaries[0], _certificate([summary["certificate"] for summary in summaries])
    tables["rounds"] = tables["rounds"].assign(round=range(1, len(tables["rounds"]) + 1))
    tables["costs"] = tables["costs"].groupby(["scenario", "probability"], sort=False, as_index=False).sum()
    earned = tables["profits"].groupby(["scenario", "name", "kind", "owner"], sort=False, as_index=False).sum()
    tables["profits"] = earned[list(tables["profits"])]
    cost = Cost(**{part: sum(s["expected_cost"][part] for s in summaries) for part in first["expected_cost"]})
    bound, gap, details = _bounds(case, summaries, sum(map(_relaxed_total, summaries)))
    unshared = any(summary["options"].get("ties") == "unshared" for summary in summaries)
    options = first["options"] | ({"ties": "unshared"} if unshared else {})
    found, notes = described(case, tables, certificate, options["gas_physics"])
    details = {"windows": len(pieces), "gap": gap, "options": options, **found, **details}
    details |= {key: first[key] for key in ("scaled_by", "versions") if key in first}
    details |= {key: _summed([s[key] for s in summaries]) for key in _SUMMED if key in first}
    if prepared := [number for number, summary in enumerate(summaries, 1) if summary.get(LOOKED_AHEAD)]:
        details[LOOKED_AHEAD] = prepared
        notes.append(_PREPARED.format(listed(prepared)))
    details |= _physical(summaries)
    if "checks" in first:
        details["checks"] = [check | {"window": n} for n, s in enumerate(summaries, 1) for check in s["checks"]]
    details["notes"] = [*_notes(summaries), *[_MYOPIC] * (gap is not None and bound is None), *notes, *case.notes]
    status = min((summary["status"] for summary in summaries), key=_WORST_FIRST.index)
    tables = derived.with_times(case, tables)
    return Result(case, first["design"], first["engine"], status, cost, bound, certificate, 0.0, details, **tables)


def _stacked(name: str, pieces: Sequence[Piece]) -> pd.DataFrame:
    """It takes the tables out of the pieces, so that the run is not held twice."""
    parts = [piece.tables.pop(name) for piece in pieces]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if name in ("rights", "signals") and (table["period"] == 0).any():
        table["period"] = pd.Series([period or "all" for period in table["period"].tolist()], dtype=object)
    return table


def _physical(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """Each window's relaxed total is from where the physical window before it ended."""
    gaps = [gap | {"window": n} for n, own in enumerate(summaries, 1) for gap in own.get("physical_gaps", ())]
    return {"relaxed_total": sum(map(_relaxed_total, summaries)), "physical_gaps": gaps} if gaps else {}


def _relaxed_total(summary: dict[str, Any]) -> float:
    return float(summary.get("relaxed_total", summary["expected_cost"]["total"]))


def _summed(each: list[dict[str, Any]]) -> dict[str, Any]:
    """Money adds up, unless a window lacks it. Of the rest the worst counts."""
    rules: dict[str, Any] = {"prices": min, "method": min, "gap": max, "equilibrium": all}
    rules |= {"settled": all, "joint_conditions": all, "central_certified": all, "several": any}
    values = {key: [window[key] for window in each] for key in each[0]}
    return {key: None if None in own else rules.get(key, sum)(own) for key, own in values.items()}


def _certificate(each: list[dict[str, Any]]) -> Certificate:
    """Every window has been judged by its own size."""
    worst: dict[str, Any] = {name: max(window[name] for window in each) for name in each[0]}
    worst |= {"holds": all(w["holds"] for w in each), "market_size": sum(w["market_size"] for w in each)}
    return Certificate(**worst)


def _bounds(
    case: Case, summaries: list[dict[str, Any]], total: float
) -> tuple[float | None, float | None, dict[str, Any]]:
    """The windows' bounds add up to one for the run only if no window's choice bears on another."""
    gaps = [summary["gap"] for summary in summaries if summary["gap"] is not None]
    if not gaps or case.lookahead or not independent(case):
        return None, max(gaps, default=None), {}
    bounds = [
        s["lower_bound"] if s["gap"] is not None or s["status"] != "optimal" else _relaxed_total(s) for s in summaries
    ]
    if None in bounds:
        return None, None, {}
    details, searched = {}, total
    if "cost_by_ties" in summaries[0]:
        each = {ties: [s["cost_by_ties"][ties] for s in summaries] for ties in summaries[0]["cost_by_ties"]}
        details["cost_by_ties"] = sums = {ties: None if None in costs else sum(costs) for ties, costs in each.items()}
        searched = sums["operator"] or total
    return sum(bounds), max(searched - sum(bounds), 0) / max(abs(searched), 1) * bool(max(gaps)), details


def _notes(summaries: list[dict[str, Any]]) -> list[str]:
    """Each once, with its windows. Notes that differ only in their figures count as one."""
    alike: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for number, summary in enumerate(summaries, 1):
        own = summary["notes"] + [f"The status is {summary['status']}."] * (summary["status"] != "optimal")
        for note in own:
            alike[re.sub(r"-?[\d,.]*\d", "", note)].append((number, note))
    notes = []
    for found in alike.values():
        (first, note), windows = found[0], dict.fromkeys(number for number, _ in found)
        where = f"Window{'s' * (len(windows) > 1)} {listed(windows)}"
        if len({text for _, text in found}) > 1:
            notes.append(f"{where}, with the figures of window {first}: {note}")
        else:
            notes.append(note if len(windows) == len(summaries) else f"{where}: {note}")
    return notes
