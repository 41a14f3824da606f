"""What the built-in cases are put together from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def seller(name: str, capacity: float, regulation: float, cost: float | None = None, **more: Any) -> dict[str, Any]:
    """A plant or supplier that regulates at 10% above and below its cost."""
    unit = {"name": name, "capacity": capacity, "up_capacity": regulation, "down_capacity": regulation, "cost": cost}
    if cost and regulation:
        unit |= {"up_cost": round(1.1 * cost, 12), "down_cost": round(0.9 * cost, 12)}
    return unit | more


def by_period(**series: Sequence[float]) -> pd.DataFrame:
    frame = pd.DataFrame(series).round(6)
    return frame.assign(period=frame.index + 1)


def daily_wind(capacities: dict[str, float], mean: float, spread: float, count: int) -> pd.DataFrame:
    """Around a forecast that peaks at 3 in the morning, 10% of capacity above its mean."""
    from seqeq.scenarios.wind.distribution import Errors, draw, wind_table

    capacity = np.array(list(capacities.values()))
    shape = mean + 0.1 * np.cos(2 * np.pi * (np.arange(1, 25) - 3) / 24)
    errors = Errors(spread, time_correlation=0.85, farm_correlation=0.5)
    return wind_table(draw(np.outer(shape, capacity), capacity, errors, count, seed=1), list(capacities))
