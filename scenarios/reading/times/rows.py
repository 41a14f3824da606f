"""Give each row of a table its time, and its period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.stamps import stamps_of, text_of
from seqeq.scenarios.reading.cells.values import Unreadable, is_number
from seqeq.scenarios.reading.cells.words import is_labelled
from seqeq.scenarios.reading.layout import Layout, SheetColumn
from seqeq.scenarios.reading.times.columns import Times, read_times
from seqeq.scenarios.reading.times.periods import Calendar, number_periods
from seqeq.scenarios.reading.times.zones import never_was
from seqeq.scenarios.text import fold, quoted


def times_in(
    layout: Layout, timed: list[SheetColumn], asker: Asker, calendar: Calendar, words: tuple[str, ...] = ()
) -> Times:
    """A cell may have one of `words` in place of a time. An empty row for the hour that the clocks skip goes."""
    times = read_times(timed, asker, calendar.instant)
    figures = next((own.cells for own in reversed(layout.columns) if own not in timed and is_number(own.first)), [])
    empty = np.array([i for i, cell in enumerate(figures) if cell in ("", "-", "N/A", "n/e")], int)
    if len(empty) and times.kind == "moment" and (skipped := set(empty[never_was(times.values[empty])])):
        layout.keep([i for i in range(len(figures)) if i not in skipped])
        times = read_times(timed, asker, calendar.instant)
    cells, rows = times.column.cells, times.column.rows
    for i in [i for i in np.flatnonzero(np.isnan(times.values)) if fold(str(cells[i])) not in words][:5]:
        what = "an hour" if calendar.units.hours == 1 else "a period"
        problem = f"{quoted(text_of(cells[i]))} is not {what}. Write 1, 2, 3… or 2030-01-31 13:00."
        if isinstance(cells[i], Unreadable):
            problem = cells[i]
        elif is_labelled(cells[i]):
            problem = f"this row sums or averages the others. Delete it.{asker.how('Or', 'skip_rows', [rows[i]])}"
        elif (kind := stamps_of([cells[i]])[0].kind) and (kind == "number") != (times.kind == "number"):
            problem = "mixes timestamps with numbered periods. Use one kind."
        asker.fault(problem, rows[i], times.column.label)
    return times


def with_its_spacing(calendar: Calendar, times: Times, free: bool, row: int, asker: Asker) -> Calendar:
    """If the length of a period is `free`, the table may shorten it."""
    apart, hours = (times.step or calendar.step) / 3600, calendar.units.hours
    if free and 1 / 60 <= apart < 1 and 3600 % round(3600 * apart) == 0:
        calendar = replace(calendar, units=calendar.units._replace(hours=apart))
        asker.note(f"its rows are {calendar.units.spacing}, so a period lasts {apart:g} h.")
    elif times.kind == "number" and (apart < hours - 1e-3 or (free and apart > hours)):
        problem = f"its times are {Units(hours=apart).spacing}, but each row counts as a period of {hours:g} h."
        asker.fault(f"{problem} Set period_hours, or give a row for each period.", row)
    return calendar


def periods_of(
    times: Times, layout: Layout, keys: list[SheetColumn], calendar: Calendar, whole: bool, asker: Asker
) -> tuple[list[Any], Calendar]:
    """Rows that agree in `keys` are one series."""
    if not whole and times.lengths is not None and (longer := times.lengths > calendar.step).any():
        problem = f"covers more than one period of {calendar.units.hours:g} h. Give a row for each, with its start."
        asker.fault(problem, times.column.rows[longer.argmax()], times.column.label)
    series = np.zeros(len(times.values), np.intp)
    for column in keys:
        series = pd.factorize(series * len(series) + pd.factorize(np.array(column.cells, object))[0])[0]
    return number_periods(times, series, calendar, whole, asker, layout)
