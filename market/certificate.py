"""The proof of an equilibrium: at the final prices nobody could do better, and every market balances."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.messages import NEGLIGIBLE
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.agents.problem import Problem, two_stage
from seqeq.market.result import Certificate
from seqeq.market.setting import Play
from seqeq.market.stage import Outcome
from seqeq.solver.arrays import Vector
from seqeq.solver.highs import Solution, Solver
from seqeq.solver.threads import in_parallel

TOLERANCE = 1e-6  # of the market's size
BOTH_STAGES = "both"
_RUN = 13  # scenarios that one solver examines in turn


class Audit(NamedTuple):
    """One agent at the final prices. Profits are at offered costs, and in balancing count only the deviation."""

    stage: str
    scenario: str
    name: str
    profit: float
    best_profit: float
    dual_value: float  # the right side of the strong-duality identity
    regret: float
    violation: float  # of its own constraints


class Limit(NamedTuple):
    """An operator's limit that has a price."""

    stage: str
    scenario: str
    period: int  # 0 for the whole horizon
    carrier: str
    name: str
    limit: str
    shadow_price: float


class Auditor:
    """Has each participant solve its profit LP again, in a solver that the search never touched."""

    def __init__(self) -> None:
        self._solvers: dict[Participant, tuple[Problem, Solver]] = {}
        self.audits: list[Audit] = []
        self.limits: list[Limit] = []

    def examine(self, outcome: Outcome, before: Outcome | None = None, only: type = Participant) -> None:
        stage = outcome.stage
        for member, problem, plan in outcome:
            if isinstance(member, only):
                prices, sold = outcome.prices[stage.rows[member]], 0.0
                if before and member in before.plans:
                    sold = float(
                        stage.prices_of(before.stage.problems[member].goods, outcome.prices) @ before.sales(member)
                    )
                self.audit(stage.name, stage.scenario, member, problem, plan, prices, sold)

    def audit(
        self,
        stage: str,
        scenario: str,
        member: Participant,
        problem: Problem,
        plan: Vector,
        prices: Vector,
        sold: float,
    ) -> None:
        """`sold` is the day-ahead position at these prices, which the agent has no choice about."""
        cost, program = problem.cost_at(prices), problem.program
        solver = self._solver(member, problem)
        solver.set_cost(cost)
        best = solver.solve()
        if best.status == "unbounded":  # a line without a limit between two prices, if only by rounding
            far = 10 * (1 + abs(plan).max())
            program = replace(program, lower=program.lower.clip(-far), upper=program.upper.clip(max=far))
            solver.set_bounds(np.arange(program.width), program.lower, program.upper)
            best = solver.solve()
        member.solved(best)
        values = float(cost @ plan), best.objective, solver.dual_objective(best, program)
        profit, most, dual = (-value - sold for value in values)
        regret, violation = max(most - profit, 0), program.violation(plan)
        self.audits.append(Audit(stage, scenario, member.name, profit, most, dual, regret, violation))
        if isinstance(member, Operator):
            for t, name, limit, price in _binding(problem, solver, best):
                self.limits.append(Limit(stage, scenario, t, member.carrier, name, limit, price))

    def _solver(self, member: Participant, problem: Problem) -> Solver:
        program = problem.program
        known, solver = self._solvers.get(member, (None, None))
        if known and solver and known.program.matrix is program.matrix:
            solver.set_bounds(np.arange(program.width), program.lower, program.upper)
            return solver
        self._solvers[member] = problem, Solver(program)
        return self._solvers[member][1]


def _binding(problem: Problem, solver: Solver, best: Solution) -> Iterator[tuple[int, str, str, float]]:
    """Period, name, kind and shadow price of each limit with a description and a dual."""
    source, found = problem.source, {}
    for items, duals in ((source.variables, best.column_duals), (source.constraints, best.row_duals)):
        for i in np.flatnonzero(abs(duals[: len(items)]) > 1e-6):
            if kind := items[i].parent_component().doc:
                index = items[i].index()
                name, period = (index[0], index[-1]) if isinstance(index, tuple) else (index, 0)
                found[period, name, kind] = abs(duals[i])
    cone_of_row, declared = solver.cone_of_row.copy(), len(source.constraints)
    if problem.weymouth and not problem.program.cones:  # linearised: the added rows go through the cones in turn
        cone_of_row[declared:] = np.arange(solver.height - declared) % len(problem.pipes)
    for row in np.flatnonzero((cone_of_row >= 0) & (abs(best.row_duals) > 1e-6)):
        name, period = problem.pipes[cone_of_row[row]]
        key = period, name, "Weymouth flow"
        found[key] = found.get(key, 0) + abs(best.row_duals[row])
    return ((*key, float(value)) for key, value in sorted(found.items()))


