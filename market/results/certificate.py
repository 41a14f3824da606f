"""The proof of an equilibrium: at the final prices nobody could do better, and every market balances."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.cohort import Cohort, alike_in
from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.agents.lp.problem import two_stage
from seqeq.agents.operator import Operator
from seqeq.market.clearing import BOTH_STAGES, Dispatch, Marketplace, Outcome, Setup
from seqeq.market.clearing.regret import Limit, Only, Regret, RegretCheck, operators
from seqeq.market.results.result import Certificate
from seqeq.market.results.settlement import values_of_positions
from seqeq.network.pipes import ON_PRESSURE
from seqeq.scenarios.goods import rank_of
from seqeq.solver import NEGLIGIBLE, Deadline, Vector, in_parallel

TOLERANCE = 1e-6  # of the market's size
_BATCH = 13  # the most scenarios that one solver examines in turn


def money_size(outcome: Outcome) -> float:
    """The turnover: what the sellers are paid, or their costs if those are more."""
    paid = sum(abs(outcome.prices[outcome.market.rows[m]]) @ abs(outcome.sales(m)) for m in outcome.plans) / 2
    return float(max(paid, sum(abs(problem.program.cost) @ abs(plan) for _, problem, plan in outcome), 1))


def imbalances(outcome: Outcome) -> tuple[Vector, Vector]:
    """For each good: its imbalance |Σ sales|, and its carrier's largest volume in a period, Σ |sales| / 2."""
    market = outcome.market
    good_count = len(market.goods)
    rows, sales = np.concatenate(list(market.rows.values())), np.concatenate([outcome.sales(m) for m in market.rows])
    is_trader = [not isinstance(member, Operator) for member in market.rows]
    by_trader = np.repeat(is_trader, [*map(len, market.rows.values())])
    net, traded = np.bincount(rows, sales, good_count), np.bincount(rows, by_trader * abs(sales) / 2, good_count)
    _, carriers = np.unique(market.carriers, return_inverse=True)  # as numbers
    periods = np.array([good.period for good in market.goods])
    by_carrier_and_period = np.zeros((carriers.max() + 1, periods.max() + 1))
    np.add.at(by_carrier_and_period, (carriers, periods), traded)
    return np.abs(net).astype(float), by_carrier_and_period.max(axis=1)[carriers]


def judge(outcomes: list[Outcome], regrets: list[Regret], unit_of: dict[str, float]) -> Certificate:
    """Hold regrets and imbalances to the tolerance, in the engine's units. The certificate is in the case's."""
    size = max(money_size(outcomes[0]), *(abs(o.cost) for o in outcomes))
    scale = outcomes[0].market.scale
    net, volume = np.hstack([imbalances(outcome) for outcome in outcomes])
    errors = [(r.regret, abs(r.dual_value - r.profit), r.violation, r.violation * unit_of[r.name]) for r in regrets]
    regret, duality, violation, case_violation = np.reshape(errors, (-1, 4)).max(axis=0, initial=0).tolist()
    allowed = np.maximum(TOLERANCE * volume, NEGLIGIBLE)
    holds = max(regret, duality) <= TOLERANCE * size and (net <= allowed).all() and violation <= allowed.max()
    imbalance = float((net * np.concatenate([scale.rates(o.market.carriers) for o in outcomes])).max())
    money = scale.money
    return Certificate(bool(holds), regret * money, imbalance, duality * money, case_violation, size * money, TOLERANCE)


class Proof(NamedTuple):
    certificate: Certificate
    regrets: pd.DataFrame
    limits: pd.DataFrame  # the operators' binding ones
    cut_short: bool  # the deadline alone kept the certificate from holding
    uplifts: pd.DataFrame | None = None


