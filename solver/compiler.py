"""Turn a Pyomo block into matrices, once, so that solving it again costs microseconds."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.repn import generate_standard_repn
from scipy import sparse

from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Indices, Matrix
from seqeq.solver.program import Program

Block: TypeAlias = Any  # Pyomo ships no types
Expression: TypeAlias = Any  # a Pyomo expression, a variable or a number


class Compiler:
    """Columns are the block's variables in the order declared, then one column fixed at 1 that carries constants."""

    def __init__(self, block: Block) -> None:
        self.block = block  # its components refer to it only weakly
        self.variables = list(block.component_data_objects(Var))
        self.constraints = list(block.component_data_objects(Constraint, active=True))
        self._column = {id(variable): i for i, variable in enumerate(self.variables)}
        self.one = len(self.variables)

    def columns(self, variables: Iterable[Expression]) -> Indices:
        return np.array([self._column[id(variable)] for variable in variables], dtype=int)

    def rows(self, expressions: Iterable[Expression]) -> Matrix:
        """A matrix whose product with a solution gives these expressions' values."""
        values: list[float] = []
        columns: list[int] = []
        starts = [0]
        for expression in expressions:
            terms = generate_standard_repn(expression, quadratic=False)
            if not terms.is_linear():
                raise InputError(f"{expression} is not linear; an agent's problem must be a linear program")
            values += [*terms.linear_coefs, terms.constant]
            columns += [*(self._column[id(variable)] for variable in terms.linear_vars), self.one]
            starts.append(len(values))
        matrix = sparse.csr_array((np.array(values, float), columns, starts), shape=(len(starts) - 1, self.one + 1))
        matrix.eliminate_zeros()
        return matrix

    def program(self, cost: Expression) -> Program:
        bounds = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
        lower, upper = _limits([*bounds, (1, 1)])
        row_lower, row_upper = _limits([(row.lb, row.ub) for row in self.constraints])
        matrix = self.rows(row.body for row in self.constraints)
        integer = np.array([*(variable.is_integer() for variable in self.variables), False])
        program = Program(self.rows([cost]).toarray().ravel(), lower, upper, matrix, row_lower, row_upper, integer)
        return program.without_constants(np.arange(program.width) == self.one)


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Any, Any]:
    lower = np.array([-np.inf if low is None else low for low, _ in pairs], float)
    upper = np.array([np.inf if high is None else high for _, high in pairs], float)
    return lower, upper
