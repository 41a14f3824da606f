"""The lower level's KKT conditions without big-Ms: of each bound's slack and its dual, one is zero.

This is exact whatever ties the hours or the goods together, since no price needs a limit. As in `kkt.py`, a cap is
only its dual: any price adjustment that is not negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core import Constraint, ConstraintList, NonNegativeReals, SOSConstraint, Var, quicksum
from scipy import sparse

from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.search.lower_level import LowerLevel
from seqeq.solver import Expression, Solver, product
from seqeq.solver.solution import decided


@dataclass(frozen=True)
class Paired(Formulation):
    """The Pyomo model itself leaves the pairs out, as HiGHS could not take them."""

    pairs: Sequence[tuple[Expression, Expression]] = ()  # a slack and its dual

    def declare_pairs(self) -> None:
        """Add the pairs to the model as SOS1 constraints, for a file or for another solver."""
        self.model.one_is_zero = SOSConstraint(range(len(self.pairs)), rule=lambda _, i: list(self.pairs[i]), sos=1)


def complementarity(level: LowerLevel) -> Paired:
    primal = level.primal("KKT")
    m, offers = primal.model, range(len(level.cost))
    m.price = Var(range(len(level.demand)))
    m.signal = Var(range(len(level.signals)), bounds=(-level.limit, level.limit if level.signal.priced else None))
    prices = [*m.price.values(), *m.signal.values()]

    floored, capped = (np.flatnonzero(np.isfinite(end)).tolist() for end in (level.lower, level.upper))
    m.above_floor, m.loss = Var(floored, within=NonNegativeReals), Var(floored, within=NonNegativeReals)
    m.below_cap, m.gain = Var(capped, within=NonNegativeReals), Var(capped, within=NonNegativeReals)
    m.floor = Constraint(floored, rule=lambda m, j: m.quantity[j] - m.above_floor[j] == level.lower[j])
    m.cap = Constraint(capped, rule=lambda m, j: m.quantity[j] + m.below_cap[j] == level.upper[j])
    pairs = [(m.above_floor[j], m.loss[j]) for j in floored] + [(m.below_cap[j], m.gain[j]) for j in capped]

    earns = sparse.csr_array(sparse.vstack([level.sales, -level.fuel]).T)  # by one more unit of an offer
    m.stationary = ConstraintList()
    for j in offers:
        rents = [sign * side[j] for sign, side in ((1, m.gain), (-1, m.loss)) if j in side]
        if rents or earns.indptr[j] < earns.indptr[j + 1]:
            m.stationary.add(product(earns, j, prices) - sum(rents) == level.cost[j])

    if level.neutral:
        # Σ χ · fuel = 0 is bilinear, but by strong duality it says that the true cost equals the dual objective.
        dual: Expression = quicksum(level.demand[g] * m.price[g] for g in m.price)
        dual += quicksum(level.lower[j] * m.loss[j] for j in floored)
        dual -= quicksum(level.upper[j] * m.gain[j] for j in capped)
        dual += quicksum(level.fixed_fuel[s] * m.signal[s] for s in m.signal)
        m.neutral_budget = Constraint(expr=quicksum(float(level.cost[j]) * m.quantity[j] for j in offers) == dual)
    signal = list(m.signal.values()) if level.signal.priced else []
    return Paired(m, primal.columns, primal.cost, signal, pairs)


def own_optima(level: LowerLevel) -> Formulation:
    """An LP of the market's optima without a signal. Where none can be posted, the operator only picks among these."""
    primal = level.primal("optima")
    optimum = Solver(level.program).solve().required()
    for j in np.flatnonzero(decided(level.program, optimum)).tolist():
        primal.model.quantity[j].bounds = float(optimum.x[j]), float(optimum.x[j])
    return primal
