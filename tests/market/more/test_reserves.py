"""Reserves, against hand calculations. test_zones.py has them in random cases."""

import pytest

import seqeq
from support import certified, day_ahead_prices, every_way


@every_way
def test_reserve_costs_what_the_plant_that_holds_it_gives_up(way):
    result = certified("reserve-3h", **way)
    assert day_ahead_prices(result) == pytest.approx([17, 20, 28])
    assert day_ahead_prices(result, "reserve_up") == pytest.approx([0, 3, 11])
    assert list(result.reserves.query("period == 3")["up"]) == pytest.approx([60, 190])
    energy, reserve = 17 * 400 + 20 * 450 + 28 * 600, (3 + 11) * 250
    assert result.expected_profits().at["power demand at town", "day_ahead"] == pytest.approx(-energy - reserve)


def two_plants(**tables):
    plants = {"name": ["coal", "oil"], "capacity": 100, "cost": [20, 50], "down_capacity": [0, 30], "reserve_cost": 4}
    usual = {"generators": plants, "power_demand": {"period": [1], "a": 60, "b": 20, "roofs": -10}}
    return seqeq.make_case(name="two", power_shedding_cost=1000, **usual | tables)


@every_way
@pytest.mark.parametrize(("hours", "unit"), [(1, 1), (0.25, 1000)])
def test_reserve_down_keeps_a_dear_plant_running_and_consumers_pay_by_demand(way, hours, unit):
    case = two_plants(reserves={"period": [1], "down": 10 * unit}, period_hours=hours)
    plants, demand = case.generators, case.power_demand
    plants[["capacity", "down_capacity"]] *= unit
    demand[["a", "b", "roofs"]] *= unit
    result = certified(case.replace(generators=plants, power_demand=demand), **way)
    assert day_ahead_prices(result, "reserve_down") == pytest.approx([50 - 20 + 4])
    assert result.expected_cost.day_ahead == pytest.approx(hours * unit * (60 * 20 + 10 * 50 + 10 * 4))
    paid = -result.expected_profits()["day_ahead"].filter(like="demand") / hours / unit
    assert list(paid) == pytest.approx([60 * 20 + 0.75 * 340, 20 * 20 + 0.25 * 340, -10 * 20])


@every_way
def test_too_high_a_requirement_is_named(way):
    with pytest.raises(seqeq.InfeasibleError, match=r"period 1: the requirement for reserve down exceeds .* by 15 MW"):
        seqeq.run(two_plants(reserves={"period": [1], "down": 45}), **way)
    for design in ("seq", "stoch"):
        with pytest.raises(seqeq.InfeasibleError, match="the requirement for reserve up"):
            seqeq.run(two_plants(reserves={"period": [1], "up": 135}), design, **way)


def test_a_sweep_varies_the_requirement():
    """Each MW of reserve down moves one from G2 to G1: 5 dearer, and 34 cheaper in the 60% of high wind."""
    table = seqeq.sweep("two-bus", {"reserve_down": [0, 10]}, workers=1).table
    assert list(table["total"]) == pytest.approx([3720, 3720 + 10 * (5 - 0.6 * 34)])
    assert table["mean_reserve_down_price"][1] == pytest.approx(5)
    assert list(seqeq.sweep("reserve-3h", {"reserve": [0, 1]}, workers=1).table["day_ahead"]) == pytest.approx(
        [13760, 15070]
    )


def test_a_window_without_a_requirement_has_its_price_too():
    case = seqeq.load_case("reserve-3h").replace(reserves={"period": [1, 2, 3], "up": [None, 250, 250]}, horizon=1)
    assert day_ahead_prices(certified(case), "reserve_up") == pytest.approx([0, 3, 11])


@pytest.mark.parametrize(
    ("reserves", "message"),
    [
        ({"period": [1, 3], "up": 5}, "reserves, column period: no row for period 2"),
        ({"period": [1, 2, 3, 4], "up": 5}, "reserves, row 4, column period"),
        ({"period": [1, 2, 3], "up": [5, -5, 5]}, "reserves, row 2, column up: must not be negative"),
        ({"period": [1, 2, 3], "spinning": 5}, "has no requirement. Fill in a column `up` or `down`"),
    ],
)
def test_a_mistake_is_named(reserves, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.load_case("reserve-3h").replace(reserves=reserves)
