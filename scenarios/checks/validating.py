"""Validate a case's settings and tables, wherever they came from."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.scenarios.checks.across import CHECKS, known_in, links_divide_places
from seqeq.scenarios.checks.doubts import DOUBTS
from seqeq.scenarios.checks.markets import MARKET_CHECKS
from seqeq.scenarios.checks.series import SERIES_CHECKS
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import MONEY, Units
from seqeq.scenarios.reading.asking import Answers, Asker
from seqeq.scenarios.reading.header import Known
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.reading.sheets import Sheet
from seqeq.scenarios.reading.sources import Given, files_of
from seqeq.scenarios.reading.tables import one_currency, parse_table
from seqeq.scenarios.reading.times.periods import Calendar
from seqeq.scenarios.schema import MAX_PERIODS, TABLES, Column, Table
from seqeq.scenarios.text import natural_order, printable

IMPORTED, NO_GRID = "Imported from", "no grid"  # an importer's description begins so; its remarks name a file or this
_SCENARIO_IS_A_PLACE = "took 'scenario' for a place"  # how a stored case of format 1 says that it has one
Fields = dict[str, Any]  # those of a `Case`


def read_case(path: Path, literal: bool = False) -> Fields:
    """`literal` is for the copy in a result, which must be the case that was run, whatever a later reader doubts."""
    return validated(files_of(path, literal), stored=literal)


def _units(settings: Mapping[str, Any]) -> Units:
    names = zip(Units._fields, ("currency", "gas_unit", "period_hours"), strict=True)
    return Units(**{field: settings[name] for field, name in names if name in settings})


def _parse_all(
    sheets: Mapping[str, Sheet | None], settings: Mapping[str, Any], askers: Mapping[str, Asker], faults: Faults
) -> dict[str, Parsed]:
    units = _units(settings)

    def turn(table: Table) -> tuple[bool, bool]:
        # Series are headed by names from the other tables, and power demand sets the periods for the rest.
        return any(column.kind == "period" for column in table.columns), table.name != "power_demand"

    own = {name: table.labelled(units) for name, table in TABLES.items()}
    tables = {name: Parsed(table, askers[name], units=units) for name, table in own.items()}
    for table in sorted(own.values(), key=turn):
        if sheet := sheets.get(table.name):
            known = known_in(tables, table.series.refers_to) if table.series and table.series.refers_to else {}
            if _SCENARIO_IS_A_PLACE in settings.get("reading_notes", ""):
                known = {"scenario": Known(), **known}
            calendar = tables["power_demand"].calendar or Calendar(0, units=units)
            free = table.name == "power_demand" and "period_hours" not in settings
            tables[table.name] = parse_table(sheet, table, askers[table.name], known, calendar, free)
            units = tables[table.name].units
        parsed = tables[table.name]
        if table.name in sheets and not sheet:
            parsed.readable = False
        if table.required and parsed.readable and not parsed.numbers:
            faults.add(parsed.source, ("has no rows" if sheet else "is missing") + ", but every case needs this table.")
            parsed.readable = False
        if table.name == "power_demand" and parsed.calendar:
            if parsed.calendar.count > MAX_PERIODS:
                problem = f"spans {parsed.calendar.count:,} {units.period}s, more than the limit of {MAX_PERIODS:,}."
                faults.add(parsed.source, problem, column="period")
            if parsed.calendar.count > MAX_PERIODS or None in parsed["period"]:
                parsed.calendar = None
    return tables


def _in_order(parsed: Parsed) -> pd.DataFrame:
    """Rows and series sorted, so that their order in the files cannot matter."""
    if not parsed.numbers and not parsed.series:
        return _without_rows(parsed.table).copy()
    return _sorted(parsed)


@lru_cache(maxsize=256)
def _without_rows(table: Table) -> pd.DataFrame:
    """Most tables of most cases; pandas takes milliseconds for each."""
    return _sorted(Parsed(table, Asker("", Faults())))


def _is_optional_scenario(column: Column) -> bool:
    return column.name == "scenario" and not column.required


def _sorted(parsed: Parsed) -> pd.DataFrame:
    key = [parsed[name] for name in parsed.table.key if name in parsed.values]
    ranks = [{v: rank for rank, v in enumerate(sorted(set(c), key=lambda v: natural_order(str(v))))} for c in key]
    rows = sorted(range(len(parsed.numbers)), key=lambda i: [r[c[i]] for r, c in zip(ranks, key, strict=True)])
    declared = [c.name for c in parsed.table.columns if not _is_optional_scenario(c) or any(parsed[c.name])]
    frame = parsed.frame().iloc[rows][declared + sorted(parsed.series, key=natural_order)]
    return frame.reset_index(drop=True).copy()  # in one block, which is quick to slice


def validated(given: Given, stored: bool = False) -> Fields:
    """A `stored` case is the copy in a result or a game."""
    settings, sheets, label, faults, home = given
    settings, askers = dict(settings), {}
    answers = settings.pop("read", {})
    for name in TABLES:
        sheet = sheets.get(name) or Sheet(label.format(name), [])
        askers[name] = Asker(sheet.source, faults, name, answers.get(name, Answers()), home, sheet.trusted)
        if name not in sheets and replace(askers[name].answers, confirm=()) != Answers():
            faults.add(f"read.{name}", "this case has no such table. Add it, or take that answer out.")
    tables = _parse_all(sheets, settings, askers, faults)
    settings = _with_what_the_tables_say(settings, tables, faults)
    lasting = _once([*map(printable, settings.get("reading_notes", "").splitlines()), *faults.notes])
    faults.notes.clear()
    for check in (*CHECKS, *SERIES_CHECKS, *MARKET_CHECKS, *DOUBTS):
        check(tables, faults)
    if not stored:  # that must open, although an earlier release ignored such links and never asked for places
        links_divide_places(tables, faults)
    if ("carbon_cap" in settings or settings.get("carbon_price")) and not any(tables["generators"]["emission_rate"]):
        faults.note(tables["generators"].source, "no plant has an emission_rate, so carbon costs nothing.")
    _check_cycles(settings, tables, faults)
    if (
        sheets.get("transfer_limits")
        and not tables["transfer_limits"].numbers
        and len(set(tables["buses"]["zone"])) > 1
    ):
        remark = "has no rows, so zones trade up to their lines' capacity. For no trade, give one row a capacity of 0."
        faults.note(tables["transfer_limits"].source, remark)
    faults.raise_any()
    frames = {name: _in_order(parsed) for name, parsed in tables.items()}
    notes = dict.fromkeys(filter(None, [*_importers_remarks(settings.get("description", "")), *lasting, *faults.notes]))
    calendar = tables["power_demand"].calendar
    found: Fields = {"tables": frames, "times": calendar.times() if calendar else None}
    found |= {"first_label": calendar.first} if calendar and found["times"] is None else {}
    found["confirmed"] = {name: [*asker.settled] for name, asker in askers.items() if asker.settled}
    return {**settings, **found, "notes": tuple(notes), "reading_notes": "\n".join(lasting)}


def _once(notes: list[str]) -> list[str]:
    """A copy of a case may earn a note again, under another name for the same table."""
    first: dict[tuple[Any, ...], str] = {}
    for note in notes:
        source, _, text = note.partition(": ")
        first.setdefault((text, next((name for name in TABLES if name in source), source)), note)
    return [*first.values()]


def _with_what_the_tables_say(settings: Mapping[str, Any], tables: dict[str, Parsed], faults: Faults) -> dict[str, Any]:
    """A shorter period or another currency."""
    said: dict[str, Any] = {"period_hours": tables["power_demand"].units.hours}
    said["currency"] = one_currency(faults, settings.get("currency")) or MONEY
    said = {name: value for name, value in said.items() if name not in settings and value not in (1, MONEY)}
    if said and not faults.found:
        units = _units({**settings, **said})
        for parsed in tables.values():
            parsed.units = units
    return {**settings, **said}


def _check_cycles(settings: Mapping[str, Any], tables: Mapping[str, Parsed], faults: Faults) -> None:
    stores, calendar = tables["storage"], tables["power_demand"].calendar
    if calendar and settings.get("horizon", calendar.count) < calendar.count and settings.get("carry_over", True):
        problem = "a cyclic store is not offered with carry_over, where a window starts as the last one ended."
        for number in [number for number, cyclic in zip(stores.numbers, stores["cyclic"], strict=True) if cyclic][:5]:
            faults.add(stores.source, f"{problem} Give it an initial_level, or set that to false.", number, "cyclic")


def _importers_remarks(description: str) -> list[str]:
    """They follow the line that names the files, and each begins with its file."""
    origin, *lines = description.split("\n")
    remarks = (line.partition(": ") for line in lines if origin.startswith(IMPORTED))
    return [printable(f"{file}: {text}") for file, _, text in remarks if text and (file in origin or file == NO_GRID)]
