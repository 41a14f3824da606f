"""A wind farm, which offers at no cost and may spill."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Self

import numpy as np
from pyomo.core import Constraint, Var

from seqeq.agents.ledger import Ledger
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.solver.compiler import Block


class WindProducer(Trader):
    kind = "wind"

    def __init__(self, farm: SimpleNamespace) -> None:
        super().__init__(farm.name, farm.owner)
        self.farm = farm

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return map(cls, case.rows("wind_farms"))

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ w ≤ expected wind, or the farm's capacity under `stoch`"""
        expected = np.array(list(ledger.case.probabilities.values())) @ ledger.case.wind_of(self.name)
        most = [self.farm.capacity] * len(expected) if ledger.rules.stochastic else expected.tolist()
        block.output = Var(ledger.periods, bounds=lambda _, t: (0, most[t - 1]))
        for t in ledger.periods:
            ledger.sell("power", self.farm.bus, t, block.output[t])

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """0 ≤ w ≤ the scenario's wind"""
        wind = ledger.uncertain(ledger.case.wind_of(self.name))
        block.output = Var(ledger.periods, bounds=(0, None))
        block.available = Constraint(ledger.periods, rule=lambda b, t: b.output[t] <= wind[t])
        for t in ledger.periods:
            ledger.sell("power", self.farm.bus, t, block.output[t])
