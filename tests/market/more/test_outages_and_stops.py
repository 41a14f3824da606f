"""Plants with nothing available, plants too high to stop, and reserve that a ramp limits."""

import csv

import numpy as np
import pytest

import oracle
import seqeq
from support import WAYS, both_engines, certified, close, shared

COAL = {"name": "coal", "capacity": 100, "cost": 20, "min_output": 40, "committable": True, "initial_output": 80}
OIL = {"name": "oil", "capacity": 200, "cost": 60}
both_designs = pytest.mark.parametrize("design", ["seq", "stoch"])
slow = pytest.mark.slow
QUICK = {"engine": "central", "commitment_prices": "fixed"}


def town(demand, plants, **more):
    demand = {"period": range(1, len(demand) + 1), "town": demand}
    return seqeq.make_case(format=2, name="t", power_shedding_cost=1000, generators=plants, power_demand=demand, **more)


def output(result, scenario="", name="coal"):
    return list(result.schedule.query("name == @name and scenario == @scenario")["quantity"])


@both_engines
def test_a_plant_holds_no_more_reserve_than_it_can_rise_by(way):
    steam = {"name": "slow", "capacity": 200, "cost": 20, "ramp_up": 10, "initial_output": 100, "reserve_cost": 1}
    quick = {"name": "quick", "capacity": 60, "cost": 50, "reserve_cost": 8}
    result = certified(town([100], [steam, quick], reserves={"period": [1], "up": 50}), **way)
    assert result.expected_cost.total == close(100 * 20 + 10 * 1 + 40 * 8)


@pytest.mark.parametrize("horizon", [pytest.param(None, marks=slow), 1])
@pytest.mark.parametrize(
    ("coal", "demand", "way", "held"),
    [
        ({"committable": False, "ramp_up": 15}, [80, 90], "up", [15, 5]),
        ({"ramp_down": 15}, [80, 70], "down", [15, 5]),
        ({"ramp_up": 10, "start_ramp": 55, "initial_output": 0}, [50, 50], "up", [5, 10]),
        ({"stop_ramp": 55}, [50, 0], "up", [5, 0]),  # in windows, the first must look ahead to allow this stop
    ],
)
def test_reserve_counts_against_each_kind_of_ramp(horizon, coal, demand, way, held):
    # The other unit makes nothing, and holds the rest: oil upwards, or a pump downwards.
    spare = OIL if way == "up" else {"name": "pump", "capacity": 0, "min_output": -100}
    plants = [COAL | coal, spare | {"reserve_cost": 8}]
    result = certified(town(demand, plants, reserves={"period": [1, 2], way: 18}, horizon=horizon), **QUICK)
    assert list(result.reserves.query("name == 'coal'")[way]) == close(held)


@pytest.mark.parametrize("name", ["a", "z"])
def test_reserve_that_another_could_hold_as_cheaply_keeps_no_plant_from_stopping(name):
    plants = [COAL | {"initial_output": 40, "ramp_down": 5}, OIL | {"name": name}]
    result = certified(town([40, 0], plants, reserves={"period": [1, 2], "up": 30}, horizon=1), **QUICK)
    assert (list(result.reserves.query("name == 'coal'")["up"]), "looked_ahead" in result.summary) == ([0, 0], False)


@pytest.mark.parametrize(
    "way", [WAYS["central"], *(pytest.param(WAYS[way], marks=slow) for way in ("open", "private"))]
)
@both_designs
def test_the_known_answers_with_ramps_and_reserve(way, design):
    rows = csv.DictReader(shared("format-3", "expected.csv").read_text().splitlines())
    (row,) = (row for row in rows if (row["case"], row["design"]) == ("ramped-reserve", design))
    result = certified(shared("format-3", "ramped-reserve"), design, gas_physics="linear", **way)
    assert result.expected_cost.total == pytest.approx(float(row["total"]), rel=1e-5)
    if row["day_ahead"]:
        assert result.expected_cost.day_ahead == pytest.approx(float(row["day_ahead"]), rel=1e-5)


@both_engines
def test_a_plant_with_nothing_available_is_off_and_pays_to_start_again(way):
    available = {"period": range(1, 6), "coal": [100, 0, 100, 100, 100]}
    result = certified(town([80] * 5, [COAL | {"start_cost": 5000}, OIL], availability=available), **way)
    assert (list(result.commitment["on"]), result.expected_cost.total) == ([1, 0, 1, 1, 1], close(16_200))


