"""Days that differ: drawn scenarios, the state that they leave, stores that bid, and strategies handed back."""

import json

import numpy as np
import pandas as pd
import pytest

import seqeq
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.playing import Playing
from seqeq.market.results.auditing import findings
from support import cli

# The plant can move by 10 an hour, and the peaker takes what it cannot. A day is one hour, whose wind is 0 or 20.
RAMPED = seqeq.make_case(
    name="ramped",
    power_shedding_cost=200,
    horizon=1,
    generators=[
        {"name": "plant", "capacity": 100, "cost": 20, "ramp_up": 10, "ramp_down": 10, "initial_output": 50},
        {"name": "peaker", "capacity": 100, "cost": 60},
    ],
    wind_farms=[{"name": "W", "capacity": 20}],
    wind={"scenario": ["calm", "calm", "windy", "windy"], "period": [1, 2, 1, 2], "W": [0, 0, 20, 20]},
    scenarios={"scenario": ["calm", "windy"], "probability": [0.5, 0.5]},
    power_demand={"period": [1, 2], "town": [60, 100]},
)
# The battery buys at 10 in hour 1, and sells in hour 2, where it keeps the peaker out while it offers 20 or more.
STORED = seqeq.make_case(
    name="stored",
    power_shedding_cost=200,
    generators=[{"name": "base", "capacity": 80, "cost": 10}, {"name": "peaker", "capacity": 100, "cost": 50}],
    storage=[{"name": "battery", "capacity": 30, "volume": 30, "initial_level": 0}],
    power_demand={"period": [1, 2], "town": [40, 100]},
)
ONE_HOUR = seqeq.load_case("five-unit-344")


@pytest.mark.parametrize("certify", [100, 0])
def test_the_next_day_starts_from_where_the_drawn_scenario_ended(certify):
    """After a calm first hour the plant stands at 60, and after a windy one at 40. It then sells 10 more."""
    contest = seqeq.bid(RAMPED, days=16, draw=True, certify=certify)
    first_hours, sold = contest.days["scenario"][::2], contest.offers.query("name == 'plant'")["sold"]
    assert set(zip(first_hours, sold[1::2], strict=True)) == {("calm", 70), ("windy", 50)}
    assert (contest.summary["status"], contest.summary["certified_days"]) == ("optimal", 16 if certify else 2)
    assert contest.days["welfare_lost"].tolist() == [0] * 16


def test_an_owner_sees_where_its_plant_stands():
    env, seen = seqeq.gym_env(RAMPED, "plant"), set()
    for seed in range(6):
        assert env.parts(env.reset(seed=seed)[0])["output"] == [50]
        observation, *_, info = env.step([0, 0])
        seen.add((info["scenario"], *env.parts(observation)["output"]))
    assert seen == {("calm", 60), ("windy", 40)}
    env.step([0, 0])
    assert env.result().certificate.holds


def test_the_audit_follows_the_draws():
    result = Playing(RAMPED, {}, draw=True).play().result
    others = [{"calm": "windy", "windy": "calm"}[scenario] for scenario in result.summary["drawn"]]
    assert findings(result, result.summary)["holds"]
    assert not findings(result, result.summary | {"drawn": others})["holds"]


def test_scenarios_are_drawn_by_their_probabilities():
    case = ONE_HOUR.replace(scenarios={"scenario": ["w1", "w2"], "probability": [0.8, 0.2]})
    days = seqeq.bid(case, days=2000, draw=True).days
    assert (days["scenario"] == "w1").mean() == pytest.approx(0.8, abs=0.03)
    assert days.groupby("scenario")["cost"].mean().tolist() == pytest.approx(seqeq.run(case).costs["total"].tolist())


