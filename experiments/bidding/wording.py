"""A contest's figures as text, the same in a terminal and on a page."""

from typing import Any

import pandas as pd

_FIGURES = {
    "cost": ("Expected true cost, $", ",.2f"),
    "welfare_lost": ("Welfare lost, $", ",.2f"),
    "consumers_pay": ("Consumers pay, $", ",.2f"),
    "power_price": ("Power price, $/MWh", ",.2f"),
    "power_markup": ("Power mark-up", ".1%"),
    "power_lerner": ("Power Lerner index", ".3f"),
    "power_hhi": ("Power HHI", ",.0f"),
    "power_shed": ("Power shed, MWh", ",.2f"),
    "gas_price": ("Gas price, $/kcf", ",.3f"),
    "gas_markup": ("Gas mark-up", ".1%"),
    "gas_lerner": ("Gas Lerner index", ".3f"),
    "gas_hhi": ("Gas HHI", ",.0f"),
    "gas_shed": ("Gas shed, kcf", ",.2f"),
}


def figure_table(summary: dict[str, Any]) -> pd.DataFrame:
    columns = {"competitive": "Competitive", "last_day": "Offered"}
    if summary["days"] > 1:
        columns |= {"last_day": "Last day", "mean": "Mean day"}
    rows = [
        [label, *(format(summary[column][figure], f"z{form}") for column in columns)]
        for figure, (label, form) in _FIGURES.items()
        if any(summary[column]["gas_hhi"] for column in columns) or not figure.startswith("gas")
    ]
    return pd.DataFrame(rows, columns=["Figure", *columns.values()])


def owner_table(owners: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (row.owner, row.strategy, f"{row.markup:z.1%}", f"{row.profit:z,.2f}", f"{row.competitive_profit:z,.2f}")
        for row in owners.itertuples()
    ]
    return pd.DataFrame(rows, columns=["Owner", "Strategy", "Mark-up", "Profit a day, $", "Competitive, $"])
