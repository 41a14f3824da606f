"""Exact gas flow. The pipeline operator is shown the bids, and finds the cheapest physical flow for them by Ipopt.

It then offers its pipes linearised at that flow, and the market clears on those as on any other limits.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.messages import Round
from seqeq.agents.operator import OpenOperator, PrivateOperator, least_miss
from seqeq.agents.step_bidder import StepBidder
from seqeq.market.clearing import Outcome, Schedule
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.market.commitment.book import Book, Heard
from seqeq.market.physical.bids import Bids
from seqeq.network.weymouth import surfaces
from seqeq.solver import NEGLIGIBLE, Deadline, Program, Solution, Solver, Vector, shifted
from seqeq.solver.nonlinear import Optimum, Squares, local_optimum

TIE_WEIGHT = 1e-3  # the weight of power's claims beside the cost; each later rank has a tenth of the one before
_AIM_WEIGHT = 1e4  # the claims' weight when keeping to a schedule counts for more than the cost
_FEW_CONES = 50  # up to which a second start is always tried, since another local optimum may be cheaper
_MAX_ROUNDS = 50  # in which a private operator or the power exchange may answer a flow
_MISS_COST = 1e3  # the cost of missing a delivery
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
    program = replace(program, cost=_MISS_COST * program.cost)
    start = np.pad(start, (0, program.width - len(start)))
    solution = local_optimum(program, surfaces(problem.weymouth, problem.pipes), start, deadline)
    if solution is None:
        return None
    plan = solution.x[: problem.program.width]  # without the columns for missed deliveries
    return plan if abs(problem.sales @ plan - deliveries).max() <= NEGLIGIBLE / 10 else None


class FlowSearch:
    """The search for the cheapest physical flow, in one book with the operator's pipes and everybody else's bids."""

    priced_rows = np.zeros(0, int)  # those of the book whose duals are wanted

    def __init__(
        self, bids: Bids, relaxed: Outcome, operator: PipelineOperator, near: Schedule | None, aim: bool
    ) -> None:
        """Ties are shared close to the schedule `near`. With `aim`, closeness counts for more than the cost does."""
        self.setup, self.relaxed, self.operator = bids.setup, relaxed, operator
        market = relaxed.market
        self.problem = market.problems[operator]
        self.parties = {
            cohort: OpenOperator(operator, self.problem) if operator in cohort.members else bids.of(cohort, market)
            for cohort in self._cohorts()
        }
        self._near, self._weight = near, _AIM_WEIGHT if aim else TIE_WEIGHT
        self.open_book()

    def _cohorts(self) -> list[Cohort]:
        """Those whose bids the operator sees."""
        return list(self.relaxed.market.cohorts)

    def _new_book(self) -> Book:
        market = self.relaxed.market
        return Book(len(market.goods), list(self.parties.values()), list(market.cohorts.values()))

    def open_book(self) -> None:
        self.book = self._new_book()
        self.columns = dict(zip(self.parties, self.book.columns, strict=False))
        # The operator's columns in the book, and among them the directions of its reversible pipes.
        self.own = next(columns for cohort, columns in self.columns.items() if self.operator in cohort.members)
        self.binaries = self.own.start + np.flatnonzero(self.problem.program.integer)
        self.squares = self._squares()

    def cheapest(self) -> Heard[Flow | None]:
        """The best of the local optima that are reached from a few starts, or None if there is none."""
        program = self.book.solver.program()
        middle = np.nan_to_num(program.lower, neginf=0) / 2 + np.nan_to_num(program.upper, posinf=0) / 2
        if any(isinstance(party, PrivateOperator) for party in self.parties.values()):
            cleared = yield from self.book.settle(self.setup.cutoff)  # also adds most of their limits, cheaply
            relaxed_start = cleared.cheapest.x if len(cleared.cheapest.x) else middle
        else:
            relaxed_start = self._relaxed_start(middle)
        assert program.cones
        optima: list[Vector] = []
        for start in (relaxed_start, middle):
            if optima and len(program.cones) > _FEW_CONES:
                break
            for ways, initial in self._directions(start, optima):
                x = yield from self._optimum(ways, initial)
                if x is not None:
                    optima.append(x)
        if not optima:
            return None
        best = min(optima, key=self._merit)
        # The middle is tried last and is the same start for both engines, so the last optimum wins a tie.
        if self._merit(optima[-1]) <= self._merit(best) + _SAME_COST * abs(self._merit(best)):
            best = optima[-1]
        if len(program.cones) <= _FEW_CONES:
            best = yield from self._with_idle_pipes_turned(best)
        directed = self.problem.program.fixed(self.problem.program.integer, best[self.binaries])
        return Flow(directed, best[self.own], self._extra_cost(best))

    def _with_idle_pipes_turned(self, best: Vector) -> Heard[Vector]:
        """Improve `best` by reversing idle reversible pipes one at a time, since their directions may block them."""
        untried = set(range(len(self.binaries)))
        while self._extra_cost(best) > NO_EXTRA_COST:
            idle = untried.intersection(np.flatnonzero(self.operator.idle_in(self.problem, best[self.own])).tolist())
            if not idle:
                break
            turned = min(idle)
            untried.remove(turned)
            ways = best[self.binaries].round()
            ways[turned] = 1 - ways[turned]
            x = yield from self._optimum(ways, best)
            if x is not None and self._merit(x) < self._merit(best) - NO_EXTRA_COST:
                best = x
                untried = set(range(len(ways))) - {turned}
        return best

    def _relaxed_start(self, middle: Vector) -> Vector:
        """A start for Ipopt at the relaxed optimum, from which it needs a fifth of the steps."""
        start = middle.copy()
        for cohort, party in self.parties.items():
            plan = cohort.joined(self.relaxed.plans)
            start[self.columns[cohort]] = party.award_for(plan) if isinstance(party, StepBidder) else plan
        return start

    def _directions(self, start: Vector, optima: list[Vector]) -> Iterator[tuple[Vector, Vector]]:
        """Yield (pipe directions, start) pairs to try: the relaxed flow's directions, then those gas takes if free.

        The caller adds to `optima` between the two.
        """
        ways: Vector = self.relaxed.plans[self.operator][self.problem.program.integer].round()
        yield ways, start
        if len(ways) == 0:
            return
        free = self._solve(least_ways=0, most_ways=1, start=start)
        if free is not None:
            chosen = self.operator.directions_of(self.problem, free.x[self.own]).astype(float)
            if (chosen != ways).any() or not optima:  # the same directions may succeed from this start
                yield chosen, free.x

    def _optimum(self, ways: Vector, start: Vector) -> Heard[Vector | None]:
        """Solve with these pipe directions, and again until nobody has anything to add to the book. None on failure."""
        best = None  # the latest flow that broke no limit, and left next to nothing to gain
        for _ in range(_MAX_ROUNDS):
            if (optimum := self._solve(ways, ways, start)) is None:
                break
            heard = self._listen(optimum)
            yield replace(heard, prices=self.relaxed.prices)
            if not (heard.limits or heard.offers):
                return optimum.x
            if not heard.limits and heard.gap <= _SAME_COST * abs(self.relaxed.offered_cost):
                best = optimum.x
            start = optimum.x
        return best

    def _listen(self, optimum: Optimum) -> Round:
        """Put a solution to the parties, and enter their answers in the book."""
        no_duals = np.zeros(self.book.solver.height)
        return self.book.listen(Solution("optimal", optimum.x, no_duals, 0 * optimum.x, 0, 0), "physical")

    def _solve(self, least_ways: Vector | int, most_ways: Vector | int, start: Vector) -> Optimum | None:
        """Set the book's bounds on the pipes' directions, and run Ipopt once. None if it finds no solution."""
        self.book.solver.set_bounds(self.binaries, least_ways, most_ways)
        program = self.book.solver.program()
        assert program.cones
        pipes = surfaces(program.cones, self.problem.pipes)
        program, start = _without_planes(program, self.book), self.widened(start)
        return local_optimum(program, pipes, start, self.setup.cutoff, self.squares, self.priced_rows)

    def widened(self, x: Vector) -> Vector:
        """An earlier solution, with nothing of the columns that the book has got since."""
        return np.pad(x, (0, self.book.solver.width - len(x)))

    def _squares(self) -> Squares:
        """The quadratic penalty that makes Ipopt share ties pro rata, and not end anywhere among equal costs."""
        terms, firm, traders = [sparse.csr_array((0, self.book.solver.width))], [np.zeros(0)], []
        for cohort, party in self.parties.items():
            if cohort.members[0] not in self.relaxed.schedule:
                continue
            firm.append(party.quantities.firm)
            terms.append(shifted(party.quantities.terms, self.book.solver.width, self.columns[cohort].start))
            traders += cohort.members
        claims = claims_of(self.relaxed.market, traders, self._near)
        free = np.flatnonzero(claims.sizes)
        targets = claims.targets - np.concatenate(firm)
        weights = self._weight / 10.0 ** claims.ranks[free] / claims.sizes[free]
        return Squares(sparse.vstack(terms, format="csr")[free], targets[free], weights)

    def _merit(self, x: Vector) -> float:
        """The score by which solutions are compared, lowest first: extra cost, tie penalty and the relaxed cost."""
        terms, targets, weights = self.squares
        missed = terms @ self.widened(x) - targets
        return self._extra_cost(x) + float(weights @ missed**2) + abs(self.relaxed.offered_cost)

    def _extra_cost(self, x: Vector) -> float:
        """What this solution costs at the offered prices, beyond the relaxed outcome."""
        awards = zip(self.parties.values(), self.book.awards(self.widened(x)), strict=False)
        cost = sum(
            party.asked(award).sum() if isinstance(party, StepBidder) else party.message.program.cost @ award
            for party, award in awards
        )
        members = {member for cohort in self.parties for member in cohort.members}
        return float(cost - sum(problem.program.cost @ plan for m, problem, plan in self.relaxed if m in members))


def _without_planes(program: Program, book: Book) -> Program:
    """The program without the LP's tangent planes. They all but coincide with the surface, which slows Ipopt."""
    assert isinstance(book.solver, Solver)
    return program.part(np.arange(program.width), np.flatnonzero(book.solver.cone_of_row < 0))
