"""Scores, seats, conditions and reasons, in the town of three companies unless a test has its own case.

Each company has 60 MW of coal at $20, a 40 MW turbine that burns 8 kcf/MWh, and 900 kcf/h of gas at $4. Demand is
300 MW, of which the wind is expected to give 75.
"""

import itertools
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqeq
from seqeq import Bid, InputError
from seqeq.agents.offers.named import named_strategy
from seqeq.agents.offers.owner import Owner
from seqeq.cli.commands.classroom import class_ as classroom
from seqeq.experiments.classroom import briefing, records
from seqeq.experiments.classroom.conditions import FIELDS, Conditions
from seqeq.experiments.classroom.game import Game
from seqeq.experiments.classroom.rounds import Rounds, Terms
from seqeq.experiments.classroom.storylines import STORYLINES
from seqeq.experiments.classroom.town import town
from support import examples

TOWN = town(3)
ROUNDS = Rounds(TOWN)
KINDS = {"Coal": 60, "Turbine": 40, "Field": 900}


def new(tmp_path, name="game", **options):
    return Game.create(tmp_path / f"{name}.db", TOWN, **{"seed": 1} | options)


def by_name(outcome):
    return {unit["name"]: unit for unit in outcome["units"]}


@pytest.mark.parametrize(
    ("rules", "cost"),
    [
        ({"pricing": "pay-as-bid"}, 0),
        # The turbines stay out, so 45 MW are shed at $300 on average, and their gas is saved. Truthfully it would have
        # cost 45 × 32, and 9 MW of regulation on average each way at a premium of 3.2.
        ({"price_cap": 25}, 45 * 300 - 45 * 32 - 2 * 9 * 3.2),
    ],
)
def test_truthful_teams_are_not_blamed_for_the_rules(tmp_path, rules, cost):
    (game := new(tmp_path, **rules)).clear(1)
    [row] = records.debrief(game).itertuples()
    assert (row.welfare_lost, row.rules_cost) == pytest.approx((0, cost))
    assert not records.leaderboard(game)["gain"].any()


offers = st.tuples(*(st.builds(Bid, st.sampled_from(prices), st.sampled_from([size, size / 2])) for size, prices in zip(
    KINDS.values(), ([20, 32, 290], [0, 5], [4, 5]), strict=True
)))  # fmt: skip


@examples(18)
@given(st.tuples(offers, offers, offers), st.permutations(range(3)), st.sampled_from(list(TOWN.probabilities)))
def test_the_same_offers_earn_the_same_from_any_seat(teams, seats, wind):
    def profits(order):
        names = [[f"{kind} {seat + 1}" for kind in KINDS] for seat in order]
        bids = dict(zip(itertools.chain(*names), itertools.chain(*teams), strict=True))
        units = by_name(ROUNDS.play(Terms(), bids, wind))
        return [units[name][figure] for name in bids for figure in ("profit", "truthful")]

    assert profits(seats) == pytest.approx(profits(range(3)), abs=1e-3)


@pytest.mark.extended
@pytest.mark.parametrize("design", ["stoch", "vb", "pb"])
def test_an_operator_favours_no_seat(design):
    units = by_name(ROUNDS.play(Terms(design, conditions=Conditions(carbon_price=30)), {}, "calm"))
    for kind, figure in itertools.product(KINDS, ("sold", "profit")):
        assert [units[f"{kind} {seat}"][figure] for seat in (2, 3)] == pytest.approx([units[f"{kind} 1"][figure]] * 2)


@pytest.mark.slow
def test_bots_are_ranked_by_their_strategies_in_whichever_seats(tmp_path):
    boards = []
    for seating in itertools.permutations(["truthful", "markup:0.3", "withhold:0.2"]):
        game = new(tmp_path, str(len(boards)), storyline="year")
        bots = [Owner(owner, named_strategy(name), 0) for owner, name in zip(game.seats, seating, strict=True)]
        for name in seating:
            game.join(name)
        for number in range(1, 6):
            exchange = game.exchange(state := game.state())
            for bot in bots:
                figures = game.rounds.truthful(state.terms).expected
                prices = {carrier: figures[f"{carrier}_price"] for carrier in ("power", "gas")}
                game.submit(bot.name, number, bot.bids(exchange, exchange.truthful, prices, exchange.profit_if))
            game.clear(number)
        boards.append(records.leaderboard(game).set_index("team")["gain"].to_dict())
    assert len(set(boards[0].values())) == 3
    assert boards[1:] == [pytest.approx(boards[0], abs=0.011)] * 5


