"""Every design on one case, side by side."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.market.options import BILEVEL, CHOICES, Options
from seqeq.market.result import Result, load_result
from seqeq.market.running import run
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError
from seqeq.scenarios.files import atomic_folder, write_csv
from seqeq.scenarios.reading import load_case

FORMAT = 1
MARKER = "comparison.json"
DESIGNS = CHOICES["design"]
_ONLY_FOR = {"budget": ("pb",), "ties": BILEVEL, "route": DESIGNS[1:], "solver": DESIGNS[1:]}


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
        with atomic_folder(folder, MARKER, owned=DESIGNS) as draft:
            for design, result in self.results.items():
                result.save(draft / design)
            write_csv(self.table, draft / "comparison.csv")
            (draft / MARKER).write_text(json.dumps(self.summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _recovery(result: Result) -> str:
    recovery = result.details["cost_recovery"]
    if recovery["in_every_scenario"]:
        return "every scenario"
    return "in expectation" if recovery["in_expectation"] else "no"


def compare(case: Case | str | Path, designs: Sequence[str] = DESIGNS, **options: Any) -> Comparison:
    """Run each design with those of `seqeq.run`'s options that apply to it.

    A design that the case or the options do not allow is left out, with the reason.
    """
    case = case if isinstance(case, Case) else load_case(case)
    if misplaced := options.keys() & {"design", "signal"}:
        raise InputError(f"a comparison takes no {min(misplaced)!r}; choose with `designs`, or use seqeq.run")
    if not designs or isinstance(designs, str):
        raise InputError(f"`designs` must be a list such as {list(DESIGNS)}")
    for design in designs:  # a misspelt value is an error, not a design left out
        Options.of(design=design)
    for name, value in options.items():
        Options.of(**{name: value}, design="pb" if name in _ONLY_FOR else "seq")
    results, refusals = dict[str, Result](), dict[str, InputError | InfeasibleError]()
    for design in dict.fromkeys(designs):
        own = {name: value for name, value in options.items() if design in _ONLY_FOR.get(name, DESIGNS)}
        if design == "stoch" and (own.get("solver") or own.get("route") == "monolithic"):
            own["engine"] = "central"
        try:
            results[design] = run(case, design, **own)
        except (InputError, InfeasibleError) as error:
            refusals[design] = error
    if not results:
        raise next(iter(refusals.values()))
    return Comparison(case, results, {design: str(error) for design, error in refusals.items()})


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
