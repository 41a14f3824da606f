import contextlib
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pandas as pd
import pytest

import seqeq
from seqeq import Bid, InputError
from seqeq.cli.commands.classroom import class_ as classroom
from seqeq.experiments.classroom import records
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.homework import collecting
from seqeq.experiments.classroom.store import Store, setting, sqlite_uri
from seqeq.experiments.classroom.town import town
from support import ROOT


def stored_game(name, folder):
    """The path of a game's file, as a release stored it."""
    with closing(sqlite3.connect(path := folder / "old.db")) as db:
        db.executescript((ROOT / f"tests/stored/{name}.sql").read_text(encoding="utf-8"))
    return path


# Demand less wind is 80 MW day-ahead, and then 70 or 90.
CASE = seqeq.make_case(
    name="three",
    power_shedding_cost=100,
    generators=[{"name": name, "capacity": 50, "cost": cost} for name, cost in zip("ABC", (10, 20, 40), strict=True)],
    wind_farms=[{"name": "W", "capacity": 30}],
    wind={"scenario": ["calm", "windy"], "period": 1, "W": [10, 30]},
    power_demand={"period": [1], "town": [100]},
)


@pytest.fixture
def game(tmp_path):
    game = Game.create(tmp_path / "game.db", CASE, seed=1)
    game.join("Amps")
    game.join("Volts")
    return game


def last(game, column):
    return [unit[column] for unit in game.outcomes()[-1]["units"]]


def test_truthful_bots_reproduce_seq(tmp_path):
    game = Game.create(tmp_path / "game.db", seqeq.load_case("five-unit-387"))
    game.clear(1)
    [outcome] = game.outcomes()
    assert outcome["expected"]["cost"] == pytest.approx(10400.4, abs=1e-8)
    plain = seqeq.run("five-unit-387").profits.set_index(["scenario", "name"])["total"][outcome["wind"]]
    assert last(game, "profit") == pytest.approx(plain[last(game, "name")].tolist(), abs=1e-8)
    assert not records.leaderboard(game)["gain"].any()


def test_a_round_is_settled_in_the_wind_drawn_and_a_missing_bid_stands(game):
    game.submit("B", 1, {"B": Bid(30, 50)})
    for number, sources in ((1, ["default", "sent", "bot"]), (2, ["default", "default", "bot"])):
        game.clear(number)
        made = {"calm": 40, "windy": 20}[game.outcomes()[-1]["wind"]]
        assert last(game, "source") == sources
        assert last(game, "delivered") == pytest.approx([50, made, 0])
        assert last(game, "profit") == pytest.approx([50 * 20, made * 10, 0])
    board = records.leaderboard(game)
    assert board["team"].tolist() == ["Amps", "Volts", ""]
    assert (board["gain"].iloc[0], board["rounds_sent"].tolist()) == (2 * 50 * 10, [0, 1, 0])


def test_rules_change_between_rounds_and_the_debrief_compares(game):
    game.submit("B", 1, {"B": Bid(90, 50)})
    game.clear(1)
    game.set_terms(price_cap=35, design="vb")  # C stays out, and B's standing offer is cut to the cap
    game.clear(2)
    rounds = records.debrief(game)
    assert rounds["power_price"].tolist() == pytest.approx([40, 34.99])
    assert rounds["cost"].tolist() == pytest.approx([500 + 30 * 40, 500 + 30 * 20])
    assert rounds["welfare_lost"].tolist() == pytest.approx([600, 0])
    assert rounds["stoch_cost"].tolist() == pytest.approx([1100, 1100])


@pytest.mark.parametrize(
    ("number", "bids", "message"),
    [
        (1, {"A": Bid(12, 50), "B": Bid(1, 1)}, "is not yours"),
        (1, {"A": Bid(101, 50)}, "beyond the cap of 100"),
        (1, {"A": Bid(12, 51)}, "from 0 to its capacity"),
        (2, {"A": Bid(12, 50)}, "round 2 is not open"),
    ],
)
def test_a_refused_offer_leaves_nothing(game, number, bids, message):
    with pytest.raises(InputError, match=message):
        game.submit("A", number, bids)
    assert game.state().offers == {}


def test_a_second_click_clears_no_second_round(game):
    game.clear(1)
    with pytest.raises(InputError, match="this is round 2"):
        game.clear(1)


def test_seats_are_limited_and_can_be_freed(game):
    with pytest.raises(InputError, match="there is a team called"):
        game.join(" amps ")
    game.join("Ohms")
    with pytest.raises(InputError, match="every seat is taken"):
        game.join("Watts")
    game.submit("A", 1, {"A": Bid(12, 50)})
    game.release("A")
    game.join("Watts")
    assert (game.state().teams["A"]["name"], game.state().offers) == ("Watts", {})


def test_a_reopened_game_draws_the_same_winds_and_its_bots_learn_the_same(tmp_path):
    steady, _ = (Game.create(tmp_path / name, CASE, bots="learn", seed=3) for name in ("steady.db", "restarted.db"))
    for number in range(1, 6):
        steady.clear(number)
        Game(tmp_path / "restarted.db").clear(number)
    assert Game(tmp_path / "restarted.db").outcomes() == steady.outcomes()
    assert {outcome["wind"] for outcome in steady.outcomes()} == {"calm", "windy"}


def test_best_responding_bots_take_turns(tmp_path):
    game = Game.create(tmp_path / "game.db", CASE, bots="best-response")
    game.clear(1)
    assert last(game, "price")[1:] == [20, 40]
    first = last(game, "price")[0]
    game.clear(2)
    assert last(game, "price")[::2] == [first, 40]
    assert last(game, "profit")[1] > 0  # truthful, B sets the price and earns nothing


