"""Run a case over a grid of parameters, designs and seeds, and keep each finished point."""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.experiments.sweeps.points import Point, Row, failure, solve
from seqeq.market.design import Design
from seqeq.market.designs import design_list
from seqeq.market.options import BASELINE, Options
from seqeq.market.results.plotting import Plottable
from seqeq.market.simulation.workers import LostClusterError, locally, on_cluster, versions
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import Kind, claimed, new_file, new_folder
from seqeq.scenarios.parameters import PARAMETERS, change_of, changes_case
from seqeq.scenarios.reading.sheets import read_bytes, read_toml
from seqeq.scenarios.storing import Stored
from seqeq.scenarios.text import quoted, suggestion

TABLE = "sweep.csv"
_POINTS = Kind("points")
STORED = Stored(
    "sweep",
    "sweep.json",
    files=[TABLE],
    folders={_POINTS.name: _POINTS},
    command="seqeq sweep",
    remedy="Run the sweep again in a new folder.",
)
MAX_POINTS = 100_000
ANSWERED = ("optimal", "time_limit")
_KEYS = ("format", "case", "designs", "seeds", "scenarios", "vary", "options")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Plottable):
    """What `seqeq.sweep` returns: a table with a row for each point."""

    case_name: str
    varied: list[str]
    table: pd.DataFrame  # a row for each point
    notes: list[str] = field(default_factory=list)  # the case's, which hold for every point
    units: Units = field(default_factory=Units)

    def __repr__(self) -> str:
        return f"<Sweep {self.case_name}: {len(self.table)} points>"

    @property
    def sound(self) -> pd.Series:
        """Which points have an answer whose certificate holds."""
        certificate = self.table.reindex(columns=["certificate"])["certificate"]
        return self.table["status"].isin(ANSWERED) & certificate.ne(False)


def savings(sweep: Sweep) -> pd.Series:
    """In percent of Seq's cost at the same values and seed; missing where either has no answer."""
    table, total = sweep.table, sweep.table["total"].where(sweep.sound)
    same = [table[name] for name in [*sweep.varied, "seed"] if name in table] or [0] * len(total)
    usual = total.where(table["design"] == BASELINE).groupby(same, sort=False).transform("max")
    return 100 * (usual - total) / usual.abs().where(usual != 0)


