"""A linear program as matrices, and ways to build larger ones from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seqeq.solver.arrays import Indices, Mask, Matrix, Vector
from seqeq.solver.cones import Cones


def spread(values: ArrayLike, length: int) -> Vector:
    """A number repeated, or a vector as it is."""
    vector = np.empty(length)
    vector[:] = values
    return vector


def summed(labels: Indices, values: Vector, count: int = 0) -> Vector:
    """The sum of the values for each label from 0, and for at least `count` labels."""
    return np.asarray(np.bincount(labels, values, count), float)


def shifted(matrix: Matrix, width: int, start: int = 0) -> Matrix:
    """The same rows in a matrix of `width` columns, beginning at column `start`."""
    parts = matrix.data, matrix.indices + start, matrix.indptr
    return sparse.csr_array(parts, shape=(matrix.shape[0], width), copy=True)  # SciPy sorts and prunes in place


def positive(matrix: Matrix) -> Matrix:
    """Its positive entries. Before SciPy 1.16, `maximum(0)` shares its index arrays with the original."""
    return sparse.csr_array((matrix.data.clip(0), matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)


def picker(columns: Indices, width: int) -> Matrix:
    """The matrix whose product with x is x[columns]."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """The blocks along a diagonal. SciPy's own way converts each one, which is slow for thousands."""
    heights, widths = np.array([block.shape for block in blocks]).T
    counts = np.array([len(block.data) for block in blocks])
    columns = np.concatenate([block.indices for block in blocks]) + np.repeat(widths.cumsum() - widths, counts)
    ends = np.concatenate([block.indptr[1:] for block in blocks]) + np.repeat(counts.cumsum() - counts, heights)
    parts = np.concatenate([block.data for block in blocks]), columns, np.append(0, ends)
    return sparse.csr_array(parts, shape=(heights.sum(), widths.sum()))


def equal(first: Matrix, second: Matrix) -> bool:
    return first is second or (first.shape == second.shape and not (first != second).nnz)


def linked(matrix: Matrix) -> tuple[Indices, Indices]:
    """Label rows and columns so that those joined by a chain of nonzeros share a label."""
    rows, columns = matrix.shape
    starts = np.concatenate([matrix.indptr, np.full(columns, matrix.nnz)])
    graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices + rows, starts), shape=(rows + columns,) * 2)
    labels = connected_components(graph, directed=False)[1]
    return labels[:rows], labels[rows:]


