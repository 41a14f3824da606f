"""Find the table on a sheet: its header and its columns, without titles and comments."""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any

from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.stamps import is_moment
from seqeq.scenarios.reading.cells.units import looks_like_unit
from seqeq.scenarios.reading.cells.values import as_text, is_number
from seqeq.scenarios.reading.cells.words import split_unit, unit_in
from seqeq.scenarios.reading.sheets import TITLE_ROWS, Row, Sheet, header_likeness
from seqeq.scenarios.schema import Table
from seqeq.scenarios.storing import REMARK
from seqeq.scenarios.text import fold, listed, quoted, suggestion

_NO_UNIT = re.compile(r"|#|h|hrs?|hours?|units?|text|name|utc.*|ces?t.*|date.*|time.*|[ymdhs./: -]{5,}", re.IGNORECASE)


@dataclass(eq=False)
class SheetColumn:
    head: str
    cells: list[Any]
    rows: list[int]  # the number of each cell's row, as the user sees it
    position: int = 0
    unit: str = ""  # where the user or another column gives one

    @property
    def label(self) -> str:
        return self.head or str(self.position + 1)

    @property
    def first(self) -> Any:
        return next((cell for cell in self.cells if cell != ""), "")

    def is_called(self, name: str) -> bool:
        return fold(name) in (fold(self.head), fold(split_unit(self.head)[0]))

    @property
    def is_set_aside(self) -> bool:
        """By a # before its header. A name such as #7 is not."""
        return bool(re.match(r"#(?!\s*\d+$)", self.head))


@dataclass
class Layout:
    row: int  # the header's
    columns: list[SheetColumn]
    remarks: list[str] = field(default_factory=list)  # the text of its titles and comments

    def keep(self, places: list[int]) -> None:
        for column in self.columns:
            column.cells, column.rows = [column.cells[i] for i in places], [column.rows[i] for i in places]


def _is_comment(row: Row) -> bool:
    """A name may begin with #, as in #1, so a comment of several cells has a space after it."""
    first, *others = (cell for cell in row[1] if cell != "")
    return type(first) is str and (bool(REMARK.match(first)) or (first[0] == "#" and not others))


def _has_figures(cells: list[Any], heads: list[str]) -> bool:
    """As opposed to a title."""
    filled = len(cells) >= len(heads) and sum(cell != "" for cell in cells) > 1
    periods = [str(cell) for head, cell in zip(heads, cells, strict=False) if fold(head) == "period"]
    return filled and any(map(is_number, cells)) and all(re.search(r"\d|^all$", period) for period in periods)


def _is_units(cells: list[Any]) -> bool:
    units = [str(cell).strip("()[]-") for cell in cells]
    telling = any(map(unit_in, units)) or not any(units)
    return telling and all(looks_like_unit(own) or _NO_UNIT.fullmatch(own) or split_unit(own)[1] for own in units)


def _uncommented(cells: list[Any]) -> list[Any]:
    return [cells[0].lstrip("# ") or "#", *cells[1:]] if isinstance(cells[0], str) else cells


def _header_among(rows: list[Row], table: Table) -> int:
    """The row that names most columns; if none names any, the one above the first two rows of figures."""
    scores = [(*header_likeness(_uncommented(row[1]), table), not _is_comment(row)) for row in rows[:TITLE_ROWS]]
    filled = ([cell for cell in cells if cell != ""] for _, cells in rows[: TITLE_ROWS + 1])
    data = [len(cells) > 1 and (is_number(cells[0]) or any(map(is_moment, cells))) for cells in filled]
    first = next((i for i, pair in enumerate(itertools.pairwise([*data, True])) if all(pair)), 0)
    if max(scores)[0] or not first:
        return scores.index(max(scores))
    return first - 2 if first > 1 and _is_units(rows[first - 1][1]) else first - 1


def _with_units(heads: list[str], row: list[Any]) -> list[str]:
    units = [as_text(cell).strip("()[]-") if not split_unit(as_text(cell))[1] else unit_in(cell) for cell in row]
    pairs = zip(heads, [*units, *[""] * len(heads)], strict=False)
    return [f"{head} ({unit})" if head and unit and not unit_in(head) else head for head, unit in pairs]


