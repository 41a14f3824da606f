"""Number the periods from 1, whether a table writes them as 0…23, t1…t24, clock times or timestamps."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.cells import as_text
from seqeq.scenarios.text import quoted

# A local time may skip or repeat an hour only when the clocks of one of these really changed.
ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney",
         "Pacific/Auckland", "America/Santiago")  # fmt: skip
_COUNT = re.compile(r"(?:t|h|he|p|hr|hour|period)?[ _]?([0-9]{1,9})(?:[.,]0+)?", re.IGNORECASE)
_CLOCK = r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?::(?P<second>\d\d))? ?(?P<half>[ap]m)?"
_TIME = re.compile(_CLOCK.replace("[:.]", ":") + r"(?: ?[-–] ?\d\d?:\d\d)?", re.IGNORECASE)
_STAMP = re.compile(rf"(?P<a>\d{{1,4}})[./-](?P<b>\d\d?)[./-](?P<c>\d{{1,4}})(?:,?[ T]+{_CLOCK})?", re.IGNORECASE)


@dataclass(frozen=True)
class Calendar:
    """How the table that sets a case's periods wrote them. Until that is read, the count is zero."""

    count: int
    first: int | datetime = 1
    zone: tzinfo = UTC  # in which its local times are evenly spaced
    units: Units = field(default_factory=Units)
    offsets_differ: bool = False

    @staticmethod
    def of(count: int, times: pd.DatetimeIndex | None, units: Units) -> "Calendar":
        """The one that gave these times."""
        if times is None:
            return Calendar(count, units=units)
        zones = [times.tz] if times.tz else [UTC, *map(ZoneInfo, ZONES)]
        each = [Calendar(count, times[0].to_pydatetime(), zone, units) for zone in zones]
        return next((calendar for calendar in each if times.equals(calendar.times())), each[0])

    def __bool__(self) -> bool:
        return self.count > 0

    @property
    def step(self) -> timedelta:
        return timedelta(seconds=round(3600 * self.units.hours))

    @property
    def rule(self) -> str:
        return f"Periods must be {self.units.spacing}, unless period_hours says otherwise."

    def times(self) -> pd.DatetimeIndex | None:
        """As they were written: on the local clock, or with their UTC offset, or in UTC if that changes."""
        if not isinstance(first := self.first, datetime):
            return None
        start = (first if first.tzinfo else first.replace(tzinfo=self.zone)).astimezone(UTC)
        times = pd.date_range(start, periods=self.count, freq=self.step, unit="s")
        if not first.tzinfo:
            return times.tz_convert(self.zone).tz_localize(None)
        return times if self.offsets_differ else times.tz_convert(first.tzinfo)


@dataclass
class Numbering:
    periods: list[int | None]
    calendar: Calendar
    problems: list[tuple[int, str]]  # by position among the cells


def _clock(found: re.Match[str]) -> timedelta:
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
    return timedelta(hours=hour, minutes=int(found["minute"] or 0), seconds=int(found["second"] or 0))


def read_label(cell: Any, day_first: bool, calendar: Calendar) -> int | datetime:
    """A count of periods, or a moment."""
    if isinstance(cell, datetime):  # a spreadsheet's times are a few microseconds off
        near = cell + timedelta(milliseconds=500)
        return datetime.fromisoformat(near.isoformat(timespec="seconds"))
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    text = cell.isoformat("seconds") if isinstance(cell, time) else as_text(cell)
    if found := _COUNT.fullmatch(text):
        return int(found[1])
    if found := _TIME.fullmatch(text):
        if _clock(found) % calendar.step:
            raise ValueError(f"{quoted(text)} is not on the {calendar.units.period}. {calendar.rule}")
        return _clock(found) // calendar.step
    try:
        if not (found := _STAMP.fullmatch(text)):
            return datetime.fromisoformat(text.replace(" UTC", "Z"))
        a, b, c = (int(found[part]) for part in "abc")
        year, month, day = (a, b, c) if a > 31 else (c, b, a) if day_first else (c, a, b)
        return datetime(year + (2000 if year < 100 else 0), month, day) + _clock(found)
    except (ValueError, OverflowError):
        what = "an hour" if calendar.units.hours == 1 else "a period"
        raise ValueError(f"{quoted(text)} is not {what}. Write 1, 2, 3… or 2030-01-31 13:00.") from None


