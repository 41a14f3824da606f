"""Tied offers that are alike but for their size end with equal shares, so the search can take them as one."""

import numpy as np
from scipy import sparse

from seqeq.solver import Indices, Mask, Matrix, Vector, picker
from seqeq.solver.condensed import MarketSolver

_ROUNDING = 10  # decimals to which shares must agree


class Pools:
    """Groups alike quantities into pools, and changes the bounds of `face` so that one column stands for each pool.

    That column, the pool's first, takes over the range of the others, which stay at their lower bounds. Quantities are
    alike if each has one movable column, with the same entries in every row, and with the same range around its target
    in proportion to its size. The columns in `apart` may yet get rows of their own, so they are never pooled.
    """

    def __init__(
        self, face: MarketSolver, quantities: Matrix, sizes: Vector, targets: Vector, ranks: Vector, apart: Indices
    ) -> None:
        program = face.program()
        lower, upper = program.lower[: quantities.shape[1]], program.upper[: quantities.shape[1]]
        terms = sparse.csr_array(quantities @ sparse.diags_array((lower < upper).astype(float)))
        terms.eliminate_zeros()
        first_term = terms.indptr[:-1]  # of each quantity
        column, weight = terms.indices[first_term], terms.data[first_term]
        room = (upper - lower)[column]
        uses = np.bincount(terms.indices)[column]
        simple = (
            (np.diff(terms.indptr) == 1) & (uses == 1) & (weight == 1) & np.isfinite(room) & ~np.isin(column, apart)
        )
        # A random sum of a column's entries stands for all of them.
        entries = (np.random.default_rng(0).random(program.height) @ program.matrix)[column]
        shares = np.array([quantities @ np.nan_to_num(lower, neginf=0) - targets, np.where(simple, room, 0)]) / sizes
        alone = np.where(simple, -1, np.arange(len(sizes)))  # a key of its own for each quantity that is not simple
        keys = np.column_stack([alone, ranks, entries, *shares.round(_ROUNDING)])
        _, first, key_number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.first = np.sort(first)  # each pool's first quantity
        self.pool = np.argsort(np.argsort(first))[key_number.ravel()]  # each quantity's pool, numbered in that order
        self.summing = picker(self.pool, len(first)).T.tocsr()
        self.shared: Mask = np.bincount(self.pool)[self.pool] > 1
        pool, self._columns = self.pool[self.shared], column[self.shared]
        self._leaders = column[self.first][pool]
        self._lower = lower
        self._room = np.bincount(pool, room[self.shared], len(first))[pool]
        self._parts = room[self.shared] / self._room
        leads = self._columns == self._leaders
        face.set_bounds(self._columns, lower[self._columns], lower[self._columns] + self._room * leads)

    def spread(self, x: Vector) -> Vector:
        """`x`, with each pool's amount divided among its columns in proportion to their ranges."""
        whole = x.copy()
        whole[self._columns] = self._lower[self._columns] + self._parts * self._pool_amounts(x)
        return whole

    def tied(self, free: Mask, x: Vector | None) -> Mask:
        """Which quantities are tied: those of a `free` pool, and those that share one which is partly used in `x`."""
        tied = free[self.pool]
        if x is not None:
            tied[self.shared] |= abs(self._pool_amounts(x) / self._room - 0.5) < 0.5 - 1e-6
        return tied

    def _pool_amounts(self, x: Vector) -> Vector:
        """For each column that shares a pool: how far that pool is above its lower bound in `x`."""
        return np.asarray(x[self._leaders] - self._lower[self._leaders])
