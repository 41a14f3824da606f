"""Find a case's settings and tables in a folder or a workbook."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.output import finish_writing
from seqeq.scenarios.reading.cells import as_text
from seqeq.scenarios.reading.layout import laid_out
from seqeq.scenarios.reading.sheets import OLD_EXCEL, ZIP, Sheet, read_bytes, read_toml
from seqeq.scenarios.reading.tables import file_sheet
from seqeq.scenarios.reading.validating import Fields, read_settings, validated
from seqeq.scenarios.schema import SETTINGS_SHEET, TABLES
from seqeq.scenarios.text import fold, listed, nearest, printable, quoted

TABLE_SUFFIXES = (".csv", ".cvs", ".tsv", ".txt", ".xlsx", ".xls", ".ods", "")


def read_case(path: Path, literal: bool = False) -> Fields:
    """`literal` is for the copy in a result, which must be the case that was run, whatever a later reader doubts."""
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


def _from_folder(folder: Path, literal: bool) -> Fields:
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
                sheets[name] = replace(file_sheet(read_bytes(files[file]), file, TABLES[name], faults), literal=literal)
        except InputError as error:
            faults.found.append(printable(str(error)))
    return validated(settings, sheets, "{}.csv", faults, stored=literal)


def _sheet_settings(sheet: Sheet, faults: Faults) -> dict[str, Any]:
    layout = laid_out(sheet, SETTINGS_SHEET, faults)
    number, heads, rows = layout.row, [fold(str(cell)) for cell in layout.heads], layout.rows
    if "setting" not in heads or "value" not in heads:
        raise InputError(f"{sheet.source}, row {number}: needs the two columns 'setting' and 'value'.")
    given: dict[str, Any] = {}
    for number, cells in rows:
        row = dict(zip(heads, cells, strict=False))
        if (key := as_text(row.get("setting", ""))) in given:
            faults.add(sheet.source, f"duplicate: {quoted(key)} is set twice.", number, "setting")
        if key:
            given[key] = row.get("value", "")
    return read_settings(given, sheet.source, faults)


def _from_workbook(data: bytes, source: str) -> Fields:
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
    return validated(settings, sheets, source.replace("{", "{{").replace("}", "}}") + ", sheet {}", faults)
