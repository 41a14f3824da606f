"""With commitment no prices need support the schedule. This says what each one lacks, and proves the prices' kind.

`fixed` prices are proven by the usual certificate, of the markets with the commitment fixed. `hull` prices leave the
least total regret if some mix of each one's own plans balances at no regret, since no prices can do better than that.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from seqeq.agents.lp.problem import Problem
from seqeq.agents.multi_part import Committer
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Dispatch, Marketplace, Outcome
from seqeq.market.clearing.dispatch import Committed
from seqeq.market.clearing.regret import Regret, RegretCheck
from seqeq.market.clearing.setup import ROUNDING
from seqeq.market.clearing.two_stage import at_prices_of
from seqeq.market.results.certificate import Proof, certify, judge, limits_table, regrets_table
from seqeq.market.results.derived import COLUMNS
from seqeq.market.results.settlement import values_of_positions
from seqeq.scenarios.case import Case
from seqeq.scenarios.scale import tidy
from seqeq.solver import Deadline, Indices, Program, Solver, Vector

_LAST_DIGITS = 1e-7  # of a solver's figures
_UNFINISHED = (
    "The search for convex-hull prices was cut short. These are the LP relaxation's, and may leave more uplift."
)


def with_uplift(dispatch: Dispatch, committed: Committed, proof: Proof) -> tuple[Dispatch, Proof]:
    """Work out each participant's uplift, and return the dispatch and the proof at the prices that are paid.

    `proof` is that of the markets with the commitment fixed.
    """
    setup, market, hull = dispatch.setup, committed.market, committed.hull
    setup.options.say("uplift")
    scheduled = _as_one_outcome(dispatch, market)
    scheduled = replace(scheduled, prices=hull.prices) if hull else scheduled
    check = RegretCheck()
    check.examine(scheduled, only=lambda cohort: cohort.members[0] not in setup.status)
    regret_of = {regret.name: regret for regret in check.regrets}
    regret_of |= {plant.name: _plant_regret(scheduled, plant) for plant in setup.status}
    regrets = [regret_of[m.name] for m in market.problems]
    unit_of = setup.rates
    verdicts = [proof.certificate, judge([scheduled], [_without_regret(regret) for regret in regrets], unit_of)]
    limits = proof.limits
    if hull:
        dispatch = at_hull_prices(dispatch)
        if hull.converged:
            mixed = [_mix_regret(committed, hull, m, regret_of[m.name]) for m in market.rows]
            verdicts.append(judge([hull], mixed, unit_of))
        later = limits[limits["stage"] != market.stage]
        limits = certify(dispatch).limits if setup.stochastic else _stacked(limits_table(check.limits, setup), later)
    looks_ahead = setup.case.kept < len(setup.case.periods)
    paid = _without_lookahead(dispatch, scheduled, regrets) if looks_ahead else regrets
    table = _uplifts_table(market, paid, _never_paid(dispatch))
    money = setup.scale.money
    unfinished = bool(hull and not hull.converged)
    certificate = replace(
        proof.certificate,
        holds=all(verdict.holds for verdict in verdicts) and not unfinished,
        max_regret=max(proof.certificate.max_regret, float(table["uplift"].max())),
        max_duality_gap=max(max(verdict.max_duality_gap, verdict.max_regret) for verdict in verdicts),
        max_violation=max(verdict.max_violation for verdict in verdicts),
    )
    gap = (scheduled.offered_cost - committed.bound) / max(abs(scheduled.offered_cost), 1)
    summary = {
        "prices": setup.options.commitment_prices,
        "uplift": float(table["uplift"].sum()),
        "make_whole": float(table["make_whole"].sum()),
        "equilibrium": bool(
            certificate.holds and certificate.max_regret <= certificate.tolerance * certificate.market_size
        ),
        "hull_cost": float(tidy(hull.offered_cost, money)) if hull and hull.converged and not looks_ahead else None,
        "gap": float(gap) if gap > ROUNDING else 0.0,
    }
    notes = [_UNFINISHED] if unfinished else []
    dispatch = replace(dispatch, details=dispatch.details | {"commitment": summary}, notes=(*dispatch.notes, *notes))
    later_regrets = proof.regrets[:0] if setup.stochastic else proof.regrets[proof.regrets["stage"] != market.stage]
    rest_holds = all(verdict.holds for verdict in verdicts[1:])  # all but `proof.certificate`
    cut_short = rest_holds and (proof.cut_short or (unfinished and proof.certificate.holds))
    all_regrets = _stacked(regrets_table(regrets, setup), later_regrets)
    return dispatch, Proof(certificate, all_regrets, limits, cut_short, table)


def _as_one_outcome(dispatch: Dispatch, market: Marketplace) -> Outcome:
    """The dispatch's plans and prices as one outcome of `market`, in which the commitment is still open."""
    prices, no_shortfall = np.zeros(len(market.goods)), np.zeros(len(market.goods))
    markets = list(zip(dispatch.outcomes, [dispatch.day_ahead.prices, *(dispatch.state_prices or ())], strict=False))
    for outcome, market_prices in markets:
        rows = [market.index[good._replace(scenario=outcome.market.scenario)] for good in outcome.market.goods]
        prices[rows] = market_prices
    plans = {m: np.concatenate([o.plans[m] for o, _ in markets if m in o.plans]) for m in market.problems}
    return Outcome(market, plans, prices, no_shortfall)


