"""The game as tables, for the leaderboard, the debrief and grading."""

import itertools
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.homework.sheets import blank_sheet, team_sheets
from seqeq.experiments.classroom.rounds import short_hash, terms_of
from seqeq.market.options import IDEAL
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.output import Kind, new_folder
from seqeq.scenarios.storing import write_csv
from seqeq.scenarios.writing.saving import CASE

_RESULTS = ["round", "team", "owner", "name", "source", "price", "quantity", "marginal_cost", "markup", "sold"]
_RESULTS += ["delivered", "day_ahead", "balancing", "profit", "competitive", "truthful"]


def results(game: Game) -> pd.DataFrame:
    rows = [unit | {"round": outcome["round"]} for outcome in game.outcomes() for unit in outcome["units"]]
    table, settled = pd.DataFrame(rows, columns=_RESULTS), _RESULTS[_RESULTS.index("sold") :]
    return table.assign(**table[settled].astype(float).round(4) + 0.0)  # sharing ties leaves noise in the last digits


def leaderboard(game: Game) -> pd.DataFrame:
    """By gain: the profit above that of truthful play in the same winds, under the same rules."""
    totals: dict[tuple[str, str], dict[str, Any]] = {}
    taken = game.state().teams
    for outcome in game.outcomes():
        for unit in outcome["units"]:
            if unit["team"] or unit["owner"] not in taken:
                total = totals.setdefault((unit["team"], unit["owner"]), {"profit": 0.0, "gain": 0.0, "sent": set()})
                total["profit"] += unit["profit"]
                total["gain"] += unit["profit"] - unit["truthful"]
                total["sent"] |= {outcome["round"]} if unit["source"] == "sent" else set()
    rows = [(*who, round(t["profit"], 2), round(t["gain"], 2) + 0.0, len(t["sent"])) for who, t in totals.items()]
    board = pd.DataFrame(rows, columns=["team", "owner", "profit", "gain", "rounds_sent"])
    board.insert(0, "rank", board["gain"].rank(method="min", ascending=False).astype(int))
    return board.sort_values("rank", kind="stable")


def debrief(game: Game) -> pd.DataFrame:
    """Each round beside truthful play, the competitive equilibrium and Stoch. Costs are expected ones."""
    rows, prices = [], [f"{carrier}_price" for carrier in CARRIERS]
    for outcome in game.outcomes():
        played, truthful, fair = (outcome[name] for name in ("expected", "truthful", "competitive"))
        row = {"round": outcome["round"], **outcome["rules"]} | {k: outcome[k] for k in ("status", "wind", "markup")}
        figures, terms = (*prices, "consumers_pay", "cost"), terms_of(outcome)
        for figure in figures:
            row |= {figure: played[figure], f"competitive_{figure}": fair[figure]}
        ideal = game.rounds.as_played(outcome).truthful(terms.competitive._replace(design=IDEAL))
        row["stoch_cost"] = ideal.expected["cost"]
        row["welfare_lost"] = round(played["cost"] - truthful["cost"], 6) + 0.0
        row |= {f"drawn_{k}": v for k, v in outcome["drawn"].items() if k not in prices}
        row |= {f"truthful_{figure}": truthful[figure] for figure in figures}
        row["rules_cost"] = round(truthful["cost"] - fair["cost"], 6) + 0.0
        rows.append(row | {"conditions": ", ".join(terms.conditions.phrases(game.case.units))})
    return pd.DataFrame(rows, columns=None if rows else ["round"])


TABLES = {"leaderboard": leaderboard, "results": results, "rounds": debrief, "next-offers": blank_sheet}
GRADES = Kind("grades", "leaderboard.csv", [f"{name}.csv" for name in TABLES], {"case": CASE})


def _mark(game: Game) -> str:
    """The name of an empty file that tells whose grades a folder holds."""
    return ".game-" + short_hash(game.secret)


def require_no_others(game: Game | None, folder: str | Path) -> None:
    """The other game's file may be gone, and the folder all that is left of it."""
    if {mark.name for mark in Path(folder).glob(".game-*")} - {game and _mark(game)}:
        raise InputError(f"{folder} holds the grades of another game. Choose another folder.")


def export(game: Game, folder: str | Path) -> Path:
    """Returns where the teams' sheets are. Those of an earlier export stay, since they may have been filled in."""
    state = game.state()
    stamp = "." + short_hash(repr((game.code, state.terms)))
    first = f"homework-{state.round}"
    names = itertools.chain([first], (f"{first}-{again}" for again in itertools.count(2)))
    places = (Path(folder, name) for name in names)
    sheets = next(place for place in places if not place.exists() or (place / stamp).exists())
    with new_folder(folder, GRADES) as draft:
        require_no_others(game, folder)
        if game.outcomes():
            (draft / _mark(game)).touch()
        for name, table in TABLES.items():
            write_csv(table(game), draft / f"{name}.csv")
        if not sheets.exists():
            (draft / sheets.name).mkdir()
            (draft / sheets.name / stamp).touch()  # of the game and the terms that their briefing is for
            for name, sheet in team_sheets(game).items():
                write_csv(sheet, draft / sheets.name / name)
        game.case.write_draft(draft / "case")
    return sheets
