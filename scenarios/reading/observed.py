"""Real prices, under whatever headers they were downloaded with. Their times may have gaps and any spacing."""

import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import MONEY, POWER, Units
from seqeq.scenarios.reading.asking import Answers, Asker
from seqeq.scenarios.reading.cells.stamps import is_moment
from seqeq.scenarios.reading.cells.units import currency_in, same_money
from seqeq.scenarios.reading.cells.values import Unreadable, as_text, is_number
from seqeq.scenarios.reading.cells.words import PRICE_WORD, unit_in
from seqeq.scenarios.reading.header import Header
from seqeq.scenarios.reading.layout import Layout, SheetColumn, laid_out
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.reading.series import series_in
from seqeq.scenarios.reading.sheets import Sheet, frame_sheet, read_bytes
from seqeq.scenarios.reading.tables import file_sheet, read_fields
from seqeq.scenarios.reading.times.columns import Times, tells_time
from seqeq.scenarios.reading.times.periods import Calendar, starts_of
from seqeq.scenarios.reading.times.rows import times_in
from seqeq.scenarios.reading.times.zones import ANY_CLOCK
from seqeq.scenarios.schema import PERIOD_COLUMN, Column, Table
from seqeq.scenarios.text import fold, listed, printable, quoted

_PRICE = Column("price", "number", "The day-ahead price.", POWER.price)
_TABLE = Table("observed", "Real prices.", (replace(PERIOD_COLUMN, name="time"), PERIOD_COLUMN, _PRICE))
_LAST_WORD = re.compile(r"(?:^|(?<=[a-z_ (\[]))([A-Z]{3}|[a-z]{3})[)\]]?$")  # as in SpotPriceEUR
_NO_PRICE = "-", "n/a", "n/e", "na", "nan"


class Observed(NamedTuple):
    """In the order of time, and each time once."""

    source: str
    notes: list[str]
    rows: pd.DataFrame  # price; and with dates, in seconds: shown on its own clock, instant and length
    clock_known: bool = False  # whether the file says which it is on
    summer_time: bool = False  # whether that is seen to change


def read_observed(
    given: str | Path | pd.DataFrame | pd.Series, calendar: Calendar, wanted: str | None, rate: float | None
) -> Observed:
    """`wanted` names a column, a place, or both with a comma between. `rate` converts its money to the case's."""
    faults = Faults()
    sheet = _sheet(given, faults)
    asker = Asker(sheet.source, faults, home="flag")
    layout = laid_out(sheet, _TABLE, asker)
    if not (layout.columns and layout.columns[0].rows):
        raise InputError(printable(f"{sheet.source}: has no prices. Give a time and a price in each row."))
    if wanted:
        whole = any(own.is_called(wanted) or wanted in own.cells for own in layout.columns)
        asker.answers = Answers(columns=[wanted] if whole else wanted.split(","))
    timed = [own for own in layout.columns if tells_time(own)][: len(layout.columns) - 1]
    series = series_in(layout, timed, (), asker, prices=True) or []
    faults.raise_any()
    priced = [own for own in series if PRICE_WORD.search(fold(own.head))] or series or layout.columns[len(timed) :]
    if len(priced) != 1:
        advice = f"Give --column, one of: {listed((own.head for own in series), 20)}."
        raise InputError(printable(f"{sheet.source}: it is not clear which column has the prices. {advice}"))
    times = times_in(layout, timed, asker, calendar) if timed else None
    rows = pd.DataFrame({"price": _prices(layout, priced[0], sheet, calendar.units, asker)}, dtype=float) * (rate or 1)
    _check_money(calendar.units, rate, asker)
    faults.raise_any()
    if times and times.kind == "moment":
        return _in_time(rows, times, asker)
    if times and times.kind == "number" and len(set(times.values)) == len(rows):
        rows = rows.iloc[np.argsort(times.values)]
    return Observed(sheet.source, faults.notes, rows)


