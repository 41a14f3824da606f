"""What plants, gas suppliers, links and flexible demand share: one level in each period, which balancing may change."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.offers.offered import Offered
from seqeq.agents.participant import DAY_AHEAD
from seqeq.solver import Block, Expression, Indices, Vector


class Regulating(Alike):
    """Chooses one level in each period, and in balancing is paid for the change.

    Its limits `low` and `high` have a row for the day-ahead market, and if scenarios differ one more for each.
    """

    premiums = 0.0, 0.0  # by which the case's prices for rising and for falling lie above the cost
    regulation = np.inf, np.inf  # how far it can rise and fall
    offered: Offered | None = None  # what its owner asks in place of the case's prices

    def __init__(self, name: str, owner: str, low: Vector, high: Vector, cost: Vector) -> None:
        super().__init__(name, owner)
        self.low, self.high, self.cost = low, high, cost

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        return type(self), self.carrier, len(self.high) > 1, self.offered.shape if self.offered else None

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        if stage == DAY_AHEAD:
            return {"low": self.low[0], "high": self.high[0], "cost": self.cost} | self._offer_figures(DAY_AHEAD)
        up_premium, down_premium = self.premiums
        prices = {"cost": self.cost, "up_cost": self.cost + up_premium, "down_cost": self.cost + down_premium}
        return self._balancing_limits() | prices | self._offer_figures("up") | self._offer_figures("down")

    def _balancing_limits(self) -> dict[str, Any]:
        """Bounds on level and regulation that hold in all scenarios; if these differ, also each one's, as `*_given`."""
        low, high = self.low, self.high
        lowest, highest = low.min(axis=0), high.max(axis=0)
        up, down = (np.minimum(most, highest - lowest) for most in self.regulation)
        if len(high) == 1:  # the scenarios do not differ
            return {"low": lowest, "high": highest, "up": up, "down": down}
        # What is forced on it, by a higher minimum or a lower capacity, is not bound by its regulation limits.
        up = np.minimum(up + (low[1:] - low[0]).clip(0), highest - lowest)
        down = np.minimum(down + (high[0] - high[1:]).clip(0), highest - lowest)
        by_scenario = {"low_given": low[1:], "high_given": high[1:], "up_given": up, "down_given": down}
        return {"low": lowest, "high": highest, "up": up.max(axis=0), "down": down.max(axis=0)} | by_scenario

    def _offer_figures(self, market: str) -> dict[str, Any]:
        """The price and any size of each step of its offer in a market: day-ahead, "up" or "down"."""
        if not self.offered:
            return {}
        prices = {f"{market}_price_{step}": price for step, price in enumerate(self.offered.prices[market])}
        return prices | {f"{market}_size_{step}": size for step, size in enumerate(self.offered.sizes.get(market, ()))}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """low ≤ p ≤ high"""
        own = ledger.own
        block.output = Var(ledger.periods, bounds=lambda _, t: (own.low[t - 1], own.high[t - 1]))
        costs = {t: own.cost[t - 1] * block.output[t] for t in ledger.periods}
        asked = self._declare_offer(block, ledger, DAY_AHEAD, block.output) if self.offered else costs
        for t in ledger.periods:
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, asked[t], true=costs[t])
            if self.offered:
                ledger.mark_up(t, asked[t] - costs[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """low ≤ p = scheduled + up − down ≤ high, with up and down within their capacities"""
        own, periods, scheduled = ledger.own, ledger.periods, ledger.scheduled
        block.output = Var(periods, bounds=lambda _, t: (own.low[t - 1], own.high[t - 1]))
        block.up = Var(periods, bounds=lambda _, t: (0, own.up[t - 1]))
        block.down = Var(periods, bounds=lambda _, t: (0, own.down[t - 1]))
        block.change = Constraint(periods, rule=lambda b, t: b.output[t] == scheduled[t] + b.up[t] - b.down[t])
        if len(self.high) > 1:  # the scenarios differ
            self.keep_to_available(block, ledger)
            ledger.limit("most_up", block.up, None, own.up_given)
            ledger.limit("most_down", block.down, None, own.down_given)
        asked = costs = {t: own.up_cost[t - 1] * block.up[t] - own.down_cost[t - 1] * block.down[t] for t in periods}
        if self.offered:
            rising = self._declare_offer(block, ledger, "up", block.up)
            falling = self._declare_offer(block, ledger, "down", block.down)
            asked = {t: rising[t] - falling[t] for t in periods}
        for t in periods:
            self.trade(ledger, t, block.output[t])
            ledger.cost(t, asked[t], true=own.cost[t - 1] * (block.up[t] - block.down[t]))
            if self.offered:
                ledger.mark_up(t, asked[t] - costs[t])

    def _declare_offer(self, block: Block, ledger: Ledger, market: str, amount: Block) -> dict[int, Expression]:
        """The money that its offer asks for an amount, by period. Any steps are declared, and must sum to `amount`."""
        assert self.offered
        periods = ledger.periods
        numbers = range(len(self.offered.prices[market]))
        prices = [getattr(ledger.own, f"{market}_price_{k}") for k in numbers]
        if not self.offered.sizes:  # a plain offer, with one price
            return {t: prices[0][t - 1] * amount[t] for t in periods}
        sizes = [getattr(ledger.own, f"{market}_size_{k}") for k in numbers]
        step = Var(numbers, periods, bounds=lambda _, k, t: (0, sizes[k][t - 1]))
        block.add_component(f"{market}_step", step)
        total = {t: amount[t] == sum(step[k, t] for k in numbers) for t in periods}
        block.add_component(f"{market}_steps", Constraint(periods, rule=total))
        return {t: sum(prices[k][t - 1] * step[k, t] for k in numbers) for t in periods}

    def keep_to_available(self, block: Block, ledger: Ledger) -> None:
        """Hold its level within each scenario's limits."""
        ledger.limit("available", block.output, ledger.own.low_given, ledger.own.high_given)

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        """Record what it sells and buys at this output in period t."""
        ledger.sell(self.carrier, self.places[self.carrier], t, output)


def netted(plan: Vector, up: Indices, down: Indices) -> Vector:
    """A balancing plan that either rises or falls. An offer with one price for both lets a solver do both at once."""
    net = plan.copy()
    both = np.minimum(plan[up], plan[down])
    net[up] -= both
    net[down] -= both
    return net
