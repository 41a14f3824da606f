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
    return side_by_side({title: summary[key] for key, title in columns.items()}, units)


def side_by_side(columns: dict[str, dict[str, float]], units: Units) -> pd.DataFrame:
    figures = {name: (units.spelt(label), form) for name, (label, form) in _FIGURES.items()}
    for name, carrier in units.carriers.items():
        if name == POWER.name or any(own[f"{name}_hhi"] for own in columns.values()):
            figures |= _figures_of(carrier)
    rows = [[label, *(f"{own[name]:z{form}}" for own in columns.values())] for name, (label, form) in figures.items()]
    return pd.DataFrame(rows, columns=["Figure", *columns])


def owner_table(owners: pd.DataFrame, units: Units) -> pd.DataFrame:
    rows = [
        (row.owner, row.strategy, f"{row.markup:z.1%}", f"{row.profit:z,.2f}", f"{row.competitive_profit:z,.2f}")
        for row in owners.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Owner", "Strategy", "Mark-up", f"Profit a day, {units.money}", f"Competitive, {units.money}"]
    )


def response_table(responses: list[dict[str, Any]], units: Units) -> pd.DataFrame:
    """Each owner's latest."""
    rows = [
        (
            owner,
            f"{own['profit']:z,.2f}",
            *(("none", "") if own["bound"] is None else (f"{own['bound']:z,.2f}", f"{own['gap']:z.3%}")),
            "yes" if own["proved"] else "NO",
        )
        for owner, own in {own["owner"]: own for own in responses}.items()
    ]
    return pd.DataFrame(
        rows, columns=["Best response", f"Profit, {units.money}", f"Bound, {units.money}", "Gap", "Proved"]
    )
