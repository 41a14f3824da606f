"""A result's tidy tables turned wide: a row for each period, and a column for each name."""

import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import either, quoted, suggestion

EXPECTED = "expected"
# The column that names, and the figure that is taken unless another is asked for.
LAYOUTS = {
    "schedule": ("name", "quantity"),
    "prices": ("location", "price"),
    "flows": ("name", "flow"),
    "stores": ("name", "level"),
    "reserves": ("name", "up"),
    "commitment": ("name", "on"),
    "signals": ("group", "signal"),
}


def wide(case: Case, rows: pd.DataFrame, table: str, value: str | None, scenario: str | None,
         carrier: str | None, markets: list[str]) -> pd.DataFrame:  # fmt: skip
    """`markets` are the labels that `scenario` may have: the scenarios, and the groups of any stage before them."""
    name, usual = LAYOUTS[table]
    figures = [column for column in rows.select_dtypes(["number", "bool"]) if column not in ("period", "window")]
    if (value := value or usual) not in figures and len(rows):
        raise InputError(f"{table} has no figure {quoted(value)}; use {either(figures)}")
    if "carrier" in rows and len(rows) and (carrier or table == "prices"):  # a bus and a gas node may share a name
        if (carrier := carrier or "power") not in (traded := list(rows["carrier"].unique())):
            raise InputError(f"{table} has nothing on {quoted(carrier)}; give `carrier` as {either(traded)}")
        rows = rows[rows["carrier"] == carrier]
    elif carrier and len(rows):
        raise InputError(f"{table} has no carriers; leave out `carrier`")
    rows = _in_market(case, rows[rows["period"] != "all"], table, scenario, markets)
    if "element" in rows and rows.groupby(name)["element"].nunique().max() > 1:  # a line and a pipe of one name
        rows = rows.assign(**{name: rows["element"] + " " + rows[name]})
    weighted = (rows[value].astype(float) * rows["weight"]).groupby([rows["period"].astype(int), rows[name]])
    found = weighted.sum(min_count=1).unstack().reindex(index=case.periods, columns=rows[name].unique())
    index = pd.Index(case.periods, name="period") if case.times is None else case.times.rename("time")
    return found.set_axis(index).rename_axis(columns=name)


def _in_market(case: Case, rows: pd.DataFrame, table: str, scenario: str | None, markets: list[str]) -> pd.DataFrame:
    """With the weight of each."""
    chances = case.probabilities
    if scenario is not None and scenario not in (*markets, EXPECTED):
        raise InputError(f"there is no scenario {quoted(scenario)}.{suggestion(scenario, [*markets, EXPECTED])}")
    if "scenario" not in rows:
        if scenario is not None:
            raise InputError(f"{table} is settled day-ahead, and has no scenarios; leave out `scenario`")
        return rows.assign(weight=1.0)
    weights = {"": 1.0} if scenario is None else {scenario: 1.0} if scenario in markets else chances
    own = rows.assign(weight=rows["scenario"].map(weights)).dropna(subset="weight")
    if own.empty and len(rows):
        raise InputError(f"this run has no day-ahead {table}; give a `scenario`, or {EXPECTED!r}")
    return own
