import dataclasses
import math
import re

import pandas as pd
import pytest

import seqeq
from seqeq.report import colours, style
from seqeq.report.catalogue import charts_of
from seqeq.report.charts import networks
from support import during


@pytest.fixture(scope="module")
def seq():
    return seqeq.run("five-unit-344")


def drawn(chart, *columns):
    """The first of a chart's tables that has these columns."""
    tables = (pd.DataFrame(rows) for rows in chart.to_dict()["datasets"].values())
    return next(table for table in tables if set(columns) <= set(table))


def test_dispatch_piles_up_the_published_schedule(seq):
    markets = drawn(seq.plot(), "top").set_index("name")
    calm = {"I1": 68, "I2": 110, "I3": 50, "I4": 25, "I5": 5, "WP": 86}
    for bars, expected in (
        (markets.query("market == 'Day-ahead'"), {"I1": 58, "I2": 110, "I3": 50, "WP": 126}),
        (markets.query("market == 'w2'"), calm),
        (drawn(seq.plot(scenario="w2"), "top").set_index("name"), calm),
    ):
        assert (bars["top"] - bars["bottom"]).to_dict() == pytest.approx(expected)
        assert list(bars["bottom"]) == pytest.approx([0, *bars["top"][:-1]])
        assert bars["top"]["WP"] == pytest.approx(344)


def test_the_merit_order_prices_gas_and_the_signal(seq):
    offers = drawn(seq.plot("merit-order"), "offer").set_index("name")
    assert list(offers["offer"].items()) == [("WP", 0), ("I2", 10), ("I3", 24), ("I1", 30), ("I4", 36), ("I5", 60)]
    assert offers["used"]["I1"] == pytest.approx(344)
    signalled = seqeq.run("five-unit-344", "pb", signal=pd.DataFrame({"period": [1], "signal": [1]}))
    assert drawn(signalled.plot("merit-order"), "offer").set_index("name")["offer"]["I3"] == pytest.approx(36)


def test_expected_prices_and_congestion_weigh_the_scenarios():
    # With wind the line is full, and the prices are 0 and 30. Without, both are 30.
    case = seqeq.make_case(
        name="pair",
        power_shedding_cost=1000,
        generators=[{"name": "G", "bus": "b", "capacity": 200, "cost": 30}],
        wind_farms=[{"name": "W", "bus": "a", "capacity": 100}],
        wind={"scenario": ["calm", "gale"] * 2, "period": [1, 1, 2, 2], "W": [10, 90] * 2},
        scenarios={"scenario": ["calm", "gale"], "probability": [0.75, 0.25]},
        power_demand={"period": [1, 2], "b": [100, 100]},
        lines=[{"name": "L", "from_bus": "b", "to_bus": "a", "reactance": 1, "capacity": 50}],
    )
    result = seqeq.run(case)
    line = networks.links(result, "power", "line").iloc[0]
    assert (line["flow"], line["congested"]) == pytest.approx((20, 0.25))
    places, arrow = (drawn(result.plot("networks"), column).set_index("name") for column in ("price", "heading"))
    across, up = places.loc["b", ["x", "y"]] - places.loc["a", ["x", "y"]]  # against the line's own direction
    assert arrow.loc["L", "heading"] == pytest.approx(math.degrees(math.atan2(across, up)) % 360)
    assert drawn(result.plot("networks"), "kind").set_index("name")["place"].to_dict() == {"W": "a", "G": "b"}
    assert drawn(result.plot("networks"), "price").set_index("name")["price"].to_dict() == {"a": 22.5, "b": 30}
    assert list(drawn(result.plot("prices"), "price")["price"]) == pytest.approx([30, 30, 26.25, 26.25])
    hour = drawn(seqeq.run(during(case, [1])).plot("prices"), "price").set_index("market")["price"]
    assert hour.to_dict() == pytest.approx({"Day-ahead": 30, "calm": 30, "gale": 15})