def sweep(
    case: AnyCase,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    designs: str | Design | Iterable[str | Design] = BASELINE,
    seeds: Iterable[int] | None = None,
    scenarios: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Sweep:
    """Run every combination of the values in `vary`, the designs and the seeds.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        vary: The values of each parameter or option. docs/experiments.md lists those that there are.
        designs: Names and `Design`s, or `"all"`.
        seeds: Each draws the wind anew.
        scenarios: How many each seed draws. By default as many as the case has.
        out: A folder that keeps each point as it ends. Those that are there already are not run again.
        workers: How many processes. By default one for each core.
        scheduler: The address of Dask's, in place of those.
        progress: Is called with a line of text as the work goes on.
        **options: Parameters and options that are the same at every point.

    Examples:
        >>> seqeq.sweep("five-unit-344", {"demand": [0.9, 1.0]}, workers=1).table["status"].tolist()
        ['optimal', 'optimal']
    """
    source, case = case, as_case(case)
    say = Options(workers=workers, progress=progress).say
    if scheduler and workers:
        raise InputError("leave out --workers with --scheduler; the cluster has its own.")
    varied = {name: _values(name, values) for name, values in (vary or {}).items()}
    options = {name: _values(name, [value])[0] for name, value in options.items() if value is not None}
    content, points, labels = case.fingerprint, {}, {}
    for point in _points(case, varied, designs, seeds, scenarios, options):
        point.check()
        key = point.key(content)
        points[key] = point
        labels[key] = {name: point.values[name] for name in varied} | {"design": point.design.name}
        labels[key] |= {} if point.seed is None else {"seed": point.seed}
    folder, notes = None if out is None else Path(out), list(case.notes)
    plan = {"format": STORED.format, "case": case.name, "varied": list(varied), "options": options}
    plan |= {"points": labels, "notes": notes, "units": case.units}
    with claimed(folder, STORED, inputs=[source]):
        rows = _begun(folder, plan) if folder else {}
        say(f"{len(points)} points, {len(rows)} already stored")
        order = sorted(points, key=lambda key: -points[key].design.effort)
        left = [(key, points[key]) for key in order if key not in rows]
        finished = on_cluster(solve, left, scheduler, say) if scheduler else locally(solve, left, workers)
        with contextlib.closing(finished), _telling_what_is_kept(folder):
            for key, answer in finished:
                rows[key] = row = failure(answer) if isinstance(answer, BaseException) else answer
                if folder:
                    _keep_point(folder, key, row)
                where = ", ".join(f"{name} {value}" for name, value in labels[key].items())
                say(f"{len(rows)}/{len(points)} {where}: {row['status']}")
        done = Sweep(case.name, [*map(_column, varied)], _table(labels, rows, notes), notes, case.units)
        if folder:
            _write(folder, plan, {Path(TABLE).stem: done.table})
    return done


def _begun(folder: Path, plan: dict[str, Any]) -> dict[str, Row]:
    """Write the plan, and return the points that need not be run again."""
    if STORED.is_in(folder):
        _read_marker(folder)  # refuses that of a later release
    _write(folder, plan, {})
    return {key: row for key, row in _stored(folder, plan["points"]).items() if row["status"] != "failed"}


def _write(folder: Path, plan: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    with new_folder(folder, STORED, keep=[_POINTS.name]) as draft:
        STORED.write(draft, plan, tables)


@contextlib.contextmanager
def _telling_what_is_kept(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except LostClusterError as error:
        if folder:
            error.add_note(f"The finished points are in {folder}, and the same command goes on.")
        raise


def load_sweep(folder: str | Path) -> Sweep:
    """Read back a sweep, finished or not. Points still to be run have the status `pending`.

    Args:
        folder: A sweep's `out`.

    Examples:
        >>> done = seqeq.sweep("five-unit-344", {"demand": [1.0]}, out="swept", workers=1)
        >>> len(seqeq.load_sweep("swept").table)
        1
    """
    plan = _read_marker(Path(folder))
    table = _table(plan["points"], _stored(Path(folder), plan["points"]), plan["notes"])
    return Sweep(plan["case"], [*map(_column, plan["varied"])], table, plan["notes"], Units(*plan.get("units", ())))


def read_plan(path: Path, say: Callable[[str], None] = print) -> dict[str, Any]:
    """A sweep's TOML file. Its case is looked for beside the file first."""
    plan = read_toml(read_bytes(path), str(path), faults := Faults())
    for note in faults.notes:
        say(f"Note: {note}")
    if plan.pop("format", STORED.format) != STORED.format:
        raise InputError(f"{path}: this seqeq reads format {STORED.format} only. Upgrade it to read a newer one.")
    if unknown := plan.keys() - _KEYS:
        raise InputError(f"{path}: there is no key {quoted(min(unknown))}.{suggestion(min(unknown), _KEYS)}")
    if not isinstance(plan.get("case"), str):
        raise InputError(f'{path} names no case. Add a line such as: case = "five-unit-24h"')
    for section in ("vary", "options"):
        if not isinstance(plan.setdefault(section, {}), dict):
            raise InputError(f"{path}: write [{section}] on a line of its own, with its entries below.")
        plan[section] = dict(_flat(plan[section]))
    beside = path.parent / plan["case"]
    return plan | {"case": beside} if beside.is_file() or (beside / "case.toml").exists() else plan


def _flat(section: dict[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    """TOML takes `generators.I1.cost` for nested tables."""
    for name, value in section.items():
        yield from _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def _values(name: str, given: Any) -> list[Any]:
    many = isinstance(given, Iterable) and not isinstance(given, str)
    values = [value.item() if isinstance(value, np.generic) else value for value in (given if many else [given])]
    if not values or not all(isinstance(value, str | int | float) for value in values):
        raise InputError(f"{quoted(name)} needs one or more numbers or words.")
    if not all(math.isfinite(value) for value in values if isinstance(value, float)):
        raise InputError(f"{quoted(name)} needs finite numbers. An empty text, '', clears a cell.")
    if name in PARAMETERS and not all(type(value) in (int, float) and value >= 0 for value in values):
        raise InputError(f"{name} needs numbers of at least 0, such as 0.5, not {quoted(given)}.")
    return list(dict.fromkeys(values))


def _points(
    case: Case, varied: dict[str, list[Any]], designs: Any, seeds: Any, scenarios: Any, fixed: dict[str, Any]
) -> list[Point]:
    if both := fixed.keys() & varied:
        raise InputError(f"{quoted(min(both))} is both fixed and varied. Keep one.")
    for name in filter(changes_case, [*fixed, *varied]):
        change_of(case, name)
    seeds = _values("seeds", seeds) if seeds is not None else [None if scenarios is None else 0]
    if not all(seed is None or (type(seed) is int and 0 <= seed < 2**32) for seed in seeds):
        raise InputError(f"seeds are whole numbers from 0 to {2**32 - 1}.")
    if scenarios is not None and not (type(scenarios) is int and scenarios > 0):
        raise InputError(f"scenarios cannot be {quoted(scenarios)}; give a whole number, at least 1.")
    axes: list[list[Any]] = [*varied.values(), seeds, design_list(designs)]
    if (count := math.prod(map(len, axes))) > MAX_POINTS:
        raise InputError(f"this sweep has {count:,} points; split it into sweeps of at most {MAX_POINTS:,}.")
    return [
        Point(case, fixed | dict(zip(varied, values, strict=True)), design, seed, scenarios, versions())
        for *values, seed, design in itertools.product(*axes)
    ]


def _column(varied: str) -> str:
    """The column `day_ahead` is that market's cost."""
    return "day_ahead_market" if varied == "day_ahead" else varied


def _with_every_market(rows: dict[str, Row]) -> dict[str, Row]:
    """A design pays nothing in a market that only another design has."""
    costed = {key: list(row) for key, row in rows.items() if "day_ahead" in row and "balancing" in row}
    between = [stage for own in costed.values() for stage in own[own.index("day_ahead") + 1 : own.index("balancing")]]
    filled = dict(rows)
    for key, own in costed.items():
        columns = [*own[: own.index("day_ahead") + 1], *between]
        filled[key] = dict.fromkeys(columns, 0.0) | rows[key]
    return filled


def _table(labels: dict[str, Row], rows: dict[str, Row], notes: list[str]) -> pd.DataFrame:
    pending, rows = {"status": "pending"}, _with_every_market(rows)
    labels = {key: {_column(name): value for name, value in label.items()} for key, label in labels.items()}
    table = pd.DataFrame([label | {"message": ""} | rows.get(key, pending) for key, label in labels.items()])
    # The columns keep their order, whichever points have failed.
    fullest = max(rows.values(), key=len, default={})
    columns = dict.fromkeys([*next(iter(labels.values())), *fullest, *table.columns, "total"])
    return table.reindex(columns=list(columns)).assign(**({"case_notes": " ".join(notes)} if notes else {}))


def _stored(folder: Path, keys: Iterable[str]) -> dict[str, Row]:
    rows = {}
    for key in keys:
        with contextlib.suppress(OSError, ValueError):  # a point that is missing or damaged is still to be run
            row = json.loads((folder / _POINTS.name / f"{key}.json").read_bytes())
            if isinstance(row, dict) and "status" in row:
                rows[key] = row
    return rows


def _read_marker(folder: Path) -> dict[str, Any]:
    with STORED.reading(folder) as plan:
        lists = {"varied": list(plan["varied"]), "notes": list(plan.get("notes", []))}
        return lists | {"case": str(plan["case"]), "points": dict(plan["points"])}


def _keep_point(folder: Path, key: str, row: Row) -> None:
    with new_file(folder / _POINTS.name / f"{key}.json", _POINTS.name) as draft:
        draft.write_text(json.dumps(row, indent=2) + "\n", encoding="utf-8")
