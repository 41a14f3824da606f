"""One day: clear the markets on the offers, then settle them with the true costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.kinds.flexible_demand import FlexibleDemand
from seqeq.agents.kinds.link import Link
from seqeq.agents.kinds.storage import Storage
from seqeq.agents.strategies import Bid, Bids, Offer, View
from seqeq.experiments.bidding.forwards import checked_forwards
from seqeq.experiments.bidding.offers import (
    MarketRules,
    Shortfall,
    checked_bid,
    last_resorts,
    lost_load,
    offered_case,
    units_of,
)
from seqeq.experiments.bidding.steps import Curves, Offers, Terms, in_brief
from seqeq.market.clearing import Dispatch, Marketplace, Outcome
from seqeq.market.clearing.setup import require_one_window
from seqeq.market.designs import design_named
from seqeq.market.offered import checked
from seqeq.market.options import BASELINE, Options
from seqeq.market.results import settlement
from seqeq.market.results.uncleared import require_cleared
from seqeq.market.run import clear, open_markets
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import printable, quoted
from seqeq.solver import Vector

_TRADES = ["scenario", "name", "owner", "carrier", "sold", "delivered", "day_ahead", "balancing", "profit"]
_WITHOUT_SIGNAL = {"design": BASELINE, "budget": "neutral", "route": "auto", "solver": None}
NO_SIGNAL = "The offers did not cover demand within the price cap, so the operator posted no signal."


@dataclass(frozen=True, eq=False)
class Day:
    bids: dict[str, Bid | Curves]
    trades: pd.DataFrame  # by scenario and seller: quantities summed over the periods, and true profits
    scenarios: pd.DataFrame  # by scenario: true system cost, what consumers pay, mean prices, and load shed
    probabilities: dict[str, float]
    dispatch: Dispatch  # the markets as they were offered

    @cached_property
    def expected(self) -> dict[str, float]:
        means = self.scenarios.mul(pd.Series(self.probabilities), axis=0).sum()
        return {str(figure): float(value) for figure, value in means.items()}

    @cached_property
    def sellers(self) -> pd.DataFrame:
        """The expected trades, by name."""
        trades = self.trades.set_index("name")
        weighted = trades[_TRADES[4:]].mul(trades["scenario"].map(self.probabilities), axis=0)
        labels = trades.loc[~trades.index.duplicated(), ["owner", "carrier"]]
        return labels.join(weighted.groupby("name", sort=False).sum().round(9) + 0.0)

    def profit(self, owner: str) -> float:
        own = self.trades[self.trades["owner"] == owner]
        return float(own["profit"] @ own["scenario"].map(self.probabilities))

    @property
    def notes(self) -> list[str]:
        """Where the day departed from its design."""
        setup = self.dispatch.setup
        signal, own = design_named(setup.options.design).signal, setup.options.signal
        read = signal.table(setup.given, own)[1] if signal and own is not None else ()
        return [*[NO_SIGNAL] * (NO_SIGNAL in self.dispatch.notes), *read]

    @property
    def status(self) -> str:
        return "time_limit" if self.dispatch.cut_short else "optimal"


class Exchange:
    """A case under given rules and options of `seqeq.run`, on which any offers can be cleared."""

    def __init__(self, case: Case, rules: MarketRules, forwards: Any = None, **options: Any) -> None:
        require_one_window(case, "bidding")
        others = {"committable plants": case.committable, "reserves": case.requirements}
        for what, used in (others | {"virtual bidders": len(case.tables["virtual_bidders"])}).items():
            if used:
                raise InputError(
                    f"bidding, the lab and the class game are not offered with {what}, as only sellers make "
                    f"offers there, and for energy alone; take them out of {case.name}, or use seqeq run"
                )
        self.case, self.rules, self.options = case, rules, {"engine": "central"} | options
        self.caps = rules.caps(case)
        self.units = units_of(case, self.caps)
        self.truthful = {name: unit.truthful for name, unit in self.units.items()}
        self.resorts, self.forwards = last_resorts(case, self.caps), checked_forwards(forwards or {}, self.units)
        self._rows = {row.name: row for carrier in CARRIERS.values() for row in case.rows(carrier.sellers)}

    @cached_property
    def competitive(self) -> Day:
        """Truthful offers, one price and no cap of the rules' own, under the same design and forwards."""
        return (self if self.rules == MarketRules() else self.under(MarketRules())).clear({})

    def under(self, rules: MarketRules, **options: Any) -> "Exchange":
        forwards = {owner: forward[:2] for owner, forward in self.forwards.items()}
        return Exchange(self.case, rules, forwards, **self.options | options)

    def terms(self, name: str) -> Terms:
        return Terms(unit := self.units[name], self.case, self.resorts[unit.carrier])

    def view(self, owner: str, standing: Offers, prices: Mapping[str, float]) -> View:
        """For a strategy, as yet without a past, a seed of its own or a way to try offers."""
        own, rivals = (
            [unit for unit in self.units.values() if (unit.owner == owner) == mine] for mine in (True, False)
        )
        last = {name: in_brief(offer, self.units[name]) for name, offer in standing.items()}
        unknown = (), np.random.default_rng(0), lambda _: np.nan
        return View(own, rivals, last, prices["power_price"], prices["gas_price"], *unknown, self.case.periods)

    def checked(self, owner: str, bids: Bids) -> Offers:
        """A strategy's offers as the market takes them, for all of the owner's units."""
        own = {name: bids.get(name, unit.truthful) for name, unit in self.units.items() if unit.owner == owner}
        if strangers := [name for name in bids if name not in own]:
            raise InputError(f"it does not own {printable(quoted(strangers[0]))}")
        return {
            name: self.terms(name).checked(bid) if isinstance(bid, Offer) else checked_bid(self.units[name], *bid)
            for name, bid in own.items()
        }

    def offered(self, bids: Offers) -> Case:
        """With an offer for every unit."""
        steps = {name: self.terms(name).arrays(own) for name, own in bids.items() if isinstance(own, Curves)}
        plain = {name: own for name, own in bids.items() if isinstance(own, Bid)}
        offered = offered_case(self.case, self.units, plain, self.caps)
        return replace(offered, steps=steps) if steps else offered

    def with_shortfall(self, offered: Case) -> Options:
        """For a model of the markets that holds whatever is offered."""
        quiet = {"engine": "central", "time_limit": None, "progress": None}
        return checked(**self.options | quiet | {"agents": Shortfall.everywhere(offered, self.caps)})

    def clear(self, bids: Offers, **options: Any) -> Day:
        """The offers must have been checked. Units without one are truthful."""
        made, options = {**self.truthful, **bids}, self.options | options
        offered = self.offered(made)
        # Shortfall joins only where it is needed, so that it cannot change what an operator would otherwise choose.
        try:
            dispatch = clear(open_markets(offered, checked(**options)))
            goods = dispatch.setup.balancing.goods
            short = any(settlement.day_ahead_prices(dispatch, goods) > self.ceiling(dispatch.setup.balancing) + 1e-6)
        except InfeasibleError:
            short = True
        if short:
            offered = replace(offered, gas_shedding_cost=self.caps["gas"])
            # The search for the best signal takes day-ahead demand as served in full, so it has none to offer.
            silent = design_named(options.get("design", BASELINE)).bilevel and options.get("signal") is None
            options |= _WITHOUT_SIGNAL if silent else {}
            options |= {"agents": Shortfall.everywhere(offered, self.caps)}
            dispatch = clear(open_markets(offered, checked(**options)))
            dispatch = replace(dispatch, notes=(*dispatch.notes, NO_SIGNAL)) if silent else dispatch
        require_cleared(dispatch)
        trades, scenarios = self._settle(dispatch if offered is self.case else self._within_caps(dispatch), made)
        return Day(made, trades, scenarios, self.case.probabilities, dispatch)

    def ceiling(self, market: Marketplace) -> Vector:
        """In the engine's units."""
        return np.array([self.caps.get(carrier, np.inf) / market.scale.price(carrier) for carrier in market.carriers])

    def _within_caps(self, dispatch: Dispatch) -> Dispatch:
        """Once all demand at a place is cut, or behind a full line, the price that clears can pass the cap.

        Offers in steps could drive it down without end, so a day with those has minus the cap for a floor.
        """

        def capped(outcome: Outcome) -> Outcome:
            ceiling = self.ceiling(outcome.market)
            floor = -ceiling if dispatch.setup.given.steps else None
            return replace(outcome, prices=outcome.prices.clip(floor, ceiling))

        later = [capped(outcome) for outcome in dispatch.balancing]
        if dispatch.state_prices is None:
            return replace(dispatch, day_ahead=capped(dispatch.day_ahead), balancing=later)
        weighted = [p * outcome.prices for p, outcome in zip(self.case.probabilities.values(), later, strict=True)]
        return replace(dispatch, balancing=later, state_prices=weighted)

    def _settle(self, dispatch: Dispatch, bids: Offers) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The engine's profits take the offers for costs, so each unit's margin on them is added back."""
        money = {(row.scenario, row.name): row for row in settlement.profits(dispatch).itertuples()}
        market, values = dispatch.setup.balancing, lost_load(self.case)
        ahead = settlement.day_ahead_prices(dispatch, market.goods)
        offered, trades, scenarios = dispatch.setup.given, [], {}
        rows = (row for carrier in CARRIERS.values() for row in offered.rows(carrier.sellers))
        margins = {row.name: offered.cost_of(row) - self.case.cost_of(self._rows[row.name]) for row in rows}
        for number, outcome in enumerate(dispatch.balancing):
            scenario = outcome.market.scenario
            totals = dict.fromkeys(("cost", "consumers_pay", *(f"{carrier}_shed" for carrier in CARRIERS)), 0.0)
            for member, planned in dispatch.day_ahead.schedule.items():
                earned, amount = money[scenario, member.name], market.scale.amount(member.carrier)
                sold, final = amount * planned, amount * outcome.schedule.get(member, planned)
                if isinstance(member, Consumer) and member.uncertain is not None:
                    sold = -amount * member.uncertain[number]
                if isinstance(member, Link | FlexibleDemand | Storage):
                    totals["cost"] += earned.cash - earned.total
                if isinstance(member, FlexibleDemand):
                    totals["consumers_pay"] -= earned.cash
                elif isinstance(member, Consumer | Shortfall):
                    totals["consumers_pay"] -= earned.cash
                    totals[f"{member.carrier}_shed"] += (final - sold).sum()
                    totals["cost"] += values[member.carrier] * (final - sold).sum()
                elif member.carrier in CARRIERS:
                    first, second = earned.day_ahead, earned.balancing
                    if unit := self._rows.get(member.name):
                        margin, change = margins[member.name], final - sold
                        if self.rules.pricing == "pay-as-bid":  # what it gets above its offer stays with consumers
                            own, kept = bids[member.name], first
                            first = self._above_cost(member.name, own, sold) if isinstance(own, Curves) else 0.0
                            totals["consumers_pay"] -= kept - first
                        first, second = first + margin @ sold, second + margin @ change
                        regulation = (np.where(change > 0, unit.up_cost, unit.down_cost) - unit.cost) @ change
                        totals["cost"] += self.case.cost_of(unit) @ final + regulation
                    figures = np.round([sold.sum(), final.sum(), first, second, first + second], 9) + 0.0
                    trades.append((scenario, member.name, member.owner, member.carrier, *figures))
            for prefix, prices in (("", ahead), ("balancing_", outcome.prices)):
                for carrier in CARRIERS:
                    own = prices[market.carriers == carrier] * market.scale.price(carrier)
                    totals[f"{prefix}{carrier}_price"] = own.mean() if len(own) else 0.0
            for owner, (quantity, price, carrier) in self.forwards.items():
                hours = len(self.case.periods) * self.case.period_hours
                paid = round(hours * quantity * (price - totals[f"{carrier}_price"]), 9)
                trades.append((scenario, f"forward of {owner}", owner, carrier, 0.0, 0.0, paid, 0.0, paid))
                totals["consumers_pay"] += paid
            scenarios[scenario] = totals
        return pd.DataFrame(trades, columns=_TRADES), pd.DataFrame.from_dict(scenarios, orient="index").round(9) + 0.0

    def _above_cost(self, name: str, curves: Curves, amounts: Vector) -> float:
        """What its steps ask for these day-ahead sales, less their true cost."""
        terms, hours = self.terms(name), self.case.period_hours
        return hours * terms.asked(curves, amounts / hours) - float(terms.costs["day_ahead"] @ amounts)
