"""Number the periods from 1, whether a table writes them as 0…23, t1…t24, clock times or timestamps."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple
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
CLOCK = re.compile(_CLOCK.replace("[:.]", ":"), re.IGNORECASE)
DATE = re.compile(r"\d{1,4}(?P<mark>[./-])\d\d?(?P=mark)\d{1,4}(?![.,]?\d)")
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_SPELT = rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})", rf"(?P<day>\d\d?)[ -]{_MONTH}[ -](?P<year>(\d\d){{1,2}})"
_DAY, _MIDNIGHT = timedelta(days=1), timedelta()
Label = int | timedelta | datetime  # a number, a time of day or a moment
_STAMP = re.compile(rf"(?P<a>\d{{1,4}})[./-](?P<b>\d\d?)[./-](?P<c>\d{{1,4}})(?:,?[ T]+{_CLOCK})?", re.IGNORECASE)


class Clock(NamedTuple):
    """What a table's header says of its times."""

    zone: tzinfo | None = None
    ending: bool = False  # each is the end of its period


@dataclass(frozen=True)
class Calendar:
    """How the table that sets a case's periods wrote them. Until that is read, the count is zero."""

    count: int
    first: Label = 1
    zone: tzinfo = UTC  # in which its local times are evenly spaced
    units: Units = field(default_factory=Units)
    offsets_differ: bool = False
    zone_known: bool = False  # by the header or the offsets, and not merely assumed

    @staticmethod
    def of(count: int, times: pd.DatetimeIndex | None, units: Units, first: int | timedelta = 1) -> "Calendar":
        """The one that gave these times, or without any that began with this label."""
        if times is None:
            return Calendar(count, first, units=units)
        zones = [times.tz] if times.tz else [UTC, *map(ZoneInfo, ZONES)]
        each = [Calendar(count, times[0].to_pydatetime(), zone, units, zone_known=bool(times.tz)) for zone in zones]
        return next((calendar for calendar in each if times.equals(calendar.times())), each[0])

    def __bool__(self) -> bool:
        return self.count > 0

    @property
    def step(self) -> timedelta:
        return timedelta(seconds=round(3600 * self.units.hours))

    @property
    def start(self) -> timedelta | None:
        """The first period's time of day."""
        if isinstance(first := self.first, datetime):
            return timedelta(hours=first.hour, minutes=first.minute, seconds=first.second)
        return first if isinstance(first, timedelta) else None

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
    remark: str = ""


def _clock(found: re.Match[str]) -> timedelta:
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + (12 if found["half"].lower() == "pm" else 0)
    return timedelta(hours=hour, minutes=int(found["minute"] or 0), seconds=int(found["second"] or 0))


def start_of(cell: Any) -> str:
    """Of a span such as `00:00 - 01:00`, the start; with its month as a number."""
    if isinstance(cell, date) and cell.year < 1901:  # a spreadsheet's 24:00
        cell = _DAY + (cell - datetime(1900, 1, 1) if isinstance(cell, datetime) else _MIDNIGHT)
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, datetime | time):  # a spreadsheet's times are a few microseconds off
        near = (cell if isinstance(cell, datetime) else datetime.combine(date(2000, 1, 1), cell)) + timedelta(
            seconds=0.5
        )
        return (near if isinstance(cell, datetime) else near.time()).isoformat(timespec="seconds")
    text = cell.isoformat() if isinstance(cell, date) else as_text(cell)
    if ":" in text or "(" in text:
        text = re.split(r" [-–] | \(|(?<=^\d\d:\d\d) ?[-–]|(?<=^\d:\d\d) ?[-–]|(?<=[\dZ])/(?=\d{4}-)", text)[0]
        text = re.sub(r"(?<=:\d\d) ([A-Z][A-Z]?[SD]T|CET|EET|MES?Z)$", "", text)  # the rows' order tells the same
    for pattern in _SPELT if re.search("[a-zA-Z]{3}", text) else ():
        if found := re.match(pattern, text, re.IGNORECASE):
            month = _MONTHS.index(found["month"].lower()) + 1
            return f"{found['year'].rjust(3, '0').rjust(4, '2')}-{month:02}-{found['day']:0>2}{text[found.end() :]}"
    return text


def is_moment(cell: Any) -> bool:
    """By its looks: a date or a time of day."""
    return bool(DATE.match(text := start_of(cell)) or CLOCK.fullmatch(text))


