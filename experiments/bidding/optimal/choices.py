"""The finitely many prices that the owner need consider in one market, each with the sales at which it can have them.

At a corner any mix of the touching tangents' prices clears the market. Revenue is linear in that mix but for the caps,
so the best is a tangent's own, or lies where a mix reaches a cap or the end of the owner's offers.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from seqeq.agents.kinds.regulating import Regulating
from seqeq.experiments.bidding.optimal.polytope import OutOfReachError
from seqeq.experiments.bidding.optimal.position import Position
from seqeq.market.clearing import Marketplace
from seqeq.solver import Mask, Vector

_MOST_PRICES = 20_000


class Choices(NamedTuple):
    market: Marketplace
    corners: Vector  # by coordinates: day-ahead, and in balancing then those of the change
    prices: Vector  # by the goods that matter
    touching: Mask  # corners by prices
    trades: Vector  # those goods by levers
    ceiling: Vector
    amounts: Vector  # corners by those goods: what it is paid for, less its forward

    @staticmethod
    def of(position: Position, market: Marketplace, corners: Vector, prices: Vector, touching: Mask) -> "Choices":
        trades, basis = position.trades(market), position.basis(market)
        exposure = position.exposure if market is position.setup.day_ahead else np.zeros(len(trades))
        goods = np.flatnonzero(trades.any(axis=1) | (exposure != 0))
        amounts = corners[:, -basis.shape[1] :] @ basis[goods].T - exposure[goods]
        own = Choices(
            market, corners, prices[:, goods], touching, trades[goods], position.ceiling(market)[goods], amounts
        )
        levels = [
            (good, sign * cap) for good, cap in zip(np.eye(len(goods)), own.ceiling, strict=True) for sign in (1, -1)
        ]
        for lever, sells in enumerate(own.trades.T):
            member, period = position.owned[lever // position.periods], lever % position.periods
            taken_at = member.cost[period] if isinstance(member, Regulating) else 0.0
            cap = position.caps.get(member)
            levels += [(sells, at) for at in ((-cap, cap) if cap else (taken_at,))]
        return own.kept(touching.sum(axis=0) > 0).with_levels(levels)

    @property
    def margins(self) -> Vector:
        """Prices by levers."""
        return self.prices @ self.trades

    @property
    def paid(self) -> Vector:
        return self.prices.clip(-self.ceiling, self.ceiling)

    def kept(self, prices: Mask) -> "Choices":
        return self._replace(prices=self.prices[prices], touching=self.touching[:, prices])

    def with_levels(self, levels: Iterable[tuple[Vector, float]]) -> "Choices":
        """With every mix at which weights · prices = level, for one of these or for several at once."""
        groups = [_merged(self.prices, self.touching)]  # each lies on the same levels
        for *weights, level in dict.fromkeys((*weights, level) for weights, level in levels if np.isfinite(level)):
            for prices, touching in groups[:]:
                side = prices @ weights - level
                below, above = np.flatnonzero(side < -1e-7), np.flatnonzero(side > 1e-7)
                i, j = np.nonzero(touching[:, below].T.astype(np.float32) @ touching[:, above])
                if len(i) + sum(len(own) for own, _ in groups) > _MOST_PRICES:
                    raise OutOfReachError
                if len(i):
                    i, j = below[i], above[j]
                    mixed = prices[i] + (side[i] / (side[i] - side[j]))[:, None] * (prices[j] - prices[i])
                    groups.append(_merged(mixed, touching[:, i] & touching[:, j]))
        prices, touching = _merged(np.vstack([own for own, _ in groups]), np.hstack([own for _, own in groups]))
        return self._replace(prices=prices, touching=touching)


def _merged(prices: Vector, touching: Mask) -> tuple[Vector, Mask]:
    """Without a price that another, equal one has wherever it is had."""
    same = np.unique(prices.round(7), axis=0, return_inverse=True)[1].ravel()
    kept = np.ones(len(prices), bool)
    for group in (np.flatnonzero(same == number) for number in np.flatnonzero(np.bincount(same) > 1)):
        faces = touching[:, group].astype(np.float32)
        within = faces.T @ faces == faces.sum(axis=0)[:, None]
        kept[group] = ~(within & (~within.T | np.tri(len(group), k=-1, dtype=bool))).any(axis=1)
    return prices[kept], touching[:, kept]
