"""Those who sell gas-fired plants the right to burn gas: the holder of fuel limits, and the poster of a signal."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Self

from pyomo.core import Var

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.messages import HORIZON, Good
from seqeq.agents.operator import Operator
from seqeq.agents.participant import DAY_AHEAD, Participant
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import GAS
from seqeq.scenarios.scale import Scale
from seqeq.solver import Block

FUEL_LIMIT = "fuel_limit"


class RightsSeller(Participant):
    kind = "operator"

    def __init__(self, rights: dict[Good, float], by: str | None, name: str = "market operator") -> None:
        """`rights` has each one's cap or price, and `by` is the plants' column that names their groups."""
        super().__init__(name)
        self.rights, self.by, self.carrier = rights, by, next(iter(rights)).carrier

    @staticmethod
    def factor(scale: Scale) -> float:
        """From the engine's units to the case's, for the figures in `rights`."""
        return scale.amount(GAS.name)

    def unscaled(self, scale: Scale) -> Self:
        factor = self.factor(scale) / self.factor(Scale())
        return type(self)({right: value * factor for right, value in self.rights.items()}, self.by, self.name)

    def on_sale(self, stage: str) -> Iterable[Good]:
        return self.rights if stage == DAY_AHEAD else ()


class Caps(RightsSeller, Operator):
    """Sells rights up to a cap, at whatever they fetch. As a volume signal it acts day-ahead only."""

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        caps = {(right.location, right.period): cap for right, cap in self.rights.items()}
        block.sold = Var(list(caps), bounds=lambda _, group, t: (None, caps[group, t]))
        block.sold.doc = self.carrier.replace("_", " ")
        for (group, t), sold in block.sold.items():
            ledger.sell(self.carrier, group, t, sold)


class FuelLimitHolder(Caps):
    """Holds the zones' fuel limits, which apply in both markets."""

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        most: dict[str, float] = defaultdict(float)
        for plant in case.rows("generators"):
            most[plant.fuel_zone] += (plant.heat_rate or 0) * plant.capacity
        limits = {(row.fuel_zone, row.period): row.limit for row in case.rows("fuel_limits")}
        # A limit that the plants cannot pass is left out: over the horizon it would tie the periods together.
        rights = {}
        for (zone, period), limit in limits.items():
            whole = sum(min(most[zone], limits.get((zone, t), most[zone])) for t in case.periods)
            if limit < (whole if period == "all" else most[zone]):
                rights[Good(FUEL_LIMIT, zone, HORIZON if period == "all" else period)] = limit
        return (cls(rights, "fuel_zone", "fuel limit holder"),) if rights else ()

    def on_sale(self, stage: str) -> Iterable[Good]:
        return self.rights

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self.day_ahead(block, ledger)


class PriceAdjustment(RightsSeller, Trader):
    """A price signal: sells the right to burn gas day-ahead at χ, in any amount that the plants could want."""

    @staticmethod
    def factor(scale: Scale) -> float:
        return scale.price(GAS.name)

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        plants = ledger.case.rows("generators")
        plenty = 1 + 2 * sum((plant.heat_rate or 0) * max(plant.capacity, -plant.min_output) for plant in plants)
        block.sold = Var([right.period for right in self.rights], bounds=(-plenty, plenty))
        for right, price in self.rights.items():
            sold = block.sold[right.period]
            ledger.sell(right.carrier, right.location, right.period, sold)
            ledger.cost(right.period, price * sold, true=0)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """Signals act on the day-ahead market only."""