def read_label(cell: Any, day_first: bool, calendar: Calendar) -> Label:
    text = start_of(cell)
    if found := _COUNT.fullmatch(text):
        return int(found[1])
    if found := CLOCK.fullmatch(text):
        return _clock(found)
    try:
        if not (found := _STAMP.fullmatch(text)):
            return _in_range(datetime.fromisoformat(text.replace(" UTC", "Z")))
        a, b, c = (int(found[part]) for part in "abc")
        year, month, day = (a, b, c) if a > 31 else (c, b, a) if day_first else (c, a, b)
        return _in_range(datetime(year + (2000 if year < 100 else 0), month, day) + _clock(found))
    except (ValueError, OverflowError):
        what = "an hour" if calendar.units.hours == 1 else "a period"
        raise ValueError(f"{quoted(text)} is not {what}. Write 1, 2, 3… or 2030-01-31 13:00.") from None


def _in_range(moment: datetime) -> datetime:
    if not 1 < moment.year < 9990:  # a database's "never"; and no run could follow it
        raise ValueError
    return moment


def never_was(cell: Any) -> bool:
    """Whether it is a time that some clocks skipped, for which a download may have an empty row."""
    try:
        label = read_label(cell, True, Calendar(0))
    except ValueError:
        return False
    zones = map(ZoneInfo, ZONES) if isinstance(label, datetime) and not label.tzinfo else ()
    return any(_instants(label, zone)[1] < _instants(label, zone)[0] for zone in zones)


def _instant(moment: datetime, zone: tzinfo) -> float:
    """Seconds since 1970."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


@lru_cache(maxsize=2**16)
def _instants(moment: Any, zone: tzinfo) -> tuple[float, float]:
    """The earlier and the later, which differ where the clocks change."""
    return _instant(moment, zone), _instant(moment.replace(fold=1), zone)


def _folded(moments: dict[int, datetime], groups: Sequence[Any], zone: tzinfo) -> dict[int, float] | None:
    """The instants, where an hour that the clocks repeat is told apart by order. None if a time never was."""
    seen: Counter[tuple[Any, datetime]] = Counter()
    latest: dict[Any, float] = {}
    instants, ordered, repeated = {}, True, False
    for i, moment in moments.items():
        early, late = _instants(moment, zone)
        if late < early:
            return None
        instants[i] = late if seen[groups[i], moment] else early
        repeated |= instants[i] != early
        ordered &= instants[i] >= latest.get(groups[i], instants[i])
        seen[groups[i], moment] += 1
        latest[groups[i]] = instants[i]
    return instants if ordered or not repeated else None


def _clock_of(moments: Sequence[datetime]) -> tzinfo:
    """One that has all these moments' offsets."""
    zones = [moments[0].tzinfo or UTC, *map(ZoneInfo, ZONES)]
    fits = (z for z in zones if all(m.astimezone(z).utcoffset() == m.utcoffset() for m in moments))
    return next(fits, zones[0])


def _number_moments(
    moments: dict[int, datetime], groups: Sequence[Any], calendar: Calendar, named: tzinfo | None
) -> tuple[dict[int, float], Calendar]:
    """`named` is the zone of its local times. Without it they are on the calendar's clock, or on the one that fits."""
    given, distinct = calendar if calendar and isinstance(calendar.first, datetime) else None, [*set(moments.values())]
    first = given.first if given else min(distinct, key=lambda moment: _instant(moment, UTC))
    assert isinstance(first, datetime)
    best: tuple[int, dict[int, float], tzinfo] | None = None
    for zone in [named or (given.zone if given else UTC), *map(ZoneInfo, ZONES), UTC]:
        if (instants := _folded(moments, groups, zone)) is None:
            continue
        start, step = _instant(first, given.zone if given and named else zone), calendar.step.total_seconds()
        hours = {i: round((instant - start) / step + 1, 6) for i, instant in instants.items()}
        skipped = int(max(hours.values()) - min(hours.values()) + 1) - len(set(hours.values()))
        flaws = abs(skipped) + len(hours) - len({(groups[i], hour) for i, hour in hours.items()})
        if best is None or flaws < best[0]:
            best = flaws, hours, zone
        if not flaws or given or isinstance(named, timezone):  # EST and CET are written with or without summer time
            break
    assert best is not None  # every local time exists in UTC
    aware = [moment for moment in dict.fromkeys(moments.values()) if moment.tzinfo]
    zone, differ = _clock_of(aware) if aware else best[2], len({moment.utcoffset() for moment in aware}) > 1
    return best[1], Calendar(int(max(best[1].values())), first, zone, calendar.units, differ, bool(aware or named))


