"""Read .xlsx workbooks. Calamine gives the values; what it passes over as empty is looked up in the sheet's own XML."""

import io
import lzma
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.reading.cells import Unreadable
from seqeq.scenarios.reading.sheets import OLD_EXCEL, Sheet
from seqeq.scenarios.schema import MAX_BYTES, MAX_CELLS
from seqeq.scenarios.text import printable

_UNCALCULATED = Unreadable("is a formula with no saved value. Open the workbook in a spreadsheet and save it.")
_PERCENT_FORMATS = {"9", "10"}  # those that are built in
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*[^/]|)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)(?:\s[^>/]*)?>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_PLACE = re.compile(rb"""\sr=["']([A-Z]+)(\d+)""")
_LONGEST_PLACE = 50  # digits of a row or letters of a column, far beyond any spreadsheet's

# What each library raises for a damaged file. zipfile's RuntimeError is for a part that seems packed in an unknown way.
_ZIP_ERRORS = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError, OverflowError
_XML_ERRORS = ElementTree.ParseError, LookupError, ValueError  # the last two are for its encoding
_CALAMINE_ERRORS = CalamineError, OSError, OverflowError  # the last for a duration of millions of years


class _DamagedError(Exception):
    """The file is at fault, and not this reader."""


@contextmanager
def _damage_raises(*errors: type[Exception]) -> Iterator[None]:
    """For a library's calls alone. Around code of ours it would blame the user's file for our bugs."""
    try:
        yield
    except BaseException as error:
        panic = type(error).__name__ == "PanicException"  # Rust's, which is no Exception and cannot be imported
        if panic or isinstance(error, errors):
            raise _DamagedError from error
        raise


def read_workbook(data: bytes, source: str) -> dict[str, Sheet]:
    """Each sheet by its title, with formulas as their saved values and merged cells filled in."""
    if data.startswith(OLD_EXCEL):
        raise InputError(f"{source}: is an old .xls workbook or has a password. Save it as .xlsx without one.")
    try:
        return _sheets(data, source)
    except _DamagedError:
        raise InputError(f"{source}: is damaged or not an .xlsx workbook. Save it again as .xlsx.") from None


def _sheets(data: bytes, source: str) -> dict[str, Sheet]:
    with _damage_raises(*_ZIP_ERRORS):
        archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise InputError(f"{source}: unpacks to more than the limit of {MAX_BYTES // 10**6} MB.")
    parts = _parts(archive)
    percent = _percent_styles(archive)
    with _damage_raises(*_CALAMINE_ERRORS):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    return {title: _sheet(book, title, _unpacked(archive, parts.get(title)), percent, source) for title in titles}


def _unpacked(archive: zipfile.ZipFile, part: str | None) -> bytes:
    if part is None or part not in archive.namelist():
        raise _DamagedError
    with _damage_raises(*_ZIP_ERRORS):
        return archive.read(part)


def _xml(archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
    text = _unpacked(archive, part)
    with _damage_raises(*_XML_ERRORS):
        return ElementTree.fromstring(text)


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file in the archive of each sheet that has one."""
    targets = {link.get("Id"): link.get("Target", "") for link in _xml(archive, "xl/_rels/workbook.xml.rels")}
    parts = {}
    for sheet in _xml(archive, "xl/workbook.xml").iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if link in targets:
            parts[sheet.get("name", "")] = posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
    return parts


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    root = _xml(archive, "xl/styles.xml")
    own = {form.get("numFmtId") for form in root.iterfind("{*}numFmts/*") if form.get("formatCode", "").endswith("%")}
    styles = enumerate(root.iterfind("{*}cellXfs/*"))
    return {b"%d" % number for number, style in styles if style.get("numFmtId") in own | _PERCENT_FORMATS}


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _check_size(xml: bytes, label: str) -> None:
    """Calamine sets aside the whole rectangle, so one far cell could take all memory."""
    numbers = set(re.findall(rb"""r=["'][A-Z]*(\d+)""", xml))
    letters = set(re.findall(rb"""r=["']([A-Z]+)\d""", xml))
    if any(len(text) > _LONGEST_PLACE for text in numbers | letters):
        raise _DamagedError
    rows = max(map(int, numbers), default=0)
    columns = max(map(_column, letters), default=0)
    if rows * columns > MAX_CELLS:  # perhaps only by cells that have a style and no value
        places = [place for cell in _CELL.finditer(xml) if (place := _PLACE.search(cell[1]))]
        rows, columns = max((int(p[2]) for p in places), default=0), max((_column(p[1]) for p in places), default=0)
    if rows * columns > MAX_CELLS:
        size = f"{rows:,} rows of {columns:,} columns"
        raise InputError(f"{label}: spans {size}, more than the limit of {MAX_CELLS:,} cells.")


def _special_cells(xml: bytes, percent: set[bytes]) -> Iterator[tuple[int, int, Unreadable | None]]:
    """The row and column of each error and each formula without a value; and, with None, of each percentage."""
    marks = [rb"""t=["']e["']""", *(rb"""s=["']%s["']""" % style for style in percent)]
    if not (_FORMULA.search(xml) or any(re.search(mark, xml) for mark in marks)):
        return
    for attributes, content in (cell.groups() for cell in _CELL.finditer(xml)):
        value, found = _VALUE.search(content), None
        if re.search(marks[0], attributes):
            found = Unreadable(f"holds the spreadsheet error {value[1].decode(errors='replace') if value else ''}.")
        elif not value and _FORMULA.search(content) and not re.search(rb"""t=["']str""", attributes):
            found = _UNCALCULATED
        elif not any(re.search(mark, attributes) for mark in marks[1:]):
            continue
        if not (place := _PLACE.search(attributes)):
            raise _DamagedError  # the cell does not say where it is
        yield int(place[2]) - 1, _column(place[1]) - 1, found


def _sheet(book: CalamineWorkbook, title: str, xml: bytes, percent: set[bytes], source: str) -> Sheet:
    label = printable(f"{source}, sheet {title}")
    _check_size(xml, label)
    with _damage_raises(*_CALAMINE_ERRORS):
        page = book.get_sheet_by_name(title, load_merged_cells=True)
        values = page.to_python(skip_empty_area=False)
    rows: list[list[Any]] = [[cell.strip() if type(cell) is str else cell for cell in row] for row in values]
    for down, across, special in _special_cells(xml, percent):
        if special:
            rows += [[] for _ in range(down + 1 - len(rows))]
            rows[down] += [""] * (across + 1 - len(rows[down]))
            rows[down][across] = special
        elif down < len(rows) and across < len(rows[down]) and type(value := rows[down][across]) in (int, float):
            rows[down][across] = f"{value * 100:.13f}%"  # as it is shown, or a header in % would scale it twice
    for (top, left), (bottom, right) in page.merged_cell_ranges or ():
        for row in rows[top : bottom + 1] if top < len(rows) and left < len(rows[top]) else ():
            row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
    return Sheet(label, [(number, row) for number, row in enumerate(rows, 1) if any(cell != "" for cell in row)])
