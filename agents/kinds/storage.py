"""A battery or a gas store, by its carrier. It may change its plan freely in balancing."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules, Tables
from seqeq.agents.participant import DAY_AHEAD
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block, Expression, Vector


class Storage(Alike):
    kind = "storage"
    producer = True

    def __init__(self, store: SimpleNamespace, case: Case) -> None:
        super().__init__(store.name, store.owner)
        self.store, self.carrier = store, store.carrier
        self.places = {store.carrier: getattr(store, CARRIERS[store.carrier].place)}
        self.starts, self._periods = starting_levels(store, case), len(case.periods)
        self.expected_start = sum(weight * self.starts[name] for name, weight in case.probabilities.items())

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(store, case) for store in case.rows("storage"))

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        return type(self), self.carrier, len(set(self._starts(stage))) > 1

    def _starts(self, stage: str) -> list[float]:
        return [level for scenario, level in self.starts.items() if bool(scenario) == (stage != DAY_AHEAD)]

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        names = "capacity", "volume", "initial_level", "charge_efficiency", "discharge_efficiency"
        starts = self._starts(stage)
        start = np.outer(starts, np.arange(self._periods) == 0) if len(set(starts)) > 1 else starts[0]
        return {name: getattr(self.store, name) for name in names} | {"start": start}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        store, periods = ledger.own, ledger.periods
        block.charge = Var(periods, bounds=(0, store.capacity))
        block.discharge = Var(periods, bounds=(0, store.capacity))
        block.level = Var(periods, bounds=(0, store.volume))
        block.level[periods[-1]].setlb(store.initial_level)
        start = ledger.uncertain(store.start)[1] if isinstance(store.start, Tables) else store.start

        def stored(block: Block, t: int) -> Expression:
            """level_t = level_{t−1} + η_charge · charge − discharge / η_discharge"""
            before = block.level[t - 1] if t > 1 else start
            change = store.charge_efficiency * block.charge[t] - block.discharge[t] / store.discharge_efficiency
            return block.level[t] == before + change

        block.stored = Constraint(periods, rule=stored)
        for t in periods:
            ledger.sell(self.carrier, self.places[self.carrier], t, block.discharge[t] - block.charge[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self.day_ahead(block, ledger)


def starting_levels(store: SimpleNamespace, case: Case) -> dict[str, float]:
    """By scenario, where the day-ahead market's is the empty name."""
    levels = case.start_of("level", store.name, store.initial_level).tolist()
    return dict(zip(["", *case.probabilities], levels, strict=True))


def operation(
    store: SimpleNamespace, sold: Vector, start: float, hours: float = 1
) -> tuple[Vector, Vector, Vector, Vector]:
    """Charge, discharge, level and energy burnt, by period, of the plan that makes these net sales and burns least.

    What is burnt is counted at the bus: how much more a store that does one thing at a time would have sold.
    A store that does one thing at a time rises by η_charge · bought − sold / η_discharge. Where that would overfill
    it, now or later, it charges and discharges `both` more, which loses both · (1 / η_discharge − η_charge).
    """
    gained, drawn = store.charge_efficiency, 1 / store.discharge_efficiency
    rise = -sold * hours * np.where(sold < 0, gained, drawn)
    spare = (store.capacity - abs(sold)).clip(0) * hours  # what can go in and out at once
    highest = np.full(len(sold), float(store.volume))  # from which the later periods can be kept within the volume
    for t in range(len(sold) - 1, 0, -1):
        highest[t - 1] = min(store.volume, highest[t] - rise[t] + spare[t] * (drawn - gained))
    levels = np.full(len(sold) + 1, float(start))
    for t in range(len(sold)):
        levels[t + 1] = min(levels[t] + rise[t], highest[t])
    change = np.diff(levels)
    both = np.minimum((rise - change).clip(0) / (drawn - gained or np.inf), spare) / hours
    charge, discharge = (-sold).clip(0) + both, sold.clip(0) + both
    burnt = np.minimum(charge * (1 - gained / drawn), discharge * (drawn / gained - 1))
    return charge, discharge, levels[1:], burnt * hours
