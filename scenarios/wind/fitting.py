"""Fit the distribution of the wind to a case's own scenarios, or to past forecasts and outcomes."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import PERIOD_COLUMN, Column, Table
from seqeq.scenarios.text import quoted, suggestion
from seqeq.scenarios.wind.distribution import TIME_CORRELATION, Array, Errors, beta_shapes, shares_of, wind_array

_MAX_SPREAD = 0.499  # at 0.5 a farm gives all or nothing
_LEAST_HISTORY = 48  # periods a farm
HISTORY = Table("history", "Past forecasts and outcomes.", required=True, key=("farm", "period"), columns=(
    Column("farm", "name", "A farm of the case.", required=True),
    PERIOD_COLUMN,
    Column("forecast", "number", "The day-ahead forecast.", POWER.rate, required=True, at_least=0),
    Column("actual", "number", "The wind that came.", POWER.rate, required=True, at_least=0),
))  # fmt: skip


def _spread(squared_error: Array, room: Array) -> Array:
    spread: Array = np.sqrt(squared_error / (4 * np.maximum(room, 1e-12)))
    return spread.clip(max=_MAX_SPREAD)


def _correlation(x: Array, y: Array, weights: Array, default: float) -> float:
    """Of two sets of normal scores, over the pairs where both are known."""
    both = ~np.isnan(x * y)
    x, y, weights = x[both], y[both], np.broadcast_to(weights, both.shape)[both]
    scale = np.sqrt((weights @ x**2) * (weights @ y**2))
    return float(np.clip(weights @ (x * y) / scale, -1, 1)) if scale > 1e-12 else default


def _fit_copula(outcome: Array, mean: Array, spread: Array, weights: Array) -> Errors:
    """`outcome` holds shares of capacity, samples by periods by farms, with NaN where nothing is known."""
    a, b, uncertain = beta_shapes(mean, np.broadcast_to(spread, mean.shape))
    # A farm at a standstill is on the bound itself, whose score would be infinite.
    scores = special.ndtri(special.betainc(a, b, outcome.clip(0, 1)).clip(1e-3, 1 - 1e-3))
    scores = np.where(uncertain, scores, np.nan)
    memory = _correlation(scores[:, :-1], scores[:, 1:], weights[:, None, None], TIME_CORRELATION)
    farms = np.moveaxis(scores, -1, 0)
    matrix = np.array([[_correlation(x, y, weights[:, None], 0) for x in farms] for y in farms])
    np.fill_diagonal(matrix, 1)
    # Pairs measured over different periods need not form a correlation matrix, so take a near one that does.
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * values.clip(0)) @ vectors.T
    return Errors(spread, memory, matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))


def errors_of(case: Case) -> Errors:
    """The spread and correlations of a case's own scenarios, or the defaults where they are all alike."""
    wind, _, capacity = wind_array(case)
    weights = np.array(list(case.probabilities.values()))
    shares = shares_of(wind, capacity)
    mean = np.tensordot(weights, shares, 1)
    variance = np.tensordot(weights, (shares - mean) ** 2, 1)
    if variance.max() < 1e-12:
        return Errors()
    return _fit_copula(shares, mean, _spread(variance, mean * (1 - mean)), weights)


def errors_from_history(case: Case, history: str | Path | pd.DataFrame) -> tuple[Errors, list[str]]:
    """Each farm's spread and the correlations, from past forecasts and outcomes with gaps; and the reader's notes."""
    _, farms, capacity = wind_array(case)
    source = "history" if isinstance(history, pd.DataFrame) else str(history)
    frame, faults = read_table(history, HISTORY), Faults()
    for name, rows in frame.groupby("farm"):
        if name not in farms:
            faults.add(source, f"unknown farm {quoted(name)}.{suggestion(name, farms)}", rows.index[0], "farm")
    for farm, most in zip(farms, capacity, strict=True):
        rows = frame[frame["farm"] == farm]
        if len(rows) < _LEAST_HISTORY:
            faults.add(source, f"has {len(rows)} periods for {quoted(farm)}, but a fit needs {_LEAST_HISTORY}.")
        check_capacity(rows, {"forecast": most, "actual": most}, source, faults)
    faults.raise_any()
    periods = sorted({*frame["period"], *(frame["period"] + 1)})  # a gap of any length becomes one unknown period
    wide = frame.pivot(index="period", columns="farm").reindex(periods)
    mean, outcome = (shares_of(wide[column][farms].to_numpy(), capacity) for column in ("forecast", "actual"))
    spread = _spread(np.nansum((outcome - mean) ** 2, 0), np.nansum(mean * (1 - mean), 0))
    return _fit_copula(outcome[None], mean, spread, np.ones(1)), frame.attrs["notes"]


def check_capacity(frame: pd.DataFrame, capacities: dict[str, float], source: str, faults: Faults) -> None:
    for column, most in capacities.items():
        for row, value in frame[column][frame[column] > most].head(5).items():
            problem = f"{value:g} {POWER.rate} is above the farm's capacity of {most:g} {POWER.rate}."
            faults.add(source, problem, row, column)
