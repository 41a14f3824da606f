"""`seqeq run`, `verify` and `compare`."""

import gc
import importlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import seqeq
from seqeq.cli import flags
from seqeq.cli.progress import progress_line
from seqeq.market.designs import COMPARED
from seqeq.market.options import BASELINE
from seqeq.scenarios.errors import InputError


def run(
    context: typer.Context,
    case: flags.CaseArgument,
    design: flags.DesignName = BASELINE,
    engine: flags.Engine = "agents",
    budget: flags.Budget = "neutral",
    day_ahead: flags.DayAhead = "uniform",
    gas_physics: flags.Physics = "exact",
    ties: flags.TieRule = "operator",
    commitment_prices: flags.CommitmentPrices = "hull",
    operators: flags.Operators = "auto",
    price_cap: flags.PriceCap = None,
    gas_price_cap: flags.GasPriceCap = None,
    signal: flags.SignalFile = None,
    route: flags.Route = "auto",
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="A Pyomo solver for the one big model.")] = None,
    time_limit: flags.TimeLimit = None,
    gap: flags.Gap = None,
    max_rounds: flags.MaxRounds = 10_000,
    price_ranges: Annotated[bool, typer.Option("--price-ranges", help="Look for them on networks too.")] = False,
    workers: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    write_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the central model as .lp or .mps, and solve nothing.")
    ] = None,
    out: flags.Out = None,
    as_json: flags.AsJson = False,
) -> None:
    """Clear a case's markets, settle them and certify the equilibrium."""
    with progress_line() as progress:
        _load()
        from seqeq.cli import summaries
        from seqeq.experiments.resuming import resumable
        from seqeq.market.checking import checked
        from seqeq.market.clearing.incumbent import Incumbent
        from seqeq.market.results.result import STORED
        from seqeq.market.simulation.loop import Simulation
        from seqeq.scenarios.output import claimed

        options: dict[str, Any] = flags.passed_on(context, "write_model") | {"progress": progress}
        if write_model:
            if out or as_json:
                raise InputError("--write-model solves nothing, so leave out --out and --json")
            files = seqeq.write_model(loaded := seqeq.load_case(case), write_model, **options)
            lines = [*(f"Note: {note}" for note in loaded.notes), f"Wrote {' and '.join(map(str, files))}"]
            text, sound = "\n".join(lines), True
        else:
            (chosen := checked(**options)).say("reading the case")
            with (
                claimed(out, STORED, inputs=[case, signal]),
                resumable(loaded := seqeq.load_case(case), options, out, Incumbent()) as incumbent,
            ):
                found = Simulation(loaded, chosen, folder=out, incumbent=incumbent).result()
                if out:
                    progress(f"writing {out}")
                    try:
                        found.save(out)
                    except InputError:  # the disk has filled since it was tried; the answer need not be lost with it
                        print(_text(found, summaries.of_run, None, as_json))
                        raise
                text, sound = _text(found, summaries.of_run, out, as_json), found.status != "not_converged"
    _finish(text, sound)


def verify(
    context: typer.Context,
    case: flags.CaseArgument,
    design: flags.DesignName = BASELINE,
    budget: flags.Budget = "neutral",
    day_ahead: flags.DayAhead = "uniform",
    gas_physics: flags.Physics = "exact",
    ties: flags.TieRule = "operator",
    commitment_prices: flags.CommitmentPrices = "hull",
    operators: flags.Operators = "auto",
    price_cap: flags.PriceCap = None,
    gas_price_cap: flags.GasPriceCap = None,
    signal: flags.SignalFile = None,
    time_limit: flags.TimeLimit = None,
    gap: flags.Gap = None,
    max_rounds: flags.MaxRounds = 10_000,
    workers: flags.Threads = None,
    as_json: flags.AsJson = False,
) -> None:
    """Check the agents' equilibrium against the central model, market by market."""
    with progress_line() as progress:
        _load()
        from seqeq.cli import summaries

        found = seqeq.verify(case, **flags.passed_on(context), progress=progress)
        text = _text(found, summaries.of_verification, None, as_json)
    _finish(text, found.holds)


def compare(
    context: typer.Context,
    case: flags.CaseArgument,
    designs: Annotated[str, typer.Option(metavar="LIST", help="Or all, which adds wind-cap.")] = ",".join(COMPARED),
    engine: flags.Engine = "agents",
    budget: flags.Budget = "neutral",
    day_ahead: flags.DayAhead = "uniform",
    gas_physics: flags.Physics = "exact",
    ties: flags.TieRule = "operator",
    commitment_prices: flags.CommitmentPrices = "hull",
    operators: flags.Operators = "auto",
    price_cap: flags.PriceCap = None,
    gas_price_cap: flags.GasPriceCap = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each design.")] = None,
    gap: flags.Gap = None,
    workers: flags.Threads = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Designs found here are not run again.")] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Run the designs, and show what each saves on sequential trading."""
    with progress_line() as progress:
        _load()
        from seqeq.cli import summaries

        chosen = [design.strip() for design in designs.split(",")]
        found = seqeq.compare(case, chosen, out=out, **flags.passed_on(context, "designs"), progress=progress)
        text = _text(found, summaries.of_comparison, out, as_json)
    _finish(text, found.answered)


def _load() -> None:
    """Import the engine in the quickest order."""
    gc.disable()
    # Pyomo before Mesa loads SciPy; and Mesa, which inspects the whole stack, from as shallow a one as can be.
    for module in ("seqeq.solver", "mesa", "seqeq.market.run"):
        importlib.import_module(module)
    gc.freeze()
    gc.enable()


def _text(found: Any, describe: Callable[[Any], str], out: Path | None, as_json: bool) -> str:
    if as_json:
        return json.dumps(found.summary, indent=2, allow_nan=False)
    return describe(found) + (f"\n\nWrote {out}. `seqeq report {out}` draws it." if out else "")


def _finish(text: str, sound: bool) -> None:
    print(text)
    raise typer.Exit(int(not sound))
