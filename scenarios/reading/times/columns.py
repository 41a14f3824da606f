"""When each row is, from whatever columns say so. Cases and observed prices are both read by this."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.stamps import DAY, Seconds, Stamp, is_moment, midnights, stamps_of, usual_step
from seqeq.scenarios.reading.cells.values import as_text
from seqeq.scenarios.reading.layout import SheetColumn
from seqeq.scenarios.reading.times.zones import named_zones
from seqeq.scenarios.schema import MAX_PERIODS
from seqeq.scenarios.text import fold, quoted

_PARTS = "year|yr|yyyy|jahr|année|año", "month|mon|mm|monat|mois|mes", "day|dd|tag|jour|día", "minutes?|min"
_COUNT = (
    r"(settlement|trading|delivery)?(period|interval|(quarter|half)?hour|hr|stunde|heure|hora|(time)?(step|slot)|time"
    r"|snapshot|isp)s?"
    r"(ending|end|beginning|start|ofday|ofyear|no|nr|num|number|id)?(\(.*\))?|h|he|t|sp"
)
_DATE_WORD = r".*(dat[eu]|time|unix|epoch).*|ts|day"
_INDEX = "|index|unnamed:0"
_END = re.compile(r"(?i:(?<![a-z])(end|ending|ende|bis|to|he)(?![a-z])|hourend|^endtime)|End(ing|Time)?(?![a-z])")
_AUSTRALIAN_END = re.compile("^(SETTLEMENTDATE|INTERVAL_DATETIME)$")
_START = re.compile(r"start|begin|from|von|anfang|^period\b", re.IGNORECASE)
_FILED = re.compile(r"publi|creat|updat|issued|modif|insert|revis|import", re.IGNORECASE)  # when a row was written
_SHORT_PERIODS = {"quarterhour": 900, "halfhour": 1800}  # in seconds
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:[:T ]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?)?")
_SUNDAY = 3  # days after the first of 1970
_AMERICAN_CLOCK = re.compile(r"\b([EMP][SDP]T|C[DP]T)\b")


@dataclass
class Times:
    kind: str  # number, clock or moment
    column: SheetColumn  # for messages
    values: Seconds  # numbers, or seconds on the table's own clock
    offsets: Seconds  # from UTC, where the cells give them
    zones: list[tzinfo]  # the clocks that its header may mean
    ends: bool | None = None  # whether each is the end of its period; None if nothing says
    step: float | None = None  # seconds from row to row, if it shows that
    elapsed: Seconds | None = None  # since midnight, where hours are counted within each day
    lengths: Seconds | None = None  # where its rows also say when they end


def _is(pattern: str, column: SheetColumn) -> bool:
    return bool(re.fullmatch(pattern, fold(column.head) or column.head))


def _says_end(head: str) -> bool:
    return bool(_END.search(head) or _AUSTRALIAN_END.search(head))


def is_time_word(head: str) -> bool:
    return bool(re.fullmatch("|".join((*_PARTS, _COUNT, _DATE_WORD, _INDEX)), fold(head) or head))


def tells_time(column: SheetColumn) -> bool:
    """By its cells, or by its header if it holds numbers. HR may be Croatia, unless its figures count up."""
    if is_moment(_spelt_out(replace(column, cells=[column.first])).first):
        return True
    if stamps_of([column.first])[0].kind != "number" or not _is("|".join((*_PARTS, _COUNT, _INDEX)), column):
        return False
    numbers = np.unique([stamp.value for stamp in stamps_of(column.cells)])
    counts_up = (
        numbers[0] <= 48
        and set(np.diff(numbers)) <= {1, 2, 5, 10, 15, 30}
        and numbers[-1] <= 2 * len(column.cells) + 60
    )
    return not 0 < len(fold(column.head)) <= 3 or _is("day|yr", column) or bool(counts_up)


def _spelt_out(column: SheetColumn) -> SheetColumn:
    """With 20300131, 2030013113, Unix times and a spreadsheet's day numbers as dates."""

    def spelt(cell: Any) -> Any:
        if compact and (parts := _COMPACT.fullmatch(as_text(cell))):
            return "-".join(parts.groups()[:3]) + (" " + ":".join(parts.groups("00")[3:]) if parts[4] else "")
        if not re.fullmatch(r"\d{5,13}([.,]\d+)?", text := as_text(cell)):
            return cell
        number = float(text.replace(",", "."))
        if 1e9 <= number < 4e9 or 1e12 <= number < 4e12:
            return datetime.fromtimestamp(number if number < 4e9 else number / 1000, UTC)
        return datetime(1899, 12, 30) + timedelta(seconds=round(DAY * number / 10) * 10) if number < 1e5 else cell

    if not _is("|".join((_COUNT, _DATE_WORD, _INDEX)), column):
        return column
    texts = [text for cell in column.cells[:100] if re.fullmatch(r"\d[\dT:., ]*", text := as_text(cell))]
    compact = bool(texts) and all(map(_COMPACT.fullmatch, texts))  # a single Unix time may look like that by chance
    first = re.fullmatch(r"(\d+)([.,]\d+)?", texts[0]) if texts else None
    least = 20_000 if _is(_DATE_WORD, column) else MAX_PERIODS + 1  # below that it may be a period's number
    if compact or (first and int(first[1][:20]) >= least):
        return replace(column, cells=[*map(spelt, column.cells)])
    return column


