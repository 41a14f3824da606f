"""Find the table on a sheet: its header and rows, without titles and comments, and with a column for each name."""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.reading.cells import as_text, is_number
from seqeq.scenarios.reading.headers.words import unit_in
from seqeq.scenarios.reading.sheets import TITLE_ROWS, Row, Sheet, header_likeness
from seqeq.scenarios.reading.times.periods import CLOCK, DATE, is_moment, start_of
from seqeq.scenarios.reading.units import looks_like_unit
from seqeq.scenarios.schema import Table
from seqeq.scenarios.storing import REMARK
from seqeq.scenarios.text import fold, listed, quoted

_NO_UNIT = re.compile(r"|#|h|hrs?|hours?|units?|text|name|utc.*|ces?t.*|date.*|time.*|[ymdhs./: -]{5,}", re.IGNORECASE)

_OTHER_SCALE = re.compile(r"\b([kGT]Wh?|MMBtu|mcm|MMcf|m³|m3)\b")


@dataclass
class Layout:
    source: str
    row: int  # the header's
    heads: list[Any]
    rows: list[Row]
    origins: dict[int, list[int]] = field(default_factory=dict)  # by column, where its cells stood in other rows
    aside: set[int] = field(default_factory=set)  # columns whose cells show that they are no series

    def column(self, position: int) -> list[Any]:
        return [cells[position] if position < len(cells) else "" for _, cells in self.rows]


def is_comment(cells: list[Any], in_file: bool = True) -> bool:
    """A name may begin with #, as in #1, so a comment of several cells has a space after it."""
    first = next((cell for cell in cells if cell != ""), None)
    if type(first) is not str:
        return False
    return (first[0] == "#" and sum(cell != "" for cell in cells) == 1) or (in_file and bool(REMARK.match(first)))


def _looks_like_data(cells: list[Any], heads: list[Any]) -> bool:
    """As opposed to a title. Sorting a sheet can move rows of data above the header."""
    hours = [str(cell) for head, cell in zip(heads, cells, strict=False) if fold(str(head)) == "period"]
    filled = len(cells) >= len(heads) and sum(cell != "" for cell in cells) > 1
    return filled and any(map(is_number, cells)) and all(re.search(r"\d|^all$", hour) for hour in hours)


def _is_units(cells: list[Any]) -> bool:
    units = [str(cell).strip("()[]-") for cell in cells]
    telling = any(map(looks_like_unit, units)) or not any(units)
    return telling and all(looks_like_unit(own) or _NO_UNIT.fullmatch(own) for own in units)


def _uncommented(cells: list[Any]) -> list[Any]:
    return [cells[0].lstrip("# ") or "#", *cells[1:]] if isinstance(cells[0], str) and is_comment(cells) else cells


def _header_among(rows: list[Row], table: Table) -> int:
    """The row that names most columns; if none names any, the one above the first two rows of figures."""
    scores = [(*header_likeness(_uncommented(cells), table), not is_comment(cells)) for _, cells in rows[:TITLE_ROWS]]
    if max(scores)[0]:
        return scores.index(max(scores))
    filled = ([cell for cell in cells if cell != ""] for _, cells in rows[: TITLE_ROWS + 1])
    data = [len(cells) > 1 and (is_number(cells[0]) or any(map(is_moment, cells))) for cells in filled]
    first = next((i for i, pair in enumerate(itertools.pairwise([*data, True])) if all(pair)), 0)
    if first > 1 and _is_units(rows[first - 1][1]):
        return first - 2
    return first - 1 if first else scores.index(max(scores))


def _without_date_rows(rows: list[Row]) -> list[Row]:
    """Some downloads have each day's date in a row of its own, above that day's times."""

    def is_date(cells: list[Any]) -> bool:
        return not any(cell != "" for cell in cells[1:]) and bool(DATE.fullmatch(start_of(cells[0])))

    if not any(is_date(cells) for _, cells in rows[:TITLE_ROWS]):
        return rows
    day, kept = "", []
    for number, cells in rows:
        if is_date(cells):
            day = start_of(cells[0])
        else:
            timed = day and CLOCK.fullmatch(at := start_of(cells[0]))
            kept.append((number, [f"{day} {at}", *cells[1:]] if timed else cells))
    return kept if day and any(DATE.match(str(cells[0])) for _, cells in kept[-3:]) else rows


