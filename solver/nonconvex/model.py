"""A model in which LPs must be at their optimum, for data that are themselves variables.

Of a slack and its dual one must be zero. SCIP branches on that directly, so no bound on a dual has to be guessed.
"""

import _thread
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyscipopt as scip
from numpy.typing import ArrayLike, NDArray

from seqeq.solver.arrays import Mask, Matrix, Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.program import Program, spread

Terms: TypeAlias = NDArray[np.object_]  # numbers, variables and expressions


def times(matrix: Matrix, terms: Terms) -> Terms:
    rows, product = matrix.tocsr(), np.empty(matrix.shape[0], object)
    for i in range(len(product)):
        own = slice(rows.indptr[i], rows.indptr[i + 1])
        product[i] = scip.quicksum(
            a * x for a, x in zip(rows.data[own].tolist(), terms[rows.indices[own]], strict=True)
        )
    return product


class Optimum(NamedTuple):
    x: Terms
    duals: Terms  # of the rows
    dual_value: Any  # the optimal cost, less Σ slope · x of the given columns
    slopes: Terms  # of the optimal cost, in each given column


class Found(NamedTuple):
    """Of a search for the largest value."""

    value: float  # −inf if there is no solution
    bound: float
    finished: bool


class Model:
    def __init__(self) -> None:
        self._scip = scip.Model()
        self._scip.hideOutput()
        self._scip.setParams({"numerics/feastol": 1e-7, "misc/usesymmetry": 0})

    def variable(self, lower: float = -math.inf, upper: float = math.inf) -> Any:
        if lower == upper:
            return float(lower)
        return self._scip.addVar(lb=None if lower == -math.inf else lower, ub=None if upper == math.inf else upper)

    def variables(self, lower: Vector, upper: ArrayLike) -> Terms:
        made = np.empty(len(lower), object)
        for i, bounds in enumerate(zip(lower.tolist(), spread(upper, len(lower)).tolist(), strict=True)):
            made[i] = self.variable(*bounds)
        return made

    def named(self, term: Any, lower: float = -math.inf, upper: float = math.inf) -> Any:
        """A variable that equals the term."""
        self.require((made := self.variable(lower, upper)) - term)
        return made

    def require(self, term: Any, lower: float = 0, upper: float = 0) -> None:
        sides = {"lhs": None if lower == -math.inf else lower, "rhs": None if upper == math.inf else upper}
        self._scip.addCons(scip.ExprCons(scip.Expr() + term, **sides))

    def either(self, first: Any, second: Any) -> None:
        """Both are at least zero, and one is zero."""
        pair = [
            t if isinstance(t, scip.Variable) and t.getLbOriginal() == 0 else self.named(t, 0) for t in (first, second)
        ]
        self._scip.addConsSOS1(pair)

    def optimum(self, program: Program, given: Mask) -> Optimum:
        """The LP's Karush–Kuhn–Tucker conditions. The `given` columns are not its to choose."""
        x, moved = self.variables(program.lower, program.upper), ~given & (program.lower < program.upper)
        duals, parts = np.zeros(program.height, object), []
        rows = zip(times(program.matrix, x), program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
        for i, (row, lower, upper) in enumerate(rows):
            self.require(row, lower, upper)
            duals[i], part = self._dual(row, lower, upper)
            parts.append(part)
        reduced = program.cost - times(program.matrix.T, duals)
        for j in np.flatnonzero(moved):
            dual, part = self._dual(x[j], float(program.lower[j]), float(program.upper[j]))
            self.require(reduced[j] - dual)
            parts.append(part)
        fixed = np.flatnonzero(~moved & ~given)
        parts += [reduced[j] * x[j] for j in fixed]
        return Optimum(x, duals, scip.quicksum(parts), reduced)

    def _dual(self, term: Any, lower: float, upper: float) -> tuple[Any, Any]:
        """That of lower ≤ term ≤ upper, and its part of the dual objective."""
        if lower == upper:
            return (free := self.variable()), lower * free
        dual, part = scip.Expr(), scip.Expr()
        for sign, bound in ((1, lower), (-1, upper)):
            if math.isfinite(bound):
                self.either(term if sign == 1 and not bound else sign * (term - bound), price := self.variable(0))
                dual, part = dual + sign * price, part + sign * bound * price
        return dual, part

    def maximise(
        self, term: Any, deadline: Deadline, above: float = -math.inf, gap: float = 0, nodes: int = -1
    ) -> Found:
        """The term may hold products. Only values `above` are looked for, and the `gap` is absolute."""
        model = self._scip
        self.require(term - (value := self.variable()), 0, math.inf)
        model.setObjective(value, "maximize")
        if above > -math.inf:
            model.setObjlimit(above)
        model.setParams({"limits/time": min(deadline.left, 1e20), "limits/absgap": gap, "limits/totalnodes": nodes})
        model.optimizeNogil()
        if (status := model.getStatus()) == "userinterrupt":
            _thread.interrupt_main()  # SCIP took the signal, which was meant for whoever listens in Python
        bound = -math.inf if status == "infeasible" else model.getDualbound()
        best = model.getSolObjVal(model.getBestSol()) if model.getNSols() else -math.inf
        finished = status in ("optimal", "gaplimit", "infeasible")
        return Found(best, math.inf if model.isInfinity(bound) else max(bound, above), finished)

    def values(self, terms: Terms) -> Vector:
        """In the best solution."""
        best = self._scip.getBestSol()
        return np.array([self._scip.getSolVal(best, scip.Expr() + term) for term in terms.ravel()]).reshape(terms.shape)
