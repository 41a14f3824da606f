"""`seqeq report`."""

from pathlib import Path
from typing import Annotated

import typer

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
    from seqeq.report.document import load_any, role_of, write_page
    from seqeq.report.style import save_chart
    from seqeq.scenarios.output import check_file

    out = out or folder / (f"{chart}.{kind}" if chart else "report.html")
    subject = load_any(folder)
    drawings = {charts / f"{name}.{kind}": drawn for name, drawn in charts_of(subject).items()} if charts else {}
    for file in (out, *drawings):
        check_file(file)
    if chart:
        save_chart(chart_of(subject, chart), out, role_of(out, folder))
    else:
        write_page(subject, out, role_of(out, folder))
    print(f"Wrote {out}.")
    for file, drawn in drawings.items():
        save_chart(drawn, file, role_of(file, folder))
        print(f"Wrote {file}.")
