"""Draw wind scenarios around a forecast.

Each farm's output in each hour, as a share of its capacity, has a beta distribution whose mean is the forecast,
so it is unbiased and never leaves its bounds. A Gaussian copula ties hours and farms together.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.faults import Faults, listed, quoted, suggestion
from seqeq.scenarios.schema import MAX_CELLS, Column, Table
from seqeq.scenarios.tables import read_table

Array = NDArray[np.float64]
SPREAD, TIME_CORRELATION, FARM_CORRELATION = 0.15, 0.85, 0.5  # where there is nothing to learn them from
_MAX_SPREAD = 0.499  # at 0.5 a farm gives all or nothing
_LEAST_HISTORY = 48  # hours a farm

_PERIOD = Column("period", "period", "The hour.", required=True)
FORECAST = Table(
    "forecast", "Expected wind by hour.", (_PERIOD,), required=True, key=("period",),
    series=Column("farm", "number", "Expected wind at that farm.", "MW", required=True, at_least=0),
)  # fmt: skip
HISTORY = Table("history", "Past forecasts and outcomes.", required=True, key=("farm", "period"), columns=(
    Column("farm", "name", "A farm of the case.", required=True),
    _PERIOD,
    Column("forecast", "number", "The day-ahead forecast.", "MW", required=True, at_least=0),
    Column("actual", "number", "The wind that came.", "MW", required=True, at_least=0),
))  # fmt: skip


@dataclass(frozen=True)
class Errors:
    """How wind strays from its forecast.

    `spread` is the standard deviation, as a share of capacity, at a forecast of half the capacity; it shrinks
    towards both bounds. It is one number, one a farm, or periods by farms. The correlations are the copula's:
    between one hour and the next, and between farms (one number, or a matrix).
    """

    spread: ArrayLike = SPREAD
    time_correlation: float = TIME_CORRELATION
    farm_correlation: ArrayLike = FARM_CORRELATION


def _beta(mean: Array, spread: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """The two shape parameters, and where there is any uncertainty at all."""
    uncertain = (mean > 1e-9) & (mean < 1 - 1e-9) & (spread > 1e-5)
    size = 1 / (4 * np.where(uncertain, spread, SPREAD) ** 2) - 1
    safe = np.where(uncertain, mean, 0.5)
    return safe * size, (1 - safe) * size, uncertain


def _mixing(correlation: ArrayLike, farms: int) -> Array:
    """The symmetric root of the farms' correlation matrix, which unlike Cholesky's exists at a correlation of 1."""
    matrix = np.broadcast_to(np.asarray(correlation, float), (farms, farms)).copy()
    in_range = bool(np.all(np.abs(matrix) <= 1 + 1e-9))
    np.fill_diagonal(matrix, 1)
    if not in_range or np.linalg.eigvalsh(matrix).min() < -1e-9:
        raise InputError(f"the farm correlation must lie between {-1 / max(farms - 1, 1):.3g} and 1.")
    values, vectors = np.linalg.eigh(matrix)
    root: Array = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return root


def draw(forecast: Array, capacity: Array, errors: Errors, count: int, seed: int) -> Array:
    """Wind in MW, scenarios by periods by farms, around a forecast of periods by farms.

    The same seed gives the same wind, and a larger count only adds scenarios to it.
    """
    periods, farms = forecast.shape
    spread = np.broadcast_to(np.asarray(errors.spread, float), forecast.shape)
    most = MAX_CELLS // (periods * (farms + 2)) - 1  # the header counts too
    if not 1 <= count <= most:
        raise InputError(f"the number of scenarios must lie between 1 and {most:,}, not {count:,}.")
    if not 0 <= seed < 2**32:
        raise InputError(f"the seed must lie between 0 and {2**32 - 1}.")
    if not np.all((spread >= 0) & (spread < 0.5)):
        raise InputError("the spread is a share of capacity, from 0 to below 0.5.")
    if not abs(memory := errors.time_correlation) <= 1:
        raise InputError("the time correlation must lie between -1 and 1.")
    # NumPy keeps RandomState's stream the same in every release, but not Generator's.
    normal = np.random.RandomState(seed).standard_normal((count, periods, farms))
    normal = normal @ _mixing(errors.farm_correlation, farms)
    for t in range(1, periods):
        normal[:, t] = memory * normal[:, t - 1] + np.sqrt(1 - memory**2) * normal[:, t]
    a, b, uncertain = _beta(_shares(forecast, capacity), spread)
    drawn = (special.betaincinv(a, b, special.ndtr(normal)) * capacity).round(3)
    wind: Array = np.minimum(np.where(uncertain, drawn, forecast), capacity)
    return wind


def wind_table(wind: Array, farms: list[str]) -> pd.DataFrame:
    """The table of a case for scenarios by periods by farms."""
    count, periods, _ = wind.shape
    index = pd.MultiIndex.from_product(
        [[f"w{i + 1}" for i in range(count)], range(1, periods + 1)], names=["scenario", "period"]
    )
    return pd.DataFrame(wind.reshape(count * periods, len(farms)), index, farms).reset_index()


def wind_array(case: Case) -> tuple[Array, list[str], Array]:
    """A case's wind as scenarios by periods by farms, with the farms' names and capacities."""
    farms = case.rows("wind_farms")
    if not farms:
        raise InputError(f"{case.name} has no wind farms.")
    wind = np.stack([case.wind_of(farm.name) for farm in farms], axis=-1)
    return wind, [farm.name for farm in farms], np.array([farm.capacity for farm in farms])


def _shares(wind: Array, capacity: Array) -> Array:
    return wind / np.where(capacity > 0, capacity, 1)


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
    a, b, uncertain = _beta(mean, np.broadcast_to(spread, mean.shape))
    # A farm at a standstill is on the bound itself, whose score would be infinite.
    scores = special.ndtri(special.betainc(a, b, outcome.clip(0, 1)).clip(1e-3, 1 - 1e-3))
    scores = np.where(uncertain, scores, np.nan)
    memory = _correlation(scores[:, :-1], scores[:, 1:], weights[:, None, None], TIME_CORRELATION)
    farms = np.moveaxis(scores, -1, 0)
    matrix = np.array([[_correlation(x, y, weights[:, None], 0) for x in farms] for y in farms])
    np.fill_diagonal(matrix, 1)
    # Pairs measured over different hours need not form a correlation matrix, so take a near one that does.
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * values.clip(0)) @ vectors.T
    return Errors(spread, memory, matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))


def errors_of(case: Case) -> Errors:
    """The spread and correlations of a case's own scenarios, or the defaults where they are all alike."""
    wind, _, capacity = wind_array(case)
    weights = np.array(list(case.probabilities.values()))
    shares = _shares(wind, capacity)
    mean = np.tensordot(weights, shares, 1)
    variance = np.tensordot(weights, (shares - mean) ** 2, 1)
    if variance.max() < 1e-12:
        return Errors()
    return _fit_copula(shares, mean, _spread(variance, mean * (1 - mean)), weights)


