"""The central engine: all participants' blocks joined by one balance per good, and solved as one LP."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from seqeq.agents.kinds.pipeline_operator import PipelineOperator, searchable
from seqeq.market.clearing import Clearing, Marketplace, Outcome, Rounds, Schedule
from seqeq.market.clearing.gas_flow import DIRECTIONS
from seqeq.market.clearing.ties.claims import claims_of
from seqeq.market.clearing.ties.sharing import pro_rata
from seqeq.scenarios.errors import InputError, OutOfTimeError
from seqeq.solver import Balances, Cleared, Deadline, Solution, Solver, Vector
from seqeq.solver.highs import LEAN

_GAP, _MOST_NODES = 1e-7, 1000  # of the search for directions


class Central(Clearing):
    """Its operations have no rounds: they are generators only so that both engines can be driven alike."""

    balances: Balances

    def copy(self) -> Self:
        """An independent engine that starts warm from this one's last solution."""
        twin = copy.copy(self)
        if self.market:
            twin.balances = self.balances.copy()
        return twin

    def open(self, market: Marketplace) -> None:
        before, self.market = self.market, market
        if before and before.goods is market.goods and before.differs_in_bounds_only(market):
            programs = [problem.program for problem in market.problems.values()]
            lower, upper = (np.concatenate([getattr(p, bound) for p in programs]) for bound in ("lower", "upper"))
            self.balances.solver.set_bounds(np.arange(len(lower)), lower, upper)
        else:
            self.balances = Balances(market.joined(), market.sales(), self.balances if before else None)

    def balance(self, extra: Vector | None = None) -> Rounds[Outcome]:
        yield from ()
        self.balances.set_demand(0 if extra is None else extra)
        self.cleared = self.solve()
        return self.outcome(self.cleared.posted)

    def solve(self) -> Cleared:
        cleared = self.balances.solve(self.cutoff)
        if cleared.cheapest.status == "stopped":
            raise OutOfTimeError("a market was cleared")
        if cleared.cheapest.status != "optimal" and not cleared.proof:
            self._blame(cleared.cheapest)
        cleared.cheapest.required()
        return cleared

    def outcome(self, solution: Solution) -> Outcome:
        assert self.market
        balances = self.balances
        plans = self.market.split(solution.x)
        return Outcome(self.market, plans, balances.prices(solution), balances.shortfall(solution))

    def direct(self, relaxed: Outcome, operator: PipelineOperator) -> Rounds[Outcome]:
        """Unless the operator's own choice meets the relaxed bound, search all directions: the paper's MILP.

        Where they are many, that is done only under a time limit, or if the operator has found nothing.
        """
        market, own = relaxed.market, (yield from super().direct(relaxed, operator))
        many = not searchable(market.problems[operator]) and self.limit.left == np.inf
        if own.converged and (many or own.cost <= relaxed.cost + _GAP * abs(relaxed.cost)):
            return own
        start = np.concatenate(list(own.plans.values())) if own.converged else None
        whole = Solver(market.joined().with_rows(market.sales(), 0, 0))
        effort: dict[str, Any] = (LEAN if own.converged else {}) | {"mip_max_nodes": _MOST_NODES}
        found = whole.solve_integer(_GAP * abs(relaxed.cost), self.limit, start, **effort)
        stopped = found.status == "stopped" and self.limit.passed
        if not len(found.x):  # if the search has proved it, the closest outcome shows what cannot be carried
            return replace(own, converged=own.converged or found.status == "infeasible", timed_out=stopped)
        program, plan = market.problems[operator].program, market.split(found.x)[operator]
        fixed = market.revised(operator, program.fixed(program.integer, plan[program.integer].round()))
        best = yield from self.clear_as_stated(fixed)
        bound = max(found.bound, relaxed.cost)
        return replace(best, bound=bound, notes=(DIRECTIONS,), timed_out=stopped) if best.balanced else own

    def share(self, outcome: Outcome, near: Schedule | None, deadline: Deadline) -> Rounds[Outcome]:
        market = outcome.market
        traders = [member for member in market.problems if member in outcome.schedule]
        periods = len(outcome.schedule[traders[0]])
        rows = np.flatnonzero(np.repeat([member in outcome.schedule for member in market.problems], periods))
        face = self.balances.copy(self.cleared.cheapest).solver
        ties = yield from pro_rata(face, market.quantities()[rows], claims_of(market, traders, near), deadline)
        return self.with_ties(
            outcome if ties.x is None else replace(outcome, plans=market.split(ties.x)), traders, ties
        )

    def _blame(self, failed: Solution) -> None:
        """Raise the error of the participant whose own problem has no answer."""
        assert self.market
        self.market.blame()
        if failed.status == "unbounded":
            raise InputError("some agents together could earn without limit; bound all that they sell and buy")
