"""The search for a best response. Models say what to aim at and bound the profit; the real market is the judge."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from seqeq.agents.offers.steps import CheckedBids
from seqeq.agents.offers.strategies import BestResponse, Bids, Offer
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.optimal.offering import Style, offer_for
from seqeq.experiments.bidding.optimal.planning import Task, by_period, planned
from seqeq.experiments.bidding.optimal.position import Plan
from seqeq.market import refusals
from seqeq.market.designs import design_named
from seqeq.scenarios.errors import InfeasibleError
from seqeq.scenarios.scale import Scale
from seqeq.scenarios.text import listed
from seqeq.solver import Deadline

OPTIMAL = "optimal"  # the strategy's name
SECONDS = 100.0  # for one response, unless a limit is given
STYLES = (  # the plainest first
    Style(0),
    Style(2e-5),
    Style(2e-5, 0.5, firm=True),
    Style(2e-5, firm=True, yielding=True),
    Style(1e-3, 0.5, firm=True),
)


class Response(NamedTuple):
    offers: CheckedBids  # of its own units
    before: float  # what its standing offers earn
    profit: float  # what the market pays when it clears on them
    bound: float  # on what any offers could earn; infinite if none was proved
    tolerance: float
    cut_short: bool = False  # by its time limit

    @property
    def proved(self) -> bool:
        return self.bound - self.profit <= self.tolerance

    def row(self) -> dict[str, Any]:
        bound = self.bound if math.isfinite(self.bound) else None
        gap = None if bound is None else (bound - self.profit) / max(abs(bound), self.tolerance)
        return {"profit": self.profit, "bound": bound, "gap": gap, "proved": self.proved}


class Responder:
    """One owner on one day; or several, who then seek their joint profit."""

    def __init__(self, exchange: Exchange, *owners: str) -> None:
        self.options, case = exchange.options, exchange.case
        self.exchange = exchange.for_trials
        self.owners, self.owner = owners, listed(owners)
        self.units = [unit for owner in owners for unit in exchange.owned[owner]]
        self.terms = {unit.name: exchange.step_limits(unit.name) for unit in self.units if not unit.is_store}
        # The models know what it earns from energy in two LPs. With anything more, only the local search is left.
        more = case.requirements or case.kept < len(case.periods) or len(design_named(self.options.design).stages) > 2
        own_agents = any(agent.owner in owners for agent in self.options.agents)
        in_lps = refusals.is_offered(self.options, case, refusals.OPTIMAL)
        self.modelled = bool(self.terms) and in_lps and not (more or own_agents)
        others = (row for table in ("wind_farms", "storage", "links") for row in case.rows(table))
        able = [name for name, own in self.terms.items() if own.unit.capacity] or [*self.terms]
        self.traders = [*able, *(row.name for row in others if row.owner in owners)]
        ticks = sum((own.unit.price_cap - own.top) * own.unit.capacity for own in self.terms.values())
        self.needs_directions = False  # whether any offers so far have made stores or cables want to run both ways
        self.is_slow = False  # whether the search for a bound has run out of time before
        self._ticks = 2 * ticks * len(case.periods) * case.period_hours  # all that undercutting can cost it

    def tolerance(self, profit: float) -> float:
        return self._ticks + max(self.options.gap or 0, 1e-6) * abs(profit) + 1e-6

    def earns(self, offers: CheckedBids) -> float:
        try:
            paid, made_physical = self.exchange.tried(offers)
        except InfeasibleError:
            return -math.inf
        self.needs_directions |= made_physical
        profits = paid.by_owner()
        return sum(profits[owner] for owner in self.owners)

    def respond(self, standing: CheckedBids, stride: Style | None = None, seconds: float | None = None) -> Response:
        """To everybody's standing offers, within so many `seconds` or else the options' time limit.

        With a `stride` it is a move in a game: none if it could gain no more than the tolerance, and else in this style
        if that gains enough.
        """
        if seconds is None:
            seconds = SECONDS if self.options.time_limit is None else self.options.time_limit
        return _Search(self, standing, stride, seconds).response()


class _Search:
    def __init__(self, responder: Responder, standing: CheckedBids, stride: Style | None, seconds: float) -> None:
        self.responder, self.standing, self.stride, self._strode = responder, standing, stride, False
        self.exchange, self.deadline, started = responder.exchange, Deadline(seconds), time.perf_counter()
        self.offers, self.bound = {unit.name: standing[unit.name] for unit in responder.units}, math.inf
        self.before = self.profit = responder.earns(standing)
        self.deadline.set_aside(2 * len(STYLES) * (time.perf_counter() - started))  # for judging

    def response(self) -> Response:
        if not self.stride:
            self._judge({unit.name: unit.truthful for unit in self.responder.units})
        cut_short = self._search()
        # Real offers that pass the bound refute it. Only a day on which all are truthful has no caps on its prices.
        if self.profit > self.bound + self._tolerance and {**self.standing, **self.offers} != self.exchange.truthful:
            self.bound = math.inf
        if self.responder.needs_directions:  # the bound is that of markets in which they may
            self.bound = math.inf
        return Response(self.offers, self.before, self.profit, max(self.bound, self.profit), self._tolerance, cut_short)

    def _search(self) -> bool:
        """For all of its traders together, which gives the bound, and by heuristics. Returns whether time ran out."""
        responder, deadline = self.responder, self.deadline
        if responder.is_slow or not responder.modelled:
            with deadline.keeping(0.5 if responder.modelled else 0):
                self._by_heuristics()
            if not responder.modelled or (self.stride and self.profit - self.before > self._tolerance):
                return deadline.passed  # a move in a game need not be the best
            self._follow(responder.traders, exact=True)
            return not self._done and deadline.passed
        with deadline.keeping(0.25 if len(responder.traders) > 1 else 0.1):  # for the heuristics
            self._follow(responder.traders, exact=True)
            responder.is_slow = not self._done and deadline.passed
        self._by_heuristics()
        return responder.is_slow and not self._done

    def _by_heuristics(self) -> None:
        """For each unit alone, and then by a local search."""
        responder = self.responder
        with self.deadline.keeping(0.3):
            for name in responder.traders if responder.modelled and len(responder.traders) > 1 else ():
                if name in responder.terms and not (self._done or self.deadline.passed):
                    self._follow([name], exact=False)
        if not self._done:
            self._search_locally()

    @property
    def _tolerance(self) -> float:
        return self.responder.tolerance(max(self.profit, 0))

    @property
    def _done(self) -> bool:
        return self._strode or self.bound - self.profit <= self._tolerance

    def _judge(self, offers: CheckedBids) -> float:
        if (offers := {**self.offers, **offers}) == self.offers:
            return self.profit
        if (profit := self.responder.earns({**self.standing, **offers})) > self.profit + 1e-6:
            self.offers, self.profit = offers, profit
        return profit

    def _follow(self, names: Sequence[str], exact: bool) -> None:
        """Plan for these traders: period by period, and all at once if something ties the periods together."""
        responder, exchange, periods = self.responder, self.exchange, self.exchange.case.periods
        truthful = {name: own.checked(Offer()) for name, own in responder.terms.items() if name in names}
        offers = exchange.offers({**self.standing, **self.offers, **truthful})
        others = {name: offer for name, offer in offers.by_unit.items() if name not in names}
        offers = replace(offers, by_unit=others, shortfall=True)
        task = Task(exchange, exchange.case, offers, responder.owners, names, self._tolerance / 4)
        whole, apart = task.position() if exact or len(periods) == 1 else None, False
        if len(periods) > 1 and not responder.options.agents:  # whose LPs cannot be taken apart by period
            apart = whole is not None and all(market.periods_apart(len(periods)) for market in whole.markets)
            plan = by_period(task, self.deadline, responder.options)
            self._realise(plan if apart else plan._replace(bound=math.inf), truthful)
        if whole and not apart:
            responder.options.say(f"best response of {responder.owner}")
            plan = planned(whole, self.deadline, task.gap)
            self._realise(plan if exact else plan._replace(bound=math.inf), truthful)

    def _realise(self, plan: Plan, names: Collection[str]) -> None:
        self.bound, scale = min(self.bound, plan.bound), Scale.of(self.exchange.case)

        def tried(style: Style) -> None:
            made = {}
            for name in names:
                terms = self.responder.terms[name]
                aims = {period: aim for (unit, period), aim in plan.aims.items() if unit == name}
                made[name] = terms.checked(offer_for(terms, aims, style, scale.rate(terms.unit.carrier)))
            self._judge(made)

        if plan.aims and self.stride and not self._done:
            # What it could gain tells how far prices may fall, even where that is below its cost.
            hours = len(plan.aims) * self.exchange.case.period_hours
            stake = self.stride.depth * (self.bound - self.before) / hours
            tried(self.stride._replace(stake=stake if math.isfinite(stake) else 0))
            self._strode = self.profit - self.before > max(self._tolerance, (self.bound - self.before) / 2)
        for number, style in enumerate(STYLES if plan.aims else ()):
            if not (self.stride and self._done) and self.bound - self.profit > (
                self._tolerance / 50 if number > 1 else 1e-6
            ):
                tried(style._replace(depth=0) if self.exchange.options.pricing == "pay-as-bid" else style)

    def _search_locally(self) -> None:
        """Where nothing is proved, it should at least do as well as `best-response`."""

        def profit_if(bids: Bids) -> float:
            if self.deadline.passed:
                return -math.inf
            return self._judge({name: self.exchange.checked_for(name, bid) for name, bid in bids.items()})

        own, prices = self.responder.units, self.exchange.tried({}).paid.mean_prices
        view = self.exchange.view(own[0].owner, self.standing, prices, np.random.default_rng(0), profit_if)
        BestResponse().bid(replace(view, units=own, rivals=[unit for unit in view.rivals if unit not in own]))
