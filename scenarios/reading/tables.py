"""The one reader for every table that users give us."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.stamps import is_moment
from seqeq.scenarios.reading.cells.units import same_money
from seqeq.scenarios.reading.cells.values import (
    AmbiguousError,
    currency_of,
    decimal_mark,
    plain_numbers,
    read_cell,
    read_name,
)
from seqeq.scenarios.reading.cells.words import names_an_amount, names_no_place, units_among
from seqeq.scenarios.reading.header import Field, Header, Known
from seqeq.scenarios.reading.layout import Layout, SheetColumn, laid_out
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.reading.series import series_in
from seqeq.scenarios.reading.sheets import OLD_EXCEL, ZIP, Sheet, decode, frame_sheet, read_bytes, text_sheet
from seqeq.scenarios.reading.times.columns import is_time_word, tells_time
from seqeq.scenarios.reading.times.periods import Calendar
from seqeq.scenarios.reading.times.rows import periods_of, times_in, with_its_spacing
from seqeq.scenarios.reading.totals import ask_about_total_rows, ask_which_are_demand
from seqeq.scenarios.schema import MAX_BYTES, Column, Table
from seqeq.scenarios.text import fold, listed, nearest, quoted

_HOUR = re.compile(r"(he|hour|hr)[ _]?\d\d?|\d\d?:00", re.IGNORECASE)


def parse_table(
    sheet: Sheet, table: Table, asker: Asker, known: Mapping[str, Known], calendar: Calendar, free: bool = False
) -> Parsed:
    """Read a sheet and make every check that needs no other table. `free` lets it set the length of a period."""
    layout = laid_out(sheet, table, asker)
    if _has_series_called_scenario(layout, table, known):
        table = replace(table, columns=tuple(c for c in table.columns if c.name != "scenario"), key=("period",))
    _add_one_scenario(layout, table, asker)
    as_headed = [own.head for own in layout.columns] if sheet.literal else asker.answers.confirm
    names = dict.fromkeys(as_headed if table.series else (), Known()) | dict(known)
    parsed = Parsed(table, asker, layout.row, units=calendar.units)
    header = Header(layout, table, names, calendar.units, asker)
    declared = header.declared()
    if not layout.columns or (declared and not layout.columns[0].rows):
        return parsed
    timed = _time_columns(header, declared)
    keys = [*declared, *timed]
    present = [column.name for column, _ in declared.values()] + (["period"] if timed else [])
    complete = header.is_complete(present, [own for own in layout.columns if own not in keys])
    series = series_in(layout, keys, names, asker, table.name == "offer_prices") if table.series and complete else []
    if series is None or not complete:
        parsed.readable = False
        return parsed
    if timed:
        groups = [own for own, (column, _) in declared.items() if column.name in table.key]
        _read_periods(parsed, layout, timed, groups, calendar, free)
    header.units, parsed.numbers = parsed.units, layout.columns[0].rows
    fields = [header.field(column.name, column, own, unit) for own, (column, unit) in declared.items()]
    fields = _named_once([*fields, *map(header.series, series)], layout.row, asker)
    used = {*keys, *series}
    if extra := [own for own in layout.columns if own.head and own not in used]:
        asker.note(f"ignored the extra column {listed((quoted(own.head) for own in extra), 20)}.")
        parsed.ignored = {own.head: own.cells for own in extra if not own.is_set_aside}
    header.note_conversions(fields, extra)
    read_fields(parsed, fields, sheet.delimiter)
    _check_repeats(parsed)
    _check_order(parsed)
    if table.trades:
        ask_about_total_rows(parsed)
    if table.series and table.name.endswith("demand") and not asker.answers.columns:
        ask_which_are_demand(parsed, {field.name: field.given.head for field in fields}, names)
    own_names = [name for name in parsed.series if name not in known]
    asker.settled |= {name: None for name in own_names if len(parsed.series) > 1 or not _is_plain(name)}
    return parsed


def _time_columns(header: Header, declared: dict[SheetColumn, tuple[Column, str]]) -> list[SheetColumn]:
    """`period`, which leaves the `declared` ones, and any others that tell the time."""
    layout, asker = header.layout, header.asker
    if not any(column.kind == "period" for column in header.table.columns):
        return []
    free = (own for own in layout.columns if not (own in declared or own.head in header.known or own.is_set_aside))
    timed = [own for own, (column, _) in declared.items() if column.kind == "period"] + [*filter(tells_time, free)]
    for own in timed:
        declared.pop(own, None)
        if len(timed) > 1 and own.head.upper() in ("HR", "SP", "T", "H"):
            asker.note(f"took the column {quoted(own.head)} to tell the time, and not for a place.")
    if sum(bool(_HOUR.fullmatch(own.head)) for own in layout.columns) >= 23:
        asker.fault("has a column for each hour. Turn it round, so that each has a row.", layout.row)
    elif any(is_moment(own.head) for own in timed):
        asker.fault("has no header. Add a row above this one that names the columns.", layout.row)
    return timed


def _read_periods(
    parsed: Parsed, layout: Layout, timed: list[SheetColumn], groups: list[SheetColumn], calendar: Calendar, free: bool
) -> None:
    asker, words = parsed.asker, next(column.choices for column in parsed.table.columns if column.kind == "period")
    times = times_in(layout, timed, asker, calendar, words)
    calendar = with_its_spacing(calendar, times, free, layout.row, asker)
    periods, parsed.calendar = periods_of(times, layout, groups, calendar, parsed.table.series is not None, asker)
    parsed.values["period"], parsed.units = periods, calendar.units
    for i in (i for i, period in enumerate(periods) if period is None):
        if (word := fold(str(times.column.cells[i]))) in words:
            periods[i] = word
        else:
            parsed.faulty.add((times.column.rows[i], "period"))


def _add_one_scenario(layout: Layout, table: Table, asker: Asker) -> None:
    needed = table.series and table.columns[0].name == "scenario" and table.columns[0].required
    if needed and layout.columns and not nearest("scenario", (own.head for own in layout.columns)):
        rows = layout.columns[0].rows
        layout.columns.append(SheetColumn("scenario", ["forecast"] * len(rows), rows))
        asker.note("has no column scenario, so it is one scenario, 'forecast'.")


def _is_plain(name: str) -> bool:
    """Whether a series with this header would be read as it is, with nothing to go by but the header."""
    doubts = names_no_place, names_an_amount, is_time_word, units_among
    return name.isalnum() and not re.search("[a-z][A-Z]", name) and not any(doubt(name) for doubt in doubts)


def _has_series_called_scenario(layout: Layout, table: Table, known: Collection[str]) -> bool:
    """A bus may have that name. Its column then follows `period`, and there is one row for each period."""
    heads = [own.head for own in layout.columns]
    optional = any(column.name == "scenario" and not column.required for column in table.columns)
    if not (optional and "scenario" in known and "period" in heads):
        return False
    periods = layout.columns[heads.index("period")].cells
    return "scenario" in heads[heads.index("period") :] and len(set(periods)) == len(periods)


def _named_once(fields: list[Field], row: int, asker: Asker) -> list[Field]:
    found: dict[str, Field] = {}
    for field in fields:
        try:
            if found.setdefault(read_name(field.name), field) is not field:
                asker.fault("there are two columns of this name. Keep one.", row, field.given.head)
        except ValueError as error:
            asker.fault(str(error), row, str(field.given.position + 1))
    return [*found.values()]


def read_fields(parsed: Parsed, fields: list[Field], delimiter: str) -> None:
    """Columns of plain numbers are read at once, and all others cell by cell."""
    asker, numeric = parsed.asker, [field for field in fields if field.column.kind == "number"]
    plain = {f.name: found for f in numeric if (found := plain_numbers(f.given.cells, f.column, f.conversion))}
    samples = (cell for f in numeric for cell in (plain[f.name][1:] if f.name in plain else f.given.cells))
    mark = asker.answers.decimal or decimal_mark(samples, delimiter)
    for field in fields:
        parsed.origins[field.name] = field.given.rows
        if field.unit:
            parsed.with_unit.add(field.name)
        if field.name in plain and (mark.startswith(".") or not plain[field.name][1]):
            parsed.values[field.name] = plain[field.name][0]
            continue
        values = parsed.values[field.name] = []
        read: dict[tuple[type, Any], Any] = {}  # names come again and again
        for number, row, cell in zip(parsed.numbers, field.given.rows, field.given.cells, strict=True):
            try:
                if (key := (type(cell), cell)) not in read:
                    read[key] = read_cell(cell, field.column, mark, field.conversion)
                    if field.column.kind == "number" and (sign := currency_of(cell)):
                        asker.faults.currencies.setdefault(sign, (parsed.source, row, field.name))
            except ValueError as error:
                answer = (
                    asker.how("Or give the decimal mark, and", "decimal", ".")
                    if isinstance(error, AmbiguousError)
                    else ""
                )
                asker.fault(f"{error}{answer}", row, field.name)
                parsed.faulty.add((number, field.name))
            values.append(read.get(key))


def _check_repeats(parsed: Parsed) -> None:
    key = [name for name in parsed.table.key if name in parsed.values and (name != "scenario" or any(parsed[name]))]
    first: dict[tuple[Any, ...], int] = {}
    for number, *values in zip(parsed.numbers, *(parsed[name] for name in key), strict=True):
        if key and None not in values and first.setdefault(tuple(values), number) != number:
            what = " and ".join(f"{name} {quoted(value)}" for name, value in zip(key, values, strict=True))
            remedy = "Delete one of the two rows."
            if key == ["name"]:
                remedy = f"Give each a name of its own, such as {quoted(f'{values[0]} 2')}, or delete one."
                remedy += parsed.asker.how(
                    "To take the names from another column, ignore this one and", "rename", "name", "HEADER"
                )
            elif "period" in key:
                remedy = "Give each row its own time, or delete one."
            if parsed.calendar and parsed.calendar.instant is not None:
                remedy += " Where the clocks go back, keep the rows in order or give UTC offsets."
            parsed.asker.fault(f"duplicate: row {first[tuple(values)]} has {what} too. {remedy}", number, key[-1])


def _check_order(parsed: Parsed) -> None:
    for column in parsed.table.columns:
        if column.not_above:
            # A limit that an empty cell shares with the column that it copies is told there.
            copied = any(c.name == column.same_as and c.not_above == column.not_above for c in parsed.table.columns)
            values = parsed[column.name] if copied else parsed.meant(column.name)
            pairs = zip(parsed.numbers, values, parsed.meant(column.not_above), strict=True)
            for number, low, high in pairs:
                if low is not None and high is not None and low > high:
                    problem = f"{low:.12g} is above {column.not_above}, which is {high:.12g}."
                    parsed.asker.fault(problem, number, column.name)


def one_currency(faults: Faults, currency: str | None) -> str | None:
    """The one that headers and cells name, which must be the case's if that has any."""
    currency = currency and Units(currency).money
    for other, (source, row, column) in faults.currencies.items():
        if not same_money(currency := currency or other, other):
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
    parsed = parse_table(sheet, table, Asker(sheet.source, faults, table.name), names, calendar)
    money = one_currency(faults, calendar.units.currency if isinstance(periods, Calendar) else None)
    if money not in (None, calendar.units.money):
        faults.note(sheet.source, f"its money is in {money}, and was not converted.")
    if table.required and parsed.readable and not parsed.numbers:
        faults.add(sheet.source, f"has no rows. Its columns are {listed((c.name for c in table.columns), 20)}.")
    faults.raise_any()
    frame = parsed.frame()
    frame.attrs["notes"] = faults.notes
    return frame
