"""Refuse what an agent declares beyond a linear program. Compiling would drop it, and clear another market."""

import numpy as np
from pyomo.core import (
    Block,
    BuildAction,
    BuildCheck,
    Constraint,
    Expression,
    Param,
    RangeSet,
    Set,
    SetOf,
    Var,
)

from seqeq.agents.lp.problem import Problem
from seqeq.scenarios.errors import InputError
from seqeq.solver.highs import DROPPED

_ONLY_CONTINUOUS = "prices can only clear continuous ones"
_UNDERSTOOD = Var, Constraint, Block, Param, Expression, Set, RangeSet, SetOf, BuildAction, BuildCheck
_CHOICES = "SOSConstraint", "Disjunct", "Disjunction", "LogicalConstraint", "BooleanVar", "Complementarity"
_NOISE = 1e-14  # beside a row's largest coefficient: what is left where terms cancel


def require_linear_program(agent: str, block: Block) -> None:
    """Refuse a block that holds more than continuous variables, constraints, and the sets and data behind them."""
    for component in block.component_objects(active=True):
        if component.ctype in _UNDERSTOOD or not _is_in_force(component):
            continue
        kind = component.ctype.__name__
        what = f"agent {agent!r} has the {kind} {component.name!r}"
        if kind in _CHOICES:
            raise InputError(f"{what}, which chooses as integer variables do; {_ONLY_CONTINUOUS}")
        if kind == "Objective":
            raise InputError(f"{what}, but its objective is its profit; give its costs to `ledger.cost`")
        raise InputError(f"{what}, which is no part of a linear program; use Var and Constraint alone")
    for variable in block.component_data_objects(Var):
        if variable.is_integer():
            raise InputError(f"agent {agent!r} has integer variables, such as {variable.name!r}; {_ONLY_CONTINUOUS}")
        if not variable.is_continuous():
            what = f"agent {agent!r} has the variable {variable.name!r}, whose domain is no interval"
            raise InputError(f"{what}, so it chooses as integer variables do; {_ONLY_CONTINUOUS}")


def _is_in_force(component: Block) -> bool:
    """Whether an active component has an active member. An indexed one stays active when all have been deactivated."""
    return not component.is_indexed() or any(getattr(member, "active", True) for member in component.values())


def require_visible_coefficients(agent: str, problem: Problem) -> None:
    """Refuse a coefficient so small that the solver would take it for zero, unless it is mere rounding noise."""
    for rows in (problem.program.matrix, problem.sales):
        entries = abs(rows[:, :-1]).tocoo()  # the last column holds constants
        for entry in np.flatnonzero(entries.data <= DROPPED):
            size = entries.data[entry]
            if size > _NOISE * entries.data[entries.row == entries.row[entry]].max():
                variable = problem.source.variables[entries.col[entry]]
                raise InputError(
                    f"agent {agent!r} multiplies {variable.name!r} by {size:.3g}, which the solver would take for 0; "
                    "count that variable or its constraint in another unit"
                )
