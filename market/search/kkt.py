"""The paper's route: the lower level's KKT conditions, with Fortuny-Amat binaries (1v to 1ai).

A volume cap can always be set at what its group burns. So it needs neither a variable nor a binary: its dual is any
price adjustment that is not negative, by group, and the daily cap adds nothing to the hourly ones.
"""

from collections import defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np
from pyomo.core import Binary, Constraint, ConstraintList, Var, quicksum
from scipy import sparse

from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.search.lower_level import LowerLevel
from seqeq.market.search.price_bounds import PriceBounds
from seqeq.solver import Block, Expression, Matrix, Solver, Vector, product
from seqeq.solver.program import positive


def kkt(level: LowerLevel, bounds: PriceBounds, merit_order: bool) -> Formulation:
    """The MILP of the day-ahead optima under any signal, with big-Ms that follow from `bounds`."""
    primal = level.primal("KKT")
    m, offers, goods = primal.model, range(len(level.cost)), len(level.demand)
    m.price = Var(range(goods), bounds=lambda _, g: (bounds.low[g], bounds.high[g]))
    m.signal = Var(range(len(level.signals)), bounds=lambda _, s: (bounds.low[goods + s], bounds.high[goods + s]))
    prices = [*m.price.values(), *m.signal.values()]

    # What one more unit of an offer earns, and from it the big-Ms: the most that the offer can lose or gain.
    earns = sparse.csr_array(sparse.vstack([level.sales, -level.fuel]).T)
    plus, minus = positive(earns), -positive(-earns)
    most_loss = (level.cost - plus @ bounds.low - minus @ bounds.high).clip(0)
    most_gain = (plus @ bounds.high + minus @ bounds.low - level.cost).clip(0)
    lower, upper = _floors(level), level.upper
    span = upper - lower
    loss_cap = most_loss * np.isfinite(level.lower)  # zero for an offer without a lower bound
    m.loss = Var(offers, bounds=lambda _, j: (0, loss_cap[j]))  # dual of the lower bound
    m.gain = Var(offers, bounds=lambda _, j: (0, most_gain[j]))  # dual of the upper bound
    m.running = Var(offers, within=Binary)
    m.full = Var(offers, within=Binary)
    margins = [product(earns, j, prices) - level.cost[j] for j in offers]
    m.stationary = Constraint(offers, rule=lambda m, j: margins[j] == m.gain[j] - m.loss[j])
    m.idle_unless_running = Constraint(offers, rule=lambda m, j: m.quantity[j] <= lower[j] + span[j] * m.running[j])
    m.no_loss_if_running = Constraint(offers, rule=lambda m, j: m.loss[j] <= most_loss[j] * (1 - m.running[j]))
    m.at_capacity_if_full = Constraint(offers, rule=lambda m, j: m.quantity[j] >= lower[j] + span[j] * m.full[j])
    m.no_gain_unless_full = Constraint(offers, rule=lambda m, j: m.gain[j] <= most_gain[j] * m.full[j])

    if level.neutral:
        # Σ χ · fuel = 0 is bilinear, but by strong duality it says that the true cost equals the dual objective.
        dual: Expression = quicksum(level.demand[g] * m.price[g] for g in range(goods))
        dual += quicksum(lower[j] * m.loss[j] - upper[j] * m.gain[j] for j in offers)
        dual += quicksum(level.fixed_fuel[s] * m.signal[s] for s in m.signal)
        m.neutral_budget = Constraint(expr=quicksum(float(level.cost[j]) * m.quantity[j] for j in offers) == dual)
    if merit_order:
        _add_merit_order(m, level, earns, bounds)
    return replace(primal, signal=list(m.signal.values()) if level.signal.priced else [])


def _floors(level: LowerLevel) -> Vector:
    """Each column's lower bound. A holder of rights has none, but sells no less than the plants must burn."""
    lower, solver = level.lower.copy(), Solver(level.program)
    for j in np.flatnonzero(np.isinf(lower)):
        solver.set_cost((np.arange(len(lower)) == j).astype(float))
        lower[j] = min(solver.solve().required().x[j], level.upper[j])
    return lower


def _add_merit_order(m: Block, level: LowerLevel, earns: Matrix, bounds: PriceBounds) -> None:
    """Let an offer run only if all that are cheaper at any prices are full. This tightens the LP relaxation."""
    m.merit_order = ConstraintList()
    rivals = defaultdict(list)
    for good, j in zip(*(level.sales[: len(level.goods)] > 0).nonzero(), strict=True):
        rivals[good].append(int(j))
        m.merit_order.add(m.full[j] <= m.running[j])
    for offers in rivals.values():
        rows, costs = earns[offers], level.cost[offers]
        prices = np.unique(rows.indices)
        dense = rows[:, prices].toarray()
        lead = dense[:, None, :] - dense[None, :, :]
        least_lead = np.minimum(lead * bounds.low[prices], lead * bounds.high[prices]).sum(axis=2)
        # At [i, j]: whether offer i has a higher margin than offer j at all prices within the bounds.
        cheaper = least_lead - costs[:, None] + costs > 1e-6 * (1 + abs(costs).max())
        for i, j in nx.transitive_reduction(nx.from_numpy_array(cheaper, create_using=nx.DiGraph)).edges:
            m.merit_order.add(m.running[offers[j]] <= m.full[offers[i]])
