"""How wind strays from a forecast.

Each farm's output in each period, as a share of its capacity, has a beta distribution whose mean is the forecast,
so it is unbiased and never leaves its bounds. A Gaussian copula ties periods and farms together.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.schema import MAX_CELLS

Array = NDArray[np.float64]
SPREAD, TIME_CORRELATION, FARM_CORRELATION = 0.15, 0.85, 0.5  # where there is nothing to learn them from


@dataclass(frozen=True)
class Errors:
    """How wind strays from its forecast.

    `spread` is the standard deviation, as a share of capacity, at a forecast of half the capacity; it shrinks
    towards both bounds. It is one number, one a farm, or periods by farms. The correlations are the copula's:
    between one period and the next, and between farms (one number, or a matrix).
    """

    spread: ArrayLike = SPREAD
    time_correlation: float = TIME_CORRELATION
    farm_correlation: ArrayLike = FARM_CORRELATION


def beta_shapes(mean: Array, spread: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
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
    """Wind, scenarios by periods by farms, around a forecast of periods by farms.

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
    a, b, uncertain = beta_shapes(shares_of(forecast, capacity), spread)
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


def shares_of(wind: Array, capacity: Array) -> Array:
    return wind / np.where(capacity > 0, capacity, 1)
