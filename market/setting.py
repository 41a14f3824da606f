"""A case under given options: its participants, and their problems in both markets."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from seqeq.agents.alike import compile_all
from seqeq.agents.ledger import Ledger, Rules
from seqeq.agents.participant import BALANCING, DAY_AHEAD, Participant
from seqeq.agents.rights import RightsSeller
from seqeq.agents.roster import roster
from seqeq.agents.trader import Trader
from seqeq.market.incumbent import Best, Quantities
from seqeq.market.memory import require_room
from seqeq.market.options import Options
from seqeq.market.price_ranges import Prices
from seqeq.market.stage import Outcome, Schedule, Stage
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError, OutOfTimeError
from seqeq.scenarios.reading import load_case
from seqeq.scenarios.units import Units
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Block
from seqeq.solver.deadline import Deadline

_SMALL, _PIPE_WEIGHT = 500, 20  # participants and lines times periods, where a pipe counts as many lines
_FEW_GOODS = 100
GAP, GAP_WITH_PIPES = 1e-6, 1e-3
ROUNDING = 1e-8  # a gap so small is none


class Setting:
    """`case` and all that is solved are in the engine's `units`; `given` is the case as the user counts it."""

    def __init__(self, case: Case | str | Path, options: Options, scaled: bool = True) -> None:
        self.started = time.perf_counter()
        self.limit, self.deadline = Deadline(options.time_limit), Deadline(options.time_limit)  # the run's; a search's
        firm = self.limit.with_grace()
        options.say("reading the case")
        self.given = case if isinstance(case, Case) else load_case(case)
        self.options = options
        require_room(self.given, options.searches)
        if strangers := [agent for agent in options.agents if not isinstance(agent, Trader)]:
            raise InputError(f"{strangers[0]!r} is not an agent; pass instances of a subclass of seqeq.Trader")
        # An agent with its own way to answer prices must hear them in the units that it was written for.
        self.units = Units.of(self.given) if scaled and not self._own_answers else Units()
        self.case = self.units.inside(self.given)
        self.own: list[Participant] = [*map(copy.copy, options.agents)]  # the user's, who count as `given` does
        self.members = [*roster(self.case), *self.own]
        self.day_ahead, self.balancing = self._stage(DAY_AHEAD, firm), self._stage(BALANCING, firm)
        reversible = any(problem.program.integer.any() for problem in self.balancing.problems.values())
        if options.design != "seq" and reversible:
            raise InputError(f"reversible pipes are not offered with --design {options.design}; use --design seq")
        # A search that the time limit stops still has an answer, and its markets must be cleared to give it.
        self.cutoff = Deadline() if options.searches or reversible else firm

    def joined_by(self, seller: RightsSeller | None) -> "Setting":
        """The same market with one more seller of day-ahead rights."""
        other = copy.copy(self)
        if seller:
            other.members = [*self.members, seller]
            other.day_ahead = other._stage(DAY_AHEAD)
        return other

    def varied(self, **options: object) -> "Setting":
        """The same participants under other options that leave the balancing market as it is."""
        other = copy.copy(self)
        other.options = replace(self.options, **options)  # type: ignore[arg-type]
        if other.rules(DAY_AHEAD) != self.rules(DAY_AHEAD):
            other.day_ahead = other._stage(DAY_AHEAD)
        return other

    def rules(self, stage: str) -> Rules:
        rights = [right for m in self.members if isinstance(m, RightsSeller) for right in m.on_sale(stage)]
        options = self.options
        return Rules(options.day_ahead == "nodal", options.gas_physics, options.design == "stoch", frozenset(rights))

    def declare(self, member: Participant, stage: str, block: Block) -> tuple[Ledger, Units]:
        """Its LP as Pyomo components, and the units that they must still be divided by."""
        case, units = (self.given, self.units) if member in self.own else (self.case, Units())
        return member.declare(stage, block, case, self.rules(stage)), units

    def scenarios(self, schedule: Schedule) -> list[Stage]:
        return [self.balancing.given(i, name, schedule) for i, name in enumerate(self.case.probabilities)]

    def searching(self) -> AbstractContextManager[None]:
        """Meanwhile Ctrl-C ends the search, and not the run. Another solver cannot be told to hand over its best."""
        return nullcontext() if self.options.solver else self.deadline.on_interrupt()

    def starts(self) -> Iterator[Stage]:
        """The day-ahead market, held to each schedule that the search was given to start from."""
        for start in self.options._incumbent.starts if self.options._incumbent else ():
            traders = [m for m in self.day_ahead.problems if isinstance(m, Trader) and m.name in start]
            schedule: Schedule = {m: np.array(start[m.name]) / self.units.amount(m.carrier) for m in traders}
            yield self.day_ahead.holding(schedule, traders)

    def keep(self, schedule: Callable[[], Schedule], cost: float, bound: float) -> None:
        """The search's best so far, in case it is interrupted."""
        incumbent, units = self.options._incumbent, self.units

        def quantities() -> Quantities:
            return {m.name: (units.amount(m.carrier) * sold).tolist() for m, sold in schedule().items()}

        if incumbent and np.isfinite(cost) and not (incumbent.best and incumbent.best.cost < cost * units.money):
            incumbent.best = Best(quantities, cost * units.money, max(bound * units.money, incumbent.bound))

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
    def gap(self) -> float:
        """The one asked of a search."""
        usual = GAP_WITH_PIPES if self.options.bilevel and len(self.case.tables["pipes"]) else GAP
        return usual if self.options.gap is None else max(self.options.gap, ROUNDING)

    @property
    def highest_price(self) -> float:
        """The market's price cap, far above any offer: what is still short at this price cannot be had."""
        problems = [*self.day_ahead.problems.values(), *self.balancing.problems.values()]
        return 1e4 * float(max(1, *(abs(problem.program.cost).max() for problem in problems)))

    @property
    def operators(self) -> str:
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

    def prices_wanted(self, stage: Stage) -> Prices:
        """On a large network, choosing among the prices takes about as long as finding them."""
        cheap = all(stage.name == DAY_AHEAD and network.carrier == "power" for network in stage.networks)
        if cheap or self.options.price_ranges:
            return Prices.RANGE
        return Prices.LOWEST if len(stage.goods) <= _FEW_GOODS or self.day_ahead.exhausted else Prices.EXPLAINED

    @property
    def uniform(self) -> list[str]:
        """The carriers whose network stays out of the day-ahead market."""
        tables = {"power": "lines", "gas": "pipes"} if self.options.day_ahead == "uniform" else {}
        return [carrier for carrier, table in tables.items() if not self.case.tables[table].empty]

    @property
    def _own_answers(self) -> list[str]:
        return [
            agent.name
            for agent in self.options.agents
            if any(getattr(type(agent), method) is not getattr(Trader, method) for method in ("offer", "accept"))
        ]

    def _scenario_data(self) -> Vector:
        """Scenarios by all that is uncertain."""
        return np.hstack([problem.outcomes for problem in self.balancing.problems.values()])

    def _stage(self, name: str, deadline: Deadline | None = None) -> Stage:
        if taken := [name for name, count in Counter(m.name for m in self.members).items() if count > 1]:
            raise InputError(f"two participants are called {taken[0]!r}; give yours another name")
        self.options.say(f"building the {name.replace('_', '-')} market")
        compiled, rules, usual = {}, self.rules(name), [member for member in self.members if member not in self.own]
        own = ((m, p.counted_in(self.units, m.carrier)) for m, p in compile_all(self.own, name, self.given, rules))
        for member, problem in chain(compile_all(usual, name, self.case, rules), own):
            if deadline and deadline.passed:
                raise OutOfTimeError("the markets were built")
            compiled[member] = problem
        problems = {member: compiled[member] for member in self.members if member in compiled}
        return Stage.of(name, problems, self.uniform if name == DAY_AHEAD else (), self.units)


@dataclass(frozen=True, eq=False)
class Play:
    """The outcomes of all markets of one run."""

    setting: Setting
    day_ahead: Outcome
    balancing: list[Outcome]
    # Under `stoch`: what a unit in each scenario is worth beforehand, which is its price times its probability.
    # The day-ahead outcome's prices then leave out these values.
    state_prices: list[Vector] | None = None
    lower_bound: float | None = None
    searched_cost: float | None = None  # of the schedule that the bound belongs to, if ties led to another
    timed_out: bool = False
    approximate: bool = False  # the search for Stoch's schedule was told to stop early, and so owes no equilibrium
    operators: str | None = None  # open or private, in the agent engine
    rounds: list[dict[str, object]] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)  # for the summary
    notes: tuple[str, ...] = ()

    @property
    def outcomes(self) -> list[Outcome]:
        return [self.day_ahead, *self.balancing]

    @property
    def cost(self) -> float:
        weights = self.setting.case.probabilities.values()
        return self.day_ahead.cost + sum(p * o.cost for p, o in zip(weights, self.balancing, strict=True))
