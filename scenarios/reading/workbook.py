"""Read .xlsx workbooks."""

import io
import warnings
import zipfile
from typing import Any

import openpyxl

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.reading.cells import Unreadable
from seqeq.scenarios.reading.sheets import OLD_EXCEL, Sheet
from seqeq.scenarios.schema import MAX_BYTES, MAX_CELLS
from seqeq.scenarios.text import printable

_UNCALCULATED = Unreadable("is a formula with no saved value. Open the workbook in a spreadsheet and save it.")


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
