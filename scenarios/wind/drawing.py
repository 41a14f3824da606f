"""Draw a case's wind anew."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.reading.header import Known
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import PERIOD_COLUMN, Column, Table
from seqeq.scenarios.text import listed, suggestion
from seqeq.scenarios.wind.distribution import Array, draw, wind_array, wind_table
from seqeq.scenarios.wind.fitting import check_capacity, errors_from_history, errors_of

FORECAST = Table(
    "forecast", "Expected wind by period.", (PERIOD_COLUMN,), required=True, key=("period",),
    series=Column("farm", "number", "Expected wind at that farm.", POWER.rate, required=True, at_least=0),
)  # fmt: skip


def _read_forecast(case: Case, forecast: str | Path | pd.DataFrame) -> tuple[Array, list[str]]:
    _, farms, capacity = wind_array(case)
    source = "forecast" if isinstance(forecast, pd.DataFrame) else str(forecast)
    known = {farm: Known(POWER.name, size) for farm, size in zip(farms, capacity.tolist(), strict=True)}
    frame = read_table(forecast, FORECAST, periods=case.calendar, known=known)
    faults = Faults()
    for name in frame.columns[1:]:
        if name not in farms:
            faults.add(source, f"unknown farm.{suggestion(name, farms)}", column=name)
    for name in farms:
        if name not in frame:
            faults.add(source, "this farm's column is missing.", column=name)
    if missing := sorted(set(case.periods) - set(frame["period"])):
        faults.add(source, f"no row for period {listed(missing)}, counting from 1.", column="period")
    check_capacity(frame, {f: c for f, c in zip(farms, capacity, strict=True) if f in frame}, source, faults)
    faults.raise_any()
    return frame.sort_values("period")[farms].to_numpy(float), frame.attrs["notes"]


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
    """The case with new, equally likely wind scenarios.

    Their spread and correlations are those given here, else those fitted to `history`, else those of the case's own.

    Args:
        case: One with wind farms.
        count: How many to draw.
        seed: The same seed draws the same winds.
        forecast: A file or a table that they lie around. By default what the case offers day-ahead.
        history: A file or a table of past forecasts and outputs.
        spread: The standard deviation at half of a farm's capacity, as a share of that capacity.
        time_correlation: Of one period's error with the next one's.
        farm_correlation: Of two farms' errors.

    Examples:
        >>> len(seqeq.draw_wind(seqeq.load_case("five-unit-344"), 20, seed=1).probabilities)
        20
    """
    wind, farms, capacity = wind_array(case)
    if others := [table for table in case.uncertain if table != "wind"]:
        raise InputError(
            f"drawing wind is not offered with {listed(others)} by scenario, since all series share one set of "
            "scenarios. Take out the column `scenario` there, or write the scenarios yourself."
        )
    fitted, notes = (errors_of(case), []) if history is None else errors_from_history(case, history)
    given: dict[str, Any] = {
        "spread": spread,
        "time_correlation": time_correlation,
        "farm_correlation": farm_correlation,
    }
    errors = replace(fitted, **{name: value for name, value in given.items() if value is not None})
    expected = np.tensordot(np.array(list(case.probabilities.values())), wind, 1)
    for farm in case.series("forecast"):
        expected[:, farms.index(farm)] = case.forecast_of(farm)
    centre, more = (expected, []) if forecast is None else _read_forecast(case, forecast)
    notes = [*case.reading_notes.splitlines(), *notes, *more]
    table = wind_table(draw(centre, capacity, errors, count, seed), farms)
    about = f"{case.description}\nThe wind was then drawn anew: {count} scenarios, seed {seed}."
    tables = {"wind": table, "scenarios": None}
    if forecast is not None and case.series("forecast"):  # or the farms would still offer the old one
        tables["forecast"] = pd.DataFrame(centre, pd.Index(case.periods, name="period"), farms)
    return case.derived(**tables, description=about, reading_notes="\n".join(notes))


def describe_wind(case: Case) -> str:
    """All farms together, averaged over the periods."""
    total = wind_array(case)[0].sum(axis=-1)
    weights = np.array(list(case.probabilities.values()))
    mean = weights @ total
    deviation = np.sqrt((weights @ (total - mean) ** 2).mean())
    unit = POWER.rate
    return f"scenarios {len(weights)}, mean {mean.mean():,.1f} {unit}, standard deviation {deviation:,.1f} {unit}"
