"""What a sweep or a Mesa model can vary in a case: named parameters, settings and single cells."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, POWER, RESERVES
from seqeq.scenarios.schema import CASE_SETTINGS, TABLES
from seqeq.scenarios.text import printable, quoted, suggestion

Change = Callable[[Case, Any], Case]
_PRICES = ("cost", "up_cost", "down_cost")
_REPLACED_BY = {"cost": "offer_prices", "capacity": "availability", "min_output": "min_outputs"}
_REPLACED_BY |= {"min_flow": "min_outputs", "inflow": "inflows"}


class Parameter(NamedTuple):
    title: str  # of a chart's axis
    table: str  # which the case must have
    change: Change


def _scale(table: str, columns: tuple[str, ...], case: Case, factor: float) -> Case:
    """Without `columns`, all of a table's series."""
    frame = case.tables[table].copy()
    frame[[name for name in columns or case.series(table) if name in frame]] *= factor
    return case.derived(**{table: frame})


def _scaling(title: str, table: str, *columns: str) -> Parameter:
    return Parameter(f"{title} (× the case's)", table, partial(_scale, table, columns))


def _penetration(case: Case, share: float) -> Case:
    farms, wind = case.wind_farms, case.wind
    installed, peak = farms["capacity"].sum(), case.demand_of("power").max()
    if not installed:
        raise InputError("wind_penetration scales the case's wind farms, but they have no capacity.")
    farms["capacity"] *= share * peak / installed
    wind[list(farms["name"])] *= share * peak / installed
    forecast = case.forecast
    forecast[list(case.series("forecast"))] *= share * peak / installed
    return case.derived(wind_farms=farms, wind=wind, forecast=forecast)


def _gas_price(case: Case, factor: float) -> Case:
    prices = case.offer_prices
    prices[[name for name in case.gas_suppliers["name"] if name in case.series("offer_prices")]] *= factor
    return _scale("gas_suppliers", _PRICES, case, factor).derived(offer_prices=prices)


def _premium(case: Case, share: float) -> Case:
    tables = {}
    for table in (carrier.sellers for carrier in CARRIERS.values()):
        cost = case.tables[table]["cost"]
        if by_period := case.series("offer_prices"):  # the distances then follow the mean of the series
            means = case.tables[table]["name"].map({name: prices.mean() for name, prices in by_period.items()})
            cost = means.astype(float).fillna(cost)
        premium = share * cost.abs()
        tables[table] = case.tables[table].assign(cost=cost, up_cost=cost + premium, down_cost=cost - premium)
    return case.derived(**tables)


def _requirement(way: str, case: Case, amount: float) -> Case:
    given = case.reserves if len(case.reserves) else pd.DataFrame({"period": case.periods})
    return case.replace(reserves=given.assign(**{way: amount}))


PARAMETERS = {
    "wind_penetration": Parameter("Wind penetration (capacity over peak demand)", "wind_farms", _penetration),
    "demand": _scaling("Power demand", "power_demand"),
    "gas_demand": _scaling("Gas demand", "gas_demand"),
    "gas_price": Parameter("Gas price (× the case's)", "gas_suppliers", _gas_price),
    "regulation_premium": Parameter("Regulation premium (share of cost)", "generators", _premium),
    "line_capacity": _scaling("Line capacity", "lines", "capacity", "min_flow"),
    "pipe_capacity": _scaling("Pipe capacity", "pipes", "flow_constant"),
    "initial_linepack": _scaling("Initial linepack", "pipes", "initial_linepack"),
    "reserve": _scaling("Reserve requirement", "reserves", *RESERVES),
    **{
        name: Parameter(f"Reserve {way} required ({POWER.rate})", "generators", partial(_requirement, way))
        for way, name in RESERVES.items()
    },
}


def changes_case(name: str) -> bool:
    """Any other name is an option of the run."""
    return name in PARAMETERS or name in CASE_SETTINGS or name.partition(".")[0] in TABLES


def change_of(case: Case, name: str) -> Change:
    """Refuses a name that would change nothing in this case."""
    if name in CASE_SETTINGS:
        return lambda case, value: case.replace(**{name: value})
    table = PARAMETERS[name].table if name in PARAMETERS else name.partition(".")[0]
    if case.tables[table].empty:
        raise InputError(f"{quoted(name)} cannot be varied: {case.name} has no {table.replace('_', ' ')}.")
    if name in PARAMETERS:
        return PARAMETERS[name].change
    cells = dict(_cells(table, case.tables[table]))
    if name not in cells:
        raise InputError(f"there is no cell {quoted(name)}; write TABLE.ROW.COLUMN.{suggestion(name, cells)}")
    rows, column = cells[name]
    if column in _REPLACED_BY and TABLES[table].trades:
        series = _REPLACED_BY[column]
        for unit in (unit for unit in np.ravel(case.tables[table].loc[rows, "name"]) if unit in case.series(series)):
            raise InputError(
                f"{quoted(name)} cannot be varied: {series} replaces the {column} of {printable(unit)}. "
                "Vary that table, or take the unit's column out of it."
            )

    def change(case: Case, value: Any) -> Case:
        frame = case.tables[table].astype({column: object})
        frame.loc[rows, column] = value
        return case.replace(**{table: frame})

    return change


def _cells(table: str, frame: pd.DataFrame) -> Iterator[tuple[str, tuple[Any, str]]]:
    """Every address is spelt out, rather than the user's split at its dots, since names may hold dots."""
    key = [name for name in TABLES[table].key if name in frame]
    rows = zip(frame.index, frame[key].astype(str).agg(".".join, axis=1), strict=True)
    for index, row in [(slice(None), "*"), *rows]:
        for column in frame.columns.drop(key):
            yield f"{table}.{row}.{column}", (index, column)
