"""The one reader for every table that users give us."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.cells import decimal_mark, plain_numbers, read_cell
from seqeq.scenarios.reading.headers import Field, match_header, split_at_header
from seqeq.scenarios.reading.periods import Calendar, number_periods
from seqeq.scenarios.reading.sheets import OLD_EXCEL, ZIP, Row, Sheet, decode, frame_sheet, read_bytes, text_sheet
from seqeq.scenarios.schema import MAX_BYTES, Column, Table
from seqeq.scenarios.text import fold, listed, quoted

_TOTALS = ("total", "totals", "sum", "grandtotal")


@dataclass
class Parsed:
    """A table's values by column. A cell that is empty or faulty is None."""

    table: Table
    source: str
    header_row: int = 1
    numbers: list[int] = field(default_factory=list)  # of the rows, as the user sees them
    values: dict[str, list[Any]] = field(default_factory=dict)
    faulty: set[tuple[int, str]] = field(default_factory=set)  # already reported, so no check repeats it
    readable: bool = True
    calendar: Calendar | None = None
    units: Units = field(default_factory=Units)

    def __getitem__(self, column: str) -> list[Any]:
        return self.values.get(column) or [None] * len(self.numbers)

    @property
    def series(self) -> list[str]:
        declared = {column.name for column in self.table.columns}
        return [name for name in self.values if name not in declared]

    def meant(self, name: str) -> list[Any]:
        """A column with each empty cell set to what it means."""
        column = next(column for column in self.table.columns if column.name == name)
        defaults = self.meant(column.same_as) if column.same_as else [column.default] * len(self.numbers)
        cells = zip(self.numbers, self[name], defaults, strict=True)
        return [default if v is None and (number, name) not in self.faulty else v for number, v, default in cells]

    def frame(self) -> pd.DataFrame:
        """Every column of the schema, then the series, indexed by row number."""
        kinds = {column.name: _dtype(column) for column in self.table.columns} | dict.fromkeys(self.series, "float64")
        index = pd.Index(self.numbers, dtype="int64")
        return pd.DataFrame({name: pd.Series(self[name], index, dtype=kind) for name, kind in kinds.items()})


def _dtype(column: Column) -> str:
    if column.kind in ("period", "integer") and column.required and not column.choices:
        return "int64"
    return "float64" if column.kind == "number" else "object"


def _read_fields(parsed: Parsed, fields: list[Field], rows: list[Row], delimiter: str, faults: Faults) -> None:
    cells = {f.name: [row[f.position] if f.position < len(row) else "" for _, row in rows] for f in fields}
    numeric = [f for f in fields if f.column.kind == "number"]
    plain = {f.name: found for f in numeric if not f.percent and (found := plain_numbers(cells[f.name], f.column))}
    mark = decimal_mark(
        (c for f in numeric for c in (plain[f.name][1:] if f.name in plain else cells[f.name])), delimiter
    )
    done = {name: values for name, (values, sample) in plain.items() if not sample or mark.startswith(".")}
    parsed.values, left = {f.name: done.get(f.name, []) for f in fields}, [f for f in fields if f.name not in done]
    for i, number in enumerate(parsed.numbers):
        for f in left:
            try:
                value = read_cell(cells[f.name][i], f.column, mark, f.percent)
            except ValueError as error:
                faults.add(parsed.source, str(error), number, f.name)
                parsed.faulty.add((number, f.name))
                value = None
            parsed.values[f.name].append(value)


def _read_periods(parsed: Parsed, column: Column, calendar: Calendar, faults: Faults) -> None:
    words = [fold(str(cell)) if fold(str(cell)) in column.choices else None for cell in parsed[column.name]]
    cells = [None if word else cell for word, cell in zip(words, parsed[column.name], strict=True)]
    others = [parsed[name] for name in parsed.table.key if name != column.name]
    groups = list(zip(*others, strict=True)) if others else [()] * len(cells)
    numbering = number_periods(cells, groups, calendar, whole=parsed.table.series is not None)
    for i, problem in numbering.problems[:5]:
        faults.add(parsed.source, problem, parsed.numbers[i], column.name)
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
            if parsed.calendar and not isinstance(parsed.calendar.first, int):
                problem += " Where the clocks go back, keep the rows in order or give UTC offsets."
            faults.add(parsed.source, problem, number, key[-1])


