"""One result from those of the windows."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from seqeq.agents.messages import HORIZON
from seqeq.market.clearing.state import independent
from seqeq.market.results import derived
from seqeq.market.results.result import TABLES, Certificate, Cost, Result
from seqeq.market.results.summary import described
from seqeq.market.simulation.pieces import DRAWN, LOOKED_AHEAD, Piece
from seqeq.scenarios.case import Case
from seqeq.scenarios.text import listed
from seqeq.scenarios.views import cut_to

_WORST_FIRST = "not_converged", "time_limit", "optimal"
_MERGED = "commitment", "zonal", "virtual_bidding"
CLEARED_AGAIN = (
    "These windows were cleared again with a longer lookahead, as they had left a plant too high to stop, and a later "
    "window could not take its output: {}."
)
_MYOPIC = (
    "Each window is solved by itself, from where the last one ended or with a lookahead. So the gap is the largest of "
    "any window, no bound holds for the whole run, and a design that is cheaper in every window can cost more over all."
)


def joined(case: Case, pieces: Sequence[Piece]) -> Result:
    """Join the windows' pieces into one result. If the last windows are missing, the case is cut to end before them."""
    cut_short = len(pieces) < len(case.windows)
    if cut_short:
        first_missing_period = case.windows[len(pieces)][0]
        case = cut_to(case, range(1, first_missing_period))
    summaries = [piece.summary for piece in pieces]
    first = summaries[0]
    tables = _tables(pieces)
    status = min((summary["status"] for summary in summaries), key=_WORST_FIRST.index)
    cost = Cost.of({part: sum(s["expected_cost"][part] for s in summaries) for part in first["expected_cost"]})
    certificate = _certificate([summary["certificate"] for summary in summaries])
    bound, gap, bound_details = _bounds(_apart(case, tables), summaries, sum(map(_relaxed_total, summaries)))
    unshared = any(summary["options"].get("ties") == "unshared" for summary in summaries)
    options = first["options"] | ({"ties": "unshared"} if unshared else {})

    description, notes = described(case, tables, certificate, options["gas_physics"])
    details = {"windows": len(pieces), "gap": gap, "options": options, **description, **bound_details}
    details |= _sections(summaries)
    # The audit must know the windows that planned on beyond what the tables show.
    if looked_ahead := [number for number, summary in enumerate(summaries, 1) if summary.get(LOOKED_AHEAD)]:
        details[LOOKED_AHEAD] = looked_ahead
        notes.append(CLEARED_AGAIN.format(listed(looked_ahead)))
    if cut_short and case.lookahead:  # the last window's lookahead lies beyond the case as it is cut
        details[LOOKED_AHEAD] = [*looked_ahead, len(pieces)]
    if gap is not None and bound is None and not _apart(case, tables):
        notes.insert(0, _MYOPIC)
    details["notes"] = [*_notes(summaries), *notes, *case.notes]

    seconds = 0.0  # the caller times the whole run
    tables = derived.with_times(case, tables)
    return Result(case, first["design"], first["engine"], status, cost, bound, certificate, seconds, details, **tables)


def _tables(pieces: Sequence[Piece]) -> dict[str, pd.DataFrame]:
    """The run's tables. Rounds are numbered through, and costs and profits are summed over the windows."""
    tables = {name: _stacked(name, pieces) for name in TABLES}
    tables["rounds"] = tables["rounds"].assign(round=range(1, len(tables["rounds"]) + 1))
    tables["costs"] = tables["costs"].groupby(["scenario", "probability"], sort=False, as_index=False).sum()
    earned = tables["profits"].groupby(["scenario", "name", "kind", "owner"], sort=False, as_index=False).sum()
    tables["profits"] = earned[list(tables["profits"])]
    return tables


def _sections(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """The parts of a summary that only some runs have, each merged over the windows."""
    first = summaries[0]
    sections: dict[str, Any] = {key: first[key] for key in ("own_design", "scaled_by", "versions") if key in first}
    sections |= {key: _merged([s[key] for s in summaries]) for key in _MERGED if key in first}
    sections |= _physical(summaries)
    if DRAWN in first:
        sections[DRAWN] = [summary[DRAWN] for summary in summaries]
    if "checks" in first:
        sections["checks"] = [check | {"window": n} for n, s in enumerate(summaries, 1) for check in s["checks"]]
    return sections


def _stacked(name: str, pieces: Sequence[Piece]) -> pd.DataFrame:
    """Stack the pieces' tables of this name. They are removed from the pieces, so that the run is not held twice."""
    parts = [piece.tables.pop(name) for piece in pieces]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)  # one gives the columns
    if name in ("rights", "signals") and (table["period"] == HORIZON).any():
        table["period"] = pd.Series(["all" if t == HORIZON else t for t in table["period"].tolist()], dtype=object)
    if "clearing_price" in table:  # only the windows in which a cap cut a price have the column
        table["clearing_price"] = table["clearing_price"].fillna(table["price"])
    return table


