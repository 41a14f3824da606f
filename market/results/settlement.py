"""The one ledger of a day: what each market pays everybody, and what it adds to their costs and to the system's.

The day-ahead market pays for its schedule. Every later market pays, at its own prices, for the change from the market
before it. Figures are in the engine's units until they are put into a table.
"""

import numpy as np
import pandas as pd

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.regulating import netted
from seqeq.agents.kinds.storage import Storage
from seqeq.agents.messages import Good
from seqeq.agents.operator import Operator
from seqeq.agents.participant import BALANCING, Participant
from seqeq.market.clearing import Dispatch, Marketplace, Outcome, Setup
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector

REFUND = "pay-as-bid refund"  # the row for what consumers keep where sellers are paid their offers
BALANCING_PARTS = "up_regulation", "down_regulation", "shedding"
Money = dict[Participant, float]


def day_ahead_prices(dispatch: Dispatch, goods: list[Good]) -> Vector:
    """The day-ahead prices of `goods`. Under Stoch each includes the expected balancing price at its bus or node.

    One price for all buses would not do: with deviations settled by bus, traders would bet on the difference.
    """
    prices = dispatch.day_ahead.market.prices_of(goods, dispatch.day_ahead.prices)
    if dispatch.state_prices is not None:
        prices = prices + dispatch.setup.balancing.prices_of(goods, np.sum(dispatch.state_prices, axis=0))
    return prices


def values_of_positions(before: Outcome, later: Outcome) -> Money:
    """What each participant has sold in one market, at the prices of a later one."""
    values = dict(zip(before.plans, (before.positions_in(later.market) @ later.prices).tolist(), strict=True))
    return values | dict.fromkeys(_absent_operators(before, later.market), 0.0)


def _absent_operators(outcome: Outcome, balancing: Marketplace) -> list[Participant]:
    """The operators who stay out of a market, or enter it only with the limits between zones."""
    pooled = {carrier for carrier, _ in outcome.market.areas}
    operators = (member for member in balancing.problems if isinstance(member, Operator))
    return [operator for operator in operators if operator.carrier in pooled or operator not in outcome.plans]


def profits(dispatch: Dispatch) -> pd.DataFrame:
    """A row for each scenario and participant, with its profit from each stage. That is its cash less its true cost."""
    setup, money = dispatch.setup, dispatch.setup.scale.money
    cash, costs = _cash(dispatch), _true_costs(dispatch)
    labels = [(member.name, member.kind, member.owner) for member in setup.members]
    if setup.options.pricing == "pay-as-bid":
        labels.append((REFUND, "consumer", REFUND))
        cash, costs = (np.column_stack([matrix, np.zeros(len(matrix))]) for matrix in (cash, costs))
        day_ahead, refund = 0, -1  # the first row, and the column just added
        for number, member in enumerate(setup.members):
            if isinstance(member, Producer):
                paid = costs[day_ahead, number] + _asked_above_cost(member, dispatch)
                cash[day_ahead, refund] += cash[day_ahead, number] - paid
                cash[day_ahead, number] = paid
    paths = _paths(setup)
    by_stage = (cash - costs)[paths]  # scenarios by stages by participants
    names, kinds, owners = zip(*labels, strict=True)
    table = {"scenario": [leaf.label for leaf in setup.leaves for _ in names], "name": names * len(paths)}
    table |= {stage.name: money * by_stage[:, i].ravel() for i, stage in enumerate(setup.design.stages)}
    table |= {"total": money * by_stage.sum(axis=1).ravel(), "cash": money * cash[paths].sum(axis=1).ravel()}
    return pd.DataFrame(table | {"kind": kinds * len(paths), "owner": owners * len(paths)})


def _paths(setup: Setup) -> np.ndarray:
    """Scenarios by stages: the numbers of the nodes that lead to each scenario."""
    parents = np.array([node.parent for node in setup.nodes])
    steps = [np.arange(len(parents))[-len(setup.leaves) :]]  # the leaves come last
    while steps[0].any():  # up to the root, which is node 0
        steps.insert(0, parents[steps[0]])
    return np.transpose(steps)


def _cash(dispatch: Dispatch) -> Vector:
    """Nodes by participants: what each market pays them."""
    setup, day_ahead = dispatch.setup, dispatch.day_ahead
    earned = [_worth(setup, day_ahead, day_ahead.market, day_ahead.prices)]
    if dispatch.state_prices is not None:
        earned[0] += _worth(setup, day_ahead, setup.balancing, np.sum(dispatch.state_prices, axis=0))
    for node, outcome, before in dispatch.later():
        market, prices = outcome.market, outcome.prices
        if node.stage.name == BALANCING:  # everybody is in it, so this is `_worth` without its matrices
            paid = prices * _paid_mask(setup, market)
            value = np.array(
                [paid[market.rows[m]] @ outcome.sales(m) if m in outcome.plans else 0 for m in setup.members]
            )
        else:
            value = _worth(setup, outcome, market, prices)
        earned.append(value - _worth(setup, before, market, prices))
    return np.array(earned)


def _worth(setup: Setup, outcome: Outcome, market: Marketplace, prices: Vector) -> Vector:
    """By participant: what it has sold in an outcome, at the prices of some market."""
    positions = outcome.positions_in(market)
    prices = prices * _paid_mask(setup, market)
    values = dict(zip(outcome.plans, positions @ prices, strict=True))
    for operator in _absent_operators(outcome, setup.balancing):  # it must still deliver what the others traded
        others = np.array([member is not operator for member in outcome.plans], float)
        values[operator] = -(others @ positions) @ (prices * (market.carriers == operator.carrier))
    return np.array([values.get(member, 0.0) for member in setup.members])


