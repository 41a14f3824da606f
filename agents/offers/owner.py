"""An owner of plants or gas fields: the agent who makes their offers, and learns from what they earn."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from seqeq.agents.offers.rules import checked_bid
from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBids, Curves
from seqeq.agents.offers.strategies import Bid, Bids, Strategy, Unit
from seqeq.scenarios.errors import InputError, SeqeqError
from seqeq.scenarios.text import printable, quoted

Trial = Callable[[CheckedBids, str], float]  # what the named owner would earn, were the day cleared on these bids


class Owner:
    def __init__(self, name: str, strategy: Strategy, seed: int) -> None:
        self.name, self.strategy = name, strategy
        self.rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.profits: list[float] = []  # on each day so far

    def bids(self, sellers: Sellers, last: CheckedBids, prices: Mapping[str, float], trial: Trial) -> CheckedBids:
        """Ask the strategy for today's bids, and return them checked, for all of the owner's units.

        `last` are everybody's last bids, and `prices` the last mean prices.
        """
        standing = {
            name: checked_bid(sellers.units[name], *bid) if isinstance(bid, Bid) else bid for name, bid in last.items()
        }

        @cache
        def cached_profit(*unit_bids: tuple[str, Bid | Curves]) -> float:
            return trial(standing | dict(unit_bids), self.name)

        def profit_if(bids: Bids) -> float:
            return cached_profit(*sellers.checked(self.name, bids).items())

        view = sellers.view(self.name, standing, prices)
        try:
            chosen = self.strategy.bid(replace(view, profits=tuple(self.profits), rng=self.rng, profit_if=profit_if))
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