def _sheet(given: str | Path | pd.DataFrame | pd.Series, faults: Faults) -> Sheet:
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or "price")
    if isinstance(given, pd.DataFrame):
        return frame_sheet(given, "observed")
    sheet = file_sheet(read_bytes(Path(given)), str(given), _TABLE, faults)
    first = next((cells for _, cells in sheet.rows if any(cells)), [])
    if first and all(is_number(cell) or is_moment(cell) for cell in first):  # it has no header
        sheet.rows.insert(0, (1, ["time"] * (len(first) - 1) + ["price"]))
    return sheet


def _prices(layout: Layout, own: SheetColumn, sheet: Sheet, units: Units, asker: Asker) -> list[float | None]:
    own.cells = ["" if str(cell).lower() in _NO_PRICE or isinstance(cell, Unreadable) else cell for cell in own.cells]
    beside = (as_text(column.first) for column in layout.columns if len(set(column.cells)) == 1)
    unit = next((unit for text in (*beside, own.head) if "/" in (unit := unit_in(text)).replace("per", "/")), "")
    codes = [found[1] for text in (own.head, *layout.remarks) if (found := _LAST_WORD.search(text))]
    unit = unit or next((f"{code}/{POWER.amount}" for code in codes if currency_in(code)), "")
    table = _TABLE.labelled(units)
    header, parsed = Header(layout, table, {}, units, asker), Parsed(table, asker, numbers=own.rows)
    field = header.field(own.label, table.columns[-1], own, unit, doubtful=[own.head])
    header.note_conversions([field], layout.columns)
    read_fields(parsed, [field], sheet.delimiter)
    return parsed.values[field.name]


def _check_money(units: Units, rate: float | None, asker: Asker) -> None:
    for money, (_, row, column) in asker.faults.currencies.items():
        told = f"the prices are in {money} and the case's in {units.money}."
        if rate:
            asker.note(f"{told} They are multiplied by {rate:g}.")
        elif not same_money(money, units.money):
            question = f"What is 1 {money} worth in {units.money}? Give that as --exchange-rate."
            if units.currency == MONEY:  # which is also that of a case that names none
                question += f" If the case is in {money} too, give 1."
            asker.fault(f"{told} {question}", row, column)


def _in_time(rows: pd.DataFrame, times: Times, asker: Asker) -> Observed:
    step, label = times.step or 3600, times.column.label
    instants, zone = starts_of(times, np.zeros(len(rows), np.intp), step, times.zones or ANY_CLOCK)
    if times.ends:
        asker.note(f"the column {quoted(label)} is taken to give the end of each period.")
    rows = rows.assign(row=times.column.rows, instant=instants, shown=times.values - (step if times.ends else 0))
    for row in rows.loc[rows["instant"].isna(), "row"][:1]:
        asker.fault(f"there was no such time in {zone}. Put the right clock in the header, such as UTC+1.", row, label)
    rows = rows.drop_duplicates(["instant", "price"]).sort_values("instant", kind="stable")
    first_rows = rows.groupby("instant")["row"].transform("first").dropna().astype(int)
    for i in first_rows.index[first_rows != rows["row"][first_rows.index]][:3]:
        problem = f"row {first_rows[i]} has this time too, with another price. Keep one zone and one auction."
        asker.fault(problem, rows["row"][i], label)
    asker.faults.raise_any()
    # A row lasts until the next, unless rows are missing there. A file may change from hours to quarter-hours.
    gaps = -rows["instant"].diff(-1).fillna(-np.inf)
    regular = ((gaps == gaps.shift()) | (gaps == gaps.shift(-1))) & (gaps <= max(step, 3600))
    rows["length"] = np.minimum(gaps, gaps.where(regular).ffill().fillna(step))
    known = bool(times.zones) or not np.isnan(times.offsets).all()
    return Observed(asker.source, asker.faults.notes, rows, known, zone != UTC)
