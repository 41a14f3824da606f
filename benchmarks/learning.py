"""A step of the learning environment, beside the least that any solver-based day could take."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import highspy
import numpy as np

from seqeq.benchmarks.cases import Cases
from seqeq.benchmarks.measuring import Row, timed
from seqeq.experiments.bidding.contest import bid
from seqeq.experiments.learning.making import parallel_env
from seqeq.market.central.sequence import clear_day_ahead
from seqeq.market.clearing import Marketplace
from seqeq.market.options import Options
from seqeq.market.simulation.day import open_markets
from seqeq.scenarios.case import Case
from seqeq.solver import Program

_STEPS = 1000  # so that their seconds are one step's milliseconds


def learning(cases: Cases) -> Iterator[Row]:
    for name in ("five-unit-day", "rts24-power-25"):
        case = cases(name)
        floor = bare_days(case, _STEPS)
        for actions, share in (("truthful", 0), ("random actions", 1)):
            row = _steps(f"{name}, {_STEPS:,} steps, {actions}", case, share)
            yield row._replace(baseline="the floor", baseline_seconds=floor)
    seconds, contest = timed(partial(bid, cases("five-unit-day"), {"*": "q-learn"}, days=10_000, draw=True))
    yield Row("five-unit-day, bid, 10,000 days of q-learn", seconds, contest.summary["status"] == "optimal")


def _steps(work: str, case: Case, share: float) -> Row:
    """Every owner acts. Each action is this share of one drawn from the whole action space."""
    env, rng = parallel_env(case, days=_STEPS, gas_physics="linear"), np.random.default_rng(0)
    env.reset(seed=0)
    tops = {owner: share * env.action_space(owner).high for owner in env.agents}
    days = [{owner: rng.uniform(0, top) for owner, top in tops.items()} for _ in range(_STEPS)]
    seconds, _ = timed(lambda: [env.step(actions)[1] for actions in days])
    return Row(work, seconds, all(env.result(day).status == "optimal" for day in (1, _STEPS // 2, _STEPS)))


def bare_days(case: Case, days: int) -> float:
    """Seconds in bare HiGHS, kept warm: new costs and the day-ahead LP, then new bounds and one scenario's LP.

    It shares no ties, chooses no prices and pays nobody.
    """
    setup, rng = open_markets(case, Options(gas_physics="linear")).setup, np.random.default_rng(0)
    day_ahead = _program(setup.day_ahead)
    scenarios = [_program(market) for market in setup.scenarios(clear_day_ahead(setup).schedule)]
    first, last = _loaded(day_ahead), _loaded(scenarios[0])
    widths = [problem.program.width for problem in setup.day_ahead.problems.values()]
    costs = [day_ahead.cost * np.repeat(1 + rng.random(len(widths)), widths) for _ in range(days)]
    drawn = [scenarios[number] for number in rng.integers(len(scenarios), size=days)]
    first_columns, last_columns = np.arange(day_ahead.width), np.arange(scenarios[0].width)

    def play() -> None:
        for cost, scenario in zip(costs, drawn, strict=True):
            first.changeColsCost(len(cost), first_columns, cost)
            first.run()
            last.changeColsBounds(scenario.width, last_columns, scenario.lower, scenario.upper)
            last.run()

    return timed(play)[0]


def _program(market: Marketplace) -> Program:
    return market.joined().with_rows(market.sales(), 0, 0)


def _loaded(program: Program) -> Any:
    highs, matrix = highspy.Highs(), program.matrix
    highs.setOptionValue("output_flag", False)
    highs.addVars(program.width, program.lower, program.upper)
    highs.changeColsCost(program.width, np.arange(program.width), program.cost)
    highs.addRows(
        program.height, program.row_lower, program.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    highs.run()
    return highs
