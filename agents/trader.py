"""A participant that answers prices with offers."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, quicksum
from scipy import sparse

from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.lp.problem import Problem
from seqeq.agents.lp.understood import require_linear_program, require_visible_coefficients
from seqeq.agents.lp.whole_run import Part, WholeRun
from seqeq.agents.messages import Award, Offer
from seqeq.agents.participant import Carried, Participant
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.solver import Block, Matrix, Solver, Vector, linked


class Trader(Participant):
    """An agent of your own. Subclass this and write `day_ahead`, and `balancing` if it can regulate.

    Args:
        name: Its name in a result's tables.
        owner: Its owner's. By default it owns itself.

    Examples:
        >>> class Roof(seqeq.Trader):
        ...     def day_ahead(self, block, ledger):
        ...         for t in ledger.periods:
        ...             ledger.sell("power", "grid", t, 10)
        >>> seqeq.run("five-unit-344", agents=[Roof("roof")]).wide()["roof"].tolist()
        [10.0]
    """

    _whole_run: WholeRun | None = None  # in a case with a horizon

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """Declare its LP for one balancing market. By default it keeps to its schedule, at no further cost.

        Args:
            block: The Pyomo block for its variables and constraints.
            ledger: For its final trades, and what their change from `ledger.scheduled` costs.
        """
        self.day_ahead(block, ledger)
        ledger.costs = dict.fromkeys(ledger.periods, 0)
        ledger.true_costs = dict.fromkeys(ledger.periods, 0)
        sales = [(good.period, sale) for good, sale in ledger.sales.items() if good.carrier == self.carrier]
        scheduled = ledger.scheduled
        held = Constraint(ledger.periods, rule=lambda _, t: scheduled[t] == quicksum(q for p, q in sales if p == t))
        block.add_component(unique_component_name(block, "kept"), held)  # the agent may have one of that name

    def for_windows_of(self, case: Case) -> Self:
        """A copy that declares its LP for all of this case's periods, and trades in one window at a time."""
        agent = copy.copy(self)
        agent._whole_run = WholeRun(self.name, self.carrier, case)
        return agent

    def carries(self, problem: Problem, plan: Vector, period: int, market: int) -> Carried:
        if not self._whole_run:
            return {}
        part: Part = problem.source.block.part
        return {(part.key, self.name): part.settled_after(plan, market)}

    def declare(self, stage: str, block: Block, case: Case, rules: Rules) -> Ledger:
        if self._whole_run:
            return self._whole_run.declare_window(self._declare_checked, stage, block, case, rules)
        return self._declare_checked(stage, block, case, rules)

    def _declare_checked(self, stage: str, block: Block, case: Case, rules: Rules) -> Ledger:
        ledger = super().declare(stage, block, case, rules)
        require_linear_program(self.name, block)
        return ledger

    def compile(self, stage: str, case: Case, rules: Rules) -> Problem | None:
        problem = super().compile(stage, case, rules)
        if problem:
            require_visible_coefficients(self.name, problem)
        if problem and not any(good.carrier == self.carrier for good in problem.goods):
            raise InputError(f"agent {self.name!r} trades no {self.carrier}; set its `carrier` to what it trades")
        return problem

    def enter(self, problem: Problem) -> None:
        super().enter(problem)
        self._solver = Solver(problem.program)
        settled = np.isin(np.arange(problem.program.width), problem.status)
        _, self._lots = linked(problem.program.without_constants(settled).matrix)  # each column's lot
        self._begin(problem.sales, problem.program.cost)

    def offer(self, prices: Vector) -> Offer:
        """Solve the profit LP at these prices, and offer its solution."""
        self._solver.set_cost(self._cost - self._bought @ prices)
        return self._make_offer(self.solved(self._solver.solve(), self.problem).x)

    def _make_offer(self, plan: Vector) -> Offer:
        """Turn a plan into an offer. The plan is remembered for `accept`, and its quantities become the `answer`."""
        self._plans.append(plan)
        amounts = np.bincount(self._entry, self._sales.data * plan[self._sales.col]).astype(float)
        self.note_answer(self.problem.quantity @ plan)
        return Offer(*self._lots_and_goods, amounts, np.bincount(self._lots, self._cost * plan).astype(float))

    def accept(self, award: Award) -> None:
        """Mix the accepted offers, lot by lot. The mix is feasible, since the LP is convex."""
        used, which = np.unique(award.offers, return_inverse=True)
        shares = np.zeros((len(used), self._lots.max() + 1))
        shares[which, award.lots] = award.shares
        self.plan = (shares[:, self._lots] * np.array([self._plans[i] for i in used])).sum(axis=0)

    def stand_by(self, prices: Vector) -> tuple[Offer, Vector]:
        """Restrict its LP to the plans that are best at these prices, and answer as `Bidder.stand_by` describes."""
        problem = self.problem
        self._solver.set_cost(problem.cost_at(prices))
        magnitude = abs(problem.program.cost) + abs(prices) @ abs(problem.sales)
        self._solver.keep_optimal(self.solved(self._solver.solve()), magnitude)
        self._begin(sparse.vstack([problem.sales, problem.quantity], format="csr"), np.zeros(problem.program.width))
        indifferent = replace(problem, program=self._solver.program()).size() > 0
        return self._make_offer(self.plan), indifferent * problem.size()

    def _begin(self, sales: Matrix, cost: Vector) -> None:
        """Start a new series of offers, and work out once where each term of a plan goes in an offer."""
        self._plans: list[Vector] = []
        self._cost, self._sales, self._bought = cost, sales.tocoo(), sales.T.tocsr()
        goods = max(sales.shape[0], 1)
        pairs = self._lots[self._sales.col].astype(np.int64) * goods + self._sales.row  # a lot and a good in one number
        entries, self._entry = np.unique(pairs, return_inverse=True)
        self._lots_and_goods = entries // goods, entries % goods


def answers_its_own_way(agent: Trader) -> bool:
    """Whether the agent's class overrides `offer` or `accept`."""
    return type(agent).offer is not Trader.offer or type(agent).accept is not Trader.accept
