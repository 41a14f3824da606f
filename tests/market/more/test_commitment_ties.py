"""Among commitments of equal cost the rules decide, and not the plants' names."""

import itertools

import numpy as np
import pytest

import seqeq
from seqeq.market.commitment import ties
from support import WAYS, both_engines, certified, close

PLANT = {"capacity": 100, "cost": 20, "min_output": 10, "committable": True, "start_cost": 100, "initial_output": 0}
ONE_HOUR_ON = (1, 0, 0), (1, 0, 1), (0, 1, 0)


def town(plants, demand, **more):
    demand = {"period": range(1, len(demand) + 1), "town": demand}
    return seqeq.make_case(format=2, name="t", power_shedding_cost=1000, generators=plants, power_demand=demand, **more)


def windy(plants):
    """50 MW are left to the plants day-ahead, and then 80 or 20."""
    wind = {"scenario": ["low", "high"], "period": 1, "farm": [20, 80]}
    return town(plants, [100], wind_farms=[{"name": "farm", "capacity": 100}], wind=wind)


def on(result):
    return result.commitment.groupby("name")["on"].agg(list).to_dict()


@both_engines
@pytest.mark.parametrize("names", ["AB", "BA"])
def test_of_two_equally_cheap_plants_the_one_that_can_regulate_runs(way, names):
    rigid = PLANT | {"name": names[0], "up_capacity": 0, "down_capacity": 0}
    result = certified(windy([rigid, PLANT | {"name": names[1]}]), **way)
    assert result.expected_cost.total == close(100 + 50 * 20)


@pytest.mark.parametrize("names", [pytest.param("AB", marks=pytest.mark.slow), "BA"])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("winner", "loser"),
    [
        ({"up_capacity": 10, "down_capacity": 50}, {"up_capacity": 30, "down_capacity": 20}),
        ({"up_capacity": 30, "down_capacity": 20}, {"up_capacity": 20, "down_capacity": 30}),
        ({"up_capacity": 90}, {"up_capacity": 500, "min_output": 20}),  # no more than its range counts
        ({"bus": "east"}, {"bus": "west"}),
    ],
)
def test_range_comes_first_then_its_upward_part_then_the_figures(monkeypatch, names, large, winner, loser):
    monkeypatch.setattr(ties, "is_small", lambda *_: not large)
    plants = [PLANT | winner | {"name": names[0]}, PLANT | loser | {"name": names[1]}]
    assert on(
        certified(town(plants, [50]), engine="central", commitment_prices="fixed", gap=0.01 if large else None)
    ) == {
        names[0]: [1],
        names[1]: [0],
    }


@both_engines
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_three_equal_plants_share_the_output(way, design):
    plants = [PLANT | {"name": name, "start_cost": 0} for name in "abc"]
    schedule = certified(town(plants, [150]), design, **way).schedule
    assert list(schedule.query("stage == 'day_ahead' and kind == 'thermal'")["quantity"]) == close([50] * 3)


@both_engines
def test_a_tie_over_time_goes_to_the_earlier_period(way):
    """It is needed in period 2, and must then run for one more: before or after, at the same loss."""
    plants = [PLANT | {"name": "coal", "min_up": 2}, {"name": "hydro", "capacity": 60, "cost": 5}]
    assert on(certified(town(plants, [50, 100, 50, 50]), **way)) == {"coal": [1, 1, 0, 0]}


def tied_plants(seed):
    """Plants of few different costs, so that many commitments tie."""
    rng = np.random.default_rng([seed, 7])

    def pick(*values):
        return values[rng.integers(len(values))]

    plants = [
        PLANT
        | {"bus": pick("east", "west"), "capacity": pick(60, 60, 100), "start_cost": pick(0, 100, 100)}
        | {"up_capacity": pick(0, 20, None), "down_capacity": pick(30, None), "min_up": pick(0, 2)}
        for _ in range(3)
    ]
    return [*plants, plants[0]], [pick(70, 110, 160) for _ in range(3)]


def rules_say(plants, demand):
    """The greatest range and upward range among the cheapest patterns. All plants have one cost for energy."""
    best = []
    for pattern in itertools.product(itertools.product((0, 1), repeat=len(demand)), repeat=len(plants)):
        running = np.array(pattern)
        least, most = (np.array([plant[limit] for plant in plants]) for limit in ("min_output", "capacity"))
        short = any(p["min_up"] and own in ONE_HOUR_ON for p, own in zip(plants, pattern, strict=True))
        if not short and (least @ running <= demand).all() and (most @ running >= demand).all():
            starts = (np.diff(running, prepend=0) > 0).sum(axis=1)
            best.append((-starts @ [plant["start_cost"] for plant in plants], *ranges(plants, running)))
    return max(best)[1:]


def ranges(plants, running):
    up, down = (
        [min(np.inf if p[way] is None else p[way], p["capacity"] - p["min_output"]) for p in plants]
        for way in ("up_capacity", "down_capacity")
    )
    return np.add(up, down) @ running.sum(axis=1), np.dot(up, running.sum(axis=1))


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))])
def test_names_and_order_change_no_commitment_and_no_total(seed):
    """But for plants that are alike in every figure, which may swap."""
    (plants, demand), rng, found = tied_plants(seed), np.random.default_rng(seed), []
    design = "stoch" if seed % 3 == 2 else "seq"
    more = {
        "wind_farms": [{"name": "farm", "bus": "east", "capacity": 40}],
        "wind": {"scenario": ["low"] * 3 + ["high"] * 3, "period": [1, 2, 3] * 2, "farm": [0] * 3 + [40] * 3},
    }
    for way in WAYS.values():
        named = [plant | {"name": name} for plant, name in zip(plants, rng.permutation(list("ABCD")), strict=True)]
        result = certified(town([named[i] for i in rng.permutation(4)], demand, **more), design, **way)
        running = [on(result)[plant["name"]] for plant in named]
        found.append((sorted(zip(map(str, plants), running, strict=True)), result.expected_cost.total))
    assert found[1:] == [(found[0][0], close(found[0][1]))] * (len(WAYS) - 1)
    if design == "seq":
        assert ranges(plants, np.array(running)) == rules_say(plants, np.array(demand) - 20)


@both_engines
def test_of_two_plants_that_differ_only_in_their_ramps_the_faster_runs(way):
    """It can rise to the 80 MW that calm leaves; the slower would shed 30 MW."""
    plants = [PLANT | {"name": name, "ramp_up": ramp} for name, ramp in (("A", 50), ("B", 100))]
    assert certified(windy(plants), **way).expected_cost.total == close(100 + 50 * 20)
