"""Find a table's header, and tell which column of the schema each of its cells stands for."""

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import PRESSURE
from seqeq.scenarios.reading.cells import as_text, looks_like_unit, read_name, unit_fits
from seqeq.scenarios.reading.sheets import TITLE_ROWS, Row, Sheet, header_likeness, split_unit
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import fold, later_format, listed, nearest, quoted

# Headers that are not taken for a bus, node or farm, unless another table has one of that name.
_NOT_A_PLACE = re.compile(r"notes?|comments?|remarks?|id|index|unnamed:\d+|date|day|hour|time|datetime|timestamp")


@dataclass(frozen=True)
class Field:
    position: int
    name: str
    column: Column
    percent: bool


def _is_number(cell: Any) -> bool:
    return as_text(cell).strip("+-%").replace(",", "").replace(".", "").isdigit()


def _looks_like_data(cells: list[Any], heads: list[Any]) -> bool:
    """As opposed to a title. Sorting a sheet can move rows of data above the header."""
    hours = [str(cell) for head, cell in zip(heads, cells, strict=False) if fold(str(head)) == "period"]
    filled = len(cells) >= len(heads) and sum(cell != "" for cell in cells) > 1
    return filled and any(map(_is_number, cells)) and all(re.search(r"\d|^all$", hour) for hour in hours)


def split_at_header(sheet: Sheet, table: Table, faults: Faults) -> tuple[Row, list[Row]]:
    """The header and the rows below it, without empty rows and comments."""
    rows = []
    for number, cells in sheet.rows:
        filled = [cell for cell in cells if cell != ""]
        if filled and not (len(filled) == 1 and str(filled[0]).startswith("#")):
            rows.append((number, cells))
    if not rows:
        return (1, []), []
    at = max(range(min(len(rows), TITLE_ROWS)), key=lambda i: header_likeness(rows[i][1], table))
    header = rows[at]
    for number, cells in rows[:at]:
        if _looks_like_data(cells, header[1]):
            faults.add(sheet.source, f"looks like data, but stands above the header in row {header[0]}.", number)
    units = [str(cell).strip("()[]-") for cell in rows[at + 1][1]] if rows[at + 1 :] and header[0] else []
    if any(units) and all(looks_like_unit(unit) for unit in units if unit):  # a row of units below the header
        pairs = itertools.zip_longest(header[1], units, fillvalue="")
        return (header[0], [f"{head} ({unit})" if unit else head for head, unit in pairs]), rows[at + 2 :]
    return header, rows[at + 1 :]


def _series_name(text: str, known: Collection[str], folded: dict[str, list[str]]) -> tuple[str, str]:
    """The user's name that heads a column, spelt as in the other tables, and the unit beside it."""
    name, unit = split_unit(text)
    for candidate, its_unit in ((text, ""), (name, unit)):
        if candidate in known:
            return candidate, its_unit
        if len(alike := folded.get(fold(candidate), [])) == 1:
            return alike[0], its_unit
    return (name, unit) if looks_like_unit(unit) else (text, "")


def _check_unheaded(sheet: Sheet, header: Row, rows: list[Row], faults: Faults) -> None:
    heads = header[1]
    blank = [i for i, cell in enumerate(heads) if cell == ""]
    if blank[:1] == [0] and all(as_text(cells[0]).isdigit() for _, cells in rows):
        blank = blank[1:]  # the row numbers that pandas and R write
    ragged = sheet.delimiter == "," and len({len(cells) for _, cells in rows}) > 1
    hint = " A decimal comma needs quotation marks, or semicolons between cells." if sheet.delimiter == "," else ""
    for number, cells in rows:
        stray = [i for i in (*blank, *range(len(heads), len(cells))) if i < len(cells) and cells[i] != ""]
        if stray:
            problem = f"{quoted(cells[stray[0]])} stands in a column without a header.{hint}"
            faults.add(sheet.source, problem, number, str(stray[0] + 1))
        elif ragged and len(cells) > len(heads):
            faults.add(sheet.source, f"has {len(cells)} cells, but the header has {len(heads)}.{hint}", number)


def match_header(
    sheet: Sheet, table: Table, header: Row, rows: list[Row], known: Collection[str], faults: Faults
) -> list[Field] | None:
    """The columns to read, or None if one that is needed is missing. `known` are the names a series may have."""
    number, cells = header
    declared = {fold(column.name): column for column in table.columns}
    texts = {i: as_text(cell) for i, cell in enumerate(cells) if cell != ""}
    present = {fold(split_unit(text)[0]) for text in texts.values()}
    absent = [column.name for key, column in declared.items() if key not in present]
    folded: dict[str, list[str]] = {}
    for name in known:
        folded.setdefault(fold(name), []).append(name)
    fields: dict[str, Field] = {}
    ignored, later, misspelt = [], [], set()
    for position, text in texts.items():
        name, unit = split_unit(text)
        column = declared.get(fold(name)) if text not in known or text in declared else None
        if column:
            name = column.name
        elif fold(name) in map(fold, table.later) and not table.series:
            later.append(quoted(text))
            continue
        elif text not in known and (
            meant := nearest(name, absent) or (not table.series and nearest(name, declared, 0.9))
        ):
            meant = declared[fold(meant)].name
            faults.add(sheet.source, f"no such column. Did you mean {quoted(meant)}?", number, text)
            misspelt.add(meant)
            continue
        elif table.series and (text in known or not _NOT_A_PLACE.fullmatch(fold(text))):
            column, (name, unit) = table.series, _series_name(text, known, folded)
        else:
            ignored.append(quoted(text))
            continue
        if "psig" in unit.lower() and PRESSURE in column.unit:
            remark = f"{quoted(text)} says psig, but pressure is taken as absolute (psia) and nothing was converted."
            faults.note(sheet.source, remark + " Add 14.7 to gauge pressures." * (column.unit == PRESSURE))
            unit = unit.lower().replace("psig", PRESSURE)
        if not unit_fits(unit, column):
            right = "hours" if column.kind == "period" else column.unit or "plain numbers"
            faults.add(sheet.source, f"the unit must be {right}, not {unit}. Convert the values.", number, text)
        if name in fields:
            faults.add(sheet.source, "there are two columns of this name. Keep one.", number, text)
        try:
            fields.setdefault(name, Field(position, read_name(name), column, percent=unit == "%"))
        except ValueError as error:
            faults.add(sheet.source, str(error), number, str(position + 1))
    if later:
        faults.note(sheet.source, later_format(f"the column {listed(later, 20)}"))
    if table.series and any(name in fields for name in table.later):
        faults.note(sheet.source, f"took {quoted(table.later[0])} for a place. For demand by scenario, set format = 2.")
    if ignored:
        faults.note(sheet.source, f"ignored the extra column {listed(ignored, 20)}.")
    missing = [column.name for column in table.columns if column.required and column.name not in fields]
    for name in missing:
        if name not in misspelt:
            found = listed(map(quoted, texts.values()))
            faults.add(sheet.source, f"this column is missing. The header has {found}.", number, name)
    if missing:
        return None
    _check_unheaded(sheet, header, rows, faults)
    return list(fields.values())
