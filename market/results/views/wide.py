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
    """Pivot one figure of `rows` to periods by names. `markets` are the labels that `scenario` may have."""
    name, default_value = LAYOUTS[table]
    figures = [column for column in rows.select_dtypes(["number", "bool"]) if column not in ("period", "window")]
    if (value := value or default_value) not in figures and len(rows):
        raise InputError(f"{table} has no figure {quoted(value)}; use {either(figures)}")
    if "carrier" in rows and len(rows) and (carrier or table == "prices"):  # a bus and a gas node may share a name
        carrier = carrier or "power"
        traded = list(rows["carrier"].unique())
        if carrier not in traded:
            raise InputError(f"{table} has nothing on {quoted(carrier)}; give `carrier` as {either(traded)}")
        rows = rows[rows["carrier"] == carrier]
    elif carrier and len(rows):
        raise InputError(f"{table} has no carriers; leave out `carrier`")
    rows = _in_market(case, rows[rows["period"] != "all"], table, scenario, markets)
    if "element" in rows and rows.groupby(name)["element"].nunique().max() > 1:  # a line and a pipe of one name
        rows = rows.assign(**{name: rows["element"] + " " + rows[name]})
    weighted = (rows[value].astype(float) * rows["weight"]).groupby([rows["period"].astype(int), rows[name]])
    pivoted = weighted.sum(min_count=1).unstack().reindex(index=case.periods, columns=rows[name].unique())
    index = pd.Index(case.periods, name="period") if case.times is None else case.times.rename("time")
    return pivoted.set_axis(index).rename_axis(columns=name)


def _in_market(case: Case, rows: pd.DataFrame, table: str, scenario: str | None, markets: list[str]) -> pd.DataFrame:
    """The rows of the market that `scenario` names, with a `weight`: 1, or the probability for `expected`."""
    chances = case.probabilities
    if scenario is not None and scenario not in (*markets, EXPECTED):
        raise InputError(f"there is no scenario {quoted(scenario)}.{suggestion(scenario, [*markets, EXPECTED])}")
    if "scenario" not in rows:
        if scenario is not None:
            raise InputError(f"{table} is settled day-ahead, and has no scenarios; leave out `scenario`")
        return rows.assign(weight=1.0)
    label = "" if scenario is None else scenario  # the day-ahead market's label is empty
    weights = {label: 1.0} if scenario is None or scenario in markets else chances
    weighted = rows.assign(weight=rows["scenario"].map(weights)).dropna(subset="weight")
    if weighted.empty and len(rows):
        raise InputError(f"this run has no day-ahead {table}; give a `scenario`, or {EXPECTED!r}")
    return weighted