def certify(dispatch: Dispatch, deadline: Deadline | None = None) -> Proof:
    """Check each participant's regret in every market, and judge whether the dispatch is an equilibrium."""
    if dispatch.planned:
        return _with_physical_markets(certify(dispatch.planned, deadline), dispatch, deadline)
    setup, options = dispatch.setup, dispatch.setup.options
    weights = list(setup.case.probabilities.values())

    def examine(task: tuple[Only, list[int]]) -> RegretCheck:
        """Check the cohorts that `only` selects, in the markets of these nodes. Node 0 is day-ahead."""
        only, numbers = task
        check = RegretCheck(deadline)
        for number in numbers:
            outcome = dispatch.outcomes[number]
            options.say(f"certificate: scenario {outcome.market.scenario}" if number else "certificate: day-ahead")
            if number == 0 or dispatch.state_prices is None:
                before = dispatch.outcomes[setup.nodes[number].parent]
                check.examine(outcome, values_of_positions(before, outcome) if number else None, only)
            else:  # an operator's problems stay apart in a plan for all scenarios, at prices that carry the probability
                first_new, weight = len(check.limits), weights[number - 1]
                check.examine(replace(outcome, prices=dispatch.state_prices[number - 1]), only=only)
                added = check.limits[first_new:] if weight else []
                check.limits[first_new:] = [x._replace(shadow_price=x.shadow_price / weight) for x in added]
        return check

    # In batches of like scenarios, which do not depend on the number of threads. The slowest go first.
    first_scenario = len(dispatch.outcomes) - len(dispatch.balancing)
    order = [first_scenario + number for number in setup.visiting_order([o.market for o in dispatch.balancing])]
    length = min(_BATCH, (len(order) + 1) // 2)
    batches = [order[start : start + length] for start in range(0, len(order), length)]
    batches.append(list(range(1 if setup.held else 0, first_scenario)))  # a given schedule is no market's outcome
    groups: list[Only] = [_is_pipeline_operator, lambda cohort: not _is_pipeline_operator(cohort)]
    if dispatch.state_prices is not None:
        groups = [operators]  # the traders are examined below, over all scenarios at once
    threads = options.threads if setup.balancing.networks else 1
    checks = in_parallel(examine, [(only, batch) for only in groups for batch in batches], threads)
    if dispatch.state_prices is not None:
        checks.append(_examine_plans(dispatch, dispatch.state_prices, RegretCheck(deadline)))
    if dispatch.unheld:  # held to its position, a bidder can have no regret in any one market
        bidders = {bidder.name for bidder in bidders_among(setup.members)}
        for check in checks:
            check.regrets = [regret for regret in check.regrets if regret.name not in bidders]
        checks.append(_examine_bidders(dispatch, dispatch.unheld, RegretCheck()))

    markets = [(o.market.stage, o.market.scenario) for o in dispatch.outcomes] + [(BOTH_STAGES, "")]
    rank = {key: i for i, key in enumerate([*markets, *(member.name for member in setup.members)])}
    regrets = [regret for check in checks for regret in check.regrets]
    regrets.sort(key=lambda regret: (rank[regret.stage, regret.scenario], rank[regret.name]))
    limits = [limit for check in checks for limit in check.limits]
    limits.sort(key=lambda limit: (rank[limit.stage, limit.scenario], rank_of(limit.carrier)))
    certificate = judge(dispatch.outcomes[1:] if setup.held else dispatch.outcomes, regrets, setup.rates)
    cut_short = certificate.holds and not all(check.finished for check in checks)
    certificate = replace(certificate, holds=False) if cut_short else certificate
    return Proof(certificate, regrets_table(regrets, setup), limits_table(limits, setup), cut_short)


def _with_physical_markets(plan: Proof, dispatch: Dispatch, deadline: Deadline | None) -> Proof:
    """Add to the proof of Stoch's plan a check of each balancing market that was cleared again to be physical."""
    setup = dispatch.setup
    redone = [outcome for outcome in dispatch.balancing if outcome.relaxed_cost is not None]

    def examine(outcome: Outcome) -> RegretCheck:
        setup.options.say(f"certificate: scenario {outcome.market.scenario}")
        check = RegretCheck(deadline)
        check.examine(outcome, values_of_positions(dispatch.day_ahead, outcome))
        return check

    def replaced(planned: pd.DataFrame, physical: pd.DataFrame) -> pd.DataFrame:
        """The planned table, with the physical rows for the scenarios that were cleared again."""
        others = planned[~planned["scenario"].isin([outcome.market.scenario for outcome in redone])]
        return pd.concat([table for table in (others, physical) if len(table)] or [others], ignore_index=True)

    checks = in_parallel(examine, redone, setup.options.threads)
    regrets = [regret for check in checks for regret in check.regrets]
    limits = [limit for check in checks for limit in check.limits]
    verdict = judge(dispatch.outcomes, regrets, setup.rates)
    finished = all(check.finished for check in checks)
    worst: dict[str, Any] = {name: max(value, getattr(verdict, name)) for name, value in vars(plan.certificate).items()}
    certificate = Certificate(**worst | {"holds": plan.certificate.holds and verdict.holds and finished})
    return Proof(
        certificate,
        replaced(plan.regrets, regrets_table(regrets, setup)),
        replaced(plan.limits, limits_table(limits, setup)),
        cut_short=not certificate.holds and verdict.holds and (plan.cut_short or plan.certificate.holds),
    )


def regrets_table(regrets: list[Regret], setup: Setup) -> pd.DataFrame:
    table, scale = pd.DataFrame(regrets, columns=Regret._fields), setup.scale
    if scale and regrets:
        table[["profit", "best_profit", "dual_value", "regret"]] *= scale.money
        table["violation"] *= table["name"].map(setup.rates)
    return table


def limits_table(limits: list[Limit], setup: Setup) -> pd.DataFrame:
    scale = setup.scale
    table = pd.DataFrame(limits, columns=Limit._fields).astype({"period": int, "shadow_price": float})
    table["shadow_price"] *= np.where(table["limit"].isin(ON_PRESSURE), scale.money, scale.prices(table["carrier"]))
    return table


def _examine_plans(dispatch: Dispatch, state_prices: list[Vector], check: RegretCheck) -> RegretCheck:
    """Add to `check` each trader's regret over its whole plan for all scenarios, and return `check`."""
    setup = dispatch.setup
    markets = [setup.day_ahead.problems, setup.balancing.problems]
    traders = [member for member in setup.members if not isinstance(member, Operator)]
    priced = list(zip(dispatch.outcomes, [dispatch.day_ahead.prices, *state_prices], strict=True))
    setup.options.say("certificate: the traders' plans")
    for members in alike_in(traders, markets):
        cohorts = [
            Cohort({m: problems[m] for m in members}) if members[0] in problems else None for problems in markets
        ]
        first, second = (c.problem(problems) if c else None for c, problems in zip(cohorts, markets, strict=True))
        entered = [(outcome, prices) for outcome, prices in priced if members[0] in outcome.plans]
        plan = np.concatenate([outcome.plans[m] for outcome, _ in entered for m in members])
        prices = np.concatenate([p[outcome.market.rows[m]] for outcome, p in entered for m in members])
        whole = two_stage(first, second, setup.case.probabilities)
        check.examine_cohort((BOTH_STAGES, ""), next(filter(None, cohorts)), whole, plan, prices, {})
    return check


def _examine_bidders(dispatch: Dispatch, market: Marketplace, check: RegretCheck) -> RegretCheck:
    """Add to `check` each virtual bidder's regret at the day-ahead price less the next market's expected price."""
    day_ahead, setup = dispatch.day_ahead, dispatch.setup
    following = [(setup.nodes[number].probability, dispatch.outcomes[number]) for number in setup.children_of(0)]
    for cohort, rows in market.cohorts.items():
        if bidders := bidders_among(cohort.members):
            later = [
                weight * outcome.prices[np.concatenate([outcome.market.rows[b] for b in bidders])]
                for weight, outcome in following
            ]
            problem = cohort.problem(market.problems)
            spread = day_ahead.prices[rows] - np.sum(later, axis=0)
            check.examine_cohort((BOTH_STAGES, ""), cohort, problem, cohort.joined(day_ahead.plans), spread, {})
    return check


def _is_pipeline_operator(cohort: Cohort) -> bool:
    return isinstance(cohort.members[0], PipelineOperator)
