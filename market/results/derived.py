"""Tables that follow from a result's others. The first release did not store them, so they are made on opening."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Array, Case
from seqeq.scenarios.scale import Scale, tidy

_MARKET = ["stage", "scenario", "period"]
COLUMNS = {
    "stores": [*_MARKET, "name", "carrier", "charge", "discharge", "level", "burnt", "spilt"],
    "rights": [*_MARKET, "fuel_zone", "price"],
    "own_trades": [*_MARKET, "name", "carrier", "location", "quantity", "cost"],
    "reserves": ["period", "name", "up", "down"],
    "commitment": ["period", "name", "on", "start", "stop"],
    "uplifts": ["name", "kind", "profit", "best_profit", "uplift", "make_whole"],
    "offers": ["period", "name", "market", "step", "price", "quantity"],
    "caps": ["period", "carrier", "cap", "floor", "shortfall"],
}
IF_USED = "reserves", "commitment", "uplifts", "offers", "caps"  # the tables that are stored only if they have rows


def stores(case: Case, schedule: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    """The `stores` table, rebuilt from the net sales. The first release had no inflows, so nothing was spilt."""
    if case.tables["storage"].empty:
        return pd.DataFrame(columns=COLUMNS["stores"])
    store_named = {store.name: store for store in case.rows("storage")}
    table = schedule[schedule["name"].isin(store_named)].reset_index(drop=True)
    sold, figures = table["quantity"].to_numpy(float), np.zeros((len(table), 4))
    for (_, name), rows in table.groupby(["scenario", "name"]).indices.items():
        unit = scale.rate(store_named[name].carrier)
        operation = np.transpose(_operation(store_named[name], sold[rows]))
        burnt = operation[:, 3]  # a view, so the next line changes `operation`
        burnt[burnt < 1e-6 * unit] = 0  # the solver's tolerance
        figures[rows] = tidy(operation / unit, unit)
    columns = dict(zip(("charge", "discharge", "level", "burnt"), figures.T, strict=True))
    return table.assign(**columns, spilt=0.0)[COLUMNS["stores"]]


def _operation(store: SimpleNamespace, sold: Array) -> tuple[Array, Array, Array, Array]:
    """Charge, discharge, level and energy burnt, by hour, of the plan that makes these net sales and burns least.

    A store that does one thing at a time rises by η_charge · bought − sold / η_discharge. Where that would overfill
    it, now or later, it charges and discharges `both` more, which loses both · (1 / η_discharge − η_charge).
    """
    gained, drawn = store.charge_efficiency, 1 / store.discharge_efficiency
    rise = -sold * np.where(sold < 0, gained, drawn)
    spare = (store.capacity - abs(sold)).clip(0)  # what can go in and out at once
    highest = np.full(len(sold), float(store.volume))  # from which the later periods can be kept within the volume
    for t in range(len(sold) - 1, 0, -1):
        highest[t - 1] = min(store.volume, highest[t] - rise[t] + spare[t] * (drawn - gained))
    levels = np.full(len(sold) + 1, float(store.initial_level))
    for t in range(len(sold)):
        levels[t + 1] = min(levels[t] + rise[t], highest[t])
    change = np.diff(levels)
    loss = drawn - gained or np.inf  # a lossless store can burn nothing, so its `both` is 0
    both = np.minimum((rise - change).clip(0) / loss, spare)
    charge, discharge = (-sold).clip(0) + both, sold.clip(0) + both
    burnt = np.minimum(charge * (1 - gained / drawn), discharge * (drawn / gained - 1))
    return charge, discharge, levels[1:], burnt


def with_times(case: Case, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Add a column `time` after each table's `period`, if the case has timestamps. Changes and returns `tables`."""
    for name, table in tables.items():
        if "period" in table and case.times is not None:
            number = pd.to_numeric(table["period"], errors="coerce").fillna(0).to_numpy(int)
            positions = np.where((number > 0) & (number <= len(case.times)), number - 1, -1)  # -1 takes NaT
            tables[name] = table = table.drop(columns="time", errors="ignore")
            table.insert(list(table).index("period") + 1, "time", case.times.take(positions, fill_value=pd.NaT))
    return tables


def rights(case: Case, limits: pd.DataFrame, stochastic: bool) -> pd.DataFrame:
    """The `rights` table, rebuilt from the fuel limits' shadow prices.

    If `stochastic`, the day-ahead price includes the expected balancing price.
    """
    table = limits[limits["carrier"] == "fuel_limit"].rename(columns={"name": "fuel_zone", "shadow_price": "price"})
    if stochastic:
        weights = table["scenario"].map(case.probabilities).astype(float).fillna(1)
        day_ahead = table.assign(stage="day_ahead", scenario="", price=table["price"] * weights)
        day_ahead = day_ahead.groupby([*_MARKET, "fuel_zone"], as_index=False)["price"].sum()
        table = pd.concat([day_ahead, table[table["scenario"] != ""]]) if len(table) else table
    table = table.assign(period=[period or "all" for period in table["period"]])  # 0 is the whole horizon
    return table[COLUMNS["rights"]].reset_index(drop=True)
