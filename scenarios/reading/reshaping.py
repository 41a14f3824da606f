"""Bring a downloaded series into the shape of a case's own: one column `period`, and a column for each name."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.cells import Unreadable, as_text, is_number
from seqeq.scenarios.reading.headers.words import meaning, split_unit, unit_in
from seqeq.scenarios.reading.layout import Layout
from seqeq.scenarios.reading.times import columns as times
from seqeq.scenarios.reading.times.periods import Calendar, Clock, is_moment, never_was
from seqeq.scenarios.reading.units import looks_like_unit
from seqeq.scenarios.schema import Table
from seqeq.scenarios.text import fold, listed, nearest, quoted

_NAME_WORD = re.compile(
    r"(gas)?(bus|node|name|farm|plant|unit|generator|store|zone|area|region|location|variable)(id|name)?"
)
_VALUE_WORD = re.compile(r"value|demand|load|amount|quantity|^[kmg]wh?$")
_SERIES_WORD = re.compile(rf"{_VALUE_WORD.pattern}|(?<!un)avail|output|power|price|cost|flow|consum|forecast|^wind$|^$")
_ID_WORD = re.compile(r"(?i:(^|[\s_])(pt)?(id|code|number|nr\.?|no\.))$|[a-z](No|I[dD]|Code)$|^No$")
_HOUR = re.compile(r"(he|hour|hr)[ _]?\d\d?|\d\d?:00", re.IGNORECASE)
_MISSING = re.compile(r"|n/?[ae]|nan|null|none|#.*|\W*(\d.*)?", re.IGNORECASE)


def with_period(
    layout: Layout, table: Table, known: Collection[str], calendar: Calendar, free: bool, faults: Faults
) -> tuple[Calendar, Clock]:
    """Leaves the layout with one column `period`. If the length of a period is `free`, the table may shorten it."""
    heads, first = [as_text(head) for head in layout.heads], [*layout.rows[0][1], *[""] * len(layout.heads)]
    own = next((i for i, head in enumerate(heads) if fold(split_unit(head)[0]) == "period"), None)
    others = (i for i, head in enumerate(heads) if not (head in known or head.startswith("#") or meaning(head, table)))
    places = [i for i in others if times.may_be_time(heads[i], first[i]) and (heads[i] or not any(first[:i]))]
    found = (times.spelt_out(times.Field(i, heads[i], layout.column(i))) for i in [*places, own] if i is not None)
    fields = {field.position: field for field in found if field.position == own or times.holds_times(field)}
    _check_header(layout, table, [head for head in heads if head not in known], bool(fields), faults)
    timing = times.timing(
        [*fields.values()], None if own is None else fields[own], None if free else calendar.units.hours
    )
    if timing is None:
        return calendar, Clock()
    used = sorted(field.position for field in timing.used)
    if own is None or len(used) > 1:
        kept = [i for i in range(len(heads)) if i not in used]
        layout.heads = ["period", *(layout.heads[i] for i in kept)]
        rows = zip(layout.rows, timing.cells, strict=True)
        layout.rows = [
            (n, [at, *(row[i] if i < len(row) else "" for i in kept), *row[len(heads) :]]) for (n, row), at in rows
        ]
        if len(kept) and layout.heads[1] == "" and all(as_text(row[1]).isdigit() for _, row in layout.rows):
            layout.heads[1] = "#"
    if timing.remark:
        faults.note(layout.source, timing.remark)
    apart, hours = timing.hours, calendar.units.hours
    if not table.series and (i := times.first_longer(timing, [*fields.values()], hours)) is not None:
        problem = f"covers more than one period of {hours:g} h. Give a row for each, with the time at which it starts."
        faults.add(layout.source, problem, layout.rows[i][0], "period")
    if apart and free and apart < 1 and abs(1 / apart - round(1 / apart)) < 1e-9:
        calendar = replace(calendar, units=calendar.units._replace(hours=apart))
        faults.note(layout.source, f"its rows are {calendar.units.spacing}, so a period lasts {apart:g} h.")
    elif apart and timing.numbered and abs(apart - hours) > 1e-6:
        problem = f"its times are {Units(hours=apart).spacing}, but each row counts as a period of {hours:g} h."
        if apart < hours:
            faults.add(layout.source, f"{problem} Set period_hours, or give a row for each period.", layout.row)
        else:
            faults.note(layout.source, f"{problem} For longer ones set period_hours.")
    at = layout.heads.index("period") if own is None or len(used) > 1 else own
    layout.rows = [row for row in layout.rows if not (table.series and _is_skipped_hour(row[1], at))]
    return calendar, timing.clock


def _check_header(layout: Layout, table: Table, heads: list[str], timed: bool, faults: Faults) -> None:
    if table.series and sum(bool(_HOUR.fullmatch(head)) for head in heads) >= 23:
        problem = (
            f"has a column for each hour. Turn it round: a row for each, and a column for each {table.series.name}."
        )
        faults.add(layout.source, problem, layout.row)
    elif timed and heads and is_moment(heads[0]):
        faults.add(layout.source, "has no header. Add a row above this one that names the columns.", layout.row)


def _is_skipped_hour(cells: list[Any], at: int) -> bool:
    doubtful = at < len(cells) and cells[-1] in ("", "-", "N/A", "n/e")
    return doubtful and not any(map(is_number, cells)) and never_was(cells[at])


def as_series(layout: Layout, table: Table, known: Collection[str], faults: Faults) -> Layout:
    """With a column for each name; and with those set aside that hold only labels, such as an area's name or code."""
    if not (table.series and layout.rows):
        return layout
    heads, declared = [as_text(head) for head in layout.heads], {column.name for column in table.columns}
    free = [i for i, head in enumerate(heads) if head and head not in known and not meaning(head, table)]
    ids = (i for i in free if _ID_WORD.search(heads[i]) and not _NAME_WORD.fullmatch(fold(heads[i])))
    layout.aside |= {i for i in ids if _are_labels(layout.column(i))}
    if (wide := _widened(layout, table, known, faults)) is layout:
        first = [*layout.rows[0][1], *[""] * len(heads)]
        texts = (i for i in free if not _MISSING.fullmatch(as_text(first[i])))
        layout.aside |= {i for i in texts if not any(map(is_number, set(layout.column(i))))}
    needed = any(column.name == "scenario" and column.required for column in table.columns)
    if needed and not any(nearest(as_text(head), declared) == "scenario" for head in wide.heads):
        wide.heads, wide.rows = ["scenario", *wide.heads], [(n, ["forecast", *cells]) for n, cells in wide.rows]
        wide.aside, wide.origins = {i + 1 for i in wide.aside}, {i + 1: own for i, own in wide.origins.items()}
        faults.note(wide.source, "has no column scenario, so it is one scenario, 'forecast'.")
    return wide


