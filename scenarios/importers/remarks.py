"""What an importer or the exporter assumed, and what it could not carry over."""

from collections.abc import Collection, Iterable

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import listed, printable


class Remarks:
    """Each kind once, with the elements that it concerns."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._kinds: dict[str, dict[str, None]] = {}
        self._losses: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, remark: str, *elements: object) -> None:
        """For what cannot change the cost."""
        self._kinds.setdefault(remark, {}).update(dict.fromkeys(map(str, elements)))

    def lose(self, attribute: str, what: str, *elements: object) -> None:
        """For what can. `what` follows the attribute's name in a sentence, as in "of generators"."""
        self._losses.setdefault((attribute, what), {}).update(dict.fromkeys(map(str, elements)))

    def require_dropped(self, drop: Collection[str], holder: str) -> None:
        """Refuse to go on without an attribute, unless the user has named it. `holder` is what has no place for it."""
        lost = dict.fromkeys(attribute for attribute, _ in self._losses)
        if unneeded := [attribute for attribute in drop if attribute not in lost]:
            self.add("nothing had to be dropped for", *unneeded)
        refused = {key: elements for key, elements in self._losses.items() if key[0] not in drop}
        if refused:
            lines = [f"{self.source}: {holder} has no place for what follows, and it can change the cost."]
            lines += [f"  {attribute} {what}{_ending(elements)}" for (attribute, what), elements in refused.items()]
            lines.append(f"To go on without it, add --drop {','.join(lost)}")
            raise InputError("\n".join(map(printable, lines)))

    def lines(self) -> list[str]:
        losses = {f"the cost may differ, as --drop left out {' '.join(key)}": own for key, own in self._losses.items()}
        return [f"{self.source}: {remark}{_ending(elements)}" for remark, elements in (losses | self._kinds).items()]


def _ending(elements: Collection[str]) -> str:
    return f": {listed(elements)}." if elements else "."


def attributes_in(drop: str | Iterable[str] | None) -> list[str]:
    """From a list, or from names between commas."""
    given = [drop] if isinstance(drop, str) else drop or ()
    return [name.strip() for text in given for name in str(text).split(",") if name.strip()]
