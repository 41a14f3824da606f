"""One window of a long case, as a case of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case, State, Window


def periods_planned(case: Case, kept: range) -> range:
    """With the lookahead, as far as the case goes."""
    return case.periods[kept[0] - 1 : kept[-1] + case.lookahead]


def during(table: pd.DataFrame, periods: range) -> pd.DataFrame:
    """The rows for these periods, numbered from 1, and those for `all`."""
    if "period" not in table or table.empty:
        return table
    offset = periods[0] - 1
    if table["period"].dtype.kind != "i":
        rows = table[table["period"].isin([*periods, "all"])].reset_index(drop=True)
        return rows.assign(period=pd.Series([t if t == "all" else t - offset for t in rows["period"]], dtype=object))
    period = table["period"].to_numpy()
    chosen = np.flatnonzero((period > offset) & (period <= periods[-1]))
    return table.take(chosen).reset_index(drop=True).assign(period=period[chosen] - offset)


def window_of(case: Case, number: int, state: State) -> Case:
    """`number` counts from 1. `state` is what the window before has left, if that carries over."""
    kept = case.windows[number - 1]
    planned = periods_planned(case, kept)
    tables = {name: during(table, planned) for name, table in case.tables.items()}
    if case.requirements:  # a way that has a price in one window has one in all
        tables["reserves"] = tables["reserves"].fillna(dict.fromkeys(case.requirements, 0.0))
    window, own = Window(number, kept[0] - 1, len(kept), state), slice(planned[0] - 1, planned[-1])
    steps = {name: {market: each[..., own] for market, each in markets.items()} for name, markets in case.steps.items()}
    return replace(case, tables=tables, times=None, first_label=1, window=window, steps=steps)
