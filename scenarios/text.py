"""Users' names: how they are compared, sorted and quoted in messages."""

import difflib
import re
from collections.abc import Iterable


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(values: Iterable[object], most: int = 6) -> str:
    texts = [str(value) for value in values]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def either(names: Iterable[str], word: str = "or") -> str:
    return f" {word} ".join(", ".join(names).rsplit(", ", 1))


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


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts G2 before G10."""
    pieces = re.split(r"([0-9]+)", name)
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(pieces)], name
