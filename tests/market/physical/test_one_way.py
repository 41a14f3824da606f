"""A store charges or discharges, and cables carry power one way, in the cheapest directions."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import seqeq
from random_cases import seeds
from random_physics import surplus_case
from seqeq.market.designs import DESIGNS
from support import certified, cli, every_way, examples, ways

every_design = pytest.mark.parametrize("design", ["seq", "stoch"])


def with_full_store(plants, demand, **more):
    store = {"name": "pond", "capacity": 40, "volume": 9, "initial_level": 9}
    return seqeq.make_case(
        name="valley",
        power_shedding_cost=900,
        generators=plants,
        power_demand={"period": range(1, len(demand) + 1), "town": demand},
        storage=[store | {"charge_efficiency": 0.9, "discharge_efficiency": 0.5}],
        **more,
    )


PAID = [{"name": "paid", "capacity": 200, "cost": -10}]


@every_way
@every_design
def test_a_full_store_earns_nothing_from_a_negative_price(way, design):
    result = certified(with_full_store(PAID, [60]), design, **way)
    assert result.expected_cost.total == pytest.approx(-10 * 60)
    assert result.expected_profits().at["pond", "total"] == pytest.approx(0, abs=1e-6)
    # Relaxed, it would take 40 MW and give back 40 × 0.9 × 0.5.
    assert result.summary["relaxed_total"] == pytest.approx(-10 * (60 + 22))
    assert result.summary["burnt_in_stores"] == {}


@every_way
@pytest.mark.parametrize("design", DESIGNS)
def test_it_empties_itself_in_one_hour_to_fill_in_the_next(way, design):
    """It sells 9 × 0.5 MWh, and then buys 9 / 0.9."""
    result = certified(with_full_store(PAID, [60, 60]), design, **way)
    assert result.expected_cost.total == pytest.approx(-10 * (120 - 4.5 + 10))
    assert list(result.wide(scenario="base")["pond"]) == pytest.approx([4.5, -10])


def test_each_market_tells_its_gap_to_the_relaxation(tmp_path):
    with_full_store(PAID, [60]).save(tmp_path / "case")
    summary = json.loads(cli("run", tmp_path / "case", "--json", "--out", tmp_path / "result").stdout)
    gaps = [(market["stage"], market["gap"], market["local"]) for market in summary["physical_gaps"]]
    assert gaps == [("day_ahead", pytest.approx(220), False), ("balancing", pytest.approx(220), False)]
    assert cli("audit", tmp_path / "result").returncode == 0


@every_way
def test_windows_are_physical_too(way):
    result = certified(with_full_store(PAID, [60, 50], horizon=1), **way)
    assert (result.expected_cost.total, result.relaxed_total) == pytest.approx((-1100, -1100 - 440))
    assert [market["window"] for market in result.summary["physical_gaps"]] == [1, 1, 2, 2]


def test_verify_compares_the_relaxed_markets_and_audits_the_physical_ones():
    verification = seqeq.verify(with_full_store(PAID, [60]))
    assert verification.holds
    assert verification.checks["central_cost"].iloc[-1] == pytest.approx(-820)
    assert verification.result.expected_cost.total == pytest.approx(-600)


def test_bidding_is_physical_too():
    assert seqeq.bid(with_full_store(PAID, [60])).days["cost"].item() == pytest.approx(-600)


@every_way
def test_a_commitment_does_not_count_on_a_store_to_burn_its_surplus(way):
    plants = [
        {"name": "large", "capacity": 100, "cost": 5, "min_output": 70, "committable": True},
        {"name": "small", "capacity": 100, "cost": 30},
    ]
    result = certified(with_full_store(plants, [60]), **way)
    assert (result.expected_cost.total, result.relaxed_total) == pytest.approx((60 * 30, 70 * 5))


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
def test_a_surplus_that_only_burning_could_take_is_infeasible(way):
    plants = [{"name": "base", "capacity": 100, "cost": 0, "min_output": 70}]
    with pytest.raises(seqeq.InfeasibleError, match=r"(?s)exceeds demand by 10 MW.*charge and discharge at once"):
        seqeq.run(with_full_store(plants, [60]), **way)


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


@every_way
def test_a_reservoir_spills_only_what_it_cannot_keep(way):
    """Nothing pays for water in the first window, but the second has a use for all that it was left."""
    case = seqeq.make_case(
        name="dam",
        power_shedding_cost=900,
        horizon=1,
        generators=[{"name": "oil", "capacity": 100, "cost": 80}],
        power_demand={"period": [1, 2], "town": [0, 50]},
        storage=[{"name": "dam", "capacity": 60, "volume": 30}],
        inflows={"period": [1, 2], "dam": [40, 0]},
    )
    result = certified(case, **way)
    assert result.expected_cost.total == pytest.approx(80 * (50 - 30))
    assert list(result.stores["spilt"]) == pytest.approx([10, 10, 0, 0])


def two_shores(efficiency=0.9, **links):
    return seqeq.make_case(
        name="strait",
        power_shedding_cost=1000,
        generators={"name": ["paid", "oil"], "bus": ["west", "east"], "capacity": 300, "cost": [-20, 70]},
        power_demand={"period": [1], "west": [30], "east": [72]},
        links={"name": ["out", "back"], "from": ["west", "east"], "to": ["east", "west"], "capacity": 150}
        | {"efficiency": efficiency}
        | links,
    )


@every_way
@every_design
@pytest.mark.parametrize("market", ["uniform", "nodal"])
def test_opposite_cables_do_not_both_run(way, design, market):
    result = certified(two_shores(), design, day_ahead=market, **way)
    assert result.expected_cost.total == pytest.approx(-20 * (30 + 72 / 0.9))
    assert list(result.wide(scenario="base").loc[1, ["out", "back"]]) == pytest.approx([80, 0], abs=1e-6)


@every_way
@pytest.mark.parametrize(("least", "scheduled"), [(-50, 0), (0, 0), (15, 15)])
def test_within_one_price_area_a_link_is_scheduled_as_near_zero_as_it_may(way, least, scheduled):
    result = certified(two_shores(1, min_flow=[least, 0]), **way)
    assert list(result.wide().loc[1, ["out", "back"]]) == pytest.approx([scheduled, 0])


def test_the_audit_sees_a_store_or_cables_that_run_both_ways(monkeypatch):
    monkeypatch.setattr("seqeq.market.clearing.one_way.NOISE", np.inf)
    for case, fault in ((with_full_store(PAID, [60]), "while it discharges"), (two_shores(), "other links there flow")):
        result = seqeq.run(case)
        assert result.status == "not_converged"
        assert fault in result.summary["audit"]["faults"][0]


def cheapest_by_trying_all_directions(case):
    """For one bus and no wind. The columns are each plant's output, then each store's charge and discharge."""
    count, plants, stores = len(case.periods), case.rows("generators"), case.rows("storage")
    one, so_far = np.eye(count), np.tri(count)
    cost = [case.cost_of(plant) + 4 * (plant.heat_rate or 0) for plant in plants] + [np.zeros(2 * count * len(stores))]
    balance = np.hstack([one] * len(plants) + [-one, one] * len(stores))
    rows, limits = [], []
    for number, store in enumerate(stores):
        rise = np.zeros((count, balance.shape[1]))
        first = count * (len(plants) + 2 * number)
        rise[:, first : first + 2 * count] = np.hstack(
            [store.charge_efficiency * so_far, -so_far / store.discharge_efficiency]
        )
        rows += [rise, -rise]
        limits += [store.volume - store.initial_level] * count + [store.initial_level] * (count - 1) + [0]
    costs = []
    for charging in product([0, 1], repeat=count * len(stores)):
        bounds = [(plant.min_output, plant.capacity) for plant in plants for _ in range(count)]
        for store, own in zip(stores, np.reshape(charging, (-1, count)), strict=True):
            bounds += [(0, store.capacity * way) for way in (*own, *(1 - own))]
        found = linprog(np.concatenate(cost), np.vstack(rows), limits, balance, case.demand_of("power"), bounds)
        costs.append(found.fun if found.success else np.inf)
    return min(costs)


@examples(24)
@given(seeds, ways, st.sampled_from(["seq", "stoch"]))
def test_the_directions_are_the_cheapest(seed, way, design):
    case = surplus_case(seed, windy=False, cables=False)
    total = certified(case, design, **way).expected_cost.total
    assert total == pytest.approx(cheapest_by_trying_all_directions(case), abs=1e-3)


@examples(36)
@given(seeds, ways, st.sampled_from(DESIGNS), st.booleans())
def test_no_default_result_has_a_store_or_a_cable_running_both_ways(seed, way, design, in_windows):
    case = surplus_case(seed)
    result = certified(case.replace(horizon=1) if in_windows else case, design, **way)
    assert np.minimum(result.stores["charge"], result.stores["discharge"]).max() < 1e-5
    if len(case.links):
        flows = result.schedule.pivot(index=["scenario", "period"], columns="name", values="quantity")
        assert np.minimum(flows["out"], flows["back"]).max() < 1e-5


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


@pytest.mark.parametrize("engine", ["agents", "central"])
def test_a_gas_link_wastes_nothing_within_one_day_ahead_price(engine):
    """The field pays $2 for each kcf taken. It sells 190 day-ahead, and 10 more in balancing for the link's loss."""
    link = {"name": "hose", "from": "n", "to": "m", "from_carrier": "gas", "to_carrier": "gas"}
    case = seqeq.make_case(
        name="waste",
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        generators=[{"name": "plant", "capacity": 100}],
        power_demand={"period": [1], "town": [10]},
        gas_suppliers=[{"name": "field", "node": "n", "capacity": 1000, "cost": -2, "down_cost": -10}],
        gas_demand={"period": [1], "m": [90], "n": [100]},
        links=[link | {"capacity": 500, "efficiency": 0.9}],
    )
    assert certified(case, engine=engine).expected_cost.total == pytest.approx(-2 * 200)
