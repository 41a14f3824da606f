"""Write a folder of files that belong together, such as a result or a case."""

import contextlib
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output.locks import COMMAND, is_held, locked, telling_faults
from seqeq.scenarios.output.moving import Plan, carry_out, drafting, try_writing
from seqeq.scenarios.output.record import CHECKPOINT, HIDDEN, PART, SINGLE, VIEW, Entry, Record, digest
from seqeq.scenarios.text import fold, listed, printable

UNFINISHED = Path(HIDDEN, "unfinished")  # what a long run has done so far


@dataclass(frozen=True, eq=False)
class Kind:
    """What a folder holds."""

    name: str
    marker: str = ""  # the file by which readers know it
    files: Collection[str] = ()  # any others that it may have, and that would be read as part of it
    folders: Mapping[str, "Kind"] = field(default_factory=dict)  # those within it, by name

    def within(self, folder: Path) -> Iterator[tuple[Path, "Kind"]]:
        """The folder and all that belong to it, the outermost first."""
        yield folder, self
        for name, kind in self.folders.items():
            yield from kind.within(folder / name)


@contextlib.contextmanager
def claimed(folder: str | Path | None, kind: Kind, inputs: Iterable[object] = ()) -> Iterator[None]:
    """Keep other commands out of a folder. What `new_folder` would refuse is refused now, before any long work.

    `inputs` are what the command reads. Those that are paths must not be among the files that it would replace.
    """
    if folder is None or is_held(Path(folder), COMMAND):
        yield
        return
    folder = Path(folder)
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file. Give a folder's name.")
    with locked(folder, COMMAND, folder):
        try_writing(folder, "trial", folder)
        with telling_faults(folder):
            _refuse_other_content(folder, kind)
            _refuse_part_of_other(folder, kind)
            _refuse_inputs(folder, kind, inputs)
            _refuse_others_files(kind.within(folder))
        yield


@contextlib.contextmanager
def new_folder(folder: str | Path, kind: Kind, keep: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder to fill. If the block ends well, that takes the place of the output in `folder`.

    The inner folders named in `keep` stay as they are. So does every file that is not seqeq's own.
    """
    folder = Path(folder)
    with claimed(folder, kind), contextlib.ExitStack() as held:
        inner = [(folder / name, own) for name, own in kind.folders.items() if name not in keep]
        places = [(folder, kind), *(place for top, own in inner for place in own.within(top))]
        for place in (place for place, _ in places[1:] if os.path.isdir(place / HIDDEN)):
            held.enter_context(locked(place, COMMAND, place))  # it may be another command's --out
        draft = held.enter_context(drafting(folder, folder))
        yield draft
        _refuse_others_files(places)  # again, since a run may take hours
        carry_out(_plan(folder, draft, dict(places)), folder)


def drop_unfinished(folder: str | Path) -> None:
    """Once the output that it was for is written."""
    shutil.rmtree(Path(folder, UNFINISHED), ignore_errors=True)


def _parts(place: Path, kind: Kind) -> list[Path]:
    """The files there that were written as part of such a folder."""
    return [place / name for name, role in Record(place).roles().items() if role == kind.name]


def _refuse_other_content(folder: Path, kind: Kind) -> None:
    """A folder must be empty, or have been begun for this kind of output."""
    roles = set(Record(folder).roles().values())
    if other_kinds := roles - {kind.name, PART, SINGLE, VIEW, CHECKPOINT}:
        raise InputError(f"{folder} already holds other files: the {min(other_kinds)} written there. Choose another.")
    begun = roles & {kind.name, CHECKPOINT} or (folder / UNFINISHED).exists()
    held = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    if held and not begun:
        problem = f"{folder} already holds other files ({listed(held, 3)})"
        if kind.marker in held:
            problem += f". seqeq has no record of writing its {kind.marker}, and releases before 0.3 kept none"
        raise InputError(printable(f"{problem}. Choose a new or empty folder."))


def _refuse_part_of_other(folder: Path, kind: Kind) -> None:
    """The outer folder's tables would no longer be those of its parts."""
    place = folder.resolve()
    if _parts(place, kind) and Record(place.parent).roles().get(place.name) == PART:
        raise InputError(printable(f"{folder} is part of what seqeq wrote to {place.parent}. Choose another folder."))


def _refuse_inputs(folder: Path, kind: Kind, inputs: Iterable[object]) -> None:
    parts = {os.path.realpath(file) for place, own in kind.within(folder) for file in _parts(place, own)}
    for given in (given for given in inputs if isinstance(given, str | Path)):
        if parts & {os.path.realpath(given), os.path.realpath(Path(given, "case.toml"))}:
            problem = f"{given} is this command's input, and writing to {folder} would replace it."
            raise InputError(printable(f"{problem} Choose another folder."))


def _refuse_others_files(places: Iterable[tuple[Path, Kind]]) -> None:
    """A file of the user's cannot be replaced. Nor can it stay, if it would be read as part of the new output."""
    for place, kind in places:
        if not place.is_dir():
            continue
        record, reserved = Record(place), {fold(name) for name in (kind.marker, *kind.files)}
        roles = record.roles()
        for name in sorted(os.listdir(place)):
            in_the_way = name in kind.folders and ((place / name).is_symlink() or not (place / name).is_dir())
            if in_the_way or fold(name) in reserved or roles.get(name) == kind.name:
                record.require_free(name)


def _plan(folder: Path, draft: Path, kinds: Mapping[Path, Kind]) -> Plan:
    """Markers go first and arrive last, so that a folder that is half changed never passes for a whole one."""
    added = {}
    for file in sorted(file for file in draft.rglob("*") if file.is_file()):
        name = file.relative_to(draft)
        kind = kinds.get((folder / name).parent)
        added[folder / name] = Entry(name.as_posix(), digest(file), kind.name if kind else SINGLE)
    markers = [place / kind.marker for place, kind in kinds.items() if kind.marker]
    outdated = [file for place, kind in kinds.items() for file in _parts(place, kind) if file not in added]
    views = [view for place in kinds for view in _views(place)]
    removed = [file for file in dict.fromkeys([*markers, *outdated, *views]) if file.exists()]
    arrivals = [file for file in added if file not in markers] + [file for file in reversed(markers) if file in added]
    return Plan([file.relative_to(folder).as_posix() for file in removed], [added[file] for file in arrivals])


def _views(place: Path) -> Iterator[Path]:
    """The reports and charts of a folder: in it, or in a folder just within it that holds no output of its own."""
    if not place.is_dir():
        return
    inner = (entry for entry in place.iterdir() if os.path.isdir(entry) and not entry.is_symlink())
    for folder in (place, *inner):
        roles = Record(folder).roles()
        if folder == place or set(roles.values()) <= {VIEW, SINGLE}:
            yield from (folder / name for name, role in roles.items() if role == VIEW)
