import mesa
import pytest

import seqeq
from seqeq.market.central.lp import Central

WAYS = {"private": {}, "open": {"operators": "open"}, "central": {"engine": "central"}}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def town(demand, **tables):
    plants = {"name": ["base", "large", "small"], "capacity": [50, 90, 30], "cost": [10, 30, 30]}
    given = {"generators": plants, "power_demand": {"period": [1], "town": [demand]}} | tables
    return seqeq.make_case(name="town", power_shedding_cost=1000, **given)


def test_one_mesa_step_is_one_round():
    market = seqeq.Market("five-unit-344")
    assert isinstance(market, mesa.Model)
    for _ in range(3):
        market.step()
    assert list(market.datacollector.get_model_vars_dataframe()["round"]) == [1, 2, 3]
    assert {"I1", "K1", "WP", "auctioneer"} <= set(market.datacollector.get_agent_vars_dataframe()["name"])
    assert set(market.prices["carrier"]) >= {"power", "gas"}
    assert market.result().expected_cost.total == pytest.approx(8932.8)
    assert not market.running


@pytest.mark.parametrize("operators", ["open", "private", "separate"])
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_the_agents_never_call_the_central_model(monkeypatch, design, operators):
    monkeypatch.setattr(Central, "__init__", lambda self, *_: self.forbidden)
    assert seqeq.run("five-unit-344", design, operators=operators).certificate.holds
    with pytest.raises(AttributeError, match="forbidden"):
        seqeq.run("five-unit-344", design, "central")


@every_way
def test_ties_are_shared_pro_rata_and_reported(way):
    result = seqeq.run(town(110), **way)
    assert list(result.schedule["quantity"][:3]) == pytest.approx([50, 45, 15])
    assert result.ties.to_numpy().tolist() == [[1, "large"], [1, "small"]]


@every_way
def test_a_lone_marginal_plant_is_no_tie(way):
    assert seqeq.run("five-unit-344", **way).ties.empty


@every_way
def test_a_price_at_a_step_is_the_lowest_of_its_range(way):
    first = seqeq.run(town(50), **way).prices.iloc[0]
    assert (first.price, first.low, first.high) == pytest.approx((10, 10, 30))


@every_way
def test_must_run_output_negative_offers_and_fixed_injections(way):
    plants = {
        "name": ["paid", "must"],
        "capacity": [100, 50],
        "cost": [-20, 40],
        "min_output": [0, 30],
        "owner": "firm",
    }
    case = town(0, generators=plants, power_demand={"period": [1], "town": [90], "roofs": [-10]})
    result = seqeq.run(case, **way)
    assert result.prices["price"][0] == pytest.approx(-20)
    assert result.expected_cost.total == pytest.approx(30 * 40 - 50 * 20)
    assert result.expected_profits("owner").at["firm", "total"] == pytest.approx(30 * (-20 - 40))


@every_way
def test_a_day_ahead_shortfall_is_explained(way):
    with pytest.raises(seqeq.InfeasibleError, match="period 1: power demand exceeds supply by 378 MW"):
        seqeq.run(town(170 + 378), **way)


@every_way
@pytest.mark.parametrize("design", ["seq", "vb"])
def test_a_line_that_cannot_carry_the_schedule_is_named(way, design):
    plants = {"name": ["rigid"], "bus": "far", "capacity": [100], "down_capacity": [5]}
    lines = {"name": ["thin"], "from_bus": "far", "to_bus": "town", "reactance": 0.1, "capacity": 40}
    with pytest.raises(seqeq.InfeasibleError, match=r"scenario base, period 1: .* by 15 MW .* line thin"):
        seqeq.run(town(60, generators=plants, lines=lines), design, **way)


@every_way
@pytest.mark.parametrize("scale", [1e-2, 1e4, 1e6])
def test_ties_are_found_whatever_the_size_of_the_plants(way, scale):
    plants = {
        "name": ["base", "large", "small"],
        "capacity": [50 * scale, 90 * scale, 30 * scale],
        "cost": [10, 30, 30],
    }
    result = seqeq.run(town(110 * scale, generators=plants), **way)
    assert list(result.schedule["quantity"][:3] / scale) == pytest.approx([50, 45, 15])
