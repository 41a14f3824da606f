"""What an importer or the exporter dropped or assumed."""

from seqeq.scenarios.text import listed


class Remarks:
    """Each kind once, with the elements that it concerns."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._kinds: dict[str, dict[str, None]] = {}

    def add(self, remark: str, *elements: object) -> None:
        self._kinds.setdefault(remark, {}).update(dict.fromkeys(map(str, elements)))

    def lines(self) -> list[str]:
        ends = {remark: f": {listed(elements)}." if elements else "." for remark, elements in self._kinds.items()}
        return [f"{self.source}: {remark}{end}" for remark, end in ends.items()]
