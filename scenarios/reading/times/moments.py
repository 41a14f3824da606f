"""When each row of a downloaded series starts. Unlike a case's periods, these may have gaps and any spacing."""

import contextlib
import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.reading.cells import as_text
from seqeq.scenarios.reading.times.columns import Field, counted_hours, dated, named_zone, spelt_out
from seqeq.scenarios.reading.times.periods import CLOCK, DATE, ZONES, Calendar, read_label, start_of
from seqeq.scenarios.text import fold, quoted

Seconds: TypeAlias = NDArray[np.float64]  # since 1970
_TIME_WORD = re.compile(r"time|date|period|hour|stunde|mtu|utc|snapshot|unix|epoch|^(he|index|year|month|day|)$")
_HOUR_WORD = re.compile(r"hour|stunde|^(he|hr|(settlement)?period)$")


class Moments(NamedTuple):
    shown: Seconds  # on the file's own clock
    instants: Seconds | None  # in UTC, if the file says what its clock is
    lengths: Seconds
    summer_time: bool  # whether its clock is seen to change


def is_time(field: Field) -> bool:
    """By what it holds; only a column of whole numbers needs its header to say so."""
    if DATE.match(field.sample) or CLOCK.fullmatch(field.sample):
        return True
    head = fold(field.head)
    return bool(re.fullmatch(r"[a-zA-Z]{0,2}\d+", field.sample) and _TIME_WORD.search(head) and "price" not in head)


def read_moments(
    source: str, numbers: list[int], fields: list[Field], prices: Seconds, faults: Faults
) -> tuple[NDArray[np.intp], Moments | None]:
    """Which rows count, in the order of time; and their times, unless they are only numbered."""
    rows, fields = np.arange(len(numbers)), dated([*map(spelt_out, fields)])[0]
    if not (stamps := [field for field in fields if DATE.match(field.sample) or _is_unix(field.sample)]):
        counts = [int(text) for cell in (fields[0].cells if fields else ()) if (text := as_text(cell)).isdecimal()]
        return np.argsort(counts) if len(set(counts)) == len(rows) else rows, None
    field = min(
        stamps, key=lambda f: (f.is_filed, ":" not in f.sample and not _is_unix(f.sample), f.is_end, f.vagueness)
    )
    texts, clock = _joined(field, fields)
    labels = _labels(source, numbers, field, texts, faults)
    shown = np.array([label.replace(tzinfo=UTC).timestamp() for label in labels])
    rows = rows[::-1] if np.sign(np.diff(shown)).sum() < 0 else rows  # a repeated hour is told apart by order
    if clock and clock.is_end:
        shown -= _usual(np.diff(np.unique(shown)))
        faults.note(source, f"the column {quoted(clock.name)} is taken to give the end of each period.")
    shown, priced = shown[rows], ~np.isnan(prices[rows])
    if labels[0].tzinfo:
        line = shown - [(labels[i].utcoffset() or timedelta()).total_seconds() for i in rows]
        known, changes = True, len({label.utcoffset() for label in labels}) > 1
    else:
        named, seen = named_zone(f"{field.head} {clock.head if clock else ''}"), _seen_zone(shown, priced)
        line, known, changes = in_zone(shown, named or seen or UTC), bool(named), bool(seen)
        if named and len(never := rows[np.isnan(line) & priced]):
            problem = f"there was no such time in {named}. Put the right clock in the header, such as UTC+1."
            faults.add(source, problem, numbers[never[0]], field.name)
    # Some exports have an empty row for the hour that the clocks skip.
    table = pd.DataFrame({"row": rows, "line": line, "shown": shown, "price": prices[rows]}).dropna(subset="line")
    table = table.drop_duplicates(["line", "price"]).sort_values("line", kind="stable")
    for row, at in table.loc[table["line"].duplicated(), ["row", "line"]][:3].to_numpy():
        other = numbers[table["row"][table["line"] == at].iloc[0]]
        problem = f"row {other} has this time too, with another price. Keep one zone and one auction."
        faults.add(source, problem, numbers[int(row)], field.name)
    faults.raise_any()
    line = table["line"].to_numpy()
    return table["row"].to_numpy(), Moments(table["shown"].to_numpy(), line if known else None, _lengths(line), changes)


