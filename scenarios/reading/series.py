"""Which columns of a table are its series. A download has others too, or a row for each name in place of a column."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.units import looks_like_unit
from seqeq.scenarios.reading.cells.values import Unreadable, as_text, is_number
from seqeq.scenarios.reading.cells.words import PRICE_WORD, names_no_place, unit_in
from seqeq.scenarios.reading.layout import Layout, SheetColumn
from seqeq.scenarios.text import fold, listed, quoted, suggestion

_NAME_WORD = re.compile(
    r"(gas|settlement|price|bidding)?"
    r"(bus|p?node|name|farm|plant|unit|generator|store|zone|area|region|location|point|hub|variable)(id|name)?"
)
_VALUE_WORD = re.compile(r"value|demand|load|amount|quantity|(?<!un)avail|output|power|cost|flow|consum|forecast|wind")
_MISSING = re.compile(r"|n/?[ae]|nan|null|none|#.*|\W*(\d.*)?", re.IGNORECASE)


def series_in(
    layout: Layout, keys: list[SheetColumn], known: Collection[str], asker: Asker, prices: bool
) -> list[SheetColumn] | None:
    """None if that must be asked. `keys` tell the scenario and the time. A row for each name becomes a column."""
    others = [own for own in layout.columns if own not in keys and (own.head in known or not own.is_set_aside)]
    series = [
        own for own in others if own.head in known or (_has_figures(own) and not names_no_place(own.head, prices))
    ]
    rows = [*zip(*(own.cells for own in keys if own.head), strict=True)]
    names = _names_column([own for own in others if own.head not in known], series, rows)
    wanted = asker.answers.columns
    chosen = [own for own in others if own is not names and any(map(own.is_called, wanted))]
    if names:
        figures = _figures_column(chosen or [own for own in series if own is not names], names, layout, asker, prices)
        if not figures:
            return None
        others = series = _widened(layout, names, figures, rows, asker)
        wanted = [name for name in wanted if not figures.is_called(name)]
        chosen = [own for own in series if any(map(own.is_called, wanted))]
    for name in (name for name in wanted if not any(own.is_called(name) for own in chosen)):
        hint = suggestion(name, [own.head for own in others])
        asker.fault(f"has no column {quoted(name)}.{hint}", layout.row)
    return chosen or series


def _has_figures(column: SheetColumn) -> bool:
    """Some may be missing or mistyped. A column without a header is pandas' index."""
    return bool(column.head) and bool(
        _MISSING.fullmatch(as_text(column.first)) or any(map(is_number, set(column.cells)))
    )


def _names_column(columns: list[SheetColumn], series: list[SheetColumn], rows: list[Any]) -> SheetColumn | None:
    """That which says whose figure each row has."""
    headed = [own for own in columns if _NAME_WORD.fullmatch(fold(own.head)) and not looks_like_unit(str(own.first))]
    texts = [own for own in columns if own.head and not _has_figures(own)]
    for own in (*headed, *texts) if rows else ():
        # A column of text may also mark the one hour that the clocks repeat.
        if len(set(zip(rows, own.cells, strict=True))) > len(set(rows)) * (1 if own in headed else 1.4):
            return own
    alone = (own for own in headed if len(set(own.cells)) == 1 and len(set(series) - {own}) == 1)
    valued = any(_VALUE_WORD.search(own.head.casefold()) for own in series)  # or a steady load could pass for a name
    return next((own for own in alone if valued or (own in texts and series[0] in columns)), None)


def _figures_column(
    columns: list[SheetColumn], names: SheetColumn, layout: Layout, asker: Asker, prices: bool
) -> SheetColumn | None:
    """Beside the column of names. Another column may give its unit."""
    words = PRICE_WORD if prices else _VALUE_WORD
    plain = [own for own in columns if words.search(fold(own.head)) or unit_in(own.head) or fold(own.head) == "value"]
    if len(columns) == 1 and (plain or prices or asker.answers.columns or asker.table.endswith("demand")):
        plain = columns
    if len(plain) == 1 and (prices or len(columns) == 1):
        return plain[0]
    heads = [own.head for own in columns]
    problem = f"has a row for each name in {quoted(names.head)}. Which column has their figures: {listed(heads)}?"
    asker.fault(f"{problem} Head it 'value', and delete the others.{asker.how('Or', 'columns', heads[:1])}", layout.row)
    return None


def _widened(
    layout: Layout, names: SheetColumn, figures: SheetColumn, rows: list[Any], asker: Asker
) -> list[SheetColumn]:
    seen = Counter[Any]()
    first_rows: dict[Any, int] = {}
    places: dict[str, dict[Any, int]] = {}
    for i, (key, name) in enumerate(zip(rows, map(as_text, names.cells), strict=True)):
        seen[name, key] += 1  # an hour comes twice when the clocks go back
        first_rows.setdefault((seen[name, key], key), i)
        places.setdefault(name, {})[seen[name, key], key] = i
    units = next((own.cells for own in layout.columns if looks_like_unit(str(own.first))), None)
    series = []
    for name, own in places.items():
        lack = "no row has this name for '{}'. Give one for each name."
        cells = [figures.cells[own[at]] if at in own else Unreadable(lack.format(at[1][-1])) for at in first_rows]
        numbers = [figures.rows[own.get(at, first)] for at, first in first_rows.items()]
        stated = " and ".join(sorted({as_text(units[i]) for i in own.values()})) if units else ""
        unit = figures.unit or asker.answers.unit.get("") or unit_in(figures.head) or stated
        series.append(SheetColumn(asker.answers.rename.get(name, name), cells, numbers, figures.position, unit))
    layout.columns = [own for own in layout.columns if own not in (names, figures) and own.cells is not units]
    layout.keep([*first_rows.values()])
    layout.columns += series
    layout.remarks.append(figures.head)
    return series
