"""`seqeq benchmark`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seqeq.scenarios.errors import InputError

if TYPE_CHECKING:
    from seqeq.benchmarks.measuring import Row

_NAMES = (
    "Any of builtin, auction, pypsa, stoch, bilevel, commands, designs, physics, sweep, classroom, scale, audit, "
    "networks, separate, grids, long, commitment, equilibria, learning, files. Default: all."
)


def benchmark(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help=_NAMES)] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The reference cases' folder. Default: built-in counterparts.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each measurement.")] = False,
) -> None:
    """Measure speed and memory beside baselines, and check that the answers agree."""
    from seqeq.benchmarks.cases import Cases
    from seqeq.benchmarks.suite import BENCHMARKS

    if unknown := set(names or ()) - BENCHMARKS.keys():
        raise InputError(f"there is no benchmark {min(unknown)!r}; use {', '.join(BENCHMARKS)}")
    if reference and not (reference / "cases").is_dir():
        raise InputError(f"--reference {reference} has no folder `cases`; leave the flag out to use built-in cases")
    sound = True
    for name in names or BENCHMARKS:
        try:
            for row in BENCHMARKS[name](Cases(reference)):
                print(json.dumps({"benchmark": name, **row._asdict()}) if as_json else _line(row), flush=True)
                sound &= row.sound
        except InputError as error:
            typer.echo(f"{name}: the rest is skipped, since {error}", err=True)
    raise typer.Exit(int(not sound))


def _line(row: "Row") -> str:
    parts = [f"{row.work:<44} {row.seconds:7.2f} s"]
    parts += [f"{row.megabytes:,.0f} MB"] if row.megabytes else []
    parts += [f"cost {row.cost:,.2f}"] if row.cost is not None else []
    parts += [f"gap {row.gap:.1e}"] if row.gap else []
    if row.baseline_seconds:
        ratio = row.baseline_seconds / row.seconds
        how = f"{ratio:.1f} times faster than" if ratio >= 1 else f"{1 / ratio:.1f} times the time of"
        parts.append(f"{how} {row.baseline} ({row.baseline_seconds:.2f} s)")
    if not row.sound:
        parts.append("FAILED ITS CHECK")
    return "  ".join(parts)
