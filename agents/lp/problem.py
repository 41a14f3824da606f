"""A participant's LP in one market, compiled, with the maps from its solution to trades and costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Good
from seqeq.scenarios.scale import Scale
from seqeq.solver import Compiler, Indices, Matrix, Program, Vector, diagonal, linked, picker, shifted
from seqeq.solver.cones import Cones
from seqeq.solver.program import equal


@dataclass(frozen=True, eq=False)
class Problem:
    program: Program  # its cost is the offered cost
    goods: list[Good]
    sales: Matrix  # goods by columns
    quantity: Matrix  # periods by columns: the net sale of the participant's own carrier
    period_cost: Matrix  # periods by columns: the offered cost
    true_cost: Vector  # by column: what its owner bears, in the periods that are kept
    scheduled: Indices  # the columns that hold the day-ahead quantity, if it matters
    status: Indices  # those that say when a committable plant is on, starts and stops
    uncertain: Indices  # the columns that hold the scenario's data
    outcomes: Vector  # scenarios by uncertain columns
    readings: list[tuple[str, str, int]]  # what it reports beside its quantity: what, of whom, and when
    meter: Matrix  # readings by columns
    weymouth: Cones | None  # kept when the program replaces them by planes
    pipes: list[tuple[str, int]]  # each cone's pipe and period
    source: Compiler  # the Pyomo variables and constraints behind the columns and rows
    markups: Matrix | None = None  # periods by columns: the part of the offered cost that is no cost to the system
    repeats: int = 1  # the periods for which each variable and constraint of `source` stands
    parts: tuple[tuple[int, int], ...] = ()  # of a problem over several markets: each one's columns and rows

    def given(self, scenario: int, schedule: Vector | None = None) -> "Problem":
        """The balancing problem in one scenario, after a day-ahead schedule."""
        problem = self.held_to(schedule) if len(self.scheduled) and schedule is not None else self
        if not len(self.uncertain):
            return problem
        return replace(problem, program=problem.program.fixed(self.uncertain, self.outcomes[scenario]))

    def held_to(self, schedule: Vector) -> "Problem":
        return replace(self, program=self.program.fixed(self.scheduled, schedule))

    def committed(self, status: Vector) -> Program:
        """The LP that is left once a plant's status is settled. Over several markets it is the same in each."""
        program = self.program.fixed(self.status, np.resize(status, len(self.status)))
        return replace(program, integer=np.zeros(program.width, bool))

    def counted_in(self, scale: Scale, carrier: str) -> "Problem":
        """This problem converted from a case's units to the engine's. Variables are taken as amounts of `carrier`."""
        if not scale:
            return self
        program = self.program
        unit = scale.rate(carrier)
        columns = np.append(np.full(program.width - 1, unit), 1)  # the last is the constant
        stretched = sparse.diags_array(columns)
        good_units = scale.rates([good.carrier for good in self.goods])
        bounds: dict[str, Any] = {"lower": program.lower / columns, "upper": program.upper / columns}
        bounds |= {"row_lower": program.row_lower / unit, "row_upper": program.row_upper / unit}
        return replace(
            self,
            program=replace(program, cost=program.cost * columns / scale.hourly_money, **bounds),
            sales=sparse.csr_array(sparse.diags_array(1 / good_units) @ self.sales @ stretched),
            quantity=sparse.csr_array(self.quantity @ stretched / unit),
            period_cost=sparse.csr_array(self.period_cost @ stretched / scale.hourly_money),
            true_cost=self.true_cost * columns / scale.hourly_money,
            outcomes=self.outcomes / unit,
        )

    def same_as(self, other: "Problem") -> bool:
        same_trades = equal(self.sales, other.sales) and np.array_equal(self.scheduled, other.scheduled)
        return self.program.equals(other.program) and same_trades

    def system_cost(self, plan: Vector) -> Vector:
        """The plan's cost by period at the case's own prices: the offered cost less any markups."""
        offered: Vector = self.period_cost @ plan
        return offered if self.markups is None else offered - self.markups @ plan

    def columns_of(self, variable: str) -> Indices:
        """Those of the Pyomo variable with this name."""
        return self.source.columns(self.source.block.component(variable).values())

    def cost_at(self, prices: Vector) -> Vector:
        """The objective that, minimised, gives the most profit at these prices."""
        cost: Vector = self.program.cost - prices @ self.sales
        return cost

    def owners(self, count: int) -> tuple[Indices, Indices]:
        """For the problem of a cohort of `count`: the member that each column and each row belongs to."""
        parts = self.parts or ((self.program.width, self.program.height),)
        columns, rows = ([np.repeat(np.arange(count), n // count) for n in axis] for axis in zip(*parts, strict=True))
        return np.concatenate(columns), np.concatenate(rows)

    @cached_property
    def islands(self) -> Indices:
        """For each good, a label that it shares with those that its variables and constraints tie it to."""
        rows = sparse.vstack([self.sales, self.program.matrix], format="csr")
        row_labels, _ = linked(rows[:, :-1])  # the last column, the constant, ties nothing together
        return row_labels[: len(self.goods)]

    def size(self) -> Vector:
        """The largest quantity either way that the variables' bounds allow, by period; zero if there is no choice."""
        return sizes(self.quantity, self.program)


def reach(quantity: Matrix, program: Program) -> tuple[Vector, Vector]:
    """The least and the most that the variables' bounds allow each row to be."""
    terms = quantity.tocoo()
    rows, columns, weights = (part[terms.data != 0] for part in (terms.row, terms.col, terms.data))
    ends = np.sort([weights * program.lower[columns], weights * program.upper[columns]], axis=0)
    low, high = (np.bincount(rows, end, quantity.shape[0]).astype(float) for end in ends)
    return low, high


def sizes(quantity: Matrix, program: Program) -> Vector:
    """Each row's largest absolute value within the variables' bounds: 0 if it has no choice, and 1 if no limit."""
    return sizes_between(*reach(quantity, program))


def sizes_between(low: Vector, high: Vector) -> Vector:
    size = np.maximum(abs(low), abs(high))
    return np.where(high > low, np.where(np.isfinite(size), size, 1.0), 0.0)


def side_by_side(parts: Sequence[tuple[str, float, Problem]]) -> Problem:
    """A participant's problems in several markets as one, with no row between them. Its quantity is the first one's.

    Each comes with its scenario's name, which goes into its goods, and a weight for its costs.
    """
    _, _, head = parts[0]
    program = Program.stacked([replace(part.program, cost=weight * part.program.cost) for _, weight, part in parts])
    return replace(
        head,
        program=program,
        goods=[good._replace(scenario=name) for name, _, part in parts for good in part.goods],
        sales=diagonal([part.sales for _, _, part in parts]),
        quantity=shifted(head.quantity, program.width),
        period_cost=sparse.hstack([weight * part.period_cost for _, weight, part in parts], format="csr"),
        repeats=1,
        parts=tuple((part.program.width, part.program.height) for _, _, part in parts),
    )


def two_stage(first: Problem | None, second: Problem | None, probabilities: dict[str, float]) -> Problem:
    """The risk-neutral problem over the day-ahead market and every scenario. Its columns are theirs, in turn."""
    parts = [("", 1.0, first)] if first else []
    if second:
        parts += [(name, weight, second.given(i)) for i, (name, weight) in enumerate(probabilities.items())]
    whole = side_by_side(parts)
    if not (first and second and len(second.scheduled)):
        return whole
    # Every scenario starts from the day-ahead quantities, and keeps the day-ahead commitment.
    width, status = whole.program.width, whole.status
    starts = first.program.width + second.program.width * np.arange(len(probabilities))
    links = [picker(start + second.scheduled, width) - whole.quantity for start in starts]
    if len(first.status):
        links += [picker(start + second.status, width) - picker(first.status, width) for start in starts]
        status = np.append(status, starts[:, None] + second.status)
    shapes = *whole.parts, *((0, link.shape[0]) for link in links)
    return replace(whole, program=whole.program.with_rows(sparse.vstack(links), 0, 0), status=status, parts=shapes)