def _physical(summaries: list[dict[str, Any]]) -> dict[str, Any]:
    """What making markets physical added to each one's cost, and the run's total before that. Empty if none had to be.

    That total sums the windows' relaxed costs, though each window starts from a physical outcome.
    """
    gaps = [gap | {"window": n} for n, summary in enumerate(summaries, 1) for gap in summary.get("physical_gaps", ())]
    return {"relaxed_total": sum(map(_relaxed_total, summaries)), "physical_gaps": gaps} if gaps else {}


def _relaxed_total(summary: dict[str, Any]) -> float:
    return float(summary.get("relaxed_total", summary["expected_cost"]["total"]))


def _merged(sections: list[dict[str, Any]]) -> dict[str, Any]:
    """Merge one section of the windows' summaries. Money adds up, and a figure that any window lacks is None."""
    rules: dict[str, Any] = {"prices": min, "method": min}  # texts that are the same in every window
    rules |= {"gap": max, "several": any}
    rules |= dict.fromkeys(("equilibrium", "settled", "joint_conditions", "central_certified"), all)
    by_key = {key: [section[key] for section in sections] for key in sections[0]}
    return {key: None if None in values else rules.get(key, sum)(values) for key, values in by_key.items()}


def _certificate(windows: list[dict[str, Any]]) -> Certificate:
    """The run's certificate, with the worst of the windows' figures. It holds if each does, judged by its own size."""
    worst: dict[str, Any] = {name: max(window[name] for window in windows) for name in windows[0]}
    worst |= {"holds": all(w["holds"] for w in windows), "market_size": sum(w["market_size"] for w in windows)}
    return Certificate(**worst)


def _apart(case: Case, tables: dict[str, pd.DataFrame]) -> bool:
    """Whether no window's choice bears on another."""
    return not case.lookahead and independent(case, tables["own_trades"]["name"].unique().tolist())


def _bounds(
    apart: bool, summaries: list[dict[str, Any]], total: float
) -> tuple[float | None, float | None, dict[str, Any]]:
    """The run's lower bound and gap, each None if there is none, and details for its summary.

    Only a window with a search has a gap. Bounds add up only if the windows are `apart`.
    """
    gaps = [summary["gap"] for summary in summaries if summary["gap"] is not None]
    if not gaps or not apart:
        return None, max(gaps, default=None), {}
    bounds = [bound for bound in map(_window_bound, summaries) if bound is not None]
    if len(bounds) < len(summaries):
        # Where owners bid, a search proves its gap at the offered costs, which gives no bound on the true ones.
        every_window_has_a_gap = len(gaps) == len(summaries)
        return None, max(gaps) if every_window_has_a_gap else None, {}
    details: dict[str, Any] = {}
    searched_cost = total
    if all("cost_by_ties" in summary for summary in summaries):
        # A search for a signal bounds the cost of the operator's pick, even if ties were then shared pro rata.
        by_ties = {ties: [s["cost_by_ties"][ties] for s in summaries] for ties in summaries[0]["cost_by_ties"]}
        sums = {ties: None if None in costs else sum(costs) for ties, costs in by_ties.items()}
        details["cost_by_ties"] = sums
        searched_cost = sums["operator"] or total
    gap = max(searched_cost - sum(bounds), 0) / max(abs(searched_cost), 1) if max(gaps) else 0.0
    return sum(bounds), gap, details


def _window_bound(summary: dict[str, Any]) -> float | None:
    """A window's lower bound. One that is optimal without a search is bounded by its own cost."""
    if summary["gap"] is None and summary["status"] == "optimal":
        return _relaxed_total(summary)
    bound: float | None = summary["lower_bound"]
    return bound


def _notes(summaries: list[dict[str, Any]]) -> list[str]:
    """The windows' notes, each once with its windows. Notes that differ only in their figures count as one."""
    alike: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for number, summary in enumerate(summaries, 1):
        window_notes = list(summary["notes"])
        if summary["status"] != "optimal":
            window_notes.append(f"The status is {summary['status']}.")
        for note in window_notes:
            alike[re.sub(r"-?[\d,.]*\d", "", note)].append((number, note))
    notes = []
    for occurrences in alike.values():
        first, note = occurrences[0]
        windows = dict.fromkeys(number for number, _ in occurrences)
        where = f"Window{'s' if len(windows) > 1 else ''} {listed(windows)}"
        if len({text for _, text in occurrences}) > 1:
            notes.append(f"{where}, with the figures of window {first}: {note}")
        else:
            notes.append(note if len(windows) == len(summaries) else f"{where}: {note}")
    return notes
