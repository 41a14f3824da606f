"""Make one column `period` of whatever columns say when a row is: a span, a date and an hour, or a bare index."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from seqeq.scenarios.reading.cells import as_text
from seqeq.scenarios.reading.times.periods import CLOCK, DATE, Calendar, Clock, is_moment, read_label, start_of
from seqeq.scenarios.text import fold, quoted

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año", "month": "month|mon|mm|monat|mois|mes", "day": "day|dd|tag|jour|día",
    "minute": "minutes?|min",
}  # fmt: skip
_COUNT_WORD = re.compile(
    r"(settlement|trading|delivery)?(period|interval|hour|hr|stunde|heure|hora|time|step|timestep|snapshot)s?"
    r"(ending|end|beginning|start|ofday|ofyear|no|nr|num|number|id)?(\(.*\))?|h|he|hr|t|sp"
)
_END_WORD = re.compile(r"(?<![a-z])(end|ending|ende|bis|to|he)(?![a-z])|End(ing|Time)?(?![a-z])|hourend|^endtime")
_START_WORD = re.compile(r"start|begin|from|von|anfang")
_FILED_WORD = re.compile(r"publi|creat|updat|issued|modif|insert|revis|import", re.IGNORECASE)
_LOCAL = {
    r"CES?T|MES?Z|(HOUR|TIME|MINUTES\d+)DK": "Europe/Berlin", "EES?T": "Europe/Helsinki", "WES?T|BST": "Europe/London",
    "E[PD]T": "America/New_York", "C[PD]T": "America/Chicago", "P[PD]T": "America/Los_Angeles",
    "EST": "Etc/GMT+5", "PST": "Etc/GMT+8", "AEST": "Etc/GMT-10",
}  # fmt: skip
_ROWS_A_DAY = {count + change * count // 24: 24 / count for count in (48, 96, 288) for change in (-1, 0, 1)}
_SPAN = re.compile(r" [-–] |(?<=^\d\d:\d\d)[-–]")
_FIGURE = re.compile(r"[0-9]{1,13}([.,][0-9]+)?")
_DAY_ZERO = datetime(1899, 12, 30)  # of a spreadsheet
_SAMPLE = 2000


class Field(NamedTuple):
    position: int
    head: str
    cells: list[Any]

    @property
    def name(self) -> str:
        return self.head or str(self.position + 1)

    @property
    def sample(self) -> str:
        return next((start_of(cell) for cell in self.cells if cell != ""), "")

    @property
    def is_end(self) -> bool:
        return any(_END_WORD.search(head) for head in (self.head, self.head.lower()))

    @property
    def is_filed(self) -> bool:
        """Whether it says when the row was written, and not which time it is for."""
        return bool(_FILED_WORD.search(self.head))

    @property
    def vagueness(self) -> int:
        """Least for a column that needs no guess at a clock."""
        zone = named_zone(self.head)
        exact = isinstance(zone, timezone) or re.search(r":\d\d ?(Z|UTC|[+-]\d\d:?\d\d)$", self.sample)
        return 0 if exact or re.fullmatch(r"\d{10}(000)?", self.sample) else 1 if zone else 2


class Timing(NamedTuple):
    cells: list[Any]  # of the column `period`
    used: list[Field]  # those that it was made of, or that say the same
    clock: Clock
    hours: float | None  # from one row to the next, if the table shows that
    numbered: bool = False  # its own column `period` has numbers, and others give the time
    remark: str = ""


def named_zone(head: str) -> tzinfo | None:
    if found := re.search(r"[A-Z][a-z]+(/[A-Z][A-Za-z_]+)+", head):
        with contextlib.suppress(KeyError, OSError):
            return ZoneInfo(found[0])
    for pattern, name in _LOCAL.items():
        if re.search(rf"(?<![A-Z])({pattern})(?![A-Z])", head.upper()):
            return ZoneInfo(name)
    if found := re.search(r"(?:UTC|GMT) ?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?", head.upper()):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    return None


def may_be_time(head: str, sample: Any) -> bool:
    """By a column's header and first cell."""
    text = start_of(sample)
    if DATE.match(text) or CLOCK.fullmatch(text) or _respelling(head, text):
        return True
    words = (_COUNT_WORD.pattern, *_PARTS.values(), r"|index|unnamed:0")
    counts = re.fullmatch(r"[a-zA-Z]{0,2}\d+(\.0)?", text)
    return bool(counts) and any(re.fullmatch(word, fold(head) or head) for word in words)


