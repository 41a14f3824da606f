"""`seqeq bid`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seqeq.cli.cases import CaseArgument
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.faults import printable, quoted

if TYPE_CHECKING:
    from seqeq.experiments.bidding.contest import Contest

_STRATEGY = (
    "truthful, markup:SHARE, withhold:SHARE, best-response, learn[:MOST], or FILE.py:Class. "
    "Repeat it for more owners; the owner * stands for all the others."
)


def bid(
    case: CaseArgument,
    strategy: Annotated[list[str] | None, typer.Option(metavar="OWNER=STRATEGY", help=_STRATEGY)] = None,
    days: Annotated[int, typer.Option(metavar="N", help="Repeat the day, so that owners can respond and learn.")] = 1,
    pricing: Annotated[str, typer.Option(metavar="RULE", help="uniform or pay-as-bid.")] = "uniform",
    price_cap: Annotated[float | None, typer.Option(metavar="PRICE", help="In $/MWh. Default: shedding cost.")] = None,
    gas_price_cap: Annotated[float | None, typer.Option(metavar="PRICE", help="The same in $/kcf.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same learning.")] = 0,
    design: Annotated[str, typer.Option(metavar="NAME", help="seq, stoch, pb, vb or vb-gen.")] = "seq",
    engine: Annotated[str, typer.Option(metavar="NAME", help="central or agents.")] = "central",
    operators: Annotated[str, typer.Option(metavar="KIND", help="With agents: auto, open or private.")] = "auto",
    budget: Annotated[str, typer.Option(metavar="RULE", help="Under pb: neutral or free.")] = "neutral",
    day_ahead: Annotated[str, typer.Option(metavar="RULE", help="uniform or nodal.")] = "uniform",
    signal: Annotated[Path | None, typer.Option(metavar="FILE", help="Post this signal, not the best one.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the days, offers and owners here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")] = False,
) -> None:
    """Let owners bid strategically, and measure the welfare lost."""
    from rich.console import Console
    from rich.text import Text

    from seqeq.experiments.bidding import contest
    from seqeq.scenarios.files import check_folder

    strategies: dict[str, str] = {}
    for pair in strategy or ():
        owner, _, name = (part.strip() for part in pair.rpartition("="))
        if not owner or owner in strategies:
            raise InputError(f"--strategy {printable(quoted(pair))}: name each owner once, as in I1=markup:0.2")
        strategies[owner] = name
    if out:
        check_folder(out, contest.MARKER)
    with Console(stderr=True).status("clearing") as status:
        played = contest.bid(
            case,
            strategies,
            days=days,
            pricing=pricing,
            price_cap=price_cap,
            gas_price_cap=gas_price_cap,
            seed=seed,
            design=design,
            engine=engine,
            operators=operators,
            budget=budget,
            day_ahead=day_ahead,
            signal=signal,
            progress=lambda text: status.update(Text(printable(text))),
        )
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
        lines.append(
            f"Offers {'were the same on' if summary['offers_settled'] else 'differed over'} the last two days."
        )
    for table in (figure_table(summary), owner_table(played.owners)):
        rows = [[printable(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines += ["", *("  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows)]
    return "\n".join(map(printable, lines))
