"""The report of a run, a comparison or a sweep: the verdict first, then tables and charts."""

import base64
import contextlib
import io
from pathlib import Path
from typing import Any

from seqeq.experiments.comparison import Comparison, stored_runs
from seqeq.experiments.sweeps.sweep import STORED, load_sweep
from seqeq.report.catalogue import charts_of
from seqeq.report.pages import environment
from seqeq.report.style import TITLES
from seqeq.report.verdicts import Subject, verdict_of
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.files import atomic_file

_NOTEBOOK_ROWS = 30


def load_any(folder: Path) -> Subject:
    if found := stored_runs(folder) or (STORED.is_in(folder) and load_sweep(folder)):
        return found
    raise InputError(f"{folder} holds no run, comparison or sweep. Give the --out folder of one of those commands.")


def write_report(subject: Subject | str | Path, path: str | Path) -> None:
    """Write one HTML page that needs no network, for a result, a comparison or a sweep, or the folder of one."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} must end in .html; for a picture, name a chart (--chart NAME).")
    subject = load_any(Path(subject)) if isinstance(subject, str | Path) else subject
    runs = subject.results if isinstance(subject, Comparison) else {}
    parts = {TITLES[design]: (verdict_of(run), charts_of(run, page=True)) for design, run in runs.items()}
    template = environment().get_template("report.html")
    page = template.render(verdict=verdict_of(subject), charts=charts_of(subject, page=True), parts=parts)
    with atomic_file(path) as draft:
        draft.write_text(page, encoding="utf-8")


def notebook_html(subject: Any) -> str:
    """The verdict, the table and the first chart, without scripts or styles that could disturb the notebook."""
    picture = io.BytesIO()
    with contextlib.suppress(InputError):  # a sweep may have nothing to draw yet
        subject.plot().save(picture, format="png", scale_factor=2)
    template = environment().get_template("notebook.html")
    png = base64.b64encode(picture.getvalue()).decode()
    return template.render(verdict=verdict_of(subject), rows=_NOTEBOOK_ROWS, png=png)
