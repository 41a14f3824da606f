import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seqeq
from seqeq.agents.offers.rules import checked_bid
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.market.options import Options
from seqeq.market.simulation.day import NO_SIGNAL
from support import cli

FIVE = seqeq.load_case("five-unit-344")
OWN = """import seqeq
class Fixed(seqeq.Strategy):
    def bid(self, view):
        return {{unit.name: seqeq.Bid({price}, unit.capacity) for unit in view.units}}
"""


def market(demand=100, **more):
    """Big owns 120 MW. A fringe has 30 MW at $40."""
    plants = [
        {"name": "Base", "capacity": 60, "cost": 10, "owner": "Big"},
        {"name": "Mid", "capacity": 60, "cost": 20, "owner": "Big"},
        {"name": "Fringe", "capacity": 30, "cost": 40},
    ]
    tables = {"generators": plants, "power_demand": {"period": [1], "town": [demand]}}
    return seqeq.make_case(name="small", power_shedding_cost=1000, **tables | more)


def profits(contest):
    return contest.owners.set_index("owner")["profit"].to_dict()


@pytest.mark.parametrize("engine", ["central", "agents"])
def test_truthful_owners_reproduce_seq(engine):
    contest, plain = seqeq.bid(FIVE, {"*": "truthful"}, engine=engine), seqeq.run(FIVE, engine=engine)
    assert contest.days.loc[0, ["cost", "power_price", "gas_price"]].tolist() == pytest.approx([8932.8, 30, 2])
    assert contest.welfare_lost == 0
    expected = plain.profits.groupby("name")["total"].mean()
    assert profits(contest) == pytest.approx(expected[list(profits(contest))].to_dict())


@pytest.mark.parametrize(
    ("cap", "price", "profit", "lost"),
    [
        (45, 39.99, 100 * 39.99 - 1400, 0),  # undercutting the fringe beats 70 × 44.99 − 800
        (100, 99.99, 70 * 99.99 - 800, 30 * (40 - 20)),  # it leaves 30 MW to the fringe
    ],
)
def test_the_best_responder_finds_a_monopolists_optimum(cap, price, profit, lost):
    contest = seqeq.bid(market(), {"Big": "best-response"}, price_cap=cap)
    assert contest.days.loc[0, "power_price"] == pytest.approx(price, abs=0.011)
    assert profits(contest)["Big"] == pytest.approx(profit, abs=0.71)  # a tick on all that it sells
    assert contest.welfare_lost == pytest.approx(lost)


def test_the_best_responder_finds_a_one_plant_monopolists_optimum_exactly():
    plants = [{"name": "Big", "capacity": 120, "cost": 10}, {"name": "Fringe", "capacity": 30, "cost": 40}]
    contest = seqeq.bid(market(generators=plants), {"Big": "best-response"}, price_cap=50, days=2)
    assert profits(contest)["Big"] == pytest.approx(max(100 * 29.99, 70 * 39.99))
    assert contest.summary["offers_settled"]


def test_the_market_clears_on_offers_and_counts_true_costs():
    contest = seqeq.bid(market(), {"Big": "markup:1.5"})  # 25 and 50, so the fringe runs before Mid
    day = contest.days.iloc[0]
    assert (day.power_price, day.cost, day.consumers_pay) == pytest.approx((50, 600 + 200 + 1200, 5000))
    assert (day.welfare_lost, day.power_lerner, day.power_hhi) == pytest.approx((600, 0.6, 70**2 + 30**2))
    assert day.power_markup == pytest.approx(1.5 * 1800 / 3000)
    assert profits(contest) == pytest.approx({"Big": 70 * 50 - 800, "Fringe": 300})


def test_pay_as_bid_pays_each_its_offer():
    contest = seqeq.bid(market(), {"Big": "markup:1.5"}, pricing="pay-as-bid")
    assert profits(contest) == pytest.approx({"Big": 60 * 15 + 10 * 30, "Fringe": 0})
    assert contest.days.loc[0, "consumers_pay"] == pytest.approx(60 * 25 + 30 * 40 + 10 * 50)


@pytest.mark.parametrize("design", ["seq", "stoch", "pb", "vb", "vb-gen"])
def test_a_shortfall_is_priced_at_the_cap_and_costs_the_lost_load(design):
    contest = seqeq.bid(market(), {"Big": "withhold:0.5"}, price_cap=200, design=design)
    day = contest.days.iloc[0]
    assert (day.power_price, day.power_shed, day.cost) == pytest.approx((200, 10, 300 + 600 + 1200 + 10 * 1000))
    assert profits(contest) == pytest.approx({"Big": 60 * 200 - 900, "Fringe": 30 * 160})
    assert contest.summary["notes"] == ([] if design in ("seq", "stoch") else [NO_SIGNAL])


def test_a_day_without_a_signal_is_noted_although_it_has_no_certificate():
    class ShortOnce(seqeq.Strategy):
        def bid(self, view):
            return {unit.name: seqeq.Bid(unit.cost, 30) for unit in view.units if not view.profits}

    contest = seqeq.bid(market(), {"Big": ShortOnce()}, days=2, certify=0, price_cap=200, design="vb")
    assert contest.days["power_shed"].tolist() == pytest.approx([10, 0])
    assert contest.summary["notes"] == [NO_SIGNAL]