def _check_order(parsed: Parsed, faults: Faults) -> None:
    for column in parsed.table.columns:
        if column.not_above:
            pairs = zip(parsed.numbers, parsed.meant(column.name), parsed.meant(column.not_above), strict=True)
            for number, low, high in pairs:
                if low is not None and high is not None and low > high:
                    problem = f"{low:.12g} is above {column.not_above}, which is {high:.12g}."
                    faults.add(parsed.source, problem, number, column.name)


def _adds_up(parts: list[Any], total: Any) -> bool:
    return bool(total) and math.isclose(sum(part or 0 for part in parts), total, rel_tol=1e-3)


def _check_totals(parsed: Parsed, known: Collection[str], faults: Faults) -> None:
    """A spreadsheet's sums would pass for one more plant or one more bus."""
    amounts = [parsed[column.name] for column in parsed.table.columns if column.kind == "number"]
    for i, name in enumerate(parsed["name"]):
        if fold(name or "").rstrip(":") in _TOTALS and any(_adds_up(v[:i] + v[i + 1 :], v[i]) for v in amounts):
            faults.add(parsed.source, "this row is the sum of the others. Delete it.", parsed.numbers[i], "name")
    for name in [name for name in parsed.series if fold(name) in _TOTALS and name not in known]:
        others = [value for other in parsed.series if other != name for value in parsed[other]]
        if _adds_up(others, sum(value or 0 for value in parsed[name])):
            faults.note(parsed.source, f"ignored the column {quoted(name)}, which is the sum of the others.")
            del parsed.values[name]


def parse_table(
    sheet: Sheet, table: Table, faults: Faults, known: Collection[str] = (), calendar: Calendar | None = None
) -> Parsed:
    """Read a sheet and make every check that needs no other table."""
    header, rows = split_at_header(sheet, table, faults)
    calendar = Calendar(0) if calendar is None else calendar
    parsed, first = Parsed(table, sheet.source, header[0], units=calendar.units), {table.columns[0].name, *table.key}
    if not rows and (not header[1] or {*map(fold, first)} & {fold(str(cell)) for cell in header[1]}):
        return parsed
    fields = match_header(sheet, table, header, rows, known, faults)
    if fields is None:
        parsed.readable = False
        return parsed
    parsed.numbers = [number for number, _ in rows]
    _read_fields(parsed, fields, rows, sheet.delimiter, faults)
    for column in table.columns:
        if column.kind == "period" and column.name in parsed.values:
            _read_periods(parsed, column, calendar, faults)
    _check_repeats(parsed, faults)
    _check_order(parsed, faults)
    _check_totals(parsed, known, faults)
    return parsed


def check_complete(parsed: Parsed, count: int, faults: Faults) -> None:
    """Every series must have each of `count` periods."""
    if None in parsed["period"]:
        return
    found: dict[str | None, set[int]] = {}
    for scenario, period in zip(parsed["scenario"], parsed["period"], strict=True):
        found.setdefault(scenario, set()).add(period)
    for scenario, periods in found.items():
        if len(periods) < count and (scenario or not any(found)):
            missing = listed(period for period in range(1, count + 1) if period not in periods)
            whose = f" of scenario {quoted(scenario)}" if scenario else ""
            rule = f"Periods must be {parsed.units.spacing}, with no gaps."
            problem = f"no row for period {missing}{whose}, counting from 1. {rule}"
            faults.add(parsed.source, problem, column="period")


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
    parsed = parse_table(
        sheet, table, faults, known, periods if isinstance(periods, Calendar) else Calendar(periods or 0)
    )
    if table.required and parsed.readable and not parsed.numbers:
        faults.add(sheet.source, f"has no rows. Its columns are {listed((c.name for c in table.columns), 20)}.")
    faults.raise_any()
    frame = parsed.frame()
    frame.attrs["notes"] = faults.notes
    return frame
