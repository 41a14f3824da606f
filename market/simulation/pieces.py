"""What one window adds to a long run."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.market.results.result import TABLES, Result
from seqeq.scenarios.case import State

_BY_WINDOW = "rounds", "audits", "limits", "rights", "signals", "uplifts"  # these have rows that are for no one period
LOOKED_AHEAD = "looked_ahead"  # in a summary: that a window saw further than the case's lookahead, or which did


class Piece(NamedTuple):
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    state: State  # what it leaves to the next window


def piece_of(result: Result, state: State) -> Piece:
    """A window's result, with the run's own period numbers and without the lookahead."""
    window, tables = result.case.window, {}
    assert window
    for name in TABLES:
        table = getattr(result, name)
        if "period" in table and len(table):
            periods = table["period"]
            if periods.dtype.kind != "i":  # a limit over the whole window is for period 0 until the pieces are joined
                periods = periods.map(lambda t: 0 if t == "all" else t)
            period = periods.to_numpy(int)
            kept = (period >= 0) & (period <= window.kept)
            table = table.assign(period=np.where(period, period + window.offset, 0))
            table = table if kept.all() else table[kept]
        tables[name] = table.assign(window=window.number) if name in _BY_WINDOW else table
    return Piece(result.summary, tables, state)
