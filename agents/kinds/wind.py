"""A wind farm, which offers at no cost and may spill."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.lp.problem import Problem
from seqeq.scenarios.case import Case
from seqeq.solver import Block, Vector


class WindProducer(Alike):
    kind = "wind"

    def __init__(self, farm: SimpleNamespace, case: Case) -> None:
        super().__init__(farm.name, farm.owner)
        self.farm = farm
        self.places = {"power": farm.bus}
        self.wind, self.forecast = case.series("wind")[farm.name], case.forecast_of(farm.name)

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(farm, case) for farm in case.rows("wind_farms"))

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        default_offer = np.full(len(self.forecast), self.farm.capacity) if rules.stochastic else self.forecast
        offered = rules.wind_offers.get(self.name, default_offer)
        return {"wind": self.wind, "offered": offered, "capacity": max(self.farm.capacity, self.wind.max())}

    def foreseen(self, problem: Problem, weights: Vector) -> Vector:
        return self.forecast

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ w ≤ the forecast or expected wind, unless the design lets it offer another amount"""
        block.output = Var(ledger.periods, bounds=lambda _, t: (0, ledger.own.offered[t - 1]))
        for t in ledger.periods:
            ledger.sell("power", self.farm.bus, t, block.output[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ w ≤ the scenario's wind"""
        wind = ledger.uncertain(ledger.own.wind)
        block.output = Var(ledger.periods, bounds=(0, ledger.own.capacity))  # ties are shared pro rata to this bound
        block.available = Constraint(ledger.periods, rule=lambda b, t: b.output[t] <= wind[t])
        for t in ledger.periods:
            ledger.sell("power", self.farm.bus, t, block.output[t])
