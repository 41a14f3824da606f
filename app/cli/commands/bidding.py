"""`seqeq bid`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from seqeq.cli import flags
from seqeq.cli.progress import progress_line
from seqeq.market.options import BASELINE
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.goods import GAS, POWER
from seqeq.scenarios.text import printable, quoted

if TYPE_CHECKING:
    from seqeq.experiments.bidding.contest import Contest

_STRATEGY = (
    "truthful, markup:SHARE, withhold:SHARE, best-response, learn[:MOST], or FILE.py:Class. "
    "Repeat it for more owners; the owner * stands for all the others."
)


def bid(
    context: typer.Context,
    case: flags.CaseArgument,
    strategy: Annotated[list[str] | None, typer.Option(metavar="OWNER=STRATEGY", help=_STRATEGY)] = None,
    days: Annotated[int, typer.Option(metavar="N", help="Repeat the day, so that owners can respond and learn.")] = 1,
    pricing: Annotated[str, typer.Option(metavar="RULE", help="uniform or pay-as-bid.")] = "uniform",
    price_cap: Annotated[
        float | None, typer.Option(metavar="PRICE", help=f"In {POWER.price}. Default: shedding cost.")
    ] = None,
    gas_price_cap: Annotated[float | None, typer.Option(metavar="PRICE", help=f"The same in {GAS.price}.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same learning.")] = 0,
    design: flags.DesignName = BASELINE,
    engine: flags.Engine = "central",
    operators: flags.Operators = "auto",
    budget: flags.Budget = "neutral",
    day_ahead: flags.DayAhead = "uniform",
    signal: flags.SignalFile = None,
    out: flags.Out = None,
    as_json: flags.AsJson = False,
) -> None:
    """Let owners bid strategically, and measure the welfare lost."""
    from seqeq.experiments.bidding import contest

    strategies: dict[str, str] = {}
    for pair in strategy or ():
        owner, _, name = (part.strip() for part in pair.rpartition("="))
        if not owner or owner in strategies:
            raise InputError(f"--strategy {printable(quoted(pair))}: name each owner once, as in I1=markup:0.2")
        strategies[owner] = name
    contest.STORED.check(out)
    with progress_line() as progress:
        played = contest.bid(case, strategies, **flags.passed_on(context, "strategy"), progress=progress)
    if out:
        played.save(out)
    print(json.dumps(played.summary, indent=2) if as_json else _text(played))
    if played.summary["status"] == "not_converged":
        raise NoAnswerError("a market did not converge, so these figures are not an equilibrium")


def _text(played: "Contest") -> str:
    from seqeq.experiments.bidding.wording import figure_table, owner_table

    summary, count = played.summary, len(played.days)
    title = f"{summary['case']}, {summary['design']}, {summary['pricing']} pricing, {count} day{'s' * (count > 1)}"
    lines = [f"{title}: {summary['status'].replace('_', ' ')}", *summary["notes"]]
    if count > 1:
        how = "were the same on" if summary["offers_settled"] else "differed over"
        lines.append(f"Offers {how} the last two days.")
    for table in (figure_table(summary, played.units), owner_table(played.owners, played.units)):
        rows = [[printable(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines += ["", *("  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows)]
    return "\n".join(map(printable, lines))
