"""A game's file: one SQLite database, in which every change is one transaction."""

import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from seqeq.scenarios.case import Case, case_of
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.output import new_file

FORMAT = 2
_UNSET: dict[str, Any] = {"conditions": {}, "storyline": ["", 1], "ends": None}  # what format 1 lacks
_UNSET |= {"flags": None, "shares": {}, "unfinished": None}  # and what release 0.2 did not keep
_APPLICATION = 0x53514551  # "SQEQ"
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE teams (owner TEXT PRIMARY KEY, name TEXT NOT NULL, key TEXT NOT NULL UNIQUE, token TEXT NOT NULL UNIQUE);
CREATE TABLE offers (round INTEGER, unit TEXT, price REAL NOT NULL, quantity REAL NOT NULL, PRIMARY KEY (round, unit));
CREATE TABLE rounds (round INTEGER PRIMARY KEY, outcome TEXT NOT NULL);
"""


class Store:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._writing = threading.Lock()  # SQLite would make a crowd of writers sleep and retry
        with self.open() as db:
            application, version = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version"))
        if application != _APPLICATION:
            raise InputError(f"{path} is not a class game. Give --game the name of a new file.")
        if version > FORMAT:
            raise InputError(f"{path} was written by a newer seqeq. Upgrade to go on with this game.")

    @staticmethod
    def create(path: str | Path, settings: dict[str, Any]) -> None:
        with new_file(path) as draft:
            if Path(path).exists():
                raise InputError(f"{path} exists already. Give --game the name of a new file.")
            draft.touch(mode=0o600)  # it holds the teacher's secret and every offer
            with closing(sqlite3.connect(draft)) as db, db:
                db.executescript(_SCHEMA)
                db.executemany("INSERT INTO settings VALUES (?, ?)", [(k, json.dumps(v)) for k, v in settings.items()])

    @contextmanager
    def open(self, begin: str = "DEFERRED") -> Iterator[sqlite3.Connection]:
        """One transaction. It is on the disk when the block ends, or else it has left no trace."""
        try:
            uri = sqlite_uri(self.path.resolve())
            with closing(sqlite3.connect(uri, uri=True, timeout=30, isolation_level=None)) as db, db:
                db.row_factory = sqlite3.Row
                db.execute(f"BEGIN {begin}")
                yield db
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path.name} cannot be used as a class game: {error}") from None

    @contextmanager
    def change(self) -> Iterator[sqlite3.Connection]:
        with self._writing, self.open("IMMEDIATE") as db:
            yield db
            db.execute(f"PRAGMA user_version = {FORMAT}")  # an older seqeq would ignore a round's conditions


def sqlite_uri(path: PurePath) -> str:
    """For a file that must exist. SQLite refuses a host in the address, so a network path's goes into its path."""
    name = path.as_posix()
    return f"file://{'' if name.startswith('/') else '/'}{quote(os.fsencode(name), safe='/:')}?mode=rw"


def setting(db: sqlite3.Connection, name: str) -> Any:
    row = db.execute("SELECT value FROM settings WHERE name = ?", (name,)).fetchone()
    return json.loads(row[0]) if row else _UNSET[name]


def put(db: sqlite3.Connection, name: str, value: Any) -> None:
    db.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value)))


def stored_case(db: sqlite3.Connection) -> Case:
    """The case that is played."""
    fields = setting(db, "case")
    try:
        return case_of(fields, literal=fields)
    except InputError:
        # Release 0.2 ignored links without lines or pipes, and so asked for no places. Such a game does without them.
        case = case_of(fields, literal=fields, stored=True)
        bare = [name for name, carrier in CARRIERS.items() if carrier.link and case.tables[f"{carrier.link}s"].empty]
        ignored = [link.from_carrier == link.to_carrier and link.to_carrier in bare for link in case.rows("links")]
        return case.replace(links=case.tables["links"][~np.array(ignored, bool)])