@pytest.mark.slow
def test_learning_bots_win_from_every_seat(tmp_path):
    """With -s this prints the figures of docs/teaching.md."""
    wins = dict.fromkeys(["Company 1", "Company 2", "Company 3"], 0)
    for seed in range(60):
        game = new(tmp_path, str(seed), bots="learn", seed=seed, storyline="year")
        for number in range(1, 6):
            game.clear(number)
        wins[records.leaderboard(game)["owner"].iloc[0]] += 1
    print(wins)
    assert sum((count - 20) ** 2 / 20 for count in wins.values()) < 5.99  # χ² with two degrees of freedom, at 5%


@pytest.mark.parametrize(
    ("conditions", "power", "gas"),
    [
        ({"demand": 75}, 20, 4),
        ({"wind": 200}, 20, 4),
        ({"gas_price": 150}, 48, 6),
        ({"carbon_price": 30}, 50, 4),  # the turbines, at 32 + 12, now go before coal
        ({"outage": "Coal 2"}, 32, 4),
        ({"outage": FIELDS, "outage_share": 60}, 8 * 20, 20),  # gas is short, so at its cap
    ],
)
def test_conditions_move_the_prices(conditions, power, gas):
    expected = ROUNDS.truthful(Terms(conditions=Conditions(**conditions))).expected
    assert (expected["power_price"], expected["gas_price"]) == pytest.approx((power, gas))


def test_a_standing_offer_keeps_its_margin_and_its_share(tmp_path):
    (game := new(tmp_path)).join("Amps")
    game.submit("Company 1", 1, {"Coal 1": Bid(25, 30), "Field 1": Bid(4.5, 900)})
    game.set_terms(outage=FIELDS, outage_share=50)  # after it was sent
    assert game.standing(game.state()) == {"Coal 1": (25, 30), "Field 1": (4.5, 450)}
    game.clear(1)
    game.set_terms(carbon_price=10, gas_price=200, outage="Coal 1")
    assert game.standing(game.state()) == {"Coal 1": (35, 15), "Field 1": (8.5, 900)}


def test_a_tax_after_an_offer_was_sent_moves_that_offer_and_never_past_the_cap(tmp_path):
    (game := new(tmp_path)).join("Amps")
    game.submit("Company 1", 1, {"Coal 1": Bid(22, 60), "Turbine 1": Bid(300, 40)})
    game.set_terms(carbon_price=30)
    assert game.standing(game.state()) == {"Coal 1": (52, 60), "Turbine 1": (300, 40)}
    game.clear(1)
    game.set_terms(carbon_price=None)
    assert game.standing(game.state()) == {"Coal 1": (22, 60), "Turbine 1": (300, 40)}


