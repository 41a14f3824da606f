"""Find the prices that no single offer explains, and name the limits behind them."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS, rank_of
from seqeq.scenarios.scale import Scale

_MARKET = ["stage", "scenario"]
_MOST_NAMED = 4  # limits, for one price


def unusual_prices(case: Case, prices: pd.DataFrame, limits: pd.DataFrame, offered: pd.DataFrame) -> pd.DataFrame:
    """The prices outside the range of the offers, each with the binding limits that may cause it.

    A gas-fired plant offers at its local gas price. Shedding costs are left out, so that scarcity is explained.
    """
    parts = []
    scale, length = Scale.of(case), len(case.windows[0])
    bidder_note = "; virtual bidders can set a price between two offers" if len(case.tables["virtual_bidders"]) else ""
    plain_offers = dict(iter(offered[offered["step"] == 0].groupby(["name", "market"])))
    binding = dict(iter(limits.groupby(_MARKET)))
    for (stage, scenario), posted in prices[prices["carrier"].isin(CARRIERS)].groupby(_MARKET, sort=False):
        low, high = _offer_range(case, posted, plain_offers, day_ahead=stage != "balancing")
        slack = 1e-6 * (scale.prices(posted["carrier"]) + posted["price"].abs())
        outside = (posted["price"] < low - slack) | (posted["price"] > high + slack)
        unusual = posted.assign(lowest_offer=low, highest_offer=high)[outside].drop(columns=["low", "high"])
        ranked = binding.get((stage, scenario), limits[:0]).sort_values("shadow_price", ascending=False)
        by_window: dict[int, list[Any]] = defaultdict(list)  # no window bears on another
        for row in ranked.itertuples():
            by_window[getattr(row, "window", 1) - 1].append(row)
        keys = list(zip(unusual["carrier"], unusual["period"], strict=True))
        causes = {(carrier, t): _causes(by_window[(t - 1) // length], carrier, t) for carrier, t in set(keys)}
        parts.append(unusual.assign(causes=[causes[key] + bidder_note for key in keys]))
    return pd.concat(parts, ignore_index=True)


def _offer_range(
    case: Case, posted: pd.DataFrame, plain_offers: dict[Any, pd.DataFrame], day_ahead: bool
) -> tuple[Any, Any]:
    """The lowest and highest offer for each row of `posted`. `plain_offers` replace the case's prices."""
    columns = {"day_ahead": "cost"} if day_ahead else {"up": "up_cost", "down": "down_cost"}
    gas = posted[posted["carrier"] == "gas"].pivot(index="period", columns="location", values="price")
    zeros = np.zeros(len(case.periods))
    offers: dict[str, list[Any]] = {carrier: [] for carrier in CARRIERS} | {"power": [zeros] * len(case.wind_farms)}
    for name, carrier in CARRIERS.items():
        for seller in case.rows(carrier.sellers):
            rate = vars(seller).get("heat_rate")
            fuel = zeros if rate is None else rate * gas.get(seller.gas_node, gas.iloc[:, 0]).to_numpy()
            for market, column in columns.items():
                asked = case.cost_of(seller) + (getattr(seller, column) - seller.cost)
                if (offer := plain_offers.get((seller.name, market))) is not None:
                    asked[offer["period"] - 1] = offer["price"]
                offers[name].append(asked + fuel)
    for row in case.rows("flexible_demand"):
        offers[row.carrier].append(zeros + row.value)
    at = posted["carrier"].map(rank_of), posted["period"] - 1
    by_carrier = [asks or [zeros] for asks in offers.values()]
    low, high = (np.array([extreme(asks, axis=0) for asks in by_carrier])[at] for extreme in (np.min, np.max))
    return low, high


def _causes(limits: list[Any], carrier: str, period: int) -> str:
    """Name the limits behind a price: this period's on its carrier, else on any carrier, else any period's on gas."""
    same_period = [row for row in limits if row.period in (period, 0)]  # 0 is the whole horizon
    same_carrier = [row for row in same_period if row.carrier == carrier]
    # Through linepack, a limit on gas can bear on any period.
    chosen = same_carrier or same_period or [row for row in limits if row.carrier == "gas"]
    if not chosen:
        return "no network limit: the plants or suppliers are at their capacity, ramp or regulation limits"
    named = [
        f"{row.limit} at {row.name}{'' if row.period in (period, 0) else f' in period {row.period}'} "
        f"(shadow price {row.shadow_price:.4g})"
        for row in chosen[:_MOST_NAMED]
    ]
    return "; ".join(named) + (f"; and {len(chosen) - _MOST_NAMED} more" if len(chosen) > _MOST_NAMED else "")
