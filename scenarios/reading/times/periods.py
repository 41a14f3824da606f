"""Number a table's periods from 1, as the case's own table of power demand counts them."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.stamps import DAY, Seconds, text_of
from seqeq.scenarios.reading.layout import Layout
from seqeq.scenarios.reading.times.columns import Times
from seqeq.scenarios.reading.times.zones import ANY_CLOCK, in_zone, instants_of
from seqeq.scenarios.text import quoted

Label = int | timedelta | datetime  # a number, a time of day or a moment
Series = NDArray[np.intp]  # for each row, the number of the series that it belongs to, such as its scenario's
_SHOWN = 5


@dataclass(frozen=True)
class Calendar:
    """How the table that sets a case's periods wrote them. Until that is read, the count is zero."""

    count: int
    first: Label = 1
    zone: tzinfo = UTC  # in which its local times are evenly spaced
    units: Units = field(default_factory=Units)
    zone_known: bool = False  # by the header, the offsets or a change of the clocks
    may_be_ends: bool = False  # its times begin one period after midnight, and nothing says that they are starts

    @staticmethod
    def of(count: int, times: pd.DatetimeIndex | None, units: Units, first: int | timedelta = 1) -> "Calendar":
        """The one that gave these times, or without any that began with this label."""
        if times is None:
            return Calendar(count, first, units=units)
        zones = [times.tz] if times.tz else ANY_CLOCK
        each = [Calendar(count, times[0].to_pydatetime(), zone, units, bool(times.tz) or zone != UTC) for zone in zones]
        return next((calendar for calendar in each if times.equals(calendar.times())), each[0])

    def __bool__(self) -> bool:
        return self.count > 0

    @property
    def step(self) -> int:
        """In seconds."""
        return round(3600 * self.units.hours)

    @property
    def instant(self) -> float | None:
        """At which the first period starts, if it has a date."""
        if not isinstance(first := self.first, datetime):
            return None
        return (first if first.tzinfo else first.replace(tzinfo=self.zone)).timestamp()

    @property
    def time_of_day(self) -> float | None:
        """The first period's, in seconds."""
        if isinstance(first := self.first, datetime):
            return 3600 * first.hour + 60 * first.minute + first.second
        return first.total_seconds() if isinstance(first, timedelta) else None

    def times(self) -> pd.DatetimeIndex | None:
        """As they were written: on the local clock, or with their UTC offset, or in UTC if that changes."""
        if not isinstance(self.first, datetime):
            return None
        start = pd.Timestamp(self.instant, unit="s", tz=UTC)
        times = pd.date_range(start, periods=self.count, freq=timedelta(seconds=self.step), unit="s")
        return (
            times.tz_convert(self.first.tzinfo) if self.first.tzinfo else times.tz_convert(self.zone).tz_localize(None)
        )


def number_periods(
    times: Times, series: Series, calendar: Calendar, whole: bool, asker: Asker, layout: Layout
) -> tuple[list[int | None], Calendar]:
    """Each row's period, on `calendar` if that has any; and the calendar that the table would set.

    A `whole` table has every period, so it shows by itself whether it counts from 0 or from 1.
    """
    if np.isnan(times.values).all():
        return [None] * len(series), replace(calendar, count=0)
    alone = not calendar or whole or len(np.unique(times.values[~np.isnan(times.values)])) >= calendar.count
    by_kind = {"number": _by_number, "clock": _by_clock, "moment": _by_moment}[times.kind]
    places, own = by_kind(times, series, calendar, alone, asker)
    word, column = calendar.units.period, times.column
    off_grid = places % 1 > 0
    outside = ~off_grid & ((places < 1) | (places > calendar.count)) if calendar else np.zeros(len(places), bool)
    rule = f"Periods must be {calendar.units.spacing}, unless period_hours says otherwise."
    odd_rows = sorted({own.rows[i] for own in layout.columns for i in np.flatnonzero(off_grid)[:50]})
    rule += asker.how("To leave out such rows,", "skip_rows", odd_rows)
    span = f"{calendar.count} {word}s that start at {calendar.first}."
    if times.kind == "moment" and whole:
        span += asker.how("If its times are the ends of periods,", "times", "ends")
        span += asker.how("If they are on another clock, such as UTC,", "clock", "UTC")
    problems = (
        (np.isnan(places) & ~np.isnan(times.values), f"never was on the clock of {own.zone}."),
        (off_grid, f"is not a whole {word} from the start. {rule}"),
        (outside, f"is not among the case's {span}"),
    )
    for rows, problem in problems:
        for i in np.flatnonzero(rows)[:_SHOWN]:
            asker.fault(f"{quoted(text_of(column.cells[i]))} {problem}", column.rows[i], column.label)
    sound = ~(np.isnan(places) | off_grid | outside)
    periods = [int(place) if good else None for place, good in zip(places.tolist(), sound.tolist(), strict=True)]
    return periods, replace(own, count=int(places[sound].max(initial=0)))


