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
    """`proof` is that of the markets with the commitment fixed. Both come back at the prices that are paid."""
    setup, market, hull = dispatch.setup, committed.market, committed.hull
    setup.options.say("uplift")
    scheduled = _as_one(dispatch, market)
    scheduled = replace(scheduled, prices=hull.prices) if hull else scheduled
    check = RegretCheck()
    check.examine(scheduled, only=lambda cohort: cohort.members[0] not in setup.status)
    found = {regret.name: regret for regret in check.regrets} | {p.name: _of_plant(scheduled, p) for p in setup.status}
    regrets, unit_of = [found[m.name] for m in market.problems], setup.rates
    verdicts = [proof.certificate, judge([scheduled], [_feasible(regret) for regret in regrets], unit_of)]
    limits = proof.limits
    if hull:
        dispatch = at_hull_prices(dispatch)
        if hull.converged:
            verdicts.append(judge([hull], [_of_mix(committed, hull, m, found[m.name]) for m in market.rows], unit_of))
        later = limits[limits["stage"] != market.stage]
        limits = certify(dispatch).limits if setup.stochastic else _stacked(limits_table(check.limits, setup), later)
    looks_ahead = setup.case.kept < len(setup.case.periods)
    paid = _without_lookahead(dispatch, scheduled, regrets) if looks_ahead else regrets
    table, money = _table(market, paid, _never_paid(dispatch)), setup.scale.money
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
    others = proof.regrets[:0] if setup.stochastic else proof.regrets[proof.regrets["stage"] != market.stage]
    cut_short = all(v.holds for v in verdicts[1:]) and (proof.cut_short or (unfinished and proof.certificate.holds))
    return dispatch, Proof(certificate, _stacked(regrets_table(regrets, setup), others), limits, cut_short, table)


def _as_one(dispatch: Dispatch, market: Marketplace) -> Outcome:
    """The schedule, in the market where the commitment is open."""
    prices, nothing = np.zeros(len(market.goods)), np.zeros(len(market.goods))
    markets = list(zip(dispatch.outcomes, [dispatch.day_ahead.prices, *(dispatch.state_prices or ())], strict=False))
    for outcome, own in markets:
        prices[[market.index[good._replace(scenario=outcome.market.scenario)] for good in outcome.market.goods]] = own
    plans = {m: np.concatenate([o.plans[m] for o, _ in markets if m in o.plans]) for m in market.problems}
    return Outcome(market, plans, prices, nothing)


def at_hull_prices(dispatch: Dispatch) -> Dispatch:
    """The same schedule at convex-hull prices, if those are the ones that are paid."""
    if not (dispatch.committed and (hull := dispatch.committed.hull)):
        return dispatch
    if dispatch.setup.stochastic:
        return at_prices_of(hull, dispatch)
    return dispatch.with_day_ahead(replace(dispatch.day_ahead, prices=hull.prices, low=hull.low, high=hull.high))


def _of_plant(outcome: Outcome, plant: Participant) -> Regret:
    """By its own MILP, in a solver that the search never touched. The dual value is that search's bound."""
    problem, plan = outcome.market.problems[plant], outcome.plans[plant]
    cost = problem.cost_at(outcome.prices[outcome.market.rows[plant]])
    best, profit = Committer(problem).best(cost), -float(cost @ plan)
    assert best
    figures = profit, -best.objective, -best.bound, max(-best.objective - profit, 0), _violation(problem.program, plan)
    return Regret(outcome.market.stage, "", plant.name, *figures)


