"""A wind farm, which offers at no cost and may spill."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.alike import Alike
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.scenarios.case import Case
from seqeq.solver import Block


class WindProducer(Alike):
    kind = "wind"

    def __init__(self, farm: SimpleNamespace) -> None:
        super().__init__(farm.name, farm.owner)
        self.farm, self.places = farm, {"power": farm.bus}

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return map(cls, case.rows("wind_farms"))

    def figures(self, case: Case, rules: Rules) -> dict[str, Any]:
        wind = case.wind_of(self.name)
        expected = np.array(list(case.probabilities.values())) @ wind
        return {"wind": wind, "offered": np.full(len(expected), self.farm.capacity) if rules.stochastic else expected}

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ w ≤ expected wind, or the farm's capacity under `stoch`"""
        block.output = Var(ledger.periods, bounds=lambda _, t: (0, ledger.own.offered[t - 1]))
        for t in ledger.periods:
            ledger.sell("power", self.farm.bus, t, block.output[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ w ≤ the scenario's wind"""
        wind = ledger.uncertain(ledger.own.wind)
        block.output = Var(ledger.periods, bounds=(0, None))
        block.available = Constraint(ledger.periods, rule=lambda b, t: b.output[t] <= wind[t])
        for t in ledger.periods:
            ledger.sell("power", self.farm.bus, t, block.output[t])
