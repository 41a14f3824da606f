"""Forward contracts, settled in money: in every period the owner gets quantity · (price − day-ahead price)."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from seqeq.agents.offers.strategies import Unit
from seqeq.market.simulation.payment import Payment, Seller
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
        raise InputError(
            printable(f"{quoted(owner)} owns no plant, gas field or store.{suggestion(str(owner), owners)}")
        )


def checked_owners(given: Any, units: Mapping[str, Unit], role: str) -> list[str]:
    """One name or several, each once. `role` says what they are for, as in "who learn"."""
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, Sequence) and names):
        raise InputError(f"the owners {role} cannot be {given!r}; give a list with at least one name")
    for name in names:
        require_owner(name, units)
    return list(dict.fromkeys(names))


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
        owned = [unit for unit in units.values() if unit.owner == owner]
        carrier = min(owned, key=lambda unit: (unit.is_store, rank_of(unit.carrier))).carrier
        forwards[owner] = Forward(float(quantity), float(price), carrier)
    return forwards


def with_forwards(paid: Payment, forwards: Mapping[str, Forward], case: Case) -> Payment:
    """The payment with each contract as one more seller, whom the consumers pay."""
    if not forwards:
        return paid
    amounts = [forward.pays(case, paid.mean_prices) for forward in forwards.values()]
    nothing = np.zeros((len(amounts), paid.sold.shape[1]))
    return paid._replace(
        sellers=[
            *paid.sellers,
            *(Seller(f"forward of {owner}", owner, own.carrier) for owner, own in forwards.items()),
        ],
        sold=np.vstack([paid.sold, nothing]),
        delivered=np.vstack([paid.delivered, nothing]),
        day_ahead=np.append(paid.day_ahead, amounts),
        profit=np.append(paid.profit, amounts),
        consumers_pay=paid.consumers_pay + sum(amounts),
    )
