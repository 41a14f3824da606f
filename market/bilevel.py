"""What the bilevel designs share: an operator who posts the signal with the least expected cost.

It knows how the day-ahead market, its lower level, will clear under any signal, and picks among that market's optima.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from seqeq.agents.messages import Good
from seqeq.market.central.pyomo_models import Formulation, with_scenarios
from seqeq.market.central.sequence import clear_day_ahead, none_found, starting_points
from seqeq.market.clearing import Dispatch, Outcome, Posting, Schedule, Setup
from seqeq.market.clearing.procedure import UNSHARED
from seqeq.market.clearing.setup import ROUNDING
from seqeq.market.design import Design
from seqeq.market.options import BASELINE
from seqeq.market.search.benders import Benders, Found
from seqeq.market.search.complementarity import Paired, complementarity, own_optima
from seqeq.market.search.effort import OUT_OF_EFFORT
from seqeq.market.search.kkt import kkt
from seqeq.market.search.lower_level import LowerLevel
from seqeq.market.search.master import SAME_COST, Master
from seqeq.market.search.monolithic import search_whole
from seqeq.market.search.price_bounds import price_bounds
from seqeq.market.search.recourse import Recourse
from seqeq.market.signals import Signal
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError
from seqeq.solver import Compiler, Solver, Vector

_SMALL = 60_000  # nonzeros in all scenarios


@dataclass(frozen=True, kw_only=True)
class BestSignal(Posting):
    costs: dict[str, float | None]  # in the case's money, by who settles the ties; None if undeliverable
    found: Found

    def completed(self, dispatch: Dispatch) -> Dispatch:
        """The dispatch with the search's bound, the cost under each rule for ties, and notes on both."""
        notes = list(self.notes)
        picked, shared = self.costs["operator"], self.costs["pro-rata"]
        if picked is not None and not (shared is not None and math.isclose(picked, shared, rel_tol=1e-7)):
            cash = self.setup.given.units.cash
            other = "the schedule cannot be delivered" if shared is None else f"it is {cash(shared)}"
            cost = "relaxed total" if dispatch.relaxed else "expected cost"
            notes.append(
                f"The signal leaves day-ahead offers tied. If the operator picks among them the {cost} is "
                f"{cash(picked)}; shared pro rata, {other}."
            )
            if self.pick is None:
                notes.append("The signal, its budget and the bound are those of an operator who counts on picking.")
        if self.found.out_of_effort:
            notes.append(OUT_OF_EFFORT)
        pick_missed = self.pick is not None and UNSHARED in dispatch.day_ahead.notes
        searched = picked / self.setup.scale.money if picked is not None and self.pick is None else None
        dispatch = replace(dispatch, lower_bound=self.found.bound, timed_out=pick_missed or not self.found.proven)
        return replace(dispatch, searched_cost=searched, details={"cost_by_ties": self.costs}, notes=tuple(notes))


