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
        """Load a market. If only its bounds differ from the last one's, update those and keep the solver."""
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
        """Solve the open market's LP, at the least shortfall if it cannot balance. Raises if there is no answer."""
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
        """Give reversible pipes directions: the operator's if they meet the relaxed bound, else by the paper's MILP.

        Where directions are many, the MILP is solved only under a time limit, or if the operator has found nothing.
        """
        market = relaxed.market
        proposed = yield from super().direct(relaxed, operator)
        too_many = not searchable(market.problems[operator]) and self.limit.left == np.inf
        if proposed.converged and (too_many or proposed.cost <= relaxed.cost + _GAP * abs(relaxed.cost)):
            return proposed
        start = np.concatenate(list(proposed.plans.values())) if proposed.converged else None
        whole = Solver(market.joined().with_rows(market.sales(), 0, 0))
        effort: dict[str, Any] = (LEAN if proposed.converged else {}) | {"mip_max_nodes": _MOST_NODES}
        milp = whole.solve_integer(_GAP * abs(relaxed.cost), self.limit, start, **effort)
        stopped = milp.status == "stopped" and self.limit.passed
        if not len(milp.x):  # if the search has proved it, the closest outcome shows what cannot be carried
            return replace(proposed, converged=proposed.converged or milp.status == "infeasible", timed_out=stopped)
        program, plan = market.problems[operator].program, market.split(milp.x)[operator]
        fixed = market.revised(operator, program.fixed(program.integer, plan[program.integer].round()))
        best = yield from self.clear_as_stated(fixed)
        bound = max(milp.bound, relaxed.cost)
        return replace(best, bound=bound, notes=(DIRECTIONS,), timed_out=stopped) if best.balanced else proposed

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
