"""`seqeq run`, `verify` and `compare`."""

import gc
import importlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from seqeq.cli.cases import CaseArgument
from seqeq.cli.progress import progress_line
from seqeq.market.options import CHOICES, Options
from seqeq.scenarios.errors import InputError


def _choice(option: str, text: str) -> Any:
    return typer.Option(metavar="|".join(CHOICES[option]), help=text)


Design = Annotated[str, _choice("design", "Sequential, stochastic, or with a price or volume signal.")]
Engine = Annotated[str, _choice("engine", "An auction among the agents, or one optimisation.")]
Budget = Annotated[str, _choice("budget", "Whether pb's payments must sum to zero.")]
DayAhead = Annotated[str, _choice("day_ahead", "Whether the networks take part in the day-ahead market.")]
Physics = Annotated[str, _choice("gas_physics", "Weymouth as tangent planes, a convex cone or an equality.")]
Ties = Annotated[str, _choice("ties", "Who settles day-ahead ties under pb, vb and vb-gen.")]
Operators = Annotated[str, _choice("operators", "Whether they send the auctioneer their constraints. auto: by size.")]
Route = Annotated[str, _choice("route", "Decompose stoch and the bilevel designs, or solve one big model.")]
Signal = Annotated[Path | None, typer.Option(metavar="FILE", help="Post this signal in place of the best one.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="For the whole run. A search ends with the best so far.")
]
Gap = Annotated[float | None, typer.Option(metavar="FRACTION", help="Default: 1e-6; for a signal with pipes 1e-3.")]
MaxRounds = Annotated[int, typer.Option(metavar="N", help="Most rounds in any one market.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Threads. Default: one for each core.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the summary and all tables here.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")]


def run(
    context: typer.Context,
    case: CaseArgument,
    design: Design = "seq",
    engine: Engine = "agents",
    budget: Budget = "neutral",
    day_ahead: DayAhead = "uniform",
    gas_physics: Physics = "linear",
    ties: Ties = "operator",
    operators: Operators = "auto",
    signal: Signal = None,
    route: Route = "auto",
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="A Pyomo solver for the one big model.")] = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    max_rounds: MaxRounds = 10_000,
    price_ranges: Annotated[bool, typer.Option("--price-ranges", help="Look for them on networks too.")] = False,
    workers: Workers = None,
    write_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the central model as .lp or .mps, and solve nothing.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Clear a case's markets, settle them and certify the equilibrium."""
    with progress_line() as progress:
        _load()
        from seqeq.cli import summaries
        from seqeq.experiments.resuming import resumable
        from seqeq.market import export, result, running
        from seqeq.scenarios.reading import load_case

        options: dict[str, Any] = _options(context) | {"progress": progress}
        if write_model:
            if out or as_json:
                raise InputError("--write-model solves nothing, so it is not offered with --out or --json")
            files = export.write_model(loaded := load_case(case), write_model, **options)
            lines = [*(f"Note: {note}" for note in loaded.notes), f"Wrote {' and '.join(map(str, files))}"]
            text, sound = "\n".join(lines), True
        else:
            _check(out, result.MARKER)
            Options.of(**options).say("reading the case")
            loaded = load_case(case)
            with resumable(loaded, options, out) as incumbent:
                found = running.run(loaded, **options, _incumbent=incumbent)
                text, sound = _kept(found, summaries.of_run, out, as_json, progress), found.status != "not_converged"
    _finish(text, sound)


def verify(
    context: typer.Context,
    case: CaseArgument,
    design: Design = "seq",
    budget: Budget = "neutral",
    day_ahead: DayAhead = "uniform",
    gas_physics: Physics = "linear",
    ties: Ties = "operator",
    operators: Operators = "auto",
    signal: Signal = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    max_rounds: MaxRounds = 10_000,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Check the agents' equilibrium against the central model, market by market."""
    with progress_line() as progress:
        _load()
        from seqeq.cli import summaries
        from seqeq.market import verification

        found = verification.verify(case, **_options(context), progress=progress)
        text = _text(found, summaries.of_verification, None, as_json)
    _finish(text, found.holds)


def compare(
    context: typer.Context,
    case: CaseArgument,
    designs: Annotated[str, typer.Option(metavar="LIST")] = ",".join(CHOICES["design"]),
    engine: Engine = "agents",
    budget: Budget = "neutral",
    day_ahead: DayAhead = "uniform",
    gas_physics: Physics = "linear",
    ties: Ties = "operator",
    operators: Operators = "auto",
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each design.")] = None,
    gap: Gap = None,
    workers: Workers = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Designs found here are not run again.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run every design, and show what each saves on sequential trading."""
    with progress_line() as progress:
        _load()
        from seqeq.cli import summaries
        from seqeq.experiments import comparing

        chosen = [design.strip() for design in designs.split(",")]
        found = comparing.compare(case, chosen, out=out, **_options(context), progress=progress)
        text = _text(found, summaries.of_comparison, out, as_json)
    _finish(text, "not_converged" not in set(found.table["status"]))


def _load() -> None:
    """Import the engine in the quickest order."""
    gc.disable()
    # Pyomo before Mesa loads SciPy; and Mesa, which inspects the whole stack, from as shallow a one as can be.
    for module in ("seqeq.solver", "mesa", "seqeq.market.running"):
        importlib.import_module(module)
    gc.freeze()
    gc.enable()


def _options(context: typer.Context) -> dict[str, Any]:
    """The flags that are options of the Python API, under the same names."""
    own = ("case", "designs", "write_model", "out", "as_json")
    return {name: value for name, value in context.params.items() if name not in own}


def _check(out: Path | None, marker: str) -> None:
    from seqeq.scenarios.files import check_folder

    if out:
        check_folder(out, marker)


def _kept(
    found: Any, describe: Callable[[Any], str], out: Path | None, as_json: bool, say: Callable[[str], None]
) -> str:
    """Store it if asked to, and return what to print."""
    if out:
        say(f"writing {out}")
        try:
            found.save(out)
        except InputError:  # the disk has filled since it was tried; the answer need not be lost with it
            print(_text(found, describe, None, as_json))
            raise
    return _text(found, describe, out, as_json)


def _text(found: Any, describe: Callable[[Any], str], out: Path | None, as_json: bool) -> str:
    if as_json:
        return json.dumps(found.summary, indent=2, allow_nan=False)
    return describe(found) + (f"\n\nWrote {out}. `seqeq report {out}` draws it." if out else "")


def _finish(text: str, sound: bool) -> None:
    print(text)
    raise typer.Exit(int(not sound))
