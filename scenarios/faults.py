"""Collect all that is wrong with a user's input, so that one run reports it all."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from seqeq.scenarios.errors import InputError

SHOWN = 50
ENOUGH = 1000  # reading stops here, so that a wholly wrong file is refused quickly


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(values: Iterable[object], most: int = 6) -> str:
    texts = [str(value) for value in values]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def fold(text: str) -> str:
    """What is left of a header once letter case and spacing are set aside."""
    return re.sub(r"[\s_\-]+", "", text).casefold()


def nearest(word: str, candidates: Iterable[str], likeness: float = 0.8) -> str | None:
    """The candidate that `word` looks like a misspelling of."""
    folded = {fold(candidate): candidate for candidate in candidates}
    close = difflib.get_close_matches(fold(word), folded, n=1, cutoff=likeness)
    close = close or [other for other in folded if sorted(other) == sorted(fold(word))]
    return folded[close[0]] if close else None


def suggestion(word: str, candidates: Iterable[str]) -> str:
    known = list(candidates)
    close = nearest(word, known, 0.6) if len(known) <= 500 else None
    if close:
        return f" Did you mean {quoted(close)}?"
    return f" There are: {listed(known)}." if known else ""


@dataclass
class Faults:
    """Faults stop the work; notes say what was ignored or assumed."""

    found: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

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
