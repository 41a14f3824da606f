"""A DC cable or an electrolyser: it buys at one place and sells at another. Its quantity is its intake."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from seqeq.agents.kinds.regulating import Regulating
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.participant import DAY_AHEAD
from seqeq.scenarios.case import Case
from seqeq.scenarios.goods import POWER
from seqeq.solver import Expression


class Link(Regulating):
    kind = "link"

    def __init__(self, link: SimpleNamespace, case: Case) -> None:
        # Series are scenarios by periods. A link's availability is the same in every scenario, so one row is enough.
        high = case.series_of("availability", link.name, link.capacity)[:1]
        low = np.minimum(case.series_of("min_outputs", link.name, link.min_flow), high)
        super().__init__(link.name, link.owner, low, high, case.cost_of(link))
        self.carrier = link.from_carrier
        self.efficiency = link.efficiency
        self.places = {}  # that takes one place for each carrier, but a cable has two: its `ends`
        self.ends = (link.from_carrier, getattr(link, "from")), (link.to_carrier, link.to)
        self._zones = [case.zones.get(place) for _, place in self.ends]

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        return (cls(link, case) for link in case.rows("links"))

    def likeness(self, stage: str, rules: Rules) -> tuple[object, ...]:
        return type(self), self.ends

    def figures(self, stage: str, rules: Rules) -> dict[str, Any]:
        own = super().figures(stage, rules) | {"efficiency": self.efficiency}
        if stage == DAY_AHEAD and self._within_one_price_area(rules):
            # It could only earn by wasting what it carries at a negative price, so it carries as little as it may.
            own["low"] = own["high"] = np.clip(0, own["low"], own["high"])
        return own

    def _within_one_price_area(self, rules: Rules) -> bool:
        """Whether both ends have the same day-ahead price."""
        (from_carrier, _), (to_carrier, _) = self.ends
        if from_carrier != to_carrier or rules.nodal:
            return False
        if rules.prices == "zonal" and self.carrier == POWER.name:
            from_zone, to_zone = self._zones
            return from_zone == to_zone
        return True

    def trade(self, ledger: Ledger, t: int, output: Expression) -> None:
        """A link's `output`, which its limits and costs are about, is its intake."""
        from_end, to_end = self.ends
        ledger.buy(*from_end, t, output)
        ledger.sell(*to_end, t, ledger.own.efficiency * output)
        ledger.quantities[t] = output
