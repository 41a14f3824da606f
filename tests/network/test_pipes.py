import math
from itertools import count, product

import numpy as np
import pytest
from hypothesis import example, given, reject
from hypothesis import strategies as st

import seqeq
from random_cases import random_tables, seeds
from random_physics import idle_case, meshed_case
from seqeq.market.designs import DESIGNS
from support import certified, every_way, examples, shared, ways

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
    assert "relaxed_total" not in result.summary  # only the pressures had to change, so the outcome stands


def triangle():
    """Gas for the plant at B comes straight from S, or by way of A, which must stay at 900 psia or more."""
    return seqeq.make_case(
        name="triangle",
        power_shedding_cost=1000,
        gas_shedding_cost=100,
        generators=[
            {"name": "turbine", "capacity": 120, "gas_node": "B", "heat_rate": 10},
            {"name": "diesel", "capacity": 120, "cost": 200},
        ],
        power_demand={"period": [1], "town": [120]},
        gas_suppliers=[{"name": "field", "node": "S", "capacity": 4000, "cost": 2}],
        gas_nodes={"name": list("SAB"), "min_pressure": [200, 900, 200], "max_pressure": 1000},
        pipes={"name": ["SA", "AB", "SB"], "from_node": list("SAS"), "to_node": list("ABB")}
        | {"flow_constant": [0.3, 1.5, 1.2], "linepack_constant": 0, "initial_linepack": 0},
    )


# With S at 1,000 psia and A at 900, SA's flow goes on through AB. That sets B's pressure, and so the flow through SB.
BY_WAY_OF_A = 0.3 * math.sqrt(1000**2 - 900**2)
FUEL = BY_WAY_OF_A + 1.2 * math.sqrt(1000**2 - (900**2 - (BY_WAY_OF_A / 1.5) ** 2))
TRIANGLE_COST = 2 * FUEL + 200 * (120 - FUEL / 10)


@every_way
@pytest.mark.parametrize(
    ("design", "market"), [*((d, "uniform") for d in DESIGNS), ("seq", "nodal"), ("stoch", "nodal")]
)
def test_by_default_a_loop_carries_what_its_pressures_allow(way, design, market):
    result = certified(triangle(), design, day_ahead=market, **way)
    assert (result.expected_cost.total, result.relaxed_total) == pytest.approx((TRIANGLE_COST, 2400), rel=1e-6)
    assert_physical(result, 1e-5)
    assert all(market["local"] for market in result.summary["physical_gaps"])
    prices = result.wide("prices", scenario="base", carrier="gas").loc[1]
    assert list(prices[["S", "B"]]) == pytest.approx([2, 20])


def test_studies_are_physical_too():
    case = triangle()
    assert seqeq.bid(case).days["cost"].item() == pytest.approx(TRIANGLE_COST)
    table = seqeq.compare(case, ["seq", "stoch"]).table
    assert table[["total", "relaxed_total"]].to_numpy() == pytest.approx(np.tile([TRIANGLE_COST, 2400], (2, 1)))
    assert seqeq.evaluate(case, ["seq"], wind=case).table["out_of_sample"].item() == pytest.approx(TRIANGLE_COST)
    twice = case.replace(power_demand={"period": [1, 2], "town": 120}, horizon=1)
    assert certified(twice).expected_cost.total == pytest.approx(2 * TRIANGLE_COST)
    assert seqeq.verify(case).holds


def test_what_needs_the_relaxed_model_is_refused_by_name(tmp_path):
    with pytest.raises(seqeq.InputError, match="add --gas-physics linear"):
        seqeq.write_model(triangle(), tmp_path / "model.lp")
    for search, physics in product((seqeq.bid, seqeq.nash), ("exact", "cone")):
        with pytest.raises(
            seqeq.InputError, match=r"pipes under --gas-physics exact or cone.*add --gas-physics linear"
        ):
            search(triangle(), {"diesel": "optimal"}, gas_physics=physics)


def test_virtual_positions_that_physical_prices_upset_are_no_equilibrium():
    case = triangle().replace(virtual_bidders=[{"name": "trader", "capacity": 10}])
    assert certified(case, gas_physics="linear").expected_cost.total == pytest.approx(2400)
    result = seqeq.run(case)
    assert result.status == "not_converged"
    assert "equilibrium of the relaxed model only" in result.notes[0]


