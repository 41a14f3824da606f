import math
from itertools import count

import numpy as np
import pytest
from hypothesis import assume, example, given, reject
from hypothesis import strategies as st

import seqeq
from random_cases import random_tables, seeds
from support import examples, shared

both_engines = pytest.mark.parametrize("engine", ["agents", "central"])
MOST = 2 * math.sqrt(500**2 - 300**2)  # what one pipe carries at steady state: 800


def field_and_town(demand, pipes=("P",), local_gas=True, **columns):
    hours = list(range(1, len(demand) + 1))
    suppliers = {"name": ["field", "local"], "node": ["M", "U"], "capacity": [5000, 5000 * local_gas], "cost": [2, 7]}
    usual = {"from_node": "M", "to_node": "U", "flow_constant": 2, "linepack_constant": 0, "initial_linepack": 0}
    return seqeq.make_case(
        name="pipe",
        power_shedding_cost=1000,
        generators={"name": ["plant"], "capacity": 10, "cost": 5},
        power_demand={"period": hours, "town": 0},
        gas_suppliers=suppliers,
        gas_demand={"period": hours, "U": demand},
        gas_nodes={"name": ["M", "U"], "min_pressure": 300, "max_pressure": 500},
        pipes={"name": list(pipes)} | usual | columns,
    )


def flows(result):
    return list(result.flows.query("stage == 'balancing' and element == 'pipe'")["flow"])


def assert_physical(result, tolerance):
    """Recompute every pipe's flow and every node's balance from the reported pressures."""
    case = result.case
    for scenario, table in result.flows.groupby("scenario"):
        nodes, pipes = (table[table["element"] == kind].set_index(["name", "period"]) for kind in ("node", "pipe"))
        limits, net = case.gas_nodes.set_index("name"), {}
        for pipe in case.rows("pipes"):
            own, end = pipes.loc[pipe.name], nodes.loc[pipe.to_node, "pressure"]
            start, inlet = nodes.loc[pipe.from_node, "pressure"], own["pressure"]
            assert (inlet.between(start - 1e-6, pipe.compressor_ratio * start + 1e-6)).all()
            squares = inlet**2 - end**2
            flow = np.sign(squares) * pipe.flow_constant * np.sqrt(abs(squares))
            top = limits.loc[[pipe.from_node, pipe.to_node], "max_pressure"].max()
            largest = pipe.flow_constant * math.sqrt(top**2 - limits.at[pipe.to_node, "min_pressure"] ** 2)
            assert list((own["inflow"] + own["outflow"]) / 2) == pytest.approx(list(flow), abs=tolerance * largest)
            stored = np.diff([pipe.initial_linepack, *(pipe.linepack_constant * (inlet + end) / 2)])
            assert list(own["inflow"] - own["outflow"]) == pytest.approx(list(stored), abs=1e-3)
            assert stored.sum() > -1e-3
            net[pipe.from_node] = net.get(pipe.from_node, 0) - own["inflow"].to_numpy()
            net[pipe.to_node] = net.get(pipe.to_node, 0) + own["outflow"].to_numpy()
        sold = result.schedule[result.schedule["scenario"] == scenario].pivot(
            index="period", columns="name", values="quantity"
        )
        trades = [(row.node, row.name, 1) for row in case.rows("gas_suppliers")]
        trades += [(row.gas_node, row.name, -row.heat_rate) for row in case.rows("generators") if row.heat_rate]
        trades += [(node, f"gas demand at {node}", 1) for node in case.gas_demand.columns[1:]]
        for node, name, factor in trades:
            net[node] = net[node] + factor * sold[name].to_numpy()
        assert abs(np.array(list(net.values()))).max() < 1e-3


@both_engines
@pytest.mark.parametrize("physics", ["linear", "cone", "exact"])
def test_one_pipe_at_steady_state_matches_the_closed_form(engine, physics):
    result = seqeq.run(field_and_town([1000]), engine=engine, gas_physics=physics)
    assert flows(result) == pytest.approx([MOST], rel=2e-6)
    assert result.expected_cost.total == pytest.approx(2 * MOST + 7 * (1000 - MOST), rel=1e-5)
    assert result.expected_profits().at["pipeline operator", "total"] == pytest.approx(-5 * (1000 - MOST), rel=1e-4)


@both_engines
def test_identical_parallel_pipes_carry_equal_flows_under_exact(engine):
    case = field_and_town([700], pipes="PQ")
    result = seqeq.run(case, engine=engine, gas_physics="exact")
    assert flows(result) == pytest.approx([350, 350], abs=0.01)
    assert_physical(result, 1e-5)
    assert result.certificate.holds
    assert any("final linearisation" in note for note in result.notes)


