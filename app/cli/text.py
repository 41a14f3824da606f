"""Figures, paragraphs and tables for a terminal."""

import math
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from seqeq.scenarios.text import printable

ROWS = 24  # of any one table; the rest is in the result's files


def in_decimals(value: float, unit: float) -> str:
    """With more decimals where the case's units make it small."""
    return f"{value:z,.{max(2, 2 - round(math.log10(unit)))}f}"


def wrapped(text: str) -> str:
    lines = (printable(line.strip()) for line in text.splitlines())
    return textwrap.fill(" ".join(lines), 100, subsequent_indent="  ", break_on_hyphens=False)


def tabulated(header: Sequence[str], rows: Sequence[Iterable[object]], most: int = ROWS, left: int = 1) -> str:
    """The first `left` columns are aligned left. Floats get two decimals, and missing ones stay empty."""

    def text(cell: object) -> str:
        return ("" if np.isnan(cell) else f"{cell:z,.2f}") if isinstance(cell, float) else printable(str(cell))

    cells = [list(header), *([text(cell) for cell in row] for row in rows[:most])]
    for row in cells[1:]:
        row[0] = f"  {row[0]}"
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligned = [str.ljust if i < left else str.rjust for i in range(len(widths))]
    lines = ["  ".join(align(c, w) for align, c, w in zip(aligned, row, widths, strict=True)).rstrip() for row in cells]
    return "\n".join(lines + [f"  and {len(rows) - most:,} more"] * (len(rows) > most))