@pytest.mark.extended
@pytest.mark.parametrize("name", STORYLINES)
def test_a_storyline_is_told_to_its_end_across_restarts_with_enough_supply_day_ahead(tmp_path, name):
    path, chapters = new(tmp_path, storyline=name).store.path, STORYLINES[name].chapters
    for number, chapter in enumerate(chapters, 1):
        assert Game(path).state().terms.conditions == chapter.conditions
        classroom(game=path, storyline=name, clear=True)
        expected = Game(path).outcomes()[number - 1]["expected"]
        assert (expected["power_price"] < 300, expected["gas_price"] < 20) == (True, True)
    assert Game(path).state().terms.conditions == Conditions()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"storyline": "yeer"}, "use year, pricing or gas-crisis"),
        ({"storyline": "year"}, "does not fit this case: .* no plant with an emission_rate"),
        ({"outage": "I9"}, "'I9' cannot have an outage"),
        ({"demand": float("nan")}, "--demand must be a number from 0 to 300"),
    ],
)
def test_terms_that_a_case_cannot_have_leave_no_game(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        Game.create(tmp_path / "game.db", seqeq.load_case("five-unit-344"), **options)
    assert list(tmp_path.iterdir()) == []


def test_the_reason_is_the_limit_that_binds():
    """Calm: 30 MW are missing. The dear turbine sold nothing, and rises by its limit while power is at the cap."""
    units = by_name(ROUNDS.play(Terms(), {"Turbine 1": Bid(100, 40), "Turbine 2": Bid(0, 10)}, "calm"))
    why = {name: unit["why"] for name, unit in units.items()}
    assert why["Turbine 1"] == {
        "day_ahead": "Its offer ($132.00) was above the market price ($32.00), so it sold nothing.",
        "balancing": "The balancing price ($300.00) was above its offer to rise ($135.20), but its regulation limit of "
        "15 MW let it rise no further.",
    }
    assert why["Turbine 2"]["balancing"].endswith("but it could make no more than it had on offer.")
    assert why["Coal 1"]["day_ahead"].endswith("below the market price ($32.00), so all that it offered was sold.")
    night = by_name(ROUNDS.play(Terms(conditions=Conditions(demand=75)), {}, "strong"))
    assert night["Coal 1"]["why"]["balancing"].endswith("its regulation limit of 8 MW let it fall no further.")


def test_the_cap_is_a_reason_only_where_it_is_one():
    """200 MW are left for the 225 that are needed, so the price is the cap."""
    bids = {"Coal 1": Bid(20, 0), "Coal 2": Bid(299.99, 60), "Turbine 1": Bid(290, 40)}
    why = {name: unit["why"] for name, unit in by_name(ROUNDS.play(Terms(), bids, "calm")).items()}
    assert set(why["Coal 1"].values()) == {"None of it was on offer."}
    assert why["Coal 2"]["day_ahead"].startswith("Its offer ($299.99), cut to just below the cap, was below the")
    assert why["Turbine 1"]["day_ahead"].endswith("its offer ($322.00) was above the price cap, so it could not sell.")


def test_the_reason_names_a_ramp_a_signal_and_stochs_plan():
    plants = [{"name": "Slow", "capacity": 100, "cost": 10, "ramp_up": 20, "initial_output": 0}]
    plants.append({"name": "Dear", "capacity": 100, "cost": 50})
    demand = {"period": [1, 2], "town": [60, 60]}
    case = seqeq.make_case(format=2, name="ramp", power_shedding_cost=99, generators=plants, power_demand=demand)
    slow = by_name(Rounds(case).play(Terms(), {}, "base"))["Slow"]["why"]["day_ahead"]
    assert slow == "In 2 hours its offer was below the market price, but its ramp limit held it back."
    paper = Rounds(seqeq.load_case("five-unit-344"))
    for design, cause in (("vb", "signal to gas-fired plants"), ("stoch", "plan for following the wind")):
        why = by_name(paper.play(Terms(design), {}, "w1"))["I3"]["why"]["day_ahead"]
        assert why.endswith(f"but the operator's {cause} held it back.")
    assert by_name(paper.play(Terms(), {}, "w2"))["I2"]["why"]["balancing"].startswith("Its regulation limits are zero")


def test_the_briefing_has_this_rounds_costs_and_limits():
    terms = Terms(conditions=Conditions(carbon_price=30, outage="Coal 1", outage_share=90))
    assert briefing.about_units(ROUNDS.exchange(terms), "Company 1")["Coal 1"] == (
        "Up to 6 MW. Costs you $50/MWh, of which $30 for carbon. "
        "In balancing it can rise by 6 MW (at $2 over your price) or fall by 6 MW (at $2 under your price)."
    )


def test_homework_is_one_sheet_for_each_team_and_is_collected_before_the_round_clears(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    classroom(teams=3, export=Path("out"))
    sheets = sorted(Path("out/homework-1").glob("*.csv"))
    for sheet, team, price in zip(sheets, ("Amps", "Volts", "Ohms"), (9, 3, 6), strict=True):
        rows = pd.read_csv(sheet, dtype={"team": str})
        assert rows["name"].tolist() == [f"{kind} {sheet.stem[-1]}" for kind in KINDS]
        rows.loc[1, ["team", "price"]] = team, price
        rows.to_csv(sheet, index=False)

    classroom(collect=[sheets[0]], export=Path("out"))
    assert "Round 1 has offers from 1 of 3 seats. Missing: Company 2, Company 3." in capsys.readouterr().out
    assert "Volts" in sheets[1].read_text()  # the export kept it
    (cheat := sheets[0].with_name("late.csv")).write_text("name,price\nCoal 1,5\nCoal 2,299\n")
    with pytest.raises(InputError) as refusal:
        classroom(offers=[sheets[0].parent])
    assert "late.csv, row 2, column round: round 1 has this unit in" in str(refusal.value)
    assert "late.csv, row 3, column name: 'Coal 2' is not a unit of Company 1" in str(refusal.value)
    assert (Game("class.db").state().round, len(Game("class.db").state().teams)) == (1, 1)

    cheat.unlink()
    classroom(offers=[sheets[0].parent])
    assert "Round 1: power at $38.00/MWh" in capsys.readouterr().out  # Volts' 40 MW, and 5 of Ohms' at 32 + 6
    assert set(records.leaderboard(Game("class.db"))["team"]) == {"Amps", "Volts", "Ohms"}


def test_sheets_for_a_round_that_has_changed_go_beside_the_first(tmp_path):
    game = new(tmp_path)
    first = records.export(game, tmp_path / "out")
    game.set_terms(carbon_price=30)
    second = records.export(game, tmp_path / "out")
    assert [pd.read_csv(place / "01-Company-1.csv")["price"][0] for place in (first, second)] == [20, 50]
    assert records.export(game, tmp_path / "out") == second
