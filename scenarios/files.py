"""Write files whole or not at all, and CSV in which no name becomes a formula."""

import contextlib
import math
import re
import shutil
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd

from seqeq.scenarios.errors import InputError

# Leading apostrophes count too, or escaping could not be undone.
_FORMULA = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")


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
    rows = [frame.columns, *frame.itertuples(index=False, name=None)]
    return "".join((",".join(map(_field, row)) or '""') + "\n" for row in rows)


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    text = csv_text(frame)
    # Excel takes a file without a byte-order mark for the local code page.
    Path(path).write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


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


@contextlib.contextmanager
def _draft(target: Path, folder: Path) -> Iterator[Path]:
    """A scratch folder on the target's own file system, from which a move is atomic."""
    scratch = folder / f".seqeq-{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` if the block ends well."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    with _draft(Path(path), target.parent) as scratch:
        yield scratch / target.name
        (scratch / target.name).replace(target)


def check_folder(path: str | Path, marker: str | None = None) -> None:
    """Refuse a place that `atomic_folder` would refuse, before any long work is done."""
    target = Path(path)
    if target.exists() and not target.is_dir():
        raise InputError(f"{path} is a file. Give a folder's name.")
    if target.is_dir() and any(target.iterdir()) and not (marker and (target / marker).exists()):
        raise InputError(f"{path} already holds other files. Choose a new or empty folder.")


@contextlib.contextmanager
def atomic_folder(path: str | Path, marker: str | None = None, owned: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder to fill, whose content appears at `path` if the block ends well.

    A folder that is not empty is refused, unless it holds `marker`, the file that shows it to be an earlier
    output of the same kind. Then the entries named in `owned` and those written anew go, and all others stay.
    """
    check_folder(path, marker)
    target = Path(path).resolve()
    with _draft(Path(path), target if target.exists() else target.parent) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        yield new
        if not target.exists():
            new.rename(target)
            return
        old.mkdir()
        # The marker leaves first and arrives last, so that a half-changed folder never passes for a whole one.
        written = sorted((entry.name for entry in new.iterdir()), key=lambda name: name == marker)
        stale = sorted({*owned, *written}, key=lambda name: name != marker)
        moves = [(target / name, old / name) for name in stale if (target / name).exists()]
        _move_all([*moves, *((new / name, target / name) for name in written)])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with contextlib.ExitStack() as undo:
        for source, destination in moves:
            source.rename(destination)
            undo.callback(destination.rename, source)
        undo.pop_all()