def _paid_mask(setup: Setup, market: Marketplace) -> Vector | float:
    """1 for each good that is paid for, and 0 for those of a lookahead, which is only planned."""
    if setup.case.kept == len(setup.case.periods):
        return 1.0
    return np.array([0 <= good.period <= setup.case.kept for good in market.goods], float)


def _true_costs(dispatch: Dispatch) -> Vector:
    """Nodes by participants: what each market adds to their own costs. A consumer's cost is its lost load."""
    members, kept_periods = dispatch.setup.members, dispatch.setup.case.kept

    def cost(member: Participant, outcome: Outcome) -> float:
        if member not in outcome.plans:
            return 0.0
        if isinstance(member, Storage):
            return float(_system_cost(member, outcome)[:kept_periods].sum())
        return float(outcome.market.problems[member].true_cost @ outcome.plans[member])

    gross = np.array([[cost(member, outcome) for member in members] for outcome in dispatch.outcomes])
    added = gross.copy()
    provisional = np.array([member.provisional for member in members])
    for number, (node, _, before) in enumerate(dispatch.later(), 1):
        if node.stage.name == BALANCING:  # its costs are those of changes already, but for the stores'
            added[number] -= gross[node.parent] * provisional
        else:
            reserve = [_reserve_cost(member, before)[:kept_periods].sum() for member in members]
            added[number] -= gross[node.parent] - reserve
    return added


def _asked_above_cost(seller: Producer, dispatch: Dispatch) -> float:
    """What a seller asks for its day-ahead sales above their cost, over the kept periods."""
    if not (seller.offered and dispatch.setup.offers):
        return 0.0
    sold = dispatch.day_ahead.schedule[seller]
    asked = seller.offered.asked(sold, dispatch.setup.offers.caps[seller.carrier])
    return float((asked - seller.cost * sold)[: dispatch.setup.case.kept].sum())


def day_ahead_cost(dispatch: Dispatch) -> float:
    """The day-ahead schedule's true cost over the kept periods, in the case's money, whatever was offered."""
    outcome, setup = dispatch.day_ahead, dispatch.setup
    costs = (
        _system_cost(member, outcome)[: setup.case.kept].sum() for member in outcome.plans if member.carrier in CARRIERS
    )
    return float(sum(costs)) * setup.scale.money


def system_costs(dispatch: Dispatch) -> pd.DataFrame:
    """A row for each scenario: its total, what each stage after the first adds to it, and the parts of balancing."""
    setup, first_cost = dispatch.setup, day_ahead_cost(dispatch)
    added = [{}, *(added_costs(setup, outcome, before) for _, outcome, before in dispatch.later())]  # by node
    rows = []
    for leaf, path in zip(setup.leaves, _paths(setup), strict=True):
        by_stage = {setup.nodes[number].stage.name: sum(added[number].values()) for number in path[1:]}
        row = {"scenario": leaf.label, "probability": leaf.probability, "total": first_cost + sum(by_stage.values())}
        rows.append(row | by_stage | added[path[-1]])  # a path ends in its balancing market
    return pd.DataFrame(rows)


def total_cost(dispatch: Dispatch) -> float:
    """The expected system cost over the kept periods, in the case's money."""
    costs = system_costs(dispatch)
    return float(costs["probability"] @ costs["total"])


def added_costs(setup: Setup, outcome: Outcome, before: Outcome) -> dict[str, float]:
    """What a later market adds to the system's cost. A unit's cost in a period is up or down by its net change."""
    up = down = shedding = 0.0
    in_balancing, kept_periods = outcome.market.stage == BALANCING, setup.case.kept
    for member, quantity in outcome.schedule.items():
        cost = _system_cost(member, outcome)
        if member in before.plans and (member.provisional or not in_balancing):
            cost = cost - _system_cost(member, before) + _reserve_cost(member, before)
        if member.kind == "consumer":
            shedding += cost[:kept_periods].sum()
        else:
            cost = cost[:kept_periods]
            falls = (quantity < before.schedule.get(member, 0))[:kept_periods]
            up, down = up + cost[~falls].sum(), down + cost[falls].sum()
    return {
        part: float(cost) * setup.scale.money for part, cost in zip(BALANCING_PARTS, (up, down, shedding), strict=True)
    }


def _system_cost(member: Participant, outcome: Outcome) -> Vector:
    """A member's system cost by period. A store's running cost counts even where Stoch's day-ahead LP omits it."""
    if isinstance(member, Storage):
        return np.asarray(member.store.cost * member.operation(outcome.plans[member]).discharge)
    problem, plan = outcome.market.problems[member], outcome.plans[member]
    if isinstance(member, Producer) and member.offered and outcome.market.stage == BALANCING:
        plan = netted(plan, problem.columns_of("up"), problem.columns_of("down"))
    return problem.system_cost(plan)


def _reserve_cost(member: Participant, outcome: Outcome) -> Vector:
    """The cost of a member's reserve, by period. Only producers have any."""
    if isinstance(member, Producer):
        return member.reserve_cost(outcome.market.problems[member], outcome.plans[member])
    return np.zeros(1)
