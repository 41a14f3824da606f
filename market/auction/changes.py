"""How an exchange turns its clearings at several prices into one nomination.

Each clearing is a plan for the whole day. The first is nominated as firm. Where a later one differs from it in a
period, that difference is offered as a change, for the money that it costs:

    plan = first plan + Σ accepted · change,     with Σ accepted / most ≤ 1 in each period

So the other exchange may mix the plans, period by period (Dantzig-Wolfe decomposition). The grid can carry any such
mix. Where ramps or stores cannot, their limits are passed on as limits on the changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Constraints, Good, Limits, Nomination, Party
from seqeq.market.auction.step_book import StepBook
from seqeq.solver import Indices, Matrix, Vector, linked, picker

_NOISE = 1e-9  # a smaller difference between two plans is rounding
_WHOLE = 100.0  # what a period's shares add up to in its limit, so that a solver's tolerance is a small part of it


class Columns(NamedTuple):
    """What the columns of an exchange's book mean at its border."""

    sales: Matrix  # crossing goods by columns
    asks: Vector
    lots: Indices  # a label that each shares with all in its period
    bought: Indices  # the columns of what it buys from the other exchange

    @staticmethod
    def of(book: StepBook, parties: Sequence[Party], goods: list[Good]) -> "Columns":
        """The last of the `parties` is the other exchange."""
        border, crossing = book.columns[-1], book.traded[-1]
        sales = book.sales(range(len(parties) - 1))
        asks = np.zeros(sales.shape[1])
        for columns, message in zip(book.columns[:-1], book.messages, strict=False):
            asks[columns] = message.program.cost
        # A right for several periods would join them all. But it crosses, and so has a price in place of a limit here.
        period = np.array([good.period for good in goods], int).clip(0)
        joins = np.flatnonzero((period > 0) | ~np.isin(np.arange(len(goods)), crossing))
        by_period = picker(period[joins], period.max() + 1).T @ abs(sales[joins])
        return Columns(sales[crossing], asks, _lots(book, parties, sparse.csr_array(by_period)), border)


def _lots(book: StepBook, parties: Sequence[Party], by_period: Matrix) -> Indices:
    """Label the columns so that those of a period, and those that a network joins, share a label."""
    periods = np.concatenate([party.periods for party in parties])
    steps = np.concatenate(
        [columns[: len(party.periods)] for party, columns in zip(parties, book.columns, strict=True)]
    )
    costed = periods > 0
    rows = [by_period + sparse.csr_array((np.ones(costed.sum()), (periods[costed], steps[costed])), by_period.shape)]
    movable = np.ones(by_period.shape[1])
    for sender, message in enumerate(book.messages):
        if isinstance(message, Constraints):
            rows.append(book.placed(sender, message.program.pattern()))
            movable[book.columns[sender]] = message.program.lower < message.program.upper
    pattern = sparse.csr_array(sparse.vstack(rows) @ sparse.diags_array(movable))
    pattern.eliminate_zeros()
    _, labels = linked(pattern)
    labels[np.bincount(pattern.indices, minlength=len(labels)) == 0] = -1  # one lot for all that are in no period
    return np.asarray(np.unique(labels, return_inverse=True)[1])


class Changes:
    """A first plan, and the changes to it that have been offered."""

    def __init__(self, columns: Columns, first: Vector) -> None:
        self.columns, self._first = columns, first
        self._plans = [first]
        self._lot_count = int(columns.lots.max()) + 1
        self._moves = sparse.csc_array((len(first), 0))  # the book's columns by changes, for one unit of each
        self._most, self._lots = np.zeros(0), np.zeros(0, int)  # by change
        self._known: set[tuple[int, float]] = set()  # each change's lot and fingerprint
        self._known_limits: set[tuple[float, float]] = set()  # each one's fingerprint and bound
        self._fingerprinter = np.random.default_rng(0).random(len(first))
        self._limits, self._room = sparse.csr_array((0, len(first))), np.zeros(0)  # on the book's columns

    def free_from(self, plan: Vector) -> "Changes":
        """A new nomination of this plan, whose changes cost nothing."""
        return Changes(self.columns._replace(asks=0 * self.columns.asks), plan)

    def add(self, plan: Vector) -> None:
        """Offer this plan's difference from the first, in each lot where that is new."""
        difference = plan - self._first
        difference[self.columns.bought] = 0
        moved = np.flatnonzero(abs(difference) > _NOISE)
        lots = self.columns.lots[moved]
        fingerprints = np.bincount(lots, (self._fingerprinter * difference)[moved], self._lot_count).round(8)
        new = [lot for lot in np.unique(lots).tolist() if (lot, fingerprints[lot]) not in self._known]
        if not new:
            return
        self._plans.append(plan)
        self._known.update((lot, fingerprints[lot]) for lot in new)
        moves = sparse.csc_array((difference[moved], (moved, lots)), shape=(len(plan), self._lot_count))[:, new]
        # A change is counted in units of what it moves most, so that a solver's tolerance moves nothing by more.
        most = abs(sparse.vstack([self.columns.sales @ moves, moves])).max(axis=0).toarray().ravel().clip(1)
        self._moves = sparse.hstack([self._moves, moves @ sparse.diags_array(1 / most)], format="csc")
        self._most, self._lots = np.append(self._most, most), np.append(self._lots, new)

    def limit(self, weights: Matrix, bounds: Vector) -> bool:
        """Hold all mixes to these limits on the book's columns. Returns whether any is new.

        A limit that is known already is broken only by rounding, and naming it again would never end.
        """
        keys = list(zip((weights @ self._fingerprinter).round(8).tolist(), bounds.round(6).tolist(), strict=True))
        new = np.flatnonzero([key not in self._known_limits for key in keys])
        self._known_limits.update(keys)
        self._limits = sparse.vstack([self._limits, weights[new]], format="csr")
        self._room = np.append(self._room, (bounds - weights @ self._first)[new].clip(0))  # the first plan keeps to it
        return len(new) > 0

    def mixed(self, accepted: Vector) -> Vector:
        """The plan with so much of each change."""
        shares = np.bincount(self._lots, accepted / self._most, self._lot_count)
        move = self._moves @ (accepted / shares[self._lots].clip(1))  # rounding must not push it out of bounds
        move[self.columns.bought] = -(self.columns.sales @ move)
        return np.asarray(self._first + move)

    def is_known(self, mix: Vector, columns: Indices) -> bool:
        """Whether in these columns the mix is just as one of the plans."""
        return any(abs(mix[columns] - plan[columns]).max(initial=0) <= _NOISE for plan in self._plans)

    def nomination(self, gain: float = np.nan, missed: float = 0.0) -> Nomination:
        count = len(self._most)
        shares = sparse.csr_array((_WHOLE / self._most, (self._lots, np.arange(count))), (self._lot_count, count))
        weights = sparse.vstack([shares, _without_noise(self._limits @ self._moves)], format="csr")
        limits = Limits(weights, np.append(np.full(self._lot_count, _WHOLE), self._room), missed)
        firm, sales = -self._first[self.columns.bought], _without_noise(self.columns.sales @ self._moves)
        return Nomination(firm, sales, self.columns.asks @ self._moves, self._most, limits, gain)


def _without_noise(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix)
    matrix.data[abs(matrix.data) <= _NOISE] = 0
    matrix.eliminate_zeros()
    return matrix
