"""Write a case as an .xlsx workbook that explains itself."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.asking import answer_lines
from seqeq.scenarios.reading.sources import CONTINUED
from seqeq.scenarios.schema import SETTINGS, SETTINGS_SHEET, TABLES, Column
from seqeq.scenarios.storing import escape

_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384
_PIECE = 4_000  # characters. A cell holds 32,767, and one may take seven once it is escaped


def when_empty(column: Column) -> str:
    if column.required:
        return "required"
    if column.same_as:
        return f"as `{column.same_as}`"
    if column.default == math.inf:
        return "no limit"
    if column.default in (None, ""):
        return "none"
    if column.kind in ("number", "integer"):
        return f"{column.default:g}"
    return f"`{str(column.default).lower() if column.kind == 'flag' else column.default}`"


def allowed(column: Column) -> str:
    bounds = (("≥", column.at_least), (">", column.above), ("≤", column.at_most))
    parts = [f"{sign} {bound:g}" for sign, bound in bounds if math.isfinite(bound)]
    parts += [f"≤ `{column.not_above}`"] if column.not_above else []
    choices = ("true", "false") if column.kind == "flag" else column.choices if column.kind == "name" else ()
    return ", ".join(parts) or " or ".join(f"`{choice}`" for choice in choices)


def explanation(column: Column) -> str:
    facts = {"Unit": column.unit, "Allowed": allowed(column), "If empty": "" if column.required else when_empty(column)}
    lines = [column.meaning, *(f"{title}: {fact}" for title, fact in facts.items() if fact)]
    return "\n".join([*lines, *(["Required."] if column.required else [])]).replace("`", "")


def _put(page: Any, row: int, values: Iterable[Any]) -> None:
    for column, value in enumerate(values, 1):
        if pd.isna(value):
            continue
        cell = page.cell(row, column, value)
        if isinstance(value, str):
            cell.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", value)  # or it would stand for a character
            cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", escape(value) != value
        elif isinstance(value, float):  # openpyxl would keep 16 digits, and a float needs 17
            cell.value = repr(value).removesuffix(".0")
            cell.data_type = "n"


def _page(book: Any, title: str, headers: dict[str, str], rows: Iterable[Iterable[Any]]) -> Any:
    page = book.create_sheet(title)
    _put(page, 1, headers)
    for cell, (name, meaning) in zip(page[1], headers.items(), strict=True):
        cell.font, cell.fill = Font(bold=True), PatternFill("solid", fgColor="DDE6F0")
        cell.comment = Comment(meaning, "seqeq", width=320, height=130)
        page.column_dimensions[cell.column_letter].width = max(12, len(name) + 4)
    for number, row in enumerate(rows, 2):
        _put(page, number, row)
    page.freeze_panes = "A2"
    return page


def _in_pieces(name: str, value: Any, meaning: str) -> list[tuple[str, Any, str]]:
    """Text that is too long for a cell goes on in the next row. The reader trims cells, so no cut is at a space."""
    if not isinstance(value, str) or len(value) <= _PIECE:
        return [(name, value, meaning)]
    first, *more = re.findall(rf"(?s).{{1,{_PIECE}}}(?<=\S)(?=\S|\Z)|.{{1,{_PIECE}}}", value)
    return [(name, first, meaning), *((name + CONTINUED, piece, "") for piece in more)]


def write_workbook(settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], path: Path, units: Units) -> None:
    """A sheet for every table, also the empty ones, with each column explained in a note on its header."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = "seqeq"
    headers = {column.name: column.meaning for column in SETTINGS_SHEET.columns} | {"meaning": "Not read."}
    own = [replace(setting, unit=units.spelt(setting.unit)) for setting in SETTINGS if setting.name in settings]
    rows = [(s.name, settings[s.name], explanation(s).replace("\n", "  ")) for s in own]
    rows += [(name, value, "Meant as it stands.") for name, value in answer_lines(settings["read"]).items()]
    rows = [piece for row in rows for piece in _in_pieces(*row)]
    page = _page(book, SETTINGS_SHEET.name, headers, rows)
    for letter, width in zip("ABC", (26, 70, 70), strict=True):
        page.column_dimensions[letter].width = width
        for cell in page[letter]:
            cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
    for name in TABLES:
        table = TABLES[name].labelled(units)
        frame = tables[name]
        if len(frame) >= _MAX_ROWS or len(frame.columns) > _MAX_COLUMNS:
            raise InputError(f"{name} is too large for a sheet. Save the case as a folder.")
        headers = dict.fromkeys(frame.columns, explanation(table.series) if table.series else "")
        columns = [column for column in table.columns if column.name in frame]
        headers |= {column.name: explanation(column) for column in columns}
        if table.series:
            headers[table.columns[-1].name] += f"\nAfter it comes a column for each {table.series.name}."
        page = _page(book, name, headers, frame.itertuples(index=False, name=None))
        for cell, column in zip(page[1], columns, strict=False):
            if column.kind == "name":  # or the spreadsheet turns a typed 007 into 7
                page.column_dimensions[cell.column_letter].number_format = "@"
    book.save(path)