@pytest.mark.parametrize("engine", ["central", "agents"])
def test_a_store_can_hold_back_or_ask_more(engine):
    def profit(strategy):
        contest = seqeq.bid(STORED, {"battery": strategy}, engine=engine)
        assert contest.summary["status"] == "optimal"
        return contest.owners.set_index("owner").at["battery", "profit"]

    assert profit("truthful") == 0
    assert profit("withhold:0.5") == pytest.approx(15 * (50 - 10))
    assert profit("markup:2") == pytest.approx(20 * 2 * 10)  # of the mean price, which was 10


def test_a_store_in_an_environment_and_its_exploitability():
    env = seqeq.gym_env(STORED, "battery")
    env.reset()
    assert (env.units, env.step([0, 0.5])[1]) == (["battery"], 600)
    (row,) = seqeq.exploitability(STORED, owners=["battery"]).itertuples()
    assert (row.profit, row.bound) == (0, np.inf)
    assert 600 <= row.gain <= 20 * 40


def test_everybody_else_leaves_out_an_owner_of_stores_alone():
    assert list(seqeq.bid(STORED, {"*": "withhold:0.1"}).strategies) == ["base", "peaker"]


def test_a_store_cannot_offer_steps():
    class Steps(seqeq.Strategy):
        def bid(self, view):
            return {"battery": seqeq.Offer()}

    with pytest.raises(seqeq.InputError, match="is a store, and cannot offer steps"):
        seqeq.bid(STORED, {"battery": Steps()})


@pytest.mark.parametrize(
    ("bid", "message"),
    [(([1], [1]), "2 prices and 2 quantities"), (([1, np.nan], [1, 1]), "price"), (([1, 1], [1, 81]), "its capacity")],
)
def test_a_bad_hourly_bid_is_named(bid, message):
    class Hourly(seqeq.Strategy):
        def bid(self, view):
            return {"base": seqeq.HourlyBid(*bid)}

    with pytest.raises(seqeq.InputError, match=message):
        seqeq.bid(STORED, {"base": Hourly()})


def test_a_contest_hands_back_what_was_learnt_and_leaves_the_original_alone():
    """A mark-up of 10% pays I1 most: at 20% it is tied with the next plant."""
    original = seqeq.QLearner(discount=0, exploration=150, memory=False)
    learnt = seqeq.bid(ONE_HOUR, {"I1": original}, days=900, certify=0).strategies
    assert (original.days, learnt["I1"].days, learnt["I1"].values.argmax()) == (0, 899, 1)
    again = seqeq.bid(ONE_HOUR, learnt, days=2)
    assert again.offers.query("name == 'I1'")["price"].tolist() == [33, 33]
    assert again.strategies["I1"].days == 900


@pytest.mark.extended
def test_a_long_contest_says_how_many_days_are_certified(tmp_path):
    flags = "--strategy", "I1=learn", "--days", 40, "--draw", "--certify", 2
    done = cli("bid", ONE_HOUR.name, *flags, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "bidding.json").read_text(encoding="utf-8"))
    assert f"{summary['certified_days']} of the 40 days have a certificate" in done.stdout
    assert 3 <= summary["certified_days"] < 40
    assert set(pd.read_csv(tmp_path / "out" / "days.csv")["scenario"]) == {"w1", "w2"}


def test_a_day_without_a_certificate_that_time_cut_short_shows_in_the_status(monkeypatch):
    paid = Exchange.paid
    flags = {"strategies": {"I1": "markup:0.1"}, "days": 2, "certify": 0}
    assert seqeq.bid(ONE_HOUR, **flags).summary["status"] == "optimal"
    monkeypatch.setattr(Exchange, "paid", lambda *arguments: paid(*arguments)._replace(cut_short=True))
    assert seqeq.bid(ONE_HOUR, **flags).summary["status"] == "time_limit"


def test_a_plant_without_ramps_is_not_shown_its_first_output_on_later_days():
    env = seqeq.gym_env(RAMPED.replace(generators=RAMPED.generators.assign(ramp_up=None, ramp_down=None)), "plant")
    env.reset(seed=0)
    assert env.parts(env.step([0, 0])[0])["output"] == [0]