class BilevelDesign(Design, ABC):
    signal: Signal
    bilevel = True

    def intrusion(self, master: Master, level: LowerLevel, usual: Vector) -> Master:
        """The master with a measure by which equally good signals are ranked: Σ |a group's use − that under Seq|."""
        return master.measuring(level.all_fuel @ master.columns, level.all_fuel @ usual)

    @abstractmethod
    def values(self, setup: Setup, schedule: Schedule, prices: dict[Good, float]) -> dict[Good, float]:
        """The signal that brings this schedule about. `prices` are those that the search has put on the rights."""

    def binding(self, setup: Setup, allowed: dict[Good, float], caps: dict[Good, float]) -> dict[Good, float]:
        """Add caps from `allowed` to `caps`, until the day-ahead market exceeds none that is left out."""
        while True:
            cleared = clear_day_ahead(self.signal.posted_in(setup, caps))
            used = self.signal.fuel_use(setup.case, cleared.schedule)
            exceeded = {right for right, cap in allowed.items() if used[right] > cap + 1e-7 * (1 + abs(cap))}
            if exceeded <= caps.keys():
                return caps
            caps = {right: cap for right, cap in allowed.items() if right in caps or right in exceeded}

    def lower_level(self, setup: Setup) -> LowerLevel:
        return LowerLevel(setup, self.signal)

    def reachable(self, level: LowerLevel) -> Formulation:
        """A model of the day-ahead schedules that some signal brings about."""
        if not level.signals:
            return own_optima(level)
        bounds = price_bounds(level)
        return kkt(level, bounds, merit_order=True) if bounds else complementarity(level)

    def contains(self, other: Design) -> bool:
        return other.name == BASELINE  # by posting nothing

    def one_model(self, setup: Setup) -> Formulation:
        """Both levels and all scenarios as one model: the paper's KKT model, where its big-Ms are proven."""
        level = self.lower_level(self.signal.room(setup))
        bounds = price_bounds(level)
        return with_scenarios(kkt(level, bounds, merit_order=False) if bounds else self.reachable(level), setup)

    def post(self, setup: Setup) -> Posting:
        """Post the user's signal, or search for the best one and cost it under each rule for ties."""
        if setup.options.signal is not None:
            values, notes = self.signal.read(setup)
            return Posting(self.signal.posted_in(setup, values), notes=notes)
        room = self.signal.room(setup)
        level, recourse = self.lower_level(room), Recourse(setup)
        plans, prices, found = self._search(setup, room, level, recourse)
        wanted = setup.day_ahead.schedule(plans)
        values = self.values(setup, wanted, dict(zip(level.signals, prices.tolist(), strict=False)))
        market = self.signal.posted_in(setup, values)
        picked, shared = clear_day_ahead(market, wanted), clear_day_ahead(market)
        if UNSHARED not in picked.notes:
            _confirm(picked, wanted)
        costs = {"operator": _total_cost(recourse, picked), "pro-rata": _total_cost(recourse, shared)}
        in_money = {ties: cost * setup.scale.money if cost < np.inf else None for ties, cost in costs.items()}
        pick = wanted if setup.options.ties == "operator" else None
        return BestSignal(market, pick, costs=in_money, found=found)

    def _search(self, setup: Setup, room: Setup, level: LowerLevel, recourse: Recourse) -> tuple[Vector, Vector, Found]:
        """The best day-ahead plans and the rights' prices: Seq's, unless a start or the search does better."""
        gap = setup.gap - ROUNDING / 2  # the least intrusive signal may cost a hair more than the one found
        try:
            seq_outcome = clear_day_ahead(setup)
        except InfeasibleError:  # more wind than is expected may still be offered
            seq_outcome = clear_day_ahead(room)
        plans, cost = _all_plans(seq_outcome, setup), _total_cost(recourse, seq_outcome)
        found = None
        starts = [(start, _total_cost(recourse, start)) for start in starting_points(room)]
        for start, start_cost in starts:
            setup.keep(start.schedule.copy, start_cost, -np.inf)

        def by_benders(master: Master, whole: bool) -> Found:
            """Search from Seq's plans and the starts. Of equally cheap solutions, take the least intrusive."""
            known = [master.reaching(plans), *(master.reaching(_all_plans(s, setup), np.inf) for s, _ in starts)]
            benders = Benders(master, recourse, whole)
            found = benders.search(known, gap)
            return found if found.x is None else replace(found, x=benders.least_intrusive())

        with setup.searching():
            reachable = None if setup.options.monolithic else self.reachable(level)
            if reachable is None or (isinstance(reachable, Paired) and _small(setup, recourse)):
                one_model = self.one_model(setup)
                source = Compiler(one_model.model)
                master = self.intrusion(Master.of(one_model, source), level, plans)
                if isinstance(one_model, Paired) and not setup.options.solver:
                    found = by_benders(master, whole=True)
                else:
                    found = search_whole(setup, one_model, source, master, gap)
            if found is None or (found.bound == -np.inf and (found.x is None or len(master.pairs))):
                # Also when time ran out on the one big model, Benders still has a bound.
                master = self.intrusion(Master.of(reachable or self.reachable(level)), level, plans)
                found = by_benders(master, whole=False)
                if not found.proven and not setup.deadline.interrupted:
                    found = replace(found, bound=max(found.bound, _relaxed_bound(setup, level, recourse)))
        for start, start_cost in starts:  # the one big model has not seen them
            if start_cost < min(cost, found.cost) - SAME_COST * abs(start_cost):
                if level.plain and not self.signal.priced:  # caps follow from the schedule
                    plans, cost = _all_plans(start, setup), start_cost
                elif (x := master.reaching(_all_plans(start, setup), np.inf)) is not None:
                    found = replace(found, x=x, cost=start_cost)
        if found.x is not None and found.cost + SAME_COST * abs(found.cost) < cost:
            return master.columns @ found.x, master.signal @ found.x, found
        if cost == np.inf:
            raise none_found(setup, seq_outcome, found.bound == np.inf)
        return plans, np.zeros(0), found


def _small(setup: Setup, recourse: Recourse) -> bool:
    """Whether to branch on pairs in the one big model. That needs no cuts, but a pipe's planes make its nodes slow."""
    return recourse.size <= _SMALL and not len(setup.case.tables["pipes"])


def _relaxed_bound(setup: Setup, level: LowerLevel, recourse: Recourse) -> float:
    """The least cost of any schedule, reachable or not, where one LP soon gives it. Benders' first bounds are lower."""
    if recourse.size > _SMALL or setup.options.gas_physics == "cone":
        return -np.inf
    relaxation = Master.of(with_scenarios(level.primal("relaxation"), setup)).program
    return Solver(relaxation).solve(setup.deadline.with_grace()).bound


def _confirm(outcome: Outcome, wanted: Schedule) -> None:
    """Raise unless the market, cleared again under the signal, gives the schedule that the search counted on."""
    for member, quantity in wanted.items():
        if abs(outcome.schedule[member] - quantity).max() > 1e-5 * (1 + outcome.market.problems[member].size().max()):
            raise NoAnswerError(f"the schedule found for {member.name} is not optimal under the signal found with it")


def _all_plans(outcome: Outcome, setup: Setup) -> Vector:
    return np.concatenate([outcome.plans[member] for member in setup.day_ahead.problems])


def _total_cost(recourse: Recourse, outcome: Outcome) -> float:
    """The cost of a day-ahead outcome plus the expected cost of balancing it. Infinite if it cannot be delivered."""
    evaluation = recourse.evaluate(recourse.link @ _all_plans(outcome, recourse.setup))
    return outcome.cost - outcome.provisional + float(recourse.expected(evaluation).sum())
