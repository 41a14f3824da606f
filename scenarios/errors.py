"""Every error that is the user's to mend. The command line prints these without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from seqeq.scenarios.text import printable

SHOWN = 50
ENOUGH = 1000  # reading stops here, so that a wholly wrong file is refused quickly


class SeqeqError(Exception):
    """Base of the errors below."""

    exit_status = 1


class InputError(SeqeqError, ValueError):
    """A file, an argument or a combination of options cannot be used."""

    exit_status = 2


class InfeasibleError(SeqeqError):
    """No schedule meets the case's constraints."""

    exit_status = 3


@contextmanager
def noting(notes: Iterable[str]) -> Iterator[None]:
    """What was converted or dropped in reading a case may be why it is infeasible."""
    try:
        yield
    except InfeasibleError as error:
        for note in notes:
            error.add_note(f"Note: {note}")
        raise


class NoAnswerError(SeqeqError):
    """The search ended with neither an answer nor a proof that there is none."""


class OutOfTimeError(NoAnswerError):
    """Its argument is the step that was not finished."""

    def __str__(self) -> str:
        return f"the time limit passed before {self.args[0]}, so there is no answer; raise --time-limit"


@dataclass
class Faults:
    """All that is wrong with an input, to be told at once. Notes say what was ignored or assumed."""

    found: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    currencies: dict[str, tuple[str, int, str]] = field(default_factory=dict)  # where each was first met

    def add(self, source: str, problem: str, row: object = None, column: str | None = None) -> None:
        where = source + ("" if row is None else f", row {row}") + ("" if column is None else f", column {column}")
        self.found.append(printable(f"{where}: {problem}"))
        if len(self.found) >= ENOUGH:
            self.raise_any()

    def note(self, source: str, remark: str) -> None:
        self.notes.append(printable(f"{source}: {remark}"))

    def raise_any(self) -> None:
        count = len(self.found)
        if count == 1:
            raise InputError(self.found[0])
        if count:
            title = f"{count} faults" + (" or more" if count >= ENOUGH else "")
            title += f"; the first {SHOWN} are" if count > SHOWN else ""
            raise InputError("\n  ".join([f"{title}:", *self.found[:SHOWN]]))
