"""A store fills and empties at once only where that lowers the cost, and the result says how much it burns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import seqeq

every_way = pytest.mark.parametrize(
    "way", [{"operators": "open"}, {"operators": "private"}, {"engine": "central"}], ids=str
)
every_design = pytest.mark.parametrize("design", ["seq", "stoch"])


def with_full_store(plants, demand):
    store = {"name": "pond", "capacity": 40, "volume": 9, "initial_level": 9}
    return seqeq.make_case(
        name="valley",
        power_shedding_cost=900,
        generators=plants,
        power_demand={"period": range(1, len(demand) + 1), "town": demand},
        storage=[store | {"charge_efficiency": 0.9, "discharge_efficiency": 0.5}],
    )


@every_way
@every_design
def test_at_a_negative_price_it_burns_and_says_so(way, design):
    result = seqeq.run(with_full_store([{"name": "paid", "capacity": 200, "cost": -10}], [60]), design, **way)
    # It takes 40 MW and gives back 40 × 0.9 × 0.5.
    assert (result.status, result.expected_cost.total) == ("optimal", pytest.approx(-10 * (60 + 22)))
    assert result.stores.iloc[-1][["charge", "discharge", "level", "burnt"]].tolist() == pytest.approx([40, 18, 9, 22])
    assert result.summary["burnt_in_stores"] == pytest.approx({"power": 22})
    assert "Stores burn 22 MWh" in result.notes[0]


@every_way
@every_design
@pytest.mark.parametrize("must_run", [0, 60])
def test_where_power_is_free_it_gains_nothing_and_does_not(way, design, must_run):
    """Shared pro rata, a plant that can run backwards would rather have the store take some of its output."""
    plants = [
        {"name": "free", "capacity": 100, "cost": 0, "min_output": -100},
        {"name": "base", "capacity": 2 * must_run, "cost": 0, "min_output": 2 * must_run},
    ]
    result = seqeq.run(with_full_store(plants, [60, 30, 60]), design, **way)
    assert (result.status, result.summary["burnt_in_stores"], result.notes) == ("optimal", {}, [])
    assert np.minimum(result.stores["charge"], result.stores["discharge"]).max() < 1e-6


@every_way
def test_it_burns_no_more_than_a_plant_that_must_run_forces_it_to(way):
    plants = [{"name": "base", "capacity": 100, "cost": 0, "min_output": 70}]
    result = seqeq.run(with_full_store(plants, [60]), **way)
    assert list(result.stores["burnt"]) == pytest.approx([10, 10])


@every_way
@pytest.mark.parametrize("up_capacity", [0, None])
def test_under_stoch_it_does_not_burn_to_shift_what_others_are_scheduled(way, up_capacity):
    case = seqeq.make_case(
        name="valley",
        power_shedding_cost=500,
        generators=[{"name": "coal", "capacity": 100, "cost": 20, "up_capacity": up_capacity}],
        power_demand={"period": [1], "town": [50]},
        wind_farms=[{"name": "farm", "capacity": 80}],
        wind={"scenario": ["calm", "breeze"], "period": 1, "farm": [0, 20]},
        storage=[{"name": "pond", "capacity": 20, "volume": 10, "charge_efficiency": 0.8}],
    )
    result = seqeq.run(case, "stoch", **way)
    assert (result.status, result.expected_cost.total, result.notes) == ("optimal", pytest.approx(20 * 40), [])


@given(st.lists(st.integers(-12, 4), min_size=1, max_size=5))
def test_the_table_made_for_a_first_release_result_burns_the_least_that_the_trades_allow(sold):
    from seqeq.market.results.derived import _operation

    (store,), count = with_full_store([{"name": "G", "capacity": 1, "cost": 1}], [1]).rows("storage"), len(sold)
    rise = np.hstack([0.9 * np.tri(count), -2 * np.tri(count)])
    least = linprog(
        np.repeat([1, 0], count),
        np.vstack([rise, -rise]),
        [0] * count + [9] * (count - 1) + [0],
        np.hstack([-np.eye(count), np.eye(count)]),
        sold,
        (0, 40),
    )
    if least.success:
        charge, discharge, level, _ = _operation(store, np.array(sold, float))
        assert charge.sum() == pytest.approx(least.fun)
        assert level == pytest.approx(9 + np.cumsum(0.9 * charge - 2 * discharge))
        assert -1e-9 <= level.min() <= level.max() <= 9 + 1e-9
