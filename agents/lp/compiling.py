"""From a participant's declaration to its `Problem`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Good
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Compiler, Indices, Matrix, Program, Vector
from seqeq.solver.cones import Cones


def compiled(source: Compiler, ledger: Ledger, carrier: str, goods: Sequence[list[Good]] = ()) -> list[Problem]:
    """One problem for each value of the source's parameters. `goods` are each one's, if not the ledger's."""
    periods, traded, count = ledger.periods, list(ledger.sales), source.parameters.count
    own = [i for i, good in enumerate(traded) if good.carrier == carrier and good.carrier in CARRIERS]
    places = [traded[i].period - 1 for i in own], own
    by_period = sparse.csr_array((np.ones(len(own)), places), shape=(len(periods), len(traded)))
    sales = source.rows_of_each(ledger.sales.values())
    quantities = {key: by_period @ matrix for key, matrix in {id(matrix): matrix for matrix in sales}.items()}
    programs = source.programs(quicksum(ledger.costs.values()))
    if ledger.cones or ledger.dependent:
        programs = [replace(programs[0], cones=_cones(source, ledger), dependent=source.columns(ledger.dependent))]
    period_costs = source.rows_of_each(ledger.costs.values())
    true_costs = source.vector_of_each(quicksum(ledger.true_costs))
    shape = count, len(ledger.case.probabilities)
    tables = [table.reshape(*shape, -1) for _, table in ledger.scenario_data]
    outcomes = np.concatenate([np.zeros((*shape, 0)), *tables], axis=2)
    scheduled = source.block.component("scheduled")
    shared: dict[str, Any] = {
        "scheduled": source.columns([] if scheduled is None else scheduled.values()),
        "uncertain": source.columns(given[t] for given, _ in ledger.scenario_data for t in periods),
        "readings": list(ledger.readings),
        "meter": source.rows(ledger.readings.values()),
        "weymouth": programs[0].cones,
        "pipes": [(cone.pipe, cone.period) for cone in ledger.cones],
        "source": source,
    }
    each = zip(programs, goods or [traded] * count, sales, period_costs, true_costs, outcomes, strict=True)
    return [
        Problem(program, own_goods, sold, quantities[id(sold)], period_cost, true_cost, outcomes=data, **shared)
        for program, own_goods, sold, period_cost, true_cost, data in each
    ]


def _cones(source: Compiler, ledger: Ledger) -> Cones | None:
    if not (cones := ledger.cones):
        return None
    flow, outlet, inlet = (source.rows(getattr(c, side) for c in cones) for side in ("flow", "outlet", "inlet"))
    largest, widest = np.array([(cone.largest, cone.widest) for cone in cones]).T
    return Cones(flow, outlet, inlet, largest, widest, ledger.case.weymouth_cuts, ledger.rules.gas_physics != "linear")


def every_period(first: Problem, count: int) -> Problem:
    """Each column and row becomes `count` in a run, as Pyomo orders those whose last index is the period."""
    periods, one = range(1, count + 1), first.program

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
