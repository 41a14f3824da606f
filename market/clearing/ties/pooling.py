"""Tied offers that are alike but for their size end with equal shares, so the search can take them as one."""

import numpy as np
from scipy import sparse

from seqeq.solver import Indices, Mask, Matrix, Vector, picker
from seqeq.solver.condensed import MarketSolver

_ROUNDING = 10  # decimals to which shares must agree


class Pools:
    """Changes the face: a pool's first column takes over the range of the others, which stay at their lower bounds.

    Alike are quantities of one movable column each, with the same entries in every row, and with the same range around
    their targets in proportion to their sizes. `apart` has the columns that may yet get rows of their own.
    """

    def __init__(
        self, face: MarketSolver, quantities: Matrix, sizes: Vector, targets: Vector, ranks: Indices, apart: Indices
    ) -> None:
        program = face.program()
        lower, upper = program.lower[: quantities.shape[1]], program.upper[: quantities.shape[1]]
        terms = sparse.csr_array(quantities @ sparse.diags_array((lower < upper).astype(float)))
        terms.eliminate_zeros()
        column, weight = terms.indices[terms.indptr[:-1]], terms.data[terms.indptr[:-1]]
        room, uses = (upper - lower)[column], np.bincount(terms.indices)[column]
        simple = (
            (np.diff(terms.indptr) == 1) & (uses == 1) & (weight == 1) & np.isfinite(room) & ~np.isin(column, apart)
        )
        entries = (np.random.default_rng(0).random(program.height) @ program.matrix)[column]
        shares = np.array([quantities @ np.nan_to_num(lower, neginf=0) - targets, np.where(simple, room, 0)]) / sizes
        keys = np.column_stack([np.where(simple, -1, np.arange(len(sizes))), ranks, entries, *shares.round(_ROUNDING)])
        _, first, found = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.first, self.pool = np.sort(first), np.argsort(np.argsort(first))[found.ravel()]  # in the order given
        self.summing = picker(self.pool, len(first)).T.tocsr()
        self.shared: Mask = np.bincount(self.pool)[self.pool] > 1
        pool, self._columns = self.pool[self.shared], column[self.shared]
        self._leaders, self._lower = column[self.first][pool], lower
        self._room = np.bincount(pool, room[self.shared], len(first))[pool]
        self._parts, leads = room[self.shared] / self._room, self._columns == self._leaders
        face.set_bounds(self._columns, lower[self._columns], lower[self._columns] + self._room * leads)

    def spread(self, x: Vector) -> Vector:
        """A solution of the face as it was."""
        whole = x.copy()
        whole[self._columns] = self._lower[self._columns] + self._parts * self._taken(x)
        return whole

    def tied(self, free: Mask, x: Vector | None) -> Mask:
        """Those whose pool is free, and those who could take from each other within theirs."""
        tied = free[self.pool]
        if x is not None:
            tied[self.shared] |= abs(self._taken(x) / self._room - 0.5) < 0.5 - 1e-6
        return tied

    def _taken(self, x: Vector) -> Vector:
        return np.asarray(x[self._leaders] - self._lower[self._leaders])
