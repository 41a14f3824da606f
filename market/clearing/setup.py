"""A day's case under given options and offers: its participants, and their problems in every market."""

import copy
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Protocol

import numpy as np

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.rights import RightsSeller
from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.offers.offered import Offers
from seqeq.agents.participant import BALANCING, DAY_AHEAD, Participant
from seqeq.agents.trader import Trader, answers_its_own_way
from seqeq.market.clearing.building import Builder
from seqeq.market.clearing.floors import Floors
from seqeq.market.clearing.incumbent import Best, Incumbent, Sales
from seqeq.market.clearing.marketplace import Marketplace, Schedule
from seqeq.market.clearing.moving import within_reach
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.price_ranges import Prices
from seqeq.market.clearing.procedure import Choice, Patience
from seqeq.market.memory import require_room
from seqeq.market.options import Options
from seqeq.market.stages import Node, Stage, spelt_out, tree_of
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import GAS, POWER
from seqeq.scenarios.precision import require_solvable_ratios
from seqeq.scenarios.scale import Scale
from seqeq.solver import Block, Deadline, Program, Vector

_SMALL, _PIPE_WEIGHT = 500, 20  # participants and lines times periods, where a pipe counts as many lines
FEW_GOODS = 100  # up to which the lowest of a market's prices are always looked for
_FEW_FLOWS = 100
GAP, GAP_WITH_PIPES = 1e-6, 1e-3
ROUNDING = 1e-8  # a gap so small is none


class AnyDesign(Protocol):
    """As much of a design as its markets depend on."""

    name: str
    stages: tuple[Stage, ...]
    stochastic: bool
    bilevel: bool


