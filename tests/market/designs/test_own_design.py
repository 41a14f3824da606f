"""A design with a third market, written outside the package. All figures are worked out by hand.

The town needs 100 MW, and the wind gives 10, 30, 50 or 70. Coal costs $20, but cannot move in balancing. Oil costs $50,
and in balancing goes up for $60 or down for $40. Day-ahead, coal sells 60 MW and the wind 40.

Intraday each plant may move by 15 MW. If it is calm, coal adds 15 MW and oil 5, for $550. If it is windy, coal drops
15 MW and saves $300. In balancing oil then adds 10 MW, drops 5, adds 5, or stays: $600, −$200, $300 or nothing.
"""

from dataclasses import replace

import pytest
from hypothesis import assume, given
from third_market import DESIGN

import seqeq
from random_cases import real_case, seeds
from seqeq import Design, InputError, Stage
from seqeq.market.results import auditing
from support import certified, cli, close, every_way, examples, ways

WINDS = {"w10": 10, "w30": 30, "w50": 50, "w70": 70}
FIRST, LAST = Stage("day_ahead"), Stage("balancing")


def coast(periods=1, **more):
    return seqeq.make_case(
        name="coast",
        power_shedding_cost=1000,
        generators=[
            {"name": "coal", "capacity": 100, "cost": 20, "up_capacity": 0, "down_capacity": 0},
            {"name": "oil", "capacity": 100, "cost": 50, "up_cost": 60, "down_cost": 40},
        ],
        wind_farms=[{"name": "farm", "capacity": 80}],
        wind=[{"scenario": s, "period": t + 1, "farm": made} for s, made in WINDS.items() for t in range(periods)],
        power_demand={"period": range(1, periods + 1), "town": 100},
        **more,
    )


def with_between(*stages):
    return Design("mine", [FIRST, *stages, LAST])


@pytest.fixture(scope="module")
def result():
    return seqeq.run(coast(), DESIGN)


@every_way
def test_every_engine_finds_the_schedules_prices_and_profits(way):
    result = certified(coast(), DESIGN, **way)
    cost = result.expected_cost
    assert (cost.total, cost.day_ahead, cost.between["intraday"], cost.balancing) == close((1500, 1200, 125, 175))
    levels = result.schedule.query("stage == 'intraday'").pivot(index="scenario", columns="name", values="quantity")
    assert list(levels.loc["calm", ["coal", "oil", "farm"]]) == close([75, 5, 20])
    assert list(levels.loc["windy", ["coal", "oil", "farm"]]) == close([45, 0, 55])
    prices = result.prices.set_index("scenario")["price"].to_dict()
    assert prices == close({"": 20, "calm": 50, "windy": 0, "w10": 60, "w30": 0, "w50": 60, "w70": 0})
    earned = result.expected_profits()
    assert earned.at["coal", "intraday"] == close((15 * (50 - 20) + 15 * 20) / 2)
    assert list(earned.loc["farm", ["day_ahead", "intraday", "balancing", "total"]]) == close([800, -500, -225, 75])
    assert result.details["audit"]["not_checked"] == []


def test_the_engines_are_shown_to_agree():
    assert seqeq.verify(coast(), DESIGN).holds


@pytest.mark.parametrize(
    ("table", "where", "column", "by", "words"),
    [
        ("schedule", "scenario == 'calm' and name == 'coal'", "quantity", 1, "at most 75"),
        ("schedule", "scenario == 'calm' and name == 'farm'", "quantity", 1, "at most 20"),
        ("schedule", "scenario == 'windy' and name == 'farm'", "quantity", -1, "does not balance"),
        ("prices", "scenario == 'calm'", "price", 1, "would gain"),
        ("profits", "scenario == 'w50' and name == 'coal'", "intraday", 1, "by the prices and quantities"),
        ("costs", "scenario == 'w10'", "intraday", 1, "must be 550"),
    ],
)
def test_the_audit_finds_an_altered_figure_of_the_third_market(result, table, where, column, by, words):
    frame = getattr(result, table).copy()
    frame.loc[frame.eval(where), column] += by
    faults = auditing.findings(replace(result, **{table: frame}), result.summary)["faults"]
    assert any(words in fault for fault in faults), faults


