"""Every design on one case, side by side."""

import contextlib
import json
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.experiments.resuming import fingerprint, inputs, resumable, schedule_of
from seqeq.market.conclusion import INTERRUPTED, audited
from seqeq.market.options import BILEVEL, CHOICES, Options
from seqeq.market.result import Result, load_result
from seqeq.market.running import run
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError
from seqeq.scenarios.files import atomic_folder, check_folder, read_csv, write_csv
from seqeq.scenarios.reading import load_case

FORMAT = 1
MARKER = "comparison.json"
DESIGNS = CHOICES["design"]
_ONLY_FOR = {"budget": ("pb",), "ties": BILEVEL, "route": DESIGNS[1:], "solver": DESIGNS[1:]}
# In the order of running: each design can reach every schedule of those that it contains, and starts from their best.
_CONTAINS = {"seq": (), "pb": ("seq",), "vb": ("seq",), "vb-gen": ("seq", "vb"), "stoch": ("seq", *BILEVEL)}
UNFINISHED = "the comparison ended before its turn; the same command goes on with it"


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
        _write(self, folder, self.results)


def _write(comparison: Comparison, folder: str | Path, new: Collection[str], kept: Collection[str] = ()) -> None:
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


def compare(
    case: Case | str | Path, designs: Sequence[str] = DESIGNS, *, out: str | Path | None = None, **options: Any
) -> Comparison:
    """Run each design with those of `seqeq.run`'s options that apply to it.

    A design that the case or the options do not allow is left out, with the reason. With `out`, each design is
    stored as it ends, and one that is there already is not run again.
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
    folder, asked = None if out is None else Path(out), {design: _options(design, options) for design in designs}
    if folder:
        check_folder(folder, MARKER)
    stored, refusals = _stored(folder, case) if folder else {}, dict[str, InputError | InfeasibleError]()
    results = {d: replace(stored[d], case=case) for d in stored.keys() & asked if _sound(stored[d], case, asked[d])}

    def so_far() -> Comparison:
        reasons = {design: str(refusals.get(design, UNFINISHED)) for design in asked if design not in results}
        return Comparison(case, {design: results[design] for design in asked if design in results}, reasons)

    for design in (design for design in _CONTAINS if design in asked):
        within = [results[other] for other in (design, *_CONTAINS[design]) if other in results]
        within = [result for result in within if result.status != "not_converged"]
        best = min(within, key=lambda result: result.expected_cost.total, default=None)
        if best and design in results and _stands(results[design], best, options.get("time_limit")):
            continue
        try:
            results[design] = _run(case, asked[design], folder, best, results.get(design))
        except (InputError, InfeasibleError) as error:
            refusals[design] = error
            results.pop(design, None)
        if folder and design in results:
            _write(so_far(), folder, [design], stored.keys() - refusals)
    if not results:
        raise next(refusals[design] for design in asked)
    if folder:
        _write(so_far(), folder, [], stored.keys() - refusals)
    return so_far()


def _options(design: str, options: dict[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in options.items() if design in _ONLY_FOR.get(name, DESIGNS)}
    central = design == "stoch" and (own.get("solver") or own.get("route") == "monolithic")
    return own | {"design": design} | ({"engine": "central"} if central else {})


def _run(
    case: Case, options: dict[str, Any], folder: Path | None, start: Result | None, before: Result | None
) -> Result:
    starts = [schedule_of(start)] if start and start.design != "seq" else []  # every search starts from Seq's anyway
    bound = before.lower_bound if before and before.lower_bound is not None else -np.inf
    with resumable(case, options, folder, starts, bound) as incumbent:
        result = run(case, **options, _incumbent=incumbent)
        if INTERRUPTED in result.notes:
            raise KeyboardInterrupt  # the search took Ctrl-C for its time limit
    seconds = options.get("time_limit")
    made_with = {"inputs": inputs(case, options), "time_limit": None if seconds in (None, np.inf) else float(seconds)}
    return replace(result, details=result.details | made_with) if folder else result


def _stands(stored: Result, best: Result, time_limit: float | None) -> bool:
    """Unless it was cut short and there is more time now, or a design that it contains has become cheaper."""
    had, total = stored.details.get("time_limit"), stored.expected_cost.total
    if stored.status != "optimal" and had is not None and (time_limit is None or time_limit > had):
        return False
    # Where a signal's ties are shared pro rata, the designs' totals need not be in order.
    return stored.details["options"].get("ties") == "pro-rata" or total <= best.expected_cost.total + 1e-6 * abs(total)


def _stored(folder: Path, case: Case) -> dict[str, Result]:
    """The results there that are of this case. They stay, even if their designs are not asked for this time."""
    found = {}
    for design in DESIGNS:
        with contextlib.suppress(InputError):
            found[design] = load_result(folder / design)
    return {design: result for design, result in found.items() if fingerprint(result.case) == fingerprint(case)}


def _sound(stored: Result, case: Case, options: dict[str, Any]) -> bool:
    """Whether it was made from these inputs, is an answer, and is undamaged."""
    with contextlib.suppress(InputError, KeyError, TypeError):
        key = inputs(case, options)
        return key is not None and stored.details["inputs"] == key and audited(stored).status != "not_converged"
    return False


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
