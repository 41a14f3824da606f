"""Ties decide nothing by accident: not in balancing, not in shedding, and not by a name or a row's place."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import seqeq
from random_cases import detailed_case, seeds
from random_physics import meshed_case, surplus_case
from seqeq.market.designs import DESIGNS
from seqeq.scenarios.schema import TABLES
from support import certified, every_way, examples, ways


def windy_town(plants, **tables):
    given = {"power_demand": {"period": [1], "town": [100]}, "wind_farms": [{"name": "farm", "capacity": 100}]}
    given["wind"] = {"scenario": ["low", "high"], "period": 1, "farm": [20, 80]}
    return seqeq.make_case(name="town", power_shedding_cost=1000, generators=plants, **given | tables)


@every_way
@pytest.mark.parametrize("design", ["seq", "vb"])
def test_tied_plants_rise_in_proportion_to_their_capacity(way, design):
    """Wind is 30 MW short. Those two plants ask 40, and are paid 40 at a cost of 32."""
    plants = {"name": ["base", "clean", "dirty"], "capacity": [50, 120, 60], "cost": [10, 32, 32]}
    plants |= {"up_cost": [10, 40, 40], "down_cost": [10, 25, 25], "emission_rate": [0, 0.3, 0.9]}
    result = certified(windy_town(plants), design, **way)
    assert list(result.wide(scenario="low").loc[1, ["clean", "dirty"]]) == pytest.approx([20, 10])
    assert list(result.expected_profits()["total"][["clean", "dirty"]]) == pytest.approx([80, 40])
    assert result.summary["emissions"]["expected"] == pytest.approx((20 * 0.3 + 10 * 0.9) / 2)


@every_way
def test_it_is_the_change_that_is_shared_and_not_the_output(way):
    """The cheaper plant is scheduled at 50 MW and the other at 0, and both ask the same for rising."""
    plants = {"name": ["first", "second"], "capacity": 100, "cost": [20, 25], "up_cost": 30, "down_cost": 15}
    result = certified(windy_town(plants), **way)
    assert list(result.wide(scenario="low").loc[1, ["first", "second"]]) == pytest.approx([65, 15])


@every_way
def test_farms_spill_in_proportion_to_their_capacity(way):
    """Each is scheduled at its mean, 20 and 10 MW. The plant can make way for only 6 MW more."""
    farms = {"name": ["large", "small"], "capacity": [80, 40]}
    wind = {"scenario": ["low", "high"], "period": 1, "large": [0, 40], "small": [0, 20]}
    plants = [{"name": "coal", "capacity": 100, "cost": 20, "down_capacity": 6}]
    result = certified(windy_town(plants, wind_farms=farms, wind=wind), **way)
    assert list(result.wide(scenario="high").loc[1, ["large", "small"]]) == pytest.approx([24, 12])


def towns(demand, capacity=None):
    """The wind is expected to give 45 MW, and coal cannot rise if it gives none."""
    return seqeq.make_case(
        name="towns",
        power_shedding_cost=1000,
        generators=[{"name": "coal", "bus": "hub", "capacity": 200, "cost": 20, "up_capacity": 0}],
        lines={"name": ["N", "S"], "from_bus": "hub", "to_bus": ["north", "south"], "reactance": 0.1}
        | {"capacity": [capacity, None]},
        power_demand=demand,
        wind_farms=[{"name": "farm", "bus": "hub", "capacity": 100}],
        wind={"scenario": ["calm", "gale"], "period": 1, "farm": [0, 90]},
    )


def served(result):
    return list(-result.wide(scenario="calm").loc[1, ["power demand at north", "power demand at south"]])


@every_way
@pytest.mark.parametrize(
    ("north", "south", "capacity", "left"),
    [(60, 60, None, [37.5, 37.5]), (100, 50, None, [70, 35]), (100, 50, 60, [60, 45])],
)
def test_towns_are_shed_in_proportion_to_their_demand_as_far_as_the_grid_allows(way, north, south, capacity, left):
    case = towns({"period": [1], "north": [north], "south": [south]}, capacity)
    assert served(certified(case, **way)) == pytest.approx(left)


@every_way
def test_that_is_their_demand_in_the_scenario(way):
    """110 MW are expected and 65 MW of coal scheduled, so 35 MW of the calm day's 100 are shed."""
    case = towns({"scenario": ["calm", "gale"], "period": 1, "north": [20, 100], "south": [80, 20]})
    assert served(certified(case, **way)) == pytest.approx([13, 52])


@every_way
@pytest.mark.parametrize("design", ["stoch", "wind-cap"])
def test_an_operator_treats_equal_plants_alike(way, design):
    plants = {"name": ["one", "two"], "capacity": 90, "cost": 20, "up_cost": 28, "down_cost": 16}
    schedule = certified(windy_town(plants), design, **way).schedule.set_index("name")["quantity"]
    assert list(schedule["one"]) == pytest.approx(list(schedule["two"]))


def renamed_and_reordered(case, seed):
    """With the old names, by the new ones."""
    rng, trading = np.random.default_rng(seed), [name for name in TABLES if TABLES[name].trades]
    names = [name for table in trading for name in case.tables[table]["name"]]
    new = dict(zip(names, (f"unit {number}" for number in rng.permutation(len(names))), strict=True))
    tables = {}
    for name, table in ((name, table) for name, table in case.tables.items() if len(table)):
        if name in trading:
            tables[name] = table.assign(name=table["name"].map(new)).sample(frac=1, random_state=seed)
        elif TABLES[name].series and "demand" not in name:
            tables[name] = table.rename(columns=new)
    return case.replace(**tables), {after: before for before, after in new.items()}


CASES = {"detailed": detailed_case, "surplus": surplus_case, "meshed": meshed_case}
CASES["committed"] = lambda seed: detailed_case(seed, commitment=True)


@pytest.mark.slow
@examples(60)
@given(seeds, st.sampled_from(list(CASES)), st.sampled_from(["seq", *DESIGNS]), ways)
def test_names_and_the_order_of_rows_change_no_total_profit_or_emission(seed, kind, design, way):
    assume(kind != "committed" or design in ("seq", "stoch"))
    case = CASES[kind](seed)
    other, old_names = renamed_and_reordered(case, seed)
    first, second = (certified(own, design, **way) for own in (case, other))
    assert (first is None) == (second is None)
    assume(first)
    assert second.expected_cost.total == pytest.approx(first.expected_cost.total, abs=1e-4)
    assert second.summary.get("emissions", {}) == pytest.approx(first.summary.get("emissions", {}), abs=1e-4)
    profits = second.expected_profits()["total"].rename(old_names)
    pd.testing.assert_series_equal(profits, first.expected_profits()["total"], check_like=True, atol=1e-4)


@examples(30)
@given(seeds)
def test_the_engines_share_every_tie_alike(seed):
    case = detailed_case(seed, networks=False)
    central, agents = (certified(case, engine=engine) for engine in ("central", "agents"))
    assume(central)
    assert list(agents.schedule["quantity"]) == pytest.approx(list(central.schedule["quantity"]), abs=1e-3)