def laid_out(sheet: Sheet, table: Table, asker: Asker) -> Layout:
    rows = [row for row in sheet.rows if str(row[0]) not in asker.answers.skip_rows and any(c != "" for c in row[1])]
    if not rows:
        return Layout(1, [])
    in_file = rows[0][0] > 0  # a DataFrame has its header in row 0, and nothing but data below
    at = _header_among(rows, table) if in_file and not sheet.literal else 0
    (number, cells), above, body = rows[at], rows[:at], rows[at + 1 :]
    heads = [*map(as_text, _uncommented(cells) if in_file and _is_comment(rows[at]) else cells)]
    comments = [row for row in body if _is_comment(row)] if in_file and not sheet.literal else []
    if skipped := [below for below, cells in comments if _has_figures(cells, heads)]:
        asker.note(f"skipped row {listed(skipped)} as a comment, although it has figures.")
    for row in (row for row in above if not _is_comment(row) and _has_figures(row[1], heads)):
        problem = f"looks like data, but stands above the header in row {number}. Move it, or delete it."
        asker.fault(problem + asker.how("Or", "skip_rows", [row[0]]), row[0])
    commented = {below for below, _ in comments}
    body = [(n, _unescaped(cells) if in_file else cells) for n, cells in body if n not in commented]
    if body and not sheet.literal and _is_units(body[0][1]):
        heads = _with_units(heads, body.pop(0)[1])
    elif above and len(above[-1][1]) > 1 and not _is_comment(above[-1]):
        heads = _with_units(heads, ["", *(unit_in(as_text(cell).strip("[]")) for cell in above[-1][1][1:])])
    remarks = [" ".join(map(str, cells)) for _, cells in (*above, *comments)] + sheet.remarks
    return Layout(number, _answered(_columns(heads, body, sheet.delimiter, asker), number, asker), remarks)


def _unescaped(cells: list[Any]) -> list[Any]:
    """A saved case has an apostrophe before a name that would pass for a comment."""
    marked = type(cells[0]) is str and cells[0][:1] == "'" and REMARK.match(cells[0].lstrip("'"))
    return [cells[0][1:], *cells[1:]] if marked else cells


def _columns(heads: list[str], body: list[Row], delimiter: str, asker: Asker) -> list[SheetColumn]:
    """Only the first may lack a header, as pandas' index does."""
    numbers, widths = [number for number, _ in body], {len(cells) for _, cells in body}
    hint = " A decimal comma needs quotation marks, or semicolons between cells." if delimiter == "," else ""
    columns: list[SheetColumn] = []
    for position, (head, *cells) in enumerate(itertools.zip_longest(heads, *(row for _, row in body), fillvalue="")):
        column = SheetColumn(head, cells, numbers, position)
        first = column.first
        if head or (not columns and (as_text(first).isdecimal() or is_moment(first))):
            columns.append(column)
        elif first != "":
            problem = f"{quoted(first)} stands in a column without a header.{hint}"
            asker.fault(problem, numbers[cells.index(first)], column.label)
    for number, row in body if hint and len(widths) > 1 else ():
        if len(row) > len(heads) and not any(row[len(heads) :]):
            asker.fault(f"has {len(row)} cells, but the header has {len(heads)}.{hint}", number)
    return columns


def _answered(columns: list[SheetColumn], row: int, asker: Asker) -> list[SheetColumn]:
    """As the user says that they are to be read."""
    answers, rows = asker.answers, columns[0].rows if columns else []
    heads = [column.head for column in columns]
    meant = {}
    for name in filter(None, (*answers.ignore, *answers.rename, *answers.unit)):
        meant[name] = [own for own in columns if own.head == name] or [own for own in columns if own.is_called(name)]
        if not (meant[name] or any(name in own.cells for own in columns)):
            asker.fault(f"has no column {quoted(name)}, which `read` names.{suggestion(name, heads)}", row)
    for name, called in meant.items():
        for column in called:
            column.unit = answers.unit.get(name, column.unit)
            if name in answers.rename:
                column.unit = column.unit or unit_in(column.head)
                column.head = answers.rename[name]
            if name in answers.ignore:
                column.head = f"# {column.head}"
    for name, value in answers.fill.items():
        if not (called := [column for column in columns if column.is_called(name)]):
            columns += (called := [SheetColumn(name, [""] * len(rows), rows, len(columns))])
        called[0].cells = [value if cell == "" else cell for cell in called[0].cells]
    return columns
