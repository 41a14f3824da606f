"""The `seqeq` command. Commands import what they need when they run, so that `--help` is quick."""

import sys

import typer

from seqeq.cli import bidding, cases, classroom, importing, lab, sweep, wind
from seqeq.scenarios.errors import SeqeqError

app = typer.Typer(
    help="Agent-based equilibrium in coupled electricity and gas markets under uncertain wind.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _seqeq() -> None:
    pass


# Markets

# Cases
app.command()(cases.check)
app.command()(cases.cases)
app.command()(cases.new)
app.command("import")(importing.import_files)
app.command()(wind.wind)

# Experiments
app.command()(sweep.sweep)

# Classroom
app.command()(bidding.bid)
app.command()(lab.lab)
app.command("class")(classroom.classroom)


def main() -> None:
    try:
        app()
    except SeqeqError as error:
        print(f"seqeq: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
