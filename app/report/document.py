"""The report of a run or a study: the verdict first, then tables and charts."""

import base64
import contextlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from seqeq.experiments import evaluation
from seqeq.experiments.backtest import Backtest
from seqeq.experiments.bidding import contest, nash
from seqeq.experiments.comparison import Comparison, stored_runs
from seqeq.experiments.sweeps import sweep
from seqeq.market.results.result import Result
from seqeq.report.catalogue import charts_of
from seqeq.report.pages import environment
from seqeq.report.study_verdicts import verdict_of
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output import SINGLE, VIEW, new_file
from seqeq.scenarios.storing import Stored

Subject: TypeAlias = (
    Result | Comparison | sweep.Sweep | evaluation.Evaluation | contest.Contest | nash.Equilibria | Backtest
)
_NOTEBOOK_ROWS = 30
_LOADERS: dict[Stored, Callable[[Path], Subject]] = {
    sweep.STORED: sweep.load_sweep,
    evaluation.STORED: evaluation.load_evaluation,
    contest.STORED: lambda folder: contest.load_played(contest.Contest, contest.STORED, folder),
    nash.STORED: lambda folder: contest.load_played(nash.Equilibria, nash.STORED, folder),
}


def load_any(folder: Path) -> Subject:
    if found := stored_runs(folder) or next((load(folder) for s, load in _LOADERS.items() if s.is_in(folder)), None):
        return found
    raise InputError(
        f"{folder} holds no run, comparison or sweep, nor an evaluation or a contest. "
        "Give the --out folder of run, compare, sweep, evaluate or bid."
    )


def role_of(file: Path, shown: Path) -> str:
    """A report or a chart is outdated by a new result in its folder, unless it shows another folder's."""
    return VIEW if file.resolve().is_relative_to(shown.resolve()) else SINGLE


def write_report(subject: Subject | str | Path, path: str | Path) -> None:
    """Write one HTML page that needs no network.

    Args:
        subject: What `run`, `compare`, `sweep`, `evaluate`, `bid`, `nash` or `backtest` returns, or its folder.
        path: The page's file.

    Examples:
        >>> seqeq.write_report(seqeq.run("five-unit-344"), "report.html")
    """
    if isinstance(subject, str | Path):
        write_page(load_any(Path(subject)), Path(path), role_of(Path(path), Path(subject)))
    else:
        write_page(subject, Path(path), VIEW)


def write_page(subject: Subject, path: Path, role: str) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} must end in .html; for a picture, name a chart (--chart NAME).")
    verdict = verdict_of(subject)
    parts = {name: (own, charts_of(run)) for name, (own, run) in verdict.parts.items()}
    template = environment().get_template("report.html")
    page = template.render(verdict=verdict, charts=charts_of(subject), parts=parts)
    with new_file(path, role) as draft:
        draft.write_text(page, encoding="utf-8")


def notebook_html(subject: Any) -> str:
    """The verdict, the table and the first chart, without scripts or styles that could disturb the notebook."""
    picture = io.BytesIO()
    with contextlib.suppress(InputError):  # a sweep may have nothing to draw yet
        subject.plot().save(picture, format="png", scale_factor=2)
    template = environment().get_template("notebook.html")
    png = base64.b64encode(picture.getvalue()).decode()
    return template.render(verdict=verdict_of(subject), rows=_NOTEBOOK_ROWS, png=png)
