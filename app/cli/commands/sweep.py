"""`seqeq sweep`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from seqeq.cli.flags import Designs, Processes
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, quoted

_OWN_FLAGS = {"case", "vary", "designs", "seeds", "scenarios", "out", "workers", "scheduler", "progress"}


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text.strip()


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in given or []:
        name, equals, value = text.rpartition("=")
        if not (name and equals) or name in pairs:
            raise InputError(f"{flag} cannot be {quoted(text)}; write NAME=VALUE, and each name once.")
        pairs[name.strip() if "." in name else name.strip().replace("-", "_")] = value
    return pairs


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def sweep(
    source: Annotated[str, typer.Argument(metavar="FILE|CASE", help="A sweep's .toml file, or a case.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LIST", help="Such as wind_penetration=0.2,0.4. May be repeated.")
    ] = None,
    designs: Designs = None,
    seeds: Annotated[str | None, typer.Option(metavar="LIST", help="Draw the wind anew with each of these.")] = None,
    scenarios: Annotated[int | None, typer.Option(metavar="N", help="How many each seed draws.")] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="For every point, such as engine=central.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Points found here are not run again.")] = Path("sweep"),
    workers: Processes = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Run a case over a grid of parameters, designs and seeds, into one table.

    Vary wind_penetration, demand, gas_demand, gas_price, regulation_premium, line_capacity, pipe_capacity,
    initial_linepack, a setting, an option, or any cell as TABLE.ROW.COLUMN. Flags override the file.
    """
    from seqeq.experiments.sweeps.sweep import TABLE, read_plan, sweep

    path = Path(source)
    is_plan = path.suffix.lower() == ".toml" and path.name.lower() != "case.toml"
    plan: dict[str, Any] = read_plan(path) if is_plan else {"case": source, "vary": {}, "options": {}}
    plan["vary"] |= {name: list(map(_value, text.split(","))) for name, text in _pairs("--vary", vary).items()}
    options = plan.pop("options") | {name: _value(text) for name, text in _pairs("--option", option).items()}
    if misplaced := options.keys() & _OWN_FLAGS:
        raise InputError(f"{quoted(min(misplaced))} is not an option of each point; see `seqeq sweep --help`.")
    flags = {"designs": designs, "seeds": seeds and list(map(_value, seeds.split(","))), "scenarios": scenarios}
    plan |= {name: value for name, value in flags.items() if value is not None}
    try:
        done = sweep(**plan, **options, out=out, workers=workers, scheduler=scheduler, progress=say)
    except KeyboardInterrupt:
        say(f"Interrupted. The finished points are in {out}; run the same command to go on.")
        raise typer.Exit(130) from None
    money = done.table.filter(["total", "day_ahead", "balancing"]).map("{:z,.2f}".format, na_action="ignore")
    shown = done.table.filter([*done.varied, "seed", "design", "status"]).astype(str).map(printable).join(money)
    print(shown.rename(columns=printable).to_string(index=False, max_rows=60, na_rep=""))
    for message, count in done.table.loc[~done.sound, "message"].value_counts().head(5).items():
        say(f"{count} without a certified answer: {message}")
    for note in done.notes:
        print(f"Note: {note}")
    print(f"Wrote {out / TABLE}. `seqeq report {out}` draws it.")
    raise typer.Exit(int(not done.sound.all()))
