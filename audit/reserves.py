"""Can the plants hold the reserve that they are paid for, and is it what the case requires?"""

import numpy as np

from seqeq.audit.arrays import Reported
from seqeq.audit.quantities import steps
from seqeq.audit.sheets import Array, column
from seqeq.scenarios.goods import RESERVES


class Reserve:
    """Checks the tables, and enters the money in the run. Arrays are periods by traders, and money is for an hour."""

    def __init__(self, run: Reported) -> None:
        required, plants = run.case.tables["reserves"], run.case.tables["generators"]
        self._run, self._margins = run, dict[str, Array]()
        self.gain: Array = 0.0  # of each plant on what it holds
        self.held = {way: np.zeros(run.cost.shape) for way in RESERVES}
        self._cost = np.pad(column(plants, "reserve_cost"), (0, len(run.names) - len(plants)))
        self._is_plant = np.arange(len(run.names)) < len(plants)
        self.reach = _reach(run)
        ways = [way for way in RESERVES if len(required) and required[way].notna().any()]
        for way in RESERVES if ways or len(run.sheets["reserves"]) else ():
            self._check(way, column(required, way) if way in ways else None)

    def room(self, way: str, output: Array, low: Array, high: Array) -> Array:
        """The most that a plant can hold, if a call may take it anywhere from `low` to `high`."""
        run = self._run
        room = np.minimum(run.up, high - output) if way == "up" else np.minimum(run.down, output - low)
        return room.clip(0) * self._is_plant

    def most_gain(self, output: Array, low: Array, high: Array) -> Array:
        return sum(margin.clip(0) * self.room(way, output, low, high) for way, margin in self._margins.items())

    def corners(self, low: Array, high: Array) -> list[Array]:
        """The outputs at which more energy begins to cost reserve."""
        return [high - self._run.up if way == "up" else low + self._run.down for way in self._margins]

    def _check(self, way: str, required: Array | None) -> None:
        run, sheet, prices = self._run, self._run.sheets["reserves"], self._run.sheets["prices"]
        every, slack, plants = np.arange(len(sheet)), run.slack["power"], list(run.names[self._is_plant])
        at = sheet.numbered("period", run.periods, every), sheet.numbered("name", plants, every)
        told, held = sheet.figures(way, every), self.held[way]
        np.add.at(held, at, told.values)
        room = self.room(way, run.sold.values[0], *self.reach) * (required is not None)
        run.faults.within(told, 0, room[at], slack, "by its schedule, its limits, its ramps and the case's requirement")
        if required is None:
            return
        for (t,) in run.faults.first_of(abs(held.sum(axis=1) - required) > slack):
            fault = f"sums to {held[t].sum():.10g} in period {t + 1}, but the case requires {required[t]:.10g}."
            run.faults.found.append(f"{sheet.file}, column {way}: {fault}")
        rows = prices.laid_out(prices.holds("carrier", RESERVES[way]), scenario=[""], period=run.periods)[0]
        price = prices.figures("price", rows).values[:, None]
        self._margins[way] = price - self._cost
        self.gain = self.gain + self._margins[way] * held
        run.side_income += run.hours * run.by_window(price * (held - required[:, None] * _shares(run)))
        run.side_costs += run.hours * run.by_window(self._cost * held)


def _reach(run: Reported) -> tuple[Array, Array]:
    """The lowest and the highest day-ahead output that a call could bring: by limits, starts and stops, and ramps."""
    low, high, own = run.low[0].copy(), run.high[0].copy(), run.ramped
    before, fall, rise = (figures[0] for figures in steps(run, own))
    low[:, own] = np.maximum(low[:, own], before - fall)
    high[:, own] = np.minimum(high[:, own], before + rise)
    return low, high


def _shares(run: Reported) -> Array:
    """Consumers of power pay by their expected demand, and in a period without any, alike."""
    consumers = (run.kind == "consumer") & (run.carrier[run.place] == "power")
    demand = (-run.low[0]).clip(0) * consumers
    demand[~demand.any(axis=1)] = consumers
    return demand / demand.sum(axis=1, keepdims=True)
