"""Take back the sheets that teams have filled in."""

import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from seqeq.agents.offers.strategies import Bid, Unit
from seqeq.experiments.classroom.conditions import Conditions
from seqeq.experiments.classroom.game import Game, require_allowed
from seqeq.experiments.classroom.homework.sheets import OFFER, SHEET, team_sheet
from seqeq.experiments.classroom.state import LONGEST_NAME, UnconfirmedError, keep, seat
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.text import natural_order, quoted, suggestion

_OUTDATED = "was handed out before the teacher changed this round"


class Taken(NamedTuple):
    rounds: list[int]
    notes: list[str]


def sheets_in(places: list[Path]) -> dict[str, Path]:
    """A folder stands for the files in it, apart from hidden ones and those that a spreadsheet locks with."""
    found = []
    for place in places:
        files = [f for f in place.iterdir() if not f.name.startswith((".", "~$"))] if place.is_dir() else [place]
        if not files:
            raise InputError(f"{place} holds no sheets. Put the teams' CSV files or workbooks there.")
        found += sorted(files, key=lambda file: natural_order(file.name))
    return {str(file): file for file in found}


def take_sheets(
    game: Game,
    sources: Mapping[str, Path | bytes],
    *,
    several_teams: bool = False,
    owner: str = "",
    asking: bool = False,
    playing: bool = False,
) -> Taken:
    """Accept all the offers of these CSV files or workbooks, or none.

    A sheet is one team's, and with `owner` that team's. Only the teacher's own may have `several_teams`.
    With `asking`, a sheet that was handed out before its round was changed is not taken without a word.
    With `playing`, all rounds up to the last one named are about to be cleared.
    """
    faults, sheets, layout = Faults(), {}, SHEET.labelled(game.case.units)
    for label, source in sources.items():
        try:
            sheets[label] = read_table(source, layout, label=label, periods=game.case.calendar)
        except InputError as error:
            faults.found.append(str(error))
    with game.store.change() as db:
        tray = _Tray(game, db, faults)
        for label, sheet in sheets.items():
            tray.add(label, sheet, several_teams, owner)
        if playing and not several_teams:
            tray.require_agreed_end()
        faults.raise_any()
        if tray.outdated and asking:
            raise UnconfirmedError(f"{tray.outdated[0]} {_OUTDATED}, so its costs may be wrong. Send it as it is?")
        keep(db, ((*key, *bid) for key, bid in tray.offers.items()))
    notes = [note for sheet in sheets.values() for note in sheet.attrs["notes"]]
    notes += [f"{label} {_OUTDATED}. Its prices are taken as they stand." for label in tray.outdated]
    notes += [f"{label} replaces offers that {team} had sent." for label, team in tray.replacing if not owner]
    return Taken(sorted({number for number, _ in tray.offers}), notes)


def _as_team(owner: str) -> str:
    """The name of a team that has given none."""
    return " ".join(owner[:LONGEST_NAME].split())