def _are_labels(cells: list[Any]) -> bool:
    """Whole numbers that recur or count, as no demand does."""
    texts = set(map(as_text, cells))
    numbers = sorted(int(text) for text in texts if text.isdecimal() and len(text) < 20)
    return len(numbers) == len(texts) and (2 * len(texts) <= len(cells) or numbers[-1] - numbers[0] < len(texts))


def _widened(layout: Layout, table: Table, known: Collection[str], faults: Faults) -> Layout:
    """Series as databases keep them, with a row for each name and period, get a column for each name."""
    heads, declared = [as_text(head) for head in layout.heads], {column.name for column in table.columns}
    keys = [i for i, head in enumerate(heads) if fold(split_unit(head)[0]) in declared]
    others = [i for i, head in enumerate(heads) if i not in (*keys, *layout.aside) and head and head[0] != "#"]
    if not (keys and 2 <= len(others) <= 8) or set(heads) & set(known):
        return layout
    columns = {i: layout.column(i) for i in (*keys, *others)}
    labels = {i: set(map(as_text, columns[i])) for i in others}
    units = [i for i in others if len(labels[i]) == 1 and looks_like_unit(*labels[i])]
    words = [i for i in others if i not in units and not any(map(is_number, labels[i])) and "" not in labels[i]]
    named = [i for i in others if i not in units and _NAME_WORD.fullmatch(fold(heads[i]))]
    repeats = len(set(zip(*(columns[i] for i in keys), strict=True))) < len(layout.rows)
    valued = any(_VALUE_WORD.search(heads[i].casefold()) for i in others)  # or a steady load could pass for a name
    named = [i for i in named if repeats or i in words or (valued and len(labels[i]) == 1)] or [
        i for i in words if repeats and len(labels[i]) > 1
    ]
    values = [i for i in others if i not in (*units, *words, *named)]
    if len(named) != 1 or len(values) != 1:
        layout.aside |= {i for i in named if len(labels[i]) == 1 and len(layout.rows) > 2}  # a download's area
        return layout
    head = heads[values[0]]
    unit = labels[units[0]].pop() if units else unit_in(head)
    if extra := [quoted(heads[i]) for i in sorted({*words, *layout.aside}) if i not in named]:
        faults.note(layout.source, f"ignored the extra column {listed(extra)}.")
    if not (repeats or named[0] in words) or not (_SERIES_WORD.search(head.casefold()) or head == unit):
        remark = f"took the column {quoted(heads[named[0]])} for the names, and {quoted(head)} for their {table.name}."
        faults.note(layout.source, remark)
    found: dict[tuple[Any, ...], dict[str, tuple[int, Any]]] = {}
    seen = Counter[tuple[Any, ...]]()
    cells = zip(
        layout.rows, map(as_text, columns[named[0]]), columns[values[0]], *(columns[i] for i in keys), strict=True
    )
    for (number, _), name, value, *key in cells:
        seen[name, *key] += 1  # an hour comes twice when the clocks go back
        found.setdefault((seen[name, *key], *key), {})[name] = number, value
    names = list(dict.fromkeys(map(as_text, columns[named[0]])))
    wide = Layout(
        layout.source, layout.row, [*(heads[i] for i in keys), *(f"{n} ({unit})" if unit else n for n in names)], []
    )
    for (count, *key), own in found.items():
        first = min(number for number, _ in own.values())
        lack = f"{'no' if count == 1 else 'no second'} row has this name for {quoted(key[-1])}. Give one for each name."
        row = [own.get(name, (first, Unreadable(lack))) for name in names]
        wide.rows.append((first, [*key, *(value for _, value in row)]))
        for position, (number, _) in enumerate(row, len(keys)):
            wide.origins.setdefault(position, []).append(number)
    return wide
