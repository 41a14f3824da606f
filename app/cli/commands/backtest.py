"""`seqeq backtest`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import seqeq
from seqeq.cli.flags import AsJson
from seqeq.cli.progress import progress_line
from seqeq.scenarios.text import printable


def backtest(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run.")],
    observed: Annotated[Path, typer.Option(metavar="FILE", help="Real prices: a time and a price in each row.")],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The price's, or its place's, among several.")
    ] = None,
    exchange_rate: Annotated[
        float | None, typer.Option(metavar="RATE", help="What one unit of the file's money is worth in the case's.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The chart: .png, .svg or .pdf. Default: DIR/backtest.png.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score a result's day-ahead power prices against real ones."""
    with progress_line() as progress:
        from seqeq.report.document import role_of
        from seqeq.report.style import save_chart

        progress("reading the result")
        found = seqeq.backtest(folder, observed, column=column, exchange_rate=exchange_rate)
        progress("drawing")
        out = out or folder / "backtest.png"
        save_chart(found.plot(), out, role_of(out, folder))
    summary, unit = found.summary, found.case.units.power.price
    means = f"means of {summary['mean_simulated']:,.2f} and {summary['mean_observed']:,.2f}"
    figures = {
        "Mean absolute error": f"{found.mae:,.2f} {unit}; a constant price has {summary['mae_of_constant']:,.2f}",
        "Root mean square error": f"{found.rmse:,.2f} {unit}",
        "Bias": f"{found.bias:+z,.2f} {unit}: {means}",
        "Correlation": "none, as one series is constant" if found.correlation is None else f"{found.correlation:.2f}",
    }
    lines = [f"{found.case.name}: {summary['periods']:,} day-ahead prices, matched by {found.aligned_by}"]
    lines += [f"  {name:<24}{figure}" for name, figure in figures.items()]
    lines += [*(f"Note: {note}" for note in found.notes), f"Wrote {out}."]
    print(json.dumps(summary, indent=2) if as_json else "\n".join(map(printable, lines)))
