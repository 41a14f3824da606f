"""The one reader for every table that users give us."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import CARRIERS, POWER, Units
from seqeq.scenarios.reading.cells import as_text, currency_of, decimal_mark, plain_numbers, read_cell
from seqeq.scenarios.reading.headers.fields import HOW_TO_IGNORE, Field, Header, Known
from seqeq.scenarios.reading.layout import Layout, check_unheaded, laid_out
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.reading.reshaping import as_series, with_period
from seqeq.scenarios.reading.sheets import OLD_EXCEL, ZIP, Sheet, decode, frame_sheet, read_bytes, text_sheet
from seqeq.scenarios.reading.times.periods import Calendar, Clock, number_periods
from seqeq.scenarios.reading.totals import check_totals, is_labelled
from seqeq.scenarios.reading.units import conversion, looks_like_unit
from seqeq.scenarios.schema import MAX_BYTES, Column, Table
from seqeq.scenarios.text import fold, listed, quoted


def _read_fields(parsed: Parsed, fields: list[Field], layout: Layout, delimiter: str, faults: Faults) -> None:
    cells = {f.name: layout.column(f.position) for f in fields}
    parsed.origins = {f.name: layout.origins[f.position] for f in fields if f.position in layout.origins}
    numeric = [f for f in fields if f.column.kind == "number"]
    plain = {f.name: found for f in numeric if (found := plain_numbers(cells[f.name], f.column, f.conversion))}
    mark = decimal_mark(
        (c for f in numeric for c in (plain[f.name][1:] if f.name in plain else cells[f.name])), delimiter
    )
    done = {name: values for name, (values, sample) in plain.items() if not sample or mark.startswith(".")}
    parsed.values, left = {f.name: done.get(f.name, []) for f in fields}, [f for f in fields if f.name not in done]
    read: dict[tuple[str, type, Any], Any] = {}  # names and periods come again and again
    for i, number in enumerate(parsed.numbers):
        for f in left:
            cell = cells[f.name][i]
            try:
                if (key := (f.name, type(cell), cell)) not in read:
                    read[key] = read_cell(cell, f.column, mark, f.conversion)
                    if f.column.kind == "number" and (sign := currency_of(cell)):
                        faults.currencies.setdefault(sign, (parsed.source, number, f.name))
            except ValueError as error:
                faults.add(parsed.source, str(error), parsed.rows_of(f.name)[i], f.name)
                parsed.faulty.add((number, f.name))
            parsed.values[f.name].append(read.get(key))


def _read_periods(parsed: Parsed, column: Column, calendar: Calendar, clock: Clock, faults: Faults) -> None:
    spelt = {cell: fold(cell) for cell in set(parsed[column.name]) if isinstance(cell, str)} if column.choices else {}
    words = [word if (word := spelt.get(cell)) in column.choices else None for cell in parsed[column.name]]
    cells = [None if word else cell for word, cell in zip(words, parsed[column.name], strict=True)]
    others = [parsed[name] for name in parsed.table.key if name != column.name]
    groups = list(zip(*others, strict=True)) if others else [()] * len(cells)
    numbering = number_periods(cells, groups, calendar, parsed.table.series is not None, clock)
    for i, problem in numbering.problems[:5]:
        problem = "this row sums or averages the others. Delete it." if is_labelled(cells[i]) else problem
        faults.add(parsed.source, problem, parsed.numbers[i], column.name)
    if numbering.remark:
        faults.note(parsed.source, numbering.remark)
    parsed.faulty |= {(parsed.numbers[i], column.name) for i, _ in numbering.problems}
    parsed.values[column.name] = [word or period for word, period in zip(words, numbering.periods, strict=True)]
    parsed.calendar = numbering.calendar


def _check_repeats(parsed: Parsed, faults: Faults) -> None:
    key = [name for name in parsed.table.key if name in parsed.values and (name != "scenario" or any(parsed[name]))]
    first: dict[tuple[Any, ...], int] = {}
    for number, *values in zip(parsed.numbers, *(parsed[name] for name in key), strict=True):
        if key and None not in values and first.setdefault(tuple(values), number) != number:
            what = " and ".join(f"{name} {quoted(value)}" for name, value in zip(key, values, strict=True))
            problem = f"duplicate: row {first[tuple(values)]} has {what} too."
            if parsed.calendar and isinstance(parsed.calendar.first, datetime):
                problem += " Where the clocks go back, keep the rows in order or give UTC offsets."
            faults.add(parsed.source, problem, number, key[-1])


def _check_order(parsed: Parsed, faults: Faults) -> None:
    for column in parsed.table.columns:
        if column.not_above:
            # A limit that an empty cell shares with the column that it copies is told there.
            copied = any(c.name == column.same_as and c.not_above == column.not_above for c in parsed.table.columns)
            values = parsed[column.name] if copied else parsed.meant(column.name)
            pairs = zip(parsed.numbers, values, parsed.meant(column.not_above), strict=True)
            for number, low, high in pairs:
                if low is not None and high is not None and low > high:
                    problem = f"{low:.12g} is above {column.not_above}, which is {high:.12g}."
                    faults.add(parsed.source, problem, number, column.name)


def _check_unit_columns(layout: Layout, fields: list[Field], hours: float, faults: Faults) -> None:
    """A column of units may be ignored only if they are the ones in which the figures are read."""
    read = {unit for f in fields for unit in ([f.unit] if f.conversion else f.column.unit.split(" or ")) if unit}
    for i, head in enumerate(map(as_text, layout.heads)):
        if re.match(r"(?i)[^#]*(unit|einheit|uom)", head) and i not in [f.position for f in fields]:
            given = sorted(filter(looks_like_unit, set(map(as_text, layout.column(i)))))
            for unit in given[:5]:
                if not any((own := conversion(unit, to, True, hours)) is not None and not own for to in read):
                    problem = f"says {unit}, which is read only from a header. Add ({unit}) to that of the figures."
                    faults.add(layout.source, f"{problem} {HOW_TO_IGNORE}", layout.row, head)


def _carriers(layout: Layout, table: Table) -> set[str]:
    """Those of its rows. A table that has no column for that may have any."""
    column = next((c.name for c in table.columns if c.name in ("carrier", "from_carrier")), None)
    places = [i for i, head in enumerate(layout.heads) if column and fold(str(head)) == fold(column)]
    if places:
        return {fold(str(cell)) or POWER.name for cell in layout.column(places[0])}
    return {POWER.name} if column else set(CARRIERS)


def _has_series_called_scenario(layout: Layout, table: Table, known: Collection[str]) -> bool:
    """A bus may have that name. Its column then follows `period`, and there is one row for each period."""
    heads = [as_text(head) for head in layout.heads]
    optional = any(column.name == "scenario" and not column.required for column in table.columns)
    if not (optional and "scenario" in known and "period" in heads):
        return False
    position = heads.index("period")
    periods = layout.column(position)
    return "scenario" in heads[position:] and len(set(periods)) == len(periods)


def parse_table(
    sheet: Sheet, table: Table, faults: Faults, known: Mapping[str, Known], calendar: Calendar, free: bool = False
) -> Parsed:
    """Read a sheet and make every check that needs no other table. `free` lets it set the length of a period."""
    layout, clock = laid_out(sheet, table, faults), Clock()
    period = next((column for column in table.columns if column.kind == "period"), None)
    if sheet.literal and table.series:
        known = dict.fromkeys(map(as_text, layout.heads), Known()) | dict(known)
    if period and layout.rows and not sheet.literal:
        calendar, clock = with_period(layout, table, known, calendar, free, faults)
    if _has_series_called_scenario(layout, table, known):
        table = replace(table, columns=tuple(c for c in table.columns if c.name != "scenario"), key=("period",))
    parsed, first = Parsed(table, sheet.source, layout.row, units=calendar.units), {table.columns[0].name, *table.key}
    if not layout.rows and (not layout.heads or {*map(fold, first)} & {fold(str(cell)) for cell in layout.heads}):
        return parsed
    wide = layout if sheet.literal else as_series(layout, table, known, faults)
    header = Header(sheet.source, wide.row, table, known, calendar.units, _carriers(wide, table), faults)
    if (fields := header.fields(wide.heads, wide.aside)) is None:
        parsed.readable = False
        return parsed
    check_unheaded(layout, sheet.delimiter, faults)
    _check_unit_columns(wide, fields, calendar.units.hours, faults)
    parsed.numbers = [number for number, _ in wide.rows]
    _read_fields(parsed, fields, wide, sheet.delimiter, faults)
    if period and period.name in parsed.values:
        _read_periods(parsed, period, calendar, clock, faults)
    _check_repeats(parsed, faults)
    _check_order(parsed, faults)
    if not sheet.literal:
        check_totals(parsed, known, faults)
    return parsed


def one_currency(faults: Faults, currency: str | None) -> str | None:
    """The one that headers and cells name, which must be the case's if that has any."""
    currency = currency and Units(currency).money
    for other, (source, row, column) in faults.currencies.items():
        if (currency := currency or other).casefold() != other.casefold():
            problem = (
                f"is in {other}, but the rest of the case in {currency}. Money is not converted, so give all in one."
            )
            faults.add(source, problem, row, column)
    return currency


