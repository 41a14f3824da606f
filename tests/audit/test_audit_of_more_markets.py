"""The audit names what is wrong with reserves, zones, wind's offers and commitment."""

import copy
import itertools
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given

import seqeq
from random_cases import seeds
from seqeq.audit.commitment import _best_commitment
from seqeq.market.results import auditing


@cache
def result_of(name):
    options = {"two-zones": {"day_ahead": "zonal"}, "two-bus": {"design": "wind-cap"}}.get(name, {})
    return seqeq.run(name, engine="central", **options)


def faults(result, summary=None):
    return " ".join(auditing.findings(result, summary or result.summary)["faults"])


@pytest.mark.parametrize(
    ("case", "table", "rows", "column", "by", "words"),
    [
        ("reserve-3h", "reserves", "period == 3 and name == 'U2'", "up", 1, r"row 6, column up .* must be at most 60 "),
        ("reserve-3h", "reserves", "period == 3 and name == 'U2'", "up", -1, "sums to 249 in period 3"),
        ("reserve-3h", "reserves", "period == 3 and name == 'U2'", "down", 1, "row 6, column down"),
        (
            "reserve-3h",
            "prices",
            "period == 3 and carrier == 'reserve_up'",
            "price",
            1,
            "U2, day-ahead, period 3.* would gain",
        ),
        ("two-zones", "flows", "period == 2 and element == 'transfer'", "flow", 1, "at most 80 by the transfer limits"),
        ("two-zones", "flows", "period == 1 and element == 'transfer'", "flow", 1, "power does not balance"),
        ("two-zones", "prices", "period == 1 and location == 'south'", "price", 1, "stops short of its limit"),
        (
            "two-bus",
            "signals",
            "period == 1",
            "signal",
            -1,
            r"wind, day-ahead, period 1\): is 30, but must be at most 29",
        ),
        ("two-bus", "signals", "period == 1", "signal", 30, "at most 50 by the farm's capacity"),
        ("commit-3h", "commitment", "period == 2 and name == 'U2'", "start", -1, "row 5, column start"),
        ("commit-3h", "commitment", "period == 3 and name == 'U2'", "on", -1, "U2, day-ahead, period 3.* must be 0 "),
        ("commit-3h", "commitment", "period == 1 and name == 'U1'", "on", -0.5, "as it is on or off"),
        ("commit-3h", "uplifts", "name == 'U1'", "uplift", -1, "as best_profit less profit"),
        ("scarf-61", "uplifts", "name == 'medium-tech-1'", "profit", 1, "by the prices, offers and quantities"),
        ("scarf-61", "uplifts", "name == 'medium-tech-1'", "best_profit", 1, "by its best plan at these prices"),
        ("scarf-61", "uplifts", "name == 'medium-tech-1'", "make_whole", 1, "by its loss"),
    ],
)
def test_an_altered_figure_is_named(case, table, rows, column, by, words):
    result = result_of(case)
    frame = getattr(result, table).astype({column: float})
    frame.loc[frame.query(rows).index, column] += by
    assert faults(result) == ""
    assert re.search(words, faults(replace(result, **{table: frame})))


@pytest.mark.parametrize(
    ("case", "part", "key", "value"),
    [
        ("two-zones", "zonal", "congestion_rent", 4700),
        ("two-zones", "zonal", "redispatch", 1400),
        ("scarf-61", "commitment", "uplift", 0),
        ("scarf-61", "commitment", "hull_cost", 388),
        ("scarf-61", "commitment", "equilibrium", True),
    ],
)
def test_an_altered_summary_is_named(case, part, key, value):
    summary = copy.deepcopy(result_of(case).summary)
    summary[part][key] = value
    assert re.search(f"summary.json, {part}.*{key}", faults(result_of(case), summary))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ramp_up": 50}, "U2, day-ahead, period 2.* must be at most 50"),
        ({"initial_output": 100}, "its ramp cannot take it from its initial output to a stop"),
        ({"initial_output": 10, "min_down": 2}, "by its min_up and min_down"),
        ({"start_cost": 1}, "expected_cost.total"),
    ],
)
def test_a_rule_of_commitment_that_the_schedule_breaks(change, words):
    result = result_of("commit-3h")
    plants = result.case.generators
    plants.loc[1, list(change)] = list(change.values())
    assert re.search(words, faults(replace(result, case=result.case.replace(generators=plants))))