def _without_lookahead(dispatch: Dispatch, scheduled: Outcome, regrets: list[Regret]) -> list[Regret]:
    """Over the periods that are kept. The best plan must lead on to what was planned for the lookahead.

    So each period counts in one window, and nobody has a regret for preparing for the next.
    """
    market, case, kept = scheduled.market, dispatch.setup.case, []
    weights = [1.0, *case.probabilities.values()] if dispatch.setup.stochastic else [1.0]
    for (member, problem, plan), whole in zip(scheduled, regrets, strict=True):
        prices = scheduled.prices[market.rows[member]]
        later = np.array([not 0 <= good.period <= case.kept for good in problem.goods])
        profit = float((prices * scheduled.sales(member))[~later].sum())
        for weight, outcome in zip(weights, dispatch.outcomes, strict=False):
            if member in outcome.plans:
                costs = outcome.market.problems[member].period_cost @ outcome.plans[member]
                profit -= weight * float(costs[: case.kept].sum())
        regret = whole.regret
        if regret > _LAST_DIGITS:
            regret = min(regret, _regret_until(problem, plan, prices, np.flatnonzero(later), case))
        kept.append(whole._replace(profit=profit, best_profit=profit + regret, regret=regret))
    return kept


def _regret_until(problem: Problem, plan: Vector, prices: Vector, later: Indices, case: Case) -> float:
    """With the sales of the `later` goods as planned, and a plant on or off in the lookahead as planned."""
    sales, cost = problem.sales[later], problem.cost_at(prices)
    on = problem.status[case.kept : len(case.periods)]
    program = replace(problem.program, cost=cost).fixed(on, plan[on].round())
    program = program.with_rows(sales, sales @ plan - _LAST_DIGITS, sales @ plan + _LAST_DIGITS)
    best = Solver(program).solve_integer(_LAST_DIGITS, Deadline()) if len(on) else Solver(program).solve()
    regret = float(cost @ plan) - best.objective if best.status == "optimal" else np.inf
    return regret if regret > 2 * _LAST_DIGITS * (1 + abs(prices).sum()) else 0.0


def _feasible(regret: Regret) -> Regret:
    """All that is claimed of the schedule: it keeps to the limits, and the best profit is known."""
    return regret._replace(profit=regret.best_profit, regret=0.0)


def _of_mix(committed: Committed, hull: Outcome, member: Participant, known: Regret) -> Regret:
    """Every part of a plant's mix must be a share of a whole plan, and the shares must sum to one."""
    problem, plan = hull.market.problems[member], hull.plans[member]
    parts = committed.mixes.get(member, [(1.0, plan)])
    violation = max(share * _violation(problem.program, part / share) for share, part in parts)
    violation = max(violation, abs(sum(share for share, _ in parts) - 1))
    profit = -float(problem.cost_at(hull.prices[hull.market.rows[member]]) @ plan)
    return known._replace(profit=profit, regret=max(known.best_profit - profit, 0), violation=violation)


def _violation(program: Program, plan: Vector) -> float:
    return max(program.violation(plan), abs(plan - plan.round())[program.integer].max(initial=0))


def _never_paid(dispatch: Dispatch) -> dict[Participant, float]:
    """Under stoch a scenario of no probability can have a shadow price. What deviations are worth at it is no cash."""
    worth, weights = dict.fromkeys(dispatch.setup.members, 0.0), dispatch.setup.case.probabilities.values()
    for outcome, prices, weight in zip(dispatch.balancing, dispatch.state_prices or (), weights, strict=False):
        if not weight:
            prices = prices * [0 <= good.period <= dispatch.setup.case.kept for good in outcome.market.goods]
            held = values_of_positions(dispatch.day_ahead, replace(outcome, prices=prices))
            for member in outcome.plans:
                worth[member] += float(prices[outcome.market.rows[member]] @ outcome.sales(member)) - held.get(
                    member, 0
                )
    return worth


def _table(market: Marketplace, regrets: list[Regret], never_paid: dict[Participant, float]) -> pd.DataFrame:
    """A make-whole payment covers a producer's loss at the costs that it offered."""
    rows = []
    for member, own in zip(market.problems, regrets, strict=True):
        profit, best = own.profit - never_paid[member], own.best_profit - never_paid[member]
        figures = np.array([profit, best, own.regret, max(-profit, 0) * member.producer])
        figures[2:][figures[2:] <= _LAST_DIGITS + 1e-12 * abs(own.profit)] = 0
        rows.append((member.name, member.kind, *tidy(figures, market.scale.money)))
    return pd.DataFrame(rows, columns=COLUMNS["uplifts"])


def _stacked(*tables: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
