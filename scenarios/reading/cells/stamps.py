"""Read cells that say when: a period's number, a time of day, a date, or a date with its time."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.reading.cells.values import as_text

Seconds: TypeAlias = NDArray[np.float64]  # since 1970, or since midnight; NaN where there is no time
DAY = 86_400
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\\.?"
_SPELT = rf"\d\d?\.?[ -]?{_MONTH}[ -]?(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}"
_DATE = rf"\d{{1,4}}(?P<mark>[./-])\d\d?(?P=mark)\d{{1,4}}|{_SPELT}"
_CLOCK = r"(?P<hour>\d\d?)(?:[:.](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)? ?(?P<half>[ap]\.?m\.?)?"
_OFFSET = r"(?P<utc> ?(?:z|utc|gmt))?(?: ?(?P<sign>[+-])(?P<ahead>\d\d):?(?P<and>\d\d)?)?"
_ZONE_NAME = r"(?: [a-z]{1,2}[sd]t| [cew]et| mes?z)?"  # such as PDT; the order of the rows tells the same
_STAMP = re.compile(rf"(?P<date>{_DATE})?(?:(?(date),?[ t]+){_CLOCK}{_OFFSET}{_ZONE_NAME})?(?: \(.*\))?", re.IGNORECASE)
_NUMBER = re.compile(r"(?:t|h|he|p|hr|hour|period)?[ _]?([0-9]{1,9})(?:[.,]0+)?", re.IGNORECASE)
_SPAN = re.compile(r" [-–] |(?<=^\d\d:\d\d) ?[-–]|(?<=^\d:\d\d) ?[-–]|(?<=[\dZ])/(?=\d{4}-)")
_HOURS = re.compile(r"(\d\d?)\s?[-–]\s?(\d\d?)")  # as in 13 - 14
_SURE_FORMS = "%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y"
_FORMS = {"day first": ("%d %m %Y", "%d %m %y"), "month first": ("%m %d %Y", "%m %d %y")}


class Stamp(NamedTuple):
    """What one cell says. If it is no time, it has no kind."""

    kind: str = ""  # number, clock, day or moment
    value: float = np.nan  # its number, or its seconds since midnight
    date: str = ""  # as it is written
    offset: float = np.nan  # from UTC, in seconds
    end: str = ""  # of a span


def text_of(cell: Any) -> str:
    """A spreadsheet's times are a few microseconds off, and its 24:00 is a day in 1900."""
    if isinstance(cell, date) and cell.year < 1901:
        cell = timedelta(days=1) + (cell - datetime(1900, 1, 1) if isinstance(cell, datetime) else timedelta())
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell.isoformat() if isinstance(cell, date | time) else as_text(cell)


@lru_cache(maxsize=2**17)
def _stamp(text: str) -> Stamp:
    if number := _NUMBER.fullmatch(text):
        return Stamp("number", int(number[1]))
    if (hours := _HOURS.fullmatch(text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        text = f"{hours[1]}:00 - {hours[2]}:00"
    start, *end = _SPAN.split(text[:100])
    found = _STAMP.fullmatch(start)
    if not found or not (found["date"] or found["half"] or ":" in start):
        return Stamp()
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + (12 if found["half"][0] in "pP" else 0)
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + round(float(found["second"] or 0))
    offset = 0.0 if found["utc"] else np.nan
    if found["sign"]:
        offset = int(f"{found['sign']}1") * (3600 * int(found["ahead"]) + 60 * int(found["and"] or 0))
    kind = "clock" if not found["date"] else "moment" if found["hour"] else "day"
    return Stamp(kind, seconds, found["date"] or "", offset, "".join(end))


def stamps_of(cells: Sequence[Any]) -> list[Stamp]:
    texts = {cell: text_of(cell) for cell in dict.fromkeys(cells) if not isinstance(cell, datetime)}
    # Two moments in the hour that the clocks repeat may count as equal, so each is read by itself.
    return [_stamp(texts[cell] if cell in texts else text_of(cell)) for cell in cells]


def is_moment(cell: Any) -> bool:
    """A date or a time of day."""
    return _stamp(text_of(cell)).kind not in ("", "number")


def midnights(dates: Sequence[str], order: str) -> Seconds:
    """`order` says whether 03/04/2030 has the day or the month first."""
    places, written = pd.factorize(np.array(dates, object))
    parts = pd.Series([" ".join(re.findall(r"\d+|(?<![a-z])[a-z]{3}", text.lower())) for text in written], dtype=str)
    seconds = np.full(len(written), np.nan)
    for form in (*_SURE_FORMS, *_FORMS[order]):
        if np.isnan(seconds).any():
            days = pd.to_datetime(parts, format=form, errors="coerce")
            sound = days.dt.year.between(1700, 2260).to_numpy() & np.isnan(seconds)  # 9999 is a database's "never"
            seconds[sound] = days[sound].to_numpy("datetime64[s]").astype(np.int64)
    return np.asarray(seconds[places])


def usual_step(seconds: Seconds) -> float | None:
    """From one time to the next."""
    steps, counts = np.unique(np.diff(np.unique(seconds[~np.isnan(seconds)])), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else None