def read_times(timed: list[SheetColumn], asker: Asker, near: float | None) -> Times:
    """`near` is a time that the dates are likely to be close to."""
    columns = _with_parts_joined(timed)
    stamps = {column: stamps_of(column.cells) for column in columns}
    best: dict[str, SheetColumn] = {}
    for column in sorted(columns, key=lambda column: _drawbacks(column, stamps[column])):
        best.setdefault(_kind(stamps[column]), column)
    days, count = best.get("day"), best.get("number")
    numbered = count and not _is(_INDEX, count)
    counted_step = _counted_step(count, stamps[count], stamps[days]) if count and days and numbered else None
    shown = best.get("moment") or best.get("clock") or (count if numbered else days) or columns[0]
    times = _times(shown, stamps[shown], asker)
    if shown is count and counted_step:
        times.elapsed = times.values = (times.values - min(np.nanmin(times.values), 1)) * counted_step
        times.step, times.ends = counted_step, False
    elif shown is count:
        return times
    if dated := best.get("moment") or days:
        dates = pd.Series([stamp.date or None for stamp in stamps[dated]], dtype=object).ffill().fillna("").tolist()
        times.kind, times.zones = "moment", times.zones or named_zones(dated.head)
        times.values = np.add(times.values, _midnights(dates, times.values, dated, asker, near))
    times.step = times.step or usual_step(times.values - np.nan_to_num(times.offsets))
    times.lengths = _lengths(times, stamps[shown], [column for column in columns if column is not shown])
    if count and count.is_called("period") and not (shown is count and days not in timed):
        pairs = {(stamp.value, at) for stamp, at in zip(stamps[count], times.values.tolist(), strict=True) if at == at}
        if len(pairs) == len(dict(pairs)):  # it numbers the rows, and the other columns show only how long they are
            return replace(_times(count, stamps[count], asker), step=times.step)
    return times


def _with_parts_joined(timed: list[SheetColumn]) -> list[SheetColumn]:
    """Year, month and day make a date, and an hour with its minute a time of day."""
    year, month, day, minute = (next((own for own in timed if _is(words, own)), None) for words in _PARTS)
    columns = [_spelt_out(own) for own in timed if own not in (year, month, minute) and not (own is day and month)]
    if year and month and day:
        dates = zip(year.cells, month.cells, day.cells, strict=True)
        columns.append(replace(day, head="date", cells=["-".join(map(as_text, parts)) for parts in dates]))
    if minute and (hour := next((own for own in columns if _is("hours?|hr|h|stunde", own)), None)):
        clocks = zip(hour.cells, minute.cells, strict=True)
        columns.append(replace(hour, cells=[f"{as_text(hours)}:{as_text(rest).zfill(2)}" for hours, rest in clocks]))
    return [own for own in columns if not _FILED.search(own.head)] or columns or timed


def _kind(stamps: list[Stamp]) -> str:
    """That of most cells. Dates at midnight are days, unless others have a time."""
    kinds = [stamp.kind for stamp in stamps[:1000] if stamp.kind]
    kind = max(dict.fromkeys(kinds), key=kinds.count, default="number")
    if kind not in ("day", "moment"):
        return kind
    return "moment" if any(stamp.date and (stamp.value or not np.isnan(stamp.offset)) for stamp in stamps) else "day"


