"""Who pays whom: the day-ahead quantity at the day-ahead price, and the deviation at the local balancing price."""

from collections import defaultdict

import numpy as np
import pandas as pd

from seqeq.agents.messages import Good
from seqeq.agents.participant import Participant
from seqeq.market.setting import Play
from seqeq.market.stage import Outcome
from seqeq.solver.arrays import Vector


def day_ahead_prices(play: Play, goods: list[Good]) -> Vector:
    """Under `stoch` a price includes the expected balancing price at the good's own bus or node.

    One price for all buses would not do: with deviations settled by bus, traders would bet on the difference.
    """
    prices = play.day_ahead.stage.prices_of(goods, play.day_ahead.prices)
    if play.state_prices is not None:
        prices = prices + play.setting.balancing.prices_of(goods, np.sum(play.state_prices, axis=0))
    return prices


def profits(play: Play) -> pd.DataFrame:
    """A row for each scenario and participant. A profit is cash less true cost; a consumer's cost is its lost load."""
    positions = _day_ahead_positions(play)
    first = {m: float(day_ahead_prices(play, goods) @ sold) for m, (goods, sold) in positions.items()}
    template = play.setting.balancing
    # Each position as a vector over the balancing prices, so that valuing it in a scenario is one product.
    numbers = np.arange(1.0, len(template.goods) + 1)
    held = {
        member: np.bincount(template.prices_of(goods, numbers).astype(int), sold, len(numbers) + 1)[1:]
        for member, (goods, sold) in positions.items()
    }
    rows = []
    for outcome in play.balancing:
        for member in play.setting.members:
            second = -float(held[member] @ outcome.prices)
            if member in outcome.plans:
                second += float(outcome.prices[template.rows[member]] @ outcome.sales(member))
            day_ahead = first[member] - _true_cost(play.day_ahead, member)
            balancing = second - _true_cost(outcome, member)
            total, cash = day_ahead + balancing, first[member] + second
            rows.append(
                (outcome.stage.scenario, member.name, day_ahead, balancing, total, cash, member.kind, member.owner)
            )
    return pd.DataFrame(rows, columns=["scenario", "name", "day_ahead", "balancing", "total", "cash", "kind", "owner"])


def scenario_costs(outcomes: list[Outcome], schedule: dict[Participant, Vector]) -> pd.DataFrame:
    """Each balancing market's cost. A unit's cost in a period counts as up or down by its net change."""
    rows = []
    for outcome in outcomes:
        up = down = shedding = 0.0
        for member, quantity in outcome.schedule.items():
            cost = outcome.stage.problems[member].period_cost @ outcome.plans[member]
            if member.kind == "consumer":
                shedding += cost.sum()
            else:
                falls = quantity < schedule.get(member, 0)
                up, down = up + cost[~falls].sum(), down + cost[falls].sum()
        rows.append((outcome.stage.scenario, up + down + shedding, up, down, shedding))
    return pd.DataFrame(rows, columns=["scenario", "balancing", "up_regulation", "down_regulation", "shedding"])


def _day_ahead_positions(play: Play) -> dict[Participant, tuple[list[Good], Vector]]:
    """A network that stayed out of the day-ahead market has still promised to deliver what was traded there."""
    outcome = play.day_ahead
    positions = {member: (problem.goods, outcome.sales(member)) for member, problem, _ in outcome}
    bought: dict[Good, float] = defaultdict(float)
    for goods, sold in positions.values():
        for good, amount in zip(goods, sold, strict=True):
            bought[good] -= amount
    for member in play.setting.members:
        if member not in positions:
            goods = play.setting.balancing.problems[member].goods if member in play.setting.balancing.networks else []
            positions[member] = goods, np.array([bought[good] for good in goods])
    return positions


def _true_cost(outcome: Outcome, member: Participant) -> float:
    return float(outcome.stage.problems[member].true_cost @ outcome.plans[member]) if member in outcome.plans else 0.0
