"""Every design on one case, side by side."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.market.design import NAME
from seqeq.market.designs import DESIGNS
from seqeq.market.options import BASELINE, IDEAL, VIRTUAL
from seqeq.market.results import result as runs
from seqeq.market.results.plotting import Plottable
from seqeq.market.results.result import Result, load_result
from seqeq.market.results.settlement import BALANCING_PARTS
from seqeq.scenarios.case import Case
from seqeq.scenarios.output import new_folder
from seqeq.scenarios.storing import Stored, read_csv

STORED = Stored(
    "comparison",
    "comparison.json",
    files=["comparison.csv"],
    folders=dict.fromkeys((*DESIGNS, VIRTUAL), runs.STORED),
    command="seqeq compare --out",
    remedy="Delete it, and compare again.",
)
FREE_BUDGET_COST = "cost_with_free_budget"  # in the summary of a design that saves nothing because of its budget
_SHARE = re.compile(r"(\d+(?:\.\d+)?%)")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Plottable):
    """What `seqeq.compare` returns: a result for each design, on one case."""

    case: Case
    results: dict[str, Result]  # by design
    left_out: dict[str, str] = field(default_factory=dict)  # why a design has no result
    unanswered: list[str] = field(default_factory=list)  # those of them that were run, and whose markets did not clear

    def __repr__(self) -> str:
        return f"<Comparison {self.case.name}: {', '.join(self.results)}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each design. `gap_closed` is its share of what Stoch saves on Seq, where that is anything.

        A search that was cut short has not found its design's cost, so all three must be `optimal`.
        """
        closed = _gap_closed({design: result for design, result in self.results.items() if result.status == "optimal"})
        made_physical = any(result.made_physical for result in self.results.values())
        between = [stage for result in self.results.values() for stage in result.expected_cost.between]
        parts, rows = ["total", "day_ahead", *between, "balancing", *BALANCING_PARTS], []
        for design, result in self.results.items():
            row: dict[str, Any] = {"design": design, "engine": result.engine, "status": result.status}
            row |= {part: result.expected_cost.parts.get(part, 0.0) for part in parts}
            if made_physical:
                row["relaxed_total"] = result.relaxed_total
            row["gap_closed"] = closed.get(design, np.nan)
            row["lower_bound"] = np.nan if result.lower_bound is None else result.lower_bound
            rows.append(row | {"cost_recovery": _recovery(result), "certificate": result.certificate.holds})
        return pd.DataFrame(rows)

    @property
    def answered(self) -> bool:
        """Whether every design that was run has come to an answer."""
        return not self.unanswered and all(result.status != "not_converged" for result in self.results.values())

    @property
    def summary(self) -> dict[str, Any]:
        """The content of comparison.json: each design's own summary, with its `gap_closed`."""
        closed = [None if np.isnan(share) else share for share in self.table["gap_closed"]]
        summaries = (r.summary | {"gap_closed": c} for r, c in zip(self.results.values(), closed, strict=True))
        designs = dict(zip(self.results, summaries, strict=True))
        left_out = {"left_out": self.left_out, "unanswered": self.unanswered}
        return {"format": STORED.format, "case": self.case.name, "designs": designs, **left_out}

    def save(self, folder: str | Path) -> None:
        """Write the table and a result folder for each design, whole or not at all.

        Args:
            folder: An earlier comparison there is replaced; other files stay.

        Examples:
            >>> seqeq.compare("five-unit-344", ["seq"]).save("compared")
        """
        write_designs(self, folder, self.results)


def _gap_closed(results: Mapping[str, Result]) -> dict[str, float]:
    """By design; empty without both ends, or if Stoch saves nothing."""
    totals = {design: result.expected_cost.total for design, result in results.items()}
    usual, ideal = totals.get(BASELINE, np.nan), totals.get(IDEAL, np.nan)
    if usual - ideal > 1e-7 * abs(usual):
        return {design: (usual - total) / (usual - ideal) for design, total in totals.items()}
    return {}


def without_bidders(case: Case) -> Case:
    bidders = case.tables["virtual_bidders"]
    return replace(case, tables={**case.tables, "virtual_bidders": bidders[:0]}) if len(bidders) else case