class Setup:
    """A day's markets, ready to be cleared. `given` is the case in its own units; all else is in the engine's.

    The methods that change a market return another setup, and leave this one as it is.
    """

    def __init__(
        self, case: Case, options: Options, design: AnyDesign, offers: Offers | None = None, scaled: bool = True
    ) -> None:
        self.started = time.perf_counter()
        self.given, self.options, self.design, self.given_offers = case, options, design, offers
        self.stochastic, self.bilevel = design.stochastic, design.bilevel
        self.searches = (self.stochastic or self.bilevel) and options.signal is None
        self.nodes = tree_of(spelt_out(design.stages, case, options.day_ahead), case)
        self.limit = Deadline(options.time_limit)  # the run's: it ends what a result can do without, such as ties
        self.deadline = Deadline(options.time_limit)  # a search's, which Ctrl-C ends too
        latest_deadline = self.limit.with_grace()
        options.say("reading the case")
        require_room(case, self.searches)

        # An agent with its own way to answer prices must hear them in the units that it was written for.
        own_answers = any(map(answers_its_own_way, options.agents))
        self.scale = Scale.of(case) if scaled and not own_answers else Scale(units=case.units)
        self.case = self.scale.inside(case)
        if scaled:
            require_solvable_ratios(case, self.case)
        self.offers = offers and offers.inside(self.scale)
        self._builder = Builder(case, self.scale, self.offers, options, self.nodes, self.stochastic)
        self.members, self.own = self._builder.members, self._builder.own
        self.day_ahead = self._builder.first_market(latest_deadline)
        self.balancing = self._builder.balancing(latest_deadline)

        self.seller: RightsSeller | None = None  # of a signal's rights
        self.wind_offers: Mapping[str, Vector] = {}  # what an operator has farms offer, in place of their forecasts
        self.status: Schedule = {}  # of the committable plants, once that is settled
        self.planned: Outcome | None = None  # the market for all scenarios, where committing the plants has cleared it
        self.restrictions: dict[Participant, Program] = {}  # the day-ahead programs that keep that market physical
        self.held = False  # the day-ahead schedule is given, so that market is not cleared
        self.incumbent = Incumbent()  # where a search may start, and keeps its best
        self._patience = Patience()
        self.operators = self._kind_of_operators(own_answers) if options.engine == "agents" else None
        # Whether a search comes before the markets: for a commitment, or for virtual bidders' positions.
        self.preceded = bool(self.case.committable or len(self.case.tables["virtual_bidders"]))
        reversible = any(problem.program.integer.any() for problem in self.balancing.problems.values())
        # The cutoff ends everything. But a search that time stops still has an answer, whose markets must be cleared.
        self.cutoff = Deadline() if self.searches or reversible or self.preceded else latest_deadline

    # The same day, with another day-ahead market

    def with_day_ahead(self, market: Marketplace) -> "Setup":
        other = copy.copy(self)
        other.day_ahead = market
        return other

    def joined_by(self, seller: RightsSeller | None) -> "Setup":
        """A copy with this seller of rights, if any, in its day-ahead market."""
        other = copy.copy(self)
        if seller:
            seller.number = len(self.members)
            other.members, other.seller = [*self.members, seller], seller
            other.day_ahead = other._day_ahead_anew()
        return other

    def offering(self, wind_offers: Mapping[str, Vector]) -> "Setup":
        """A copy whose farms offer this wind day-ahead, in place of their forecasts."""
        other = copy.copy(self)
        if wind_offers:
            other.wind_offers = wind_offers
            other.day_ahead = other._day_ahead_anew()
        return other

    def restricted(self, programs: dict[Participant, Program]) -> "Setup":
        """A copy with these day-ahead programs in place of the relaxed ones."""
        other = self.with_day_ahead(self.day_ahead.anew(programs))
        other.restrictions = programs
        other.incumbent = Incumbent(self.incumbent.starts)  # a bound found now would not hold for the relaxed model
        return other

    def committed(self, status: Schedule) -> "Setup":
        """A copy with these plants' status fixed in every market."""
        other = self.with_day_ahead(self.day_ahead.committed(status))
        other.status, other.balancing = status, self.balancing.committed(status)
        return other

    def switched(self, on: Mapping[str, Vector]) -> "Setup":
        """As `committed`, from when each committable plant is on, by name."""
        plants = (member for member in self.members if isinstance(member, Producer))
        return self.committed({m: m.commitment.status(on[m.name]) for m in plants if m.commitment}) if on else self

    def sequential(self) -> "Setup":
        """A copy whose day-ahead market is Seq's, which does not look ahead to the scenarios."""
        other = copy.copy(self)
        other.stochastic = False
        other.day_ahead = other._day_ahead_anew().anew(self.restrictions).committed(self.status)
        return other

    def unscaled(self) -> "Setup":
        """This setup under the same signal, counted in the case's own units."""
        if self.scale == Scale(units=self.given.units):
            return self
        options = replace(self.options, time_limit=None, progress=None)
        plain = Setup(self.given, options, self.design, self.given_offers, scaled=False)
        plain = plain.offering({farm: self.scale.rate(POWER.name) * wind for farm, wind in self.wind_offers.items()})
        return plain.joined_by(self.seller.unscaled(self.scale) if self.seller else None)

    def in_scenario(self, scenario: str) -> "Setup":
        """A copy whose only balancing market is this scenario's. The markets before it still count on all of them."""
        other = copy.copy(self)
        other.nodes = [node for node in self.nodes if node.stage.name != BALANCING or node.label == scenario]
        return other

    def _day_ahead_anew(self) -> Marketplace:
        return self._builder.first_market(None, self.seller, self.wind_offers, self.stochastic)

    def declare(self, member: Participant, stage: str, block: Block) -> tuple[Ledger, Scale]:
        """Declare a member's LP for a stage on `block`. Returns its ledger, and the scale still to be divided by."""
        rules = self._builder.rules(stage, self.seller, self.wind_offers, self.stochastic)
        if member in self.own:
            return member.declare(stage, block, self.given, rules), self.scale
        return member.declare(stage, block, self.case, rules), Scale()

    # The markets that follow a schedule

    @property
    def has_markets_between(self) -> bool:
        """Whether the design has more stages than day-ahead and balancing."""
        return len(self.design.stages) > 2

    @property
    def leaves(self) -> list[Node]:
        """The balancing markets that are cleared. They are the last nodes."""
        return [node for node in self.nodes if node.stage.name == BALANCING]

    def children_of(self, parent: int) -> list[int]:
        return [number for number, node in enumerate(self.nodes) if node.parent == parent]

    def market_between(self, number: int, before: Outcome, first: Outcome) -> Marketplace:
        """The market of a node between day-ahead and balancing. `first` is the day-ahead outcome."""
        node, known = self.nodes[number], self._builder.known_at
        market = self._builder.market_between(number).committed(self.status)
        return within_reach(market, node.stage, before, first, known(number), known(node.parent))

    def scenarios(self, schedule: Schedule, parent: int = 0) -> list[Marketplace]:
        """The balancing markets that can follow a node's schedule."""
        after_day_ahead = parent == 0
        balancing = self.balancing if after_day_ahead else self._builder.balancing_after(parent).committed(self.status)
        possible = {node.label for node in self.leaves}.intersection(self.nodes[parent].scenarios)
        return [
            balancing.given(i, name, schedule) for i, name in enumerate(self.case.probabilities) if name in possible
        ]

    def known_at(self, number: int) -> Mapping[Participant, Participant]:
        """Each participant with the figures that it has in a node's market, and in the balancing that follows."""
        return self._builder.known_at(number)

    def typical(self, markets: Sequence[Marketplace]) -> int:
        """Which of these balancing markets is nearest to their mean, and so the best start for all others."""
        data = self._scenario_data(markets)
        return int(abs(data - data.mean(axis=0)).sum(axis=1).argmin())

    def visiting_order(self, markets: Sequence[Marketplace]) -> list[int]:
        """An order for these markets in which each is followed by the nearest left, to reuse most of its auction."""
        data = self._scenario_data(markets)
        order, left = [0], list(range(1, len(data)))
        while left:
            distances = abs(data[left] - data[order[-1]]).sum(axis=1)
            order.append(left.pop(int(distances.argmin())))
        return order

    def _scenario_data(self, markets: Sequence[Marketplace]) -> Vector:
        """A row of uncertain data for each market. One of no scenario, such as the forecast, gets the first's."""
        row = {name: number for number, name in enumerate(self.case.probabilities)}
        data = np.hstack([problem.outcomes for problem in self.balancing.problems.values()])
        return data[[row.get(market.scenario, 0) for market in markets]]

    # For a search

    def searching(self) -> AbstractContextManager[None]:
        """A context in which Ctrl-C ends the search, not the run. Another solver cannot hand over its best."""
        return nullcontext() if self.options.solver else self.deadline.on_interrupt()

    def starts(self) -> Iterator[Marketplace]:
        """The day-ahead market, held to each schedule that the search was given to start from."""
        for start in self.incumbent.starts:
            traders = [m for m in self.day_ahead.problems if isinstance(m, Trader) and m.name in start]
            schedule: Schedule = {m: np.array(start[m.name]) / self.scale.rate(m.carrier) for m in traders}
            yield self.day_ahead.holding(schedule, traders)

    def keep(self, schedule: Callable[[], Schedule], cost: float, bound: float) -> None:
        """Store this schedule as the incumbent's best, unless that is cheaper, in case the search is interrupted."""
        incumbent, scale = self.incumbent, self.scale

        def quantities() -> Sales:
            return {m.name: (scale.rate(m.carrier) * sold).tolist() for m, sold in schedule().items()}

        if np.isfinite(cost) and not (incumbent.best and incumbent.best.cost < cost * scale.money):
            incumbent.best = Best(quantities, cost * scale.money, max(bound * scale.money, incumbent.bound))

    def leave_time_to_finish(self) -> None:
        """Bring the search's deadline forward. Call it once every market has been cleared once."""
        # Clearing them again and certifying take about twice as long as that did.
        self.deadline.set_aside(2 * (time.perf_counter() - self.started))

    @property
    def gap(self) -> float:
        """The relative gap at which a search may stop."""
        flows = len(self.case.tables["pipes"]) * len(self.case.periods) * len(self.case.probabilities)
        usual = GAP_WITH_PIPES if self.bilevel and flows > _FEW_FLOWS else GAP
        return usual if self.options.gap is None else max(self.options.gap, ROUNDING)

    # How a market is cleared

    @property
    def rates(self) -> dict[str, float]:
        """By participant's name: the factor from the engine's unit of its quantity to the case's."""
        return {member.name: self.scale.rate(member.carrier) for member in self.members}

    @property
    def highest_price(self) -> float:
        """The auctioneer's ceiling, far above any offer: what is still short at this price cannot be had."""
        problems = [*self.day_ahead.problems.values(), *self.balancing.problems.values()]
        # The last column is the constant.
        return 1e4 * float(max(1, *(abs(problem.program.cost[:-1]).max(initial=0) for problem in problems)))

    def _kind_of_operators(self, own_answers: bool) -> str:
        """Private, separate or open. Private ones make an auction that can be followed, and if small a quick one."""
        tables = self.case.tables
        size = (len(self.members) + len(tables["lines"]) + _PIPE_WEIGHT * len(tables["pipes"])) * len(self.case.periods)
        wanted = self.options.operators
        if wanted == "auto" and (size <= _SMALL or own_answers):
            return "private"
        if wanted in ("private", "open"):
            return wanted
        markets = [(market, Floors.of(market)) for market in (self.day_ahead, self.balancing)]
        both_carriers = all(f.power.cohorts and GAS.name in market.carriers[f.gas.goods] for market, f in markets)
        if self.stochastic or not both_carriers:
            return "open"
        coupled = any(GAS.name in market.carriers[floors.crossing] for market, floors in markets)
        return "separate" if coupled or wanted == "separate" else "open"

    def prices_wanted(self, market: Marketplace) -> Prices:
        """How much to find out about a market's prices. On a large network that takes as long as clearing it."""
        cheap = all(market.stage == DAY_AHEAD and network.carrier == POWER.name for network in market.networks)
        if cheap or self.options.price_ranges:
            return Prices.RANGE
        return Prices.LOWEST if len(market.goods) <= FEW_GOODS or self.day_ahead.exhausted else Prices.EXPLAINED

    def choice_in(self, market: Marketplace, near: Schedule | None) -> Choice:
        """How to choose prices and share ties in a market that is reported. Ties end close to `near`."""
        if self.held:  # only the costs are wanted, and where the next window starts
            return Choice(share=self.case.window is not None or market.stage != BALANCING, near=near)
        patience = self._patience if market.stage == BALANCING else None
        binding = near is not None and market.stage == DAY_AHEAD
        return Choice(self.prices_wanted(market), share=True, near=near, binding=binding, patience=patience)