def test_a_sweep_s_savings_pair_each_point_with_its_own_seq():
    swept = seqeq.sweep("five-unit-344", {"power_demand.1.grid": [344, 387, 999]}, designs="seq,stoch", workers=1)
    chart = swept.plot("saving")
    savings = drawn(chart, "mean").query("design == 'Stoch'")["mean"]
    assert list(savings) == pytest.approx([7320 / 8932.8, 16560 / 10400.4])
    assert "2 of 6 points" in chart.title.subtitle[0]


def test_the_barest_case_has_charts_too():
    plants, demand = [{"name": "G", "capacity": 5}], {"period": [1], "b": [0]}
    case = seqeq.make_case(name="bare", power_shedding_cost=1, generators=plants, power_demand=demand)
    charts = charts_of(seqeq.run(case))
    assert list(charts) == ["dispatch", "merit-order", "prices", "convergence", "profits"]
    assert all(chart.to_dict() for chart in charts.values())


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("pie", {}, "use dispatch"),
        ("dispatch", {"scenario": "w9"}, "no scenario 'w9'"),
        ("dispatch", {"hour": 1}, "takes no hour"),
        ("merit-order", {"period": 2}, "no period 2"),
        ("linepack", {}, "no pipes"),
        ("signals", {}, "only pb"),
    ],
)
def test_a_chart_that_cannot_be_drawn_says_why(seq, name, choices, message):
    with pytest.raises(seqeq.InputError, match=message):
        seq.plot(name, **choices)


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_files(seq, tmp_path, kind, start):
    style.save_chart(seq.plot(), tmp_path / f"chart.{kind}")
    assert (tmp_path / f"chart.{kind}").read_bytes().startswith(start)


@pytest.mark.extended
def test_the_network_joins_each_gas_fired_plant_to_its_gas():
    case = seqeq.reduce_wind(during(seqeq.load_case("rts24-gas12"), [21]), 1)
    chart = seqeq.run(case, workers=1).plot("networks")
    tables = [pd.DataFrame(rows) for rows in chart.to_dict()["datasets"].values()]
    places = pd.concat(table for table in tables if "price" in table).set_index("name")[["x", "y"]]
    joints = next(table for table in tables if list(table) == ["name", "x", "y", "x2", "y2"]).set_index("name")
    plants = case.generators.dropna(subset="heat_rate").set_index("name")
    assert list(joints.index) == list(plants.index)
    for name, plant in plants.iterrows():
        assert list(joints.loc[name]) == [*places.loc[plant["gas_node"]], *places.loc[plant["bus"]]]


def test_a_comparison_draws_the_saving_its_bound_and_why_there_is_none():
    comparison = seqeq.compare("five-unit-344", ("seq", "stoch", "pb", "vb"))
    stopped = dataclasses.replace(comparison.results["vb"], status="time_limit", lower_bound=8832.8)
    shown = dataclasses.replace(comparison, results=comparison.results | {"vb": stopped})
    rows = drawn(shown.plot(), "saving").set_index("design")
    assert rows["saving"].to_dict() == pytest.approx({"Stoch": 73.2, "V-B": 73.2, "P-B": 0})
    assert list(rows.loc["V-B", ["high", "series"]]) == [pytest.approx(100), "Search cut short"]
    assert rows.loc["P-B", "words"] == "nothing: its budget must balance (if free, $73)"
    assert seqeq.compare("five-unit-344", ["stoch"]).plot().title.text == "Expected cost by design"


def test_the_budget_is_not_blamed_where_a_free_one_would_not_help():
    case = seqeq.load_case("five-unit-344").replace(price_adjustment_limit=0.1)  # it takes 0.5 to move I3
    assert seqeq.compare(case, ("seq", "pb")).results["pb"].notes == []


def test_no_colour_has_two_meanings():
    named = {name: value for name, value in vars(colours).items() if name.isupper() and name != "DESIGNS"}
    shared = ("OF_DESIGNS", "TECHNOLOGIES")  # Seq is the yardstick, and a technology has its kind's colour
    own = re.findall("#[0-9A-F]{6}", str([value for name, value in named.items() if name not in shared]))
    assert len(own) == len(set(own)) > 40
    plants = {colours.VARIABLE, *colours.KINDS.values()}
    assert not (set(colours.TECHNOLOGIES.values()) - plants) & set(own)
