from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import Bounds, LinearConstraint, milp

import seqeq
from random_cases import seeds
from seqeq.market.options import Options
from seqeq.market.simulation.day import open_markets
from seqeq.solver import Solver, condensed
from seqeq.solver.condensed import Condensed, market_solver


def market(lines, buses, rng):
    case = seqeq.make_case(
        name="mesh",
        power_shedding_cost=1000,
        generators={
            "name": [f"G{b}" for b in buses],
            "bus": buses,
            "capacity": 90,
            "cost": rng.uniform(5, 90, len(buses)),
        },
        power_demand={"period": [1, 2]} | {bus: rng.uniform(0, 60, 2) for bus in buses},
        lines=lines,
    )
    stage = open_markets(case, Options(day_ahead="nodal")).setup.day_ahead
    return stage.joined().with_rows(stage.sales(), 0, 0)


@given(seeds)
def test_it_gives_the_whole_programs_optimum_and_duals_that_prove_it(seed):
    rng, buses = np.random.default_rng(seed), [f"B{i}" for i in range(14)]
    lines = [
        dict(zip(("from_bus", "to_bus"), rng.choice(buses, 2, replace=False), strict=True))
        | {"name": f"L{i}", "reactance": rng.uniform(0.01, 1), "capacity": rng.choice([15, 40, None])}
        | {"phase_shift": rng.choice([0, 0, 0.2])}
        for i in range(rng.integers(5, 30))
    ]
    program = market(lines, buses, rng)
    solver = Condensed(program)
    for _ in range(2):  # the second time with other bounds, from the first basis
        rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
        expected = milp(program.cost, bounds=Bounds(program.lower, program.upper), constraints=rows)
        found = solver.solve()
        assert (found.status == "optimal") == expected.success
        if expected.success:
            assert found.objective == pytest.approx(expected.fun)
            assert program.violation(found.x) < 1e-6
            reduced = program.cost - found.row_duals @ program.matrix
            priced = abs(reduced) > 1e-7
            bound = np.where(reduced > 0, program.lower, program.upper)[priced]
            assert found.row_duals @ program.row_lower + reduced[priced] @ bound == pytest.approx(expected.fun)
        program = replace(program, upper=np.where(program.upper == 90, 70, program.upper))
        solver.set_bounds(np.arange(program.width), program.lower, program.upper)


def test_reactances_that_cancel_leave_the_program_as_it_is(monkeypatch):
    monkeypatch.setattr(condensed, "LARGE", 0)
    lines = {"name": ["L", "M"], "from_bus": "A", "to_bus": "B", "capacity": 50}
    rng = np.random.default_rng(0)
    assert isinstance(market_solver(market(lines | {"reactance": [0.1, 0.2]}, ["A", "B"], rng)), Condensed)
    assert isinstance(market_solver(market(lines | {"reactance": [0.1, -0.1]}, ["A", "B"], rng)), Solver)


@pytest.mark.parametrize("way", [{"operators": "open"}, {"engine": "central"}], ids=str)
def test_a_market_in_which_nobody_has_a_choice(monkeypatch, way):
    monkeypatch.setattr(condensed, "LARGE", 0)
    case = seqeq.make_case(
        name="rigid",
        power_shedding_cost=1000,
        generators={"name": ["plant"], "bus": "A", "capacity": 40, "min_output": 40, "cost": 10},
        power_demand={"period": [1], "B": [40]},
        lines={"name": ["L"], "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 50},
    )
    result = seqeq.run(case, day_ahead="nodal", **way)
    assert (result.status, result.expected_cost.total) == ("optimal", 400)
    assert list(result.flows["flow"]) == pytest.approx([40, 40])
