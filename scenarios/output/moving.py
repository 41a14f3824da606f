"""Move a finished draft into its place. The steps are written down first, so that after a kill anyone can end them."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output.locks import WRITING, locked, telling_faults
from seqeq.scenarios.output.record import HIDDEN, PART, SINGLE, Entry, Record

_DRAFT, _PLAN = Path(HIDDEN, "draft"), Path(HIDDEN, "plan.json")


class Plan(NamedTuple):
    """Each name is a path from the folder, with slashes."""

    removed: list[str]  # first these go, in order
    added: list[Entry]  # and then these arrive


@contextlib.contextmanager
def drafting(folder: Path, target: str | Path) -> Iterator[Path]:
    """An empty folder on the same file system, from which a move is atomic. `target` is for messages."""
    with locked(folder, WRITING, target), telling_faults(target):
        finish_writing(folder)
        shutil.rmtree(folder / _DRAFT, ignore_errors=True)  # that of a command killed before it had a plan
        try:
            (folder / _DRAFT).mkdir()
            yield folder / _DRAFT
        finally:
            if not (folder / _PLAN).exists():
                shutil.rmtree(folder / _DRAFT, ignore_errors=True)


def try_writing(folder: Path, name: str, target: str | Path) -> None:
    """So that a full disk or a bad name is told before any long work is done."""
    with drafting(folder, target) as draft:
        (draft / name).write_bytes(bytes(4096))


def carry_out(plan: Plan, folder: Path) -> None:
    """Within `drafting`. From the moment that the plan is in its place, the new output counts as written."""
    _require_room(plan, folder)
    written = folder / _PLAN.with_suffix(".draft")
    written.write_text(json.dumps(plan), encoding="ascii")
    written.replace(folder / _PLAN)
    _take_steps(plan, folder)


def finish_writing(folder: str | Path) -> None:
    """End what a killed command began here, or in a folder that this one is part of. Readers call it too."""
    inner = Path(folder)
    for place in (inner, *Path(os.path.abspath(inner)).parents[:2]):  # as deep as a comparison's copies of its case
        if not os.path.isfile(place / _PLAN):
            continue
        with locked(place, WRITING, place), telling_faults(place):
            if plan := _stored_plan(place):  # unless its own command has ended it meanwhile
                _require_room(plan, place)
                _take_steps(plan, place)
                shutil.rmtree(place / _DRAFT, ignore_errors=True)


def _stored_plan(folder: Path) -> Plan | None:
    if not (folder / _PLAN).is_file():
        return None
    try:
        removed, added = json.loads((folder / _PLAN).read_bytes())
        plan = Plan(list(removed), [Entry(*entry) for entry in added])
        # The folder may have come from someone else, and a plan must not reach outside it.
        names = [*plan.removed, *(entry.name for entry in plan.added)]
        if all((folder / name).parent.resolve().is_relative_to(folder.resolve()) for name in names):
            return plan
    except (ValueError, TypeError):
        pass
    raise InputError(f"{folder / _PLAN} is damaged. Delete it, and write {folder} again.")


class _Records(dict[Path, Record]):
    """By folder, each read once."""

    def __missing__(self, folder: Path) -> Record:
        return self.setdefault(folder, Record(folder))


def _still_to_add(plan: Plan, folder: Path) -> list[Entry]:
    return [entry for entry in plan.added if (folder / _DRAFT / entry.name).exists()]


def _require_room(plan: Plan, folder: Path) -> None:
    records = _Records()
    for entry in _still_to_add(plan, folder):
        file = folder / entry.name
        records[file.parent].require_free(file.name)


def _take_steps(plan: Plan, folder: Path) -> None:
    """It does no harm to take a step twice."""
    records, to_add = _Records(), _still_to_add(plan, folder)
    arrived = {entry.name for entry in plan.added} - {entry.name for entry in to_add}
    for file in (folder / name for name in plan.removed if name not in arrived):
        if records[file.parent].is_own(file.name):
            file.unlink()
    for place in {(folder / entry.name).parent for entry in to_add if entry.role != SINGLE} - {folder}:
        records[place.parent].add([Entry(place.name, "", PART)])
    for entry in to_add:
        file = folder / entry.name
        records[file.parent].add([entry._replace(name=file.name)])
        (folder / _DRAFT / entry.name).replace(file)
    emptied = {(folder / name).parent for name in plan.removed} - {folder}
    for place in sorted(emptied, reverse=True):  # the innermost first
        if place.is_dir() and os.listdir(place) in ([], [HIDDEN]):
            shutil.rmtree(place)
    (folder / _PLAN).unlink()
