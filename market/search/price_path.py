"""P-B without big-Ms. As χ rises, one period's day-ahead optimum moves along a path that a few LPs trace exactly.

The path alternates between steps, where χ is fixed and the tied offers can shift, and stretches, where the fuel is
fixed and χ can move. On each, the payment χ · fuel is linear. A binary picks one of them in each period, and the LP
relaxation of that choice is its convex hull, budget included, which the KKT conditions' is far from.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from pyomo.core import Binary, Constraint, ConstraintList, Var, VarList, quicksum

from seqeq.agents.messages import HORIZON
from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.search.lower_level import LowerLevel
from seqeq.solver import Block, Expression, Indices, Mask, Program, Solver, Vector, picker, product
from seqeq.solver.solution import decided


@dataclass(frozen=True)
class _Piece:
    low: float  # of χ
    high: float
    x: Vector  # an optimal solution
    decided: Mask  # the offers whose quantity is the same in every optimal solution


def traceable(level: LowerLevel) -> bool:
    """Whether `price_path` applies: nothing ties the periods, every cost is a trade's, and some plant burns gas."""
    periods = np.array([good.period for good in level.goods])
    if not level.signals or len(level.demand) > len(periods) or (periods <= HORIZON).any():
        return False
    traded = ((picker(periods - 1, len(level.periods)).T @ abs(level.sales)) > 0).sum(axis=0)
    bounded = level.plain or np.isfinite([level.lower, level.upper]).all()
    return bool(bounded and ((traded == 1) | ((traded == 0) & (level.cost == 0))).all())


def price_path(level: LowerLevel) -> Formulation:
    """The MILP in which each period's quantities and χ lie on that period's path."""
    primal = level.primal("price path")
    m = primal.model
    m.signal = Var(level.periods, bounds=(-level.limit, level.limit))
    m.beyond, m.share, m.path = VarList(within=Binary), VarList(), ConstraintList()
    periods = np.array([good.period for good in level.goods])
    payments = [_confine_period(m, level, t, np.flatnonzero(periods == t)) for t in level.periods]
    if level.neutral:
        m.payment = Var(level.periods)
        m.paid = Constraint(level.periods, rule=lambda m, t: m.payment[t] == payments[t - 1])
        m.neutral_budget = Constraint(expr=quicksum(m.payment.values()) == 0)
    return replace(primal, signal=list(m.signal.values()))


def _confine_period(m: Block, level: LowerLevel, t: int, goods: Indices) -> Expression:
    """Confine a period's quantities and χ to its path, and return its payment."""
    offers = np.unique(level.sales[goods].indices)
    if not len(offers):
        return level.fixed_fuel[t - 1] * m.signal[t]
    sales, demand = level.sales[goods][:, offers], level.demand[goods]
    lower, upper = level.lower[offers], level.upper[offers]
    fuel = level.fuel[[t - 1]][:, offers].toarray().ravel()
    program = Program(level.cost[offers], lower, upper, sales, demand, demand, np.zeros(len(offers), bool))
    pieces = _trace(program, fuel, level.limit)
    # "At or beyond this piece" splits the path in two, which is a better branch than "on this piece".
    beyond = [1, *(m.beyond.add() for _ in pieces[1:]), 0]
    quantities: list[Expression] = [0] * len(offers)
    signal: Expression = 0
    payment: Expression = 0
    for piece, (here, further) in zip(pieces, pairwise(beyond), strict=True):
        chosen = here - further
        if len(pieces) > 1:
            m.path.add(chosen >= 0)
        on_piece = [x * chosen for x in piece.x.tolist()]
        free = np.flatnonzero(~piece.decided)
        if len(free) and len(free) > np.linalg.matrix_rank(sales[:, free].toarray()):
            for j in free:
                on_piece[j] = _share(m, lower[j], upper[j], chosen)
            for row in np.flatnonzero(np.diff(sales[:, free].indptr)).tolist():
                m.path.add(product(sales, row, on_piece) == demand[row] * chosen)
        if piece.low == piece.high:
            signal += piece.low * chosen
            payment += piece.low * quicksum(rate * x for rate, x in zip(fuel.tolist(), on_piece, strict=True))
        else:
            share = _share(m, piece.low, piece.high, chosen)
            signal += share
            payment += float(fuel @ piece.x) * share
        quantities = [total + x for total, x in zip(quantities, on_piece, strict=True)]
    for j, total in zip(offers.tolist(), quantities, strict=True):
        m.path.add(m.quantity[j] == total)
    m.path.add(m.signal[t] == signal)
    return payment + level.fixed_fuel[t - 1] * m.signal[t]


def _share(m: Block, low: float, high: float, chosen: Expression) -> Expression:
    """A variable between two bounds if its piece is chosen, and otherwise zero."""
    share = m.share.add()
    if np.isfinite(low):
        m.path.add(share >= low * chosen)
    m.path.add(share <= high * chosen)
    return share


def _trace(program: Program, fuel: Vector, limit: float) -> list[_Piece]:
    """The path's steps and stretches in order, for χ from −`limit` to `limit`."""
    solver = Solver(program, dual_feasibility_tolerance=1e-9)

    def piece(low: float, high: float) -> _Piece:
        signal = (low + high) / 2
        solver.set_cost(program.cost + signal * fuel)
        solution = solver.solve().required()
        return _Piece(low, high, solution.x, decided(program, solution, abs(program.cost) + abs(signal) * fuel))

    def steps(left: Vector, right: Vector) -> list[float]:
        """The χ of each step between two optima. Where their costs cross there is a step, or a better optimum."""
        saved = fuel @ (left - right)
        if saved <= 1e-9 * (1 + abs(fuel @ left)):
            return []
        signal = float(np.clip(program.cost @ (right - left) / saved, -limit, limit))
        cost, middle = program.cost + signal * fuel, piece(signal, signal).x
        if cost @ (left - middle) <= 1e-11 * (1 + abs(cost) @ abs(left)):
            return [signal]
        return steps(left, middle) + steps(middle, right)

    breakpoints = steps(piece(-limit, -limit).x, piece(limit, limit).x)
    ends = sorted({-limit, limit, *breakpoints})
    spans = [span for end, after in pairwise(ends) for span in ((end, end), (end, after))]
    return [piece(*span) for span in [*spans, (limit, limit)]]
