import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from seqeq import InputError, draw_wind, load_case, reduce_wind
from seqeq.scenarios.wind.distribution import Errors, draw, wind_array
from seqeq.scenarios.wind.fitting import errors_from_history, errors_of
from seqeq.scenarios.wind.reduction import fast_forward
from support import cli

CAPACITY = np.array([500.0, 1000.0])
SHARES = np.array([0.05, 0.3, 0.5, 0.5, 0.8, 0.97])
FORECAST = np.outer(SHARES, CAPACITY)


@pytest.fixture(scope="module")
def case():
    return load_case("rts24-gas12")


@pytest.fixture(scope="module")
def wind():
    return draw(FORECAST, CAPACITY, Errors(0.2, time_correlation=0.7, farm_correlation=0.4), 20_000, seed=3)


def rank_correlation(copula):
    """Spearman's coefficient under a Gaussian copula."""
    return 6 / np.pi * np.arcsin(copula / 2)


def test_wind_is_bounded_unbiased_and_as_spread_as_asked(wind):
    assert np.all((wind >= 0) & (wind <= CAPACITY))
    deviation = 0.2 * 2 * np.outer(np.sqrt(SHARES * (1 - SHARES)), CAPACITY)
    assert np.all(np.abs(wind.mean(axis=0) - FORECAST) < 4 * deviation / np.sqrt(len(wind)))
    assert wind.std(axis=0) == pytest.approx(deviation, rel=0.04)
    assert stats.kstest(wind[:, 2, 0] / 500, stats.beta(2.625, 2.625).cdf).pvalue > 0.01


@pytest.mark.parametrize(("hour", "farm", "copula"), [(2, 0, 0.7), (4, 0, 0.7**3), (1, 1, 0.4), (2, 1, 0.4 * 0.7)])
def test_wind_is_correlated_as_asked(wind, hour, farm, copula):
    found = stats.spearmanr(wind[:, 1, 0], wind[:, hour, farm]).statistic
    assert found == pytest.approx(rank_correlation(copula), abs=0.02)


def test_a_seed_fixes_the_wind_and_more_scenarios_only_add(case):
    few, many, other = (wind_array(draw_wind(case, n, seed=seed))[0] for n, seed in ((3, 7), (12, 7), (3, 8)))
    assert np.array_equal(few, many[:3])
    assert not np.any(few == other)


def test_what_is_certain_stays_so():
    forecast = np.array([[0.0, 0.0], [500.0, 0.0], [123.4567, 0.0]])
    assert np.all(draw(forecast, np.array([500.0, 0.0]), Errors(), 5, 0)[:, :2] == forecast[:2])
    assert np.all(draw(forecast, CAPACITY, Errors(spread=0), 5, 0) == forecast)


def test_new_wind_follows_the_cases_own_weighted_scenarios():
    case = load_case("five-unit-344").replace(scenarios={"scenario": ["w1", "w2"], "probability": [0.75, 0.25]})
    wind = draw_wind(case, 4000).wind["WP"]
    assert wind.mean() == pytest.approx(146, abs=2)
    assert wind.std() == pytest.approx(80 * np.sqrt(0.75 * 0.25), rel=0.04)


def test_a_cases_correlations_are_recovered(case):
    found = errors_of(draw_wind(case, 300, spread=0.1, time_correlation=0.6, farm_correlation=-0.3))
    assert np.mean(found.spread) == pytest.approx(0.1, abs=0.005)
    assert found.time_correlation == pytest.approx(0.6, abs=0.03)
    assert found.farm_correlation[0, 1] == pytest.approx(-0.3, abs=0.05)


def test_a_history_with_gaps_is_fitted(case):
    """The errors here are plain normal ones, made without the generator."""
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], 4000)
    for t in range(1, len(shocks)):
        shocks[t] = 0.6 * shocks[t - 1] + 0.8 * shocks[t]
    hours = pd.date_range("2023-01-01", periods=len(shocks), freq="h")
    history = pd.concat(
        pd.DataFrame({"farm": farm, "period": hours, "forecast": size / 2, "actual": size * (0.5 + spread * errors)})
        for farm, size, spread, errors in (("W1", 500, 0.05, shocks[:, 0]), ("W2", 1000, 0.1, shocks[:, 1]))
    ).sample(frac=0.8, random_state=0)
    found, _ = errors_from_history(case, history)
    assert found.spread == pytest.approx([0.05, 0.1], rel=0.06)
    assert found.time_correlation == pytest.approx(0.6, abs=0.04)
    assert found.farm_correlation[0, 1] == pytest.approx(0.3, abs=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "number of scenarios"),
        ({"count": 10**9}, "number of scenarios"),
        ({"seed": -1}, "seed"),
        ({"spread": 15}, "share of capacity"),
        ({"spread": float("nan")}, "share of capacity"),
        ({"time_correlation": 1.1}, "time correlation"),
        ({"farm_correlation": -2}, "farm correlation"),
        ({"forecast": pd.DataFrame({"period": [1], "W1": 600})}, "(?s)W2: .*missing.*period 2, 3.*600 MW is above"),
        ({"history": pd.DataFrame({"farm": ["W3"], "period": 1, "forecast": 1, "actual": 1})}, "(?s)'W3'.*needs 48"),
    ],
)
def test_bad_options(case, options, message):
    with pytest.raises(InputError, match=message):
        draw_wind(case, **{"count": 2, **options})


def test_fast_forward_by_hand():
    # Alone, 2 leaves an expected distance of 3.2, the least. Adding 10 leaves 0.6, and 12 would leave 0.8.
    kept = fast_forward(np.array([[0.0], [2], [3], [10], [12]]), np.array([0.1, 0.4, 0.2, 0.2, 0.1]), 2)
    assert kept == pytest.approx({1: 0.7, 3: 0.3})


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 3)), min_size=2, max_size=7))
def test_each_choice_is_the_best_and_probability_goes_to_the_nearest(rows):
    points, weights = np.array(rows, float)[:, :2], np.array(rows, float)[:, 2]

    def distance(kept):
        return sum(w * min(np.linalg.norm(p - points[k]) for k in kept) for p, w in zip(points, weights, strict=True))

    for keep in range(1, len(rows) + 1):
        kept = fast_forward(points, weights, keep)
        *before, _ = kept
        assert len(kept) == keep
        assert distance(kept) == pytest.approx(min(distance([*before, k]) for k in range(len(rows))))
        assert sum(kept.values()) == pytest.approx(weights.sum())


def test_reduction_keeps_whole_scenarios(case):
    reduced = reduce_wind(case, 3)
    assert len(reduced.wind.merge(case.wind)) == len(reduced.wind) == 3 * 24
    assert sum(reduced.scenarios["probability"]) == pytest.approx(1)
    with pytest.raises(InputError, match="between 1 and 10"):
        reduce_wind(case, 11)


def test_the_command(tmp_path):
    (tmp_path / "forecast.csv").write_text("Period;wp (MW)\n0;100,5\n")
    options = ["--scenarios", 200, "--keep", 4, "--spread", 0.01, "--forecast", "forecast.csv"]
    assert cli("wind", "five-unit-344", *options, "--out", "new", cwd=tmp_path).returncode == 0
    assert load_case(tmp_path / "new").wind["WP"].tolist() == pytest.approx([100.5] * 4, abs=6)
    assert cli("wind", "five-unit-344", "--out", "other", cwd=tmp_path).returncode == 2