def stored_with(designs: Iterable[str]) -> Stored:
    """A comparison's folder, with one within it for each built-in design and each of these."""
    return replace(STORED, folders=dict.fromkeys([*STORED.folders, *designs], runs.STORED))


def write_designs(comparison: Comparison, folder: str | Path, new: Collection[str], kept: Collection[str] = ()) -> None:
    """The folder has the other designs already, and keeps them and `kept`."""
    with new_folder(
        folder, stored_with([*comparison.results, *comparison.left_out]), keep={*comparison.results, *kept} - {*new}
    ) as draft:
        STORED.write(draft, comparison.summary, {"comparison": comparison.table})
        for design in new:
            comparison.results[design].write_draft(draft / design)


def _recovery(result: Result) -> str:
    recovery = result.details["cost_recovery"]
    if recovery["in_every_scenario"]:
        return "every scenario"
    return "in expectation" if recovery["in_expectation"] else "no"


def misstated(comparison: Comparison, folder: Path) -> list[str]:
    """Where a stored comparison's own two files differ from its designs' results."""
    right, table = comparison.table, read_csv(folder / "comparison.csv")
    told = json.loads((folder / STORED.marker).read_bytes())["designs"]
    summaries = comparison.summary["designs"]  # in today's format, whichever they were stored in
    # Release 0.2 stored a share for unfinished searches too. It is never shown, but must follow from the totals.
    for design, share in _gap_closed(comparison.results).items():
        if told[design].get("gap_closed") is not None:
            summaries[design]["gap_closed"] = share
            right.loc[right["design"] == design, "gap_closed"] = share
    wrong = [design for design, own in summaries.items() if told[design] | {"format": own["format"]} != own]
    faults = [f"{STORED.marker}, {design}: differs from {design}/summary.json." for design in wrong]
    if table.shape != right.shape or list(table) != list(right):
        return [*faults, "comparison.csv: its rows and columns are not those of the designs."]
    for row, column in np.argwhere(((table != right) & (table.notna() | right.notna())).to_numpy()):
        place = f"comparison.csv, row {row + 2}, column {right.columns[column]}"
        faults.append(f"{place}: must be {right.iat[row, column]}.")
    return faults


def load_comparison(folder: str | Path) -> Comparison:
    """Read back a comparison.

    Args:
        folder: As written by `seqeq compare --out` or `Comparison.save`.

    Examples:
        >>> seqeq.compare("five-unit-344", ["seq"]).save("compared")
        >>> list(seqeq.load_comparison("compared").results)
        ['seq']
    """
    with STORED.reading(folder) as summary:
        left_out, unanswered = dict(summary["left_out"]), list(summary.get("unanswered", ()))
        first, *others = (name for name in summary["designs"] if name == VIRTUAL or re.fullmatch(NAME, name))
    results = {design: load_result(Path(folder, design)) for design in (first, *others)}
    return Comparison(results.get(VIRTUAL, results[first]).case, results, left_out, unanswered)


def stored_runs(folder: str | Path) -> Result | Comparison | None:
    """Whichever the folder holds."""
    if STORED.is_in(folder):
        return load_comparison(folder)
    return load_result(folder) if runs.STORED.is_in(folder) else None


def shared_notes(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each design's notes, each said once, and headed by the designs that it concerns unless it concerns all.

    Notes that differ only in a percentage are one, with its range.
    """
    alike: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for design, note in ((design, note) for design, own in notes.items() for note in dict.fromkeys(own)):
        parts = _SHARE.split(note)
        key = tuple(parts[::2])
        alike.setdefault((note, "") if design in alike.get(key, ()) else key, {})[design] = parts
    said = []
    for versions in alike.values():
        ranked = (sorted(set(part), key=lambda text: float(text[:-1])) if i % 2 else part[:1]
                  for i, part in enumerate(zip(*versions.values(), strict=True)))  # fmt: skip
        note = "".join("–".join(dict.fromkeys((part[0], part[-1]))) for part in ranked)
        said.append(note if len(versions) == len(notes) else f"{', '.join(versions)}: {note}")
    return said
