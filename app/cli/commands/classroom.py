"""`seqeq class`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import seqeq
from seqeq.cli.commands.lab import open_port, serve
from seqeq.cli.contents import print_notes
from seqeq.cli.flags import Host, Port
from seqeq.market.designs import DESIGNS
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import GAS, POWER
from seqeq.scenarios.text import either, listed, printable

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
    storyline: Annotated[str | None, typer.Option(metavar="NAME", help="year, pricing or gas-crisis.")] = None,
    demand: Annotated[float | None, typer.Option(metavar="PERCENT", help="Of the case's, from this round on.")] = None,
    wind: Annotated[float | None, typer.Option(metavar="PERCENT", help="Likewise.")] = None,
    gas_price: Annotated[float | None, typer.Option(metavar="PERCENT", help="Likewise.")] = None,
    carbon_price: Annotated[float | None, typer.Option(metavar="PRICE", help="For each tonne.")] = None,
    outage: Annotated[str | None, typer.Option(metavar="UNIT", help="Or such as 'all gas fields'; '' ends it.")] = None,
    outage_share: Annotated[float | None, typer.Option(metavar="PERCENT", help="Lost. Default: 100.")] = None,
    offers: Annotated[list[Path] | None, typer.Option(metavar="FILE|DIR", help="Play these sheets; no server.")] = None,
    collect: Annotated[
        list[Path] | None, typer.Option(metavar="FILE|DIR", help="Take sheets, and clear nothing.")
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Clear the open round; no server.")] = False,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write grades and homework; no server.")] = None,
    host: Host = "127.0.0.1",
    port: Port = 8000,
) -> None:
    """Run a market game that teams join from their phones, or play it from a spreadsheet."""
    from seqeq.experiments.classroom import launching, records
    from seqeq.experiments.classroom.game import Game
    from seqeq.experiments.classroom.town import town
    from seqeq.scenarios.output import claimed

    given: dict[str, Any] = {"storyline": storyline, "design": design, "pricing": pricing}
    given |= {"price_cap": price_cap, "gas_price_cap": gas_price_cap, "carbon_price": carbon_price}
    given |= {"demand": demand, "wind": wind, "gas_price": gas_price, "outage": outage, "outage_share": outage_share}
    flags = {name: value for name, value in given.items() if value is not None}
    # A mistyped name must not replace the grades with blanks, or put a team's offers into a new game.
    if (export or collect or clear) and not (game.exists() or case or teams or offers):
        raise InputError(f"there is no game in {game}. Name it with --game, or start one with CASE or --teams N.")
    listening = None if offers or export or collect or clear else open_port(host, port)
    with claimed(export, records.GRADES, inputs=[case, *(offers or ()), *(collect or ())]):
        played = Game(game) if game.exists() else None
        if export:
            records.require_no_others(played, export)
        if played:
            _require_same(played, case and seqeq.load_case(case).name, teams, bots, seed)
            for line in launching.relaunch(played, flags, serving=bool(listening)):
                print(printable(line))
        else:
            market = seqeq.load_case(case) if case else town(12 if teams is None else teams)
            played = Game.create(game, market, teams, bots or "truthful", seed, **flags)
        print_notes(played.case)
        with launching.clearing_rounds(played, flags):
            _play_homework(played, offers or [], collect or [], clear)
        if export:
            print(f"Wrote {export}. The teams' sheets are in {records.export(played, export)}.")
            if waiting := played.waiting_round():
                print(f"Round {waiting} has offers, but is not in the grades until it is cleared.")
        launching.end(played)
    about = printable(f"{game} holds {played.case.name}, {len(played.seats)} seats, at round {played.state().round}.")
    if not listening:
        return print(about)
    from seqeq.web.classroom import class_app

    listener, urls = listening
    lines = f"Teacher:  {urls[-1]}/teacher?secret={played.secret}", f"Teams:    {urls[0]} with the code {played.code}"
    return serve(class_app(played, urls[0]), listener, urls, about, *lines)


def _play_homework(game: "Game", offers: list[Path], collect: list[Path], clear: bool) -> None:
    """Every sheet is taken before any round is cleared."""
    from seqeq.experiments.classroom import launching
    from seqeq.experiments.classroom.homework.collecting import sheets_in
    from seqeq.scenarios.output.record import digest

    sheets = sheets_in([*collect, *offers])
    command = repr((bool(offers), clear, [digest(file) for file in sheets.values() if file.is_file()]))
    if last := launching.cut_short(game, command):
        print(f"This command was stopped before its end. It goes on, and clears no round after {last}.")
    elif (last := _take_homework(game, sheets, offers, collect, clear)) >= game.state().round:
        launching.begin(game, command, last)
    for number in range(game.state().round, last + 1):
        game.clear(number)
        outcome = game.outcomes()[-1]
        price = f"{game.case.units.cash(outcome['drawn']['power_price'])}/{POWER.amount}"
        print(printable(f"Round {number}: power at {price}, wind {outcome['wind']}."))


def _take_homework(game: "Game", sheets: dict[str, Path], offers: list[Path], collect: list[Path], clear: bool) -> int:
    """Returns the last round to clear."""
    from seqeq.experiments.classroom.homework import collecting

    last = game.state().round - (not clear)
    teachers_own = len(offers) == 1 and not offers[0].is_dir() and not collect
    if sheets:
        taken = collecting.take_sheets(game, sheets, several_teams=teachers_own, playing=bool(offers))
        last = taken.rounds[-1] if offers else last
        for note in taken.notes:
            print(printable(f"Note: {note}"))
    if collect or clear or (offers and not teachers_own):
        state = game.state()
        names, sent = {seat: team["name"] for seat, team in state.teams.items()}, game.senders(state)
        missing = [names.get(seat, seat) for seat in game.seats if seat not in sent]
        said = f"Round {state.round} has offers from {len(game.seats) - len(missing)} of {len(game.seats)} seats."
        if missing:
            said += f" Missing: {listed(missing, len(missing))}."
        print(printable(said))
    return last


def _require_same(game: "Game", case: str | None, teams: int | None, bots: str | None, seed: int | None) -> None:
    """The command that opened a game also restarts it; one that asks for another game must not be ignored."""
    known = {"CASE": (case, game.case.name), "--teams": (teams, len(game.seats)), "--bots": (bots, game.bots)}
    for flag, (asked, kept) in (known | {"--seed": (seed, game.seed)}).items():
        if asked not in (None, kept):
            raise InputError(f"{game.store.path} holds a game with another {flag}. For a new game add --game FILE.")
