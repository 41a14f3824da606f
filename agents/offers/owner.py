"""An owner of plants, gas fields or stores: the agent who makes their offers, and learns from what they earn."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBid, CheckedBids
from seqeq.agents.offers.strategies import Bid, Bids, Seen, Strategy, Unit
from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.text import printable, quoted

T = TypeVar("T")
Trial = Callable[[CheckedBids, str], float]  # what the named owner would earn, were the day cleared on these bids


class SoFar(Sequence[T], Generic[T]):
    """A growing list as it stands now, read-only. A copy on each of 100,000 days would take minutes."""

    def __init__(self, items: list[T]) -> None:
        self._items, self._length = items, len(items)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._length)[index]
        return tuple(self._items[i] for i in chosen) if isinstance(chosen, range) else self._items[chosen]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return repr(tuple(self))


class Owner:
    def __init__(self, name: str, strategy: Strategy, seed: int) -> None:
        self.name, self.strategy = name, strategy
        self.rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.profits: list[float] = []  # on each day so far
        self.prices: list[Mapping[str, float]] = []  # the mean ones by carrier that it saw before each bid
        strategy.begin()

    def bids(
        self,
        sellers: Sellers,
        last: CheckedBids,
        prices: Mapping[str, float],
        trial: Trial,
        seen: Seen | None = None,
    ) -> CheckedBids:
        """Ask the strategy for today's bids, and return them checked, for all of the owner's units.

        `last` are everybody's last bids, checked for today, and `prices` the last mean prices by carrier.
        """
        tried: dict[tuple[CheckedBid, ...], float] = {}

        def profit_if(bids: Bids) -> float:
            own = sellers.checked(self.name, bids)
            if (key := tuple(own.values())) not in tried:
                tried[key] = trial({**last, **own}, self.name)
            return tried[key]

        self.prices.append(dict(prices))  # its own, whatever its strategy does to them
        past: dict[str, Any] = {"past_prices": SoFar(self.prices)} | ({"seen": seen} if seen else {})
        view = sellers.view(self.name, last, prices, self.rng, profit_if, SoFar(self.profits), **past)
        try:
            chosen = self.strategy.bid(view)
            if not isinstance(chosen, Mapping):
                raise InputError(
                    "`bid` must return {unit's name: seqeq.Bid(price, quantity)}, or a seqeq.Offer for each"
                )
            return sellers.checked(self.name, chosen)
        except Exception as error:
            if isinstance(error, SeqeqError) and not isinstance(error, InputError):
                raise  # a trial market has failed, and not the strategy
            problem = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"the strategy of {printable(quoted(self.name))} failed: {problem}") from error


def carried(bid: Bid, then: Unit, now: Unit, share: float = 1.0) -> Bid:
    """Adapt an earlier bid to the unit's cost and capacity today, keeping its margin and its share of the capacity.

    A bid made during a full outage shows no share. If its quantity is zero, `share`, from before the outage, is used.
    """
    price = bid.price if now.cost == then.cost else round(bid.price - then.cost + now.cost, 9)
    if bid.price == then.cost:
        price = now.cost
    if not then.capacity:
        quantity = min(bid.quantity, now.capacity)
        return Bid(price, quantity if quantity != 0 else round(share * now.capacity, 9))
    if bid.quantity >= then.capacity:
        return Bid(price, now.capacity)
    growth = now.capacity / then.capacity
    return Bid(price, bid.quantity if growth == 1 else round(growth * bid.quantity, 9))
