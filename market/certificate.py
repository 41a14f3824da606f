"""The proof of an equilibrium: at the final prices nobody could do better, and every market balances."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.best_plan import BestPlan
from seqeq.agents.cohort import Cohort, alike_in
from seqeq.agents.messages import NEGLIGIBLE
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.agents.pipeline_operator import PipelineOperator
from seqeq.agents.problem import Problem, two_stage
from seqeq.market.result import Certificate
from seqeq.market.setting import Play
from seqeq.market.settlement import values_of_positions
from seqeq.market.stage import Outcome
from seqeq.solver.arrays import Indices, Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.highs import Solution
from seqeq.solver.threads import in_parallel

TOLERANCE = 1e-6  # of the market's size
BOTH_STAGES = "both"
_RUN = 13  # scenarios that one solver examines in turn
Only = Callable[[Cohort], bool]


def operators(cohort: Cohort) -> bool:
    return isinstance(cohort.members[0], Operator)


def _pipelines(cohort: Cohort) -> bool:
    return isinstance(cohort.members[0], PipelineOperator)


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

    def __init__(self, deadline: Deadline | None = None) -> None:
        self.deadline, self.finished = deadline or Deadline(), True
        self._solvers: dict[Cohort, BestPlan] = {}
        self.audits: list[Audit] = []
        self.limits: list[Limit] = []

    def examine(self, outcome: Outcome, sold: Mapping[Participant, float] | None = None, only: Only = bool) -> None:
        """`sold` is each one's day-ahead position at these prices, which it has no choice about."""
        stage = outcome.stage
        for cohort, rows in stage.cohorts.items():
            if only(cohort):
                problem, plan = cohort.problem(stage.problems), cohort.joined(outcome.plans)
                self.audit(stage.name, stage.scenario, cohort, problem, plan, outcome.prices[rows], sold or {})

    def audit(
        self,
        stage: str,
        scenario: str,
        cohort: Cohort,
        problem: Problem,
        plan: Vector,
        prices: Vector,
        sold: Mapping[Participant, float],
    ) -> None:
        cost, count = problem.cost_at(prices), len(cohort)
        if cohort not in self._solvers or not self._solvers[cohort].fits(problem):
            self._solvers[cohort] = BestPlan(problem)
        best, program, cone_of_row = self._solvers[cohort].solve(
            replace(problem.program, cost=cost), plan, self.deadline
        )
        if best.status == "stopped":
            self.finished = False
            return
        cohort.solved(best, program)
        # The right side of the strong-duality identity: each dual times its bound. Tangent planes pass through zero.
        by_column = _priced(best.column_duals, program.lower, program.upper)
        by_row = _priced(best.row_duals[: program.height], program.row_lower, program.row_upper)
        of_column, of_row = problem.owners(count)
        dual = np.bincount(of_column, by_column, count) + np.bincount(of_row, by_row, count)
        held = np.array([sold.get(member, 0.0) for member in cohort.members])
        profit, most = (-np.bincount(of_column, cost * x, count) - held for x in (plan, best.x))
        violation = np.zeros(count)
        for owners, excess in zip((of_column, of_row), program.excess(plan), strict=True):
            np.maximum.at(violation, owners, excess)
        first = cohort.members[0]
        if isinstance(first, Operator):
            violation[0] = program.violation(plan)
            for t, name, limit, price in _binding(problem, cone_of_row, best):
                self.limits.append(Limit(stage, scenario, t, first.carrier, name, limit, price))
        figures = np.array([profit, most, -dual - held, (most - profit).clip(0), violation]).T.tolist()
        self.audits += [Audit(stage, scenario, m.name, *own) for m, own in zip(cohort.members, figures, strict=True)]


def _priced(duals: Vector, lower: Vector, upper: Vector) -> Vector:
    bound = np.where(duals > 0, lower, upper)
    return duals * np.where(np.isfinite(bound), bound, 0)


