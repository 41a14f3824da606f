"""Forward contracts, settled in money: in every period the owner gets quantity · (price − day-ahead price)."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from seqeq.agents.offers.strategies import Unit
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import rank_of
from seqeq.scenarios.text import printable, quoted, suggestion


class Forward(NamedTuple):
    quantity: float
    price: float
    carrier: str  # power, unless the owner has gas fields only

    def pays(self, case: Case, mean_prices: Mapping[str, float]) -> float:
        """Over a day, from the mean day-ahead price of each carrier."""
        return round(case.kept * case.period_hours * self.quantity * (self.price - mean_prices[self.carrier]), 9)


def require_owner(owner: str, units: Mapping[str, Unit]) -> None:
    if owner not in (owners := list(dict.fromkeys(unit.owner for unit in units.values()))):
        raise InputError(printable(f"{quoted(owner)} owns no plant or gas field.{suggestion(str(owner), owners)}"))


def checked_forwards(given: Any, units: Mapping[str, Unit]) -> dict[str, Forward]:
    """Each is a pair, or text such as 50@30."""
    if not isinstance(given, Mapping):
        raise InputError("`forwards` must be {owner: (quantity, price)}")
    forwards = {}
    for owner, terms in given.items():
        require_owner(owner, units)
        try:
            quantity, price = map(float, terms.split("@")) if isinstance(terms, str) else terms
        except (TypeError, ValueError):
            quantity = price = math.nan
        if not all(isinstance(figure, Real) and math.isfinite(figure) for figure in (quantity, price)) or quantity < 0:
            problem = f"the forward of {quoted(owner)} cannot be {terms!r}"
            raise InputError(printable(f"{problem}; give a quantity of at least 0 and a price, as in 50@30"))
        carrier = min((unit.carrier for unit in units.values() if unit.owner == owner), key=rank_of)
        forwards[owner] = Forward(float(quantity), float(price), carrier)
    return forwards