def _instant(moment: datetime, zone: tzinfo) -> float:
    """Seconds since 1970."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def _folded(moments: dict[int, datetime], groups: Sequence[Any], zone: tzinfo) -> dict[int, float] | None:
    """The instants, where an hour that the clocks repeat is told apart by order. None if a time never was."""
    seen: Counter[tuple[Any, datetime]] = Counter()
    latest: dict[Any, float] = {}
    instants, ordered, repeated = {}, True, False
    for i, moment in moments.items():
        early, late = _instant(moment, zone), _instant(moment.replace(fold=1), zone)
        if late < early:
            return None
        instants[i] = late if seen[groups[i], moment] else early
        repeated |= instants[i] != early
        ordered &= instants[i] >= latest.get(groups[i], instants[i])
        seen[groups[i], moment] += 1
        latest[groups[i]] = instants[i]
    return instants if ordered or not repeated else None


def _number_moments(
    moments: dict[int, datetime], groups: Sequence[Any], calendar: Calendar
) -> tuple[dict[int, float], Calendar]:
    given = calendar if calendar and isinstance(calendar.first, datetime) else None
    first = given.first if given else min(moments.values(), key=lambda moment: _instant(moment, UTC))
    assert isinstance(first, datetime)
    best: tuple[int, dict[int, float], tzinfo] | None = None
    for name in ("", *ZONES):
        zone = ZoneInfo(name) if name else given.zone if given else UTC
        instants = _folded(moments, groups, zone)
        if instants is None:
            continue
        start = _instant(first, zone)
        hours = {i: round((instant - start) / calendar.step.total_seconds() + 1, 6) for i, instant in instants.items()}
        skipped = int(max(hours.values()) - min(hours.values()) + 1) - len(set(hours.values()))
        flaws = abs(skipped) + len(hours) - len({(groups[i], hour) for i, hour in hours.items()})
        if best is None or flaws < best[0]:
            best = flaws, hours, zone
        if not flaws or given:
            break
    assert best is not None  # every local time exists in UTC
    offsets = {moment.utcoffset() for moment in moments.values()}
    return best[1], Calendar(int(max(best[1].values())), first, best[2], calendar.units, len(offsets) > 1)


def _number_counts(counts: dict[int, int], calendar: Calendar, whole: bool) -> tuple[dict[int, float], Calendar]:
    found = set(counts.values())
    first = 0 if 0 in found else 1
    if calendar and not whole and len(found) < calendar.count and isinstance(calendar.first, int):
        first = calendar.first  # a few hours do not show where their count starts
    own = Calendar(max(found) - first + 1, first, units=calendar.units)
    return {i: count - first + 1 for i, count in counts.items()}, own


def _attempt(
    cells: Sequence[Any], groups: Sequence[Any], calendar: Calendar, whole: bool, day_first: bool
) -> Numbering:
    counts, moments, problems = {}, {}, []
    for i, cell in enumerate(cells):
        try:
            label = None if cell is None else read_label(cell, day_first, calendar)
        except (ValueError, OverflowError) as error:
            problems.append((i, str(error)))
            continue
        if isinstance(label, datetime):
            moments[i] = label
        elif label is not None:
            counts[i] = label
    hours: dict[int, float] = {}
    own, word = replace(calendar, count=0), calendar.units.period
    if counts and moments:
        odd = min(counts) if len(counts) < len(moments) else min(moments)
        problems.append((odd, f"mixes timestamps with numbered {word}s. Use one kind."))
    elif counts:
        hours, own = _number_counts(counts, calendar, whole)
    elif moments:
        hours, own = _number_moments(moments, groups, calendar)
        if calendar and not whole and isinstance(calendar.first, int) and own.count < calendar.count:
            problems.append((min(moments), f"is a timestamp, but the case's {word}s are numbered. Write its number."))
    periods: list[int | None] = [None] * len(cells)
    for i, hour in hours.items():
        if hour % 1:
            problems.append((i, f"{quoted(cells[i])} is not a whole {word} from the start. {calendar.rule}"))
        elif calendar and not 1 <= hour <= calendar.count:
            span = f"{calendar.count} {word}s that start at {calendar.first}"
            problems.append((i, f"{quoted(cells[i])} is not among the case's {span}."))
        else:
            periods[i] = int(hour)
    return Numbering(periods, own, problems)


def number_periods(cells: Sequence[Any], groups: Sequence[Any], calendar: Calendar, whole: bool) -> Numbering:
    """Give each cell its period, on `calendar` if that has any. A cell that is None is skipped.

    Rows of one group (a scenario, say) form one series. A `whole` table has every hour, so it shows by itself
    whether it counts from 0 or 1. Of day/month and month/day, the reading that keeps the hours together wins.
    """
    attempts = [_attempt(cells, groups, calendar, whole, day_first=True)]
    if any(isinstance(cell, str) and re.match(r"\d\d?[./-]\d\d?[./-]", cell) for cell in cells):
        attempts.append(_attempt(cells, groups, calendar, whole, day_first=False))
    return min(attempts, key=lambda attempt: (len(attempt.problems), attempt.calendar.count))
