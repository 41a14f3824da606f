"""A case as it looks from one market: in one window of a long run, or once part of the uncertainty is gone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case, State, Window


def periods_planned(case: Case, kept: range) -> range:
    """A window's periods with its lookahead, as far as the case goes."""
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


def cut_to(case: Case, periods: range) -> Case:
    """These periods alone, numbered from 1."""
    tables = {name: during(table, periods) for name, table in case.tables.items()}
    if case.requirements:  # a way of reserve that has a price in one window has one in all
        tables["reserves"] = tables["reserves"].fillna(dict.fromkeys(case.requirements, 0.0))
    times = None if case.times is None else case.times[periods[0] - 1 : periods[-1]]
    return replace(case, tables=tables, times=times, offered_on=case.offered_on and cut_to(case.offered_on, periods))


def window_of(case: Case, number: int, state: State) -> Case:
    """`number` counts from 1. `state` is what the window before has left, if that carries over."""
    kept = case.windows[number - 1]
    window = Window(number, kept[0] - 1, len(kept), state)
    return replace(cut_to(case, periods_planned(case, kept)), times=None, first_label=1, window=window)


def knowing(case: Case, probabilities: Mapping[str, float]) -> Case:
    """For a market after the first: the scenarios have these probabilities now, and the wind forecast is outdated."""
    scenarios = pd.DataFrame({"scenario": list(probabilities), "probability": list(probabilities.values())})
    tables = {**case.tables, "scenarios": scenarios, "forecast": case.tables["forecast"][["period"]][:0]}
    return replace(case, tables=tables, offered_on=None)
