"""All that format 2 adds, on random cases, against the model written a second time."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import real_case, seeds
from support import examples

WAYS = [{"engine": "central"}, {"operators": "open"}, {"operators": "private"}, {"operators": "separate"}]
LINEAR = {"gas_physics": "linear"}  # the pipes of the second implementation


def near(cost):
    return pytest.approx(cost, rel=2e-6, abs=1e-3)


def total(case, design="seq", **options):
    try:
        result = seqeq.run(case, design, **LINEAR, **options)
    except seqeq.InfeasibleError:
        return math.inf
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
    return result.expected_cost.total


@pytest.mark.extended
@examples(25)
@given(seeds, st.sampled_from(WAYS), st.booleans())
def test_seq_costs_what_the_oracle_says(seed, way, nodal):
    case, options = real_case(seed), {"day_ahead": "nodal" if nodal else "uniform"}
    if total(case, engine="central", **options) == math.inf:
        assert total(case, **way, **options) == math.inf
        return
    result = seqeq.run(case, **LINEAR, **way, **options)
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
    assert result.expected_cost.day_ahead == near(oracle.day_ahead_cost(case, nodal))
    assert list(result.costs["balancing"]) == near([oracle.balancing_cost(case, result, s) for s in case.probabilities])


@pytest.mark.extended
@examples(25)
@given(seeds, st.sampled_from(WAYS))
def test_stoch_costs_what_the_oracle_says(seed, way):
    case = real_case(seed)
    assert total(case, "stoch", **way) == near(oracle.stochastic_cost(case))


@pytest.mark.slow
@examples(10)
@given(seeds)
def test_the_designs_are_in_order_and_no_signal_tried_beats_the_search(seed):
    case, rng = real_case(seed, most_periods=2, networks=False), np.random.default_rng(seed)
    cost = {design: total(case, design, engine="central") for design in ("seq", "stoch", "pb", "vb", "vb-gen")}
    cost["free"] = total(case, "pb", engine="central", budget="free")
    for order in (("stoch", "vb-gen", "vb", "seq"), ("stoch", "free", "pb", "seq")):
        costs = [cost[design] for design in order]
        assert costs == near(sorted(costs))
    fired = case.generators.dropna(subset="heat_rate")["name"]
    for _ in range(3 * bool(len(fired))):
        prices = case.price_adjustment_limit * rng.uniform(-1, 1, len(case.periods))
        tried = total(case, "pb", engine="central", signal=pd.DataFrame({"period": case.periods, "signal": prices}))
        assert cost["free"] <= tried + 0.01
        caps = [(t, name, case.period_hours * rng.uniform(0, 500)) for t in case.periods for name in fired]
        tried = total(
            case, "vb-gen", engine="central", signal=pd.DataFrame(caps, columns=["period", "group", "signal"])
        )
        assert cost["vb-gen"] <= tried + 0.01


@pytest.mark.extended
@examples(25)
@given(seeds, st.sampled_from(WAYS), st.integers(1, 2), st.integers(0, 2), st.booleans(), st.booleans())
def test_each_window_is_optimal_from_where_the_last_one_ended(seed, way, horizon, lookahead, carry_over, nodal):
    case = real_case(seed, most_periods=5).replace(horizon=horizon, lookahead=lookahead, carry_over=carry_over)
    try:
        result = seqeq.run(case, day_ahead="nodal" if nodal else "uniform", workers=1, **LINEAR, **way)
    except seqeq.InfeasibleError:
        return
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
    held = {(row.name, row.period): row.quantity for row in result.schedule.query("scenario == ''").itertuples()}
    least = [oracle.day_ahead_cost(case, nodal, window=window) for window in oracle.windows(result)]
    for window, cost in zip(oracle.windows(result), least, strict=True):
        kept = {key: quantity for key, quantity in held.items() if key[1] in window[1]}
        assert oracle.day_ahead_cost(case, nodal, window=window, held=kept) == pytest.approx(cost, abs=0.05)
    if not lookahead:
        assert result.expected_cost.day_ahead == near(sum(least))
        later = [
            sum(oracle.balancing_cost(case, result, scenario, window=w) for w in oracle.windows(result, scenario))
            for scenario in case.probabilities
        ]
        assert list(result.costs["balancing"]) == near(later)


@pytest.mark.extended
@examples(10)
@given(seeds, st.sampled_from(["stoch", "pb", "vb"]), st.integers(0, 1))
def test_every_design_takes_windows(seed, design, lookahead):
    case = real_case(seed, most_periods=4, networks=False).replace(horizon=2, lookahead=lookahead)
    if (cost := total(case, design, workers=1)) < math.inf and len(case.periods) <= 2:
        assert cost == near(total(case.replace(horizon=None, lookahead=None), design, engine="central"))


@pytest.mark.extended
def test_a_private_operator_keeps_the_linepack_of_stochs_markets_apart():
    case = real_case(15, most_periods=4).replace(horizon=2)
    result = seqeq.run(case, "stoch", day_ahead="nodal", operators="private", workers=1)
    assert (result.status, result.details["audit"]["faults"]) == ("optimal", [])
