"""`seqeq bid`."""

import json
from typing import Annotated

import typer

from seqeq.cli import flags
from seqeq.cli.progress import progress_line
from seqeq.market.options import BASELINE
from seqeq.scenarios.errors import InputError, NoAnswerError
from seqeq.scenarios.text import printable, quoted

_STRATEGY = (
    "truthful, markup:SHARE, withhold:SHARE, best-response, optimal, learn[:MOST], q-learn[:MOST], FILE.csv or "
    "FILE.py:Class. Repeat it for more owners; the owner * stands for all the others."
)
_EXPLOITABILITY = "Measure what each owner could gain at the end, and how near they are to a cartel."
_TIME_LIMIT = "For each clearing and each best response (default 100); with --nash, for all (default 300)."


def bid(
    context: typer.Context,
    case: flags.CaseArgument,
    strategy: Annotated[list[str] | None, typer.Option(metavar="OWNER=STRATEGY", help=_STRATEGY)] = None,
    forward: Annotated[list[str] | None, typer.Option(metavar="OWNER=AMOUNT@PRICE", help="A forward contract.")] = None,
    nash: Annotated[bool, typer.Option("--nash", help="Look for equilibria, by exact best responses.")] = False,
    rounds: Annotated[int | None, typer.Option(metavar="N", help="Most of those from any start. Default: 50.")] = None,
    days: Annotated[int | None, typer.Option(metavar="N", help="How many to play. Default: each window once.")] = None,
    draw: Annotated[bool, typer.Option("--draw", help="Pay one drawn scenario a day, and go on from it.")] = False,
    certify: Annotated[int, typer.Option(metavar="N", help="Different days to certify, besides the last.")] = 100,
    exploitability: Annotated[bool, typer.Option("--exploitability", help=_EXPLOITABILITY)] = False,
    measure: Annotated[list[str] | None, typer.Option(metavar="OWNER", help="The same for some owners only.")] = None,
    pricing: Annotated[str, typer.Option(metavar="RULE", help="uniform or pay-as-bid.")] = "uniform",
    price_cap: flags.PriceCap = None,
    gas_price_cap: flags.GasPriceCap = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same days.")] = 0,
    design: flags.DesignName = BASELINE,
    engine: flags.Engine = "central",
    commitment_prices: flags.CommitmentPrices = "hull",
    operators: flags.Operators = "auto",
    budget: flags.Budget = "neutral",
    day_ahead: flags.DayAhead = "uniform",
    gas_physics: flags.Physics = "exact",
    signal: flags.SignalFile = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help=_TIME_LIMIT)] = None,
    gap: flags.Gap = None,
    workers: flags.Threads = None,
    out: flags.Out = None,
    as_json: flags.AsJson = False,
) -> None:
    """Let owners bid strategically, and measure the welfare lost."""
    from seqeq.cli import contests
    from seqeq.experiments.bidding import contest
    from seqeq.experiments.bidding import nash as equilibria
    from seqeq.scenarios.output import claimed

    strategies = _by_owner("--strategy", strategy, "I1=markup:0.2")
    options = flags.passed_on(context, "strategy", "forward", "nash", "rounds", "measure")
    options["exploitability"] = measure or exploitability
    options["forwards"] = _by_owner("--forward", forward, "I1=50@30")
    if rounds is not None and not nash:
        raise InputError("--rounds limits the search of --nash; add that, or use --days")
    kind = (equilibria if nash else contest).STORED
    with claimed(out, kind, inputs=[case, signal, *strategies.values()]), progress_line() as progress:
        played: contest.Contest | equilibria.Equilibria
        if nash:
            limit = equilibria.ROUNDS if rounds is None else rounds
            played = equilibria.nash(case, strategies, rounds=limit, **options, progress=progress)
        else:
            played = contest.bid(case, strategies, **options, progress=progress)
        if out:
            played.save(out)
    print(json.dumps(played.summary, indent=2) if as_json else contests.text(played))
    if played.summary["status"] == "not_converged":
        raise NoAnswerError(
            "no start ended in a proved equilibrium or a cycle; raise --rounds, --time-limit or --gap"
            if nash
            else "a market did not converge, so these figures are not an equilibrium"
        )


def _by_owner(flag: str, pairs: list[str] | None, example: str) -> dict[str, str]:
    given: dict[str, str] = {}
    for pair in pairs or ():
        owner, _, value = (part.strip() for part in pair.rpartition("="))
        if not owner or owner in given:
            raise InputError(f"{flag} {printable(quoted(pair))}: name each owner once, as in {example}")
        given[owner] = value
    return given