def _past_midnight(values: Seconds, series: Series, day: int) -> Seconds:
    """Evenly spaced rows that come round to midnight go on into the next day."""
    unwrapped = values.copy()
    for rows in pd.Series(series).groupby(series).indices.values():
        steps = (np.diff(values[rows]) + day / 2) % day - day / 2
        if len(set(steps)) == 1 and steps[0]:
            run = values[rows[0]] + steps[0] * np.arange(len(rows))
            unwrapped[rows] = run - day * (run.min() // day)
    return unwrapped


def _by_number(times: Times, series: Series, calendar: Calendar, alone: bool, asker: Asker) -> tuple[Seconds, Calendar]:
    numbers = times.values
    if numbers[:24].tolist() == [*range(1, 24), 0]:
        numbers = _past_midnight(numbers, series, 24)
    first = 0 if (numbers == 0).any() else 1
    if not alone and calendar.instant is None:  # a few periods do not show where their count starts
        first = 0 if calendar.first in (0, timedelta()) else 1
        if not first:
            asker.note("its periods count from 0, as the case's own do.")
    return numbers - first + 1, Calendar(0, first, units=calendar.units)


def _by_clock(times: Times, series: Series, calendar: Calendar, alone: bool, asker: Asker) -> tuple[Seconds, Calendar]:
    """A table of all periods may label them by their starts where the case has their ends, or the other way round."""
    step, start = calendar.step, calendar.time_of_day
    clocks = _past_midnight(times.values, series, DAY) if alone else times.values
    if times.ends and not alone and not (isinstance(calendar.first, timedelta) and start):
        clocks = clocks - step
    first = np.nanmin(clocks)
    if not calendar or (
        alone and (start is None or {first, start} <= {0, step} or (times.ends and first == start + step))
    ):
        start = first
    elif start is None:
        start = step if (clocks == DAY).any() else 0
        asker.note(f"the case's periods are numbered, so {text_of(timedelta(seconds=start))} is taken for the first.")
    elif not alone and calendar.count * step > DAY:
        asker.note("has times without dates, which are taken for those of the case's first day.")
    next_day = first < start if alone else clocks < start
    return (clocks + DAY * next_day - start) / step + 1, Calendar(0, timedelta(seconds=first), units=calendar.units)


def starts_of(times: Times, series: Series, step: float, zones: list[tzinfo]) -> tuple[Seconds, tzinfo]:
    """The instants at which the rows start, and the clock that they are on: its offsets', or the best of `zones`."""
    shown = times.values.copy()
    for rows in pd.Series(series).groupby(series).indices.values():  # 00:00 under the date of the day that it ends
        misdated = (np.diff(shown[rows]) == step - DAY) & (shown[rows[1:]] % DAY == 0)
        shown[rows[1:][misdated]] += DAY
    shown -= step if times.ends else 0
    since = times.elapsed if times.elapsed is not None else -step if times.ends else 0
    given = ~np.isnan(times.offsets)
    if not given.any():
        return instants_of(shown, series, step, zones, since)
    instants = shown - times.offsets
    offsets = np.unique(times.offsets[given])
    zone = timezone(timedelta(seconds=offsets[0])) if len(offsets) == 1 else _zone_with(instants[given], shown[given])
    return np.where(given, instants, in_zone(shown, zone)), zone


def _zone_with(instants: Seconds, shown: Seconds) -> tzinfo:
    """One whose clock showed these times at these instants."""
    utc = pd.to_datetime(instants, unit="s", utc=True)
    local = pd.to_datetime(shown, unit="s")
    return next((zone for zone in ANY_CLOCK if utc.tz_convert(zone).tz_localize(None).equals(local)), UTC)


def _by_moment(times: Times, series: Series, calendar: Calendar, alone: bool, asker: Asker) -> tuple[Seconds, Calendar]:
    """If only one of the table and the case says which clock it is on, both are on the same."""
    step, start, row = calendar.step, calendar.instant if calendar else None, times.column.rows[0]
    with_offsets = not np.isnan(times.offsets).all()
    if start is not None and (with_offsets or bool(times.zones)) != calendar.zone_known:
        asker.note("its times and power demand's are taken to be on one clock, as only one of them says which.")
        times = replace(times, offsets=times.offsets * np.nan, zones=[])
    if start is None and not alone:
        problem = f"is a timestamp, but the case's {calendar.units.period}s have no dates. Write its number."
        asker.fault(problem, row, times.column.label)
    if calendar.may_be_ends and not alone:
        problem = f"power demand's times begin at {calendar.first}. Are they the starts or the ends of its periods?"
        demand = replace(asker, table="power_demand")
        asker.fault(
            f"{problem} That decides which this is.{demand.how('For ends,', 'times', 'ends')} Or write starts.", row
        )
    instants, zone = starts_of(times, series, step, times.zones or (ANY_CLOCK if start is None else [calendar.zone]))
    if np.isnan(instants).all():
        return instants, Calendar(0, zone=zone, units=calendar.units)
    first = datetime.fromtimestamp(np.nanmin(instants), zone)
    if not with_offsets:
        first = first.replace(tzinfo=None)
    elif not isinstance(zone, timezone):
        first = first.astimezone(UTC)
    own = Calendar(0, first, zone, calendar.units, zone_known=with_offsets or bool(times.zones) or zone != UTC)
    own = replace(own, may_be_ends=times.ends is None and np.nanmin(times.values) % DAY == step)
    return (instants - (np.nanmin(instants) if start is None else start)) / step + 1, own