def at_hull_prices(dispatch: Dispatch) -> Dispatch:
    """The same schedule at convex-hull prices, if those are the ones that are paid."""
    if not (dispatch.committed and (hull := dispatch.committed.hull)):
        return dispatch
    if dispatch.setup.stochastic:
        return at_prices_of(hull, dispatch)
    return dispatch.with_day_ahead(replace(dispatch.day_ahead, prices=hull.prices, low=hull.low, high=hull.high))


def _plant_regret(outcome: Outcome, plant: Participant) -> Regret:
    """A committable plant's regret, from its own MILP in a fresh solver. The dual value is that MILP's bound."""
    problem, plan = outcome.market.problems[plant], outcome.plans[plant]
    cost = problem.cost_at(outcome.prices[outcome.market.rows[plant]])
    best = Committer(problem).best(cost)
    profit = -float(cost @ plan)
    assert best
    figures = profit, -best.objective, -best.bound, max(-best.objective - profit, 0), _violation(problem.program, plan)
    return Regret(outcome.market.stage, "", plant.name, *figures)


def _without_lookahead(dispatch: Dispatch, scheduled: Outcome, regrets: list[Regret]) -> list[Regret]:
    """The profits and regrets of the kept periods alone. A best plan must lead on to the planned lookahead.

    So each period counts in one window, and nobody has a regret for preparing for the next.
    """
    market, case = scheduled.market, dispatch.setup.case
    trimmed = []
    weights = [1.0, *case.probabilities.values()] if dispatch.setup.stochastic else [1.0]
    for (member, problem, plan), whole in zip(scheduled, regrets, strict=True):
        prices = scheduled.prices[market.rows[member]]
        in_lookahead = np.array([not 0 <= good.period <= case.kept for good in problem.goods])
        profit = float((prices * scheduled.sales(member))[~in_lookahead].sum())
        for weight, outcome in zip(weights, dispatch.outcomes, strict=False):
            if member in outcome.plans:
                costs = outcome.market.problems[member].period_cost @ outcome.plans[member]
                profit -= weight * float(costs[: case.kept].sum())
        regret = whole.regret
        if regret > _LAST_DIGITS:
            regret = min(regret, _regret_until(problem, plan, prices, np.flatnonzero(in_lookahead), case))
        trimmed.append(whole._replace(profit=profit, best_profit=profit + regret, regret=regret))
    return trimmed