def _binding(problem: Problem, cone_of_row: Indices, best: Solution) -> Iterator[tuple[int, str, str, float]]:
    """Period, name, kind and shadow price of each limit with a description and a dual."""
    source, repeats, found = problem.source, problem.repeats, {}
    for items, duals in ((source.variables, best.column_duals), (source.constraints, best.row_duals)):
        for i in np.flatnonzero(abs(duals[: repeats * len(items)]) > 1e-6).tolist():
            if kind := (item := items[i // repeats]).parent_component().doc:
                index = item.index()
                name, period = (index[0], index[-1] + i % repeats) if isinstance(index, tuple) else (index, 0)
                found[period, name, kind] = abs(duals[i])
    cone_of_row, declared = cone_of_row.copy(), len(source.constraints)
    if problem.weymouth and not problem.program.cones:  # linearised: the added rows go through the cones in turn
        cone_of_row[declared:] = np.arange(len(cone_of_row) - declared) % len(problem.pipes)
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
    stage, goods = outcome.stage, len(outcome.stage.goods)
    rows, sales = np.concatenate(list(stage.rows.values())), np.concatenate([outcome.sales(m) for m in stage.rows])
    traded = np.repeat([not isinstance(member, Operator) for member in stage.rows], [*map(len, stage.rows.values())])
    carriers = np.unique(stage.carriers, return_inverse=True)[1]
    periods = np.array([good.period for good in stage.goods])
    totals = np.zeros((carriers.max() + 1, periods.max() + 1))
    np.add.at(totals, (carriers, periods), np.bincount(rows, traded * abs(sales) / 2, goods))
    return np.abs(np.bincount(rows, sales, goods)).astype(float), totals.max(axis=1)[carriers]


def judge(outcomes: list[Outcome], audits: list[Audit]) -> Certificate:
    """The first outcome's turnover is the market's size."""
    size = max(money_size(outcomes[0]), *(abs(outcome.cost) for outcome in outcomes))
    net, volume = np.hstack([imbalances(outcome) for outcome in outcomes])
    found = np.array([(a.regret, abs(a.dual_value - a.profit), a.violation) for a in audits]).reshape(-1, 3)
    regret, duality, violation = found.max(axis=0, initial=0).tolist()
    allowed = np.maximum(TOLERANCE * volume, NEGLIGIBLE)
    holds = max(regret, duality) <= TOLERANCE * size and (net <= allowed).all() and violation <= allowed.max()
    return Certificate(bool(holds), regret, float(net.max()), duality, violation, size, TOLERANCE)


class Examination(NamedTuple):
    certificate: Certificate
    audits: pd.DataFrame
    limits: pd.DataFrame  # the operators' binding ones


def certify(play: Play) -> Examination:
    return certify_by(play, Deadline())[0]


def certify_by(play: Play, deadline: Deadline) -> tuple[Examination, bool]:
    """Also says whether the deadline alone kept the certificate from holding."""
    setting, options = play.setting, play.setting.options
    weights = list(setting.case.probabilities.values())

    def examine(task: tuple[Only, list[int]]) -> Auditor:
        (only, numbers), auditor = task, Auditor(deadline)
        for number in numbers:
            outcome = play.outcomes[number]
            options.say(f"certificate: scenario {outcome.stage.scenario}" if number else "certificate: day-ahead")
            if not number or play.state_prices is None:
                auditor.examine(outcome, values_of_positions(play.day_ahead, outcome) if number else None, only)
            else:  # an operator's problems stay apart under `stoch`, at prices that carry the probability
                known, weight = len(auditor.limits), weights[number - 1]
                auditor.examine(replace(outcome, prices=play.state_prices[number - 1]), only=only)
                found = auditor.limits[known:] if weight else []
                auditor.limits[known:] = [limit._replace(shadow_price=limit.shadow_price / weight) for limit in found]
        return auditor

    # In runs of like scenarios, which do not depend on the number of threads. The slowest go first.
    order = [1 + number for number in setting.visiting_order()]
    runs = [*(order[start : start + _RUN] for start in range(0, len(order), _RUN)), [0]]
    groups = [operators] if play.state_prices is not None else [_pipelines, lambda cohort: not _pipelines(cohort)]
    threads = options.threads if setting.balancing.networks else 1
    auditors = in_parallel(examine, [(only, run) for only in groups for run in runs], threads)
    if play.state_prices is not None:
        auditors.append(_examine_plans(play, play.state_prices, Auditor(deadline)))

    markets = [(o.stage.name, o.stage.scenario) for o in play.outcomes] + [(BOTH_STAGES, "")]
    place = {key: i for i, key in enumerate([*markets, *(member.name for member in setting.members)])}
    audits = sorted((a for each in auditors for a in each.audits), key=lambda a: (place[a[:2]], place[a.name]))
    limits = sorted((x for each in auditors for x in each.limits), key=lambda x: (place[x[:2]], x.carrier != "power"))
    certificate = judge(play.outcomes, audits)
    cut_short = certificate.holds and not all(auditor.finished for auditor in auditors)
    table = pd.DataFrame(limits, columns=Limit._fields).astype({"period": int, "shadow_price": float})
    verdict = replace(certificate, holds=False) if cut_short else certificate
    return Examination(verdict, pd.DataFrame(audits, columns=Audit._fields), table), cut_short


def _examine_plans(play: Play, state_prices: list[Vector], auditor: Auditor) -> Auditor:
    """Under `stoch` a trader plans for all scenarios at once."""
    setting = play.setting
    stages = [setting.day_ahead.problems, setting.balancing.problems]
    traders = [member for member in setting.members if not isinstance(member, Operator)]
    priced = list(zip(play.outcomes, [play.day_ahead.prices, *state_prices], strict=True))
    setting.options.say("certificate: the traders' plans")
    for members in alike_in(traders, stages):
        cohorts = [Cohort({m: problems[m] for m in members}) if members[0] in problems else None for problems in stages]
        first, second = (c.problem(problems) if c else None for c, problems in zip(cohorts, stages, strict=True))
        own = [(outcome, prices) for outcome, prices in priced if members[0] in outcome.plans]
        plan = np.concatenate([outcome.plans[m] for outcome, _ in own for m in members])
        prices = np.concatenate([p[outcome.stage.rows[m]] for outcome, p in own for m in members])
        whole = two_stage(first, second, setting.case.probabilities)
        auditor.audit(BOTH_STAGES, "", next(filter(None, cohorts)), whole, plan, prices, {})
    return auditor