def _respelling(head: str, sample: str) -> Callable[[str], str] | None:
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", sample) and re.search(r"dat|day", fold(head)):
        return lambda text: f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"1\d{9}(000)?", sample) and re.search(r"time|unix|epoch|^ts$", fold(head)):
        return lambda text: datetime.fromtimestamp(int(re.split("[.,]", text)[0][:10]), UTC).isoformat()
    if re.fullmatch(r"[345]\d{4}([.,]\d+)?", sample) and re.search(r"dat[eu]|time", fold(head)):
        return lambda text: str(_DAY_ZERO + timedelta(minutes=round(1440 * float(text.replace(",", ".")) % 1e9)))
    return None


def spelt_out(field: Field) -> Field:
    """With 20300131, Unix times and a spreadsheet's day numbers as dates; and a date in every row of its day."""
    if respelling := _respelling(field.head, field.sample):
        texts = map(as_text, field.cells)
        field = field._replace(cells=[respelling(text) if _FIGURE.fullmatch(text) else text for text in texts])
    if "" in field.cells and fold(field.head) != "period" and DATE.match(field.sample) and _all_days(field.cells):
        return field._replace(cells=[*itertools.accumulate(field.cells, lambda last, cell: cell or last)])
    return field


def holds_times(field: Field) -> bool:
    """A header as short as HR or MIN may be that of a place. Its figures then do not count up evenly."""
    if len(fold(field.head)) not in (1, 2, 3) or not field.sample.isdecimal():
        return True
    numbers = sorted({int(text) for text in map(as_text, set(field.cells)) if text.isdecimal() and len(text) < 10})
    steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
    if fold(field.head) in ("min", "mm") and steps <= {5, 10, 15, 30}:
        return numbers[-1] <= 60 if numbers else False
    return fold(field.head) in ("day", "yr") or bool(
        numbers and numbers[0] <= 48 and len(steps - {1}) <= len(numbers) // 8
    )


def dated(fields: list[Field]) -> tuple[list[Field], Field | None]:
    """With columns of the year, month and day as one date; and that of the minutes."""
    parts = {
        part: next((f for f in fields if re.fullmatch(words, fold(f.head))), None) for part, words in _PARTS.items()
    }
    rest = [field for field in fields if field not in parts.values()]
    if (year := parts["year"]) and (month := parts["month"]) and (day := parts["day"]):
        rows = zip(year.cells, month.cells, day.cells, strict=True)
        rest.append(Field(year.position, "date", ["-".join(as_text(part).zfill(2) for part in row) for row in rows]))
    return rest, parts["minute"]


