"""Refuse a case that cannot fit in memory, before the system kills the run for it."""

import contextlib
import gc
import sys
from pathlib import Path

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.schema import TABLES

# Bytes, somewhat below the least that was measured, so that no case which would fit is refused.
_AT_START = 200e6
_TO_BUILD, _TO_KEEP, _TO_SEARCH = 1300, 600, 1200  # for each trader, place, line and pipe in each period
_PILE = 100e6  # the growth at which garbage is collected
_GROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"  # a container's


def estimate(case: Case, searches: bool) -> float:
    """The bytes that a run needs at least. Every scenario's outcome is stored, and in a search so is its solver."""
    tables = case.tables
    count = sum(len(tables[name]) for name, table in TABLES.items() if table.trades)
    count += sum(c.links(case) + len(case.series(f"{c.name}_demand")) for c in CARRIERS.values())
    count += (len(case.buses) if len(tables["lines"]) else 1) + 2 * len(tables["gas_nodes"])
    per_scenario = _TO_KEEP + (_TO_SEARCH if searches else 0)
    per_item = _TO_BUILD + len(case.probabilities) * per_scenario
    return _AT_START + count * len(case.periods) * per_item


def available() -> float:
    """The bytes that this process could have, if nothing else were running."""
    import psutil

    limits = [float(psutil.virtual_memory().total)]
    for path in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform != "win32":
        import resource

        rlimits = (resource.getrlimit(kind) for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [soft for soft, _ in rlimits if soft > 0]  # −1 is no limit
    return min(limits)


class Collector:
    """Frees the markets of finished windows, which are in reference cycles, whenever they have piled up."""

    def __init__(self) -> None:
        import psutil

        self._process = psutil.Process()
        self._level = self._process.memory_info().rss

    def tidy(self) -> None:
        if self._process.memory_info().rss > self._level + _PILE:
            gc.collect()
            self._level = max(self._level, self._process.memory_info().rss - _PILE / 2)


def require_room(case: Case, searches: bool) -> None:
    needed = estimate(case, searches)
    if needed > 2 * _AT_START and needed > (most := available()):
        raise InputError(
            f"{case.name} needs at least {needed / 1e9:,.1f} GB of memory, by an estimate from its size, and this "
            f"machine allows {most / 1e9:,.1f} GB. Keep fewer scenarios (`seqeq wind --keep N`), or clear fewer "
            f"{case.units.period}s at a time (`horizon`)."
        )