@pytest.mark.parametrize("horizon", [pytest.param(None, marks=slow), 2])
@pytest.mark.parametrize(
    ("coal", "available", "made"),
    [
        ({"min_up": 9, "initial_output": 0}, [100, 0, 100], [80, 0, 80]),
        ({"min_up": 9, "initial_hours": 1, "start_cost": 9000}, [100, 0, 100], [80, 0, 0]),
        ({"ramp_down": 5}, [0, 100, 0], [0, 80, 0]),
        ({"min_down": 2}, [0, 100, 100], [0, 0, 80]),
    ],
)
def test_an_outage_overrides_min_up_and_ramps(horizon, coal, available, made):
    case = town([80] * 3, [COAL | coal, OIL], availability={"period": [1, 2, 3], "coal": available}, horizon=horizon)
    assert output(certified(case, **QUICK)) == close(made)


@both_designs
@pytest.mark.parametrize(
    ("way", "horizon"), [("central", 2), pytest.param("open", None, marks=slow), pytest.param("private", 1, marks=slow)]
)
def test_a_scenario_pays_for_the_start_after_its_own_outage(design, way, horizon):
    available = {"scenario": ["fine"] * 3 + ["trip"] * 3, "period": [1, 2, 3] * 2, "coal": [100] * 4 + [0, 100]}
    coal = COAL | {"start_cost": 500, "stop_cost": 30, "no_load_cost": 100, "min_up": 3}
    result = certified(town([80] * 3, [coal, OIL], availability=available, horizon=horizon), design, **WAYS[way])
    hour = 80 * 20 + 100
    assert list(result.costs["total"]) == close([3 * hour, 2 * hour + 80 * 60 + 30 + 500])


def calm(demand, forecast, wind, coal=(), **more):
    """Coal is at its minimum of 10 day-ahead, but the wind fails in period 1."""
    plant = COAL | {"min_output": 10, "initial_output": 10, "ramp_down": 25, "no_load_cost": 100} | dict(coal)
    periods = range(1, len(demand) + 1)
    farm = {"wind_farms": [{"name": "farm", "capacity": 100}], "forecast": {"period": periods, "farm": forecast}}
    return town(demand, [plant, OIL], wind={"scenario": "calm", "period": periods, "farm": wind}, **farm, **more)


@both_designs
@pytest.mark.parametrize(
    ("way", "kind"), [("central", "fixed"), *(pytest.param(way, "hull", marks=slow) for way in ("open", "private"))]
)
def test_a_plant_too_high_to_stop_stays_on_over_several_windows(design, way, kind):
    case = calm([100] * 5, [90, *[100] * 4], [10, *[100] * 4], horizon=1)
    result = certified(case, design, commitment_prices=kind, **WAYS[way])
    assert output(result, "calm") == close([90, 65, 40, 15, 0])
    assert result.expected_cost.total == close((90 + 65 + 40 + 15) * 20 + 4 * 100)


@pytest.mark.parametrize("horizon", [pytest.param(1, marks=slow), 2])
def test_a_plant_that_has_stayed_on_pays_for_no_start(horizon):
    """The plan stops it in period 3 and starts it in period 4. Its ramp keeps it far above that schedule."""
    coal = {"start_cost": 50, "up_capacity": 40, "ramp_down": 5, "initial_output": 10}
    case = calm([100] * 4, [90, 90, 100, 90], [90, 50, 100, 100], coal, horizon=horizon)
    result = certified(case, **QUICK)
    assert (list(result.commitment["on"]), output(result, "calm")) == ([1, 1, 0, 1], close([10, 50, 45, 40]))
    assert result.expected_cost.total == close((10 + 50 + 45 + 40) * 20 + 4 * 100)


@both_engines
def test_a_window_prepares_for_a_stop_if_nobody_could_take_what_the_plant_must_make(way):
    """From 90 MW coal could fall to 80, but demand is 50. So oil covers the calm."""
    case = calm([100, 50], [90, 100], [10, 100], {"ramp_down": 10}, horizon=1)
    result = certified(case, commitment_prices="fixed", **way)
    assert (output(result, "calm"), result.summary["looked_ahead"]) == (close([10, 0]), [1])
    assert result.expected_cost.total == close(10 * 20 + 100 + 80 * 60)