def errors_from_history(case: Case, history: str | Path | pd.DataFrame, notes: list[str] | None = None) -> Errors:
    """Fit the spread of each farm, and the correlations, to past forecasts and outcomes. Gaps are allowed."""
    _, farms, capacity = wind_array(case)
    source = "history" if isinstance(history, pd.DataFrame) else str(history)
    frame = read_table(history, HISTORY)
    faults = Faults(notes=[] if notes is None else notes)
    faults.notes += frame.attrs["notes"]
    for name, rows in frame.groupby("farm"):
        if name not in farms:
            faults.add(source, f"unknown farm {quoted(name)}.{suggestion(name, farms)}", rows.index[0], "farm")
    for farm, most in zip(farms, capacity, strict=True):
        rows = frame[frame["farm"] == farm]
        if len(rows) < _LEAST_HISTORY:
            faults.add(source, f"has {len(rows)} hours for {quoted(farm)}, but a fit needs {_LEAST_HISTORY}.")
        _check_capacity(rows, {"forecast": most, "actual": most}, source, faults)
    faults.raise_any()
    hours = sorted({*frame["period"], *(frame["period"] + 1)})  # a gap of any length becomes one unknown hour
    mean, outcome = (
        _shares(frame.pivot(index="period", columns="farm", values=column).reindex(hours)[farms].to_numpy(), capacity)
        for column in ("forecast", "actual")
    )
    spread = _spread(np.nansum((outcome - mean) ** 2, 0), np.nansum(mean * (1 - mean), 0))
    return _fit_copula(outcome[None], mean, spread, np.ones(1))


