"""Turn a file, however it was saved, into rows of cells."""

import csv
import io
import itertools
import locale
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.reading.cells.words import meaning
from seqeq.scenarios.schema import MAX_BYTES, MAX_CELLS, Table
from seqeq.scenarios.storing import unescape
from seqeq.scenarios.text import printable, quoted

Row = tuple[int, list[Any]]  # its number as the user sees it, and its cells; an empty cell is ""
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
TITLE_ROWS = 50  # how far down a header is looked for
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", locale.getencoding()]
# Other alphabets, taken for Western European, are runs of accents. A unit or a total among them would go unseen.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{3}")


@dataclass
class Sheet:
    source: str
    rows: list[Row]
    delimiter: str = ""  # of a text file
    literal: bool = False  # seqeq wrote it, so every row and header is what it says, whatever it looks like
    trusted: bool = False  # seqeq made its figures, so they are not questioned
    remarks: list[str] = field(default_factory=list)  # the units that its cells' formats show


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
    matches = charset_normalizer.from_bytes(data, threshold=1e9, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    # The library ranks by how much a text looks like prose, and so misreads one short UTF-8 table in fifty.
    match = min(matches, key=lambda m: ("\0" in str(m), "utf_16" in m.encoding, m.encoding != "utf_8"), default=None)
    if match is None or "\0" in (text := str(match)):
        raise InputError(f"{source}: is not text in a known encoding. Save it as CSV UTF-8.")
    if match.encoding == "cp1252" and (garbled := _GARBLED.search(text)):
        row = text.count("\n", 0, garbled.start()) + 1
        raise InputError(f"{source}, row {row}: is neither UTF-8 nor Western European text. Save it as CSV UTF-8.")
    if not match.encoding.startswith("utf") and (sample := re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)):
        advice = f"If {quoted(sample[0])} is garbled, save the file as UTF-8."
        faults.note(source, f"not UTF-8, so read as Windows code page {match.encoding}. {advice}")
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_toml(data: bytes, label: str, faults: Faults) -> dict[str, Any]:
    """In any encoding that a table may have."""
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", decode(data, label, faults)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'Write each setting as name = "text" or name = 1.5, with a decimal point.'
        raise InputError(printable(f"{label}: {error}. {hint}")) from None


def header_likeness(cells: list[Any], table: Table) -> tuple[int, bool]:
    """Greatest for the row that is the header: the columns that it names, and whether it has several."""
    texts = {cell.strip() for cell in cells if isinstance(cell, str) and any(map(str.isalpha, cell))}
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
    text = re.sub(r"(?m)^ *# .*", lambda comment: comment[0].replace('"', ""), text)  # it need not close its quotes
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


def frame_sheet(frame: pd.DataFrame, source: str, literal: bool = False, trusted: bool = False) -> Sheet:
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
    return Sheet(source, list(enumerate(rows)), literal=literal, trusted=trusted or literal)
