"""The central models as whole Pyomo models: to read, to write to a file, or to give to another solver."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import Block as SubBlock
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Reals, Var, quicksum

from seqeq.agents.participant import Participant
from seqeq.market.clearing import Marketplace, Outcome, Setup
from seqeq.scenarios.output import new_file
from seqeq.solver import Block, Expression, product


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model of day-ahead schedules."""

    model: Block
    columns: Sequence[Expression]  # the value of each joined day-ahead column
    cost: Expression
    signal: Sequence[Expression] = ()  # χ by period, under a price signal


def declare_market(block: Block, setup: Setup, market: Marketplace, scenario: int = 0) -> Formulation:
    """Join the participants' own blocks with one balance for each good."""
    block.agent = SubBlock([member.name for member in market.problems])
    sold: dict[int, list[Expression]] = defaultdict(list)
    columns: list[Expression] = []
    costs: list[Expression] = []
    for member, problem in market.problems.items():
        agent = block.agent[member.name]
        ledger, scale = setup.declare(member, market.stage, agent)
        unit = scale.rate(member.carrier)
        variables = [*agent.component_data_objects(Var), 1]  # a compiled program's last column is constant
        for column, value in zip(problem.uncertain, problem.outcomes[scenario].tolist(), strict=True):
            variables[column].fix(value * unit)
        if cones := problem.program.cones:
            planes = cones.tangents(*cones.all_planes())
            rows = [product(planes, i, variables) <= 0 for i in range(planes.shape[0])]
            agent.weymouth = Constraint(range(len(rows)), rule=dict(enumerate(rows)))
        is_fixed = problem.program.lower == problem.program.upper
        for column in problem.status[is_fixed[problem.status]]:
            value = float(problem.program.lower[column])
            variables[column].domain = Reals
            variables[column].bounds = value, value
        for (good, sale), row in zip(ledger.sales.items(), market.numbers_of(list(ledger.sales)).tolist(), strict=True):
            sold[row].append(sale / scale.rate(good.carrier))
        columns += [*(variable / unit for variable in variables[:-1]), 1]
        costs += [cost / scale.hourly_money for cost in ledger.costs.values()]
    block.nothing = Var(bounds=(0, 0))  # keeps a balance of constants a constraint
    block.balance = Constraint(range(len(market.goods)), rule=lambda b, g: quicksum(sold[g]) + b.nothing == 0)
    return Formulation(block, columns, quicksum(costs))


def day_ahead_model(setup: Setup) -> Formulation:
    return declare_market(ConcreteModel(name="market"), setup, setup.day_ahead)


def balancing_model(setup: Setup, cleared: Outcome) -> Formulation:
    """A model of all scenarios after a cleared day-ahead market, which may be in other units."""
    scale = cleared.market.scale
    sold = {member.name: (scale.rate(member.carrier) * q).tolist() for member, q in cleared.schedule.items()}
    first = Formulation(ConcreteModel(name="market"), [], scale.hourly_money * (cleared.cost - cleared.provisional))
    return _with_balancing(first, setup, lambda member, t: sold[member.name][t])


def with_scenarios(first: Formulation, setup: Setup) -> Formulation:
    """Add every scenario's balancing market to a model of the day-ahead schedule, for the least expected cost (1a)."""
    market = setup.day_ahead
    plans = {member: first.columns[columns] for member, columns in market.columns.items()}
    whole = _with_balancing(first, setup, lambda m, t: product(market.problems[m].quantity, t, plans[m]))
    for plant, problem in market.problems.items():
        if not problem.program.undecided[problem.status].any():
            continue
        for scenario in whole.model.scenario.values():  # the plant is on or off in each as it is day-ahead
            later = [*scenario.agent[plant.name].component_data_objects(Var)]
            for column, later_column in zip(problem.status, setup.balancing.problems[plant].status, strict=True):
                whole.model.schedule.add(later[later_column] == plans[plant][column])
    return whole


def _with_balancing(
    first: Formulation, setup: Setup, scheduled: Callable[[Participant, int], Expression]
) -> Formulation:
    """Add each scenario's market and expected cost, with its schedule tied to `scheduled(member, period index)`."""
    model, cost, balancing = first.model, first.cost, setup.balancing
    model.scenario, model.schedule = SubBlock(list(setup.case.probabilities)), ConstraintList()
    for number, (name, probability) in enumerate(setup.case.probabilities.items()):
        second = declare_market(model.scenario[name], setup, balancing, number)
        cost = cost + probability * second.cost
        for member, problem in balancing.problems.items():
            for t, column in enumerate(problem.scheduled + balancing.columns[member].start):
                model.schedule.add(second.columns[column] == scheduled(member, t))
    return replace(first, cost=cost)


def quiet() -> Any:
    """A context that silences Pyomo. It logs to standard output, which may be wanted for JSON."""
    return LoggingIntercept(module="pyomo")


def write(formulation: Formulation, path: Path, hours: float) -> None:
    import pyomo.environ  # noqa: F401  (registers the writers)

    formulation.model.cost = Objective(expr=hours * formulation.cost)
    taken: dict[str, int] = defaultdict(int)

    def label(component: Any) -> str:
        """A unique name in the few characters that the formats allow. Users' names may differ in just the others."""
        name = re.sub(r"[^A-Za-z0-9]+", "_", component.name).strip("_")[:200]
        taken[name] += 1
        return name if taken[name] == 1 else f"{name}__{taken[name]}"

    with new_file(path) as draft, quiet():
        formulation.model.write(str(draft), format=path.suffix[1:].lower(), io_options={"labeler": label})