def _regret_until(problem: Problem, plan: Vector, prices: Vector, later: Indices, case: Case) -> float:
    """The regret with the sales of the `later` goods, and a plant's status in the lookahead, fixed as planned."""
    sales, cost = problem.sales[later], problem.cost_at(prices)
    on = problem.status[case.kept : len(case.periods)]
    program = replace(problem.program, cost=cost).fixed(on, plan[on].round())
    program = program.with_rows(sales, sales @ plan - _LAST_DIGITS, sales @ plan + _LAST_DIGITS)
    best = Solver(program).solve_integer(_LAST_DIGITS, Deadline()) if len(on) else Solver(program).solve()
    regret = float(cost @ plan) - best.objective if best.status == "optimal" else np.inf
    return regret if regret > 2 * _LAST_DIGITS * (1 + abs(prices).sum()) else 0.0


def _without_regret(regret: Regret) -> Regret:
    """The record with its regret set to zero, so that `judge` checks only the violation and the best profit's proof."""
    return regret._replace(profit=regret.best_profit, regret=0.0)


def _mix_regret(committed: Committed, hull: Outcome, member: Participant, known: Regret) -> Regret:
    """A member's regret in the convex-hull market.

    Its violation is zero if each part of its mix is a share of a whole plan, and the shares sum to one.
    """
    problem, plan = hull.market.problems[member], hull.plans[member]
    parts = committed.mixes.get(member, [(1.0, plan)])
    violation = max(share * _violation(problem.program, part / share) for share, part in parts)
    violation = max(violation, abs(sum(share for share, _ in parts) - 1))
    profit = -float(problem.cost_at(hull.prices[hull.market.rows[member]]) @ plan)
    return known._replace(profit=profit, regret=max(known.best_profit - profit, 0), violation=violation)


def _violation(program: Program, plan: Vector) -> float:
    """How far a plan breaks its constraints, or its integer columns are from whole numbers."""
    return max(program.violation(plan), abs(plan - plan.round())[program.integer].max(initial=0))


def _never_paid(dispatch: Dispatch) -> dict[Participant, float]:
    """By participant: what its deviations are worth in Stoch's scenarios of no probability.

    Such a scenario can have shadow prices, but no cash is paid at them.
    """
    worth, weights = dict.fromkeys(dispatch.setup.members, 0.0), dispatch.setup.case.probabilities.values()
    for outcome, prices, weight in zip(dispatch.balancing, dispatch.state_prices or (), weights, strict=False):
        if not weight:
            prices = prices * [0 <= good.period <= dispatch.setup.case.kept for good in outcome.market.goods]
            held = values_of_positions(dispatch.day_ahead, replace(outcome, prices=prices))
            for member in outcome.plans:
                value = float(prices[outcome.market.rows[member]] @ outcome.sales(member))
                worth[member] += value - held.get(member, 0)
    return worth


def _uplifts_table(market: Marketplace, regrets: list[Regret], never_paid: dict[Participant, float]) -> pd.DataFrame:
    """Each member's profit, best profit, uplift and make-whole payment, which covers a producer's loss as offered."""
    rows = []
    for member, record in zip(market.problems, regrets, strict=True):
        profit, best = record.profit - never_paid[member], record.best_profit - never_paid[member]
        make_whole = max(-profit, 0) if member.producer else 0.0
        noise = _LAST_DIGITS + 1e-12 * abs(record.profit)
        payments = [0.0 if payment <= noise else payment for payment in (record.regret, make_whole)]
        figures = np.array([profit, best, *payments])
        rows.append((member.name, member.kind, *tidy(figures, market.scale.money)))
    return pd.DataFrame(rows, columns=COLUMNS["uplifts"])


def _stacked(*tables: pd.DataFrame) -> pd.DataFrame:
    """Concatenate the tables that have rows. If none has, the first gives the columns."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
