"""Turn a Pyomo block into matrices, once, so that solving it again costs microseconds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pyomo.core import Constraint, Param, Var, quicksum
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.program import Program

Block: TypeAlias = Any  # Pyomo ships no types
Expression: TypeAlias = Any  # a Pyomo expression, a variable or a number


class Values(NamedTuple):
    """Of a block's parameters, by their identity, in each of several like programs."""

    programs: int = 1
    of: Mapping[int, Vector] = {}

    def evaluate(self, term: Expression) -> Any:
        if id(term) in self.of:
            return self.of[id(term)]
        if isinstance(term, SumExpression):
            return sum(map(self.evaluate, term.args))
        if isinstance(term, ProductExpression):
            return math.prod(map(self.evaluate, term.args))
        if isinstance(term, NegationExpression):
            return -self.evaluate(term.args[0])
        if isinstance(term, DivisionExpression):
            return self.evaluate(term.args[0]) / self.evaluate(term.args[1])
        return float(term)  # Pyomo refuses this for any other function of a parameter


NO_VALUES = Values()


class Parameters:
    """Pyomo parameters, so that one block declares many like programs. Figures have a row for each program."""

    def __init__(self) -> None:
        self._declared: dict[str, list[Expression]] = {}

    def declare(self, block: Block, name: str, figures: Vector) -> Any:
        """A parameter, or a list of them if each program has several figures."""
        first = np.ravel(figures[0]).tolist()
        block.add_component(
            f"own_{name}", own := Param(range(len(first)), mutable=True, initialize=dict(enumerate(first)))
        )
        self._declared[name] = list(own.values())
        return own[0] if figures.ndim == 1 else self._declared[name]

    def values(self, figures: Mapping[str, Vector], programs: int) -> Values:
        each = (zip(map(id, own), figures[n].reshape(programs, -1).T, strict=True) for n, own in self._declared.items())
        return Values(programs, {key: column for pairs in each for key, column in pairs})


class Terms:
    """Numbers, of which some may be arithmetic on parameters."""

    def __init__(self, terms: Sequence[Expression]) -> None:
        self._open = {i: term for i, term in enumerate(terms) if not isinstance(term, int | float)}
        self._numbers = np.array([0 if i in self._open else term for i, term in enumerate(terms)], float)

    def filled(self, values: Values) -> Vector:
        """Programs by terms."""
        table = np.tile(self._numbers, (values.programs, 1))
        for i, term in self._open.items():
            table[:, i] = values.evaluate(term)
        return table


class Rows(NamedTuple):
    """Linear expressions as a sparse matrix, whose entries may wait for values. Each row ends with its constant."""

    entries: Terms
    columns: Indices
    starts: Indices
    width: int

    def matrices(self, entries: Vector) -> list[Matrix]:
        """Programs with the same entries share one matrix."""
        made: dict[bytes, Matrix] = {}
        keys = [row.tobytes() for row in entries]
        for key, row in zip(keys, entries, strict=True):
            if key not in made:
                shape = len(self.starts) - 1, self.width
                made[key] = sparse.csr_array((row, self.columns, self.starts), shape, copy=True)
                made[key].eliminate_zeros()
        return [made[key] for key in keys]

    def filled(self, values: Values = NO_VALUES) -> list[Matrix]:
        return self.matrices(self.entries.filled(values))

    def vectors(self, values: Values) -> Vector:
        """Programs by columns, for one expression."""
        vectors = np.zeros((values.programs, self.width))
        vectors[:, self.columns] = self.entries.filled(values)
        return vectors


class Outline(NamedTuple):
    """A program whose figures may wait for values."""

    cost: Rows
    rows: Rows
    bounds: tuple[Terms, ...]  # lower and upper, of the columns and then of the rows
    integer: Any

    def filled(self, values: Values = NO_VALUES) -> list[Program]:
        entries, last = self.rows.entries.filled(values), self.rows.starts[1:] - 1
        lower, upper, row_lower, row_upper = (bound.filled(values) for bound in self.bounds)
        # A row's constant moves into its bounds, so that it ties no rows together.
        row_lower, row_upper = row_lower - entries[:, last], row_upper - entries[:, last]
        entries[:, last] = 0
        each = zip(
            self.cost.vectors(values), lower, upper, self.rows.matrices(entries), row_lower, row_upper, strict=True
        )
        return [
            Program(cost, low, high, rows, least, most, self.integer) for cost, low, high, rows, least, most in each
        ]


class Compiler:
    """Columns are the block's variables in the order declared, then one column fixed at 1 that carries constants."""

    def __init__(self, block: Block, symbolic: bool = False) -> None:
        """If `symbolic`, its parameters stay open."""
        self.block, self._numbers = block, not symbolic  # the block's components refer to it only weakly
        self.variables = list(block.component_data_objects(Var))
        self.constraints = list(block.component_data_objects(Constraint, active=True))
        self._column = {id(variable): i for i, variable in enumerate(self.variables)}
        self.one = len(self.variables)

    def columns(self, variables: Iterable[Expression]) -> Indices:
        return np.array([self._column[id(variable)] for variable in variables], dtype=int)

    def rows(self, expressions: Iterable[Expression]) -> Matrix:
        """A matrix whose product with a solution gives these expressions' values."""
        return self.linear(expressions).filled()[0]

    def program(self, cost: Expression) -> Program:
        return self.outline(cost).filled()[0]

    def outline(self, cost: Expression) -> Outline:
        numbers = self._numbers
        bounds = [(v.value,) * 2 if v.fixed else v.bounds if numbers else (v.lower, v.upper) for v in self.variables]
        rows = [row.to_bounded_expression(evaluate_bounds=numbers) for row in self.constraints]
        limits = *_limits([*bounds, (1, 1)]), *_limits([(low, high) for low, _, high in rows])
        integer = np.array([*(variable.is_integer() for variable in self.variables), False])
        return Outline(self.linear([cost]), self.linear(body for _, body, _ in rows), limits, integer)

    def linear(self, expressions: Iterable[Expression]) -> Rows:
        values: list[Expression] = []
        columns: list[int] = []
        starts = [0]
        for expression in expressions:
            terms = generate_standard_repn(expression, compute_values=self._numbers, quadratic=False)
            if not terms.is_linear():
                raise InputError(f"{expression} is not linear; an agent's problem must be a linear program")
            values += [*terms.linear_coefs, terms.constant]
            try:
                columns += [*(self._column[id(variable)] for variable in terms.linear_vars), self.one]
            except KeyError:
                stranger = next(variable for variable in terms.linear_vars if id(variable) not in self._column)
                problem = f"the variable {stranger.name!r} is not on the block of {self.block.name}"
                raise InputError(f"{problem}; declare it there, anew for each market") from None
            starts.append(len(values))
        return Rows(Terms(values), np.array(columns, np.int32), np.array(starts, np.int32), self.one + 1)


def product(matrix: Matrix, row: int, values: Any) -> Expression:
    """One row of a sparse matrix times Pyomo expressions, which `values` holds by column."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    terms = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
    return quicksum(weight * values[column] for weight, column in terms)


def _limits(pairs: list[tuple[Expression, Expression]]) -> tuple[Terms, Terms]:
    lower = Terms([-np.inf if low is None else low for low, _ in pairs])
    return lower, Terms([np.inf if high is None else high for _, high in pairs])
