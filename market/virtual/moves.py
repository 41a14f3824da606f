"""Which positions to try next, from how far the bidders wanted to move from those tried so far.

That wish is continuous and piecewise linear in the positions, although prices are steps. So a secant finds its zero.
"""

from collections.abc import Callable, Generator
from itertools import cycle

import numpy as np

from seqeq.solver import Vector

Rule = Generator[Vector, tuple[Vector, Vector], None]  # is told positions and the wish there, and gives the next ones
_PATIENCE = 20  # trials without a smaller wish, after which another rule takes over
_STILL = 1e-9


def _each_alone(held: Vector, wish: Vector) -> Rule:
    """A secant for each bidder and period. Where a wish hardly shrinks, the stride doubles."""
    stride = np.ones_like(wish)
    while True:
        before, (held, wish) = wish, (yield held + stride * wish)
        moving = (abs(before) > _STILL) & (abs(wish) > _STILL)
        left = wish / np.where(moving, before, 1)
        stride = np.where(moving, (stride / (1 - np.minimum(left, 0.5))).clip(0.02, 64), 1)


def _together(held: Vector, wish: Vector) -> Rule:
    """Anderson's method: the mix of the last few trials whose wishes cancel."""
    tried, stride = list[tuple[Vector, Vector]](), 1.0
    while True:
        drifting = bool(tried) and np.linalg.norm(wish - tried[-1][1]) < 0.05 * np.linalg.norm(wish)
        stride, worse = 2 * stride if drifting else 1.0, bool(tried) and (wish**2).sum() > (tried[-1][1] ** 2).sum()
        tried, step = [] if drifting else tried[-1 if worse else -5 :], stride * wish
        if tried:
            moves, changes = (
                np.array([(own[i] - now).ravel() for own in tried]).T for i, now in enumerate((held, wish))
            )
            step = step + ((moves + changes) @ np.linalg.lstsq(changes, -wish.ravel(), 1e-6)[0]).reshape(wish.shape)
        tried.append((held, wish))
        held, wish = yield held + step


def _halfway(held: Vector, wish: Vector) -> Rule:
    while True:
        held, wish = yield held + wish / 2


class Moves:
    """Each rule goes on while it makes progress. They are `spent` when all in turn have made none, twice."""

    def __init__(self) -> None:
        self._rules: cycle[Callable[[Vector, Vector], Rule]] = cycle([_each_alone, _together, _halfway])
        self._rule: Rule | None = None
        self._least, self._idle = np.inf, 0

    @property
    def spent(self) -> bool:
        return self._idle >= 6 * _PATIENCE

    def after(self, held: Vector, wish: Vector) -> Vector:
        size = float(abs(wish).sum())
        self._least, self._idle = (size, 0) if size < 0.9 * self._least else (self._least, self._idle + 1)
        if self._rule and (not self._idle or self._idle % _PATIENCE):
            return self._rule.send((held, wish))
        self._rule = next(self._rules)(held, wish)
        return next(self._rule)
