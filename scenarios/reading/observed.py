"""Real prices, under whatever headers they were downloaded with."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.cells import as_text, decimal_mark, read_cell
from seqeq.scenarios.reading.periods import Calendar, read_label
from seqeq.scenarios.reading.sheets import Row, frame_sheet, read_bytes
from seqeq.scenarios.reading.tables import file_sheet
from seqeq.scenarios.schema import PERIOD_COLUMN, Column, Table
from seqeq.scenarios.text import fold, listed, printable, quoted

_PRICE = Column("price", "number", "The day-ahead price.")
_TABLE = Table("observed", "Real prices.", (replace(PERIOD_COLUMN, name="time"), PERIOD_COLUMN, _PRICE))
_WHEN = re.compile(r"time|date|period|hour|mtu|utc|snapshot|start|^end|^index$|^$")
_NO_PRICE = "", "-", "n/a", "n/e", "na", "nan"


class Observed(NamedTuple):
    source: str
    prices: NDArray[np.float64]  # missing where the file has none
    times: pd.DatetimeIndex | None
    notes: list[str]


def read_observed(given: str | Path | pd.DataFrame, units: Units, column: str | None) -> Observed:
    faults = Faults()
    if isinstance(given, pd.DataFrame):
        sheet = frame_sheet(
            given.rename_axis("time") if isinstance(given.index, pd.DatetimeIndex) else given, "observed"
        )
    else:
        sheet = file_sheet(read_bytes(Path(given)), str(given), _TABLE, faults)
    rows = [row for row in sheet.rows if any(cell != "" for cell in row[1]) and not str(row[1][0]).startswith("#")]
    heads, rows = _split(rows)
    if not rows:
        raise InputError(printable(f"{sheet.source}: has no prices. Give a time and a price in each row."))
    when = [i for i, head in enumerate(heads) if _WHEN.search(fold(head)) and "price" not in fold(head)]
    when = when[:-1] if len(when) == len(heads) else when or ([0] if len(heads) == 2 else [])
    at = _price_column(sheet.source, heads, when, column)
    cells = [row[at] if at < len(row) else "" for _, row in rows]
    mark, prices = decimal_mark(cells, sheet.delimiter), []
    for (number, _), cell in zip(rows, cells, strict=True):
        try:
            price = (
                None
                if str(cell).lower() in _NO_PRICE
                else read_cell(cell, replace(_PRICE, unit=units.power.price), mark)
            )
            prices.append(np.nan if price is None else price)
        except ValueError as error:
            faults.add(sheet.source, str(error), number, heads[at] or str(at + 1))
    times = _times(sheet.source, heads, rows, when, Calendar(0, units=units), faults) if when else None
    faults.raise_any()
    return Observed(sheet.source, np.array(prices, float), times, faults.notes)


def _split(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header is the last row before the first that has a number and fills the table's width."""
    width = max((len(cells) for _, cells in rows[-3:]), default=0)
    starts = (
        i for i, (_, cells) in enumerate(rows) if len(cells) >= width and re.match(r"[-+−]?\d", as_text(cells[0]))
    )
    first = next(starts, min(len(rows), 1))
    heads = [as_text(cell) for cell in rows[first - 1][1]] if first else []
    return heads + [""] * (width - len(heads)), rows[first:]


def _price_column(source: str, heads: list[str], when: list[int], wanted: str | None) -> int:
    others = [i for i in range(len(heads)) if i not in when]
    if wanted is not None:
        found = [i for i, head in enumerate(heads) if fold(head) == fold(wanted)]
    else:
        found = others if len(others) == 1 else [i for i in others if "price" in fold(heads[i])]
    if len(found) != 1:
        problem = "it is not clear which column has the prices" if wanted is None else f"has no column {quoted(wanted)}"
        raise InputError(printable(f"{source}: {problem}. Give --column, one of: {listed(heads[i] for i in others)}."))
    return found[0]


def _times(
    source: str, heads: list[str], rows: list[Row], when: list[int], calendar: Calendar, faults: Faults
) -> pd.DatetimeIndex | None:
    """None if the periods are numbered. Of a span such as `00:00 - 01:00`, the start counts."""
    at = next((i for i in when if isinstance(rows[0][1][i], datetime) or len(as_text(rows[0][1][i])) > 7), when[0])
    cells = [row[at].split(" - ")[0] if isinstance(row[at], str) else row[at] for _, row in rows]
    clock = next((i for i in when if i != at and re.match(r"\d\d?:\d\d", as_text(rows[0][1][i]))), None)
    if clock is not None:  # the date and the time of day stand apart
        cells = [
            f"{as_text(day).split()[0]} {as_text(row[clock])[:5]}" for day, (_, row) in zip(cells, rows, strict=True)
        ]

    def read(day_first: bool) -> tuple[list[Any], list[tuple[int, str]]]:
        labels, problems = [], []
        for (number, _), cell in zip(rows, cells, strict=True):
            try:
                labels.append(read_label(cell, day_first, calendar))
            except ValueError as error:
                problems.append((number, str(error)))
        return labels, problems

    def flaws(reading: tuple[list[Any], list[tuple[int, str]]]) -> tuple[int, float]:
        seconds = [label.replace(tzinfo=UTC).timestamp() for label in reading[0] if isinstance(label, datetime)]
        return len(reading[1]), float(abs(np.diff(seconds)).sum())

    labels, problems = min(read(day_first=True), read(day_first=False), key=flaws)
    kinds = [None if isinstance(label, int) else bool(label.tzinfo) for label in labels]
    if not problems and len(set(kinds)) > 1:
        odd = next(i for i, kind in enumerate(kinds) if kind != kinds[0])
        problems = [(rows[odd][0], "is not written like the first row's. Write all times alike.")]
    if not problems and kinds[0] is not None and 2 * len(set(labels)) <= len(labels):
        problems = [
            (rows[0][0], "most times occur more than once. Give each row its own date and time, in one column.")
        ]
    for number, problem in problems[:5]:
        faults.add(source, problem, number, heads[at] or str(at + 1))
    if problems or kinds[0] is None:
        return None
    if len({label.utcoffset() for label in labels}) > 1 or (not kinds[0] and "utc" in fold(heads[at])):
        return pd.DatetimeIndex(pd.to_datetime(labels, utc=True))
    return pd.DatetimeIndex(labels)
