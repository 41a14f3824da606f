"""The `seqeq` command. Commands import what they need when they run, so that `--help` is quick."""

import io
import sys
from typing import Annotated

import typer

import seqeq

from .commands import (
    audit,
    backtest,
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
from .ending import ending_cleanly

app = typer.Typer(
    help="Agent-based equilibrium in coupled electricity and gas markets under uncertain wind.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _say_version(asked: bool) -> None:
    if asked:
        print(f"seqeq {seqeq.__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", help="Show the version and exit.", callback=_say_version, is_eager=True)


@app.callback()
def _before(version: Annotated[bool, _VERSION] = False) -> None:
    """The flags that come before a command."""


for _command in (
    *(markets.run, markets.verify, markets.compare, audit.audit, backtest.backtest),
    *(cases.check, cases.cases, cases.new, cases.import_, cases.export, wind.wind),
    *(sweep.sweep, evaluate.evaluate, reproduce.reproduce, report.report, benchmark.benchmark),
    *(bidding.bid, lab.lab, classroom.class_),
):
    app.command(_command.__name__.rstrip("_"))(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a name that the console cannot show must not lose a result
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with ending_cleanly():
        app()
