"""Find a case's settings and tables in a folder or a workbook."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.output import finish_writing
from seqeq.scenarios.reading.asking import Asker, Home
from seqeq.scenarios.reading.cells.values import as_text
from seqeq.scenarios.reading.layout import laid_out
from seqeq.scenarios.reading.settings import read_settings
from seqeq.scenarios.reading.sheets import OLD_EXCEL, ZIP, Sheet, read_bytes, read_toml
from seqeq.scenarios.reading.tables import file_sheet
from seqeq.scenarios.schema import SETTINGS_SHEET, TABLES, Table
from seqeq.scenarios.text import fold, listed, nearest, printable, quoted

TABLE_SUFFIXES = (".csv", ".cvs", ".tsv", ".txt", ".xlsx", ".xls", ".ods", "")
_BEGINS_TOML = "[", "{", '"'
CONTINUED = " (continued)"  # ends a setting's name in a workbook, where its text is too long for one cell
# A case that is saved today confirms whatever would be asked. Those of earlier releases are known by their looks.
_SAVED_EARLIER = re.compile(
    rb'format = [12]\r?\nname = ".*"\r?\n(description = (?s:.*)"\r?\n)?power_shedding_cost = \d+[.e]'
)
_SAVED_FIGURE = re.compile(r"|-?\d+(\.\d+|(\.\d+)?e[+-]\d+)")


class Given(NamedTuple):
    """A case before its tables are read."""

    settings: Mapping[str, Any]
    sheets: Mapping[str, Sheet | None]  # None for one that could not be read
    label: str  # gives an absent table's name in messages
    faults: Faults
    home: Home


def files_of(path: Path, literal: bool) -> Given:
    if os.path.isdir(path) or path.name.lower() == "case.toml":
        return _from_folder(path if os.path.isdir(path) else path.parent, literal)
    data = read_bytes(path)
    if not data.startswith((ZIP, OLD_EXCEL)):
        raise InputError(printable(f"{path}: is not a case. Give a folder with case.toml, or an .xlsx workbook."))
    return _from_workbook(data, printable(path.name))


def _match(stems: Mapping[str, str], faults: Faults, *others: str) -> dict[str, str | None]:
    """Which file or sheet holds each table: None if it is misspelt. `stems` maps their labels to their names."""
    tables = {fold(name): name for name in (*others, *TABLES)}
    found: dict[str, str | None] = {}
    for label, stem in stems.items():
        if (name := tables.get(fold(stem))) and found.setdefault(name, label) != label:
            faults.add(label, f"holds the same table as {found[name]}. Keep one.")
    for label, stem in stems.items():
        if fold(stem) in tables:
            continue
        absent = [name for name in tables.values() if name not in found]
        # 'lines (1)' and 'lines - Copy' are the only lines there are.
        copied = (name for name in absent if stem.casefold().startswith((f"{name} ", f"{name}(")))
        if meant := nearest(stem, absent) or next(copied, None):
            faults.add(label, f"there is no such table. Did you mean {quoted(meant)}?")
            found[meant] = None
        else:
            faults.note(label, "ignored, as it is not a table of a case.")
    return found


def _from_folder(folder: Path, literal: bool) -> Given:
    faults = Faults()
    finish_writing(folder)
    try:
        files = {p.name: p for p in sorted(folder.iterdir()) if not p.name.startswith((".", "~$")) and not p.is_dir()}
    except OSError as error:
        raise InputError(printable(f"{folder}: cannot be read: {error.strerror}.")) from None
    toml = next((name for name in files if name.lower() in ("case.toml", "case.toml.txt")), None)
    if not toml:
        close = nearest("case.toml", files)
        hint = f"Rename {quoted(close)}." if close else f"It holds: {listed(files) or 'no files'}."
        raise InputError(printable(f"{folder}: has no case.toml, so it is not a case. {hint}"))
    data = read_bytes(files[toml])
    try:
        given = read_toml(data, toml, faults)
    except InputError as error:
        faults.found.append(str(error))
        settings = {}
    else:
        settings = read_settings(given, toml, faults)
    stems = {name: name.split(".")[0] for name, path in files.items() if path.suffix.lower() in TABLE_SUFFIXES}
    sheets: dict[str, Sheet | None] = {}
    for name, file in _match(stems, faults).items():
        sheets[name] = None
        try:
            if file:
                sheet = file_sheet(read_bytes(files[file]), file, TABLES[name], faults)
                own = literal or (bool(_SAVED_EARLIER.match(data)) and _is_as_saved(sheet, TABLES[name]))
                sheets[name] = replace(sheet, literal=own, trusted=own)
        except InputError as error:
            faults.found.append(printable(str(error)))
    return Given(settings, sheets, "{}.csv", faults, "file")


def _is_as_saved(sheet: Sheet, table: Table) -> bool:
    """Whether its header is the schema's, and its figures are spelt as seqeq spells them and people hardly do."""
    heads, kinds = sheet.rows[0][1], {column.name: column.kind for column in table.columns}
    if sheet.delimiter != "," or heads[0] not in kinds or not (table.series or set(heads) <= kinds.keys()):
        return False
    figures = [i for i, head in enumerate(heads) if kinds.get(head, "number") == "number"]
    return all(
        len(row) == len(heads) and all(_SAVED_FIGURE.fullmatch(row[i]) for i in figures) for _, row in sheet.rows[1:]
    )


def _sheet_settings(sheet: Sheet, faults: Faults) -> dict[str, Any]:
    layout = laid_out(sheet, SETTINGS_SHEET, Asker(sheet.source, faults))
    columns = {fold(column.head): column for column in layout.columns}
    if "setting" not in columns or "value" not in columns:
        raise InputError(f"{sheet.source}, row {layout.row}: needs the two columns 'setting' and 'value'.")
    given: dict[str, Any] = {}
    rows = zip(columns["value"].rows, map(as_text, columns["setting"].cells), columns["value"].cells, strict=True)
    for number, key, value in rows:
        if key.endswith(CONTINUED) and (key := key.removesuffix(CONTINUED)) in given:
            given[key] = f"{given[key]}{value}"
        elif key in given:
            faults.add(sheet.source, f"duplicate: {quoted(key)} is set twice.", number, "setting")
        elif key:
            given[key] = value
    # Answers are written as in case.toml, but a word needs no quotation marks.
    texts = {key: as_text(given.pop(key)) for key in list(given) if key.startswith("read.")}
    answers = (f"{key} = {text if text[:1] in _BEGINS_TOML else json.dumps(text)}" for key, text in texts.items())
    return read_settings(given | read_toml("\n".join(answers).encode(), sheet.source, faults), sheet.source, faults)


def _from_workbook(data: bytes, source: str) -> Given:
    from seqeq.scenarios.reading.workbook import read_workbook

    faults = Faults()
    book = {title: sheet for title, sheet in read_workbook(data, source).items() if sheet.rows}
    by_label = {sheet.source: sheet for sheet in book.values()}
    first = next((sheet for title, sheet in book.items() if fold(title) == SETTINGS_SHEET.name), None)
    settings, titles = _sheet_settings(first, faults) if first else {}, {s.source: title for title, s in book.items()}
    found = _match(titles, faults, SETTINGS_SHEET.name)
    sheets = {name: by_label[label] if label else None for name, label in found.items() if name in TABLES}
    if not first:
        faults.add(source, "has no sheet 'case' with the settings. `seqeq new example.xlsx` writes one to copy.")
    return Given(settings, sheets, source.replace("{", "{{").replace("}", "}}") + ", sheet {}", faults, "workbook")