def test_uplift_counts_each_period_once_with_a_lookahead():
    """Coal sets the price at 20, and so loses its no-load cost in each of three hours."""
    case = town([80] * 3, [COAL | {"no_load_cost": 100}, OIL], horizon=1, lookahead=2)
    said = certified(case, **QUICK).summary["commitment"]
    assert (said["uplift"], said["make_whole"]) == close((300, 300))


def switching_case(seed, periods=4, **settings):
    """Outages, slow ramps, reserve, and wind that was not forecast. Oil and a sink for power keep most feasible."""
    rng, every = np.random.default_rng([seed, 6]), range(1, periods + 1)

    def pick(*values):
        return values[rng.integers(len(values))]

    plants = [{"name": "oil", "capacity": 400, "cost": 83, "reserve_cost": 9}]
    for number in range(2):
        plant = {"name": f"P{number}", "capacity": 100, "cost": 20 + 7 * number, "committable": True}
        plant |= {"min_output": pick(0, 10, 30), "up_capacity": pick(None, None, 40, 10), "reserve_cost": 1 + number}
        plant |= {"start_cost": pick(0, 310), "stop_cost": pick(0, 47), "no_load_cost": pick(13, 101)}
        plant |= {"ramp_up": pick(None, None, 40), "ramp_down": pick(None, 10, 25, 25)}
        plant |= {"start_ramp": pick(None, None, 20, 200), "stop_ramp": pick(None, None, None, 5, 45)}
        plant |= {"min_up": pick(0, 0, 3), "min_down": pick(0, 0, 2), "initial_output": pick(None, 0, 30)}
        plants.append(plant | {"initial_hours": pick(None, 1) if plant["initial_output"] else None})
    planned = {t: {name: pick(0, *[100] * 9) for name in ("P0", "P1")} for t in every}
    available = [
        {"scenario": scenario, "period": t} | {name: most * pick(0, 0.8, *[1] * 8) for name, most in planned[t].items()}
        for scenario in ("calm", "gale")
        for t in every
    ]
    return seqeq.make_case(
        format=2,
        name=f"switching-{seed}",
        power_shedding_cost=1000,
        period_hours=pick(1, 1, 1, 2),
        generators=plants,
        availability=pick(available, None),
        reserves=pick({"period": every, "up": 30, "down": pick(None, 5)}, None, None),
        power_demand={"period": every, "town": [pick(100, 120, 170) for _ in every]},
        flexible_demand=[{"name": "sink", "capacity": pick(0, 200), "value": 3}],
        wind_farms=[{"name": "farm", "capacity": 200}],
        forecast={"period": every, "farm": [pick(20, 90, 200, 200) for _ in every]},
        wind={"scenario": ["calm"] * periods + ["gale"] * periods, "period": [*every] * 2}
        | {"farm": [pick(0, 40) for _ in every] + [150] * periods},
        **settings,
    )


@slow
@pytest.mark.parametrize("seed", range(60))
def test_random_outages_and_stops_cost_what_the_second_implementation_says(seed):
    horizon = [None, 1, 2][seed % 3]
    case = switching_case(seed, horizon=horizon)
    design = "stoch" if seed % 2 == 0 else "seq"
    result = certified(case, design, **list(WAYS.values())[seed // 3 % 3])
    if not result or "looked_ahead" in result.summary:
        return
    windows = {market: list(oracle.windows(result, market)) if horizon else [None] for market in ("", "calm", "gale")}
    for scenario, cost in zip(case.probabilities, result.costs["balancing"], strict=True):
        assert cost == close(sum(oracle.balancing_cost(case, result, scenario, window=w) for w in windows[scenario]))
    if design == "seq":
        pasts = (result.commitment[result.commitment["period"] < (w[0][0] if w else 0)] for w in windows[""])
        histories = [past.groupby("name")["on"].agg(list).to_dict() for past in pasts]
        costs = [oracle.day_ahead_cost(case, window=w, history=h) for w, h in zip(windows[""], histories, strict=True)]
        assert result.expected_cost.day_ahead == close(sum(costs))
    elif not horizon:
        assert result.expected_cost.total == close(oracle.stochastic_cost(case))
