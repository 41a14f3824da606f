"""An LP that is declared for all periods of a long run, and takes part in one window at a time.

That is how a user's agent works with a horizon, without a line of its own for it. In each window:

- what it traded and paid for in earlier windows is settled, so those variables are constants;
- only the window's own trades and costs count;
- later periods stay in the LP, without prices, so that it remains able to meet its later constraints.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var

from seqeq.agents.lp.compiling import compiled
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.lp.problem import Problem
from seqeq.scenarios.case import Case
from seqeq.scenarios.views import knowing
from seqeq.solver import Block, Expression, Indices, Mask, Matrix, Vector, linked, product

Declare = Callable[[str, Block, Case, Rules], Ledger]
SETTLED = "settled"  # in a window's state, how the name of an agent's settled variables begins


class _Compiled(NamedTuple):
    problem: Problem
    true_costs: Matrix  # periods by columns

    def traded_in(self, periods: range) -> Mask:
        """The columns that bear on the sales or the costs of these periods."""
        goods = [number for number, good in enumerate(self.problem.goods) if good.period in periods]
        rows = np.array(periods) - 1
        weights = abs(self.problem.sales[goods]).sum(axis=0) + abs(self.problem.period_cost[rows]).sum(axis=0)
        return np.asarray(weights + abs(self.true_costs[rows]).sum(axis=0) > 0)


@dataclass(frozen=True, eq=False)
class Part:
    """How one window's LP lies in the whole one."""

    key: str  # in the state
    settled: Vector  # markets by the whole LP's columns, with NaN for those that are still open
    columns: Indices  # the whole LP's column for each of the window's first variables
    settles: Mask  # the columns that this window settles

    def settled_after(self, plan: Vector, market: int) -> Vector:
        """All that is settled once this plan is. `market` is 0 for day-ahead, and else the scenario's number from 1."""
        values: Vector = self.settled[market].copy()
        now = self.settles[self.columns]
        values[self.columns[now]] = plan[: len(self.columns)][now]
        return values


class WholeRun:
    def __init__(self, name: str, carrier: str, case: Case) -> None:
        self._name, self._carrier, self._case = name, carrier, case
        self._compiled: dict[Hashable, _Compiled] = {}

    def declare_window(self, declare: Declare, stage: str, block: Block, window: Case, rules: Rules) -> Ledger:
        """Put one window's part on the block. `declare` is the agent's own way to write its LP for a case."""
        assert window.window
        whole = self._whole(declare, stage, window, rules)
        ledger = Ledger(block, window, rules)
        problem, offset = whole.problem, window.window.offset
        periods = range(offset + 1, offset + len(window.periods) + 1)
        key = f"{SETTLED} {stage}"
        settled = window.window.state.get(key, {}).get(self._name)
        if settled is None:
            settled = np.full((1 + len(window.probabilities), problem.program.width), np.nan)
        day_ahead, by_scenario = settled[:1], settled[1:]
        known = _known_values(problem, day_ahead if stage == "day_ahead" else by_scenario)
        is_open = np.isnan(known[0])  # the same columns are open in every scenario
        columns, rows = _linked_to(whole.traded_in(periods), problem.program.matrix, is_open)
        terms = _declare_variables(block, problem, columns)
        used = whole.traded_in(periods) | (abs(problem.program.matrix[rows]).sum(axis=0) > 0)
        terms |= _constants(ledger, known, used)
        _declare_rows(block, problem, rows, terms)
        for t, column in enumerate(problem.scheduled[offset : periods[-1]].tolist(), 1):
            if column in terms:
                block.add_component(f"as_scheduled_{t}", Constraint(expr=terms[column] == ledger.scheduled[t]))
        for number, good in enumerate(problem.goods):
            if good.period in periods:
                ledger.sell(good.carrier, good.location, good.period - offset, product(problem.sales, number, terms))
        for t in periods:
            ledger.cost(t - offset, product(problem.period_cost, t - 1, terms), product(whole.true_costs, t - 1, terms))
        block.part = Part(key, settled, columns, whole.traded_in(periods[: window.kept]))
        return ledger

    def _whole(self, declare: Declare, stage: str, window: Case, rules: Rules) -> _Compiled:
        """The agent's LP for the whole run. It is compiled once for each market, since Pyomo is slow."""
        rules = replace(rules, rights=frozenset(), grouped_by=(), wind_offers={})  # those are numbered by window
        key = stage, rules, *window.probabilities.values()
        if key not in self._compiled:
            case = knowing(self._case, window.probabilities) if rules.later else self._case
            block = ConcreteModel(name=self._name)
            ledger = declare(stage, block, case, rules)
            problem = compiled(block, ledger, self._carrier)
            self._compiled[key] = _Compiled(problem, problem.source.rows(ledger.true_costs.values()))
        return self._compiled[key]


def _known_values(problem: Problem, settled: Vector) -> Vector:
    """What is settled, the scenarios' data and the constant; NaN for the columns that are left to choose."""
    known = settled.copy()
    known[:, -1] = 1
    if len(problem.uncertain):
        known[:, problem.uncertain] = problem.outcomes
    return known


def _linked_to(traded: Mask, matrix: Matrix, is_open: Mask) -> tuple[Indices, Indices]:
    """The open columns, and the rows, that constraints tie to the traded columns. No others bear on the window."""
    candidates = np.flatnonzero(is_open)
    row_labels, column_labels = linked(matrix[:, candidates])
    wanted = column_labels[traded[candidates]]
    return candidates[np.isin(column_labels, wanted)], np.flatnonzero(np.isin(row_labels, wanted))


def _declare_variables(block: Block, problem: Problem, columns: Indices) -> dict[int, Expression]:
    """Add a variable to the block for each column, under the agent's name for it, and return them by column."""
    names = {problem.source.variables[column].name: column for column in columns.tolist()}
    bounds = {name: (problem.program.lower[column], problem.program.upper[column]) for name, column in names.items()}
    block.own = Var(list(names), bounds=lambda _, name: bounds[name])
    return {column: block.own[name] for name, column in names.items()}


def _constants(ledger: Ledger, known: Vector, used: Mask) -> dict[int, Expression]:
    """The value of each used column that is known: a number, or where scenarios differ an uncertain term."""
    columns = np.flatnonzero(used & ~np.isnan(known[0]))
    differ = np.ptp(known[:, columns], axis=0) > 0
    terms = {column: float(known[0, column]) for column in columns[~differ].tolist()}
    if differ.any():
        terms |= zip(columns[differ].tolist(), ledger.by_scenario(known[:, columns[differ]]).values(), strict=True)
    return terms


def _declare_rows(block: Block, problem: Problem, rows: Indices, terms: dict[int, Expression]) -> None:
    program = problem.program
    bounded = {
        row: (program.row_lower[row], product(program.matrix, row, terms), program.row_upper[row])
        for row in rows.tolist()
    }
    block.limits = Constraint(list(bounded), rule=lambda _, row: bounded[row])
