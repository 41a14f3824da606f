"""`seqeq class`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import seqeq
from seqeq.cli.commands.lab import open_port, serve
from seqeq.cli.contents import print_notes
from seqeq.cli.flags import Host, Port
from seqeq.market.designs import DESIGNS
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import GAS, POWER
from seqeq.scenarios.text import either, printable

if TYPE_CHECKING:
    from seqeq.experiments.classroom.game import Game

_CASE = "Its owners are the seats. Without it, a made-up market with a seat for each team."


def class_(
    case: Annotated[str | None, typer.Argument(metavar="[CASE]", help=_CASE)] = None,
    game: Annotated[Path, typer.Option(metavar="FILE", help="The game; it goes on if it exists.")] = Path("class.db"),
    teams: Annotated[int | None, typer.Option(metavar="N", help="Seats. Default: 12, or the case's owners.")] = None,
    bots: Annotated[str | None, typer.Option(metavar="STRATEGY", help="For empty seats. Default: truthful.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Fix the winds, to repeat a game.")] = None,
    design: Annotated[str | None, typer.Option(metavar="NAME", help=f"{either(DESIGNS)}.")] = None,
    pricing: Annotated[str | None, typer.Option(metavar="RULE", help="uniform or pay-as-bid.")] = None,
    price_cap: Annotated[float | None, typer.Option(metavar="PRICE", help=f"In {POWER.price}.")] = None,
    gas_price_cap: Annotated[float | None, typer.Option(metavar="PRICE", help=f"In {GAS.price}.")] = None,
    offers: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this sheet's rounds; no server.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write all for grading; no server.")] = None,
    host: Host = "127.0.0.1",
    port: Port = 8000,
) -> None:
    """Run a market game that teams join from their phones, or play it from a spreadsheet."""
    from seqeq.experiments.classroom import records
    from seqeq.experiments.classroom.game import Game
    from seqeq.experiments.classroom.town import town
    from seqeq.scenarios.files import check_folder

    given = {"design": design, "pricing": pricing, "price_cap": price_cap, "gas_price_cap": gas_price_cap}
    rules = {name: value for name, value in given.items() if value is not None}
    if export:
        check_folder(export, records.MARKER)
        if not (game.exists() or case or teams or offers):  # or a mistyped name would replace the grades with blanks
            raise InputError(f"there is no game in {game}. Name it with --game, or start one with CASE or --teams N.")
    listening = None if offers or export else open_port(host, port)
    if game.exists():
        played = Game(game)
        _require_same(played, case and seqeq.load_case(case).name, teams, bots, seed)
        if rules.items() - played.state().rules.items():
            played.set_rules(**rules)
    else:
        market = seqeq.load_case(case) if case else town(12 if teams is None else teams)
        played = Game.create(game, market, teams, bots or "truthful", seed, **rules)
    print_notes(played.case)
    if offers:
        rounds, notes = records.take_sheet(played, offers)
        for note in notes:
            print(f"Note: {note}")
        for number in range(played.state().round, rounds[-1] + 1):
            played.clear(number)
            last = played.outcomes()[-1]
            price = f"{played.case.units.cash(last['drawn']['power_price'])}/{POWER.amount}"
            print(printable(f"Round {number}: power at {price}, wind {last['wind']}."))
    if export:
        records.export(played, export)
        print(f"Wrote {export}.")
    about = printable(f"{game} holds {played.case.name}, {len(played.seats)} seats, at round {played.state().round}.")
    if not listening:
        return print(about)
    from seqeq.web.classroom import class_app

    listener, urls = listening
    lines = f"Teacher:  {urls[-1]}/teacher?secret={played.secret}", f"Teams:    {urls[0]} with the code {played.code}"
    return serve(class_app(played, urls[0]), listener, urls, about, *lines)


def _require_same(game: "Game", case: str | None, teams: int | None, bots: str | None, seed: int | None) -> None:
    """The command that opened a game also restarts it; one that asks for another game must not be ignored."""
    known = {"CASE": (case, game.case.name), "--teams": (teams, len(game.seats)), "--bots": (bots, game.bots)}
    for flag, (asked, kept) in (known | {"--seed": (seed, game.seed)}).items():
        if asked not in (None, kept):
            raise InputError(f"{game.store.path} holds a game with another {flag}. For a new game add --game FILE.")