def test_the_relaxation_reports_its_error():
    nodes = {"name": ["M", "U"], "min_pressure": [500, 300], "max_pressure": [500, 300]}
    result = seqeq.run(field_and_town([200, 600]).replace(gas_nodes=nodes), gas_physics="linear")
    error = result.summary["weymouth_error"]
    assert (error["max"], error["mean"]) == pytest.approx((600 / MOST, 400 / MOST))
    assert (error["pipe"], error["period"]) == ("P", 1)
    assert "by up to 75% of its largest flow" in result.notes[-1]


@both_engines
def test_where_no_physical_flow_exists_there_is_no_answer(engine):
    nodes = {"name": ["M", "U"], "min_pressure": [500, 300], "max_pressure": [500, 300]}
    result = seqeq.run(field_and_town([200]).replace(gas_nodes=nodes), engine=engine, gas_physics="exact")
    assert result.status == "not_converged"
    assert not result.certificate.holds
    assert "No physical gas flow was found that balances it. Pipe P in period 1" in result.notes[1]
    assert math.isnan(result.expected_cost.total)
    assert result.flows.empty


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
    assert exact.relaxed_total == pytest.approx(linear.expected_cost.total)
    assert_physical(exact, 1e-3)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("case", "engine", "relaxed", "by_ipopt"),
    [
        (("cases", "rts24-3"), "agents", 1_376_331.559, 1_389_033.53),
        pytest.param(("cases", "rts24-3"), "central", 1_376_331.559, 1_389_033.53, marks=pytest.mark.slow),
        pytest.param(("cases", "rts24-25"), "agents", 1_367_974.224, 1_380_818.05, marks=pytest.mark.slow),
        pytest.param(("more-cases", "ieee300-gas40"), "agents", 10_935_499.50, 11_001_443.16, marks=pytest.mark.slow),
    ],
)
def test_the_reference_cases_end_physical(case, engine, relaxed, by_ipopt):
    result = certified(shared(*case), engine=engine)
    assert_physical(result, 1e-3)
    assert result.relaxed_total == pytest.approx(relaxed, rel=1e-6)
    assert result.expected_cost.total <= by_ipopt * (1 + 5e-4)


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
def test_exact_flow_is_physical_on_random_networks(seed, engine, reversible, market):
    tables = next(found for i in count() if "pipes" in (found := random_tables(1000 * seed + i, storage=False)))
    case = seqeq.make_case(**tables | {"pipes": [pipe | {"reversible": reversible} for pipe in tables["pipes"]]})
    try:
        result = seqeq.run(case, engine=engine, gas_physics="exact", day_ahead=market)
    except seqeq.InfeasibleError:
        reject()
    assert result.status == "optimal"
    assert_physical(result, 1e-3)


@examples(18)
@given(seeds, ways, st.sampled_from(["seq", "stoch", "vb"]))
def test_flow_is_physical_in_random_loops_and_never_cheaper_than_relaxed(seed, way, design):
    result = certified(meshed_case(seed), design, **way)
    assert_physical(result, 1e-3)
    assert result.expected_cost.total >= result.relaxed_total - 1e-3


@both_engines
@pytest.mark.parametrize("reversible", [False, True])
@pytest.mark.parametrize("demand", [[50, 0], [100, 0], [50, 130]])
def test_a_loop_that_is_idle_costs_nothing_and_has_the_suppliers_price(engine, reversible, demand):
    """Equal pressures are physical. Coal gives 100 MW at $10, and the turbine the rest at $20."""
    case = triangle()
    case = case.replace(
        generators=[case.generators.iloc[-1].dropna().to_dict(), {"name": "coal", "capacity": 100, "cost": 10}],
        power_demand={"period": [1, 2], "town": demand},
        pipes=case.pipes.assign(reversible=reversible),
    )
    result = certified(case, engine=engine)
    assert result.expected_cost.total == pytest.approx(sum(10 * min(mw, 100) + 20 * max(mw - 100, 0) for mw in demand))
    assert list(result.prices.query("carrier == 'gas'")["price"]) == pytest.approx([2] * 8)


@both_engines
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (*range(2, 20), 59, 217))]
)
def test_random_idle_loops_have_a_physical_flow(engine, seed):
    result = certified(idle_case(seed), engine=engine, day_ahead="nodal" if seed % 3 == 2 else "uniform")
    assert result.summary["weymouth_error"]["max"] < 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [36, 145])
def test_idle_pipes_are_turned_where_the_relaxed_directions_mislead(seed):
    """Each engine starts from other directions. Left in those, one of them pays 5% more, or three times as much."""
    agents, central = (certified(idle_case(seed), engine=engine) for engine in ("agents", "central"))
    assert agents.expected_cost.total == pytest.approx(central.expected_cost.total, rel=1e-4)
