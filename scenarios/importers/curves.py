"""A cost that is not linear in output, as offer blocks whose cost is exact at their ends."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from seqeq.scenarios.case import Array

_PIECES = 8  # into which refining splits a block
_ROUNDED = 1e-5  # the share by which slopes between rounded points may fall, in a cost that is meant to be convex


class Block(NamedTuple):
    """By period."""

    low: Array
    high: Array
    price: Array


@dataclass
class Curve:
    record: dict[str, Any]  # what its blocks share; the name becomes their owner's
    low: Array  # of its output, by period
    high: Array
    cost: Callable[[Any], Any]  # by period, of an output or of one for each period
    kinks: list[float] | None = None  # if it is straight between these; else it is smooth
    cuts: set[float] = field(default_factory=set)
    finer: set[float] = field(default_factory=set)  # those that refining has added
    names: list[str] = field(default_factory=list)  # of its blocks, as last made

    def cut(self, blocks: int, most_sold: float) -> None:
        """Output beyond what the whole market can take is never sold, so it gets one block only."""
        low, high = float(self.low.min()), float(self.high.max())
        if self.kinks is not None:
            inner = [kink for kink in self.kinks if low < kink < high]
        elif blocks > 1 and low < most_sold < low + (high - low) * (blocks - 1) / blocks:
            inner = np.linspace(low, most_sold, blocks).tolist()
        else:
            inner = np.linspace(low, high, blocks + 1).tolist()
        self.cuts = {min(low, 0), low, *inner, high, max(high, 0)}

    def blocks(self) -> list[Block]:
        """Each counts from its end that is nearest to no output."""
        found: list[Block] = []
        for start, end in list(itertools.pairwise(sorted(self.cuts | self.finer))) or [(0, 1)]:
            slopes = np.broadcast_to((self.cost(end) - self.cost(start)) / (end - start), self.low.shape)
            price, idle = np.array([float(f"{slope:.12g}") for slope in slopes]), min(max(0, start), end)
            low, high = (limit.clip(start, end) - idle for limit in (self.low, self.high))
            if found and np.allclose(found[-1].price, price, 1e-9, 0):
                before = found.pop()
                low, high, price = low + before.low, high + before.high, before.price
            found.append(Block(low, high, price))
        return found

    @property
    def convex(self) -> bool:
        prices = [block.price for block in self.blocks() if (block.low < block.high).any()]
        return all((a <= b + _ROUNDED * (1 + abs(b))).all() for a, b in itertools.pairwise(prices))

    def best_output(self, prices: Array) -> Array:
        """By period, with the true cost, if that is convex."""
        low, high = self.low, self.high
        for _ in range(50):
            middle, step = (low + high) / 2, 1e-6 * (self.high - self.low)
            dear = self.cost(middle + step) - self.cost(middle - step) > 2 * step * prices
            low, high = np.where(dear, low, middle), np.where(dear, middle, high)
        return low

    def excess(self, outputs: Array, prices: Array) -> Array:
        """By period: how much more the true cost would let it earn. All plants' sum bounds the market's error."""
        cuts, best = sorted(self.cuts | self.finer), self.best_output(prices)
        left, right = (np.take(cuts, np.searchsorted(cuts, outputs).clip(1, len(cuts) - 1) - side) for side in (1, 0))
        offered = self.cost(left) + (self.cost(right) - self.cost(left)) * (outputs - left) / (right - left)
        return np.asarray(offered - self.cost(best) - prices * (outputs - best))

    def refine(self, outputs: Array) -> None:
        for start, end in self._around(outputs):
            self.finer |= set(np.linspace(start, end, _PIECES + 1)[1:-1].tolist())

    def needed(self, outputs: Array) -> set[float]:
        """The finer cuts that keep these outputs optimal. Without the others, the cost only rises elsewhere."""
        return self.finer & {cut for block in self._around(outputs) for cut in block}

    def _around(self, outputs: Array) -> list[tuple[float, float]]:
        """The blocks that hold or touch these outputs, apart from one that must run."""
        slack, blocks = (
            1e-7 * float(self.high.max() - self.low.min()),
            itertools.pairwise(sorted(self.cuts | self.finer)),
        )
        movable = [(start, end) for start, end in blocks if end > self.low.min() and start < self.high.max()]
        return [(start, end) for start, end in movable if ((outputs > start - slack) & (outputs < end + slack)).any()]
