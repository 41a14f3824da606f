"""`seqeq wind`."""

from pathlib import Path
from typing import Annotated

import typer

import seqeq
from seqeq.cli.contents import print_notes
from seqeq.cli.flags import CaseArgument, NewCase, passed_on
from seqeq.cli.progress import progress_line
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import POWER


def wind(
    context: typer.Context,
    case: CaseArgument,
    out: NewCase,
    scenarios: Annotated[int | None, typer.Option(metavar="N", help="Draw this many scenarios.")] = None,
    keep: Annotated[int | None, typer.Option(metavar="N", help="Reduce to this many, with probabilities.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same wind.")] = 0,
    forecast: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"period, then {POWER.rate} by farm. Default: what each offers day-ahead."),
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="farm, period, forecast, actual: fit the errors to these.")
    ] = None,
    spread: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Standard deviation at half output, as a share of capacity.")
    ] = None,
    time_correlation: Annotated[float | None, typer.Option(metavar="R", help="From one period to the next.")] = None,
    farm_correlation: Annotated[float | None, typer.Option(metavar="R", help="Between any two farms.")] = None,
) -> None:
    """Draw new wind scenarios for a case, reduce them, or both.

    Spread and correlations not given are fitted to --history, or else to the case's own scenarios.
    """
    from seqeq.scenarios.wind.drawing import describe_wind
    from seqeq.scenarios.writing.saving import new_place

    shaping = (forecast, history, spread, time_correlation, farm_correlation)
    if scenarios is None and (keep is None or any(option is not None for option in shaping)):
        raise InputError("give --scenarios N to draw wind, or --keep N alone to reduce the case's own scenarios.")
    with new_place(out), progress_line() as progress:
        progress(f"reading {case}")
        changed = seqeq.load_case(case)
        report = [f"Before:  {describe_wind(changed)}"]
        if scenarios is not None:
            progress(f"drawing {scenarios:,} scenarios")
            changed = seqeq.draw_wind(changed, scenarios, **passed_on(context, "scenarios", "keep"))
            report.append(f"Drawn:   {describe_wind(changed)}")
        if keep is not None:
            progress(f"choosing {keep:,} scenarios")
            changed = seqeq.reduce_wind(changed, keep)
            report.append(f"Kept:    {describe_wind(changed)}")
        progress(f"writing {out}")
        changed.save(out)
    print_notes(changed)
    print(*report, f"Wrote {out}.", sep="\n")
