"""A battery or a gas store, by its carrier. It may change its plan freely in balancing."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules, Uncertain
from seqeq.agents.lp.problem import Problem
from seqeq.agents.offers.offered import Offered, Offers
from seqeq.agents.participant import DAY_AHEAD, Carried
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block, Expression, Vector


class Operation(NamedTuple):
    """What a store does, by period. `burnt` is the sale that it loses by charging and discharging at once."""

    charge: Vector
    discharge: Vector
    level: Vector
    burnt: Vector
    spilt: Vector


class Storage(Alike):
    kind = "storage"
    producer = provisional = True
    offered: Offered | None = None  # what its owner asks for discharging, and the capacity that it offers for that

    def __init__(self, store: SimpleNamespace, case: Case) -> None:
        super().__init__(store.name, store.owner)
        self.store = store
        self.carrier = store.carrier
        self.places = {store.carrier: getattr(store, CARRIERS[store.carrier].place)}
        self.inflow = case.series_of("inflows", store.name, store.inflow)[0]
        self._retention = (1 - store.standing_loss) ** case.period_hours  # the share of its level that lasts a period
        carried = case.start_of("level", store.name, np.nan)  # the initial level suffers no loss before it is used
        self._starts = np.where(np.isnan(carried), store.initial_level, self._retention * carried)

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(store, case) for store in case.rows("storage"))

    def prepare(self, case: Case, offers: Offers | None, earlier: Self | None) -> None:
        self.offered = offers.by_unit.get(self.name) if offers else None

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        kinds = np.ndim(self._start(stage)), self.store.cyclic, bool(self.inflow.any()), bool(self.offered)
        return type(self), self.carrier, *kinds

    def _start(self, stage: str) -> float | Vector:
        """The level at the start. If scenarios differ, a table of scenarios by periods that is zero after period 1."""
        starts = self._starts[:1] if stage == DAY_AHEAD else self._starts[1:]  # day-ahead first, then each scenario
        return np.outer(starts, np.arange(len(self.inflow)) == 0) if np.ptp(starts) else float(starts[0])

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        store = self.store
        names = "capacity", "charge_capacity", "volume", "min_level", "charge_efficiency", "discharge_efficiency"
        figures = {name: getattr(store, name) for name in names}
        figures |= {"start": self._start(stage), "kept": self._retention, "inflow": self.inflow}
        # A plan for all scenarios knows that only the final plans cost anything.
        counts = not (rules.stochastic and stage == DAY_AHEAD)
        figures["cost"] = store.cost if counts else 0.0
        if self.offered:
            (asked,) = self.offered.prices[DAY_AHEAD]
            figures |= {"asked": asked if counts else 0 * asked, "on_offer": self.offered.capacity}
        return figures | {"final_level": max(store.min_level, 0 if store.cyclic else store.final_level)}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        store, periods = ledger.own, ledger.periods
        has_inflow = self.inflow.any()
        block.charge = Var(periods, bounds=(0, store.charge_capacity))
        block.discharge = Var(
            periods, bounds=lambda _, t: (0, store.on_offer[t - 1] if self.offered else store.capacity)
        )
        block.level = Var(periods, bounds=(store.min_level, store.volume))
        block.level[periods[-1]].setlb(store.final_level)
        if has_inflow:
            block.spilt = Var(periods, bounds=lambda _, t: (0, store.inflow[t - 1]))
        start = ledger.uncertain(store.start)[1] if isinstance(store.start, Uncertain) else store.start
        start = store.kept * block.level[periods[-1]] if self.store.cyclic else start

        def stored(block: Block, t: int) -> Expression:
            """level_t = (1 − loss)^h · level_{t−1} + η_charge · charge − discharge / η_discharge + inflow − spilt"""
            before = store.kept * block.level[t - 1] if t > 1 else start
            change = store.charge_efficiency * block.charge[t] - block.discharge[t] / store.discharge_efficiency
            return block.level[t] == before + change + (store.inflow[t - 1] - block.spilt[t] if has_inflow else 0)

        block.stored = Constraint(periods, rule=stored, doc="limits on its level")
        for t in periods:
            ledger.sell(self.carrier, self.places[self.carrier], t, block.discharge[t] - block.charge[t])
            cost = store.cost * block.discharge[t]
            asked = store.asked[t - 1] * block.discharge[t] if self.offered else cost
            ledger.cost(t, asked, true=cost)
            if self.offered:
                ledger.mark_up(t, asked - cost)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self.day_ahead(block, ledger)

    def carries(self, problem: Problem, plan: Vector, period: int, market: int) -> Carried:
        level = self.operation(plan).level[period - 1]
        return {("level", self.name): np.clip(level, self.store.min_level, self.store.volume)}

    def operation(self, plan: Vector) -> Operation:
        """Split a plan, whose columns are charge, discharge, level and any spill, each by period."""
        count = len(self.inflow)
        charge, discharge, level = plan[: 3 * count].reshape(3, -1)
        spilt = plan[3 * count : 4 * count] if self.inflow.any() else np.zeros(count)
        round_trip = self.store.charge_efficiency * self.store.discharge_efficiency
        burnt = np.minimum(charge * (1 - round_trip), discharge * (1 / round_trip - 1))
        return Operation(charge, discharge, level, burnt, spilt)

    def weighted(self, width: int, moved: Vector, spilt: Vector) -> Vector:
        """A cost for each of its LP's columns: `moved` on charge and discharge, `spilt` on spill, both by period."""
        count = len(self.inflow)
        cost = np.zeros(width)
        cost[: 2 * count] = np.tile(moved, 2)
        if self.inflow.any():
            cost[3 * count : 4 * count] = spilt
        return cost
