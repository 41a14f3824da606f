"""Read and write .xlsx workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill

from seqeq.scenarios.case import Case
from seqeq.scenarios.cells import Unreadable
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.faults import printable
from seqeq.scenarios.files import escape
from seqeq.scenarios.reference import explanation
from seqeq.scenarios.schema import FORMAT, MAX_BYTES, MAX_CELLS, SETTINGS, SETTINGS_SHEET, TABLES
from seqeq.scenarios.sheets import OLD_EXCEL, Sheet

_UNCALCULATED = Unreadable("is a formula with no saved value. Open the workbook in a spreadsheet and save it.")
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384


def _open(data: bytes, source: str, values: bool) -> Any:
    if data.startswith(OLD_EXCEL):
        raise InputError(f"{source}: is an old .xls workbook or has a password. Save it as .xlsx without one.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(part.file_size for part in archive.infolist())
        if size <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
                return openpyxl.load_workbook(io.BytesIO(data), data_only=values, keep_links=False)
    except Exception:  # a damaged file makes openpyxl raise nearly anything
        raise InputError(f"{source}: is damaged or not an .xlsx workbook. Save it again as .xlsx.") from None
    raise InputError(f"{source}: unpacks to more than the limit of {MAX_BYTES // 10**6} MB.")


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return Unreadable(f"holds the spreadsheet error {cell.value}.")
    if isinstance(cell.value, str):
        return cell.value.strip()
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{cell.value * 100:.13f}%"  # as it is shown, or a header in % would scale it twice
    return "" if cell.value is None else cell.value


def read_workbook(data: bytes, source: str) -> dict[str, Sheet]:
    """Each sheet by its title, with formulas as their saved values and merged cells filled in."""
    book, saved = _open(data, source, values=False), None
    sheets = {}
    for page in book.worksheets:
        label = printable(f"{source}, sheet {page.title}")
        if page.max_row * page.max_column > MAX_CELLS:
            raise InputError(f"{label}: spans {page.dimensions}, more than the limit of {MAX_CELLS:,} cells.")
        rows = []
        for cells in page.iter_rows():
            row = []
            for cell in cells:
                if cell.data_type == "f":
                    saved = saved or _open(data, source, values=True)
                    result = saved[page.title][cell.coordinate]
                    row.append(_UNCALCULATED if result.value is None and result.data_type == "n" else _value(result))
                else:
                    row.append(_value(cell))
            rows.append(row)
        for merged in page.merged_cells.ranges:
            for down, across in merged.cells:
                rows[down - 1][across - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        sheets[page.title] = Sheet(label, [(n, row) for n, row in enumerate(rows, 1) if any(c != "" for c in row)])
    return sheets


def _put(page: Any, row: int, values: Iterable[Any]) -> None:
    for column, value in enumerate(values, 1):
        if pd.isna(value):
            continue
        cell = page.cell(row, column, value)
        if isinstance(value, str):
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


def write_workbook(case: Case, path: Path) -> None:
    """A sheet for every table, also the empty ones, with each column explained in a note on its header."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    values = {"format": FORMAT, **case.settings}
    headers = {column.name: column.meaning for column in SETTINGS_SHEET.columns} | {"meaning": "Not read."}
    rows = [(s.name, values[s.name], explanation(s).replace("\n", "  ")) for s in SETTINGS]
    page = _page(book, SETTINGS_SHEET.name, headers, rows)
    for letter, width in zip("ABC", (26, 70, 70), strict=True):
        page.column_dimensions[letter].width = width
        for cell in page[letter]:
            cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
    for name, table in TABLES.items():
        frame = case.tables[name]
        if len(frame) >= _MAX_ROWS or len(frame.columns) > _MAX_COLUMNS:
            raise InputError(f"{name} is too large for a sheet. Save the case as a folder.")
        headers = dict.fromkeys(frame.columns, explanation(table.series) if table.series else "")
        headers |= {column.name: explanation(column) for column in table.columns}
        if table.series:
            headers[table.columns[-1].name] += f"\nAfter it comes a column for each {table.series.name}."
        page = _page(book, name, headers, frame.itertuples(index=False, name=None))
        for cell, column in zip(page[1], table.columns, strict=False):
            if column.kind == "name":  # or the spreadsheet turns a typed 007 into 7
                page.column_dimensions[cell.column_letter].number_format = "@"
    book.save(path)