def _check_capacity(frame: pd.DataFrame, capacities: dict[str, float], source: str, faults: Faults) -> None:
    for column, most in capacities.items():
        for row, value in frame[column][frame[column] > most].head(5).items():
            faults.add(source, f"{value:g} MW is above the farm's capacity of {most:g} MW.", row, column)


def _read_forecast(case: Case, forecast: str | Path | pd.DataFrame, notes: list[str]) -> Array:
    _, farms, capacity = wind_array(case)
    source = "forecast" if isinstance(forecast, pd.DataFrame) else str(forecast)
    frame = read_table(forecast, FORECAST, periods=len(case.periods), known=farms)
    notes += frame.attrs["notes"]
    faults = Faults()
    for name in frame.columns[1:]:
        if name not in farms:
            faults.add(source, f"unknown farm.{suggestion(name, farms)}", column=name)
    for name in farms:
        if name not in frame:
            faults.add(source, "this farm's column is missing.", column=name)
    if missing := sorted(set(case.periods) - set(frame["period"])):
        faults.add(source, f"no row for period {listed(missing)}, counting from 1.", column="period")
    _check_capacity(frame, {f: c for f, c in zip(farms, capacity, strict=True) if f in frame}, source, faults)
    faults.raise_any()
    values: Array = frame.sort_values("period")[farms].to_numpy(float)
    return values


def draw_wind(
    case: Case,
    count: int,
    *,
    seed: int = 0,
    forecast: str | Path | pd.DataFrame | None = None,
    history: str | Path | pd.DataFrame | None = None,
    spread: float | None = None,
    time_correlation: float | None = None,
    farm_correlation: float | None = None,
) -> Case:
    """The case with `count` new, equally likely wind scenarios.

    They lie around `forecast`, or else the case's expected wind. Their spread and correlations are those
    given here, else those fitted to `history`, else those of the case's own scenarios.
    """
    wind, farms, capacity = wind_array(case)
    notes = case.reading_notes.splitlines()
    fitted = errors_of(case) if history is None else errors_from_history(case, history, notes)
    errors = Errors(
        fitted.spread if spread is None else spread,
        fitted.time_correlation if time_correlation is None else time_correlation,
        fitted.farm_correlation if farm_correlation is None else farm_correlation,
    )
    expected = np.tensordot(np.array(list(case.probabilities.values())), wind, 1)
    centre = expected if forecast is None else _read_forecast(case, forecast, notes)
    table = wind_table(draw(centre, capacity, errors, count, seed), farms)
    about = f"{case.description}\nThe wind was then drawn anew: {count} scenarios, seed {seed}."
    return case.replace(wind=table, scenarios=None, description=about, reading_notes="\n".join(notes))


def describe_wind(case: Case) -> str:
    """All farms together, averaged over the hours."""
    total = wind_array(case)[0].sum(axis=-1)
    weights = np.array(list(case.probabilities.values()))
    mean = weights @ total
    deviation = np.sqrt((weights @ (total - mean) ** 2).mean())
    return f"scenarios {len(weights)}, mean {mean.mean():,.1f} MW, standard deviation {deviation:,.1f} MW"