def file_sheet(data: bytes, source: str, table: Table, faults: Faults) -> Sheet:
    """A text file, or the sheet of a workbook that has the table's name or stands alone."""
    if not data.startswith((ZIP, OLD_EXCEL)):
        return text_sheet(decode(data, source, faults), source, table)
    from seqeq.scenarios.reading.workbook import read_workbook

    sheets = {title: sheet for title, sheet in read_workbook(data, source).items() if sheet.rows}
    named = [sheet for title, sheet in sheets.items() if fold(title) == fold(table.name) or len(sheets) == 1]
    if not named:
        raise InputError(f"{source}: has no sheet called {table.name}. Give that name to the sheet to read.")
    return named[0]


def read_table(
    source: str | Path | bytes | pd.DataFrame,
    table: Table,
    *,
    label: str = "",
    periods: int | Calendar | None = None,
    known: Collection[str] = (),
) -> pd.DataFrame:
    """Read a user's CSV file or workbook (a path, or its bytes) or DataFrame, or raise all its faults at once.

    The result has every column of `table`, with empty cells missing. Its index holds the row numbers, for
    further messages, and `attrs["notes"]` what was ignored. `label` names the source in messages, `periods`
    is the number of periods there are or their calendar, and `known` holds the names that may head a series.
    """
    faults = Faults()
    if isinstance(source, pd.DataFrame):
        sheet = frame_sheet(source, label or table.name)
    elif isinstance(source, bytes):
        if len(source) > MAX_BYTES:
            raise InputError(f"{label or table.name}: is larger than the limit of {MAX_BYTES // 10**6} MB.")
        sheet = file_sheet(source, label or table.name, table, faults)
    else:
        sheet = file_sheet(read_bytes(Path(source)), label or str(source), table, faults)
    calendar = periods if isinstance(periods, Calendar) else Calendar(periods or 0)
    if isinstance(source, pd.DataFrame) and calendar.first in (0, timedelta()):  # in Python, numbers count from 1
        numbered = "period" in source and all(isinstance(cell, Real) or cell == "all" for cell in source["period"])
        calendar = replace(calendar, first=1) if numbered else calendar
    names = known if isinstance(known, Mapping) else dict.fromkeys(known, Known())
    parsed = parse_table(sheet, table, faults, names, calendar)
    if (money := one_currency(faults, calendar.units.currency if isinstance(periods, Calendar) else None)) not in (
        None,
        calendar.units.money,
    ):
        faults.note(sheet.source, f"its money is in {money}, and was not converted.")
    if table.required and parsed.readable and not parsed.numbers:
        faults.add(sheet.source, f"has no rows. Its columns are {listed((c.name for c in table.columns), 20)}.")
    faults.raise_any()
    frame = parsed.frame()
    frame.attrs["notes"] = faults.notes
    return frame
