"""The game at one moment, as its file has it, and the changes to its seats and offers."""

import secrets
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

from seqeq.agents.offers.strategies import Bid
from seqeq.experiments.classroom.rounds import Terms
from seqeq.experiments.classroom.store import setting
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import quoted

LONGEST_NAME = 30
_SIGNS = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"  # none that is mistaken for another on a projector


class UnconfirmedError(InputError):
    """Nothing was done, since whoever asked may not know what this says. They can ask again."""


@dataclass(frozen=True)
class State:
    round: int  # the one that is open
    finished: bool
    terms: Terms
    teams: dict[str, dict[str, str]]  # by the owner whose seat they have: name, key and token
    offers: dict[str, tuple[int, Bid]]  # by unit: the round that its last offer was sent for, and that offer
    shares: dict[str, float]  # by unit: how much of its capacity was on offer before its last full outage
    storyline: str
    chapter: int  # of the storyline, from 1; beyond its last when that is over
    ends: float | None  # the countdown, in seconds since 1970


def state_in(db: sqlite3.Connection) -> State:
    number = db.execute("SELECT count(*) + 1 FROM rounds").fetchone()[0]
    # SQLite takes the other columns from the row that has the maximum.
    query = "SELECT unit, max(round), price, quantity FROM offers WHERE round <= ? GROUP BY unit"
    offers = {unit: (sent, Bid(price, quantity)) for unit, sent, price, quantity in db.execute(query, (number,))}
    storyline, first_round = setting(db, "storyline")
    return State(
        round=number,
        finished=setting(db, "finished"),
        terms=Terms.of(setting(db, "rules"), setting(db, "conditions")),
        teams={row["owner"]: dict(row) for row in db.execute("SELECT * FROM teams")},
        offers=offers,
        shares=setting(db, "shares"),
        storyline=storyline,
        chapter=number - first_round + 1,
        ends=setting(db, "ends"),
    )


def seat(db: sqlite3.Connection, owner: str, name: str, token: str = "") -> str:
    """Returns the team's token."""
    name = " ".join(name.split())
    token = token or secrets.token_urlsafe(16)
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
        raise InputError(f"give the team a name of 1 to {LONGEST_NAME} characters")
    if name.casefold() in (row["name"].casefold() for row in db.execute("SELECT name FROM teams").fetchall()):
        raise InputError(f"there is a team called {quoted(name)}; to get back into it, give its key as the code")
    db.execute("INSERT INTO teams VALUES (?, ?, ?, ?)", (owner, name, new_code(8), token))
    return token


def keep(db: sqlite3.Connection, offers: Iterable[tuple[int, str, float, float]]) -> None:
    db.executemany("INSERT OR REPLACE INTO offers VALUES (?, ?, ?, ?)", offers)


def new_code(length: int) -> str:
    return "".join(secrets.choice(_SIGNS) for _ in range(length))
