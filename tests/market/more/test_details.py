"""What a case needs to hold other tools' files: stores in full, one-sided lines, control valves, starts and stops."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import detailed_case, seeds
from seqeq.market.results.auditing import findings
from support import certified, close, every_way, examples, ways

NETWORKS = {"uniform": False, "zonal": "zonal", "nodal": True}


def with_store(demand=(50, 130), **store):
    """Coal has 30 MW to spare in the first hour, and oil sets the price in the second."""
    return seqeq.make_case(
        format=2,
        name="store",
        power_shedding_cost=1000,
        generators={"name": ["coal", "oil"], "capacity": [80, 100], "cost": [10, 50]},
        power_demand={"period": [1, 2], "town": demand},
        storage=[{"name": "dam", "capacity": 20, "volume": 20} | store],
    )


@pytest.mark.extended
@every_way
@pytest.mark.parametrize(
    ("case", "cost", "profit"),
    [
        (with_store(cost=4), 3800 - 20 * 36, 20 * 36),
        (with_store(cost=41), 3800, 0),
        (with_store(standing_loss=0.25), 3800 + 200 - 15 * 50, 550),
        (with_store((130, 50)), 3800, 0),
        (with_store((130, 50), cyclic=True), 3000, 800),
        (with_store((130, 50), initial_level=20, final_level=0, min_level=5), 3800 - 15 * 50, 750),
        (with_store(charge_capacity=0, inflow=15), 3800 - 10 * 10 - 20 * 50, 1100),
    ],
)
def test_stores_by_hand(case, cost, profit, way):
    result = certified(case, **way)
    assert (result.expected_cost.day_ahead, result.expected_cost.total) == close((cost, cost))
    assert result.expected_profits().at["dam", "total"] == close(profit)


def test_what_a_reservoir_cannot_hold_is_spilt():
    first = certified(with_store(charge_capacity=0, inflow=70)).stores.query("stage == 'day_ahead'")
    assert list(first["discharge"]) == [20, 20]
    assert first["spilt"].sum() + first["level"].iloc[-1] == pytest.approx(100)


@pytest.mark.parametrize(("column", "cause"), [("spilt", "by its inflow"), ("level", "by what went in and out")])
def test_the_audit_sees_a_wrong_store(column, cause):
    result = certified(with_store(inflow=5, standing_loss=0.1, cyclic=True))
    wrong = replace(result, stores=result.stores.assign(**{column: result.stores[column] - 1}))
    assert cause in " ".join(findings(wrong, wrong.summary)["faults"])


def test_a_cyclic_store_cannot_carry_over():
    with pytest.raises(seqeq.InputError, match=r"row 1, column cyclic: .* not offered with carry_over"):
        with_store(cyclic=True).replace(horizon=1)


def test_a_store_that_cannot_keep_its_level_is_named():
    with pytest.raises(seqeq.InfeasibleError, match=r"dam.*limits on its level"):
        seqeq.run(with_store(initial_level=10, standing_loss=0.1, charge_capacity=0))


def test_an_evaluation_and_a_contest_count_the_running_cost_once():
    wind = {"scenario": ["calm"] * 2 + ["gale"] * 2, "period": [1, 2] * 2, "farm": [0, 0, 10, 60]}
    case = with_store(cost=4).replace(wind_farms=[{"name": "farm", "capacity": 60}], wind=wind)
    cost = (3080 + 400 + 700) / 2
    for design in ("seq", "stoch"):
        assert certified(case, design).expected_cost.total == close(cost)
    assert list(seqeq.evaluate(case, "seq,stoch", wind=case).costs.groupby("design")["total"].mean()) == close(
        [cost] * 2
    )
    assert seqeq.bid(case).days["cost"].iloc[0] == close(cost)
    assert seqeq.verify(case).holds


@pytest.mark.extended
@examples(30)
@given(seeds, ways, st.sampled_from(list(NETWORKS)), st.booleans())
def test_seq_costs_what_the_oracle_says(seed, way, day_ahead, commitment):
    case = detailed_case(seed, commitment)
    assume(result := certified(case, day_ahead=day_ahead, **way))
    assert result.expected_cost.day_ahead == close(oracle.day_ahead_cost(case, NETWORKS[day_ahead]))
    later = [oracle.balancing_cost(case, result, scenario) for scenario in case.probabilities]
    assert list(result.costs["balancing"]) == pytest.approx(later, rel=2e-6, abs=1e-3)


@pytest.mark.extended
@examples(24)
@given(seeds, ways, st.booleans())
def test_stoch_costs_what_the_oracle_says(seed, way, commitment):
    result = certified(case := detailed_case(seed, commitment), "stoch", **way)
    assert (result.expected_cost.total if result else math.inf) == close(oracle.stochastic_cost(case))


@pytest.mark.slow
@examples(9)
@given(seeds)
def test_the_designs_are_in_order_and_no_signal_tried_beats_the_search(seed):
    case, rng = detailed_case(seed, most_periods=2, networks=False), np.random.default_rng(seed)

    def total(design, **options):
        result = certified(case, design, engine="central", **options)
        return result.expected_cost.total if result else math.inf

    free, least, most = total("pb", budget="free"), total("stoch"), total("seq")
    for costs in ([least, free, total("pb"), most], [least, total("vb"), most]):
        assert costs == pytest.approx(sorted(costs), rel=2e-6, abs=1e-3)
    assert total("vb") == pytest.approx(total("vb", route="monolithic"), rel=2e-6, abs=1e-3)
    if case.generators["heat_rate"].any():
        prices = case.price_adjustment_limit * rng.uniform(-1, 1, len(case.periods))
        assert free <= total("pb", signal=pd.DataFrame({"period": case.periods, "signal": prices})) + 0.01


@pytest.mark.slow
@examples(24)
@given(seeds, ways, st.integers(1, 2), st.integers(0, 1), st.booleans(), st.booleans())
def test_each_window_is_optimal_from_where_the_last_one_ended(seed, way, horizon, lookahead, carry_over, commitment):
    case = detailed_case(seed, commitment, cyclic=not carry_over, networks=False, most_periods=4)
    case, costs = case.replace(horizon=horizon, lookahead=lookahead, carry_over=carry_over), []
    assume(result := certified(case, workers=1, **way))
    for window in oracle.windows(result):
        past = result.commitment[result.commitment["period"] < window[0][0] * carry_over]
        costs.append(oracle.day_ahead_cost(case, window=window, history=past.groupby("name")["on"].agg(list).to_dict()))
    assert lookahead or result.expected_cost.day_ahead == close(sum(costs))
