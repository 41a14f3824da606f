import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import random_case, seeds
from support import examples

SIGNALS = [("vb", "neutral"), ("vb-gen", "neutral"), ("pb", "neutral"), ("pb", "free")]
signals = st.sampled_from(SIGNALS)


def near(value):
    return pytest.approx(value, rel=3e-6, abs=1e-3)


def cost(case, design, budget="neutral", engine="central", **options):
    """On the pipes for which designs are ordered and bounded. Infinite if no schedule can be delivered."""
    gap = {"gap": 1e-6} if design not in ("seq", "stoch") else {}
    try:
        result = seqeq.run(case, design, engine, budget=budget, gas_physics="linear", **gap, **options)
    except seqeq.InfeasibleError:
        return np.inf
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert (result.summary["gap"] or 0) <= 1.01e-6
    assert result.profits.groupby("scenario")["cash"].sum().to_numpy() == pytest.approx(0, abs=0.01)
    if design == "pb" and budget == "neutral" and "signal" not in options and options.get("ties") != "pro-rata":
        assert result.signals["payment"].sum() == pytest.approx(0, abs=0.01)
    return result.expected_cost.total


@pytest.mark.extended
@examples(25)
@given(seeds, st.sampled_from(["uniform", "nodal"]))
def test_stoch_matches_a_second_implementation_by_every_route(seed, market):
    case = random_case(seed)
    expected = near(oracle.stochastic_cost(case, market == "nodal"))
    assert cost(case, "stoch", day_ahead=market) == expected
    assert cost(case, "stoch", day_ahead=market, route="monolithic") == expected
    if case.pipes.empty:
        assert cost(case, "stoch", engine="agents", day_ahead=market) == expected


@pytest.mark.extended
@examples(25)
@given(seeds)
def test_under_stoch_producers_recover_costs_in_expectation(seed):
    case = random_case(seed)
    case = case.replace(generators=case.generators.assign(min_output=0))
    assume(oracle.stochastic_cost(case) < np.inf)
    earned = seqeq.run(case, "stoch", "central").expected_profits()["total"]
    assert (earned[[*case.generators["name"], *case.gas_suppliers["name"]]] > -0.01).all()


@pytest.mark.extended
@examples(10)
@given(seeds)
def test_costs_are_ordered(seed):
    case = random_case(seed, storage=False)
    seq, stoch = cost(case, "seq"), cost(case, "stoch")
    by_area, by_plant, neutral, free = (cost(case, *signal) for signal in SIGNALS)
    for chain in ((stoch, by_plant, by_area, seq), (stoch, free, neutral, seq)):
        assert all(low <= high or low == near(high) for low, high in itertools.pairwise(chain))


@pytest.mark.slow
@examples(20)
@example(5142, ("vb", "neutral"))  # two searches in a row end at the same bound
@given(seeds, signals)
def test_both_routes_and_both_engines_agree(seed, signal):
    case = random_case(seed, storage=False)
    expected = near(cost(case, *signal, route="monolithic"))
    assert cost(case, *signal) == expected
    assert cost(case, *signal, engine="agents") == expected


@pytest.mark.slow
@examples(6)
@given(seeds, st.sampled_from(["pb", "vb", "vb-gen"]))
def test_a_grid_over_the_signal_finds_nothing_better(seed, design):
    case = random_case(seed, networks=False, storage=False, most_periods=1)
    plants = case.generators.dropna(subset="heat_rate")
    assume(len(plants))
    if design == "pb":
        limit = case.price_adjustment_limit
        grid = [{"period": [1], "signal": [value]} for value in np.linspace(-limit, limit, 25)]
    else:
        groups = list(plants["area" if design == "vb" else "name"].unique())
        steps = np.linspace(0, 720, {1: 25, 2: 5, 3: 3}[len(groups)])
        grid = [{"period": 1, "group": groups, "signal": caps} for caps in itertools.product(steps, repeat=len(groups))]
    best = cost(case, design, "free" if design == "pb" else "neutral")
    found = min(cost(case, design, signal=pd.DataFrame(signal)) for signal in grid)
    assert best <= found or best == near(found)


def test_a_relaxed_schedule_is_never_taken_for_one_that_a_signal_can_reach():
    """At the default gap, a part of this search ends its branching and is then taken up again."""
    case = random_case(20210, storage=False)
    best = cost(case, "vb-gen", route="monolithic")
    assert best - 0.01 <= seqeq.run(case, "vb-gen", "central").relaxed_total <= best * 1.001