def _drawbacks(column: SheetColumn, stamps: list[Stamp]) -> tuple[bool, ...]:
    """Of several columns that tell the time, the best gives starts, on a clock that needs no guess."""
    zones = named_zones(column.head)
    exact = len(zones) == 1 or not np.isnan(stamps[0].offset)
    return not column.is_called("period"), _is(_INDEX, column), _says_end(column.head), not exact, not zones


def _times(column: SheetColumn, stamps: list[Stamp], asker: Asker) -> Times:
    """Without its dates. A cell of another kind than most has no time."""
    kind = _kind(stamps)
    kinds = ("day", "moment") if kind in ("day", "moment") else (kind,)
    values = np.array([stamp.value if stamp.kind in kinds else np.nan for stamp in stamps], float)
    ends = True if _says_end(column.head) else False if _START.search(column.head) or stamps[0].end else None
    return Times(
        kind=kinds[-1],
        column=column,
        values=values,
        offsets=np.array([stamp.offset for stamp in stamps], float),
        zones=named_zones(asker.answers.clock or column.head),
        ends={"starts": False, "ends": True}.get(asker.answers.times, ends),
        step=_SHORT_PERIODS.get(fold(column.head)),
    )


def _counted_step(count: SheetColumn, numbers: list[Stamp], days: list[Stamp]) -> float | None:
    """The seconds that each number stands for, if they count afresh each day: 48 in a day are half-hours."""
    values = [stamp.value for stamp in numbers if stamp.kind == "number"]
    pairs = {(number.value, day.date) for number, day in zip(numbers, days, strict=True) if day.date}
    runs_on = len({date for _, date in pairs}) > 1 and len(pairs) == len(set(values)) and values[0] == min(values)
    if runs_on or not values:
        return None
    usual = 48 if "settlementperiod" in fold(count.head) else DAY // _SHORT_PERIODS.get(fold(count.head), 3600)
    # A day on which the clocks change is an hour longer or shorter, and a count may begin at 0.
    fitting = (n for n in (usual, 48, 96, 288) if abs(max(values) - n) <= n // 24 + 1 or max(values) < n == usual)
    return next((DAY / in_a_day for in_a_day in fitting), None)


def _midnights(dates: list[str], clocks: Seconds, column: SheetColumn, asker: Asker, near: float | None) -> Seconds:
    """Of day/month and month/day, the reading wins that keeps the rows together, and then the one that is `near`."""
    if asker.answers.dates or not re.match(r"\d\d?[./-]\d\d?[./-]", dates[0]):
        return midnights(dates, asker.answers.dates or "day first")
    uneven = len(set(np.diff(clocks))) > 1  # as when the clocks change, which is on a Sunday

    def flaws(reading: Seconds) -> tuple[float, ...]:
        days = np.unique(reading[~np.isnan(reading)])
        span, distance = np.ptp(days) if len(days) else 0, abs(days - (near or days)).sum()
        return np.isnan(reading).sum(), span, distance, uneven and not (days // DAY % 7 == _SUNDAY).any()

    day_first, month_first = midnights(dates, "day first"), midnights(dates, "month first")
    if flaws(day_first) != flaws(month_first) or "/" not in dates[0]:  # with points or dashes, the day is first
        return min(day_first, month_first, key=flaws)
    if _AMERICAN_CLOCK.search(f"{column.head} {column.first}"):
        return month_first
    sets_the_dates = asker.table == "power_demand"
    if sets_the_dates and not np.array_equal(day_first, month_first, equal_nan=True):
        problem = f"is {quoted(dates[0])} day first or month first? Write dates as 2030-01-31."
        asker.fault(problem + asker.how("Or, for the former,", "dates", "day first"), column.rows[0], column.label)
    return day_first


def _lengths(times: Times, stamps: list[Stamp], others: list[SheetColumn]) -> Seconds | None:
    """From a span, or from a column with each row's other end. A date without a time lasts all day."""
    other = next((c for c in others if is_moment(c.first) and (_START if times.ends else _END).search(c.head)), None)
    ends = stamps_of(other.cells if other else [stamp.end for stamp in stamps])
    if all(stamp.kind == "day" for stamp in stamps):
        return np.full(len(stamps), float(DAY))
    if not ends[0].kind:
        return None
    lengths = np.array([end.value - start.value for start, end in zip(stamps, ends, strict=True)])
    return np.asarray(DAY - (lengths if times.ends else -lengths) % DAY)
