"""The search for a best response. Models say what to aim at and bound the profit; the real market is the judge."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from seqeq.agents.offers.steps import CheckedBids
from seqeq.agents.offers.strategies import BestResponse, Bids, Offer
from seqeq.experiments.bidding.day import Exchange, mean_prices
from seqeq.experiments.bidding.optimal.offering import Style, offer_for
from seqeq.experiments.bidding.optimal.planning import Task, by_period, planned
from seqeq.experiments.bidding.optimal.position import Plan
from seqeq.market.designs import design_named
from seqeq.scenarios.errors import InfeasibleError
from seqeq.scenarios.scale import Scale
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

    @property
    def proved(self) -> bool:
        return self.bound - self.profit <= self.tolerance

    def row(self) -> dict[str, Any]:
        bound = self.bound if math.isfinite(self.bound) else None
        gap = None if bound is None else (bound - self.profit) / max(abs(bound), self.tolerance)
        return {"profit": self.profit, "bound": bound, "gap": gap, "proved": self.proved}


class Responder:
    """One owner on one day."""

    def __init__(self, exchange: Exchange, owner: str) -> None:
        self.options, case = exchange.options, exchange.case
        # Its trials are many, and neither shown nor cut short.
        self.exchange = Exchange(case, replace(self.options, time_limit=None, progress=None), exchange.forwards)
        self.owner = owner
        self.terms = {name: exchange.step_limits(name) for name, unit in exchange.units.items() if unit.owner == owner}
        # The models know what it earns from energy in two markets. With anything more, only the local search is left.
        more = case.requirements or case.kept < len(case.periods) or len(design_named(self.options.design).stages) > 2
        self.modelled = not (more or any(agent.owner == owner for agent in self.options.agents))
        others = (row for table in ("wind_farms", "storage", "links") for row in case.rows(table))
        able = [name for name, own in self.terms.items() if own.unit.capacity] or [*self.terms]
        self.traders = [*able, *(row.name for row in others if row.owner == owner)]
        ticks = sum((own.unit.price_cap - own.top) * own.unit.capacity for own in self.terms.values())
        self.needs_directions = False  # whether any offers so far have made stores or cables want to run both ways
        self._ticks = 2 * ticks * len(case.periods) * case.period_hours  # all that undercutting can cost it

    def tolerance(self, profit: float) -> float:
        return self._ticks + max(self.options.gap or 0, 1e-6) * abs(profit) + 1e-6

    def earns(self, offers: CheckedBids) -> float:
        try:
            tried = self.exchange.tried(offers)
        except InfeasibleError:
            return -math.inf
        self.needs_directions |= tried.relaxed is not None
        return self.exchange.profit_in(tried, self.owner)

    def respond(self, standing: CheckedBids, stride: Style | None = None) -> Response:
        """To everybody's standing offers.

        With a `stride` it is a move in a game: none if it could gain no more than the tolerance, and else in this style
        if that gains enough.
        """
        return _Search(self, standing, stride).response()


class _Search:
    def __init__(self, responder: Responder, standing: CheckedBids, stride: Style | None) -> None:
        self.responder, self.standing, self.stride, self._strode = responder, standing, stride, False
        self.exchange, limit, started = responder.exchange, responder.options.time_limit, time.perf_counter()
        self.deadline = Deadline(SECONDS if limit is None else limit)
        self.offers, self.bound = {name: standing[name] for name in responder.terms}, math.inf
        self.before = self.profit = responder.earns(standing)
        self.deadline.set_aside(2 * len(STYLES) * (time.perf_counter() - started))  # for judging

    def response(self) -> Response:
        terms = self.responder.terms
        if not self.stride:
            self._judge({name: own.unit.truthful for name, own in terms.items()})
        if self.responder.modelled:
            self._follow_the_models()
        if not self._done:
            self._search_locally()
        # Real offers that pass the bound refute it. Only a day on which all are truthful has no caps on its prices.
        if self.profit > self.bound + self._tolerance and {**self.standing, **self.offers} != self.exchange.truthful:
            self.bound = math.inf
        if self.responder.needs_directions:  # the bound is that of markets in which they may
            self.bound = math.inf
        return Response(self.offers, self.before, self.profit, max(self.bound, self.profit), self._tolerance)

    def _follow_the_models(self) -> None:
        """For all of its traders together, which gives the bound; and then for each unit alone."""
        traders = self.responder.traders
        with self.deadline.keeping(0.25 if len(traders) > 1 else 0):  # for the heuristics
            self._follow(traders, exact=True)
        for name in traders if len(traders) > 1 else ():
            if name in self.responder.terms and not (self._done or self.deadline.passed):
                self._follow([name], exact=False)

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
        task = Task(exchange, exchange.case, offers, responder.owner, names, self._tolerance / 4)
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
            return self._judge(self.exchange.checked(self.responder.owner, bids))

        prices = {f"{carrier}_price": own for carrier, own in mean_prices(self.exchange.tried({})).items()}
        view = self.exchange.view(self.responder.owner, self.standing, prices)
        BestResponse().bid(replace(view, profit_if=profit_if))
