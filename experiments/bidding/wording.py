"""A contest's figures as text, the same in a terminal and on a page."""

import math
from typing import Any

import pandas as pd

from seqeq.scenarios.goods import MONEY, POWER, Carrier, Units

_FIGURES = {
    "cost": (f"Expected true cost, {MONEY}", ",.2f"),
    "welfare_lost": (f"Welfare lost, {MONEY}", ",.2f"),
    "consumers_pay": (f"Consumers pay, {MONEY}", ",.2f"),
}


def _figures_of(carrier: Carrier) -> dict[str, tuple[str, str]]:
    figures = {
        "price": (f"price, {carrier.price}", f",.{round(-math.log10(carrier.tick))}f"),
        "markup": ("mark-up", ".1%"),
        "lerner": ("Lerner index", ".3f"),
        "hhi": ("HHI", ",.0f"),
        "shed": (f"shed, {carrier.amount}", ",.2f"),
    }
    return {f"{carrier.name}_{k}": (f"{carrier.name.capitalize()} {text}", form) for k, (text, form) in figures.items()}


def figure_table(summary: dict[str, Any], units: Units) -> pd.DataFrame:
    columns = {"competitive": "Competitive", "last_day": "Offered"}
    if summary["days"] > 1:
        columns |= {"last_day": "Last day", "mean": "Mean day"}
    figures = {name: (units.spelt(label), form) for name, (label, form) in _FIGURES.items()}
    for name, carrier in units.carriers.items():
        if name == POWER.name or any(summary[column][f"{name}_hhi"] for column in columns):
            figures |= _figures_of(carrier)
    rows = [[label, *(f"{summary[c][name]:z{form}}" for c in columns)] for name, (label, form) in figures.items()]
    return pd.DataFrame(rows, columns=["Figure", *columns.values()])


def owner_table(owners: pd.DataFrame, units: Units) -> pd.DataFrame:
    rows = [
        (row.owner, row.strategy, f"{row.markup:z.1%}", f"{row.profit:z,.2f}", f"{row.competitive_profit:z,.2f}")
        for row in owners.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Owner", "Strategy", "Mark-up", f"Profit a day, {units.money}", f"Competitive, {units.money}"]
    )
