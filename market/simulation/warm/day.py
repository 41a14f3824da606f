"""A day's two markets, built once, into which each day's plain bids go as costs and bounds."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.regulating import netted
from seqeq.agents.offers.offered import Offers
from seqeq.agents.offers.plain import Asked, PlainRules
from seqeq.agents.offers.rules import lost_load
from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBids, Curves
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Marketplace, Setup
from seqeq.market.designs import design_named
from seqeq.market.options import Options
from seqeq.market.results.caps import ceilings
from seqeq.market.simulation.payment import Payment
from seqeq.market.simulation.warm.ledger import WarmLedger
from seqeq.market.simulation.warm.market import WarmMarket
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import NEGLIGIBLE, Indices, Mask, Vector, picker

_MOST_FLOWS = 20_000  # lines times periods. A larger grid is quicker condensed, as the full simulation has it.


def can_be_kept_warm(case: Case, options: Options) -> bool:
    """Whether the day is two LPs that the central engine solves one after the other, with no search around them."""
    design = design_named(options.design)
    plain = len(design.stages) == 2 and not design.searches and not design.signal and options.engine == "central"
    searched = case.committable or len(case.tables["virtual_bidders"]) or len(case.tables["pipes"])
    return plain and not searched and len(case.tables["lines"]) * len(case.periods) <= _MOST_FLOWS


class WarmDay:
    def __init__(self, sellers: Sellers, options: Options) -> None:
        case, self._sellers = sellers.case, sellers
        # Leave to fall short changes nothing where demand can be met within the cap, so it is always given here.
        offers = Offers({}, sellers.caps, lost_load(case), shortfall=True)
        setup = Setup(case, replace(options, time_limit=None, progress=None), design_named(options.design), offers)
        self._first, self._last = WarmMarket(setup.day_ahead), WarmMarket(setup.balancing)
        self._ledger = WarmLedger(setup, self._first, self._last)
        self._scenarios = {name: number for number, name in enumerate(case.probabilities)}
        self._ceilings = ceilings(setup.day_ahead, sellers.caps), ceilings(setup.balancing, sellers.caps)
        self._uncapped = sellers.caps == lost_load(case)
        self._never_shed = np.array([getattr(case, f"{carrier}_shedding_cost") is None for carrier in CARRIERS])
        self._lay_out_bids(setup)
        self._lay_out_balancing(setup)

    def payments(self, bids: CheckedBids, scenarios: Iterable[str]) -> dict[str, Payment] | None:
        """What everybody's bids are paid in each of these scenarios. None if it takes the full simulation to say."""
        plain = [bid for name in self._sellers.bidders if not isinstance(bid := bids[name], Curves)]
        if len(plain) < len(self._sellers.bidders):
            return None
        as_in_the_case = self._uncapped and bids == self._sellers.truthful
        asked = self._rules.usual if as_in_the_case else self._rules.asked(plain)
        if ((asked.capacity < self._capacity).any(axis=1) | ~asked.may_rise)[self._intricate].any():
            return None
        margins = self._enter(asked)
        if not (first := self._first.clear()):
            return None
        (x, prices), (first_cap, last_cap), program = first, self._ceilings, self._last.program
        self._ledger.open(x, np.minimum(prices, first_cap), self._members, margins)
        schedule = self._schedule @ x
        program.lower[self._scheduled] = program.upper[self._scheduled] = schedule[self._has_schedule]
        payments, beyond_the_case = {}, bool((prices > first_cap + 1e-6).any())
        for name in scenarios:
            program.lower[self._uncertain] = program.upper[self._uncertain] = self._outcomes[self._scenarios[name]]
            if not (last := self._last.clear(schedule)):
                return None
            x, prices = last
            x = netted(x, self._up, self._down)
            payments[name] = paid = self._ledger.close(x, np.minimum(prices, last_cap), self._scenarios[name])
            beyond_the_case |= bool(
                (prices > last_cap + 1e-6).any() or (paid.shed[self._never_shed] > NEGLIGIBLE).any()
            )
        # The case's own day has no caps, and sheds only what it has a cost for.
        return None if as_in_the_case and beyond_the_case else payments

    def _lay_out_bids(self, setup: Setup) -> None:
        """Find the columns that each unit's bid goes into, as arrays of units by periods."""
        units, by_name = self._sellers.bidders.values(), {member.name: member for member in setup.members}
        members = [by_name[unit.name] for unit in units]
        self._rules = PlainRules(setup.given, list(units))
        self._members = np.array([setup.members.index(member) for member in members])
        self._price_unit = np.array([[setup.scale.price(unit.carrier)] for unit in units])
        self._rate_unit = np.array([[setup.scale.rate(unit.carrier)] for unit in units])
        self._capacity = np.array([[unit.capacity] for unit in units])
        self._stores: Mask = np.array([unit.is_store for unit in units])
        # A limit on these changes more than a bound: their reserve, or the room that each scenario leaves them.
        self._intricate = np.array([isinstance(m, Producer) and bool(m.reserves or len(m.high) > 1) for m in members])
        sale = [(m, "discharge" if unit.is_store else "output") for m, unit in zip(members, units, strict=True)]
        self._sold, self._delivered = _columns(setup.day_ahead, sale), _columns(setup.balancing, sale)
        plants = [member for member in members if isinstance(member, Producer)]
        self._up, self._down = (_columns(setup.balancing, [(plant, way) for plant in plants]) for way in ("up", "down"))
        first, last = self._first.program, self._last.program
        self._true_cost, self._most_sold = first.cost[self._sold], first.upper[self._sold]
        self._most_delivered, self._most_up = last.upper[self._delivered], last.upper[self._up]

    def _enter(self, asked: Asked) -> Vector:
        """Put the offers into both programs. Returns what each unit asks day-ahead above its cost."""
        first, last, stores = self._first.program, self._last.program, self._stores
        price, capacity = asked.day_ahead / self._price_unit, asked.capacity / self._rate_unit
        first.cost[self._sold] = price
        last.cost[self._delivered[stores]] = price[stores]
        last.cost[self._up] = (asked.up / self._price_unit)[~stores]
        last.cost[self._down] = -(asked.down / self._price_unit)[~stores]
        first.upper[self._sold] = np.maximum(np.minimum(self._most_sold, capacity), first.lower[self._sold])
        most = np.minimum(self._most_delivered, capacity)
        last.upper[self._delivered] = np.maximum(most, last.lower[self._delivered])
        last.upper[self._up] = self._most_up * asked.may_rise[~stores, np.newaxis]
        return np.asarray(price - self._true_cost)

    def _lay_out_balancing(self, setup: Setup) -> None:
        """Find the columns that hold the schedule and the scenario."""
        first, last, periods = setup.day_ahead, setup.balancing, len(setup.case.periods)
        # From the day-ahead plans to the schedule of each member in balancing; zero for one that was not there.
        place = {member: number for number, member in enumerate(first.problems)}
        there = np.repeat([member in place for member in last.problems], periods)
        rows = np.ravel([place.get(member, 0) * periods + np.arange(periods) for member in last.problems])
        self._schedule = (
            (picker(rows, len(place) * periods) @ first.quantities()).multiply(there[:, np.newaxis]).tocsr()
        )
        self._has_schedule = there & np.repeat([len(p.scheduled) > 0 for p in last.problems.values()], periods)
        problems = last.problems.items()
        self._scheduled = np.concatenate([last.columns[m].start + p.scheduled for m, p in problems if m in place])
        self._uncertain = np.concatenate([last.columns[m].start + p.uncertain for m, p in problems])
        self._outcomes = np.hstack([problem.outcomes for problem in last.problems.values()])


def _columns(market: Marketplace, variables: list[tuple[Participant, str]]) -> Indices:
    """For each member and the name of one of its variables: where that stands in the joined program, by period."""
    return np.array([market.columns[m].start + market.problems[m].columns_of(name) for m, name in variables])
