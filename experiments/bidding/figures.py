"""The figures of a day of bidding, beside those of the competitive equilibrium."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBids, in_brief
from seqeq.experiments.bidding.day import TRADED, Day
from seqeq.experiments.bidding.season import Played
from seqeq.market.simulation.payment import Payment, Seller
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector

_ADDING_UP = "cost", "consumers_pay", "welfare_lost", *(f"{carrier}_shed" for carrier in CARRIERS)


class _InBrief(NamedTuple):
    """A seller's offer in brief. One that makes none has no figures."""

    price: float = math.nan
    quantity: float = math.nan
    marginal_cost: float = math.nan
    markup: float = math.nan
    withheld: float = math.nan


class Record(NamedTuple):
    """What is kept of a day."""

    figures: dict[str, float]
    sellers: Sequence[Seller]
    offers: Vector  # a row for each seller: what it traded, and then its offer in brief


def offers_table(records: Sequence[Record]) -> pd.DataFrame:
    """The days' sellers in turn, which are the same on each."""
    labels = pd.DataFrame(records[0].sellers)
    labels = labels.take(np.tile(labels.index, len(records))).reset_index(drop=True)
    figures = np.concatenate([record.offers for record in records])
    return labels.join(pd.DataFrame(figures, columns=[*TRADED, *_InBrief._fields]))


def offer_table(day: Day) -> pd.DataFrame:
    """The same for a day in full, which may have several windows. Its trades are the expected ones."""
    offered = _offered(day.exchange, day.bids, day.expected["gas_price"])
    return day.sellers.join(pd.DataFrame(offered.values(), list(offered))).reset_index()


def _offered(sellers: Sellers, bids: CheckedBids, gas_price: float) -> dict[str, _InBrief]:
    """A store has no marginal cost to be marked up, and is listed only if it departs from the case."""
    offered = {}
    for name, unit in sellers.bidders.items():
        price, quantity = in_brief(bids[name], unit)
        if not unit.is_store:
            cost, markup = unit.cost + unit.fuel(gas_price), 0.0
            if price != unit.cost:
                markup = (price - unit.cost) / abs(cost) if cost else math.nan
            offered[name] = _InBrief(price, quantity, cost, markup, unit.capacity - quantity)
        elif bids[name] != unit.truthful:
            offered[name] = _InBrief(price, quantity, withheld=unit.capacity - quantity)
    return offered


def mean_markup(offers: pd.DataFrame) -> float:
    """What was asked for all that was offered, over its true cost, less one."""
    return _mean_markup(*(offers[name].to_numpy(float) for name in ("markup", "marginal_cost", "quantity")))


def _mean_markup(markup: Vector, cost: Vector, quantity: Vector) -> float:
    costs = abs(cost) * quantity
    total = costs[costs > 0].sum()  # which leaves out the missing ones
    return float(markup[costs > 0] @ costs[costs > 0] / total) if total else 0.0


def _figures_of(paid: Payment) -> dict[str, float]:
    figures = {"cost": paid.cost, "consumers_pay": paid.consumers_pay}
    figures |= {f"{carrier}_shed": shed for carrier, shed in zip(CARRIERS, paid.shed.tolist(), strict=True)}
    figures |= {f"{carrier}_price": price for carrier, price in paid.mean_prices.items()}
    figures |= {f"balancing_{carrier}_price": price for carrier, price in paid.mean_balancing_prices.items()}
    return {name: round(figure, 9) + 0.0 for name, figure in figures.items()}


def record_of(day: Played, competitive: Mapping[str, float] | None = None) -> Record:
    """`competitive` has the same day's figures without strategies or rules, unless this is that day."""
    paid, figures, hours = day.paid, _figures_of(day.paid), day.exchange.case.period_hours
    competitive = competitive or figures
    amounts = hours * paid.sold.sum(axis=1), hours * paid.delivered.sum(axis=1)
    traded = np.round([*amounts, paid.day_ahead, paid.profit - paid.day_ahead, paid.profit], 9) + 0.0
    by_name = _offered(day.exchange, day.bids, figures["gas_price"])
    offered = np.array([by_name.get(seller.name, _InBrief()) for seller in paid.sellers])
    figures["welfare_lost"] = round(figures["cost"] - competitive["cost"], 6) + 0.0
    for carrier in CARRIERS:
        _, quantity, cost, markup, _ = offered[[seller.carrier == carrier for seller in paid.sellers]].T
        price = figures[f"{carrier}_price"]
        figures[f"{carrier}_markup"] = _mean_markup(markup, cost, quantity)
        figures[f"{carrier}_lerner"] = (price - competitive[f"{carrier}_price"]) / abs(price) if price else 0.0
        figures[f"{carrier}_hhi"] = _hhi(paid.sellers, traded[0].tolist(), carrier)
    return Record(figures, paid.sellers, np.hstack([traded.T, offered]))


def _hhi(sellers: Sequence[Seller], sold: Sequence[float], carrier: str) -> float:
    """The sum of the owners' squared percentage shares of day-ahead sales."""
    by_owner: dict[str, float] = defaultdict(float)
    for seller, amount in zip(sellers, sold, strict=True):
        if seller.carrier == carrier and amount > 0:
            by_owner[seller.owner] += amount
    total = sum(by_owner.values())
    return float(sum((100 * amount / total) ** 2 for amount in by_owner.values()))


def over_the_windows(days: pd.DataFrame, case: Case) -> dict[str, float]:
    """The whole case's figures, from each window's mean day. Money and energy add up, and the rest are means."""
    lengths = np.array([len(window) for window in case.windows])
    window = (days["day"].to_numpy() - 1) % len(lengths)
    by_window = days.drop(columns=["day", "scenario"], errors="ignore").groupby(window).mean()
    weights = lengths[by_window.index] / lengths[by_window.index].sum()
    totals, means = by_window.sum(skipna=False), by_window.mul(weights, axis=0).sum(skipna=False)
    return {str(name): float(totals[name] if name in _ADDING_UP else means[name]) for name in by_window}
