"""The figures of a day of bidding, beside those of the competitive equilibrium."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.offers.steps import in_brief
from seqeq.experiments.bidding.day import Day
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS

_ADDING_UP = "cost", "consumers_pay", "welfare_lost", *(f"{carrier}_shed" for carrier in CARRIERS)


class Record(NamedTuple):
    """What is kept of a day."""

    figures: dict[str, float]
    offers: pd.DataFrame


def offer_table(day: Day) -> pd.DataFrame:
    """Each seller's offer and expected trades. Wind farms and stores make no offer."""
    rows = {}
    for name, unit in day.exchange.units.items():
        price, quantity = in_brief(day.bids[name], unit)
        cost = unit.cost + unit.fuel(day.expected["gas_price"])
        markup = 0.0
        if price != unit.cost:
            markup = (price - unit.cost) / abs(cost) if cost else math.nan
        rows[name] = price, quantity, cost, markup, unit.capacity - quantity
    columns = ["price", "quantity", "marginal_cost", "markup", "withheld"]
    return day.sellers.join(pd.DataFrame.from_dict(rows, orient="index", columns=columns)).reset_index()


def mean_markup(offers: pd.DataFrame) -> float:
    """What was asked for all that was offered, over its true cost, less one."""
    markup, cost, quantity = (offers[name].to_numpy(float) for name in ("markup", "marginal_cost", "quantity"))
    costs = abs(cost) * quantity
    return float(np.nansum(markup * costs) / np.nansum(costs)) if np.nansum(costs) else 0.0


def record_of(day: Day, competitive: dict[str, float]) -> Record:
    """`competitive` has the same day's expected figures without strategies or rules."""
    offers = offer_table(day)
    figures = day.expected | {"welfare_lost": round(day.expected["cost"] - competitive["cost"], 6) + 0.0}
    for carrier in CARRIERS:
        own, price = offers[offers["carrier"] == carrier], figures[f"{carrier}_price"]
        sales = own["sold"].clip(lower=0).groupby(own["owner"]).sum()
        figures[f"{carrier}_markup"] = mean_markup(own)
        figures[f"{carrier}_lerner"] = (price - competitive[f"{carrier}_price"]) / abs(price) if price else 0.0
        figures[f"{carrier}_hhi"] = float(((100 * sales / sales.sum()) ** 2).sum())
    return Record(figures, offers)


def over_the_windows(days: pd.DataFrame, case: Case) -> dict[str, float]:
    """The whole case's figures, from each window's mean day. Money and energy add up, and the rest are means."""
    lengths = np.array([len(window) for window in case.windows])
    window = (days["day"].to_numpy() - 1) % len(lengths)
    by_window = days.drop(columns="day").groupby(window).mean()
    weights = lengths[by_window.index] / lengths[by_window.index].sum()
    totals, means = by_window.sum(skipna=False), by_window.mul(weights, axis=0).sum(skipna=False)
    return {str(name): float(totals[name] if name in _ADDING_UP else means[name]) for name in by_window}
