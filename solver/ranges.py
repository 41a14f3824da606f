"""What bounds on a program's columns imply for its rows, and those in turn for the columns. The bounds may change."""

import numpy as np
from scipy import sparse

from seqeq.solver.arrays import Matrix, Vector
from seqeq.solver.program import positive


class Ranges:
    def __init__(self, matrix: Matrix) -> None:
        self._entries = sparse.coo_array(matrix, copy=True)
        self._rising, self._falling = positive(matrix), positive(-matrix)
        for part in (self._entries, self._rising, self._falling):
            part.eliminate_zeros()  # zero times no bound would be no number

    def of_rows(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The least and the most that each row can be."""
        return self._rising @ lower - self._falling @ upper, self._rising @ upper - self._falling @ lower

    def narrowed(self, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector) -> tuple[Vector, Vector]:
        """The columns' bounds, as far as each row by itself narrows them."""
        row, column, weight = self._entries.row, self._entries.col, self._entries.data
        least, most = self.of_rows(lower, upper)
        own_least, own_most = np.sort([weight * lower[column], weight * upper[column]], axis=0)
        lower, upper = lower.copy(), upper.copy()
        with np.errstate(invalid="ignore"):  # a column without a bound gives NaN, which `fmax` and `fmin` pass over
            # A term must make up what the row's other terms cannot, and may take only the room that they leave.
            must = (row_lower[row] - (most[row] - own_most)) / weight
            may = (row_upper[row] - (least[row] - own_least)) / weight
            np.fmax.at(lower, column, np.where(weight > 0, must, may))
            np.fmin.at(upper, column, np.where(weight > 0, may, must))
        return lower, upper
