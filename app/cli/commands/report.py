"""`seqeq report`."""

from pathlib import Path
from typing import Annotated

import typer

import seqeq
from seqeq.cli.flags import Format


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run or a study.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html. With --chart: .png, .svg or .pdf.")
    ] = None,
    chart: Annotated[str | None, typer.Option(metavar="NAME", help="Write this one chart, not the page.")] = None,
    charts: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write each chart as a file here.")] = None,
    kind: Annotated[Format, typer.Option("--format", help="Of the files of --charts.")] = Format.png,
) -> None:
    """Write one offline HTML page for a run, comparison, sweep, evaluation or contest, or its charts as files."""
    from seqeq.report.catalogue import chart_of, charts_of
    from seqeq.report.document import load_any
    from seqeq.report.style import save_chart
    from seqeq.scenarios.files import check_writable

    subject = load_any(folder)
    for place in filter(None, (out or folder, charts)):
        check_writable(place)
    if chart:
        out = out or folder / f"{chart}.{kind}"
        save_chart(chart_of(subject, chart), out)
    else:
        out = out or folder / "report.html"
        seqeq.write_report(subject, out)
    print(f"Wrote {out}.")
    if charts:
        for name, drawn in charts_of(subject).items():
            save_chart(drawn, charts / f"{name}.{kind}")
            print(f"Wrote {charts / name}.{kind}.")
