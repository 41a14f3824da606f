"""Bring a downloaded series into the shape of a case's own: one column `period`, and a column for each name."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.cells import Unreadable, as_text, is_number
from seqeq.scenarios.reading.headers import meaning, split_unit
from seqeq.scenarios.reading.layout import Layout
from seqeq.scenarios.reading.times import columns as times
from seqeq.scenarios.reading.times.periods import Calendar, Clock, never_was
from seqeq.scenarios.reading.units import looks_like_unit
from seqeq.scenarios.schema import Table
from seqeq.scenarios.text import fold, listed, quoted

_NAME_WORD = re.compile(
    r"(gas)?(bus|node|name|farm|plant|unit|generator|store|zone|area|region|location|variable)(id|name)?"
)
_VALUE_WORD = re.compile(r"value|demand|load|amount|quantity|^[kmg]wh?$")


def with_period(
    layout: Layout, table: Table, known: Collection[str], calendar: Calendar, free: bool, faults: Faults
) -> tuple[Calendar, Clock]:
    """Leaves the layout with one column `period`. If the length of a period is `free`, the table may shorten it."""
    heads, first = [as_text(head) for head in layout.heads], [*layout.rows[0][1], *[""] * len(layout.heads)]
    own = next((i for i, head in enumerate(heads) if fold(split_unit(head)[0]) == "period"), None)
    others = (i for i, head in enumerate(heads) if not (head in known or head.startswith("#") or meaning(head, table)))
    places = [i for i in others if times.may_be_time(heads[i], first[i]) and (heads[i] or not any(first[:i]))]
    fields = {i: times.Field(i, heads[i], layout.column(i)) for i in [*places, own] if i is not None}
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
    if apart and free and apart < 1 and abs(1 / apart - round(1 / apart)) < 1e-9:
        calendar = replace(calendar, units=calendar.units._replace(hours=apart))
        faults.note(layout.source, f"its rows are {calendar.units.spacing}, so a period lasts {apart:g} h.")
    elif apart and timing.numbered and abs(apart - hours) > 1e-6:
        problem = f"its times are {Units(hours=apart).spacing}, but each row counts as a period of {hours:g} h."
        if apart < hours:
            faults.add(layout.source, f"{problem} Set period_hours, or give a row for each period.", layout.row)
        else:
            faults.note(layout.source, f"{problem} For longer ones set period_hours, in format 2.")
    at = layout.heads.index("period") if own is None or len(used) > 1 else own
    layout.rows = [row for row in layout.rows if not (table.series and _is_skipped_hour(row[1], at))]
    return calendar, timing.clock


def _is_skipped_hour(cells: list[Any], at: int) -> bool:
    doubtful = at < len(cells) and cells[-1] in ("", "-", "N/A", "n/e")
    return doubtful and not any(map(is_number, cells)) and never_was(cells[at])


def widened(layout: Layout, table: Table, known: Collection[str], faults: Faults) -> Layout:
    """Series as databases keep them, with a row for each name and period, get a column for each name."""
    heads, declared = [as_text(head) for head in layout.heads], {column.name for column in table.columns}
    keys = [i for i, head in enumerate(heads) if fold(split_unit(head)[0]) in declared]
    others = [i for i, head in enumerate(heads) if i not in keys and head and head[0] != "#"]
    if not (table.series and layout.rows and keys and 2 <= len(others) <= 6) or set(heads) & set(known):
        return layout
    columns = {i: layout.column(i) for i in (*keys, *others)}
    labels = {i: set(map(as_text, columns[i])) for i in others}
    units = [i for i in others if len(labels[i]) == 1 and looks_like_unit(*labels[i])]
    words = [i for i in others if i not in units and not any(map(is_number, labels[i])) and "" not in labels[i]]
    named = [i for i in others if i not in units and _NAME_WORD.fullmatch(fold(heads[i]))]
    repeats = len(set(zip(*(columns[i] for i in keys), strict=True))) < len(layout.rows)
    valued = any(_VALUE_WORD.search(heads[i].casefold()) for i in others)  # or a steady load could pass for a name
    named = [i for i in named if repeats or i in words or (valued and len(labels[i]) == 1)] or [
        i for i in words if repeats
    ]
    values = [i for i in others if i not in (*units, *words, *named)]
    if len(values) > 1 and all(len(labels[i]) == 1 and i in words for i in named):  # such as the area of a download
        layout.heads = [f"#{head}" if i in named else head for i, head in enumerate(layout.heads)]
    if len(named) != 1 or len(values) != 1:
        return layout
    trailing = re.search(r"[\s_]([^\s_]+)$", heads[values[0]])
    unit = next(
        (own for own in (split_unit(heads[values[0]])[1], trailing and trailing[1]) if own and looks_like_unit(own)), ""
    )
    unit = labels[units[0]].pop() if units else unit
    if extra := [quoted(heads[i]) for i in words if i not in named]:
        faults.note(layout.source, f"ignored the extra column {listed(extra)}.")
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
