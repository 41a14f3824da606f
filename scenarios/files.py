"""Write files and folders whole or not at all."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from seqeq.scenarios.errors import InputError

CHECKPOINT = "interrupted.json"  # a search's best schedule, which may be all that a folder holds
_SCRATCH = ".seqeq-"
UNFINISHED = f"{_SCRATCH}windows"  # those of a long run that has not ended


@contextlib.contextmanager
def _writing(target: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:  # from a write within this one, which knows only a scratch folder's name
        if not isinstance(error.__context__, OSError) or _SCRATCH not in str(error):
            raise
        raise InputError(f"cannot write {target}: {str(error).rpartition(': ')[2]}") from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space, or choose another place." if full else "Choose another place."
        raise InputError(f"cannot write {target}: {error.strerror or error}. {advice}") from None


@contextlib.contextmanager
def _draft(target: Path, folder: Path) -> Iterator[Path]:
    """A scratch folder on the target's own file system, from which a move is atomic."""
    scratch = folder / f"{_SCRATCH}{uuid.uuid4().hex[:12]}"
    try:
        with _writing(target):
            scratch.mkdir(parents=True)
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` if the block ends well."""
    target = Path(path).resolve()
    if os.path.isdir(target):
        raise InputError(f"{path} is a folder. Give a file's name.")
    with _draft(Path(path), target.parent) as scratch:
        yield scratch / target.name
        (scratch / target.name).replace(target)


def check_writable(path: str | Path) -> None:
    """Try to write where a file or folder will go, before any long work is done."""
    with _writing(path):
        place = Path(path).resolve()
        folder = place if _exists(place) and place.is_dir() else next(filter(_exists, place.parents))
        with _draft(Path(path), folder) as scratch:
            (scratch / (place.name or "trial")).write_bytes(bytes(4096))


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, it raises in every version of Python if it is not allowed to look."""
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def check_folder(path: str | Path, marker: str | None = None) -> None:
    """Refuse a place that `atomic_folder` would refuse, before any long work is done."""
    target = Path(path)
    with _writing(path):
        if _exists(target) and not target.is_dir():
            raise InputError(f"{path} is a file. Give a folder's name.")
        held = [entry.name for entry in target.iterdir()] if target.is_dir() else []
        earlier = marker and (target / marker).exists()
    if not earlier and any(name != CHECKPOINT and not name.startswith(_SCRATCH) for name in held):
        raise InputError(f"{path} already holds other files. Choose a new or empty folder.")
    check_writable(path)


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
