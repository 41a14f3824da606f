"""A day of bidding: the one simulation on the owners' bids, and the figures that are read from its result."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBids
from seqeq.experiments.bidding.forwards import Forward
from seqeq.market.clearing import Dispatch
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.simulation.day import NO_SIGNAL
from seqeq.market.simulation.joining import CLEARED_AGAIN
from seqeq.market.simulation.payment import BUYERS, NO_SELLERS
from seqeq.scenarios.goods import CARRIERS, POWER

TRADED = ["sold", "delivered", "day_ahead", "balancing", "profit"]


@dataclass(frozen=True, eq=False)
class Day:
    exchange: Sellers
    forwards: Mapping[str, Forward]
    options: Options
    bids: CheckedBids
    result: Result  # of a window, it still has the lookahead's rows
    dispatches: list[Dispatch]  # where the result joins several windows, the first of them or all

    @cached_property
    def trades(self) -> pd.DataFrame:
        """By scenario and seller: its quantities summed over the periods, and its true profits.

        `balancing` is the profit from all markets after the day-ahead one.
        """
        earned = self.result.profits[~self.result.profits["kind"].isin(NO_SELLERS)]
        names, scenarios = earned["name"].tolist(), earned["scenario"].tolist()
        figures = {
            "sold": [self._amounts["", name] for name in names],
            "delivered": [self._amounts[key] for key in zip(scenarios, names, strict=True)],
            "day_ahead": earned["day_ahead"].to_numpy(),
            "balancing": (earned["total"] - earned["day_ahead"]).to_numpy(),
            "profit": earned["total"].to_numpy(),
        }
        carrier = dict(zip(self._schedule["name"], self._schedule["carrier"], strict=True))
        labels = {"scenario": scenarios, "name": names, "owner": earned["owner"].tolist()}
        labels["carrier"] = [carrier[name] for name in names]
        table = pd.DataFrame(labels | {name: np.round(own, 9) + 0.0 for name, own in figures.items()})
        forwards = [
            (scenario, f"forward of {owner}", owner, self.forwards[owner].carrier, 0.0, 0.0, paid, 0.0, paid)
            for scenario in self.probabilities
            for owner, paid in self._forwards.items()
        ]
        return (
            pd.concat([table, pd.DataFrame(forwards, columns=table.columns)], ignore_index=True) if forwards else table
        )

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """By scenario: the true system cost, what consumers pay, the load shed, and the mean prices."""
        result, case = self.result, self.result.case
        buyers = result.profits[result.profits["kind"].isin(BUYERS)]
        bills = -np.bincount(pd.factorize(buyers["scenario"])[0], buyers["cash"]) + sum(self._forwards.values())
        figures = {"cost": result.costs["total"].to_numpy(), "consumers_pay": bills}
        for carrier in CARRIERS:
            figures[f"{carrier}_shed"] = np.zeros(len(bills))
            for place, demand in case.series(f"{carrier}_demand").items():
                served = [-self._amounts[scenario, f"{carrier} demand at {place}"] for scenario in self.probabilities]
                figures[f"{carrier}_shed"] += case.period_hours * demand[:, : case.kept].sum(axis=1) - served
        figures |= {f"{carrier}_price": np.full(len(bills), self._prices[0][carrier]) for carrier in CARRIERS}
        figures |= {f"balancing_{c}_price": np.array([own[c] for own in self._prices[1:]]) for c in CARRIERS}
        return pd.DataFrame({name: own.round(9) + 0.0 for name, own in figures.items()}, list(self.probabilities))

    @cached_property
    def expected(self) -> dict[str, float]:
        means = np.array(list(self.probabilities.values())) @ self.scenarios.to_numpy()
        return dict(zip(self.scenarios.columns, means.tolist(), strict=True))

    @cached_property
    def sellers(self) -> pd.DataFrame:
        """The expected trades, by name."""
        trades = self.trades.set_index("name")
        weighted = trades[TRADED].mul(trades["scenario"].map(self.probabilities), axis=0)
        labels = trades.loc[~trades.index.duplicated(), ["owner", "carrier"]]
        return labels.join(weighted.groupby("name", sort=False).sum().round(9) + 0.0)

    def profit(self, owner: str) -> float:
        own = self.trades[self.trades["owner"] == owner]
        return float(own["profit"] @ own["scenario"].map(self.probabilities))

    @property
    def probabilities(self) -> dict[str, float]:
        return self.result.case.probabilities

    @property
    def notes(self) -> list[str]:
        return notes_of(self.result, self.options)

    @cached_property
    def _schedule(self) -> pd.DataFrame:
        schedule, case = self.result.schedule, self.result.case
        return schedule if case.kept == len(case.periods) else schedule[schedule["period"] <= case.kept]

    @cached_property
    def _amounts(self) -> dict[tuple[str, str], float]:
        """By market and name."""
        sums = self._schedule.groupby(["scenario", "name"], sort=False)["quantity"].sum()
        return dict(zip(sums.index, self.result.case.period_hours * sums.to_numpy(), strict=True))

    @cached_property
    def _prices(self) -> list[dict[str, float]]:
        """Day-ahead and then in each scenario, by carrier: the mean over places and periods."""
        table, case = self.result.prices, self.result.case
        scenarios, carriers, prices = (table[column].to_numpy() for column in ("scenario", "carrier", "price"))
        weights = (table["period"].to_numpy() <= case.kept).astype(float)
        if self.result.details["options"]["day_ahead"] == "zonal" and not self.result.market_design.stochastic:
            buses = table["location"].map(Counter(case.zones.values())).to_numpy(float)  # behind each zone's price
            weights *= np.where((scenarios == "") & (carriers == POWER.name) & (buses > 0), buses, 1)
        markets = ["", *self.probabilities]
        market, means = pd.Index(markets).get_indexer(scenarios) + 1, {}  # 0 for those between
        for carrier in CARRIERS:
            own = weights * (carriers == carrier)
            total, count = (np.bincount(market, figures, len(markets) + 1)[1:] for figures in (own * prices, own))
            means[carrier] = (total / np.maximum(count, 1)).tolist()
        return [dict(zip(CARRIERS, own, strict=True)) for own in zip(*means.values(), strict=True)]

    @cached_property
    def _forwards(self) -> dict[str, float]:
        """What each owner's contract pays it."""
        case = self.result.case
        return {owner: forward.pays(case, self._prices[0]) for owner, forward in self.forwards.items()}


def notes_of(result: Result, options: Options) -> list[str]:
    """Where a run departed from its design, what its signal's file left unread, and why it is not optimal."""
    if result.status != "optimal":
        return [note for note in result.notes if note not in result.case.notes]
    signal = result.market_design.signal
    unread = signal.table(result.case, options.signal)[1] if signal and options.signal is not None else ()
    departures = NO_SIGNAL, CLEARED_AGAIN.partition("{}")[0]
    return [*(note for note in result.notes if any(text in note for text in departures)), *unread]