class _Tray:
    """The offers of the sheets that are being taken."""

    def __init__(self, game: Game, db: sqlite3.Connection, faults: Faults) -> None:
        self._game, self._db, self._faults = game, db, faults
        self._state = state = game.open_round(db)
        self._teams = {owner: team["name"] for owner, team in state.teams.items()}
        self._units = {name: unit for name, unit in game.exchange(state).units.items() if unit.owner in game.seats}
        self._later_units = game.rounds.exchange(state.terms._replace(conditions=Conditions())).units
        self._origins: dict[tuple[int, str], str] = {}
        self._rounds: dict[str, dict[int, int]] = {}  # those that each sheet names, with a row of each
        self.offers: dict[tuple[int, str], Bid] = {}  # by round and unit
        self.outdated: list[str] = []  # the sheets whose briefing is not the open round's
        self.replacing: dict[tuple[str, str], None] = {}  # the sheets, with the teams whose offers they change

    def add(self, label: str, sheet: pd.DataFrame, several_teams: bool, owner: str) -> None:
        known = sheet[sheet["name"].isin(self._units)]
        seats = [self._units[name].owner for name in known["name"]]
        named = {own: " ".join(team.split()) for own, team in zip(seats, known["team"], strict=True) if pd.notna(team)}
        whose = owner or ("" if several_teams else next(iter([*named, *seats]), ""))
        for line, (number, team, name, price, quantity) in zip(sheet.index, sheet[OFFER].to_numpy(), strict=True):
            number = self._state.round if pd.isna(number) else int(number)
            column = "name"
            try:
                unit = self._unit(name, number, whose)
                column = "round"
                self._require_open(name, number, label)
                column = "team"
                self._require_team(unit, team, named)
                bid = Bid(price, unit.capacity if pd.isna(quantity) else quantity)
                column = "quantity" if bid.quantity > unit.capacity else "price"
                require_allowed(unit, bid)
                sent, earlier = self._state.offers.get(name, (0, bid))
                column, replaces = "team", sent == number and earlier != bid
                if replaces and not owner:
                    self._require_name(unit, named)
            except InputError as error:
                self._faults.add(label, str(error), line, column)
                continue
            self.offers[number, name], self._origins[number, name] = bid, label
            self._rounds.setdefault(label, {}).setdefault(number, line)
            if replaces:
                self.replacing[label, self._teams[unit.owner]] = None
        if whose and self._is_outdated(known, whose):
            self.outdated.append(label)

    def require_agreed_end(self) -> None:
        """One team's slip must not play rounds for the whole class."""
        ends = sorted((max(rounds), label) for label, rounds in self._rounds.items())
        if not ends:
            return
        last, label = ends[-1]
        without_gaps = len(self._rounds[label]) == last - self._state.round + 1
        if not (ends[-2][0] == last if ends[1:] else without_gaps):
            problem = f"only this sheet goes up to round {last}, and all rounds up to it would be cleared."
            remedy = "Correct it, or take the sheets with --collect and clear each round with --clear."
            self._faults.add(label, f"{problem} {remedy}", self._rounds[label][last], "round")

    def _unit(self, name: str, number: int, whose: str) -> Unit:
        if name not in self._units:
            raise InputError(f"no team can own {quoted(name)}.{suggestion(name, self._units)}")
        unit = (self._units if number == self._state.round else self._later_units)[name]
        if whose not in ("", unit.owner):
            raise InputError(f"{quoted(name)} is not a unit of {whose}, whose sheet this is; remove it")
        return unit

    def _require_open(self, name: str, number: int, label: str) -> None:
        if number < self._state.round:
            raise InputError(f"round {number} is over; this is round {self._state.round}")
        if origin := self._origins.get((number, name)):
            where = "twice" if origin == label else f"in {origin} too"
            raise InputError(f"round {number} has this unit {where}; keep one")

    def _require_team(self, unit: Unit, team: object, named: dict[str, str]) -> None:
        """A free seat goes to the team that the sheet names for it. `named` has those names, by seat."""
        if unit.owner not in self._teams:
            self._teams[unit.owner] = named.get(unit.owner, _as_team(unit.owner))
            seat(self._db, unit.owner, self._teams[unit.owner])
        belongs = f"{quoted(unit.name)} belongs to the team {quoted(self._teams[unit.owner])}"
        if isinstance(team, str) and " ".join(team.split()).casefold() != self._teams[unit.owner].casefold():
            raise InputError(belongs)
        if named and unit.owner not in named and unit.owner in self._state.teams:
            raise InputError(f"{belongs}, but this sheet names only others; remove the row, or name its team")

    def _require_name(self, unit: Unit, named: dict[str, str]) -> None:
        """A sheet without one may be a blank, or filled in by a team that took the wrong one."""
        team = self._teams[unit.owner]
        if unit.owner not in named and team != _as_team(unit.owner):
            raise InputError(f"{quoted(team)} has sent another offer for this unit; to replace it, name that team")

    def _is_outdated(self, sheet: pd.DataFrame, owner: str) -> bool:
        """Whether a briefing that seqeq wrote on it has other costs, sizes or rules than the open round."""
        current = team_sheet(self._game, self._state, owner).set_index("name")["briefing"]
        rows = sheet[sheet["round"].isna() | (sheet["round"] == self._state.round)]
        told = rows[rows["name"].isin(current.index) & rows["briefing"].fillna("").str.startswith("Up to ")]
        return any(text != current[name] for name, text in zip(told["name"], told["briefing"], strict=True))
