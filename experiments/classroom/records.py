"""The game as tables: offers from a spreadsheet, and everything for the leaderboard, the debrief and grading."""

from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.agents.strategies import Bid
from seqeq.experiments.classroom.game import Game, keep, require_allowed, seat
from seqeq.market.options import IDEAL
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.files import atomic_folder
from seqeq.scenarios.goods import ANY_PRICE, ANY_RATE, CARRIERS
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import FORMAT, Column, Table
from seqeq.scenarios.storing import write_csv
from seqeq.scenarios.text import quoted, suggestion

MARKER = "leaderboard.csv"
_SHEET = Table("offers", "Teams' offers.", key=("round", "name"), required=True, columns=(
    Column("round", "integer", "The round. Empty for the one that is open.", at_least=1, at_most=1000),
    Column("team", "name", "The team's name, for a seat that nobody has yet."),
    Column("name", "name", "The plant or gas field.", required=True),
    Column("price", "number", "The price asked; for a gas-fired plant, on top of its fuel.", ANY_PRICE, required=True),
    Column("quantity", "number", "The capacity offered. Empty for all of it.", ANY_RATE, at_least=0),
))  # fmt: skip
_RESULTS = ["round", "team", "owner", "name", "source", "price", "quantity", "marginal_cost", "markup", "sold"]
_RESULTS += ["delivered", "day_ahead", "balancing", "profit", "competitive"]


def take_sheet(game: Game, source: str | Path | bytes, label: str = "") -> tuple[list[int], list[str]]:
    """Accept all the offers of a CSV file or workbook, or none. Returns their rounds, and the reader's notes."""
    label, faults = label or str(source), Faults()
    sheet = read_table(source, _SHEET.as_in(FORMAT, game.case.units), label=label, periods=game.case.calendar)
    with game.store.change() as db:
        state = game.open_round(db)
        units, offers = game.exchange(state.rules).units, {}
        teams = {owner: team["name"] for owner, team in state.teams.items()}
        names = [name for name, unit in units.items() if unit.owner in game.seats]
        for line, (number, team, name, price, quantity) in zip(sheet.index, sheet.to_numpy(), strict=True):
            number, column = state.round if pd.isna(number) else int(number), "name"
            try:
                if name not in names:
                    raise InputError(f"no team can own {quoted(name)}.{suggestion(name, names)}")
                unit, column = units[name], "round"
                if number < state.round or (number, name) in offers:
                    problem = "is over" if number < state.round else "has this unit twice"
                    raise InputError(f"round {number} {problem}")
                column, team = "team", " ".join(team.split()) if isinstance(team, str) else None
                if unit.owner not in teams:
                    seat(db, unit.owner, teams.setdefault(unit.owner, team or unit.owner[:30]))
                if team and team.casefold() != teams[unit.owner].casefold():
                    raise InputError(f"{quoted(name)} belongs to the team {quoted(teams[unit.owner])}")
                bid = Bid(price, unit.capacity if pd.isna(quantity) else quantity)
                column = "quantity" if bid.quantity > unit.capacity else "price"
                require_allowed(unit, bid)
                offers[number, name] = bid
            except InputError as error:
                faults.add(label, str(error), line, column)
        faults.raise_any()
        keep(db, ((*key, *bid) for key, bid in offers.items()))
    return sorted({number for number, _ in offers}), sheet.attrs["notes"]


def blank_sheet(game: Game) -> pd.DataFrame:
    """The open round with truthful offers, to be filled in."""
    state = game.state()
    units = [u for owner in game.seats for u in game.exchange(state.rules).units.values() if u.owner == owner]
    rows = [(state.round, state.teams.get(unit.owner, {}).get("name"), unit.name, *unit.truthful) for unit in units]
    return pd.DataFrame(rows, columns=[column.name for column in _SHEET.columns])


def results(game: Game) -> pd.DataFrame:
    rows = [unit | {"round": outcome["round"]} for outcome in game.outcomes() for unit in outcome["units"]]
    return pd.DataFrame(rows, columns=_RESULTS)


def leaderboard(game: Game) -> pd.DataFrame:
    """Seats are unequal, so teams are ranked by their gain over the competitive profit in the same winds."""
    totals: dict[tuple[str, str], dict[str, Any]] = {}
    taken = game.state().teams
    for outcome in game.outcomes():
        for unit in outcome["units"]:
            if unit["team"] or unit["owner"] not in taken:
                total = totals.setdefault((unit["team"], unit["owner"]), {"profit": 0.0, "gain": 0.0, "sent": set()})
                total["profit"] += unit["profit"]
                total["gain"] += unit["profit"] - unit["competitive"]
                total["sent"] |= {outcome["round"]} if unit["source"] == "sent" else set()
    rows = [(*who, round(t["profit"], 2), round(t["gain"], 2), len(t["sent"])) for who, t in totals.items()]
    board = pd.DataFrame(rows, columns=["team", "owner", "profit", "gain", "rounds_sent"])
    board.insert(0, "rank", board["gain"].rank(method="min", ascending=False).astype(int))
    return board.sort_values("rank", kind="stable")


def debrief(game: Game) -> pd.DataFrame:
    """Each round against the competitive equilibrium under its design, and against Stoch. Costs are expected ones."""
    rows, prices = [], [f"{carrier}_price" for carrier in CARRIERS]
    for outcome in game.outcomes():
        played, fair = outcome["expected"], outcome["competitive"]
        row = {"round": outcome["round"], **outcome["rules"]} | {k: outcome[k] for k in ("status", "wind", "markup")}
        for figure in (*prices, "consumers_pay", "cost"):
            row |= {figure: played[figure], f"competitive_{figure}": fair[figure]}
        row["stoch_cost"] = game.benchmark(IDEAL).expected["cost"]
        row["welfare_lost"] = round(played["cost"] - fair["cost"], 6)
        rows.append(row | {f"drawn_{k}": v for k, v in outcome["drawn"].items() if k not in prices})
    return pd.DataFrame(rows, columns=None if rows else ["round"])


TABLES = {"leaderboard": leaderboard, "results": results, "rounds": debrief, "next-offers": blank_sheet}


def export(game: Game, folder: str | Path) -> None:
    with atomic_folder(folder, MARKER) as draft:
        for name, table in TABLES.items():
            write_csv(table(game), draft / f"{name}.csv")
        game.case.save(draft / "case")
