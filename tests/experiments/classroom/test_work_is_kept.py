"""No restart, sheet or change of the teacher's alters what a team has sent. Coal costs 20, and a field 4."""

import contextlib
import sqlite3
from pathlib import Path
from unittest.mock import Mock

import pytest

from seqeq import Bid, InputError
from seqeq.cli.commands.classroom import class_ as classroom
from seqeq.experiments.classroom import launching, records
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.homework import sheets
from seqeq.experiments.classroom.homework.collecting import take_sheets
from seqeq.experiments.classroom.state import UnconfirmedError
from seqeq.experiments.classroom.town import town
from seqeq.scenarios.storing import csv_bytes

FLAGS = {"storyline": "year", "price_cap": 100.0}


@pytest.fixture
def game(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    game = Game.create("class.db", town(3), seed=1, **FLAGS)
    game.join("Amps")
    return game


def offered(game, unit="Coal 1"):
    return game.standing(game.state())[unit]


@pytest.mark.parametrize("finished", [False, True])
def test_the_same_command_changes_nothing(game, finished):
    game.tell("gas-crisis")
    game.set_terms(price_cap=250)
    game.submit("Company 1", 1, {"Coal 1": Bid(180, 60), "Field 1": Bid(12, 900)})
    game.finish(finished)
    before = game.state()
    classroom(export=Path("grades"))  # a command without flags, between the two launches
    said = launching.relaunch(game, FLAGS, serving=True)
    assert (game.state(), offered(game), offered(game, "Field 1")) == (before, (180, 60), (12, 900))
    assert "--price-cap 100 is as last time, so the game keeps its own: 250." in said


def test_only_the_flag_that_differs_changes_the_game(game):
    game.tell("gas-crisis")
    said = launching.relaunch(game, FLAGS | {"price_cap": 120.0}, serving=True)
    assert (game.state().storyline, game.state().terms.price_cap) == ("gas-crisis", 120)
    assert "--price-cap 120 is new, and holds from round 1 on." in said
    with pytest.raises(InputError, match="--demand must be"):
        launching.relaunch(game, {"storyline": "pricing", "demand": 999.0}, serving=True)
    assert game.state().storyline == "gas-crisis"


def test_a_game_without_a_record_of_its_flags_restarts_as_it_was(game):
    game.set_terms(price_cap=250)
    with contextlib.closing(sqlite3.connect("class.db")) as db, db:
        db.execute("DELETE FROM settings WHERE name = 'flags'")
    launching.relaunch(game, FLAGS, serving=True)
    assert game.state().terms.price_cap == 250


def test_each_homework_command_sets_its_own_round(game):
    for _ in range(2):
        classroom(demand=90.0, clear=True)
    assert [outcome["conditions"]["demand"] for outcome in game.outcomes()] == [90, 90]


@pytest.mark.parametrize("how", ["collect", "offers"])
@pytest.mark.parametrize("given", ["in", "in/volts.csv"])
@pytest.mark.parametrize("rows", ["1,Volts,Coal 2,20\n1,,Coal 1,90", "1,,Coal 1,90\n1,Volts,Coal 2,20"])
def test_one_teams_sheet_changes_no_others_offer(game, how, given, rows):
    game.submit("Company 1", 1, {"Coal 1": Bid(21, 60)})
    Path("in").mkdir()
    Path("in/volts.csv").write_text(f"round,team,name,price\n{rows}\n")
    with pytest.raises(InputError, match=r"volts.csv, row \d, column \w+: 'Coal 1'"):
        classroom(**{how: [Path(given)]})
    assert (offered(game), len(game.state().teams)) == ((21, 60), 1)


def test_the_teacher_hears_whose_offers_a_sheet_replaces(game):
    game.submit("Company 1", 1, {"Coal 1": Bid(21, 60)})
    with pytest.raises(InputError, match="row 2, column team: 'Amps' has sent another offer"):
        take_sheets(game, {"volts.csv": b"name,price\nCoal 1,90\n"})
    assert offered(game) == (21, 60)
    taken = take_sheets(game, {"late.csv": b"team,name,price\nAmps,Coal 1,90\n"})
    assert taken.notes == ["late.csv replaces offers that Amps had sent."]


def returned(**rows):
    Path("in").mkdir(exist_ok=True)
    for name, own in rows.items():
        Path(f"in/{name}.csv").write_text(f"round,team,name,price\n{own}\n")
    return [Path(f"in/{name}.csv") for name in rows]


@pytest.mark.parametrize("rows", ["11,Volts,Coal 2,44", "2,Volts,Coal 2,44\n1,Volts,Coal 2,44"])
def test_one_teams_sheet_plays_no_rounds_for_the_others(game, rows):
    returned(amps="1,Amps,Coal 1,33", volts=rows)
    with pytest.raises(InputError, match=r"volts.csv, row 2, column round: only this sheet goes up to round"):
        classroom(offers=[Path("in")])
    assert (game.state().round, game.state().offers) == (1, {})


def test_every_sheet_that_is_named_is_taken(game):
    classroom(offers=returned(amps="1,Amps,Coal 1,33", volts="1,Volts,Coal 2,44"))
    prices = {unit["name"]: unit["price"] for unit in game.outcomes()[0]["units"]}
    assert (prices["Coal 1"], prices["Coal 2"]) == (33, 44)


@pytest.mark.parametrize("by_sheet", [False, True])
def test_a_command_that_was_stopped_clears_no_second_round(game, monkeypatch, by_sheet):
    flags = {"offers": returned(amps=",Amps,Coal 1,33")} if by_sheet else {"clear": True}
    with monkeypatch.context() as stopped:
        stopped.setattr(records, "export", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            classroom(export=Path("grades"), **flags)
    classroom(export=Path("grades"), **flags)
    assert (game.state().round, Path("grades/homework-2").is_dir()) == (2, True)
    classroom(export=Path("grades"), **flags)
    assert game.state().round == 3


def test_another_game_does_not_replace_the_grades(game):
    classroom(clear=True, export=Path("grades"))
    grades = Path("grades/results.csv").read_bytes()
    with pytest.raises(InputError, match="holds the grades of another game"):
        classroom(game=Path("other.db"), teams=3, export=Path("grades"))
    assert (Path("grades/results.csv").read_bytes(), Path("other.db").exists()) == (grades, False)


@pytest.mark.parametrize("meanwhile", ["nothing", "sends", "clears", "sends and clears"])
def test_an_outage_that_is_undone_leaves_the_share_that_was_offered(game, meanwhile):
    game.tell("")
    game.set_terms(price_cap=None)
    game.submit("Company 1", 1, {"Coal 1": Bid(25, 30)})
    game.set_terms(outage="Coal 1")
    assert offered(game) == (25, 0)
    if "sends" in meanwhile:
        game.submit("Company 1", 1, {"Coal 1": Bid(25, 0), "Field 1": Bid(5, 900)})
    if "clears" in meanwhile:
        game.clear(1)
    game.set_terms(outage_share=50)
    assert offered(game) == (25, 15)
    game.set_terms(outage="")
    assert offered(game) == (25, 30)


@pytest.mark.parametrize("number", [1, 3])
def test_a_game_with_uncleared_offers_ends_only_on_purpose(game, number, capsys):
    take_sheets(game, {"amps.csv": f"round,name,price\n{number},Coal 1,30\n".encode()})
    with pytest.raises(UnconfirmedError, match=f"round {number} has offers"):
        game.finish(confirmed=False)
    classroom(export=Path("grades"))
    assert f"Round {number} has offers, but is not in the grades" in capsys.readouterr().out
    assert not game.state().finished


def test_an_offer_made_before_a_change_needs_confirming(game):
    seen, sheet = game.state().terms.stamp, csv_bytes(sheets.team_sheet(game, game.state(), "Company 1"))
    assert take_sheets(game, {"amps.csv": sheet}, owner="Company 1", asking=True).notes == []
    game.set_terms(news="No figure changes.", demand=100.0)
    game.submit("Company 1", 1, {"Coal 1": Bid(22, 60)}, seen)
    game.set_terms(carbon_price=40)
    with pytest.raises(UnconfirmedError, match=r"carbon at \$40/t"):
        game.submit("Company 1", 1, {"Coal 1": Bid(25, 60)}, seen)
    with pytest.raises(UnconfirmedError, match="handed out before"):
        take_sheets(game, {"amps.csv": sheet}, owner="Company 1", asking=True)
    assert offered(game) == (62, 60)