def timing(fields: list[Field], own: Field | None, hours: float | None) -> Timing | None:
    """`own` is the column headed `period`, if any. `hours` is a period's length, unless this table may set it."""
    rest, minutes = dated([field for field in fields if field is not own])
    rest += [own] if own else []
    stamps = sorted(
        (f for f in rest if DATE.match(f.sample)), key=lambda f: (f is not own, f.is_filed, f.is_end, f.vagueness)
    )
    stamps = [f for f in stamps if not f.is_filed] or (stamps if len(stamps) == len(rest) else [])
    days = next((f for f in stamps if _all_days(f.cells)), None)
    moment = next((f for f in stamps if not _all_days(f.cells)), None)
    clock = min((f for f in rest if CLOCK.fullmatch(f.sample)), key=lambda f: (f is not own, f.is_end), default=None)
    counts = [f for f in rest if not DATE.match(f.sample) and not CLOCK.fullmatch(f.sample)]
    count = min(counts, key=lambda f: (f is not own, not _COUNT_WORD.fullmatch(fold(f.head))), default=None)
    if count and not (count is own or _COUNT_WORD.fullmatch(fold(count.head))) and (stamps or clock):
        count = None  # a bare index serves only where nothing else does
    if count and count is not own and (quarters := _quarters(counts)):
        count = quarters
    if count and minutes and not clock and count is not own:
        rows = zip(count.cells, minutes.cells, strict=True)
        clock, count = count._replace(cells=[f"{as_text(h)}:{as_text(m).zfill(2)}" for h, m in rows]), None

    if own and own is not days and not (days and own is not moment and _counts_within(own, days, days not in fields)):
        shown = own if own in (moment, clock) else moment or clock
        apart = _spacing(shown.cells) if shown else days and _by_rows_a_day(own, days)
        return Timing(own.cells, [own], Clock(named_zone(own.head)), apart or None, numbered=shown is not own)
    if moment or (clock and not days):
        first = moment or clock
        assert first
        return Timing(first.cells, fields, Clock(named_zone(first.head), first.is_end), _spacing(first.cells))
    if days and clock:
        cells = [_joined(day, start_of(at)) for day, at in zip(days.cells, clock.cells, strict=True)]
        return Timing(cells, fields, Clock(named_zone(f"{days.head} {clock.head}"), clock.is_end), _spacing(cells))
    if days and count and not _runs_on(count, days):
        return _by_day(days, count, fields, hours)
    return None if not (only := count or days) else Timing(only.cells, [only], Clock(), None)


def first_longer(timing: Timing, fields: list[Field], hours: float) -> int | None:
    """The first row that is for more than one period: by its span, its end, or a date without a time."""
    timed = [f for f in fields if is_moment(f.sample) and ":" in f.sample and f.cells != timing.cells]
    word = _START_WORD if timing.clock.ending else _END_WORD
    others = next((f.cells for f in timed if word.search(f.head.lower())), None)
    for i, cell in enumerate(timing.cells):
        span = _SPAN.split(cell) if isinstance(cell, str) else [cell]
        pair = [span[0], others[i]] if others else span
        if isinstance(cell, str) and hours < 24 and DATE.fullmatch(cell):
            return i
        if len(pair) == 2 and len({bool(DATE.match(start_of(own))) for own in pair}) == 1:
            lengths = [s[1] - s[0] for first in (True, False) if len(s := _in_seconds(pair, first)) == 2]
            if lengths and min(min(own, -own % 86400 or own) for own in lengths) > 3600 * hours:
                return i
    return None


def _quarters(counts: list[Field]) -> Field | None:
    """An hour's number and an interval's within it, as one count."""
    hour, part = (next((f for f in counts if word in fold(f.head)), None) for word in ("hour", "interval"))
    if not (hour and part and hour is not part and set(map(as_text, part.cells)) == set("1234")):
        return None
    numbers = _numbers(hour)
    first, rows = int(0 not in numbers.values()), zip(hour.cells, part.cells, strict=True)
    cells = [at if (n := numbers[at]) is None else 4 * (n - first) + int(as_text(own)) for at, own in rows]
    return Field(hour.position, "quarter", cells)


def _runs_on(count: Field, days: Field) -> bool:
    """Whether it numbers the rows through several days."""
    numbers = [n for n in _numbers(count).values() if n is not None]
    pairs = set(zip(count.cells, days.cells, strict=True))
    starts_first = count.cells[0] in (cell for cell, n in _numbers(count).items() if n == min(numbers, default=0))
    return len(set(days.cells)) > 1 and len(pairs) == len(numbers) and starts_first


def _all_days(cells: list[Any]) -> bool:
    return all(re.fullmatch(rf"({DATE.pattern}([ T]00:00(:00)?)?)?", start_of(cell)) for cell in dict.fromkeys(cells))


def _joined(day: Any, time: str) -> str:
    return f"{re.split('[ T]', start_of(day))[0]} {time}"


