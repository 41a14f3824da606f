"""What an owner sees when it bids, hour by hour: no more than a real firm would, and never the scenario to come."""

from types import SimpleNamespace

import numpy as np

from seqeq.agents.kinds.producer import slowest_ramp
from seqeq.agents.offers.rules import rows_of
from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.strategies import Seen
from seqeq.market.simulation.payment import Payment
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Indices, Vector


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
        rows = rows_of(case, units)
        forecasts = {f"{carrier}_demand": case.demand_of(carrier) for carrier in self._carriers}
        forecasts["wind"] = sum(map(case.forecast_of, case.series("wind")), np.zeros(len(case.periods)))
        forecasts["available"] = np.array([case.planned("availability", row.name, row.capacity) for row in rows])
        forecasts["cost"] = np.array([case.cost_of(row) for row in rows])
        today_parts = {part: self._filled(figures) for part, figures in forecasts.items()}
        today_parts |= {what: np.array([_state(case, what, row) for row in rows]) for what in ("output", "on", "level")}
        self._today = np.concatenate(list(today_parts.values()), axis=None)
        by_period, by_unit = (self._width,), (len(units), self._width)
        self._shapes: dict[str, tuple[int, ...]] = {f"{carrier}_price": by_period for carrier in self._carriers}
        self._shapes |= {f"balancing_{carrier}_price": by_period for carrier in self._carriers}
        self._shapes |= {"sold": by_unit, "delivered": by_unit, "profit": (1,)}
        self._shapes |= {part: figures.shape for part, figures in today_parts.items()}
        self._price_rows = np.array(list(self._carriers.values()))
        self._places: Indices | None = None  # of its units among a payment's sellers

    def seen(self, last: Payment) -> Seen:
        """`last` is the payment of the day before."""
        if self._places is None:
            names = [seller.name for seller in last.sellers]
            self._places = np.array([names.index(name) for name in self._names])
            self._owns = np.array([seller.owner == self._owner for seller in last.sellers], float)
        prices = last.prices.take(self._price_rows, 0), last.balancing_prices.take(self._price_rows, 0)
        hourly = np.concatenate([*prices, last.sold.take(self._places, 0), last.delivered.take(self._places, 0)])
        return Seen(
            np.concatenate([self._filled(hourly).ravel(), [last.profit @ self._owns], self._today]), self._shapes
        )

    def _filled(self, figures: Vector) -> Vector:
        """With as many periods as the longest day."""
        if missing := self._width - figures.shape[-1]:
            return np.concatenate([figures, np.zeros((*figures.shape[:-1], missing))], axis=-1)
        return figures


def _state(case: Case, what: str, unit: SimpleNamespace) -> float:
    """Where a unit starts the day; if no scenario was drawn, in expectation. Zero for what it has not, or is open."""
    output = getattr(unit, "initial_output", None) or 0
    was_on = (getattr(unit, "initial_hours", None) or output) > 0 or not getattr(unit, "committable", False)
    carries_output = slowest_ramp(unit) < np.inf  # of any other plant, the first day's would show on every day
    initial = {"output": output if carries_output else 0, "on": was_on, "level": getattr(unit, "initial_level", 0)}[
        what
    ]
    by_scenario = case.start_of(what, unit.name, float(initial))[1:]
    return float(case.expected(by_scenario[:, np.newaxis])[0])