@dataclass(frozen=True)
class Program:
    """Minimise cost · x with lower ≤ x ≤ upper, row_lower ≤ matrix x ≤ row_upper, and x inside the cones."""

    cost: Vector
    lower: Vector
    upper: Vector
    matrix: Matrix
    row_lower: Vector
    row_upper: Vector
    integer: Mask
    cones: Cones | None = None
    dependent: Indices = field(default_factory=lambda: np.zeros(0, int))  # columns that a market's balances settle

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    @property
    def undecided(self) -> Mask:
        """The integer columns that are not fixed."""
        return self.integer & (self.lower < self.upper)

    @staticmethod
    def empty() -> "Program":
        nothing = np.zeros(0)
        return Program(nothing, nothing, nothing, sparse.csr_array((0, 0)), nothing, nothing, np.zeros(0, bool))

    @staticmethod
    def stacked(parts: Sequence["Program"]) -> "Program":
        """Independent programs side by side."""
        starts = np.cumsum([0, *(part.width for part in parts)])
        placed = list(zip(parts, starts[:-1], strict=True))
        cones = [p.cones.mapped(partial(shifted, width=starts[-1], start=start)) for p, start in placed if p.cones]
        vectors = ("cost", "lower", "upper", "row_lower", "row_upper", "integer")
        return Program(
            matrix=diagonal([part.matrix for part in parts]),
            dependent=np.concatenate([part.dependent + start for part, start in placed]),
            cones=Cones.joined(cones) if cones else None,
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in vectors},
        )

    def with_rows(self, rows: Matrix, lower: ArrayLike, upper: ArrayLike) -> "Program":
        count = rows.shape[0]
        matrix = sparse.vstack([self.matrix, shifted(sparse.csr_array(rows), self.width)], format="csr")
        lower, upper = np.append(self.row_lower, spread(lower, count)), np.append(self.row_upper, spread(upper, count))
        return replace(self, matrix=matrix, row_lower=lower, row_upper=upper)

    def with_planes(self) -> "Program":
        """With all its cones' tangent planes as rows, in place of the cones."""
        if not (cones := self.cones):
            return self
        return replace(self.with_rows(cones.tangents(*cones.all_planes()), -np.inf, 0), cones=None)

    def with_columns(self, cost: Vector, lower: ArrayLike, upper: ArrayLike) -> "Program":
        """More columns, in no row yet."""
        count = len(cost)
        bounds = spread(lower, count), spread(upper, count)
        more = Program(cost, *bounds, sparse.csr_array((0, count)), np.zeros(0), np.zeros(0), np.zeros(count, bool))
        return Program.stacked([self, more])

    def with_soft_rows(self, rows: Matrix, value: ArrayLike, penalty: float) -> "Program":
        """Equations rows · x + short − over = value. All `short` columns are appended, then all `over` ones."""
        count = rows.shape[0]
        one = sparse.eye_array(count)
        wider = self.with_columns(np.full(2 * count, penalty), 0, np.inf)
        return wider.with_rows(sparse.hstack([shifted(rows, self.width), one, -one], format="csr"), value, value)

    def fixed(self, columns: Indices | Mask, values: ArrayLike) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def through(self, x: Vector) -> "Program":
        """The same program, with each row that `x` misses by rounding moved just so far that `x` meets it."""
        rows = self.matrix @ x
        missed = rows - rows.clip(self.row_lower, self.row_upper)
        return replace(self, row_lower=self.row_lower + missed, row_upper=self.row_upper + missed)

    def without_constants(self, columns: Mask) -> "Program":
        """The same program with these fixed columns moved into the rows' bounds, so that they tie no rows together."""
        constants, matrix = self.matrix @ np.where(columns, self.lower, 0), self.matrix.copy()
        matrix.data[columns[matrix.indices]] = 0
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix, row_lower=self.row_lower - constants, row_upper=self.row_upper - constants)

    def simplified(self) -> "Program":
        """The same feasible set, with each row that has one movable column turned into that column's bounds."""
        program = self.without_constants(self.lower == self.upper)
        single = np.flatnonzero(np.diff(program.matrix.indptr) == 1)
        entries = program.matrix.indptr[single]
        columns, weights = program.matrix.indices[entries], program.matrix.data[entries]
        low, high = np.sort([program.row_lower[single] / weights, program.row_upper[single] / weights], axis=0)
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        if (lower > upper).any():  # infeasible, or nearly: that is for the solver to judge
            return self
        rows = np.delete(np.arange(self.height), single)
        rest = {name: getattr(program, name)[rows] for name in ("matrix", "row_lower", "row_upper")}
        return replace(program, lower=lower, upper=upper, **rest)

    def equals(self, other: "Program") -> bool:
        vectors = ("lower", "upper", "cost", "row_lower", "row_upper")
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in vectors)
        return same and (self.matrix is other.matrix or equal(self.pattern(), other.pattern()))

    def part(self, columns: Indices, rows: Indices) -> "Program":
        """Rows and columns that have nothing to do with the others."""
        cones = self.cones if self.cones and self.cones.flow[:, columns].nnz else None
        own = {name: getattr(self, name)[columns] for name in ("cost", "lower", "upper", "integer")}
        own |= {name: getattr(self, name)[rows] for name in ("row_lower", "row_upper")}
        cones, dependent = cones and cones.mapped(lambda side: side[:, columns]), np.isin(columns, self.dependent)
        return Program(matrix=self.matrix[rows][:, columns], cones=cones, dependent=np.flatnonzero(dependent), **own)

    def pattern(self) -> Matrix:
        """Which columns meet in a row or a cone."""
        if not self.cones:
            return self.matrix
        sides = abs(self.cones.flow) + abs(self.cones.outlet) + abs(self.cones.inlet)
        return sparse.vstack([self.matrix, sides], format="csr")

    def excess(self, x: Vector) -> tuple[Vector, Vector]:
        """By how much `x` breaks each column's bounds and each row's; negative where it does not."""
        rows = self.matrix @ x
        return np.maximum(self.lower - x, x - self.upper), np.maximum(self.row_lower - rows, rows - self.row_upper)

    def violation(self, x: Vector) -> float:
        """How far `x` lies outside the feasible set."""
        planes = [self.cones.tangents(*self.cones.broken(x)) @ x] if self.cones else []
        return float(np.concatenate([*self.excess(x), *planes]).max(initial=0))
