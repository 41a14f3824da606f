"""Turn a file, however it was saved, into rows of cells."""

import codecs
import csv
import io
import itertools
import locale
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.reading.cells import is_number
from seqeq.scenarios.reading.headers.words import meaning
from seqeq.scenarios.schema import MAX_BYTES, MAX_CELLS, Table
from seqeq.scenarios.storing import unescape
from seqeq.scenarios.text import printable, quoted

Row = tuple[int, list[Any]]  # its number as the user sees it, and its cells; an empty cell is ""
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
TITLE_ROWS = 50  # how far down a header is looked for

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}  # first, since one begins like UTF-16's
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8"}
# What other alphabets turn into when taken for Western European: runs of accents, or signs inside words.
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|[ÂÃ][\x80-\xbf]|[A-Za-z][¡-¬¯¹¼-¿]|[¡-¬¯³¹¼-¾][A-Za-z]")


@dataclass
class Sheet:
    source: str
    rows: list[Row]
    delimiter: str = ""  # of a text file
    literal: bool = False  # seqeq wrote it, so every row and header is what it says, whatever it looks like


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(printable(f"{path}: " + ("is not a file." if path.exists() else "no such file.")))
        if path.stat().st_size > MAX_BYTES:
            raise InputError(printable(f"{path}: is larger than the limit of {MAX_BYTES // 10**6} MB."))
        return path.read_bytes()
    except OSError as error:
        raise InputError(printable(f"{path}: cannot be read: {error.strerror}.")) from None


def decode(data: bytes, source: str, faults: Faults) -> str:
    """Text in Unicode or a Windows code page. The latter is a guess, so it is noted or refused."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:200]
    if not encoding and start.count(0) > len(start) / 4:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{source}: is not valid {encoding.upper()} text. Save it again as UTF-8.") from None
        text = _from_code_page(data, source, faults)
    if "\0" in text:
        raise InputError(f"{source}: is not a text file. Save it as CSV UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _from_code_page(data: bytes, source: str, faults: Faults) -> str:
    page = locale.getencoding() if re.fullmatch(r"cp\d{3,4}", locale.getencoding()) else "cp1252"
    text = data.decode(page, errors="replace")
    odd = re.search("\ufffd", text) or (_GARBLED.search(text) if page == "cp1252" else None)
    if odd:
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(f"{source}, row {line}: the encoding is neither UTF-8 nor {page}. Save it as CSV UTF-8.")
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    faults.note(source, f"not UTF-8, so read as Windows code page {page}: check {quoted(sample[0] if sample else '')}.")
    return text


def read_toml(data: bytes, label: str, faults: Faults) -> dict[str, Any]:
    """In any encoding that a table may have."""
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", decode(data, label, faults)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'Write each setting as name = "text" or name = 1.5, with a decimal point.'
        raise InputError(printable(f"{label}: {error}. {hint}")) from None


def header_likeness(cells: list[Any], table: Table) -> tuple[int, bool]:
    """Greatest for the row that is the header: the columns that it names, and whether it has several."""
    texts = {cell.strip() for cell in cells if isinstance(cell, str) and cell.strip() and not is_number(cell)}
    named = {found[0].name for text in texts if (found := meaning(text, table))}
    return len(named), len({str(cell).strip() for cell in cells} - {""}) > 1


def _records(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str, table: Table) -> str:
    """The one that gives the best header, or else the most rows of one width."""

    def likeness(delimiter: str) -> tuple[int, int]:
        top = list(itertools.islice(_records(text[:100_000], delimiter, strict=False), TITLE_ROWS))
        widths = Counter(len(cells) for cells in top if len(cells) > 1)
        named = (header_likeness([cell.lstrip("# ") for cell in cells], table) for cells in top)
        return max((count * (1 + several) for count, several in named), default=0), max(widths.values(), default=0)

    return max(",;\t|", key=likeness)


def text_sheet(text: str, source: str, table: Table) -> Sheet:
    if not text.strip():
        raise InputError(f"{source}: is empty. Export it again, or delete it.")
    declared = re.match(r'"?sep=([^\w\r\n"])"?[,;\t ]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    if "#" in text:  # a comment need not close its quotation marks
        text = re.sub(
            r"(?m)^ *# .*", lambda found: found[0].replace('"', "") if found[0].count('"') % 2 else found[0], text
        )
    delimiter = declared[1] if declared else _delimiter(text, table)
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > MAX_CELLS:
        raise InputError(f"{source}: has more than the limit of {MAX_CELLS:,} cells.")
    rows: list[Row] = []
    try:
        # The csv module allows spaces before an opening quote, but not after a closing one.
        tidy = re.sub(rf'(?<![^{re.escape(delimiter)}\r\n]) *("[^"]*(?:""[^"]*)*") *', r"\1", text)
        for cells in _records(tidy, delimiter, strict=True):
            rows.append((len(rows) + 1, [unescape(cell.strip()) for cell in cells]))
    except csv.Error:
        problem = 'a quotation mark (") is not closed or out of place.'
        raise InputError(f"{source}, row {len(rows) + 1}: {problem}") from None
    return Sheet(source, rows, delimiter)


def frame_sheet(frame: pd.DataFrame, source: str, literal: bool = False) -> Sheet:
    """Rows are numbered by position, from 1."""
    if frame.size > MAX_CELLS:
        raise InputError(f"{source}: has more than the limit of {MAX_CELLS:,} cells.")
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name and "period" not in frame.columns:
        frame = frame.rename_axis("period")
    if all(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [
        [cell.strip() if isinstance(cell, str) else cell if cell.__hash__ else str(cell) for cell in row]
        for row in [list(frame.columns), *cells]
    ]
    return Sheet(source, list(enumerate(rows)), literal=literal)
