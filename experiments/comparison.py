"""Every design on one case, side by side."""

import json
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.market.options import CHOICES
from seqeq.market.result import Result, load_result
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.files import atomic_folder, read_csv, write_csv

FORMAT = 1
MARKER = "comparison.json"
DESIGNS = CHOICES["design"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    case: Case
    results: dict[str, Result]  # by design
    left_out: dict[str, str] = field(default_factory=dict)  # why a design has no result

    def __repr__(self) -> str:
        return f"<Comparison {self.case.name}: {', '.join(self.results)}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each design. `gap_closed` is its share of what Stoch saves on Seq, where that is anything."""
        totals = {design: result.expected_cost.total for design, result in self.results.items()}
        usual, ideal = totals.get("seq", np.nan), totals.get("stoch", np.nan)
        saving = usual - ideal if usual - ideal > 1e-7 * abs(usual) else np.nan
        return pd.DataFrame(
            {
                "design": design,
                "engine": result.engine,
                "status": result.status,
                **asdict(result.expected_cost),
                "gap_closed": (usual - totals[design]) / saving,
                "lower_bound": np.nan if result.lower_bound is None else result.lower_bound,
                "cost_recovery": _recovery(result),
                "certificate": result.certificate.holds,
            }
            for design, result in self.results.items()
        )

    @property
    def summary(self) -> dict[str, Any]:
        """The content of comparison.json: each design's own summary, with its `gap_closed`."""
        closed = [None if np.isnan(share) else share for share in self.table["gap_closed"]]
        summaries = (r.summary | {"gap_closed": c} for r, c in zip(self.results.values(), closed, strict=True))
        designs = dict(zip(self.results, summaries, strict=True))
        return {"format": FORMAT, "case": self.case.name, "designs": designs, "left_out": self.left_out}

    def plot(self, chart: str = "cost", **choices: Any) -> Any:
        """An Altair chart, to show in a notebook or `.save` to a file. docs/report.md lists the charts."""
        from seqeq.report.catalogue import chart_of

        return chart_of(self, chart, **choices)

    def _repr_html_(self) -> str:
        from seqeq.report.document import notebook_html

        return notebook_html(self)

    def save(self, folder: str | Path) -> None:
        """Write the table and a result folder for each design, whole or not at all."""
        write_designs(self, folder, self.results)


def write_designs(comparison: Comparison, folder: str | Path, new: Collection[str], kept: Collection[str] = ()) -> None:
    """The folder has the other designs already, and keeps them and `kept`."""
    with atomic_folder(folder, MARKER, owned=set(DESIGNS) - {*comparison.results, *kept}) as draft:
        for design in new:
            comparison.results[design].save(draft / design)
        write_csv(comparison.table, draft / "comparison.csv")
        (draft / MARKER).write_text(json.dumps(comparison.summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _recovery(result: Result) -> str:
    recovery = result.details["cost_recovery"]
    if recovery["in_every_scenario"]:
        return "every scenario"
    return "in expectation" if recovery["in_expectation"] else "no"


def misstated(comparison: Comparison, folder: Path) -> list[str]:
    """Where a stored comparison's own two files differ from its designs' results."""
    right, table = comparison.table, read_csv(folder / "comparison.csv")
    told = json.loads((folder / MARKER).read_bytes())["designs"]
    faults = [
        f"{MARKER}, {design}: differs from {design}/summary.json."
        for design, summary in comparison.summary["designs"].items()
        if told[design] != summary
    ]
    if table.shape != right.shape or list(table) != list(right):
        return [*faults, "comparison.csv: its rows and columns are not those of the designs."]
    for row, column in np.argwhere(((table != right) & (table.notna() | right.notna())).to_numpy()):
        faults.append(
            f"comparison.csv, row {row + 2}, column {right.columns[column]}: must be {right.iat[row, column]}."
        )
    return faults


def load_comparison(folder: str | Path) -> Comparison:
    """Read back a folder written by `seqeq compare --out` or `Comparison.save`."""
    path = Path(folder) / MARKER
    if not path.is_file():
        raise InputError(f"{folder} holds no comparison: {MARKER} is missing. Write one with `seqeq compare --out`.")
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        newer, left_out = summary["format"] > FORMAT, dict(summary["left_out"])
        first, *others = (design for design in summary["designs"] if design in DESIGNS)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Compare again to replace it.") from None
    if newer:
        raise InputError(f"{path} was written by a newer seqeq. Upgrade to read it.")
    results = {design: load_result(path.with_name(design)) for design in (first, *others)}
    return Comparison(results[first].case, results, left_out)
