"""Find the prices that no single offer explains, and name the limits behind them."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS, rank_of
from seqeq.scenarios.scale import Scale

_MARKET = ["stage", "scenario"]
_SHOWN = 4


def unusual_prices(case: Case, prices: pd.DataFrame, limits: pd.DataFrame, offered: pd.DataFrame) -> pd.DataFrame:
    """A gas-fired plant offers at its local gas price. Shedding costs are left out, so that scarcity is explained."""
    found, scale, length = [], Scale.of(case), len(case.windows[0])
    bidders = "; virtual bidders can set a price between two offers" if len(case.tables["virtual_bidders"]) else ""
    made = dict(iter(offered[offered["step"] == 0].groupby(["name", "market"])))
    binding = dict(iter(limits.groupby(_MARKET)))
    for market, posted in prices[prices["carrier"].isin(CARRIERS)].groupby(_MARKET, sort=False):
        low, high = _offer_range(case, posted, made, day_ahead=market[0] != "balancing")
        slack = 1e-6 * (scale.prices(posted["carrier"]) + posted["price"].abs())
        outside = (posted["price"] < low - slack) | (posted["price"] > high + slack)
        unusual = posted.assign(lowest_offer=low, highest_offer=high)[outside].drop(columns=["low", "high"])
        ranked = list(binding.get(market, limits[:0]).sort_values("shadow_price", ascending=False).itertuples())
        near: dict[int, list[Any]] = defaultdict(list)  # by window, since none bears on another
        for row in ranked:
            near[getattr(row, "window", 1) - 1].append(row)
        keys = list(zip(unusual["carrier"], unusual["period"], strict=True))
        causes = {key: _causes(near[(key[1] - 1) // length], *key) for key in set(keys)}
        found.append(unusual.assign(causes=[causes[key] + bidders for key in keys]))
    return pd.concat(found, ignore_index=True)


def _offer_range(case: Case, posted: pd.DataFrame, made: dict[Any, pd.DataFrame], day_ahead: bool) -> tuple[Any, Any]:
    """`made` has the plain offers that take the place of the case's prices, by name and market."""
    columns = {"day_ahead": "cost"} if day_ahead else {"up": "up_cost", "down": "down_cost"}
    gas = posted[posted["carrier"] == "gas"].pivot(index="period", columns="location", values="price")
    flat = np.zeros(len(case.periods))
    offers: dict[str, list[Any]] = {carrier: [] for carrier in CARRIERS} | {"power": [flat] * len(case.wind_farms)}
    for name, carrier in CARRIERS.items():
        for seller in case.rows(carrier.sellers):
            rate = vars(seller).get("heat_rate")
            fuel = flat if rate is None else rate * gas.get(seller.gas_node, gas.iloc[:, 0]).to_numpy()
            for market, column in columns.items():
                asked = case.cost_of(seller) + (getattr(seller, column) - seller.cost)
                if (own := made.get((seller.name, market))) is not None:
                    asked[own["period"] - 1] = own["price"]
                offers[name].append(asked + fuel)
    for row in case.rows("flexible_demand"):
        offers[row.carrier].append(flat + row.value)
    at = posted["carrier"].map(rank_of), posted["period"] - 1
    low, high = (np.array([end(own or [flat], axis=0) for own in offers.values()])[at] for end in (np.min, np.max))
    return low, high


def _causes(limits: list[Any], carrier: str, period: int) -> str:
    """That period's limits on the carrier's own network first; then the others', and through linepack any period's."""
    now = [row for row in limits if row.period in (period, 0)]
    own = [row for row in now if row.carrier == carrier]
    if not (chosen := own or now or [row for row in limits if row.carrier == "gas"]):
        return "no network limit: the plants or suppliers are at their capacity, ramp or regulation limits"
    named = [
        f"{row.limit} at {row.name}{'' if row.period in (period, 0) else f' in period {row.period}'} "
        f"(shadow price {row.shadow_price:.4g})"
        for row in chosen[:_SHOWN]
    ]
    return "; ".join(named) + (f"; and {len(chosen) - _SHOWN} more" if len(chosen) > _SHOWN else "")