def _with_rows_above(heads: list[Any], above: list[list[Any]]) -> list[Any]:
    """A header may have its units in the row above. For columns of several levels, pandas has its names there too."""
    units = [unit_in(as_text(cell).strip("[]")) for cell in above[-1][1:]] if above else []
    if above and len(above[-1]) > 1 and not any(head != "" for head in heads[1:]):
        heads = [heads[0], *above[-2 if any(units) and above[1:] else -1][1:]]
    pairs = itertools.zip_longest(heads[1:], units[: len(heads) - 1], fillvalue="")
    bare = ((head, unit and head != "" and not unit_in(as_text(head)) and unit) for head, unit in pairs)
    return [*heads[:1], *(f"{head} ({unit})" if unit else head for head, unit in bare)]


def _unescaped(cells: list[Any]) -> list[Any]:
    """A saved case has an apostrophe before a name that would pass for a comment."""
    marked = type(cells[0]) is str and cells[0][:1] == "'" and REMARK.match(cells[0].lstrip("'"))
    return [cells[0][1:], *cells[1:]] if marked else cells


def laid_out(sheet: Sheet, table: Table, faults: Faults) -> Layout:
    rows = [row for row in sheet.rows if any(cell != "" for cell in row[1])]
    in_file = bool(rows) and rows[0][0] > 0  # a DataFrame has its header in row 0, and no comments among its names
    if sheet.literal and rows:
        return Layout(
            sheet.source, *rows[0], [(n, _unescaped(cells)) for n, cells in rows[1:]] if in_file else rows[1:]
        )
    rows = _without_date_rows(rows) if table.series else rows
    at = _header_among(rows, table) if rows else 0
    if not rows or (is_comment(rows[at][1], in_file) and not header_likeness(_uncommented(rows[at][1]), table)[0]):
        rows = [row for row in rows if not is_comment(row[1], in_file)]
        return laid_out(Sheet(sheet.source, rows), table, faults) if rows else Layout(sheet.source, 1, [], [])
    number, heads = rows[at][0], _uncommented(rows[at][1]) if in_file else rows[at][1]
    heads = _with_rows_above(heads, [cells for _, cells in rows[:at] if not is_comment(cells)])
    for above, cells in rows[:at]:
        if not is_comment(cells) and _looks_like_data(cells, heads):
            faults.add(sheet.source, f"looks like data, but stands above the header in row {number}.", above)
    body, skipped = [], []
    for below, cells in rows[at + 1 :]:
        if is_comment(cells, in_file):
            skipped += [below] * _looks_like_data(cells, heads)
            continue
        body.append((below, _unescaped(cells) if in_file else cells))
    if skipped:
        faults.note(sheet.source, f"skipped row {listed(skipped)} as a comment, although it has figures.")
    if body and _is_units(body[0][1]):
        units = [str(cell).strip("()[]-") for cell in body.pop(0)[1]]
        pairs = itertools.zip_longest(heads, units, fillvalue="")
        heads = [f"{head} ({unit})" if unit and head != "" else head for head, unit in pairs]
    told = (word for _, cells in rows[:at] for cell in cells if (word := _OTHER_SCALE.search(str(cell))))
    if (word := next(told, None)) and not any(unit_in(as_text(head)) for head in heads):
        remark = f"the text above its header speaks of {word[0]}, but nothing was converted."
        faults.note(sheet.source, f"{remark} If that is a column's unit, add ({word[0]}) to its header.")
    return Layout(sheet.source, number, heads, body)


def check_unheaded(layout: Layout, delimiter: str, faults: Faults) -> None:
    heads, rows = layout.heads, layout.rows
    blank = [i for i, cell in enumerate(heads) if cell == ""]
    if blank[:1] == [0] and all(as_text(cells[0]).isdigit() for _, cells in rows):
        blank = blank[1:]  # the row numbers that pandas and R write
    ragged = delimiter == "," and len({len(cells) for _, cells in rows}) > 1
    hint = " A decimal comma needs quotation marks, or semicolons between cells." if delimiter == "," else ""
    for number, cells in rows:
        stray = [i for i in (*blank, *range(len(heads), len(cells))) if i < len(cells) and cells[i] != ""]
        if stray:
            problem = f"{quoted(cells[stray[0]])} stands in a column without a header.{hint}"
            faults.add(layout.source, problem, number, str(stray[0] + 1))
        elif ragged and len(cells) > len(heads):
            faults.add(layout.source, f"has {len(cells)} cells, but the header has {len(heads)}.{hint}", number)
