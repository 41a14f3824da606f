"""A case's periods, scenarios and places, worked out from its tables and not taken from the engines' view of it."""

from typing import Any

import numpy as np
import pandas as pd

from seqeq.audit.sheets import Array
from seqeq.scenarios.case import NO_WIND, Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import natural_order

_OF_EITHER = "storage", "flexible_demand", "virtual_bidders"
# Each table's columns that name a bus, and those that name a gas node.
_PLACE_COLUMNS = {
    "power": {"lines": ["from_bus", "to_bus"]} | {t: ["bus"] for t in ("generators", "wind_farms", *_OF_EITHER)},
    "gas": {"gas_nodes": ["name"], "generators": ["gas_node"]} | {t: ["node"] for t in ("gas_suppliers", *_OF_EITHER)},
}


def periods(case: Case) -> list[int]:
    return sorted(set(case.tables["power_demand"]["period"].tolist()))


def series_names(table: pd.DataFrame) -> list[str]:
    """They follow the period."""
    return list(table)[list(table).index("period") + 1 :]


def is_by_scenario(table: pd.DataFrame) -> bool:
    return len(table) > 0 and table.columns[0] == "scenario"


def scenarios(case: Case) -> tuple[list[str], Array]:
    """Their names and probabilities. Without the table `scenarios`, those that the series name are equally likely."""
    given = case.tables["scenarios"]
    if len(given):
        weights = given["probability"].to_numpy(float)
        return given["scenario"].tolist(), weights / weights.sum()
    named = (name for table in case.tables.values() if is_by_scenario(table) for name in table["scenario"].unique())
    names = list(dict.fromkeys(named)) or [NO_WIND]
    return names, np.full(len(names), 1 / len(names))


def series(case: Case, table: str, names: Any, constant: Array) -> Array:
    """By scenario, period and name; one row if the table has no scenarios. A name with no column is `constant`."""
    frame, count = case.tables[table], len(periods(case))
    rows = np.arange(len(frame)).reshape(-1, count)
    if is_by_scenario(frame):
        rows_of = dict(zip(frame["scenario"].iloc[rows[:, 0]], rows, strict=True))
        rows = np.array([rows_of[scenario] for scenario in scenarios(case)[0]])
    values, given_for = np.empty((max(len(rows), 1), count, len(names))), set(series_names(frame))
    values[:] = constant
    for i, name in enumerate(names):
        if name in given_for:
            values[:, :, i] = frame[name].to_numpy(float)[rows]
    return values


def lost_load(case: Case, carrier: str) -> float:
    """What shedding costs. Gas without a figure of its own is worth the power that could be made from it."""
    if (cost := getattr(case, f"{carrier}_shedding_cost")) is not None:
        return float(cost)
    rates = case.tables["generators"]["heat_rate"]
    return case.power_shedding_cost / (float(rates[rates > 0].min()) if carrier == "gas" and (rates > 0).any() else 1)


def has_network(case: Case, carrier: str) -> bool:
    """Lines, or pipes."""
    element = CARRIERS[carrier].link
    return bool(element) and len(case.tables[f"{element}s"]) > 0


def is_divided(case: Case, carrier: str) -> bool:
    """Whether its places balance each by itself: there is a network, or a link from one of them to another."""
    starts, ends = _link_carriers(case, "from"), _link_carriers(case, "to")
    linked = carrier in _PLACE_COLUMNS and ((starts == carrier) & (ends == carrier)).any()
    return has_network(case, carrier) or bool(linked)


def places(case: Case, carrier: str) -> list[str]:
    """Every bus, or every gas node, that a table names."""
    names = series_names(case.tables[f"{carrier}_demand"])
    for table, columns in _PLACE_COLUMNS[carrier].items():
        for column in columns:
            names += case.tables[table][column].dropna().tolist()
    for end in ("from", "to"):
        names += case.tables["links"][end][_link_carriers(case, end) == carrier].tolist()
    return sorted(set(names), key=natural_order)


def _link_carriers(case: Case, end: str) -> Any:
    return case.tables["links"][f"{end}_carrier"].fillna("power")
