"""P-B: the day-ahead optimum when gas-fired plants pay the gas price plus χ_t.

minimise    the expected true cost, over χ
subject to  |χ_t| ≤ price_adjustment_limit
            Σ_t χ_t · fuel_t = 0, unless the budget is free
"""

import numpy as np

from seqeq.agents.messages import Good
from seqeq.market.bilevel import BilevelDesign
from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.clearing import Schedule, Setup
from seqeq.market.search.lower_level import LowerLevel
from seqeq.market.search.master import Master
from seqeq.market.search.price_path import price_path, traceable
from seqeq.market.signals import PriceSignal
from seqeq.solver import Vector


class PriceBased(BilevelDesign):
    title = "P-B"
    explanation = (
        "the optimum when plants pay the gas price plus χ, which an operator sets for each period within "
        "`price_adjustment_limit`. The payments χ · fuel must sum to zero, unless `--budget free`."
    )
    has_budget = True
    signal = PriceSignal()
    effort = 4

    def lower_level(self, setup: Setup) -> LowerLevel:
        """The day-ahead market with |χ| within the case's limit, by default the gas suppliers' largest cost."""
        if (limit := setup.case.price_adjustment_limit) is None:
            limit = max(
                (abs(setup.case.cost_of(seller)).max() for seller in setup.case.rows("gas_suppliers")), default=0
            )
        return LowerLevel(setup, self.signal, float(limit), neutral=setup.options.budget == "neutral")

    def reachable(self, level: LowerLevel) -> Formulation:
        return price_path(level) if traceable(level) else super().reachable(level)

    def intrusion(self, master: Master, level: LowerLevel, usual: Vector) -> Master:
        """The master, with Σ |χ| as the measure that ranks equally good signals."""
        return master.measuring(master.signal, np.zeros(master.signal.shape[0]))

    def values(self, setup: Setup, schedule: Schedule, prices: dict[Good, float]) -> dict[Good, float]:
        """The signal: the prices that the search has put on the rights, without those that are zero."""
        return {right: price for right, price in prices.items() if abs(price) > 1e-10}


DESIGN = PriceBased("pb")
