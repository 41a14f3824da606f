"""Exact gas flow. The pipeline operator is shown the bids, and finds the cheapest physical flow for them by Ipopt.

It then offers its pipes linearised at that flow, and the market clears on those as on any other limits.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.operator import OpenOperator, PrivateOperator, least_miss
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.clearing import Outcome, Schedule
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.market.commitment.book import Book, Heard
from seqeq.market.physical.bids import Bids
from seqeq.network.weymouth import surfaces
from seqeq.solver import NEGLIGIBLE, Deadline, Program, Solution, Solver, Vector, shifted
from seqeq.solver.nonlinear import Squares, local_optimum

_TIES = 1e-3  # the weight of power's claims beside the cost; each later rank has a tenth of the one before
_AIM = 1e4  # that of a schedule which the flow is to serve as nearly as it can
_FEW_CONES = 50  # up to which a second start is always tried, since another local optimum may be cheaper
_MOST_LIMITS = 50  # rounds in which a private operator may name limits that the flow breaks
_MISSING = 1e3  # the cost of missing a delivery
_SAME_COST = 1e-7
NO_EXTRA_COST = 0.01  # Ipopt stops just inside the bounds, which costs up to this much


class Flow(NamedTuple):
    program: Program  # the operator's, with its reversible pipes' directions fixed
    plan: Vector
    extra_cost: float  # beyond the relaxed outcome's


def delivering(outcome: Outcome, operator: PipelineOperator, start: Vector, deadline: Deadline) -> Vector | None:
    """A physical plan that makes just the deliveries of this outcome, if the operator finds one."""
    problem, deliveries = outcome.market.problems[operator], outcome.sales(operator)
    assert problem.weymouth
    program = least_miss(problem.program, problem, deliveries)
    program = replace(program, cost=_MISSING * program.cost)
    start = np.pad(start, (0, program.width - len(start)))
    found = local_optimum(program, surfaces(problem.weymouth, problem.pipes), start, deadline)
    if found is None:
        return None
    plan = found[: problem.program.width]
    return plan if abs(problem.sales @ plan - deliveries).max() <= NEGLIGIBLE / 10 else None


class FlowSearch:
    """The operator's pipes, in one book with everybody else's bids."""

    def __init__(
        self, bids: Bids, relaxed: Outcome, operator: PipelineOperator, near: Schedule | None, aim: bool
    ) -> None:
        """Ties stay close to `near`. With `aim`, that counts for more than the cost does."""
        self.setup, self.relaxed, self.operator = bids.setup, relaxed, operator
        market = relaxed.market
        self.problem = market.problems[operator]
        self.parties = {
            cohort: OpenOperator(operator, self.problem) if operator in cohort.members else bids.of(cohort, market)
            for cohort in market.cohorts
        }
        self.book = Book(len(market.goods), list(self.parties.values()), list(market.cohorts.values()))
        self.columns = dict(zip(self.parties, self.book.columns, strict=True))
        self.own = next(columns for cohort, columns in self.columns.items() if operator in cohort.members)
        self.binaries = self.own.start + np.flatnonzero(self.problem.program.integer)
        self.squares = self._squares(near, _AIM if aim else _TIES)

    def cheapest(self) -> Heard[Flow | None]:
        """The best of the local optima that are reached from a few starts."""
        program = self.book.solver.program()
        middle = np.nan_to_num(program.lower, neginf=0) / 2 + np.nan_to_num(program.upper, posinf=0) / 2
        relaxed = yield from self._relaxed_start(middle)
        assert program.cones
        found: list[Vector] = []
        for start in (relaxed, middle):
            if found and len(program.cones) > _FEW_CONES:
                break
            for ways, near in self._directions(start, found):
                if (x := (yield from self._optimum(ways, near))) is not None:
                    found.append(x)
        if not found:
            return None
        best = min(found, key=self._merit)
        # The middle is the same start for both engines, so it is taken where it does as well.
        if self._merit(found[-1]) <= self._merit(best) + _SAME_COST * abs(self._merit(best)):
            best = found[-1]
        if len(program.cones) <= _FEW_CONES:
            best = yield from self._with_idle_pipes_turned(best)
        own = self.problem.program
        return Flow(own.fixed(own.integer, best[self.binaries]), best[self.own], self._extra_cost(best))

    def _with_idle_pipes_turned(self, best: Vector) -> Heard[Vector]:
        """A reversible pipe with no flow at an end may be held by its direction. Each is tried the other way."""
        untried = set(range(len(self.binaries)))
        while self._extra_cost(best) > NO_EXTRA_COST:
            idle = untried.intersection(np.flatnonzero(self.operator.idle_in(self.problem, best[self.own])).tolist())
            if not idle:
                break
            untried.remove(turned := min(idle))
            ways = best[self.binaries].round()
            ways[turned] = 1 - ways[turned]
            x = yield from self._optimum(ways, best)
            if x is not None and self._merit(x) < self._merit(best) - NO_EXTRA_COST:
                best, untried = x, set(range(len(ways))) - {turned}
        return best

    def _relaxed_start(self, middle: Vector) -> Heard[Vector]:
        """From there Ipopt needs a fifth of the steps. What counts is the operators' part."""
        if any(isinstance(party, PrivateOperator) for party in self.parties.values()):
            cleared = yield from self.book.settle(self.setup.cutoff)  # to hear most of their limits at little cost
            return cleared.cheapest.x if len(cleared.cheapest.x) else middle
        start = middle.copy()
        for cohort, party in self.parties.items():
            plan = cohort.joined(self.relaxed.plans)
            start[self.columns[cohort]] = party.award_for(plan) if isinstance(party, StepBidder) else plan
        return start

    def _directions(self, start: Vector, found: list[Vector]) -> Iterator[tuple[Vector, Vector]]:
        """For reversible pipes: those of the relaxed flow, and those that gas takes if it may choose. With a start."""
        ways: Vector = self.relaxed.plans[self.operator][self.problem.program.integer].round()
        yield ways, start
        if len(ways) and (free := self._solve(0, 1, start)) is not None:
            chosen = self.operator.directions_of(self.problem, free[self.own]).astype(float)
            if (chosen != ways).any() or not found:  # the same directions may succeed from this start
                yield chosen, free

    def _optimum(self, ways: Vector, start: Vector) -> Heard[Vector | None]:
        for _ in range(_MOST_LIMITS):
            if (x := self._solve(ways, ways, start)) is None:
                return None
            nothing = np.zeros(self.book.solver.height)
            heard = self.book.listen(Solution("optimal", x, nothing, 0 * x, 0, 0), "physical")
            yield replace(heard, prices=self.relaxed.prices)
            if not heard.limits:
                return x
            start = x
        return None

    def _solve(self, least_ways: Vector | int, most_ways: Vector | int, start: Vector) -> Vector | None:
        self.book.solver.set_bounds(self.binaries, least_ways, most_ways)
        program = self.book.solver.program()
        assert program.cones
        pipes = surfaces(program.cones, self.problem.pipes)
        return local_optimum(_without_planes(program, self.book), pipes, start, self.setup.cutoff, self.squares)

    def _squares(self, near: Schedule | None, weight: float) -> Squares:
        """Among equally cheap flows Ipopt would end anywhere. With these it ends where ties are shared pro rata."""
        terms, firm, traders = [], [], []
        for cohort, party in self.parties.items():
            if cohort.members[0] not in self.relaxed.schedule:
                continue
            firm.append(party.quantities.firm)
            terms.append(shifted(party.quantities.terms, self.book.solver.width, self.columns[cohort].start))
            traders += cohort.members
        claims = claims_of(self.relaxed.market, traders, near)
        free = np.flatnonzero(claims.sizes)
        targets = claims.targets - np.concatenate(firm)
        weights = weight / 10.0 ** claims.ranks[free] / claims.sizes[free]
        return Squares(sparse.vstack(terms, format="csr")[free], targets[free], weights)

    def _merit(self, x: Vector) -> float:
        terms, targets, weights = self.squares
        return self._extra_cost(x) + float(weights @ (terms @ x - targets) ** 2) + abs(self.relaxed.offered_cost)

    def _extra_cost(self, x: Vector) -> float:
        awards = zip(self.parties.values(), self.book.awards(x), strict=True)
        cost = sum(
            party.asked(award).sum() if isinstance(party, StepBidder) else party.message.program.cost @ award
            for party, award in awards
        )
        return float(cost) - self.relaxed.offered_cost


def _without_planes(program: Program, book: Book) -> Program:
    """The tangent planes that an LP has added would all but coincide with the surface, which slows Ipopt."""
    assert isinstance(book.solver, Solver)
    return program.part(np.arange(program.width), np.flatnonzero(book.solver.cone_of_row < 0))
