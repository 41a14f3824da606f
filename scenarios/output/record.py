"""Which files in a folder are seqeq's own: those that it wrote, and that nobody has changed since."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable

HIDDEN = ".seqeq"

# A file's role is the kind of folder that it is part of, such as "result", or one of these.
SINGLE = "file"  # it stands by itself, such as an exported network
VIEW = "view"  # a report or a chart, which is out of date once its folder changes
CHECKPOINT = "checkpoint"  # the best of a search that was interrupted
PART = "part"  # a folder that belongs to this one's output, as a result's copy of its case does
SCRATCH = "scratch"  # it lies in the hidden folder, where nothing is the user's, and needs no record


class Entry(NamedTuple):
    name: str
    sha256: str
    role: str


def digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


class Record:
    """A line for each file, added before the file is put in its place. So no kill leaves one unaccounted for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / HIDDEN / "written.jsonl"

    @cached_property
    def _versions(self) -> dict[str, list[Entry]]:
        """By name, the latest last."""
        versions: dict[str, list[Entry]] = {}
        for line in self._path.read_bytes().splitlines() if self._path.is_file() else ():
            with contextlib.suppress(ValueError, TypeError):  # a line that a kill cut short
                entry = Entry(*json.loads(line))
                versions.setdefault(entry.name, []).append(entry)
        return versions

    def add(self, entries: Iterable[Entry]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="ascii") as file:
            # Each begins its own line, whatever became of the one before.
            file.write("".join(f"\n{json.dumps(entry)}" for entry in entries))

    def roles(self) -> dict[str, str]:
        """Of the files in the folder that seqeq wrote, whether or not they have changed since."""
        there = os.listdir(self.folder) if self._versions else []
        return {name: self._versions[name][-1].role for name in sorted(there) if name in self._versions}

    def is_own(self, name: str) -> bool:
        file = self.folder / name
        if file.is_symlink() or not file.is_file():
            return False
        if file.stat().st_size == 0:  # nothing would be lost with it
            return True
        return name in self._versions and digest(file) in {entry.sha256 for entry in self._versions[name]}

    def require_free(self, name: str) -> None:
        """Refuse a name unless nothing has it, or only a file of seqeq's own."""
        file = self.folder / name
        if not os.path.lexists(file) or self.is_own(name):
            return
        if name in self._versions:
            problem = "has been changed since seqeq wrote it"
        else:
            problem = "is there already, and seqeq has no record of writing it"
        advice = "Move or delete it, or choose another place."
        raise InputError(printable(f"{file} {problem}, so it is not replaced. {advice}"))
