"""A mixed-integer model with pairs of which one must be zero, such as an LP's slack and its dual.

SCIP branches on a pair directly, so no bound on a dual has to be guessed.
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
_SETTINGS = {"numerics/feastol": 1e-7, "misc/usesymmetry": 0, "display/verblevel": 0}
# Working out what the pairs imply takes a hundred times as long as the search, where rows are long.
_SETTINGS |= {f"constraints/SOS1/{name}": 0 for name in ("maxprerounds", "maxtightenbds")}
_SETTINGS |= {"constraints/SOS1/implprop": False, "constraints/SOS1/sepafreq": -1}


def times(matrix: Matrix, terms: Terms) -> Terms:
    rows, product = matrix.tocsr(), np.empty(matrix.shape[0], object)
    for i in range(len(product)):
        own = slice(rows.indptr[i], rows.indptr[i + 1])
        product[i] = scip.quicksum(
            a * x for a, x in zip(rows.data[own].tolist(), terms[rows.indices[own]], strict=True)
        )
    return product


class Found(NamedTuple):
    """Of a search for the largest value."""

    value: float  # −inf if there is no solution
    bound: float


class Model:
    def __init__(self) -> None:
        self._scip = scip.Model()
        self._scip.hideOutput()
        self._scip.setPresolve(scip.SCIP_PARAMSETTING.FAST)
        self._scip.setHeuristics(scip.SCIP_PARAMSETTING.OFF)  # its diving fails on pairs
        self._scip.setSeparating(scip.SCIP_PARAMSETTING.FAST)
        self._scip.setParams(_SETTINGS)
        self._above = -math.inf
        self.nodes = 0  # visited so far
        self.paused = False  # whether the last search ended at its limit of nodes or time, and so can go on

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

    def one_of(self, count: int) -> Terms:
        """Binaries, of which one is 1."""
        chosen = np.empty(count, object)
        for i in range(count):
            chosen[i] = self._scip.addVar(vtype="B")
        self.require(self.total(chosen), 1, 1)
        return chosen

    def mixed(self, shares: Terms, values: Vector) -> Any:
        """Σ share · value, for shares that add up to one."""
        if np.ptp(values) < 1e-9:
            return float(values[0])
        return self.named(
            self.total(shares[values != 0] * values[values != 0]), float(values.min()), float(values.max())
        )

    @staticmethod
    def total(terms: Terms) -> Any:
        return scip.quicksum(terms)

    def feasible(self, program: Program) -> Terms:
        """Its columns."""
        x = self.variables(program.lower, program.upper)
        for row in zip(times(program.matrix, x), program.row_lower.tolist(), program.row_upper.tolist(), strict=True):
            self.require(*row)
        return x

    def optimum(self, program: Program, cost: Any, given: Mask) -> tuple[Terms, Terms]:
        """The columns and the rows' duals, under the LP's Karush–Kuhn–Tucker conditions. It takes some as `given`."""
        x, duals = self.feasible(program), np.zeros(program.height, object)
        rows = zip(times(program.matrix, x), program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
        for i, row in enumerate(rows):
            duals[i] = self._dual(*row)
        reduced = cost - times(program.matrix.T, duals)
        for j in np.flatnonzero(~given & (program.lower < program.upper)):
            self.require(reduced[j] - self._dual(x[j], float(program.lower[j]), float(program.upper[j])))
        return x, duals

    def _dual(self, term: Any, lower: float, upper: float) -> Any:
        """That of lower ≤ term ≤ upper."""
        if lower == upper:
            return self.variable()
        dual = scip.Expr()
        for sign, bound in ((1, lower), (-1, upper)):
            if math.isfinite(bound):
                self.either(term if sign == 1 and not bound else sign * (term - bound), price := self.variable(0))
                dual += sign * price
        return dual

    def maximise(
        self, term: Any, deadline: Deadline, above: float = -math.inf, gap: float = 0, nodes: int = -1
    ) -> Found:
        """Only values `above` are looked for, and the `gap` is absolute."""
        self.aim(term, above)
        return self.search(deadline, gap, nodes)

    def aim(self, term: Any, above: float) -> None:
        """Set what `search` maximises."""
        self._scip.setObjective(self.named(term), "maximize")
        self._above = above
        if above > -math.inf:
            self._scip.setObjlimit(above)

    def search(self, deadline: Deadline, gap: float, nodes: int) -> Found:
        """Begin, or go on from a pause. `nodes` counts those of all searches together."""
        model, self.paused = self._scip, False
        seconds = min(model.getSolvingTime() + deadline.left, 1e20)
        model.setParams({"limits/time": seconds, "limits/absgap": gap, "limits/totalnodes": nodes})
        try:
            model.optimizeNogil()
        except Exception:  # its only kind, here for numerical trouble
            return Found(-math.inf, math.inf)
        if (status := model.getStatus()) == "userinterrupt":
            _thread.interrupt_main()  # SCIP took the signal, which was meant for whoever listens in Python
        self.nodes, self.paused = model.getNTotalNodes(), status in ("totalnodelimit", "timelimit")
        bound = -math.inf if status == "infeasible" else model.getDualbound()
        if status in ("unbounded", "inforunbd"):  # neither proves anything
            bound = math.inf
        best = model.getSolObjVal(model.getBestSol()) if model.getNSols() else -math.inf
        return Found(best, math.inf if model.isInfinity(bound) else max(bound, self._above))

    def values(self, terms: Terms) -> Vector:
        """In the best solution."""
        best = self._scip.getBestSol()
        return np.array([self._scip.getSolVal(best, scip.Expr() + term) for term in terms.ravel()]).reshape(terms.shape)
