"""Who pays whom: the day-ahead quantity at the day-ahead price, and the deviation at the local balancing price."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from seqeq.agents.kinds.storage import Storage
from seqeq.agents.messages import Good
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Dispatch, Marketplace, Outcome
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Matrix, Vector


def day_ahead_prices(dispatch: Dispatch, goods: list[Good]) -> Vector:
    """Under `stoch` a price includes the expected balancing price at the good's own bus or node.

    One price for all buses would not do: with deviations settled by bus, traders would bet on the difference.
    These are in the engine's units; the tables below are in the case's.
    """
    prices = dispatch.day_ahead.market.prices_of(goods, dispatch.day_ahead.prices)
    if dispatch.state_prices is not None:
        prices = prices + dispatch.setup.balancing.prices_of(goods, np.sum(dispatch.state_prices, axis=0))
    return prices


def values_of_positions(day_ahead: Outcome, later: Outcome) -> dict[Participant, float]:
    """What each participant's day-ahead sales are worth at a balancing market's prices."""
    values = dict(zip(day_ahead.plans, (day_ahead.positions_in(later.market) @ later.prices).tolist(), strict=True))
    return values | dict.fromkeys(_absent(day_ahead.market, later.market), 0.0)


def _absent(first: Marketplace, later: Marketplace) -> list[Participant]:
    """The networks that stay out of the day-ahead market, or enter it only with the limits between zones."""
    pooled = {carrier for carrier, _ in first.areas}
    return [network for network in later.networks if network.carrier in pooled]


def profits(dispatch: Dispatch) -> pd.DataFrame:
    """A row for each scenario and participant. A profit is cash less true cost; a consumer's cost is its lost load.

    cash = day-ahead price · schedule + balancing price · (final sales − schedule)
    """
    first, members = (dispatch := _without_lookahead(dispatch)).day_ahead, dispatch.setup.members
    revenue, positions = _day_ahead_positions(dispatch)
    running = {store: float(own[: dispatch.setup.case.kept].sum()) for store, own in _running_costs(first).items()}
    costs, rows = {member: _true_cost(first, member) for member in members} | running, []
    for outcome in dispatch.balancing:
        bought_back = dict(zip(revenue, (positions @ outcome.prices).tolist(), strict=True))
        for member in members:
            second = -bought_back.get(member, 0.0)
            if member in outcome.plans:
                second += float(outcome.prices[outcome.market.rows[member]] @ outcome.sales(member))
            day_ahead = revenue.get(member, 0.0) - costs[member]
            balancing = second - _true_cost(outcome, member) + running.get(member, 0.0)
            total, cash = day_ahead + balancing, revenue.get(member, 0.0) + second
            money = (amount * dispatch.setup.scale.money for amount in (day_ahead, balancing, total, cash))
            rows.append((outcome.market.scenario, member.name, *money, member.kind, member.owner))
    return pd.DataFrame(rows, columns=["scenario", "name", "day_ahead", "balancing", "total", "cash", "kind", "owner"])


def _without_lookahead(dispatch: Dispatch) -> Dispatch:
    """What is only planned is not paid for. True costs leave it out already."""
    case = dispatch.setup.case
    if case.kept == len(case.periods):
        return dispatch
    markets = dispatch.day_ahead.market, dispatch.setup.balancing
    ahead, later = (np.array([0 <= good.period <= case.kept for good in market.goods]) for market in markets)
    return replace(
        dispatch,
        day_ahead=replace(dispatch.day_ahead, prices=dispatch.day_ahead.prices * ahead),
        balancing=[replace(outcome, prices=outcome.prices * later) for outcome in dispatch.balancing],
        state_prices=dispatch.state_prices and [prices * later for prices in dispatch.state_prices],
    )


def _day_ahead_positions(dispatch: Dispatch) -> tuple[dict[Participant, float], Matrix]:
    """What each participant is paid day-ahead, and in the same order what it has sold, by the goods of balancing."""
    first, later = dispatch.day_ahead, dispatch.setup.balancing
    absent = _absent(first.market, later)
    sold = first.positions_in(later)[np.flatnonzero([member not in absent for member in first.plans])]
    revenue = {m: float(first.prices[first.market.rows[m]] @ first.sales(m)) for m in first.plans if m not in absent}
    # A network that stayed out of the day-ahead market has still promised to deliver what was traded there.
    promised = [np.where(later.carriers == network.carrier, -sold.sum(axis=0), 0) for network in absent]
    for network, deliveries in zip(absent, promised, strict=True):
        revenue[network] = float(first.market.prices_of(later.goods, first.prices) @ deliveries)
    sold = sparse.vstack([sold, *(sparse.csr_array(deliveries[None]) for deliveries in promised)])
    if dispatch.state_prices is not None:
        revenue = dict(zip(revenue, [*revenue.values()] + sold @ np.sum(dispatch.state_prices, axis=0), strict=True))
    return revenue, sold


def _running_costs(first: Outcome) -> dict[Participant, Vector]:
    """Those of the stores' day-ahead plans, by period. Balancing's LPs have the whole cost, and tables the change."""
    stores = (member for member in first.plans if isinstance(member, Storage))
    return {store: store.store.cost * store.operation(first.plans[store]).discharge for store in stores}


def total_cost(dispatch: Dispatch) -> float:
    """Expected, in the case's money, and without what a window only plans."""
    case, money = dispatch.setup.given, dispatch.setup.scale.money
    if case.kept == len(case.periods):
        return dispatch.cost * money
    balancing = scenario_costs(dispatch.balancing, dispatch.day_ahead, case.kept)["balancing"]
    expected = float(np.array(list(case.probabilities.values())) @ balancing)
    return day_ahead_cost(dispatch.day_ahead, case.kept) * money + expected


def day_ahead_cost(first: Outcome, kept: int) -> float:
    """In the engine's units. Stoch's market leaves out the running costs, which are told all the same."""
    costs = {m: problem.period_cost @ plan for m, problem, plan in first if m.carrier in CARRIERS}
    return sum(float(own[:kept].sum()) for own in (costs | _running_costs(first)).values())


def scenario_costs(outcomes: list[Outcome], first: Outcome, kept: int) -> pd.DataFrame:
    """Each balancing market's cost. A unit's cost in a period counts as up or down by its net change."""
    rows, schedule, running = [], first.schedule, _running_costs(first)
    for outcome in outcomes:
        up = down = shedding = 0.0
        for member, quantity in outcome.schedule.items():
            cost = outcome.market.problems[member].period_cost @ outcome.plans[member] - running.get(member, 0)
            cost *= outcome.market.scale.money
            cost[kept:] = 0
            if member.kind == "consumer":
                shedding += cost.sum()
            else:
                falls = quantity < schedule.get(member, 0)
                up, down = up + cost[~falls].sum(), down + cost[falls].sum()
        rows.append((outcome.market.scenario, up + down + shedding, up, down, shedding))
    return pd.DataFrame(rows, columns=["scenario", "balancing", "up_regulation", "down_regulation", "shedding"])


def _true_cost(outcome: Outcome, member: Participant) -> float:
    return float(outcome.market.problems[member].true_cost @ outcome.plans[member]) if member in outcome.plans else 0.0
