"""Real prices, under whatever headers they were downloaded with."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import POWER, Units
from seqeq.scenarios.reading.cells import as_text, decimal_mark, is_number, read_cell
from seqeq.scenarios.reading.layout import is_comment
from seqeq.scenarios.reading.sheets import Row, Sheet, frame_sheet, read_bytes
from seqeq.scenarios.reading.tables import file_sheet
from seqeq.scenarios.reading.times.columns import Field
from seqeq.scenarios.reading.times.moments import Moments, is_time, read_moments
from seqeq.scenarios.reading.units import looks_like_unit
from seqeq.scenarios.schema import PERIOD_COLUMN, Column, Table
from seqeq.scenarios.text import fold, listed, printable, quoted

_PRICE = Column("price", "number", "The day-ahead price.")
_TABLE = Table("observed", "Real prices.", (replace(PERIOD_COLUMN, name="time"), PERIOD_COLUMN, _PRICE))
_PRICE_WORD = re.compile(r"price|preis|prix|pris|prijs|precio|prezzo|lmp|(/|per)[km]wh")
_UNIT = re.compile(r"(?:(?<![a-zöø])([a-zöø]{1,5})|([$€£¢]))[ _]?(?:/|per|_)[ _]?([km])wh", re.IGNORECASE)
_HUNDREDTHS = "c", "ct", "cent", "cents", "¢", "p", "pence", "öre", "øre", "ore", "rp"
_NO_PRICE = "", "-", "n/a", "n/e", "na", "nan"


class Observed(NamedTuple):
    """In the order of time, and each time once."""

    source: str
    prices: NDArray[np.float64]  # missing where the file has none
    moments: Moments | None
    notes: list[str]


def read_observed(given: str | Path | pd.DataFrame | pd.Series, units: Units, column: str | None) -> Observed:
    faults = Faults()
    sheet = _sheet(given, faults)
    source, (numbers, fields) = sheet.source, _fields(sheet)
    when = [field for field in fields if is_time(field)]
    if len(when) == len(fields):  # without headers, the prices come last
        when = when[:-1]
    field = _price_field(source, [field for field in fields if field not in when], column)
    mark, prices = decimal_mark(field.cells, sheet.delimiter), np.full(len(numbers), np.nan)
    for i, cell in enumerate(field.cells):
        try:
            if str(cell).lower() not in _NO_PRICE:
                prices[i] = read_cell(cell, replace(_PRICE, unit=units.power.price, schema_unit=POWER.price), mark)
        except ValueError as error:
            faults.add(source, str(error), numbers[i], field.name)
    faults.raise_any()
    beside = (f.sample for f in fields if _UNIT.fullmatch(f.sample) and len(set(f.cells)) == 1)
    head = re.sub(r"(?<=[a-z_ ])(EUR|USD|GBP|CHF|PLN|[DNS][KOE]K)$", rf" \1/{POWER.amount}", field.head)
    prices *= _factor(source, next(beside, head), units, faults)
    order, moments = read_moments(source, numbers, when, prices, faults)
    return Observed(source, prices[order], moments, faults.notes)


def _sheet(given: str | Path | pd.DataFrame | pd.Series, faults: Faults) -> Sheet:
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or "price")
    if not isinstance(given, pd.DataFrame):
        return file_sheet(read_bytes(Path(given)), str(given), _TABLE, faults)
    if isinstance(given.index, pd.DatetimeIndex):
        given = given.rename_axis(given.index.name or "time")
    return frame_sheet(given.rename(columns=lambda head: head if isinstance(head, str) else f"#{head}"), "observed")


def _fields(sheet: Sheet) -> tuple[list[int], list[Field]]:
    """The rows' numbers, and the columns. Data starts at the first row of the table's width with a number or a time."""
    rows = [row for row in sheet.rows if any(c != "" for c in row[1]) and not is_comment(row[1], row[0] > 0)]
    width = max((len(cells) for _, cells in rows[-3:]), default=0)
    filled = min((sum(cell != "" for cell in cells) for _, cells in rows[-3:]), default=0)
    starts = (i for i, (_, cells) in enumerate(rows) if _is_data(cells) and sum(c != "" for c in cells) >= filled - 1)
    first = next(starts, min(len(rows), 1))
    if not (body := rows[first:]):
        raise InputError(printable(f"{sheet.source}: has no prices. Give a time and a price in each row."))
    heads = _heads(rows[:first])
    fields = [
        Field(i, heads[i] if i < len(heads) else "", [cells[i] if i < len(cells) else "" for _, cells in body])
        for i in range(max(width, len(heads)))
    ]
    return [number for number, _ in body], [f for f in fields if f.head or any(cell != "" for cell in f.cells)]


def _is_data(cells: list[Any]) -> bool:
    figures = [cell for cell in cells if is_number(cell) or is_time(Field(0, "?", [cell]))]
    return len(figures) > 1 or (bool(figures) and figures[0] is cells[0])


def _heads(above: list[Row]) -> list[str]:
    """The last row before the data; or the one before that with it, if it holds only units."""
    *before, last = [[as_text(cell) for cell in cells] for _, cells in above[-2:]] or [[]]
    units = all(re.fullmatch(r"|[(\[].*|UTC.*", cell) or looks_like_unit(cell) or _UNIT.search(cell) for cell in last)
    if before and units and len(before[0]) == len(last) and all(before[0]):
        return [f"{head} {unit}".strip() for head, unit in zip(before[0], last, strict=True)]
    return last


def _price_field(source: str, others: list[Field], wanted: str | None) -> Field:
    if wanted is not None:
        choices = [[field for field in others if fold(field.head) == fold(wanted)]]
    else:
        numeric = [field for field in others if any(is_number(cell) for cell in field.cells)]
        choices = [others, [field for field in numeric if _PRICE_WORD.search(fold(field.head))], numeric]
    if found := next((choice for choice in choices if len(choice) == 1), None):
        return found[0]
    problem = "it is not clear which column has the prices" if wanted is None else f"has no column {quoted(wanted)}"
    raise InputError(printable(f"{source}: {problem}. Give --column, one of: {listed(f.head for f in others)}."))


def _factor(source: str, head: str, units: Units, faults: Faults) -> float:
    """To the case's unit, from the one in the header. No currency is converted."""
    if not (found := _UNIT.search(head)):
        return 1.0
    money = found[1] or found[2]
    small = money.lower() in _HUNDREDTHS
    factor = (1000 if found[3].lower() == "k" else 1) / (100 if small else 1)
    if factor != 1:
        faults.note(source, f"the prices are in {found[0]}, so they are multiplied by {factor:g}.")
    if not small and len(money) <= 3 and fold(Units(money).money) != fold(units.money):
        faults.note(source, f"the prices are in {money} and the case's in {units.money}. They are not converted.")
    return factor
