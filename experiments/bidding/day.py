"""A day of bidding: the one simulation on the owners' bids, and the figures that are read from its result."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBids
from seqeq.experiments.bidding.forwards import Forward
from seqeq.market.clearing import Dispatch, finish
from seqeq.market.options import Options
from seqeq.market.results.caps import within_caps
from seqeq.market.results.result import Result
from seqeq.market.results.settlement import day_ahead_prices, profits
from seqeq.market.results.uncleared import require_cleared
from seqeq.market.results.uplift import at_hull_prices
from seqeq.market.simulation.day import NO_SIGNAL, Moves, Players, cleared
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError
from seqeq.scenarios.goods import CARRIERS, POWER

_BUYERS = ["consumer", "flexible demand"]
_NO_SELLERS = [*_BUYERS, "operator"]
_FIGURES = ["sold", "delivered", "day_ahead", "balancing", "profit"]


@dataclass(frozen=True, eq=False)
class Day:
    exchange: "Exchange"
    bids: CheckedBids
    result: Result  # of a window, it still has the lookahead's rows
    dispatches: list[Dispatch]  # where the result joins several windows, the first of them or all

    @cached_property
    def trades(self) -> pd.DataFrame:
        """By scenario and seller: its quantities summed over the periods, and its true profits.

        `balancing` is the profit from all markets after the day-ahead one.
        """
        earned = self.result.profits[~self.result.profits["kind"].isin(_NO_SELLERS)]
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
            (scenario, f"forward of {owner}", owner, self.exchange.forwards[owner].carrier, 0.0, 0.0, paid, 0.0, paid)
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
        buyers = result.profits[result.profits["kind"].isin(_BUYERS)]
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
        weighted = trades[_FIGURES].mul(trades["scenario"].map(self.probabilities), axis=0)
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
        return notes_of(self.result, self.exchange.options)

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
        return {owner: forward.pays(case, self._prices[0]) for owner, forward in self.exchange.forwards.items()}


def notes_of(result: Result, options: Options) -> list[str]:
    """Where a run departed from its design, what its signal's file left unread, and why it is not optimal."""
    if result.status != "optimal":
        return [note for note in result.notes if note not in result.case.notes]
    signal = result.market_design.signal
    unread = signal.table(result.case, options.signal)[1] if signal and options.signal is not None else ()
    return [*(note for note in result.notes if NO_SIGNAL in note), *unread]


def _as_paid(dispatch: Dispatch) -> Dispatch:
    return within_caps(at_hull_prices(dispatch))


def mean_prices(tried: Dispatch) -> dict[str, float]:
    """A trial's day-ahead prices by carrier, over all places and the periods that are kept."""
    setup, places = tried.setup, tried.setup.balancing
    prices, means = day_ahead_prices(_as_paid(tried), places.goods), {}
    kept = np.array([good.period <= setup.case.kept for good in places.goods])
    for carrier in CARRIERS:
        own = prices[kept & (places.carriers == carrier)]
        means[carrier] = setup.scale.price(carrier) * float(own.mean()) if len(own) else 0.0
    return means


class Exchange(Sellers):
    """A case under given options and forward contracts, on which any bids can be cleared."""

    def __init__(self, case: Case, options: Options, forwards: Mapping[str, Forward] | None = None) -> None:
        super().__init__(case, options.price_cap, options.gas_price_cap)
        self.options, self.forwards = options, forwards or {}

    @property
    def without_rules(self) -> "Exchange":
        """With one price for all, and no cap but the cost of shedding."""
        if not self.options.capped and self.options.pricing == "uniform":
            return self
        return Exchange(
            self.case, replace(self.options, price_cap=None, gas_price_cap=None, pricing="uniform"), self.forwards
        )

    @cached_property
    def competitive(self) -> Day:
        """Truthful bids without the rules, under the same design and forwards."""
        return self.without_rules.clear({})

    def clear(self, bids: CheckedBids) -> Day:
        """Certified and audited. Units without a bid are truthful, and with a horizon the bids hold in every window."""
        players = _StandingBids(self, {**self.truthful, **bids})
        result = Simulation(self.case, self.options, players).result()
        result.require_cleared()
        return Day(self, players.bids, result, list(players.dispatches.values()))

    def tried(self, bids: CheckedBids) -> Dispatch:
        """One window's markets on these bids, as a trial: by the central engine, and with nothing to report."""
        options = replace(self.options, engine="central")
        return require_cleared(finish(cleared(self.case, options, Moves(self.offers(bids)))))

    def profit_in(self, tried: Dispatch, owner: str) -> float:
        """Expected, with its forward."""
        earned = profits(_as_paid(tried))
        own = earned[(earned["owner"] == owner) & ~earned["kind"].isin(_NO_SELLERS)]
        profit = float(own["total"].round(9) @ own["scenario"].map(self.case.probabilities))
        if forward := self.forwards.get(owner):
            profit += forward.pays(self.case, mean_prices(tried))
        return profit

    def profit_if(self, bids: CheckedBids, owner: str) -> float:
        """Minus infinity if the markets cannot clear on these bids."""
        try:
            return (
                self.clear(bids).profit(owner)
                if len(self.case.windows) > 1
                else self.profit_in(self.tried(bids), owner)
            )
        except InfeasibleError:
            return -math.inf


class _StandingBids(Players):
    remember = True

    def __init__(self, sellers: Sellers, bids: CheckedBids) -> None:
        self._sellers, self.bids = sellers, bids
        self.dispatches: dict[int, Dispatch] = {}  # by window, since one may be cleared again

    def moves(self, day: Case, options: Options) -> Moves:
        return Moves(self._sellers.offers(self.bids, day))

    def hear(self, dispatch: Dispatch, result: Result) -> Result:
        self.dispatches[dispatch.setup.members[0].offset] = dispatch
        return result