def test_a_plant_dearer_than_the_cap_stays_out():
    day = seqeq.bid(market(140), price_cap=30).days.iloc[0]
    assert (day.power_price, day.power_shed) == pytest.approx((30, 20))


def test_a_field_dearer_than_the_cap_stays_out_although_a_plant_would_pay():
    fields = [{"name": "Cheap", "capacity": 300, "cost": 2}, {"name": "Dear", "capacity": 900, "cost": 4}]
    case = market(50, generators=[{"name": "Turbine", "capacity": 80, "heat_rate": 10}], gas_suppliers=fields)
    contest = seqeq.bid(case, gas_price_cap=3)
    assert profits(contest) == pytest.approx({"Turbine": 30 * (1000 - 30), "Cheap": 300, "Dear": 0})
    assert contest.days.loc[0, "power_shed"] == pytest.approx(20)


@settings(max_examples=10)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.sampled_from([1, 0.5, 0])), min_size=5, max_size=5),
    st.sampled_from(["uniform", "pay-as-bid"]),
    st.sampled_from([None, 50]),
)
def test_what_consumers_pay_is_the_sellers_profit_plus_their_true_cost(offers, pricing, cap):
    exchange = Exchange(FIVE, Options(engine="central", pricing=pricing, price_cap=cap))
    plants = [unit for unit in exchange.units.values() if unit.carrier == "power"]
    bids = {
        u.name: checked_bid(u, u.cost + more, share * u.capacity)
        for u, (more, share) in zip(plants, offers, strict=True)
    }
    day = exchange.clear(bids)
    costs = day.sellers["delivered"] @ day.sellers.index.map(
        {"I1": 30, "I2": 10, "I5": 60, "K1": 2, "K2": 8 / 3}
    ).fillna(0)
    assert day.expected["consumers_pay"] == pytest.approx(day.sellers["profit"].sum() + costs)
    assert day.scenarios[["power_price", "balancing_power_price"]].max(axis=None) <= (cap or 1200)
    assert day.expected["cost"] >= 8620.8  # that of perfect foresight


def test_the_seed_decides_what_learners_do():
    first, again, other = (seqeq.bid(market(), {"Big": "learn"}, days=4, seed=seed).offers for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda view: {"Fringe": seqeq.Bid(1, 1)}, "does not own"),
        (lambda view: {"Base": seqeq.Bid(10, 61)}, "from 0 to its capacity, 60"),
        (lambda view: {"Base": seqeq.Bid(float("nan"), 1)}, "must be a number"),
        (lambda view: None, "must return"),
        (lambda view: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_strategy_is_named(answer, message):
    faulty = type("Faulty", (seqeq.Strategy,), {"bid": staticmethod(answer)})
    with pytest.raises(seqeq.InputError, match=f"strategy of .Big. failed: .*{message}"):
        seqeq.bid(market(), {"Big": faulty()})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": {"Bigg": "markup"}}, "Did you mean .Big"),
        ({"strategies": {"Big": seqeq.Strategy}}, "is not a strategy"),
        ({"days": 0}, "--days"),
        ({"pricing": "vickrey"}, "uniform or pay-as-bid"),
        ({"price_cap": 1001}, "at most the cost of shedding power, 1000"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.bid(market(), **arguments)


def test_the_command_takes_a_users_file_and_writes_its_tables(tmp_path):
    market().save(tmp_path / "case")
    (tmp_path / "mine.py").write_text(OWN.format(price=35))
    done = cli("bid", "case", "--strategy", "Big=mine.py:Fixed", "--days", 2, "--out", "out", "--json", cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert summary == json.loads((tmp_path / "out" / "bidding.json").read_text())
    assert summary["mean"]["power_price"] == 35
    # The tie shares 100 MW equally, which moves 10 MW from Base to Mid.
    assert pd.read_csv(tmp_path / "out" / "days.csv")["welfare_lost"].tolist() == pytest.approx([100, 100])


def test_a_sweep_varies_strategies_and_rules():
    vary = {"strategy.Big": ["truthful", "markup:1.5"], "pricing": ["uniform", "pay-as-bid"]}
    table = seqeq.sweep(market(), vary, workers=1).table
    assert table["total"].tolist() == pytest.approx([1400, 1400, 2000, 2000])
    assert table["consumers_pay"].tolist() == pytest.approx([2000, 1400, 5000, 3200])


def test_with_a_horizon_a_sweeps_bidding_rows_are_of_the_whole_run():
    case = seqeq.make_case(
        name="three hours",
        horizon=2,
        power_shedding_cost=1000,
        generators={"name": ["base", "peak"], "capacity": 100, "cost": [10, 40]},
        power_demand={"period": [1, 2, 3], "town": [50, 150, 50]},
    )
    for days in (2, 5):
        (row,) = seqeq.sweep(case, {"strategy": ["truthful"]}, workers=1, days=days).table.to_dict("records")
        assert (row["total"], row["mean_power_price"]) == pytest.approx((500 + 3000 + 500, 20))


def test_a_sweep_solves_a_point_anew_when_its_strategy_is_edited(tmp_path):
    for price in (25, 35):
        (tmp_path / "mine.py").write_text(OWN.format(price=price))
        swept = seqeq.sweep(market(), {"strategy.Big": [f"{tmp_path}/mine.py:Fixed"]}, workers=1, out=tmp_path / "out")
        assert swept.table["mean_power_price"].tolist() == [price]
