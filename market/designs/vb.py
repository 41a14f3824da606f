"""V-B: the day-ahead optimum under caps on the fuel of each area (1t, 1u).

minimise    the expected cost, over the caps                              (1a)
subject to  Σ heat_rate · output ≤ cap, for each area and period, day-ahead
"""

from seqeq.agents.messages import Good
from seqeq.market.bilevel import BilevelDesign
from seqeq.market.clearing import Schedule, Setup
from seqeq.market.signals import VolumeSignal


class VolumeBased(BilevelDesign):
    title = "V-B"
    explanation = "the optimum under caps on each `area`'s fuel, which an operator sets for the least expected cost."
    signal = VolumeSignal("area", by="area")
    effort = 2

    def values(self, setup: Setup, schedule: Schedule, prices: dict[Good, float]) -> dict[Good, float]:
        """Cap a group at what it should burn, but only where it would otherwise burn more."""
        return self.binding(setup, self.signal.fuel_use(setup.case, schedule), {})


DESIGN = VolumeBased("vb")