def _counts_within(own: Field, days: Field, in_parts: bool) -> bool:
    """Whether it counts afresh on each day. One date beside it may be that of a longer run's start."""
    count = len(set(own.cells))
    one_day = in_parts and len(set(days.cells)) == 1 and (count <= 24 or count in _ROWS_A_DAY)
    return one_day or len(set(zip(own.cells, days.cells, strict=True))) > count


def _numbers(count: Field) -> dict[Any, int | None]:
    found = {cell: re.fullmatch(r"[a-zA-Z]{0,2}(\d{1,9})", as_text(cell)) for cell in set(count.cells)}
    return {cell: int(own[1]) if own else None for cell, own in found.items()}


def _by_rows_a_day(count: Field, days: Field) -> float | None:
    """48 periods on one date are half-hours."""
    rows = Counter(day for day, _ in set(zip(days.cells, count.cells, strict=True)))
    return _ROWS_A_DAY.get(max(rows.values()))


def counted_hours(count: Field) -> float | None:
    """How long each lasts, where a count within a day shows that they are no hours."""
    top = max(filter(None, _numbers(count).values()), default=0)
    least = 96 if count.head == "quarter" else 48 if "settlementperiod" in fold(count.head) or top > 25 else 0
    return next((24 / n for n in (48, 96, 288) if least and n >= least and top <= n + n // 24), None)


def _by_day(days: Field, count: Field, used: list[Field], hours: float | None) -> Timing:
    shown, numbers = counted_hours(count), _numbers(count)
    step, first = shown or hours or 1, 0 if 0 in numbers.values() else 1
    last: dict[Any, int] = {}
    for day, cell in zip(days.cells, count.cells, strict=True):
        last[day] = max(last.get(day, 0), (numbers[cell] or 0) - first + 1)
    changed = [day for day in [*last][:-1] if abs(last[day] * step - 24) > 1e-6]
    if changed and all(abs(abs(last[day] * step - 24) - 1) < 1e-6 for day in changed) and None not in numbers.values():
        before, passed = dict[Any, int](), 0
        for day, length in last.items():
            before[day], passed = passed, passed + length
        cells: list[Any] = [
            before[day] + (numbers[cell] or 0) - first + 1 for day, cell in zip(days.cells, count.cells, strict=True)
        ]
        remark = (
            f"took {quoted(as_text(changed[0]))} for a day on which the clocks change, and numbered the rows in order."
        )
        return Timing(cells, used, Clock(), shown, remark=remark)
    minutes = {cell: None if n is None else round(60 * step * (n - first)) for cell, n in numbers.items()}
    times = {cell: as_text(cell) if m is None else f"{m // 60}:{m % 60:02}" for cell, m in minutes.items()}
    cells = [_joined(day, times[cell]) for day, cell in zip(days.cells, count.cells, strict=True)]
    doubt = first and not count.is_end and 1 not in numbers.values() and round(24 / step) not in numbers.values()
    remark = f"took {quoted(count.name)} to count from 1 at midnight." * bool(doubt)
    return Timing(cells, used, Clock(named_zone(f"{days.head} {count.head}")), shown, remark=remark)


def _spacing(cells: Collection[Any]) -> float | None:
    """In hours: the usual step between the first times."""
    sample = [*dict.fromkeys(cells)][:_SAMPLE]
    readings = (_in_seconds(sample, day_first) for day_first in (True, False))
    ordered = min(readings, key=lambda seconds: (-len(seconds), seconds[-1] - seconds[0] if seconds else 0))
    steps = Counter(later - earlier for earlier, later in itertools.pairwise(ordered)).most_common(1)
    return steps[0][0] / 3600 if steps and steps[0][1] > 0.8 * (len(ordered) - 1) else None


def _in_seconds(cells: list[Any], day_first: bool) -> list[float]:
    seconds = set()
    for cell in cells:
        with contextlib.suppress(ValueError, OverflowError):
            label = read_label(cell, day_first, Calendar(0))
            if isinstance(label, datetime):
                seconds.add((label if label.tzinfo else label.replace(tzinfo=UTC)).timestamp())
            elif isinstance(label, timedelta):
                seconds.add(label.total_seconds())
    return sorted(seconds)
