"""What an owner sees when it bids, hour by hour: no more than a real firm would, and never the scenario to come."""

from types import SimpleNamespace

import numpy as np

from seqeq.agents.offers.sellers import Sellers
from seqeq.market.simulation.payment import Payment
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Vector

Seen = dict[str, Vector]  # docs/learning.md lists the parts


def longest_day(case: Case) -> int:
    """The periods that a day plans. Figures of a shorter last day are filled up with zeros."""
    in_windows = case.window or len(case.windows) > 1
    return (case.horizon or 0) + case.lookahead if in_windows else len(case.periods)


class Sight:
    """One owner's on one day."""

    def __init__(self, today: Sellers, owner: str) -> None:
        case, self._owner, self._width = today.case, owner, longest_day(today.case)
        units = today.owned[owner]
        self._names = [unit.name for unit in units]
        traded = {unit.carrier for unit in today.bidders.values()}
        self._carriers = {carrier: row for row, carrier in enumerate(CARRIERS) if carrier in traded}
        tables = [*(carrier.sellers for carrier in CARRIERS.values()), "storage"]
        by_name = {row.name: row for table in tables for row in case.rows(table) if row.owner == owner}
        rows = [by_name[name] for name in self._names]
        forecasts = {f"{carrier}_demand": case.demand_of(carrier) for carrier in self._carriers}
        forecasts["wind"] = sum(map(case.forecast_of, case.series("wind")), np.zeros(len(case.periods)))
        forecasts["available"] = np.array([case.planned("availability", row.name, row.capacity) for row in rows])
        forecasts["cost"] = np.array([case.cost_of(row) for row in rows])
        self._today = {part: self._filled(figures) for part, figures in forecasts.items()}
        self._today |= {what: np.array([_state(case, what, row) for row in rows]) for what in ("output", "on", "level")}
        for figures in self._today.values():
            figures.flags.writeable = False
        self._places: list[int] = []  # of its units among a payment's sellers
        self._sellers: list[int] = []  # and of all that it owns

    def seen(self, last: Payment) -> Seen:
        """`last` is the payment of the day before."""
        if not self._places:
            names = [seller.name for seller in last.sellers]
            self._places = [names.index(name) for name in self._names]
            self._sellers = [i for i, seller in enumerate(last.sellers) if seller.owner == self._owner]
        prices, later_prices = self._filled(last.prices), self._filled(last.balancing_prices)
        seen = {f"{carrier}_price": prices[row] for carrier, row in self._carriers.items()}
        seen |= {f"balancing_{carrier}_price": later_prices[row] for carrier, row in self._carriers.items()}
        seen["sold"] = self._filled(last.sold.take(self._places, axis=0))
        seen["delivered"] = self._filled(last.delivered.take(self._places, axis=0))
        seen["profit"] = last.profit.take(self._sellers).sum(keepdims=True)
        return seen | self._today

    def _filled(self, figures: Vector) -> Vector:
        """A copy with as many periods as the longest day."""
        if figures.shape[-1] == self._width:
            return figures.copy()
        whole = np.zeros((*figures.shape[:-1], self._width))
        whole[..., : figures.shape[-1]] = figures
        return whole


def _state(case: Case, what: str, unit: SimpleNamespace) -> float:
    """Where a unit starts the day; if no scenario was drawn, in expectation. Zero for what it has not, or is open."""
    output = getattr(unit, "initial_output", None) or 0
    was_on = (getattr(unit, "initial_hours", None) or output) > 0 or not getattr(unit, "committable", False)
    initial = {"output": output, "on": was_on, "level": getattr(unit, "initial_level", 0)}[what]
    by_scenario = case.start_of(what, unit.name, float(initial))[1:]
    return float(case.expected(by_scenario[:, np.newaxis])[0])