@given(seeds)
def test_the_best_commitment_is_the_best_of_all_that_are_allowed(seed):
    rng = np.random.default_rng(seed)
    gains, (up, down), before = rng.integers(-9, 9, 6), rng.integers(1, 5, 2), rng.choice([0, 1, np.nan])
    past, owed = ([], 0) if np.isnan(before) else ([before], rng.integers(3))
    available, profits = rng.random(6) < 0.85, []
    out = {t for t in range(6) if not available[t]}
    for on in itertools.product((0, 1), repeat=6):
        states = dict(enumerate([*past, *on], -len(past)))
        runs = [(state, list(run)) for state, run in itertools.groupby(states, states.get)]
        times = all(len(run) >= up or run[-1] + 1 in out if state else len(run) >= down for state, run in runs[1:-1])
        owing = on[: min(owed, *out, 6) if before else owed]
        if times and set(owing) <= {before} and not any(on[t] for t in out):
            profits.append(gains @ on - sum(4 if state else 3 for state, _ in runs[1:]))
    assert _best_commitment(gains, available, 4, 3, up, down, before, owed) == max(profits)


def faults_under(tables, lenient, strict):
    """Those of a result whose plant kept to the `lenient` figures, by a case that has the `strict` ones."""
    coal = {"name": "coal", "capacity": 100, "cost": 20, "min_output": 10, "committable": True, "initial_output": 10}
    oil = {"name": "oil", "capacity": 200, "cost": 60, "reserve_cost": 8}

    def case(figures):
        own = {key: value for key, value in figures.items() if key != "availability"}
        more = tables | {"availability": figures.get("availability")}
        return seqeq.make_case(format=2, name="t", power_shedding_cost=1000, generators=[coal | own, oil], **more)

    result = seqeq.run(case(lenient), engine="central", commitment_prices="fixed")
    assert faults(result) == ""
    return faults(replace(result, case=case(strict)))


@pytest.mark.parametrize(
    ("demand", "lenient", "strict", "words"),
    [
        ([10, 10], {}, {"ramp_up": 5}, r"column up \(coal, period 1\): is 8, but must be at most 5 .* its ramps"),
        ([10, 10], {"initial_output": 0}, {"initial_output": 0, "start_ramp": 12}, r"period 1\): is 8, .* at most 2 "),
        ([10, 0], {}, {"stop_ramp": 13}, r"column up \(coal, period 1\): is 8, but must be at most 3 "),
    ],
)
@pytest.mark.parametrize("horizon", [None, 1])
def test_reserve_beyond_a_ramp_is_named(demand, lenient, strict, words, horizon):
    tables = {"power_demand": {"period": [1, 2], "town": demand}, "reserves": {"period": [1, 2], "up": 8}}
    assert re.search(words, faults_under(tables | {"horizon": horizon}, lenient, strict))


def test_reserve_down_beyond_a_ramp_is_named():
    tables = {"power_demand": {"period": [1, 2], "town": [50, 45]}, "reserves": {"period": [1, 2], "down": 8}}
    assert "down (coal, period 2): is 8, but must be at most 5 " in faults_under(tables, {}, {"ramp_down": 10})


def test_a_plant_that_is_on_with_nothing_available_is_named():
    idle, out = {"min_output": 0}, {"availability": {"period": [1, 2], "coal": [0, 100]}}
    found = faults_under({"power_demand": {"period": [1, 2], "town": [0, 50]}}, idle, idle | out)
    assert "column on (coal, period 1): is 1, but must be 0 as it has nothing available" in found


def test_a_start_that_a_scenario_has_not_paid_for_is_named():
    out = {"availability": {"scenario": list("aabb"), "period": [1, 2] * 2, "coal": [100, 100, 0, 100]}}
    found = faults_under({"power_demand": {"period": [1, 2], "town": 50}}, out, out | {"start_cost": 70})
    assert re.search(r"column balancing \(coal, scenario b\)", found)


def test_a_ramp_that_is_broken_between_windows_is_named():
    tables = {
        "horizon": 1,
        "power_demand": {"period": [1, 2], "town": 100},
        "wind_farms": [{"name": "farm", "capacity": 100}],
        "forecast": {"period": [1, 2], "farm": [90, 100]},
        "wind": {"scenario": "calm", "period": [1, 2], "farm": [10, 100]},
    }
    found = faults_under(tables, {}, {"ramp_down": 10})
    assert "(coal, scenario calm, period 2): is 0, but must be 80 as it was too high to stop" in found


@pytest.mark.parametrize("design", ["seq", "stoch"])
@pytest.mark.parametrize(("kind", "skipped"), [("hull", True), ("fixed", False)])
def test_it_says_when_it_has_not_held_offers_against_prices(design, kind, skipped):
    unchecked = seqeq.run("commit-3h", design, commitment_prices=kind).summary["audit"]["not_checked"]
    assert ("offers against prices, since hull" in " ".join(unchecked)) == skipped
