"""`seqeq evaluate`."""

import json
from typing import Annotated

import typer

import seqeq
from seqeq.cli.flags import AsJson, Designs, Out, passed_on
from seqeq.cli.progress import progress_line
from seqeq.market.options import BASELINE
from seqeq.scenarios.text import printable


def _print(found: "seqeq.Evaluation") -> None:
    units = found.units
    count, interval = found.costs["scenario"].nunique(), f"{100 * found.confidence:g}% interval"
    money = found.table.select_dtypes("number").map("{:z,.2f}".format, na_action="ignore").astype(object)
    shown = found.table[["design", "status"]].assign(**{"own scenarios": money["in_sample"]})
    shown["unseen"], shown[interval] = money["out_of_sample"], money["low"].str.cat(money["high"], " to ")
    if "saving" in money and len(shown) > 1:
        shown[f"saving on {BASELINE}"] = money["saving"]
        shown[f"its {interval}"] = money["saving_low"].str.cat(money["saving_high"], " to ")
    print(f"Expected cost in {units.money}, with the day-ahead schedule fixed, on {count:,} unseen scenarios:")
    print(shown.fillna("none").to_string(index=False))
    values = {"the stochastic solution": found.value_of_stochastic_solution}
    values["perfect information"] = found.value_of_perfect_information
    for name, value in values.items():
        if value is not None:
            print(f"Value of {name}, on the case's own scenarios: {units.cash(value)}")
    for note in found.notes:
        print(f"Note: {printable(note)}")


def evaluate(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="CASE|DIR", help="A case, or the --out folder of run or compare.")],
    designs: Designs = None,
    scenarios: Annotated[int | None, typer.Option(metavar="N", help="Unseen scenarios to draw. Default: 200.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same wind.")] = 0,
    wind: Annotated[str | None, typer.Option(metavar="CASE", help="Settle on this case's wind instead.")] = None,
    confidence: Annotated[float, typer.Option(metavar="FRACTION", help="Of the intervals.")] = 0.95,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Default: one for each core.")] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Settle day-ahead schedules on unseen wind; value the stochastic solution and perfect information.

    A case is run under seq and stoch unless --designs says otherwise. For other options, run or compare it first.
    """
    from seqeq.experiments import evaluation
    from seqeq.experiments.comparison import stored_runs
    from seqeq.scenarios.output import claimed

    subject = stored_runs(source) or source
    with claimed(out, evaluation.STORED), progress_line() as line:
        found = evaluation.evaluate(subject, **passed_on(context, "source"), progress=line)
        if out:
            found.save(out)
    if as_json:
        print(json.dumps(found.summary, indent=2))
    else:
        _print(found)
    raise typer.Exit(int(found.table["out_of_sample"].isna().any()))
