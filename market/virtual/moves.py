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


def _secant(held: Vector, wish: Vector) -> Rule:
    """A secant for each bidder and period. Where a wish hardly shrinks, the stride doubles."""
    stride = np.ones_like(wish)
    while True:
        last_wish = wish
        held, wish = yield held + stride * wish
        moving = (abs(last_wish) > _STILL) & (abs(wish) > _STILL)
        ratio = wish / np.where(moving, last_wish, 1)
        stride = np.where(moving, (stride / (1 - np.minimum(ratio, 0.5))).clip(0.02, 64), 1)


def _anderson(held: Vector, wish: Vector) -> Rule:
    """Anderson's method: the mix of the last few trials whose wishes cancel."""
    history: list[tuple[Vector, Vector]] = []  # positions, and the wish there
    stride = 1.0
    while True:
        drifting = False  # whether the wish has hardly changed
        if history:
            _, last_wish = history[-1]
            drifting = bool(np.linalg.norm(wish - last_wish) < 0.05 * np.linalg.norm(wish))
            memory = 1 if (wish**2).sum() > (last_wish**2).sum() else 5
            history = [] if drifting else history[-memory:]
        stride = 2 * stride if drifting else 1.0
        step = stride * wish
        if history:
            moves = np.array([(old_held - held).ravel() for old_held, _ in history]).T
            changes = np.array([(old_wish - wish).ravel() for _, old_wish in history]).T
            weights, *_ = np.linalg.lstsq(changes, -wish.ravel(), 1e-6)
            step = step + ((moves + changes) @ weights).reshape(wish.shape)
        history.append((held, wish))
        held, wish = yield held + step


def _halfway(held: Vector, wish: Vector) -> Rule:
    while True:
        held, wish = yield held + wish / 2


class Moves:
    """Each rule goes on while it makes progress. They are `spent` when all in turn have made none, twice."""

    def __init__(self) -> None:
        self._rules: cycle[Callable[[Vector, Vector], Rule]] = cycle([_secant, _anderson, _halfway])
        self._rule: Rule | None = None
        self._smallest_wish = np.inf
        self._idle = 0  # trials since the wish last shrank clearly

    @property
    def spent(self) -> bool:
        return self._idle >= 6 * _PATIENCE

    def after(self, held: Vector, wish: Vector) -> Vector:
        """The positions to try next, given those just held and how far the bidders wished to move from them."""
        size = float(abs(wish).sum())
        if size < 0.9 * self._smallest_wish:
            self._smallest_wish, self._idle = size, 0
        else:
            self._idle += 1
        out_of_patience = self._idle > 0 and self._idle % _PATIENCE == 0
        if self._rule and not out_of_patience:
            return self._rule.send((held, wish))
        self._rule = next(self._rules)(held, wish)
        return next(self._rule)
