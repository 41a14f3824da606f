"""What seqeq stores: a folder with a JSON summary, and tables: CSV in which no name becomes a formula, or Parquet."""

import contextlib
import json
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output import Kind, finish_writing

LARGE = 500_000  # rows
# Leading apostrophes count too, or escaping could not be undone.
_FORMULA = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")
REMARK = re.compile(
    r"#(?!\s*\d)[#\s]|#$|//|©|(data )?(sources?|notes?|quelle|stand|(last )?updated?)\s*:", re.IGNORECASE
)


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _field(value: object) -> str:
    if isinstance(value, str):
        text = escape(value)
        return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
    return "" if pd.isna(value) else str(value)


def csv_text(frame: pd.DataFrame) -> str:
    """A table without its index. Floats keep every digit."""
    rows = [map(_field, frame.columns), *zip(*(_fields(cells) for _, cells in frame.items()), strict=True)]
    return "".join((",".join(row) or '""') + "\n" for row in rows)


def _fields(cells: pd.Series) -> list[str]:
    if cells.dtype == object:  # where 1, 1.0 and True would pass for one value
        return [*map(_field, cells.tolist())]
    if cells.dtype.kind == "f":
        return ["" if value != value else repr(value) for value in cells.tolist()]
    codes, values = pd.factorize(cells)
    return list(np.array([*map(_field, values.tolist()), ""], object)[codes])


def csv_bytes(frame: pd.DataFrame) -> bytes:
    text = csv_text(frame)
    # Excel takes a file without a byte-order mark for the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    Path(path).write_bytes(csv_bytes(frame))


def _typed(cells: pd.Series) -> pd.Series:
    """Whole numbers, floats or flags if all cells are. Unlike pandas 2's own parser, `float` keeps every digit."""
    for kind in (int, float, {"True": True, "False": False}.__getitem__):
        with contextlib.suppress(ValueError, KeyError):
            return pd.Series([kind(cell) if isinstance(cell, str) else math.nan for cell in cells], cells.index)
    return cells


def read_csv(path: str | Path, text: Collection[str] = ()) -> pd.DataFrame:
    """Undo `write_csv`. The columns in `text` stay text whatever they look like; empty cells are missing."""
    try:
        frame = pd.read_csv(
            path, encoding="utf-8-sig", dtype=str, keep_default_na=False, na_values=[""], skip_blank_lines=False
        ).rename(columns=unescape)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    for column in frame:
        cells = frame[column].map(unescape, na_action="ignore") if frame[column].notna().any() else frame[column]
        frame[column] = cells if column in text else _typed(cells)
    return frame


def is_large(frame: pd.DataFrame) -> bool:
    """Too large for CSV to be quick, or for a spreadsheet to be of use."""
    return len(frame) > LARGE


def write_parquet(frame: pd.DataFrame, target: Any) -> None:
    """A column has one type there, so periods of which some are `all` go as text."""
    mixed = "period" in frame and frame["period"].dtype == object
    (frame.astype({"period": str}) if mixed else frame).to_parquet(target, index=False, compression="zstd")


def read_parquet(source: Any) -> pd.DataFrame:
    try:
        return pd.read_parquet(source)
    except (OSError, ValueError) as error:
        raise InputError(f"{source} cannot be read: {error}") from None


@dataclass(frozen=True, eq=False)
class Stored(Kind):
    """A kind of folder whose marker is its summary."""

    command: str = ""  # that writes one
    remedy: str = ""  # for a damaged one
    format: int = 1

    def is_in(self, folder: str | Path) -> bool:
        finish_writing(folder)
        return os.path.isfile(Path(folder, self.marker))  # unlike Path.is_file, never raises

    @contextlib.contextmanager
    def reading(self, folder: str | Path) -> Iterator[dict[str, Any]]:
        """The summary. If the block cannot make sense of it, it is damaged."""
        path = Path(folder, self.marker)
        if not self.is_in(folder):
            advice = f"Write one with `{self.command}`."
            raise InputError(f"{folder} holds no {self.name}: {self.marker} is missing. {advice}")
        try:
            if (summary := json.loads(path.read_bytes()))["format"] <= self.format:
                yield summary
                return
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged ({error!r}). {self.remedy}") from None
        raise InputError(f"{path} was written by a newer seqeq. Upgrade to read it.")

    def write(
        self, draft: Path, summary: Any, tables: Mapping[str, pd.DataFrame], parquet: Collection[str] = ()
    ) -> None:
        """Into the draft of `new_folder`. `parquet` names the tables that are not to be CSV."""
        draft.mkdir(exist_ok=True)
        for name, table in tables.items():
            if name in parquet:
                write_parquet(table, draft / f"{name}.parquet")
            else:
                write_csv(table, draft / f"{name}.csv")
        (draft / self.marker).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