def test_its_result_opens_without_the_script_and_is_audited_and_reported(result, tmp_path):
    result.save(tmp_path / "out")
    again = seqeq.load_result(tmp_path / "out")
    assert (again.design, again.expected_cost.between) == ("forecast", close({"intraday": 125}))
    assert cli("audit", tmp_path / "out").returncode == 0
    assert cli("report", tmp_path / "out", "--out", tmp_path / "page.html").returncode == 0
    page = (tmp_path / "page.html").read_text(encoding="utf-8").partition("<!-- Vega")[0]
    assert ("Intraday" in page, "1,500" in page) == (True, True)


def test_it_is_compared_swept_and_evaluated_beside_the_built_in_designs():
    """Under Seq oil makes up 30 or 10 MW of wind. Stoch, with two markets, has coal sell 70 MW."""
    compared = seqeq.compare(coast(), ["seq", DESIGN, "stoch"]).table
    assert (list(compared["total"]), list(compared["intraday"])) == (close([1800, 1500, 1700]), close([0, 125, 0]))
    swept = seqeq.sweep(coast(), {"demand": [1, 1.1]}, designs=["seq", DESIGN], workers=1).table
    assert (list(swept["total"]), list(swept["intraday"])) == (close([1800, 1500, 2000, 1700]), close([0, 125] * 2))
    unseen = seqeq.evaluate(coast(), ["seq", DESIGN], wind=coast(), workers=1).table
    assert list(unseen["out_of_sample"]) == close([1800, 1500])


def test_owners_bid_in_it():
    """Coal offers at $30, which changes no schedule. It gains $10 on its 60 MW day-ahead."""
    contest = seqeq.bid(coast(), {"coal": "markup:0.5"}, design=DESIGN)
    assert list(contest.days.loc[0, ["cost", "power_price"]]) == close([1500, 30])
    assert contest.owners.set_index("owner").at["coal", "profit"] == close(600 + 375)


@pytest.mark.parametrize("engine", ["agents", "central"])
def test_it_is_cleared_window_by_window(engine):
    result = certified(coast(3, horizon=2), DESIGN, engine, workers=1)
    assert (result.expected_cost.total, result.expected_cost.between["intraday"]) == close((3 * 1500, 3 * 125))


def test_a_fourth_market_starts_from_the_third():
    """Once the wind is known, coal reaches 90, 70, 50 and 30 MW in its second move of 15. No oil is needed."""
    late = Stage("late", groups={name: name for name in WINDS}, move_limit=0.15)
    result = certified(coast(), with_between(DESIGN.stages[1], late))
    assert result.expected_cost.total == close(20 * (90 + 70 + 50 + 30) / 4)


def test_the_forecast_holds_until_something_is_learnt():
    """The forecast of 25 MW has coal sell 75. Only a stage with groups looks to the scenarios, whose mean is 40."""
    case = coast(forecast={"period": [1], "farm": [25]})
    result = certified(case, with_between(Stage("again"), Stage("noon", groups=dict.fromkeys(WINDS, "any"))))
    assert result.expected_cost.between == close({"again": 0, "noon": -15 * 20})


@examples(30)
@given(seeds, ways)
def test_a_market_in_which_nothing_is_learnt_adds_no_cost(seed, way):
    result = certified(real_case(seed), with_between(Stage("again")), gas_physics="linear", **way)
    assume(result is not None and not result.made_physical)
    assert result.expected_cost.between["again"] == pytest.approx(0, abs=1e-6 * abs(result.expected_cost.total) + 1e-4)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: Design("My design"), "a design cannot be called 'My design'"),
        (lambda: Design("seq"), "seq"),
        (lambda: Design("mine", [FIRST, Stage("intraday")]), "run from 'day_ahead' to 'balancing'"),
        (lambda: Design("mine", ["day_ahead", "balancing"]), "must be a list of seqeq.Stage"),
        (lambda: with_between(Stage("total")), "a stage cannot be called 'total'"),
        (lambda: with_between(Stage("noon", prices="local")), "prices cannot be 'local'"),
        (lambda: with_between(Stage("noon", move_limit=15)), "give a share from 0 to 1"),
        (lambda: with_between(Stage("noon", move_limit={"cole": 0.1})), "'cole', which is no plant.*coal"),
        (lambda: with_between(Stage("noon", groups={"w10": "calm"})), "scenario 'w30' has no group"),
        (lambda: with_between(Stage("noon", groups=["calm"])), "groups must be"),
        (
            lambda: with_between(DESIGN.stages[1], Stage("late", groups=dict.fromkeys(WINDS, "any"))),
            "what is learnt is not forgotten",
        ),
    ],
)
def test_a_faulty_design_is_told_what_is_wrong(write, message):
    with pytest.raises(InputError, match=message):
        seqeq.run(coast(), write())
