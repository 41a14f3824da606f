"""The zonal day-ahead market, by hand and against the second implementation."""

import math

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import market_case, seeds
from support import certified, cli, close, day_ahead_prices, every_way, examples, ways

ZONES = seqeq.load_case("two-zones")


@every_way
def test_prices_rent_and_redispatch(way):
    """The border is full in two hours. The feeder takes 50 of the 70 MW forecast, and coal makes up for it at 25."""
    result = certified(ZONES, day_ahead="zonal", **way)
    prices = result.prices.query("stage == 'day_ahead'").pivot(index="location", columns="period", values="price")
    assert prices.loc[["north", "south"]].to_numpy().ravel() == pytest.approx([20, 20, 20, 20, 50, 50])
    assert list(result.flows.query("name == 'north to south'")["flow"]) == pytest.approx([60, 80, 80])
    figures = [result.summary["zonal"][part] for part in ("congestion_rent", "redispatch", "forecast_error")]
    assert figures == pytest.approx([2 * 80 * 30, 3 * 20 * 25, 3 * 0.5 * 10 * 25])


def test_a_wrong_forecast_is_no_redispatch():
    result = certified(ZONES.replace(forecast={"period": [1, 2, 3], "wind": 50}, horizon=2), day_ahead="zonal")
    assert [result.summary["zonal"][part] for part in ("redispatch", "forecast_error")] == pytest.approx([0, 375])


@every_way
@pytest.mark.parametrize(
    ("limit", "cost"), [(("north", "south", 50), 3 * 10 * 20 + 150 * 50), (("south", "north", 50), 300 * 50)]
)
def test_transfer_limits_are_directed_and_replace_the_lines(way, limit, cost):
    case = ZONES.replace(transfer_limits=[dict(zip(("from_zone", "to_zone", "capacity"), limit, strict=True))])
    assert certified(case, day_ahead="zonal", **way).expected_cost.day_ahead == pytest.approx(cost)


def test_a_sweep_sets_the_kinds_of_market_side_by_side(tmp_path):
    done = cli("sweep", "two-zones", "--vary", "day_ahead=uniform,zonal", "--workers", 1, "--out", tmp_path)
    table = seqeq.load_sweep(tmp_path).table.set_index("day_ahead_market")
    assert (done.returncode, table["day_ahead"].to_dict()) == (0, pytest.approx({"uniform": 180 * 20, "zonal": 6000}))


def test_transfer_limits_without_rows_are_noted(tmp_path):
    ZONES.save(tmp_path / "case")
    (tmp_path / "case" / "transfer_limits.csv").write_text("from_zone,to_zone,capacity\n")
    assert "has no rows, so zones trade up to their lines" in seqeq.load_case(tmp_path / "case").notes[0]


@pytest.mark.extended
@examples(60)
@given(seeds, ways, st.sampled_from(["seq", "stoch"]))
def test_zones_and_reserves_cost_what_they_do_in_the_second_implementation(seed, way, design):
    result = certified(case := market_case(seed), design, day_ahead="zonal", **way)
    if design == "stoch":
        assert (result.expected_cost.total if result else math.inf) == close(oracle.stochastic_cost(case, "zonal"))
    elif result:
        assert result.expected_cost.day_ahead == close(oracle.day_ahead_cost(case, "zonal"))
        assert list(result.costs["balancing"]) == close(
            [oracle.balancing_cost(case, result, s) for s in case.probabilities]
        )


@pytest.mark.extended
@examples(30)
@given(seeds, ways)
def test_one_zone_is_the_uniform_market(seed, way):
    case = market_case(seed)
    case = case.replace(buses=case.tables["buses"].assign(zone="all"), transfer_limits=None)
    assume(uniform := certified(case, **way))
    zonal = certified(case, day_ahead="zonal", **way)
    assert zonal.expected_cost.total == close(uniform.expected_cost.total)
    assert day_ahead_prices(zonal) == close(day_ahead_prices(uniform))
    assert zonal.summary["zonal"]["congestion_rent"] == close(0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"buses": None}, "zonal needs zones, and two-zones has none; give each bus one in buses.csv"),
        ({"lines": None}, "zonal needs lines"),
        ({"buses": {"name": ["coast", "city"], "zone": "a"}}, "buses, column name: has no row for 'inland'"),
        ({"buses": {"name": ["coast", "inland", "city"], "zone": ["a", None, "a"]}}, "row 2, column zone: is empty"),
        (
            {"transfer_limits": {"from_zone": ["nroth"], "to_zone": "south", "capacity": 5}},
            "transfer_limits, row 1, column from_zone: unknown zone 'nroth'.* Did you mean 'north'",
        ),
        ({"transfer_limits": {"from_zone": ["south"], "to_zone": "south", "capacity": 5}}, "two different zones"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.run(ZONES.replace(**change), day_ahead="zonal")
