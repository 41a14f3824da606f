"""Keep two commands from writing in one folder. The system drops a lock when its process ends, however it does."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output.record import HIDDEN
from seqeq.scenarios.text import printable

COMMAND = "command.lock"  # held for as long as a command works towards a folder; a second command is refused
WRITING = "writing.lock"  # held only while files are written; whoever comes second waits


@contextlib.contextmanager
def telling_faults(target: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space, or choose another place." if full else "Choose another place."
        raise InputError(printable(f"cannot write {target}: {error.strerror or error}. {advice}")) from None


def _lock(folder: Path, name: str) -> BaseFileLock:
    """The same one each time, so that a thread can take it again while it holds it."""
    return FileLock(folder.resolve() / HIDDEN / name, is_singleton=True)


def is_held(folder: Path, name: str) -> bool:
    """By this thread."""
    return _lock(folder, name).is_locked


@contextlib.contextmanager
def locked(folder: Path, name: str, target: str | Path) -> Iterator[None]:
    """If nothing comes of the block, the folders that were made for the lock go again. `target` is for messages."""
    hidden = folder.resolve() / HIDDEN
    made = [place for place in (hidden, *hidden.parents) if not os.path.lexists(place)]
    lock = _lock(folder, name)
    with telling_faults(target):
        hidden.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=name == WRITING)
        except Timeout:
            problem = f"another seqeq command is writing to {folder}. Wait until it ends, or choose another folder."
            raise InputError(printable(problem)) from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with contextlib.suppress(OSError):  # Windows deletes no open file; there the library does it
                (hidden / name).unlink()
        lock.release()
        with contextlib.suppress(OSError):  # not empty
            for place in made:
                place.rmdir()