def in_zone(shown: Seconds, zone: tzinfo) -> Seconds:
    """The instants of local times: missing if there was none, and the later of two when a time comes again."""
    times = pd.to_datetime(shown, unit="s")
    local = times.tz_localize(zone, ambiguous=~times.duplicated(), nonexistent="NaT")
    return np.asarray((local - pd.Timestamp(0, tz=UTC)).total_seconds(), float)


def _is_unix(text: str) -> bool:
    return bool(re.fullmatch(r"\d{10}(000)?", text))


def _joined(field: Field, fields: list[Field]) -> tuple[list[str], Field | None]:
    """Each row's date and time as one text, and the column that gave the time of day."""
    days = [start_of(cell) for cell in field.cells]
    if not all(re.fullmatch(rf"{DATE.pattern}([ T]00:00(:00)?)?", day) for day in days if day):
        return days, field
    if clock := min((f for f in fields if CLOCK.fullmatch(f.sample)), key=lambda f: f.is_end, default=None):
        times = [start_of(cell) for cell in clock.cells]
    elif clock := next((f for f in fields if f.sample.isdecimal() and _HOUR_WORD.search(fold(f.head))), None):
        hours = [as_text(cell) for cell in clock.cells]
        first, step = "0" not in hours, round(60 * (counted_hours(clock) or 1))  # 1 is then the one from midnight
        times = ["{}:{:02}".format(*divmod(step * (int(n[:4]) - first), 60)) if n.isdecimal() else n for n in hours]
        clock = None if first else clock
    else:
        return days, field
    return [f"{re.split('[ T]', day)[0]} {at}" for day, at in zip(days, times, strict=True)], clock


def _labels(source: str, numbers: list[int], field: Field, texts: list[str], faults: Faults) -> list[datetime]:
    """Of day/month and month/day, the reading that keeps the rows together wins."""

    def read(day_first: bool) -> list[datetime | None]:
        labels: list[Any] = [None] * len(texts)
        for i, text in enumerate(texts):
            with contextlib.suppress(ValueError):
                unix = _is_unix(text) and datetime.fromtimestamp(int(text[:10]), UTC)
                labels[i] = unix or read_label(text, day_first, Calendar(0))
        return [label if isinstance(label, datetime) and 1700 < label.year < 2260 else None for label in labels]

    def flaws(labels: list[datetime | None]) -> tuple[int, float]:
        seconds = [label.replace(tzinfo=UTC).timestamp() for label in labels if label]
        return labels.count(None), float(abs(np.diff(seconds)).sum())

    found = min(read(day_first=True), read(day_first=False), key=flaws)
    for i in [i for i, label in enumerate(found) if not label][:5]:
        faults.add(source, f"{quoted(texts[i])} is not a time. Write it like 2030-01-31 13:00.", numbers[i], field.name)
    faults.raise_any()
    labels = [label for label in found if label]
    for i in [i for i, label in enumerate(labels) if bool(label.tzinfo) != bool(labels[0].tzinfo)][:1]:
        faults.add(source, "is not written like the first row's. Write all times alike.", numbers[i], field.name)
    faults.raise_any()
    return [label.replace(microsecond=0) + timedelta(seconds=label.microsecond > 5e5) for label in labels]


def _seen_zone(shown: Seconds, priced: NDArray[np.bool_]) -> tzinfo | None:
    """One whose change of the clocks explains an hour that is skipped or repeated."""
    step = _usual(np.diff(np.unique(shown)))
    for zone in map(ZoneInfo, ZONES):
        line = in_zone(shown, zone)
        was = ~np.isnan(line)
        if was[priced].all() and ((np.diff(line[was]) == step) & (np.diff(shown[was]) != step)).any():
            return zone
    return None


def _usual(gaps: Seconds) -> float:
    return float(pd.Series(gaps).mode().min()) if len(gaps) else 3600.0


def _lengths(line: Seconds) -> Seconds:
    """A row lasts until the next, unless rows are missing there. A file may change from hours to quarter-hours."""
    gaps = pd.Series(np.append(np.diff(line), np.inf))
    usual = _usual(np.diff(line))
    regular = ((gaps == gaps.shift()) | (gaps == gaps.shift(-1))) & (gaps <= max(usual, 3600))
    return np.asarray(np.minimum(gaps, gaps.where(regular).ffill().fillna(usual)), float)
