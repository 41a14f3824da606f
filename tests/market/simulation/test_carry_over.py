"""Windows, on cases solved by hand and against PyPSA's rolling horizon."""

import warnings

import numpy as np
import pandas as pd
import pytest

import seqeq
from seqeq.benchmarks.baselines import day_ahead_network, restoring

both_engines = pytest.mark.parametrize("engine", ["agents", "central"])
COAL, PEAKER = {"name": "coal", "capacity": 100, "cost": 20}, {"name": "peaker", "capacity": 200, "cost": 80}


def run(demand, plants, engine, design="seq", signal=None, **more):
    given = {"power_demand": {"period": range(1, len(demand) + 1), "town": demand}} | more
    case = seqeq.make_case(format=2, name="town", power_shedding_cost=1000, generators=plants, **given)
    result = seqeq.run(case, design, engine, signal=signal)
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
    return result


def sold(result, name, scenario=""):
    return list(result.schedule.query("name == @name and scenario == @scenario")["quantity"])


@both_engines
@pytest.mark.parametrize(("carry_over", "output"), [(True, [20, 40, 60, 80]), (False, [20, 40, 20, 40])])
def test_a_ramp_goes_on_from_the_last_window(engine, carry_over, output):
    plants = [COAL | {"ramp_up": 20, "initial_output": 0}, PEAKER]
    result = run([100] * 4, plants, engine, horizon=2, carry_over=carry_over)
    assert sold(result, "coal") == pytest.approx(output)
    assert result.expected_cost.total == pytest.approx(400 * 80 - 60 * sum(output))


@pytest.mark.extended
@both_engines
@pytest.mark.parametrize(("lookahead", "levels"), [(0, [0, 0, 0]), (1, [0, 30, 0]), (5, [10, 40, 0])])
def test_a_store_fills_for_a_peak_that_it_can_see(engine, lookahead, levels):
    store = {"name": "store", "capacity": 40, "volume": 40}
    result = run([90, 70, 150], [COAL, PEAKER], engine, storage=[store], horizon=1, lookahead=lookahead)
    assert list(result.stores.query("scenario == ''")["level"]) == pytest.approx(levels, abs=1e-5)
    assert result.expected_cost.total == pytest.approx(260 * 20 + 50 * 80 - 60 * levels[1])
    assert result.profits["cash"].sum() == pytest.approx(0, abs=1e-6)


@both_engines
def test_each_scenario_goes_on_from_where_it_ended_itself(engine):
    """Day-ahead coal gives 50 and 50. After the gale it has fallen to 30, and can be back at 40 only."""
    wind = {"scenario": ["calm", "calm", "gale", "gale"], "period": [1, 2, 1, 2], "farm": [0, 0, 20, 0]}
    farm = {"wind_farms": [{"name": "farm", "capacity": 20}], "wind": wind, "forecast": {"period": [1, 2], "farm": 0}}
    result = run([50, 50], [COAL | {"ramp_up": 10}, PEAKER], engine, horizon=1, **farm)
    assert [*sold(result, "coal"), *sold(result, "coal", "gale")] == pytest.approx([50, 50, 30, 40])
    assert list(result.costs["balancing"]) == pytest.approx([0, -20 * 20 + 10 * 60])


@both_engines
def test_the_rise_out_of_an_outage_is_free_across_windows(engine):
    available = {"scenario": ["fine", "fine", "trip", "trip"], "period": [1, 2] * 2, "coal": [100, 100, 0, 100]}
    result = run([100, 100], [COAL | {"ramp_up": 10}, PEAKER], engine, availability=available, horizon=1)
    assert [*sold(result, "coal"), *sold(result, "coal", "trip")] == pytest.approx([50, 60, 0, 60])


@both_engines
@pytest.mark.parametrize("lookahead", [0, 1])
def test_a_cap_holds_for_each_window_and_the_lookahead_has_its_own_share(engine, lookahead):
    plants = [COAL | {"emission_rate": 1}, PEAKER]
    result = run([100] * 5, plants, engine, carbon_cap=120, horizon=2, lookahead=lookahead)
    assert sold(result, "coal") == pytest.approx([60, 60, 60, 60, 100])
    assert list(result.rights.query("scenario == '' and price > 0")["window"]) == [1, 2]


@both_engines
def test_a_signal_of_your_own_is_dealt_out_to_the_windows(engine):
    plants, gas = [COAL | {"cost": 0, "heat_rate": 10}, PEAKER], [{"name": "field", "capacity": 2000, "cost": 2}]
    caps = pd.DataFrame({"period": [3, "all"], "signal": [100, 1500]})
    result = run([100] * 4, plants, engine, "vb", caps, gas_suppliers=gas, horizon=2)
    assert sold(result, "coal") == pytest.approx([75, 75, 10, 100])


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize("horizon", [24, 1000])
def test_a_window_that_spans_the_run_changes_nothing(engine, horizon):
    case = seqeq.load_case("five-unit-24h")
    whole, window = (seqeq.run(each, engine=engine) for each in (case, case.replace(horizon=horizon, lookahead=3)))
    assert window.expected_cost == whole.expected_cost
    assert window.schedule.equals(whole.schedule)


@pytest.mark.extended
@pytest.mark.parametrize(("seed", "lookahead"), [(0, 0), (1, 3)])
def test_pypsa_rolls_the_same_way(seed, lookahead):
    pytest.importorskip("pypsa")
    rng, periods = np.random.default_rng(seed), range(1, 13)
    plants = [{"name": f"G{i}", "capacity": 60, "ramp_up": 9 + 5 * i, "ramp_down": 45} for i in range(3)]
    costs = {"period": periods} | {plant["name"]: rng.uniform(10, 50, 12) for plant in plants}
    store = {"name": "S", "capacity": 15, "volume": 40, "initial_level": 10, "charge_efficiency": 0.9}
    more = {"offer_prices": costs, "storage": [store], "horizon": 4, "lookahead": lookahead}
    result = run(rng.uniform(110, 170, 12), [*plants, PEAKER], "agents", **more)
    with warnings.catch_warnings(action="ignore"):
        network = day_ahead_network(result.case, periods)
        solving = {"extra_functionality": restoring(result.case), "log_to_console": False}
        network.optimize.optimize_with_rolling_horizon(horizon=4 + lookahead, overlap=lookahead, **solving)
    for ours in (result, seqeq.run(result.case, engine="central")):
        for name, output in network.generators_t.p.items():
            assert sold(ours, name) == pytest.approx(list(output), abs=1e-5)
        levels = ours.stores.query("scenario == ''")["level"]
        assert list(levels) == pytest.approx(list(network.storage_units_t.state_of_charge["S"]), abs=1e-5)
    afresh = seqeq.run(result.case.replace(carry_over=False), engine="central")
    assert afresh.expected_cost.total != pytest.approx(result.expected_cost.total, rel=1e-3)