def test_a_game_stored_in_format_1_opens_and_goes_on(tmp_path):
    game = Game(stored_game("format-1/class-game", tmp_path))
    assert (game.state().round, game.state().teams["B"]["name"]) == (2, "Volts")
    game.clear(2)
    assert records.debrief(game)["power_price"].tolist() == pytest.approx([30, 35])
    assert records.leaderboard(game)["profit"].iloc[0] == 50 * 20 + 50 * 25


def test_a_stored_game_is_read_untouched_and_scored_under_its_own_rules(tmp_path):
    """Round 1 was pay-as-bid with everybody truthful. Round 2 had a cap of 15, which B's cost of 20 is above."""
    path = stored_game("format-1/class-game-rules", tmp_path)
    before, game = path.read_bytes(), Game(path)
    rounds = records.debrief(game)
    assert not records.leaderboard(game)["gain"].any()
    assert rounds["welfare_lost"].tolist() == [0, 0]
    assert rounds["rules_cost"].tolist() == pytest.approx([0, 30 * (100 - 20)])
    assert path.read_bytes() == before
    game.set_terms(demand=110)
    with closing(sqlite3.connect(path)) as db:  # so that the release, which would ignore the demand, refuses it
        assert db.execute("PRAGMA user_version").fetchone() == (2,)


def test_a_game_stored_in_format_2_goes_on_with_its_storyline(tmp_path):
    game = Game(stored_game("format-2/class-game", tmp_path))
    game.clear(2)
    game.clear(3)
    assert records.debrief(game)["power_price"].tolist() == pytest.approx([32, 25, 32])


def test_a_stored_game_whose_link_joins_no_places_goes_on_as_one_place(tmp_path):
    """Wind is expected to give 20 of 100 MW, and the plant at $10 the rest. Then 10 MW at $30 or at $10 may follow."""
    game = Game(stored_game("format-2/class-game-link", tmp_path))
    game.set_terms(demand=100)
    game.clear(2)
    assert records.debrief(game)["cost"].tolist() == pytest.approx([800 + (300 - 100) / 2] * 2)


def test_a_stored_round_keeps_its_model_of_pipes_and_the_next_is_physical(tmp_path):
    """The costs are those of `triangle` in tests/network/test_pipes.py. Without wind, Stoch saves nothing."""
    game = Game(stored_game("format-2/class-game-pipes", tmp_path))
    game.clear(2)
    rounds = records.debrief(game)
    for column in ("cost", "stoch_cost"):
        assert rounds[column].tolist() == pytest.approx([2400, 12044.5], rel=1e-4)


def test_a_newer_game_and_other_files_are_refused_untouched(game, tmp_path):
    with closing(sqlite3.connect(game.store.path)) as db:
        db.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match="newer seqeq"):
        Game(game.store.path)
    (notes := tmp_path / "notes.txt").write_text("my notes, and not a database at all\n" * 9)
    with pytest.raises(InputError, match="cannot be used as a class game"):
        Game(notes)
    assert notes.read_text().startswith("my notes")


def test_a_faulty_sheet_is_refused_whole_with_each_place(game):
    sheet = b"team,name,price,quantity\nOhms,C,45,\nVolts,A,12,50\nVolts,B,25,51\n,D,1,1\n"
    with pytest.raises(InputError) as refusal:
        collecting.take_sheets(game, {"week.csv": sheet}, several_teams=True)
    for place in ("row 3, column team", "row 4, column quantity", "row 5, column name"):
        assert f"week.csv, {place}" in str(refusal.value)
    assert (game.state().offers, list(game.state().teams)) == ({}, ["A", "B"])


def test_homework_is_played_from_a_sheet_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASE.save("case")
    Path("week.csv").write_text("round,team,name,price\n1,=1+1,B,30\n3,=1+1,B,35\n")
    classroom("case", offers=[Path("week.csv")], export=Path("grades"))
    assert pd.read_csv("grades/rounds.csv")["power_price"].tolist() == [30, 30, 35]
    results = pd.read_csv("grades/results.csv").query("name == 'B'")
    assert results["source"].tolist() == ["sent", "default", "sent"]
    assert not results["team"].str.startswith("=").any()  # a spreadsheet would compute it

    with pytest.raises(InputError, match="this command's input"):
        classroom(offers=[Path("grades/next-offers.csv")], export=Path("grades"))
    classroom(offers=[Path(shutil.copy("grades/next-offers.csv", "."))], export=Path("grades"))
    assert pd.read_csv("grades/rounds.csv")["power_price"].tolist() == [30, 30, 35, 20]
    with pytest.raises(InputError, match="holds a game with another --teams"):
        classroom(teams=2, export=Path("grades"))
    with pytest.raises(InputError, match="there is no game in"):
        classroom(game=Path("clas.db"), export=Path("grades"))


@pytest.mark.parametrize("teams", [3, 4, 13, 100])
def test_the_town_has_a_seat_for_each_team(teams):
    case = town(teams)
    assert len({*case.generators["owner"], *case.gas_suppliers["owner"]}) == teams


def test_a_game_on_a_windows_network_path(tmp_path):
    """SQLite's page on URIs allows no host. Here, too, a path that begins with two slashes names a file."""
    assert sqlite_uri(PureWindowsPath(r"\\school\staff\class 1.db")) == "file:////school/staff/class%201.db?mode=rw"
    assert sqlite_uri(PureWindowsPath(r"C:\class.db")) == "file:///C:/class.db?mode=rw"
    Store.create(path := tmp_path / "50% of #1?.db", {"code": "ABC"})
    address = sqlite_uri(path if sys.platform == "win32" else PureWindowsPath(f"/{path}"))
    with contextlib.closing(sqlite3.connect(address, uri=True)) as db:
        assert setting(db, "code") == "ABC"
