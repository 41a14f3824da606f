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
    profits = []
    for on in itertools.product((0, 1), repeat=6):
        runs = [(state, len(list(run))) for state, run in itertools.groupby([*past, *on])]
        if all(length >= (up if state else down) for state, length in runs[1:-1]) and set(on[:owed]) <= {before}:
            profits.append(gains @ on - sum(4 if state else 3 for state, _ in runs[1:]))
    assert _best_commitment(gains, 4, 3, up, down, before, owed) == max(profits)


@pytest.mark.parametrize("design", ["seq", "stoch"])
@pytest.mark.parametrize(("kind", "skipped"), [("hull", True), ("fixed", False)])
def test_it_says_when_it_has_not_held_offers_against_prices(design, kind, skipped):
    unchecked = seqeq.run("commit-3h", design, commitment_prices=kind).summary["audit"]["not_checked"]
    assert ("offers against prices, since hull" in " ".join(unchecked)) == skipped
