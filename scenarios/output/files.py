"""Write one file."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output.locks import WRITING, locked, telling_faults
from seqeq.scenarios.output.moving import drafting, try_writing
from seqeq.scenarios.output.record import SCRATCH, SINGLE, Entry, Record, digest


def _target(path: str | Path) -> Path:
    """A link to a file stands for that file."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give a file's name.")
    return Path(os.path.realpath(path) if os.path.islink(path) else path)


def check_file(path: str | Path) -> None:
    """Refuse what `new_file` would, before any long work is done."""
    target = _target(path)
    try_writing(target.parent, target.name, path)
    with telling_faults(path):
        Record(target.parent).require_free(target.name)


@contextlib.contextmanager
def new_file(path: str | Path, role: str = SINGLE) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block ends well."""
    target = _target(path)
    with drafting(target.parent, path) as draft:
        yield draft / target.name
        if role != SCRATCH:
            record = Record(target.parent)
            record.require_free(target.name)
            record.add([Entry(target.name, digest(draft / target.name), role)])
        (draft / target.name).replace(target)


def remove_file(path: Path) -> None:
    """Only if it is seqeq's own."""
    with locked(path.parent, WRITING, path), telling_faults(path):
        if Record(path.parent).is_own(path.name):
            path.unlink()
