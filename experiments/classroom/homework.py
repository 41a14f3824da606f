"""Offers by spreadsheet: a sheet for each team to fill in, and taking them back."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from seqeq.agents.strategies import Bid
from seqeq.experiments.classroom import briefing
from seqeq.experiments.classroom.conditions import Conditions
from seqeq.experiments.classroom.game import Game, State, keep, require_allowed, seat
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import ANY_PRICE, ANY_RATE
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import natural_order, quoted, suggestion

_SHEET = Table("offers", "Teams' offers.", key=("round", "name"), required=True, columns=(
    Column("round", "integer", "The round. Empty for the one that is open.", at_least=1, at_most=1000),
    Column("team", "name", "The team's name, for a seat that nobody has yet."),
    Column("name", "name", "The plant or gas field.", required=True),
    Column("price", "number", "The price asked; for a gas-fired plant, on top of its fuel.", ANY_PRICE, required=True),
    Column("quantity", "number", "The capacity offered. Empty for all of it.", ANY_RATE, at_least=0),
    Column("briefing", "text", "For the team to read."),
))  # fmt: skip
_OFFER = [column.name for column in _SHEET.columns[:-1]]


class Taken(NamedTuple):
    rounds: list[int]
    notes: list[str]  # the reader's


def blank_sheet(game: Game) -> pd.DataFrame:
    """The open round with truthful offers for every seat, to be filled in."""
    return pd.concat([sheet[_OFFER] for sheet in team_sheets(game).values()], ignore_index=True)


def team_sheets(game: Game) -> dict[str, pd.DataFrame]:
    """By the name of its file."""
    state = game.state()
    names = (re.sub(r"[^\w-]+", "-", owner).strip("-")[:40] for owner in game.seats)
    files = (f"{number:02}-{name}.csv" for number, name in enumerate(names, 1))
    return {file: team_sheet(game, state, owner) for file, owner in zip(files, game.seats, strict=True)}


def team_sheet(game: Game, state: State, owner: str) -> pd.DataFrame:
    """The first row's briefing has the round's too."""
    exchange, terms, rows = game.exchange(state), state.terms, list[tuple[object, ...]]()
    caps = ", ".join(f"{name} {cap:,.6g}" for name, cap in exchange.caps.items())
    news = [terms.conditions.news, briefing.market(exchange), f"Price caps: {caps}.", *briefing.how_paid(terms)]
    for name, about in briefing.about_units(exchange, owner).items():
        about += "" if rows else f" This round: {' '.join(filter(None, news))}"
        rows.append((state.round, state.teams.get(owner, {}).get("name"), name, *exchange.truthful[name], about))
    return pd.DataFrame(rows, columns=[column.name for column in _SHEET.columns])


def sheets_in(places: list[Path]) -> dict[str, Path]:
    """A folder stands for the files in it, apart from hidden ones and those that a spreadsheet locks with."""
    found = []
    for place in places:
        files = [f for f in place.iterdir() if not f.name.startswith((".", "~$"))] if place.is_dir() else [place]
        if not files:
            raise InputError(f"{place} holds no sheets. Put the teams' CSV files or workbooks there.")
        found += sorted(files, key=lambda file: natural_order(file.name))
    return {str(file): file for file in found}


def take_sheets(game: Game, sources: Mapping[str, Path | bytes], single: bool = False, owner: str = "") -> Taken:
    """Accept all the offers of these CSV files or workbooks, or none.

    With `single`, and among several, a sheet is one team's; with `owner`, that team's.
    """
    faults, sheets, layout = Faults(), {}, _SHEET.labelled(game.case.units)
    for label, source in sources.items():
        try:
            sheets[label] = read_table(source, layout, label=label, periods=game.case.calendar)
        except InputError as error:
            faults.found.append(str(error))
    with game.store.change() as db:
        state, offers, origins = game.open_round(db), {}, dict[tuple[int, str], str]()
        teams = {taken: team["name"] for taken, team in state.teams.items()}
        now = game.exchange(state).units
        usual = game.rounds.exchange(state.terms._replace(conditions=Conditions())).units  # for rounds still to come
        names = [name for name, unit in now.items() if unit.owner in game.seats]
        for label, sheet in sheets.items():
            whose = owner
            for line, (number, team, name, price, quantity) in zip(sheet.index, sheet[_OFFER].to_numpy(), strict=True):
                number, column = state.round if pd.isna(number) else int(number), "name"
                try:
                    if name not in names:
                        raise InputError(f"no team can own {quoted(name)}.{suggestion(name, names)}")
                    unit = (now if number == state.round else usual)[name]
                    whose = whose or unit.owner * (single or len(sources) > 1)
                    if whose not in ("", unit.owner):
                        raise InputError(f"{quoted(name)} is not a unit of {whose}, whose sheet this is; remove it")
                    column = "round"
                    if number < state.round:
                        raise InputError(f"round {number} is over; this is round {state.round}")
                    if (number, name) in origins:
                        where = "twice" if origins[number, name] == label else f"in {origins[number, name]} too"
                        raise InputError(f"round {number} has this unit {where}; keep one")
                    column, team = "team", " ".join(team.split()) if isinstance(team, str) else None
                    if unit.owner not in teams:
                        named = (own for own, n in sheet[["team", "name"]].to_numpy() if n in now and pd.notna(own)
                                 and now[n].owner == unit.owner)  # fmt: skip
                        seat(db, unit.owner, chosen := " ".join(next(named, unit.owner[:30]).split()))
                        teams[unit.owner] = chosen
                    if team and team.casefold() != teams[unit.owner].casefold():
                        raise InputError(f"{quoted(name)} belongs to the team {quoted(teams[unit.owner])}")
                    bid = Bid(price, unit.capacity if pd.isna(quantity) else quantity)
                    column = "quantity" if bid.quantity > unit.capacity else "price"
                    require_allowed(unit, bid)
                    offers[number, name], origins[number, name] = bid, label
                except InputError as error:
                    faults.add(label, str(error), line, column)
        faults.raise_any()
        keep(db, ((*key, *bid) for key, bid in offers.items()))
    return Taken(sorted({n for n, _ in offers}), [note for sheet in sheets.values() for note in sheet.attrs["notes"]])
