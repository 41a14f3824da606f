"""Read .xlsx workbooks. Calamine is quick, but shows no formats, errors or formulas; for those openpyxl looks too."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.reading.cells.values import Unreadable
from seqeq.scenarios.reading.sheets import OLD_EXCEL, Sheet
from seqeq.scenarios.schema import MAX_BYTES, MAX_CELLS
from seqeq.scenarios.text import printable

_UNCALCULATED = Unreadable("is a formula with no saved value. Open the workbook in a spreadsheet and save it.")
_SPECIAL = re.compile(
    rb"""<(\w+:)?f[\s/>]|\st=["']e["']|numFmtId=["'](9|10)["']|formatCode="[^"]*(%|[kKG]\\?W|0,[^#0])"""
)
_FILLED = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")  # the place of a cell that has more than a style
_SHOWS_NOTHING = re.compile(r"[_*].|\[[^\]]*\]")  # in a number's format: padding, colours and conditions
_NOTE_AS_WRITTEN = b"width:320px;height:130px"  # the size of a header's note, which openpyxl loses when it saves again
_LITERAL = re.compile(r'"[^"]*"|\\.')


@contextlib.contextmanager
def _blaming_the_file(source: str) -> Iterator[None]:
    """For the libraries' calls alone. On a damaged file they raise nearly anything, even Rust's panic."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of parts that openpyxl passes over
            yield
    except (KeyboardInterrupt, MemoryError, Warning):
        raise
    except BaseException:
        raise InputError(f"{source}: is damaged or not an .xlsx workbook. Save it again as .xlsx.") from None


def read_workbook(data: bytes, source: str) -> dict[str, Sheet]:
    """Each sheet by its title, with formulas as their saved values and merged cells filled in."""
    if data.startswith(OLD_EXCEL):
        raise InputError(f"{source}: is an old .xls workbook or has a password. Save it as .xlsx without one.")
    with _blaming_the_file(source):
        archive = zipfile.ZipFile(io.BytesIO(data))
        fits = sum(part.file_size for part in archive.infolist()) <= MAX_BYTES
        parts = {name: archive.read(name) for name in archive.namelist() if fits}
    if not fits:
        raise InputError(f"{source}: unpacks to more than the limit of {MAX_BYTES // 10**6} MB.")
    for xml in parts.values():
        _check_size(xml, source)
    with _blaming_the_file(source):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
        pages = {title: book.get_sheet_by_name(title, load_merged_cells=True) for title in titles or [""]}
        values = {title: page.to_python(skip_empty_area=False) for title, page in pages.items()}
        special = [*_special_cells(data)] if any(map(_SPECIAL.search, parts.values())) else []
    cells = {
        title: [[c.strip() if type(c) is str else c for c in row] for row in rows] for title, rows in values.items()
    }
    for title, down, across, cell, code in special:
        rows = cells[title]
        rows += [[] for _ in range(down - len(rows))]
        rows[down - 1] += [""] * (across - len(rows[down - 1]))
        rows[down - 1][across - 1] = _as_shown(cell, code) if code else cell
    # Earlier releases signed with their library's name. A spreadsheet that saves the file again adds who did so.
    about = parts.get("docProps/core.xml", b"")
    ours = b">openpyxl<" in about and b"lastModifiedBy" not in about and cells.get("case", [[]])[0][2:] == ["meaning"]
    # Their headers are names, whatever units are understood today. After a script's edit, one may be meant.
    untouched = ours and any(_NOTE_AS_WRITTEN in xml for xml in parts.values())
    sheets = {}
    for title, rows in cells.items():
        for (top, left), (bottom, right) in pages[title].merged_cell_ranges or ():
            for row in rows[top : bottom + 1] if top < len(rows) and left < len(rows[top]) else ():
                row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
        filled = [(number, row) for number, row in enumerate(rows, 1) if any(cell != "" for cell in row)]
        sheets[title] = Sheet(printable(f"{source}, sheet {title}"), filled, literal=untouched, trusted=ours)
        codes = {code.replace("\\", "") for on, *_, code in special if on == title}
        sheets[title].remarks = [unit for code in sorted(codes) for unit in re.findall(r"[kKG]Wh?", code)]
    return sheets


def _check_size(xml: bytes, source: str) -> None:
    """Calamine sets aside the whole rectangle, so one far cell could take all memory."""
    letters, numbers = map(set, zip((b"A", b"1"), *_FILLED.findall(xml), strict=True))
    rows = max(int(number[:20]) for number in numbers)
    columns = max(sum((letter - 64) * 26**power for power, letter in enumerate(own[:20][::-1])) for own in letters)
    if rows * columns > MAX_CELLS:
        size = f"{rows:,} rows of {columns:,} columns"
        raise InputError(f"{source}: a sheet spans {size}, more than the limit of {MAX_CELLS:,} cells.")


def _special_cells(data: bytes) -> Iterator[tuple[str, int, int, Any, str]]:
    """Each error, formula without a value, and figure with % or a unit: its sheet, row, column, value and format."""
    import openpyxl

    saved, typed = (openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False))
    for page, source in zip(saved.worksheets, typed.worksheets, strict=True):
        page.reset_dimensions()  # some programs state them wrongly
        source.reset_dimensions()
        for cell, as_typed in (pair for rows in zip(page, source, strict=True) for pair in zip(*rows, strict=True)):
            if cell.data_type == "e":
                yield page.title, cell.row, cell.column, Unreadable(f"holds the spreadsheet error {cell.value}."), ""
            elif as_typed.data_type == "f" and cell.value is None and cell.data_type != "str":
                yield page.title, cell.row, cell.column, _UNCALCULATED, ""
            elif type(cell.value) in (int, float) and re.search("%|W|0,", cell.number_format):
                yield page.title, cell.row, cell.column, cell.value, cell.number_format


def _as_shown(value: float, code: str) -> float | str:
    """With the % sign that it is shown with, or a header in % would scale it twice. A quoted sign scales nothing."""
    marked = _LITERAL.sub(lambda text: "℅" if "%" in text[0] else "", code)
    sections = _SHOWS_NOTHING.sub("", marked).split(";")  # for positive numbers, then for negative ones
    section = sections[1] if value < 0 and sections[1:] else sections[0]
    if re.search("0,(?![#0])", section):
        return Unreadable(
            f"holds {value:g}, but is shown in thousands. Take that format off, and give the right figure."
        )
    if "%" in section:
        return f"{value * 100:.13f}%"
    return f"{value:.13f}%" if "℅" in section else value
