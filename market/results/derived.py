"""Tables that follow from a result's others. The first release did not store them, so they are made on opening."""

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.scale import Scale, tidy

_MARKET = ["stage", "scenario", "period"]
COLUMNS = {
    "stores": [*_MARKET, "name", "carrier", "charge", "discharge", "level", "burnt"],
    "rights": [*_MARKET, "fuel_zone", "price"],
    "own_trades": [*_MARKET, "name", "carrier", "location", "quantity", "cost"],
    "reserves": ["period", "name", "up", "down"],
    "commitment": ["period", "name", "on", "start", "stop"],
    "uplifts": ["name", "kind", "profit", "best_profit", "uplift", "make_whole"],
}
IF_USED = "reserves", "commitment", "uplifts"  # the tables that are stored only if they have rows


def stores(case: Case, schedule: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    """How each store makes its net sales."""
    if case.tables["storage"].empty:
        return pd.DataFrame(columns=COLUMNS["stores"])
    from seqeq.agents.kinds.storage import operation, starting_levels  # opening a result need not load Pyomo

    known = {store.name: store for store in case.rows("storage")}
    table = schedule[schedule["name"].isin(known)].reset_index(drop=True)
    sold, figures = table["quantity"].to_numpy(float), np.zeros((len(table), 4))
    for (scenario, name), rows in table.groupby(["scenario", "name"]).indices.items():
        unit = scale.rate(known[name].carrier)
        own = np.transpose(
            operation(known[name], sold[rows], starting_levels(known[name], case)[scenario], case.period_hours)
        )
        own[own[:, 3] < 1e-6 * unit, 3] = 0  # the solver's tolerance
        figures[rows] = tidy(own / unit, unit)
    return table.assign(**dict(zip(COLUMNS["stores"][-4:], figures.T, strict=True)))[COLUMNS["stores"]]


def with_times(case: Case, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """If the case has timestamps, each period's follows it in the column `time`. Format 1 keeps its columns' places."""
    for name, table in tables.items():
        if "period" in table and case.times is not None:
            number = pd.to_numeric(table["period"], errors="coerce").fillna(0).to_numpy(int)
            places = np.where((number > 0) & (number <= len(case.times)), number - 1, -1)
            tables[name] = table = table.drop(columns="time", errors="ignore")
            at = list(table).index("period") + 1 if case.format > 1 else table.shape[1]
            table.insert(at, "time", case.times.take(places, fill_value=pd.NaT))
    return tables


def rights(case: Case, limits: pd.DataFrame, stochastic: bool) -> pd.DataFrame:
    """The fuel limits' prices are their holder's shadow prices; if `stochastic` the day-ahead one adds the expected."""
    table = limits[limits["carrier"] == "fuel_limit"].rename(columns={"name": "fuel_zone", "shadow_price": "price"})
    if stochastic:
        weights = table["scenario"].map(case.probabilities).astype(float).fillna(1)
        first = table.assign(stage="day_ahead", scenario="", price=table["price"] * weights)
        first = first.groupby(COLUMNS["rights"][:-1], as_index=False)["price"].sum()
        table = pd.concat([first, table[table["scenario"] != ""]]) if len(table) else table
    table = table.assign(period=[period or "all" for period in table["period"]])
    return table[COLUMNS["rights"]].reset_index(drop=True)
