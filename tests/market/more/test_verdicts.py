"""Cases that must be called solved, and what is named as short in those that cannot be."""

import pytest

import seqeq
from support import WAYS, both_engines, certified, close


def one_hour(plants, demand, **more):
    demand = {"period": [1], "town": demand}
    return seqeq.make_case(format=2, name="t", power_shedding_cost=1000, generators=plants, power_demand=demand, **more)


def refusal(case, design="seq", **options):
    with pytest.raises(seqeq.InfeasibleError) as caught:
        seqeq.run(case, design, **options)
    return str(caught.value)


def gas_case(unit=1, supply=1000, plant=(), **more):
    """100 MW take 700 of gas, beside a demand of 650."""
    return one_hour(
        [{"name": "ccgt", "capacity": 1000, "heat_rate": 7 * unit, "emission_rate": 2} | dict(plant)],
        100,
        gas_shedding_cost=50 / unit,
        gas_suppliers=[{"name": "field", "capacity": supply * unit, "cost": 3 / unit}],
        gas_demand={"period": [1], "hub": 650 * unit},
        **more,
    )


@both_engines
@pytest.mark.parametrize(
    ("unit", "design", "plant"), [(1, "seq", {}), (0.01, "stoch", {}), (1, "seq", {"committable": True})]
)
def test_a_lack_of_gas_is_called_that_in_any_unit(way, unit, design, plant):
    said = refusal(gas_case(unit, plant=plant), design, **way)
    assert "gas is short" in said
    assert f"exceeds supply by {350 * unit:g} kcf/h" in said
    assert "power" not in said
    assert "Add capacity" not in said


@both_engines
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"carbon_cap": 120}, "pass the carbon cap by 80 t"),
        ({"fuel_limits": [{"fuel_zone": "Z", "period": 1, "limit": 490}], "plant": {"fuel_zone": "Z"}}, "Z by 210 kcf"),
        ({"reserves": {"period": [1], "up": 930}}, "reserve up exceeds what plants can hold by 30 MW"),
    ],
)
def test_a_limit_that_keeps_plants_from_meeting_demand_is_named(way, more, words):
    said = refusal(gas_case(supply=5000, **more), **way)
    assert words in said
    assert "power demand" not in said


def test_power_and_gas_are_both_named_if_both_are_short():
    said = refusal(gas_case(plant={"capacity": 80}))
    assert "power demand exceeds supply by 20 MW" in said
    assert "gas demand exceeds supply by 210 kcf/h" in said


@both_engines
def test_a_bidder_whose_purchase_makes_room_for_reserve_is_found(way):
    """Without demand, coal can hold reserve down only on what it sells to the bidder."""
    case = one_hour([{"name": "coal", "capacity": 100, "cost": 20}], 0, reserves={"period": [1], "down": 10})
    result = certified(case.replace(virtual_bidders=[{"name": "V", "capacity": 10}]), **way)
    assert (result.expected_cost.day_ahead, result.expected_cost.total) == close((200, 0))
    assert "reserve down" in refusal(case.replace(virtual_bidders=[{"name": "V", "capacity": 9}]), **way)


def huge_case(huge):
    """Coal starts and makes what the wind leaves. `huge` names the capacities that stand for no limit."""

    def size(name):
        return 1e9 if name in huge else 500

    coal = {"name": "coal", "bus": "a", "capacity": size("coal"), "cost": 20, "min_output": 10, "initial_output": 0}
    coal |= {"committable": True, "start_cost": 900, "no_load_cost": 55}
    gas = {"name": "ccgt", "bus": "town", "capacity": size("ccgt"), "heat_rate": 7, "cost": 100 / 3}
    return one_hour(
        [coal, gas],
        100,
        gas_suppliers=[{"name": "field", "capacity": size("field"), "cost": 3.1}],
        lines=[{"name": "L", "from_bus": "a", "to_bus": "town", "reactance": 0.1, "capacity": size("line")}],
        storage=[{"name": "store", "bus": "a", "capacity": size("store"), "volume": size("store")}],
        wind_farms=[{"name": "farm", "bus": "a", "capacity": 60}],
        wind={"scenario": ["x", "y", "z"], "period": 1, "farm": [0, 20, 40]},
    )


@pytest.mark.parametrize(
    ("huge", "design", "kind", "way"),
    [
        ("ccgt", "stoch", "fixed", "open"),
        ("store", "stoch", "hull", "central"),
        ("coal", "seq", "hull", "private"),
        ("coal ccgt field line", "stoch", "hull", "private"),
    ],
)
def test_a_huge_capacity_changes_nothing(huge, design, kind, way):
    result = certified(huge_case(huge), design, commitment_prices=kind, **WAYS[way])
    assert result.expected_cost.total == close(900 + 55 + 80 * 20)


def test_a_huge_committable_plant_beside_a_huge_store_is_refused():
    with pytest.raises(seqeq.InputError, match=r"column capacity: the committable plant 'coal' .* a real capacity"):
        seqeq.run(huge_case("coal store"))


@both_engines
def test_the_rounding_of_a_price_is_no_gain_for_a_huge_plant(way):
    """Prices are thirds, and 10⁹ MW times their last digit is a third of a unit of money."""
    coal = {"name": "coal", "capacity": 150, "cost": 20, "up_capacity": 0, "down_cost": 15, "committable": True}
    case = one_hour(
        [coal, {"name": "peak", "capacity": 1e9, "cost": 100 / 3}],
        200,
        wind_farms=[{"name": "farm", "capacity": 80}],
        wind={"scenario": ["x", "y", "z"], "period": 1, "farm": [0, 10, 20]},
    )
    result = certified(case, "stoch", commitment_prices="fixed", **way)
    assert result.expected_cost.total == close(150 * 20 + 40 * 100 / 3)


def test_a_shortage_that_a_minimum_time_causes_points_to_it():
    """The outage in hour 2 keeps the plant off in hour 3 too."""
    plant = {"name": "coal", "capacity": 100, "cost": 10, "committable": True, "initial_output": 50, "min_down": 3}
    case = one_hour([plant, {"name": "oil", "capacity": 20, "cost": 80}], 50).replace(
        power_demand={"period": [1, 2, 3], "town": [50, 10, 50]},
        availability={"period": [1, 2, 3], "coal": [100, 0, 100]},
    )
    assert "minimum outputs and times" in refusal(case)
