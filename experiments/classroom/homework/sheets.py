"""A sheet for each team to fill in."""

import re

import pandas as pd

from seqeq.experiments.classroom import briefing
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.state import State
from seqeq.scenarios.goods import ANY_PRICE, ANY_RATE
from seqeq.scenarios.schema import Column, Table

SHEET = Table("offers", "Teams' offers.", key=("round", "name"), required=True, columns=(
    Column("round", "integer", "The round. Empty for the one that is open.", at_least=1, at_most=1000),
    Column("team", "name", "The team's name, for a seat that nobody has yet."),
    Column("name", "name", "The plant or gas field.", required=True),
    Column("price", "number", "The price asked; for a gas-fired plant, on top of its fuel.", ANY_PRICE, required=True),
    Column("quantity", "number", "The capacity offered. Empty for all of it.", ANY_RATE, at_least=0),
    Column("briefing", "text", "For the team to read."),
))  # fmt: skip
OFFER = [column.name for column in SHEET.columns[:-1]]


def blank_sheet(game: Game) -> pd.DataFrame:
    """The open round with truthful offers for every seat, to be filled in."""
    return pd.concat([sheet[OFFER] for sheet in team_sheets(game).values()], ignore_index=True)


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
    return pd.DataFrame(rows, columns=[column.name for column in SHEET.columns])
