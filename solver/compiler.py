"""Turn a Pyomo block into matrices, once, so that solving it again costs microseconds."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from pyomo.core import Constraint, Param, Var
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.program import Program

Block: TypeAlias = Any  # Pyomo ships no types
Expression: TypeAlias = Any  # a Pyomo expression, a variable or a number


class Parameters:
    """Pyomo parameters with a value for each of several like programs, so that one block declares them all."""

    def __init__(self, count: int = 1) -> None:
        self.count, self._values = count, dict[int, Vector]()

    def declare(self, block: Block, name: str, values: Vector) -> Any:
        """`values` has a number for each program, or a row of them. Returns a parameter, or a list of them."""
        columns = values.reshape(self.count, -1).T
        parameters = Param(range(len(columns)), mutable=True, initialize=dict(enumerate(columns[:, 0].tolist())))
        block.add_component(f"own_{name}", parameters)
        self._values |= {id(parameters[i]): column for i, column in enumerate(columns)}
        return parameters[0] if values.ndim == 1 else list(parameters.values())

    def __bool__(self) -> bool:
        return bool(self._values)

    def evaluate(self, terms: Sequence[Expression]) -> Vector:
        """Programs by terms, each a number or arithmetic on the parameters."""
        values = np.empty((self.count, len(terms)))
        if not self:
            values[:] = terms
            return values
        for i, term in enumerate(terms):
            values[:, i] = self._value(term)
        return values

    def _value(self, term: Expression) -> Any:
        if id(term) in self._values:
            return self._values[id(term)]
        if isinstance(term, SumExpression):
            return sum(map(self._value, term.args))
        if isinstance(term, ProductExpression):
            return math.prod(map(self._value, term.args))
        if isinstance(term, NegationExpression):
            return -self._value(term.args[0])
        if isinstance(term, DivisionExpression):
            return self._value(term.args[0]) / self._value(term.args[1])
        return float(term)  # Pyomo refuses this for any other function of a parameter


class Compiler:
    """Columns are the block's variables in the order declared, then one column fixed at 1 that carries constants."""

    def __init__(self, block: Block, parameters: Parameters | None = None) -> None:
        self.block = block  # its components refer to it only weakly
        self.parameters = Parameters() if parameters is None else parameters
        self.variables = list(block.component_data_objects(Var))
        self.constraints = list(block.component_data_objects(Constraint, active=True))
        self._column = {id(variable): i for i, variable in enumerate(self.variables)}
        self.one = len(self.variables)

    def columns(self, variables: Iterable[Expression]) -> Indices:
        return np.array([self._column[id(variable)] for variable in variables], dtype=int)

    def rows(self, expressions: Iterable[Expression]) -> Matrix:
        """A matrix whose product with a solution gives these expressions' values."""
        return self.rows_of_each(expressions)[0]

    def rows_of_each(self, expressions: Iterable[Expression]) -> list[Matrix]:
        return self._matrices(*self._terms(expressions))

    def vector_of_each(self, expression: Expression) -> Vector:
        """Programs by columns: the expression's coefficients."""
        values, columns, _ = self._terms([expression])
        vectors = np.zeros((len(values), self.one + 1))
        vectors[:, columns] = values
        return vectors

    def program(self, cost: Expression) -> Program:
        return self.programs(cost)[0]

    def programs(self, cost: Expression) -> list[Program]:
        numbers = not self.parameters
        bounds = [(v.value,) * 2 if v.fixed else v.bounds if numbers else (v.lower, v.upper) for v in self.variables]
        lower, upper = self._limits([*bounds, (1, 1)])
        rows = [row.to_bounded_expression(evaluate_bounds=numbers) for row in self.constraints]
        values, columns, starts = self._terms(body for _, body, _ in rows)
        # A row's constant is its last term. It moves into the bounds, so that it ties no rows together.
        constants = values[:, starts[1:] - 1]
        values[:, starts[1:] - 1] = 0
        row_lower, row_upper = (limit - constants for limit in self._limits([(low, high) for low, _, high in rows]))
        integer = np.array([*(variable.is_integer() for variable in self.variables), False])
        matrices, costs = self._matrices(values, columns, starts), self.vector_of_each(cost)
        each = zip(costs, lower, upper, matrices, row_lower, row_upper, [integer] * len(costs), strict=True)
        return [Program(*own) for own in each]

    def _terms(self, expressions: Iterable[Expression]) -> tuple[Vector, Indices, Indices]:
        """Coefficients (programs by terms), their columns, and where each expression's begin."""
        values: list[Expression] = []
        columns: list[int] = []
        starts = [0]
        for expression in expressions:
            terms = generate_standard_repn(expression, compute_values=not self.parameters, quadratic=False)
            if not terms.is_linear():
                raise InputError(f"{expression} is not linear; an agent's problem must be a linear program")
            values += [*terms.linear_coefs, terms.constant]
            columns += [*(self._column[id(variable)] for variable in terms.linear_vars), self.one]
            starts.append(len(values))
        return self.parameters.evaluate(values), np.array(columns, np.int32), np.array(starts, np.int32)

    def _matrices(self, values: Vector, columns: Indices, starts: Indices) -> list[Matrix]:
        """Programs with the same coefficients share one matrix."""
        made: dict[bytes, Matrix] = {}
        keys = [row.tobytes() for row in values]
        for key, row in zip(keys, values, strict=True):
            if key not in made:
                made[key] = sparse.csr_array((row, columns, starts), (len(starts) - 1, self.one + 1), copy=True)
                made[key].eliminate_zeros()
        return [made[key] for key in keys]

    def _limits(self, pairs: list[tuple[Expression, Expression]]) -> tuple[Vector, Vector]:
        lower = self.parameters.evaluate([-np.inf if low is None else low for low, _ in pairs])
        return lower, self.parameters.evaluate([np.inf if high is None else high for _, high in pairs])