def test_the_relaxation_reports_its_error_and_says_when_it_is_large():
    nodes = {"name": ["M", "U"], "min_pressure": [500, 300], "max_pressure": [500, 300]}
    result = seqeq.run(field_and_town([200, 600]).replace(gas_nodes=nodes))
    error = result.summary["weymouth_error"]
    assert (error["max"], error["mean"]) == pytest.approx((600 / MOST, 400 / MOST))
    assert (error["pipe"], error["period"]) == ("P", 1)
    assert "The error is large, up to 75%" in result.notes[-1]


@both_engines
def test_where_no_physical_flow_exists_the_closest_is_given(engine):
    nodes = {"name": ["M", "U"], "min_pressure": [500, 300], "max_pressure": [500, 300]}
    result = seqeq.run(field_and_town([200]).replace(gas_nodes=nodes), engine=engine, gas_physics="exact")
    assert result.status == "not_converged"
    assert not result.certificate.holds
    assert any("No physical gas flow" in note for note in result.notes)
    assert flows(result) == pytest.approx([MOST], rel=1e-4)


@both_engines
def test_the_cone_holds_with_linepack(engine):
    case = field_and_town([300, 1200, 900], linepack_constant=3, initial_linepack=1230)
    linear, cone, exact = (
        seqeq.run(case, engine=engine, gas_physics=physics) for physics in ("linear", "cone", "exact")
    )
    table = cone.flows.set_index(["element", "name"]).sort_index()
    start, end = (table.loc[("node", node), "pressure"].to_numpy() for node in "MU")
    assert (flows(cone) - 2 * np.sqrt(start**2 - end**2)).max() <= 1.001e-6 * MOST
    assert linear.expected_cost.total < cone.expected_cost.total <= exact.expected_cost.total + 1e-3
    assert exact.lower_bound == pytest.approx(cone.expected_cost.total, rel=1e-5)
    assert_physical(exact, 1e-3)


@pytest.mark.extended
@pytest.mark.parametrize("engine", [pytest.param("agents", marks=pytest.mark.slow), "central"])
def test_the_24_bus_case_ends_physical(engine):
    result = seqeq.run(shared("cases", "rts24-3"), engine=engine, gas_physics="exact")
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert_physical(result, 1e-3)
    assert 1_376_331.559 < result.lower_bound < result.expected_cost.total


@pytest.mark.extended
@both_engines
@pytest.mark.parametrize("physics", ["linear", "exact"])
@pytest.mark.parametrize("market", ["uniform", "nodal"])
def test_a_case_that_is_feasible_only_with_a_pipe_reversed(engine, physics, market):
    options = {"engine": engine, "gas_physics": physics, "day_ahead": market}
    backwards = {"from_node": "U", "to_node": "M", "local_gas": False}
    with pytest.raises(seqeq.InfeasibleError, match="pipe P"):
        seqeq.run(field_and_town([600], **backwards), **options)
    result = seqeq.run(field_and_town([600], **backwards, reversible=True), **options)
    assert flows(result) == pytest.approx([-600])
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert any("directions fixed" in note for note in result.notes)
    if physics == "exact":
        assert_physical(result, 1e-4)


@both_engines
def test_a_pipe_turns_from_one_hour_to_the_next(engine):
    case = field_and_town([500, -400], reversible=True)
    case = case.replace(gas_demand=case.gas_demand.assign(M=[0, 700]))
    result = seqeq.run(case, engine=engine)
    assert flows(result) == pytest.approx([500, -400])
    assert result.expected_cost.total == pytest.approx(2 * (500 + 300))


def test_other_designs_refuse_reversible_pipes():
    with pytest.raises(seqeq.InputError, match="reversible pipes are not offered with --design vb"):
        seqeq.run(field_and_town([500], reversible=True), "vb")


@pytest.mark.extended
@examples(25)
@example(374, "agents", False, "nodal")  # ends just outside the cone
@given(seeds, st.sampled_from(["agents", "central"]), st.booleans(), st.sampled_from(["uniform", "nodal"]))
def test_exact_flow_is_physical_on_random_networks_or_says_that_it_is_not(seed, engine, reversible, market):
    tables = next(found for i in count() if "pipes" in (found := random_tables(1000 * seed + i, storage=False)))
    case = seqeq.make_case(**tables | {"pipes": [pipe | {"reversible": reversible} for pipe in tables["pipes"]]})
    try:
        result = seqeq.run(case, engine=engine, gas_physics="exact", day_ahead=market)
    except seqeq.InfeasibleError:
        reject()
    assume(result.status == "optimal")
    assert_physical(result, 1e-3)
    assert result.lower_bound <= result.expected_cost.total + 1e-3