def _past_midnight(labels: dict[int, Any], groups: Sequence[Any], step: Any, day: Any) -> dict[int, Any]:
    """Rows in order that come round to midnight go on into the next day, as when each is labelled by its end."""
    runs: dict[Any, list[int]] = {}
    for i in labels:
        runs.setdefault(groups[i], []).append(i)
    found = dict(labels)
    for run in runs.values():
        if isinstance(labels[run[0]], datetime):  # 00:00 under the date of the day that it ends
            for before, i in itertools.pairwise(run):
                if bool(labels[i].tzinfo) == bool(labels[before].tzinfo) and labels[i] + day - step == labels[before]:
                    found[i] += day * (labels[i].time() == time())
            continue
        for order in (run, run[::-1]):
            steps = [labels[i] - labels[before] for before, i in itertools.pairwise(order)]
            if step - day in steps and set(steps) <= {step, step - day} and step in steps:
                found |= {i: labels[order[0]] + n * step for n, i in enumerate(order)}
                break
    return found


def _number_counts(counts: dict[int, int], calendar: Calendar, whole: bool) -> tuple[dict[int, float], Calendar, str]:
    found, remark = set(counts.values()), ""
    first = 0 if 0 in found else 1
    if calendar and not whole and len(found) < calendar.count and not isinstance(calendar.first, datetime):
        first = int(calendar.first not in (0, _MIDNIGHT))  # a few hours do not show where their count starts
        remark = "its periods count from 0, as the case's own do." * (not first)
    own = Calendar(int(max(found)) - first + 1, first, units=calendar.units)
    return {i: count - first + 1 for i, count in counts.items()}, own, remark


def _number_clocks(
    clocks: dict[int, timedelta], calendar: Calendar, whole: bool
) -> tuple[dict[int, float], Calendar, str]:
    """A table of all periods may label them by their starts where the case has their ends, or the other way round."""
    found, step, start, remark = set(clocks.values()), calendar.step, calendar.start, ""
    first, complete = min(found), whole or len(found) >= calendar.count
    if not calendar or (complete and (start is None or {first, start} <= {_MIDNIGHT, step})):
        start = first
    elif start is None:
        start = step if _DAY in found else _MIDNIGHT
        remark = f"the case's periods are numbered, so {start_of(start)} is taken for the first."
    elif not complete and calendar.count * step > _DAY:
        remark = "has times without dates, which are taken for those of the case's first day."
    shift = _DAY if whole and first < start else _MIDNIGHT
    hours = {
        i: ((at + shift - start) if at + shift >= start else at - start + _DAY) / step + 1 for i, at in clocks.items()
    }
    return hours, Calendar(int(max(hours.values())), first, units=calendar.units), remark


