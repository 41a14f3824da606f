"""Those who sell plants rights: the holders of fuel limits and of the carbon cap, and the poster of a signal."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Self

from pyomo.core import Var

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.messages import EVERYWHERE, HORIZON, LOOKAHEAD, Good
from seqeq.agents.operator import Operator
from seqeq.agents.participant import DAY_AHEAD, Participant
from seqeq.agents.trader import Trader
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import CARBON, GAS
from seqeq.scenarios.scale import Scale
from seqeq.solver import Block

FUEL_LIMIT = "fuel_limit"


def with_lookahead(caps: dict[Good, float], case: Case) -> dict[Good, float]:
    """The caps, plus a separate pro-rata cap on the window's lookahead for each cap over the horizon."""
    share = (len(case.periods) - case.kept) / case.kept
    extra = {right._replace(period=LOOKAHEAD): cap * share for right, cap in caps.items() if right.period == HORIZON}
    return caps | extra if share else caps


def _periods_covered(right: Good, case: Case) -> Sequence[int]:
    stretches = {HORIZON: case.periods[: case.kept], LOOKAHEAD: case.periods[case.kept :]}
    return stretches.get(right.period, [right.period])


class RightsSeller(Participant):
    kind = "operator"

    def __init__(self, rights: dict[Good, float], by: str | None, name: str = "market operator") -> None:
        """`rights` has each one's cap or price, and `by` is the plants' column that names their groups."""
        super().__init__(name)
        self.rights, self.by = rights, by
        self.carrier = next(iter(rights)).carrier  # all are of one kind

    @staticmethod
    def factor(scale: Scale) -> float:
        """The factor that converts the figures in `rights` from the engine's units to the case's."""
        return scale.amount(GAS.name)

    def unscaled(self, scale: Scale) -> Self:
        """A copy of this seller in the case's units."""
        factor = self.factor(scale) / self.factor(Scale(units=scale.units))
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


class Holder(Caps):
    """Sells rights up to caps that the case sets, which apply in both markets."""

    def on_sale(self, stage: str) -> Iterable[Good]:
        return self.rights

    def balancing(self, block: Block, ledger: Ledger) -> None:
        self.day_ahead(block, ledger)


class FuelLimitHolder(Holder):
    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        most_fuel: dict[str, float] = defaultdict(float)
        for plant in case.rows("generators"):
            most_fuel[plant.fuel_zone] += (plant.heat_rate or 0) * plant.capacity
        rows = case.rows("fuel_limits")
        limits = {Good(FUEL_LIMIT, r.fuel_zone, HORIZON if r.period == "all" else r.period): r.limit for r in rows}
        # A limit that the plants cannot pass is left out: over the horizon it would tie the periods together.
        rights = {}
        for right, limit in with_lookahead(limits, case).items():
            peak = most_fuel[right.location]
            total = sum(min(peak, limits.get(right._replace(period=t), peak)) for t in _periods_covered(right, case))
            if limit < (total if right.period in (HORIZON, LOOKAHEAD) else peak):
                rights[right] = limit
        return (cls(rights, "fuel_zone", "fuel limit holder"),) if rights else ()


class CarbonCapHolder(Holder):
    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        if case.carbon_cap is None:
            return ()
        most_emitted = 0.0  # in one period; a cap that the plants cannot pass is left out
        for plant in case.rows("generators"):  # one that captures carbon emits most at its least output
            least = min(float(case.series_of("min_outputs", plant.name, plant.min_output).min()), 0)
            most_emitted += plant.emission_rate * (plant.capacity if plant.emission_rate > 0 else least)
        caps = with_lookahead({Good(CARBON, EVERYWHERE, HORIZON): case.carbon_cap}, case)
        rights = {right: cap for right, cap in caps.items() if cap < most_emitted * len(_periods_covered(right, case))}
        return (cls(rights, None, "carbon cap holder"),) if rights else ()


class PriceAdjustment(RightsSeller, Trader):
    """A price signal: sells the right to burn gas day-ahead at χ, in any amount that the plants could want."""

    @staticmethod
    def factor(scale: Scale) -> float:
        return scale.price(GAS.name)

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        plants = ledger.case.rows("generators")
        least = {p.name: ledger.case.series_of("min_outputs", p.name, p.min_output).min() for p in plants}
        plenty = 1 + 2 * sum((p.heat_rate or 0) * max(p.capacity, -float(least[p.name])) for p in plants)
        block.sold = Var([right.period for right in self.rights], bounds=(-plenty, plenty))
        for right, price in self.rights.items():
            sold = block.sold[right.period]
            ledger.sell(right.carrier, right.location, right.period, sold)
            ledger.cost(right.period, price * sold, true=0)

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """Signals act on the day-ahead market only."""
