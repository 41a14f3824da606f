"""From the times on a local clock to instants, through the nights on which the clocks change."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.reading.cells.stamps import Seconds

# A local time may skip or repeat an hour only when the clocks of one of these really changed.
_PLACES = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York Australia/Sydney Pacific/Auckland America/Santiago"
)
ANY_CLOCK: list[tzinfo] = [UTC, *map(ZoneInfo, _PLACES.split())]
_ABBREVIATED = {
    r"CES?T|MES?Z|(HOUR|TIME|MINUTES\d+)DK": "Europe/Berlin", "EES?T": "Europe/Helsinki", "WES?T|BST": "Europe/London",
    "E[PDS]T": "America/New_York", "C[PD]T": "America/Chicago", "P[PDS]T": "America/Los_Angeles",
    "AEST": "Australia/Brisbane",
}  # fmt: skip


def named_zones(head: str) -> list[tzinfo]:
    """The clocks that a header may mean, the likelier first. CET and EST are written with or without summer time."""
    if found := re.search(r"[A-Z][a-z]+(/[A-Z][A-Za-z_+\d-]+)+", head):
        with contextlib.suppress(KeyError, OSError):
            return [ZoneInfo(found[0])]
    for pattern, name in _ABBREVIATED.items():
        if found := re.search(rf"(?<![A-Z])({pattern})(?![A-Z])", head.upper()):
            local = ZoneInfo(name)
            winter = timezone(local.utcoffset(datetime(2020, 1, 1)) or timedelta())
            return [winter, local] if found[0] in ("EST", "PST") else [local, winter]
    if found := re.search(r"(?:UTC|GMT) ?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?", head.upper()):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return [timezone(-offset if found[1] == "-" else offset)]
    return []


def in_zone(shown: Seconds, zone: tzinfo, later: NDArray[np.bool_] | None = None) -> Seconds:
    """NaN for a time that never was. Of one that came twice, the `later`; by default, when it comes again."""
    times = pd.to_datetime(shown, unit="s")
    local = times.tz_localize(zone, ambiguous=~(times.duplicated() if later is None else later), nonexistent="NaT")
    return np.asarray((local - pd.Timestamp(0, tz=UTC)).total_seconds(), float)


def never_was(shown: Seconds) -> NDArray[np.bool_]:
    """The times that some clocks skipped, for which a download may have an empty row."""
    return np.asarray(np.any([np.isnan(in_zone(shown, zone)) for zone in ANY_CLOCK], axis=0) & ~np.isnan(shown))


def instants_of(
    shown: Seconds, series: NDArray[np.intp], step: float, zones: Sequence[tzinfo], since: Seconds | float = 0
) -> tuple[Seconds, tzinfo]:
    """On that of the clocks which best explains the hours that are skipped or repeated. Rows belong to `series`.

    A table may count the seconds `since` a time that it read off the clock, as with the hours since midnight.
    """
    rows = pd.DataFrame({"series": series, "shown": shown})
    steps = rows.groupby("series")["shown"].diff()
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    in_order = not (steps >= 3600).any() if newest_first else not (steps <= -3600).any()
    later = rows.duplicated(keep="last" if newest_first else "first").to_numpy() & in_order
    readings = []
    for zone in zones:
        for elapsed in (0, since) if np.any(since) else (0,):
            instants = in_zone(shown - elapsed, zone, later) + elapsed
            order = np.lexsort((instants, series))
            neighbours, even = np.diff(series[order]) == 0, np.diff(instants[order]) == step
            explained = neighbours & even & (np.diff(shown[order]) != step)
            flaws = (np.isnan(instants) & ~np.isnan(shown)).sum(), -explained.sum(), (neighbours & ~even).sum()
            if not (flaws[0] or flaws[2]):
                return instants, zone
            readings.append((flaws, instants, zone))
    return min(readings, key=lambda reading: reading[0])[1:]