def _attempt(
    cells: Sequence[Any], groups: Sequence[Any], calendar: Calendar, whole: bool, day_first: bool, clock: Clock
) -> Numbering:
    labels: dict[Any, Label | ValueError] = {}
    by_starts = calendar and not whole and (not isinstance(calendar.first, timedelta) or not calendar.first)
    for cell in dict.fromkeys(cell for cell in cells if cell is not None):
        try:
            labels[cell] = label = read_label(cell, day_first, calendar)
            if clock.ending and (isinstance(label, datetime) or (isinstance(label, timedelta) and by_starts)):
                labels[cell] = label - calendar.step
        except (ValueError, OverflowError) as error:
            labels[cell] = ValueError(error)
    kinds: dict[type, dict[int, Any]] = {int: {}, timedelta: {}, datetime: {}, ValueError: {}}
    for i, cell in enumerate(cells):
        if cell is not None:
            kinds[type(labels[cell])][i] = labels[cell]
    (counts, clocks, moments, errors), step, word = kinds.values(), calendar.step, calendar.units.period
    problems, hours, own, remark = (
        [(i, str(e)) for i, e in errors.items()],
        dict[int, float](),
        replace(calendar, count=0),
        "",
    )
    if moments and (plain := counts | clocks):
        odd = min(plain) if len(plain) < len(moments) else min(moments)
        problems.append((odd, f"mixes timestamps with numbered {word}s. Use one kind."))
    elif counts:
        counts = _past_midnight(counts, groups, 1, 24) if [*counts.values()][:24] == [*range(1, 24), 0] else counts
        hours, own, remark = _number_counts(counts | {i: at / step for i, at in clocks.items()}, calendar, whole)
    elif clocks:
        hours, own, remark = _number_clocks(_past_midnight(clocks, groups, step, _DAY), calendar, whole)
    elif moments:
        hours, own = _number_moments(_past_midnight(moments, groups, step, _DAY), groups, calendar, clock.zone)
        if calendar and not whole and not isinstance(calendar.first, datetime) and own.count < calendar.count:
            problems.append((min(moments), f"is a timestamp, but the case's {word}s have no dates. Write its number."))
    periods: list[int | None] = [None] * len(cells)
    for i, hour in hours.items():
        if hour % 1:
            problems.append((i, f"{quoted(cells[i])} is not a whole {word} from the start. {calendar.rule}"))
        elif calendar and not 1 <= hour <= calendar.count:
            span = f"{calendar.count} {word}s that start at {calendar.first}"
            problems.append((i, f"{quoted(cells[i])} is not among the case's {span}."))
        else:
            periods[i] = int(hour)
    return Numbering(periods, own, problems, remark)


def _readings(cells: Sequence[Any], calendar: Calendar, clock: Clock) -> list[tuple[Calendar, Clock, str]]:
    """If only the table or only the case says which clock it is on, both are on the same; or else the other is UTC."""
    sample = next((start_of(cell) for cell in cells if cell is not None), "")
    if not (calendar and isinstance(calendar.first, datetime) and DATE.match(sample)):
        return [(calendar, clock, "")]
    offset = re.search(r":\d\d ?(Z|UTC|[+-]\d\d(:?\d\d)?)$", sample)
    if bool(offset or clock.zone) == calendar.zone_known:
        return [(calendar, clock, "")]
    same = "its times and power demand's are taken to be on one clock, as only one of them says which."
    if calendar.zone_known:
        return [
            (calendar, clock, same),
            (calendar, clock._replace(zone=UTC), "its times are taken for UTC."),
        ]
    zone = clock.zone or UTC
    with contextlib.suppress(ValueError):
        zone = (offset and datetime.fromisoformat(sample.replace(" UTC", "Z")).tzinfo) or zone
    local = replace(calendar, zone=zone) if calendar.zone == UTC else calendar
    return [(local, clock, same), (calendar, clock, "power demand's times are taken for UTC.")]


def number_periods(
    cells: Sequence[Any], groups: Sequence[Any], calendar: Calendar, whole: bool, clock: Clock
) -> Numbering:
    """Give each cell its period, on `calendar` if that has any. A cell that is None is skipped.

    Rows of one group (a scenario, say) form one series. A `whole` table has every hour, so it shows by itself
    whether it counts from 0 or 1. Of day/month and month/day, the reading that keeps the hours together wins.
    """
    either = any(isinstance(cell, str) and re.match(r"\d\d?[./-]\d\d?[./-]", cell) for cell in set(cells))
    sample = next((start_of(cell) for cell in cells if cell is not None), "")
    attempts, orders = [], (False, True) if either and sample[-2:].lower() in ("am", "pm") else (True, False)
    for own, its_clock, remark in _readings(cells, calendar, clock):
        for day_first in orders[: 1 + either]:
            attempts.append(attempt := _attempt(cells, groups, own, whole, day_first, its_clock))
            attempt.remark = attempt.remark or remark
        if not min(len(attempt.problems) for attempt in attempts):
            break

    def flaws(attempt: Numbering) -> tuple[int, int, int]:
        distinct = len(set(zip(groups, attempt.periods, strict=True))) if attempts[1:] else 0
        return len(attempt.problems), -distinct, attempt.calendar.count

    best, *others = sorted(attempts, key=flaws)
    tied = others and flaws(others[0]) == flaws(best)
    if tied and "/" in sample and not calendar and others[0].calendar.first != best.calendar.first:
        best.remark = (
            f"took {quoted(sample)} for {best.calendar.first:%d %B}, though day and month could change places."
        )
    return best
