"""The `seqeq` command. Commands import what they need when they run, so that `--help` is quick."""

import io
import sys

import typer

from seqeq.cli.commands import (
    audit,
    benchmark,
    bidding,
    cases,
    classroom,
    evaluate,
    lab,
    markets,
    report,
    reproduce,
    sweep,
    wind,
)
from seqeq.cli.ending import ending_cleanly

app = typer.Typer(
    help="Agent-based equilibrium in coupled electricity and gas markets under uncertain wind.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


# Markets
app.command()(markets.run)
app.command()(markets.verify)
app.command()(markets.compare)
app.command()(audit.audit)

# Cases
app.command()(cases.check)
app.command()(cases.cases)
app.command()(cases.new)
app.command("import")(cases.import_files)
app.command()(wind.wind)

# Experiments
app.command()(sweep.sweep)
app.command()(evaluate.evaluate)
app.command()(reproduce.reproduce)
app.command()(report.report)
app.command()(benchmark.benchmark)

# Classroom
app.command()(bidding.bid)
app.command()(lab.lab)
app.command("class")(classroom.classroom)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a name that the console cannot show must not lose a result
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with ending_cleanly():
        app()
