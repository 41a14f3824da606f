"""What one window adds to a long run, and what it leaves to the next."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.kinds.producer import slowest_ramp
from seqeq.market.commitment.procedure import ENDS_ON
from seqeq.market.results.result import TABLES, Result
from seqeq.scenarios.case import Case, State

_BY_WINDOW = "rounds", "audits", "limits", "rights", "signals", "uplifts"  # these have rows that are for no one period
_ROUNDING = 1e-7
LOOKED_AHEAD = "looked_ahead"  # in a summary: that a window saw further than the case's lookahead, or which did


class Piece(NamedTuple):
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def piece_of(result: Result) -> Piece:
    """A window's result, with the run's own period numbers and without the lookahead."""
    window, tables = result.case.window, {}
    assert window
    for name in TABLES:
        table = getattr(result, name)
        if "period" in table and len(table):
            whole = table["period"].dtype.kind != "i"  # some may be `all`
            period = (table["period"].map(lambda t: 0 if t == "all" else t) if whole else table["period"]).to_numpy(int)
            kept, period = (period >= 0) & (period <= window.kept), np.where(period, period + window.offset, 0)
            table = table.assign(period=period) if kept.all() else table.assign(period=period)[kept]
        tables[name] = table.assign(window=window.number) if name in _BY_WINDOW else table
    return Piece(result.summary, tables)


def state_after(piece: Piece, case: Case, period: int, before: State) -> State:
    """Where every market of the window ended. A day-ahead market without the pipes has no use for their linepack."""
    markets = ["", *case.probabilities]

    def last(table: str, column: str, limits: dict[str, tuple[float, float]], **chosen: str) -> dict[str, Any]:
        rows = piece.tables[table]
        if not limits:
            return {}
        rows = rows[(rows["period"] == period) & (rows[list(chosen)] == list(chosen.values())).all(axis=1)]
        found = dict(zip(zip(rows["name"], rows["scenario"], strict=True), rows[column], strict=True))
        return {name: np.clip([found.get((name, m), own[0]) for m in markets], *own) for name, own in limits.items()}

    anywhere = -np.inf, np.inf
    plants = {p.name: anywhere for p in case.rows("generators") if slowest_ramp(p) < np.inf}
    available = {name: case.series("availability").get(name) for name in plants}
    uncertain = {
        name: own[:, period - 1 : period] for name, own in available.items() if own is not None and len(own) > 1
    }
    return _commitment_after(piece, case, period, before) | {
        "output": last("schedule", "quantity", plants),
        "lost": {name: np.append(0, (case.expected(own) - own).clip(0)) for name, own in uncertain.items()},
        "level": last("stores", "level", {s.name: (s.min_level, s.volume) for s in case.rows("storage")}),
        "linepack": last("flows", "linepack", {pipe.name: (0, np.inf) for pipe in case.rows("pipes")}, element="pipe"),
    }


def _commitment_after(piece: Piece, case: Case, period: int, before: State) -> dict[str, dict[str, Any]]:
    """All but `on` is for the day-ahead market alone."""
    if not (least := {plant.name: plant.min_output for plant in case.rows("generators") if plant.committable}):
        return {}
    rows, reserves = piece.tables["commitment"], piece.tables["reserves"]
    first = {p.name: np.full(1, abs(p.initial_hours or np.inf) / case.period_hours) for p in case.rows("generators")}
    since = {name: before.get("since", first)[name] + len(case.windows[0]) for name in least}
    since |= {row.name: np.full(1, period + 1 - row.period) for row in rows[rows["start"] != rows["stop"]].itertuples()}
    return {
        "on": {name: np.array(by_market, float) for name, by_market in piece.summary[ENDS_ON].items()},
        "since": since,
        "minimum": {name: case.series_of("min_outputs", name, own)[:, period - 1] for name, own in least.items()},
        "reserve": {row.name: np.full(1, row.up) for row in reserves[reserves["period"] == period].itertuples()},
    }


def too_high_to_stop(case: Case, state: State) -> list[SimpleNamespace]:
    """The committable plants that a scenario, or their reserve, has left higher than planned and too high to stop."""
    plants = []
    for plant in case.rows("generators"):
        if plant.committable and plant.name in state.get("output", {}):
            planned, *final = state["output"][plant.name]
            with_reserve = planned + state["reserve"].get(plant.name, [0])[0]
            limit = max(state["minimum"][plant.name][0], case.period_hours * plant.stop_ramp)
            if max(with_reserve, *final) > max(planned, limit) * (1 + _ROUNDING):
                plants.append(plant)
    return plants


def independent(case: Case) -> bool:
    """Whether no window depends on the one before."""
    ramped = any(slowest_ramp(plant) < np.inf for plant in case.rows("generators"))
    packed = any(pipe.linepack_constant for pipe in case.rows("pipes"))
    return not (case.carry_over and (ramped or packed or case.rows("storage") or case.committable))
