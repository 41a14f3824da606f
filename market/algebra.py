"""The central models as whole Pyomo models: to read, to write to a file, or to give to another solver."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import Block as SubBlock
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Var, quicksum

from seqeq.agents.participant import Participant
from seqeq.market.lower_level import product
from seqeq.market.master import Formulation
from seqeq.market.setting import Setting
from seqeq.market.stage import Outcome, Stage
from seqeq.scenarios.files import atomic_file
from seqeq.solver.compiler import Block, Expression


def declare_market(block: Block, setting: Setting, stage: Stage, scenario: int = 0) -> Formulation:
    """Join the participants' own blocks with one balance for each good."""
    block.agent = SubBlock([member.name for member in stage.problems])
    sold: dict[int, list[Expression]] = defaultdict(list)
    columns: list[Expression] = []
    costs: list[Expression] = []
    for member, problem in stage.problems.items():
        own = block.agent[member.name]
        ledger, units = setting.declare(member, stage.name, own)
        unit = units.amount(member.carrier)
        variables = [*own.component_data_objects(Var), 1]
        for column, value in zip(problem.uncertain, problem.outcomes[scenario].tolist(), strict=True):
            variables[column].fix(value * unit)
        if cones := problem.program.cones:
            planes = cones.tangents(*cones.all_planes())
            own.weymouth = Constraint(
                range(planes.shape[0]), rule=lambda _, i, a=planes, x=variables: product(a, i, x) <= 0
            )
        for good, sale in ledger._sales.items():
            sold[stage.index[good]].append(sale / units.amount(good.carrier))
        columns += [*(variable / unit for variable in variables[:-1]), 1]
        costs += [cost / units.money for cost in ledger._costs.values()]
    block.nothing = Var(bounds=(0, 0))  # keeps a balance of constants a constraint
    block.balance = Constraint(range(len(stage.goods)), rule=lambda b, g: quicksum(sold[g]) + b.nothing == 0)
    return Formulation(block, columns, quicksum(costs))


def day_ahead_model(setting: Setting) -> Formulation:
    return declare_market(ConcreteModel(name="market"), setting, setting.day_ahead)


def balancing_model(setting: Setting, cleared: Outcome) -> Formulation:
    """All scenarios after a day-ahead market, which may have been cleared in other units."""
    units = cleared.stage.units
    sold = {member.name: (units.amount(member.carrier) * q).tolist() for member, q in cleared.schedule.items()}
    first = Formulation(ConcreteModel(name="market"), [], units.money * cleared.cost)
    return _with_balancing(first, setting, lambda member, t: sold[member.name][t])


def with_scenarios(first: Formulation, setting: Setting) -> Formulation:
    """Add every scenario's balancing market to a model of the day-ahead schedule, for the least expected cost (1a)."""
    stage = setting.day_ahead
    return _with_balancing(
        first, setting, lambda m, t: product(stage.problems[m].quantity, t, first.columns[stage.columns[m]])
    )


def _with_balancing(
    first: Formulation, setting: Setting, scheduled: Callable[[Participant, int], Expression]
) -> Formulation:
    model, cost, balancing = first.model, first.cost, setting.balancing
    model.scenario, model.schedule = SubBlock(list(setting.case.probabilities)), ConstraintList()
    for number, (name, probability) in enumerate(setting.case.probabilities.items()):
        second = declare_market(model.scenario[name], setting, balancing, number)
        cost = cost + probability * second.cost
        for member, problem in balancing.problems.items():
            for t, column in enumerate(problem.scheduled + balancing.columns[member].start):
                model.schedule.add(second.columns[column] == scheduled(member, t))
    return replace(first, cost=cost)


def quiet() -> Any:
    """Pyomo logs to standard output, which may be wanted for JSON."""
    return LoggingIntercept(module="pyomo")


def write(formulation: Formulation, path: Path) -> None:
    import pyomo.environ  # noqa: F401  (registers the writers)

    formulation.model.cost = Objective(expr=formulation.cost)
    taken: dict[str, int] = defaultdict(int)

    def label(component: Any) -> str:
        """The formats allow few characters, and users' names may differ in just the others."""
        name = re.sub(r"[^A-Za-z0-9]+", "_", component.name).strip("_")[:200]
        taken[name] += 1
        return name if taken[name] == 1 else f"{name}__{taken[name]}"

    with atomic_file(path) as draft, quiet():
        formulation.model.write(str(draft), format=path.suffix[1:].lower(), io_options={"labeler": label})