def money_size(outcome: Outcome) -> float:
    """The turnover: what the sellers are paid, or their costs if those are more."""
    paid = sum(abs(outcome.prices[outcome.stage.rows[m]]) @ abs(outcome.sales(m)) for m in outcome.plans) / 2
    return float(max(paid, sum(abs(problem.program.cost) @ abs(plan) for _, problem, plan in outcome), 1))


def imbalances(outcome: Outcome) -> tuple[Vector, Vector]:
    """For each good, sales less purchases, and the most that is sold of its carrier in any period."""
    goods = outcome.stage.goods
    net, volume = np.zeros((2, len(goods)))
    for member, rows in outcome.stage.rows.items():
        np.add.at(net, rows, outcome.sales(member))
        if not isinstance(member, Operator):
            np.add.at(volume, rows, abs(outcome.sales(member)) / 2)
    carriers = np.unique(outcome.stage.carriers, return_inverse=True)[1]
    periods = np.array([good.period for good in goods])
    totals = np.zeros((carriers.max() + 1, periods.max() + 1))
    np.add.at(totals, (carriers, periods), volume)
    return abs(net), totals.max(axis=1)[carriers]


def judge(outcomes: list[Outcome], audits: list[Audit]) -> Certificate:
    """The first outcome's turnover is the market's size."""
    size = max(money_size(outcomes[0]), *(abs(outcome.cost) for outcome in outcomes))
    net, volume = np.hstack([imbalances(outcome) for outcome in outcomes])
    regret, violation = max(a.regret for a in audits), max(a.violation for a in audits)
    duality = max(abs(a.dual_value - a.profit) for a in audits)
    allowed = np.maximum(TOLERANCE * volume, NEGLIGIBLE)
    holds = max(regret, duality) <= TOLERANCE * size and (net <= allowed).all() and violation <= allowed.max()
    return Certificate(bool(holds), float(regret), float(net.max()), float(duality), float(violation), size, TOLERANCE)


def certify(play: Play) -> tuple[Certificate, pd.DataFrame, pd.DataFrame]:
    """The verdict, every audit, and the operators' binding limits."""
    auditor = Auditor()
    if play.state_prices is None:
        auditor.examine(play.day_ahead)
        _examine_balancing(auditor, play)
    else:
        _examine_both_stages(auditor, play, play.state_prices)
    limits = pd.DataFrame(auditor.limits, columns=Limit._fields).astype({"period": int, "shadow_price": float})
    return judge(play.outcomes, auditor.audits), pd.DataFrame(auditor.audits), limits


def _examine_balancing(auditor: Auditor, play: Play) -> None:
    """In runs of like scenarios, which do not depend on the number of threads."""
    setting = play.setting

    def examine(numbers: list[int]) -> Auditor:
        own = Auditor()
        for outcome in (play.balancing[number] for number in numbers):
            setting.options.say(f"certificate: scenario {outcome.stage.scenario}")
            own.examine(outcome, play.day_ahead)
        return own

    order, place = setting.visiting_order(), {name: i for i, name in enumerate(["", *setting.case.probabilities])}
    runs = [order[start : start + _RUN] for start in range(0, len(order), _RUN)]
    heavy = any(problem.weymouth for problem in setting.balancing.problems.values())  # or Python's lock is the limit
    for own in in_parallel(examine, runs, setting.options.threads if heavy else 1):
        auditor.audits += own.audits
        auditor.limits += own.limits
    auditor.audits.sort(key=lambda audit: place[audit.scenario])
    auditor.limits.sort(key=lambda limit: place[limit.scenario])


def _examine_both_stages(auditor: Auditor, play: Play, state_prices: list[Vector]) -> None:
    """Under `stoch` a trader plans for all scenarios at once. An operator's problems stay apart."""
    setting, probabilities = play.setting, play.setting.case.probabilities
    auditor.examine(play.day_ahead, only=Operator)
    for outcome, prices, weight in zip(play.balancing, state_prices, probabilities.values(), strict=True):
        known = len(auditor.limits)
        auditor.examine(replace(outcome, prices=prices), only=Operator)
        found = auditor.limits[known:] if weight else []
        auditor.limits[known:] = [limit._replace(shadow_price=limit.shadow_price / weight) for limit in found]
    priced = list(zip(play.outcomes, [play.day_ahead.prices, *state_prices], strict=True))
    for member in setting.members:
        if not isinstance(member, Operator):
            stages = setting.day_ahead.problems.get(member), setting.balancing.problems.get(member)
            plan = np.concatenate([outcome.plans[member] for outcome, _ in priced if member in outcome.plans])
            prices = np.concatenate([p[outcome.stage.rows[member]] for outcome, p in priced if member in outcome.plans])
            auditor.audit(BOTH_STAGES, "", member, two_stage(*stages, probabilities), plan, prices, 0.0)
