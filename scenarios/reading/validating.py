"""Validate a case's settings and tables, wherever they came from."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import PERIOD
from seqeq.scenarios.reading.cells import decimal_mark, read_cell
from seqeq.scenarios.reading.checks import CHECKS, known_names
from seqeq.scenarios.reading.sheets import Sheet
from seqeq.scenarios.reading.tables import Parsed, parse_table
from seqeq.scenarios.schema import FORMAT, MAX_PERIODS, SETTINGS, TABLES, Table
from seqeq.scenarios.text import fold, natural_order, nearest, printable, quoted

IMPORTED, NO_GRID = "Imported from", "no grid"  # an importer's description begins so; its remarks name a file or this
Fields = dict[str, Any]  # those of a `Case`


def read_settings(given: Mapping[str, Any], source: str, faults: Faults) -> dict[str, Any]:
    """The settings that are filled in. A newer format is refused at once: nothing else can be judged."""
    declared = {fold(setting.name): setting for setting in SETTINGS}
    values = {fold(key): value for key, value in given.items()}
    mark = decimal_mark(values.values(), "")
    settings, misspelt = {}, set()
    for key in given:
        if fold(key) in declared:
            continue
        if meant := nearest(key, (setting.name for setting in SETTINGS)):
            faults.add(source, f"there is no setting {quoted(key)}. Did you mean {quoted(meant)}?")
            misspelt.add(meant)
        elif isinstance(given[key], dict) and any(fold(inner) in declared for inner in given[key]):
            faults.add(source, f"settings belong at the top, not under [{key}]. Delete that line.")
        else:
            faults.note(source, f"ignored the extra setting {quoted(key)}.")
    if len(values) < len(given):
        faults.add(source, "gives one setting twice, in different spellings. Keep one.")
    for key, setting in declared.items():
        try:
            if key not in values and setting.required and setting.name not in misspelt:
                raise ValueError(f"is missing. {setting.meaning}")
            if isinstance(values.get(key), list | dict):
                raise ValueError("must be a single value.")
            if key in values and (value := read_cell(values[key], setting, mark)) is not None:
                settings[setting.name] = value
        except ValueError as error:
            faults.add(f"{source}, setting {setting.name}", str(error))
    if (version := settings.pop("format", FORMAT)) > FORMAT:
        raise InputError(f"{source}: format {version} is newer than format {FORMAT}, which this reads. Upgrade seqeq.")
    return settings


def _parse_all(sheets: Mapping[str, Sheet | None], label: str, faults: Faults) -> dict[str, Parsed]:
    def turn(table: Table) -> tuple[bool, bool]:
        # Series are headed by names from the other tables, and power demand sets the hours for the rest.
        return any(column.kind == "period" for column in table.columns), table.name != "power_demand"

    tables = {name: Parsed(table, label.format(name)) for name, table in TABLES.items()}
    for table in sorted(TABLES.values(), key=turn):
        if sheet := sheets.get(table.name):
            known = known_names(tables, table.series.refers_to) if table.series and table.series.refers_to else ()
            tables[table.name] = parse_table(sheet, table, faults, known, tables["power_demand"].calendar)
        parsed = tables[table.name]
        if table.name in sheets and not sheet:
            parsed.readable = False
        if table.required and parsed.readable and not parsed.numbers:
            faults.add(parsed.source, ("has no rows" if sheet else "is missing") + ", but every case needs this table.")
            parsed.readable = False
        if table.name == "power_demand" and parsed.calendar:
            if parsed.calendar.count > MAX_PERIODS:
                problem = f"spans {parsed.calendar.count:,} {PERIOD}s, more than the limit of {MAX_PERIODS:,}."
                faults.add(parsed.source, problem, column="period")
            if parsed.calendar.count > MAX_PERIODS or None in parsed["period"]:
                parsed.calendar = None
    return tables


def _in_order(parsed: Parsed) -> pd.DataFrame:
    """Rows and series sorted, so that their order in the files cannot matter."""
    key = [parsed[name] for name in parsed.table.key if name in parsed.values]
    ranks = [{v: rank for rank, v in enumerate(sorted(set(c), key=lambda v: natural_order(str(v))))} for c in key]
    rows = sorted(range(len(parsed.numbers)), key=lambda i: [r[c[i]] for r, c in zip(ranks, key, strict=True)])
    columns = [column.name for column in parsed.table.columns] + sorted(parsed.series, key=natural_order)
    return parsed.frame().iloc[rows][columns].reset_index(drop=True)


def validated(settings: Mapping[str, Any], sheets: Mapping[str, Sheet | None], label: str, faults: Faults) -> Fields:
    """`label` gives the name of an absent table in messages. A sheet that is None could not be read."""
    tables = _parse_all(sheets, label, faults)
    lasting = list(dict.fromkeys([*map(printable, settings.get("reading_notes", "").splitlines()), *faults.notes]))
    for check in CHECKS:
        check(tables, faults)
    faults.raise_any()
    frames = {name: _in_order(parsed) for name, parsed in tables.items()}
    notes = dict.fromkeys(filter(None, [*_importers_remarks(settings.get("description", "")), *lasting, *faults.notes]))
    return {**settings, "tables": frames, "notes": tuple(notes), "reading_notes": "\n".join(lasting)}


def _importers_remarks(description: str) -> list[str]:
    """They follow the line that names the files, and each begins with its file."""
    origin, *lines = description.split("\n")
    remarks = (line.partition(": ") for line in lines if origin.startswith(IMPORTED))
    return [printable(f"{file}: {text}") for file, _, text in remarks if text and (file in origin or file == NO_GRID)]
