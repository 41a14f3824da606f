"""Against the real programs, where they are installed."""

import shutil
import subprocess

import pytest

import seqeq
from seqeq.market.search.part import Part
from support import during

PROGRAMS = {"glpk": "glpsol", "scip": "scip", "cbc": "cbc"}


@pytest.fixture(params=PROGRAMS)
def solver(request):
    if not shutil.which(PROGRAMS[request.param]):
        pytest.skip(f"needs {PROGRAMS[request.param]}, which is not installed")
    return request.param


@pytest.fixture(scope="module")
def day():
    return seqeq.reduce_wind(seqeq.load_case("five-unit-24h"), 3)


@pytest.mark.parametrize("design", ["stoch", "vb"])
def test_the_papers_cost_with_prices_that_hold(solver, design):
    result = seqeq.run("five-unit-344", design, "central", solver=solver)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert (result.expected_cost.total, result.lower_bound) == pytest.approx((8859.6, 8859.6), abs=0.01)
    assert any("gave no valid duals" in note for note in result.notes) == (solver == "scip" and design == "stoch")


@pytest.mark.parametrize("interface", ["scip_direct", "scip_persistent", "highs", "appsi_highs"])
def test_so_through_a_python_interface(interface):
    result = seqeq.run("five-unit-344", "stoch", "central", solver=interface)
    assert (result.status, result.expected_cost.total) == ("optimal", pytest.approx(8859.6))
    with pytest.raises(seqeq.InfeasibleError, match="line L"):
        seqeq.run(cut_off(), "stoch", "central", solver=interface)


@pytest.mark.parametrize("name", ["ipopt", "mpec_nlp", "scipy.root", "gdpopt"])
def test_a_solver_of_another_kind_of_problem_is_refused(name):
    with pytest.raises(seqeq.InputError, match=f"--solver {name} is (no LP or MILP solver|not available)"):
        seqeq.run("five-unit-344", "stoch", "central", solver=name)


@pytest.mark.extended
def test_a_gap_that_is_reached_is_optimal_with_a_true_bound(solver, day):
    morning = during(day, range(8, 13))
    result = seqeq.run(morning, "vb", "central", solver=solver, gap=0.02)
    assert result.status == "optimal"
    assert result.summary["gap"] <= 0.02
    assert result.lower_bound <= seqeq.run(morning, "vb", "central").expected_cost.total * (1 + 1e-9)


@pytest.mark.extended
def test_a_time_limit_leaves_a_schedule_and_a_true_bound(solver, day):
    result = seqeq.run(day, "pb", "central", solver=solver, time_limit=1)
    assert result.status == "time_limit" or result.summary["gap"] <= 1e-6
    assert result.lower_bound <= seqeq.run(day, "pb", "central").expected_cost.total * (1 + 1e-9)


def test_a_solver_that_is_killed_for_passing_its_limit(solver, monkeypatch):
    run = subprocess.run

    def late(command, **options):
        if options.get("timeout", 0) and options["timeout"] > 100:
            raise subprocess.TimeoutExpired(command, options["timeout"])
        return run(command, **options)

    monkeypatch.setattr(subprocess, "run", late)
    result = seqeq.run("five-unit-344", "vb", "central", solver=solver, time_limit=1000)
    assert result.expected_cost.total == pytest.approx(8859.6)  # the decomposition uses the time that is left


def cut_off():
    return seqeq.make_case(
        name="cut off",
        power_shedding_cost=100,
        generators=[{"name": "G", "bus": "a", "capacity": 50, "min_output": 30, "cost": 5}],
        lines=[{"name": "L", "from_bus": "a", "to_bus": "b", "reactance": 1, "capacity": 10}],
        power_demand={"period": [1], "b": [40]},
    )


@pytest.mark.parametrize("design", ["stoch", "vb"])
def test_an_infeasible_case_is_explained(solver, design):
    with pytest.raises(seqeq.InfeasibleError, match="line L"):
        seqeq.run(cut_off(), design, "central", solver=solver)


@pytest.mark.parametrize("operators", ["open", "private"])
def test_agents_explain_it_too(operators):
    with pytest.raises(seqeq.InfeasibleError, match="line L"):
        seqeq.run(cut_off(), "stoch", operators=operators)


def test_an_auction_that_is_cut_short_is_not_said_to_have_given_up():
    assert seqeq.run("five-unit-344", "stoch", max_rounds=2).notes == [
        "The market for all scenarios had not cleared after 2 rounds. Raise --max-rounds."
    ]


def test_a_search_that_gives_up_short_of_its_gap_is_not_optimal(monkeypatch):
    propose = Part.propose
    monkeypatch.setattr(Part, "propose", lambda part, **given: (propose(part, **given), None)[1])
    result = seqeq.run("five-unit-344", "vb", "central")
    assert (result.status, result.expected_cost.total) == ("time_limit", pytest.approx(8932.8))
    assert result.summary["gap"] > 1e-6
    assert "could not close the gap to 1e-06" in result.notes[0]
