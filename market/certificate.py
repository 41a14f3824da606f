"""The proof of an equilibrium: at the final prices nobody could do better, and every market balances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.cohort import Cohort, alike_in
from seqeq.agents.messages import NEGLIGIBLE
from seqeq.agents.operator import Operator
from seqeq.agents.pipeline_operator import PipelineOperator
from seqeq.agents.problem import two_stage
from seqeq.market.regret import Examiner, Limit, Only, Regret, operators
from seqeq.market.result import Certificate
from seqeq.market.setting import Play
from seqeq.market.settlement import values_of_positions
from seqeq.market.stage import Outcome
from seqeq.network.pipes import ON_PRESSURE
from seqeq.solver.arrays import Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.threads import in_parallel

TOLERANCE = 1e-6  # of the market's size
BOTH_STAGES = "both"
_RUN = 13  # the most scenarios that one solver examines in turn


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


def judge(outcomes: list[Outcome], regrets: list[Regret], unit_of: dict[str, float]) -> Certificate:
    """The first outcome's turnover is the market's size. It judges in the engine's units, and reports in the case's."""
    size, units = max(money_size(outcomes[0]), *(abs(o.cost) for o in outcomes)), outcomes[0].stage.units
    net, volume = np.hstack([imbalances(outcome) for outcome in outcomes])
    found = [(a.regret, abs(a.dual_value - a.profit), a.violation, a.violation * unit_of[a.name]) for a in regrets]
    regret, duality, violation, own_violation = np.reshape(found, (-1, 4)).max(axis=0, initial=0).tolist()
    allowed = np.maximum(TOLERANCE * volume, NEGLIGIBLE)
    holds = max(regret, duality) <= TOLERANCE * size and (net <= allowed).all() and violation <= allowed.max()
    imbalance = float((net * np.concatenate([units.amounts(o.stage.carriers) for o in outcomes])).max())
    money = units.money
    return Certificate(bool(holds), regret * money, imbalance, duality * money, own_violation, size * money, TOLERANCE)


class Examination(NamedTuple):
    certificate: Certificate
    regrets: pd.DataFrame
    limits: pd.DataFrame  # the operators' binding ones


def certify(play: Play) -> Examination:
    return certify_by(play, Deadline())[0]


def certify_by(play: Play, deadline: Deadline) -> tuple[Examination, bool]:
    """Also says whether the deadline alone kept the certificate from holding."""
    setting, options = play.setting, play.setting.options
    weights = list(setting.case.probabilities.values())

    def examine(task: tuple[Only, list[int]]) -> Examiner:
        (only, numbers), examiner = task, Examiner(deadline)
        for number in numbers:
            outcome = play.outcomes[number]
            options.say(f"certificate: scenario {outcome.stage.scenario}" if number else "certificate: day-ahead")
            if not number or play.state_prices is None:
                examiner.examine(outcome, values_of_positions(play.day_ahead, outcome) if number else None, only)
            else:  # an operator's problems stay apart under `stoch`, at prices that carry the probability
                known, weight = len(examiner.limits), weights[number - 1]
                examiner.examine(replace(outcome, prices=play.state_prices[number - 1]), only=only)
                found = examiner.limits[known:] if weight else []
                examiner.limits[known:] = [limit._replace(shadow_price=limit.shadow_price / weight) for limit in found]
        return examiner

    # In runs of like scenarios, which do not depend on the number of threads. The slowest go first.
    order = [1 + number for number in setting.visiting_order()]
    length = min(_RUN, (len(order) + 1) // 2)
    runs = [*(order[start : start + length] for start in range(0, len(order), length)), [0]]
    groups = [operators] if play.state_prices is not None else [_pipelines, lambda cohort: not _pipelines(cohort)]
    threads = options.threads if setting.balancing.networks else 1
    examiners = in_parallel(examine, [(only, run) for only in groups for run in runs], threads)
    if play.state_prices is not None:
        examiners.append(_examine_plans(play, play.state_prices, Examiner(deadline)))

    markets = [(o.stage.name, o.stage.scenario) for o in play.outcomes] + [(BOTH_STAGES, "")]
    place = {key: i for i, key in enumerate([*markets, *(member.name for member in setting.members)])}
    regrets = sorted((a for each in examiners for a in each.regrets), key=lambda a: (place[a[:2]], place[a.name]))
    limits = sorted((x for each in examiners for x in each.limits), key=lambda x: (place[x[:2]], x.carrier != "power"))
    units = setting.units
    unit_of = {member.name: units.amount(member.carrier) for member in setting.members}
    certificate = judge(play.outcomes, regrets, unit_of)
    cut_short = certificate.holds and not all(examiner.finished for examiner in examiners)
    table = pd.DataFrame(limits, columns=Limit._fields).astype({"period": int, "shadow_price": float})
    table["shadow_price"] *= np.where(table["limit"].isin(ON_PRESSURE), units.money, units.prices(table["carrier"]))
    examined = pd.DataFrame(regrets, columns=Regret._fields)
    if units and regrets:
        examined[["profit", "best_profit", "dual_value", "regret"]] *= units.money
        examined["violation"] *= examined["name"].map(unit_of)
    return Examination(replace(certificate, holds=False) if cut_short else certificate, examined, table), cut_short


def _examine_plans(play: Play, state_prices: list[Vector], examiner: Examiner) -> Examiner:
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
        examiner.examine_cohort(BOTH_STAGES, "", next(filter(None, cohorts)), whole, plan, prices, {})
    return examiner


def _pipelines(cohort: Cohort) -> bool:
    return isinstance(cohort.members[0], PipelineOperator)
