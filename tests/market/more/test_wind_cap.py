"""The design in which an operator sets wind's offers."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given

import seqeq
from random_cases import market_case, random_case, seeds
from support import certified, cli, every_way, examples, ways


@every_way
def test_the_farm_offers_what_regulation_can_cover_and_keeps_its_revenue(way):
    """Low wind is 10 MW, and G1 can rise by 20."""
    result = certified("two-bus", "wind-cap", **way)
    assert (result.expected_cost.total, *result.signals["signal"]) == pytest.approx((3520, 30))
    assert result.expected_profits().at["wind", "day_ahead"] == pytest.approx(30 * 30)


def total(result):
    return result.expected_cost.total if result else math.inf


@pytest.mark.slow
@examples(30)
@given(seeds, ways)
def test_it_lies_between_stoch_and_seq_and_no_offer_tried_beats_it(seed, way):
    case = market_case(seed, most_periods=2) if seed % 2 else random_case(seed, storage=False, most_periods=2)
    assume(len(case.wind_farms))
    market = {"day_ahead": "zonal" if seed % 4 == 1 else "uniform"}
    capped, rng = total(certified(case, "wind-cap", **market, **way)), np.random.default_rng(seed)
    offers = [{farm: 10 * rng.integers(0, 9, len(case.periods)) for farm in case.wind_farms["name"]} for _ in range(3)]
    others = [case, *(case.replace(forecast={"period": case.periods} | offer) for offer in offers)]
    assert total(certified(case, "stoch", "central", **market)) <= capped + 2e-6 * abs(capped) + 1e-4
    for other in (total(certified(other, "seq", "central", **market)) for other in others):
        assert capped <= other + 2e-6 * abs(other) + 1e-4


def test_more_than_the_forecast_is_offered_where_the_market_would_be_short():
    case = seqeq.load_case("two-bus")
    case = case.replace(power_demand={"period": [1], "north": 200, "south": 100})
    assert certified(case) is None
    assert certified(case, "wind-cap").signals["signal"][0] >= 300 - 260


def test_the_one_big_model_agrees():
    assert total(certified("five-unit-344", "wind-cap", "central", route="monolithic")) == pytest.approx(8917.8)


def test_an_offer_of_ones_own():
    assert total(certified("two-bus", "wind-cap", signal=pd.DataFrame({"period": [1], "signal": 10}))) == pytest.approx(
        110 * 30 + 50 * 10
    )
    with pytest.raises(seqeq.InputError, match="column signal: is above the capacity of 'wind', 50"):
        seqeq.run("two-bus", "wind-cap", signal=pd.DataFrame({"period": [1], "signal": 60}))


@pytest.mark.extended
def test_a_comparison_has_it_only_on_request(tmp_path):
    usual = ["seq", "stoch", "pb", "vb", "vb-gen"]
    assert list(seqeq.compare("two-bus", engine="central").results) == usual
    assert cli("compare", "two-bus", "--designs", "all", "--engine", "central", "--out", tmp_path).returncode == 0
    table = seqeq.load_comparison(tmp_path).table.set_index("design")
    assert table["total"].to_dict() == pytest.approx(dict.fromkeys(usual, 3720) | {"stoch": 3184, "wind-cap": 3520})
