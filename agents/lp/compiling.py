"""From a participant's declaration to its `Problem`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Good
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block, Compiler, Expression, Indices, Matrix, Program, Vector
from seqeq.solver.compiler import NO_VALUES, Values
from seqeq.solver.cones import Cones


class Template:
    """A declaration, read once. Values for its parameters make it the problems of any number of participants."""

    def __init__(self, source: Compiler, ledger: Ledger, carrier: str) -> None:
        periods = ledger.periods
        self._goods = list(ledger.sales)
        sold: dict[int, list[Expression]] = {t: [] for t in periods}
        for good in self._goods:
            if good.carrier == carrier and carrier in CARRIERS:
                sold[good.period].append(ledger.sales[good])
        self._quantity = source.linear(ledger.quantities.get(t, quicksum(sold[t])) for t in periods)
        self._program = source.outline(quicksum(ledger.costs.values()))
        self._sales = source.linear(ledger.sales.values())
        self._costs = source.linear(ledger.costs.values())
        self._markups = source.linear(ledger.markups.get(t, 0) for t in periods) if ledger.markups else None
        self._true_cost = source.linear([quicksum(ledger.true_costs[t] for t in periods[: ledger.case.kept])])
        self._tables = [table for _, table in ledger.scenario_data]
        self._scenarios = len(ledger.case.probabilities)
        cones = _cones(source, ledger)
        scheduled = source.block.component("scheduled")
        self._network: dict[str, Any] = {"cones": cones, "dependent": source.columns(ledger.dependent)}
        self._placed: dict[tuple[tuple[str, str], ...], list[Good]] = {}
        self._shared: dict[str, Any] = {
            "scheduled": source.columns([] if scheduled is None else scheduled.values()),
            "status": source.columns(ledger.status),
            "uncertain": source.columns(term for terms, _ in ledger.scenario_data for term in terms.values()),
            "readings": list(ledger.readings),
            "meter": source.rows(ledger.readings.values()),
            "weymouth": cones,
            "pipes": [(cone.pipe, cone.period) for cone in ledger.cones],
            "source": source,
        }

    def goods_at(self, places: tuple[tuple[str, str], ...]) -> list[Good]:
        """Its goods, relocated by these pairs of carrier and location. Traders at the same places share one list."""
        if places not in self._placed:
            at = dict(places)
            self._placed[places] = [Good(g.carrier, at.get(g.carrier, g.location), g.period) for g in self._goods]
        return self._placed[places]

    def problems(
        self, values: Values = NO_VALUES, goods: Sequence[list[Good]] = (), figures: Mapping[str, Vector] | None = None
    ) -> list[Problem]:
        """A problem for each participant in `values`. `figures` replace the uncertain data of the declaration."""
        programs, sales = self._program.filled(values), self._sales.filled(values)
        if self._network["cones"] or len(self._network["dependent"]):
            programs = [replace(programs[0], **self._network)]
        tables = [(figures or {}).get(name, declared) for name, declared in self._tables]
        outcomes = np.concatenate([np.zeros((values.programs, self._scenarios, 0)), *tables], axis=2)
        fields: dict[str, Any] = {"program": programs, "goods": goods or [self._goods], "sales": sales}
        fields |= {"quantity": self._quantity.filled(values), "period_cost": self._costs.filled(values)}
        fields |= {"true_cost": self._true_cost.vectors(values), "outcomes": outcomes}
        if self._markups:
            fields["markups"] = self._markups.filled(values)
        rows = (dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True))
        return [Problem(**row, **self._shared) for row in rows]


def compiled(block: Block, ledger: Ledger, carrier: str) -> Problem:
    return Template(Compiler(block), ledger, carrier).problems()[0]


def _cones(source: Compiler, ledger: Ledger) -> Cones | None:
    if not (cones := ledger.cones):
        return None
    flow, outlet, inlet = (source.rows(getattr(c, side) for c in cones) for side in ("flow", "outlet", "inlet"))
    largest, widest = np.array([(cone.largest, cone.widest) for cone in cones]).T
    physics, planes = ledger.rules.gas_physics, ledger.case.weymouth_cuts
    return Cones(flow, outlet, inlet, largest, widest, planes, smooth=physics == "cone")


def every_period(first: Problem, count: int) -> Problem:
    """Repeat a problem of one period for `count` periods. The last column, the constant, stays single.

    The copies of a column or row are adjacent, as Pyomo orders components whose last index is the period.
    """
    periods = range(1, count + 1)
    one = first.program

    def rows(matrix: Matrix) -> Matrix:
        variables = sparse.kron(matrix[:, :-1], sparse.eye_array(count), format="csr")
        constants = sparse.csr_array(np.repeat(matrix[:, -1:].toarray(), count, axis=0))
        return sparse.hstack([variables, constants], format="csr")

    def columns(vector: Any, summed: bool = False) -> Vector:
        return np.append(np.repeat(vector[:-1], count), vector[-1] * count if summed else vector[-1])

    dependent: Indices = (count * one.dependent[:, None] + np.arange(count)).ravel()
    by_column = {"cost": columns(one.cost, summed=True), "lower": columns(one.lower), "upper": columns(one.upper)}
    by_row = {"row_lower": np.repeat(one.row_lower, count), "row_upper": np.repeat(one.row_upper, count)}
    integer = columns(one.integer).astype(bool)
    program = Program(**by_column, **by_row, matrix=rows(one.matrix), integer=integer, cones=None, dependent=dependent)
    return replace(
        first,
        program=program,
        goods=[Good(good.carrier, good.location, t) for good in first.goods for t in periods],
        true_cost=columns(first.true_cost, summed=True),
        readings=[(quantity, name, t) for quantity, name, _ in first.readings for t in periods],
        repeats=count,
        **{name: rows(getattr(first, name)) for name in ("sales", "quantity", "period_cost", "meter")},
    )
