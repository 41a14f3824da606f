"""What one window adds to a long run."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.messages import HORIZON, LOOKAHEAD
from seqeq.market.results.result import TABLES, Result
from seqeq.scenarios.case import State, Window

_BY_WINDOW = "rounds", "audits", "limits", "rights", "signals", "uplifts"  # these have rows that are for no one period
DRAWN = "drawn"  # in a summary: the scenario that came about in a window, or in each
LOOKED_AHEAD = "looked_ahead"  # in a summary: that a window saw further than the case's lookahead, or which did


class Piece(NamedTuple):
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    state: State  # what it leaves to the next window


def piece_of(result: Result, state: State) -> Piece:
    """A window's result, with the run's own period numbers and without the lookahead."""
    window = result.case.window
    assert window
    tables = {}
    for name in TABLES:
        table = getattr(result, name)
        if "period" in table and len(table):
            table = _kept_rows(table, window)
        tables[name] = table.assign(window=window.number) if name in _BY_WINDOW else table
    return Piece(result.summary, tables, state)


def _kept_rows(table: pd.DataFrame, window: Window) -> pd.DataFrame:
    """The rows before the lookahead, renumbered. One for `all` periods has `HORIZON` until the pieces are joined."""
    labels = table["period"]
    if not pd.api.types.is_integer_dtype(labels):
        labels = labels.map(lambda label: HORIZON if label == "all" else label)
    periods = labels.to_numpy(int)
    counts = (periods != LOOKAHEAD) & (periods <= window.kept)
    table = table.assign(period=np.where(periods == HORIZON, HORIZON, periods + window.offset))
    return table if counts.all() else table[counts]
