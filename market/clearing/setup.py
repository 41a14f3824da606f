"""A case under given options: its participants, and their problems in both markets."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import chain

import numpy as np

from seqeq.agents.alike import compile_all
from seqeq.agents.kinds import participants_of
from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.rights import RightsSeller
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.messages import EVERYWHERE
from seqeq.agents.participant import BALANCING, DAY_AHEAD, Participant
from seqeq.agents.trader import Trader, answers_its_own_way
from seqeq.market.clearing.incumbent import Best, Incumbent, Sales
from seqeq.market.clearing.marketplace import Areas, Marketplace, Outcome, Schedule
from seqeq.market.clearing.price_ranges import Prices
from seqeq.market.clearing.procedure import Choice, Patience
from seqeq.market.clearing.ties.equals import number_by_figures
from seqeq.market.memory import require_room
from seqeq.market.options import Options
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError, OutOfTimeError
from seqeq.scenarios.goods import CARRIERS, POWER
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.precision import require_solvable_ratios
from seqeq.scenarios.scale import Scale
from seqeq.solver import Block, Deadline, Program, Vector

_SMALL, _PIPE_WEIGHT = 500, 20  # participants and lines times periods, where a pipe counts as many lines
FEW_GOODS = 100  # up to which the lowest of a market's prices are always looked for
_FEW_FLOWS = 100
GAP, GAP_WITH_PIPES = 1e-6, 1e-3
ROUNDING = 1e-8  # a gap so small is none


def require_one_window(case: Case, what: str = "this") -> None:
    if len(case.windows) > 1:
        raise InputError(
            f"{what} is not offered with a horizon, by which {case.name} is cleared in {len(case.windows):,} windows; "
            "remove `horizon` from the case, or shorten the case to one window"
        )


def _require_zones(case: Case, options: Options) -> None:
    if options.day_ahead == "zonal" and not case.zones:
        raise InputError(f"--day-ahead zonal needs zones, and {case.name} has none; give each bus one in buses.csv")
    if options.day_ahead == "zonal" and len(set(case.zones.values())) > 1 and not POWER.links(case):
        raise InputError(
            "--day-ahead zonal is not offered without lines, as balancing would take all buses for one and undo the "
            "zones' limits; add lines.csv, if only with a line for each border"
        )


class Setup:
    """Both markets, ready to be cleared. `given` is the case in its own units; all else is in the engine's."""

    def __init__(
        self, case: AnyCase, options: Options, stochastic: bool = False, bilevel: bool = False, scaled: bool = True
    ) -> None:
        """`stochastic` and `bilevel` are the design's."""
        self.started = time.perf_counter()
        self.limit, self.deadline = Deadline(options.time_limit), Deadline(options.time_limit)  # the run's; a search's
        firm = self.limit.with_grace()
        options.say("reading the case")
        self.given = as_case(case)
        self.options, self.stochastic, self.bilevel = options, stochastic, bilevel
        self.searches = (stochastic or bilevel) and options.signal is None
        self.seller: RightsSeller | None = None  # of a signal's rights
        self.offers: Mapping[str, Vector] = {}  # what an operator has farms offer, in place of their forecasts
        self.status: Schedule = {}  # of the committable plants, once that is settled
        self.planned: Outcome | None = None  # the market for all scenarios, where committing the plants has cleared it
        self.restrictions: dict[Participant, Program] = {}  # the day-ahead programs that keep that market physical
        self.incumbent = Incumbent()  # where a search may start, and keeps its best
        self._patience = Patience()
        require_one_window(self.given)
        if options.scheduler:
            raise InputError("--scheduler shares out the windows of a long run; set a horizon, or leave it out")
        _require_zones(self.given, options)
        require_room(self.given, self.searches)
        if strangers := [agent for agent in options.agents if not isinstance(agent, Trader)]:
            raise InputError(f"{strangers[0]!r} is not an agent; pass instances of a subclass of seqeq.Trader")
        # An agent with its own way to answer prices must hear them in the units that it was written for.
        self._own_answers = [agent.name for agent in options.agents if answers_its_own_way(agent)]
        if self._own_answers and self.given.committable:
            raise InputError(
                f"committable plants are not offered with agent {self._own_answers[0]!r}, which has its own way to "
                "offer or accept plans; remove either"
            )
        self.scale = Scale.of(self.given) if scaled and not self._own_answers else Scale(units=self.given.units)
        self.case = self.scale.inside(self.given)
        if scaled:
            require_solvable_ratios(self.given, self.case)
        self.own: list[Participant] = [*map(copy.copy, options.agents)]  # the user's, who count as `given` does
        self.members = [*participants_of(self.case), *self.own]
        number_by_figures(self.members, self.case)
        for member in self.members:
            member.offset = self.case.window.offset if self.case.window else 0
        self.day_ahead, self.balancing = self._market(DAY_AHEAD, firm), self._market(BALANCING, firm)
        reversible = any(problem.program.integer.any() for problem in self.balancing.problems.values())
        # A search that the time limit stops still has an answer, and its markets must be cleared to give it.
        self.preceded = bool(self.case.committable or len(self.case.tables["virtual_bidders"]))  # by a search
        self.cutoff = Deadline() if self.searches or reversible or self.preceded else firm
        self.operators = self._kind_of_operators() if options.engine == "agents" else None

    def joined_by(self, seller: RightsSeller | None) -> "Setup":
        """The same market with one more seller of day-ahead rights."""
        other = copy.copy(self)
        if seller:
            seller.number = len(self.members)
            other.members, other.seller = [*self.members, seller], seller
            other.day_ahead = other._market(DAY_AHEAD)
        return other

    def offering(self, offers: Mapping[str, Vector]) -> "Setup":
        """The same market with these offers of wind."""
        other = copy.copy(self)
        if offers:
            other.offers = offers
            other.day_ahead = other._market(DAY_AHEAD)
        return other

    def with_day_ahead(self, market: Marketplace) -> "Setup":
        other = copy.copy(self)
        other.day_ahead = market
        return other

    def restricted(self, programs: dict[Participant, Program]) -> "Setup":
        """The same, with these day-ahead programs in place of the relaxed ones."""
        other = self.with_day_ahead(self.day_ahead.anew(programs))
        other.restrictions = programs
        other.incumbent = Incumbent(self.incumbent.starts)  # a bound found now would not hold for the relaxed model
        return other

    def committed(self, status: Schedule) -> "Setup":
        """The LPs that are left when these plants are on and off for good."""
        other = copy.copy(self)
        other.status, other.day_ahead = status, self.day_ahead.committed(status)
        other.balancing = self.balancing.committed(status)
        return other

    def switched(self, on: Mapping[str, Vector]) -> "Setup":
        """The same, from whether each committable plant is on."""
        plants = (m for m in self.members if isinstance(m, Producer))
        return self.committed({m: m.commitment.status(on[m.name]) for m in plants if m.commitment}) if on else self

    def sequential(self) -> "Setup":
        """The same participants, with a day-ahead market that looks no further."""
        other = copy.copy(self)
        other.stochastic = False
        other.day_ahead = other._market(DAY_AHEAD).anew(self.restrictions).committed(self.status)
        return other

    def unscaled(self) -> "Setup":
        """The same markets under the same signal, counted in the case's own units."""
        if self.scale == Scale(units=self.given.units):
            return self
        options = replace(self.options, time_limit=None, progress=None)
        plain = Setup(self.given, options, self.stochastic, self.bilevel, scaled=False)
        plain = plain.offering({farm: self.scale.rate(POWER.name) * own for farm, own in self.offers.items()})
        return plain.joined_by(self.seller and self.seller.unscaled(self.scale))

    def rules(self, stage: str) -> Rules:
        sellers = [member for member in self.members if isinstance(member, RightsSeller)]
        rights = frozenset(right for seller in sellers for right in seller.on_sale(stage))
        grouped_by = tuple((seller.carrier, seller.by) for seller in sellers)
        return Rules(self.options.day_ahead, self.options.gas_physics, self.stochastic, rights, grouped_by, self.offers)

    def declare(self, member: Participant, stage: str, block: Block) -> tuple[Ledger, Scale]:
        """Its LP as Pyomo components, and the units that they must still be divided by."""
        case, scale = (self.given, self.scale) if member in self.own else (self.case, Scale())
        return member.declare(stage, block, case, self.rules(stage)), scale

    def scenarios(self, schedule: Schedule) -> list[Marketplace]:
        return [self.balancing.given(i, name, schedule) for i, name in enumerate(self.case.probabilities)]

    def searching(self) -> AbstractContextManager[None]:
        """Meanwhile Ctrl-C ends the search, and not the run. Another solver cannot be told to hand over its best."""
        return nullcontext() if self.options.solver else self.deadline.on_interrupt()

    def starts(self) -> Iterator[Marketplace]:
        """The day-ahead market, held to each schedule that the search was given to start from."""
        for start in self.incumbent.starts:
            traders = [m for m in self.day_ahead.problems if isinstance(m, Trader) and m.name in start]
            schedule: Schedule = {m: np.array(start[m.name]) / self.scale.rate(m.carrier) for m in traders}
            yield self.day_ahead.holding(schedule, traders)

    def keep(self, schedule: Callable[[], Schedule], cost: float, bound: float) -> None:
        """The search's best so far, in case it is interrupted."""
        incumbent, scale = self.incumbent, self.scale

        def quantities() -> Sales:
            return {m.name: (scale.rate(m.carrier) * sold).tolist() for m, sold in schedule().items()}

        if np.isfinite(cost) and not (incumbent.best and incumbent.best.cost < cost * scale.money):
            incumbent.best = Best(quantities, cost * scale.money, max(bound * scale.money, incumbent.bound))

    def leave_time_to_finish(self) -> None:
        """For a search that has cleared every market once: clearing them again and certifying take about twice that."""
        self.deadline.set_aside(2 * (time.perf_counter() - self.started))

    def typical_scenario(self) -> int:
        """The one nearest to the mean, and so the best start for all others."""
        data = self._scenario_data()
        return int(abs(data - data.mean(axis=0)).sum(axis=1).argmin())

    def visiting_order(self) -> list[int]:
        """Each scenario is followed by the nearest one left, whose auction can reuse most of what has been said."""
        data = self._scenario_data()
        order, left = [0], list(range(1, len(data)))
        while left:
            order.append(left.pop(int(abs(data[left] - data[order[-1]]).sum(axis=1).argmin())))
        return order

    @property
    def rates(self) -> dict[str, float]:
        """By participant: from the engine's unit of its quantity to the case's."""
        return {member.name: self.scale.rate(member.carrier) for member in self.members}

    @property
    def gap(self) -> float:
        """The one asked of a search."""
        flows = len(self.case.tables["pipes"]) * len(self.case.periods) * len(self.case.probabilities)
        usual = GAP_WITH_PIPES if self.bilevel and flows > _FEW_FLOWS else GAP
        return usual if self.options.gap is None else max(self.options.gap, ROUNDING)

    @property
    def highest_price(self) -> float:
        """The market's price cap, far above any offer: what is still short at this price cannot be had."""
        problems = [*self.day_ahead.problems.values(), *self.balancing.problems.values()]
        return 1e4 * float(max(1, *(abs(problem.program.cost[:-1]).max(initial=0) for problem in problems)))

    def _kind_of_operators(self) -> str:
        """Open or private. Private ones make an auction that can be followed, and in a small case a quick one."""
        chosen, tables, periods = self.options.operators, self.case.tables, len(self.case.periods)
        own_answers = self._own_answers
        if own_answers and chosen == "open":
            raise InputError(
                f"--operators open is not offered with agent {own_answers[0]!r}, which has its own way to offer or "
                "accept plans; use --operators private"
            )
        if chosen != "auto":
            return chosen
        size = (len(self.members) + len(tables["lines"]) + _PIPE_WEIGHT * len(tables["pipes"])) * periods
        return "open" if size > _SMALL and not own_answers else "private"

    def prices_wanted(self, market: Marketplace) -> Prices:
        """On a large network, choosing among the prices takes about as long as finding them."""
        cheap = all(market.stage == DAY_AHEAD and network.carrier == "power" for network in market.networks)
        if cheap or self.options.price_ranges:
            return Prices.RANGE
        return Prices.LOWEST if len(market.goods) <= FEW_GOODS or self.day_ahead.exhausted else Prices.EXPLAINED

    def choice_in(self, market: Marketplace, preferred: Schedule | None) -> Choice:
        """For a market whose outcome is reported. In balancing, ties stay close to the day-ahead schedule."""
        patience = self._patience if market.stage == BALANCING else None
        return Choice(self.prices_wanted(market), share=True, preferred=preferred, patience=patience)

    @property
    def areas(self) -> Areas:
        """Those that have one day-ahead price, although a network divides them."""
        case, kind = self.case, self.options.day_ahead
        networked = [carrier for carrier in CARRIERS.values() if carrier.links(case) and kind != "nodal"]
        areas = {(c.name, place): EVERYWHERE for c in networked for place in getattr(case, c.places)}
        zones = case.zones if kind == "zonal" and POWER in networked else {}
        return areas | {(POWER.name, bus): zone for bus, zone in zones.items()}

    def _scenario_data(self) -> Vector:
        """Scenarios by all that is uncertain."""
        return np.hstack([problem.outcomes for problem in self.balancing.problems.values()])

    def _market(self, name: str, deadline: Deadline | None = None) -> Marketplace:
        if taken := [name for name, count in Counter(m.name for m in self.members).items() if count > 1]:
            raise InputError(f"two participants are called {taken[0]!r}; give yours another name")
        self.options.say(f"building the {name.replace('_', '-')} market")
        compiled, rules, usual = {}, self.rules(name), [member for member in self.members if member not in self.own]
        own = ((m, p.counted_in(self.scale, m.carrier)) for m, p in compile_all(self.own, name, self.given, rules))
        for member, problem in chain(compile_all(usual, name, self.case, rules), own):
            if deadline and deadline.passed:
                raise OutOfTimeError("the markets were built")
            compiled[member] = problem
        problems = {member: compiled[member] for member in self.members if member in compiled}
        return Marketplace.of(name, problems, self.areas if name == DAY_AHEAD else {}, self.scale)
