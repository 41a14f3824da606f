"""A link between two buses or two gas nodes makes them two places, even without lines or pipes."""

import itertools
import math

import pytest

import oracle
import seqeq
from random_cases import market_case
from seqeq.report.catalogue import charts_of
from support import WAYS, certified, cli, close, day_ahead_prices, every_way

PLANTS = [
    {"name": "hydro", "bus": "hill", "capacity": 200, "cost": 10},
    {"name": "diesel", "bus": "isle", "capacity": 200, "cost": 90},
]
CABLE = {"name": "cable", "from": "hill", "to": "isle", "capacity": 40}
FIELDS = [
    {"name": "field", "node": "shore", "capacity": 2000, "cost": 2},
    {"name": "tank", "node": "city", "capacity": 2000, "cost": 5},
]
LORRIES = {"name": "lorries", "from": "shore", "to": "city", "from_carrier": "gas", "to_carrier": "gas"}
POWER_COST, GAS_COST = 40 * 10 + 60 * 90, 300 * 2 + 700 * 5


def isle(**changes):
    tables = {"generators": PLANTS, "links": [CABLE], "power_demand": {"period": [1], "isle": [100]}}
    return seqeq.make_case(name="isle", power_shedding_cost=1000, **tables | changes)


def city(**changes):
    """Its turbine burns 800, beside a demand of 200."""
    turbine = {"name": "turbine", "gas_node": "city", "capacity": 200, "heat_rate": 8}
    tables = {"generators": [turbine], "gas_suppliers": FIELDS, "links": [LORRIES | {"capacity": 300}]}
    return isle(**tables | {"gas_demand": {"period": [1], "city": [200]}} | changes)


def balancing_prices(result, carrier):
    prices = result.prices.query("stage == 'balancing' and carrier == @carrier")
    return dict(zip(prices["location"], prices["price"], strict=True))


@every_way
@pytest.mark.parametrize("design", ["seq", "stoch"])
def test_a_cable(way, design):
    result = certified(isle(), design, **way)
    assert result.expected_cost.total == pytest.approx(POWER_COST)
    assert balancing_prices(result, "power") == pytest.approx({"hill": 10, "isle": 90})
    assert result.profits["cash"].sum() == pytest.approx(0, abs=1e-6)
    if design == "seq":
        assert day_ahead_prices(result) == pytest.approx([10])


@every_way
@pytest.mark.parametrize("design", ["seq", "vb"])
def test_a_gas_link(way, design):
    result = certified(city(), design, **way)
    assert result.expected_cost.total == pytest.approx(GAS_COST)
    assert balancing_prices(result, "gas") == pytest.approx({"shore": 2, "city": 5})
    assert result.profits["cash"].sum() == pytest.approx(0, abs=1e-6)


@every_way
def test_nodal_and_zonal_markets_see_the_limit(way):
    zoned = isle(buses={"name": ["hill", "isle"], "zone": ["main", "off"]})
    for case, market, cost in (
        (isle(), "nodal", POWER_COST),
        (zoned, "zonal", POWER_COST),
        (city(), "nodal", GAS_COST),
    ):
        result = certified(case, day_ahead=market, **way)
        assert (result.expected_cost.day_ahead, result.expected_cost.total) == pytest.approx((cost, cost))


def test_an_electrolyser_divides_nothing():
    electrolyser = {"name": "electrolyser", "from": "hill", "to": "shore", "to_carrier": "gas", "capacity": 0}
    result = certified(isle(links=[electrolyser], gas_suppliers=FIELDS))
    assert result.expected_cost.total == pytest.approx(100 * 10)


def test_links_may_meet_at_an_empty_bus_and_leave_an_island():
    legs = [CABLE | {"to": "hub"}, CABLE | {"name": "onward", "from": "hub"}]
    plants = [*PLANTS, {"name": "own", "bus": "rock", "capacity": 9, "cost": 50}]
    case = isle(links=legs, generators=plants, power_demand={"period": [1], "isle": [100], "rock": [2]})
    assert case.notes == ("links: no link reaches 'rock': each is an island.",)
    assert certified(case).expected_cost.total == pytest.approx(POWER_COST + 2 * 50)


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        (isle, {"generators": [PLANTS[0], PLANTS[1] | {"bus": None}]}, "generators, row 2, column bus: is empty, but"),
        (isle, {"power_demand": {"period": [1], "load": [9]}}, "column load: unknown bus 'load': no link reaches it"),
        (isle, {"links": [CABLE | {"to": "isles"}]}, "links, row 1, column to: unknown bus 'isles'.* mean 'isle'"),
        (city, {"gas_suppliers": [FIELDS[0] | {"node": None}]}, "gas_suppliers, row 1, column node: is empty, but"),
        (city, {"gas_demand": {"period": [1], "homes": [9]}}, "unknown gas node 'homes': no link reaches it"),
    ],
)
def test_an_unclear_place_is_refused(case, changes, message):
    with pytest.raises(seqeq.InputError, match=message):
        case(**changes)


def test_so_it_is_when_the_lines_are_taken_away():
    line = {"name": "line", "from_bus": "isle", "to_bus": "cape", "reactance": 1}
    case = isle(lines=[line], power_demand={"period": [1], "cape": [100]})
    with pytest.raises(seqeq.InputError, match="unknown bus 'cape': no link reaches it"):
        case.replace(lines=None)


def test_the_chart_draws_the_links():
    for case, name in ((isle(), "cable"), (city(), "lorries")):
        assert name in charts_of(seqeq.run(case))["networks"].to_json()


def test_a_stored_result_opens_although_its_plants_have_no_bus(tmp_path):
    """An earlier release ignored such a cable. Its figures are there, and the audit does not pass them."""
    seqeq.run(isle(links=None, generators=[PLANTS[0] | {"bus": None}])).save(tmp_path)
    (tmp_path / "case/links.csv").write_text("name,from,to,capacity\ncable,hill,isle,40\n")
    assert seqeq.load_result(tmp_path).expected_cost.total == pytest.approx(1000)
    assert cli("audit", tmp_path).returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize(("case", "cost"), [(isle, POWER_COST), (city, GAS_COST)])
def test_pypsa_finds_the_same_cost(case, cost):
    pytest.importorskip("pypsa")
    from seqeq.scenarios.importers.pypsa.source import quiet_pypsa

    network = seqeq.export_case(case(), day_ahead="nodal")
    with quiet_pypsa():
        network.optimize(solver_options={"output_flag": False})
    assert network.objective == pytest.approx(cost)


@pytest.mark.slow
def test_an_exported_link_wastes_nothing_within_one_price_area():
    """The plant pays $10 for each of the 50 MWh that are needed."""
    pytest.importorskip("pypsa")
    from seqeq.scenarios.importers.pypsa.source import quiet_pypsa

    case = seqeq.make_case(
        name="paid",
        power_shedding_cost=1000,
        generators=[{"name": "paid", "bus": "N", "capacity": 200, "cost": -10}],
        power_demand={"period": [1], "S": [50]},
        links=[{"name": "cable", "from": "N", "to": "S", "capacity": 100, "efficiency": 0.8}],
    )
    network = seqeq.export_case(case, day_ahead="uniform")
    with quiet_pypsa():
        network.optimize(solver_options={"output_flag": False})
    assert network.objective == pytest.approx(-500)


def linked_case(seed):
    """A random case, with a link in place of each line and pipe; or None if a link would lead nowhere."""
    case = market_case(seed)
    links = case.links.to_dict("records")
    for line in case.rows("lines"):
        links.append({"name": line.name, "from": line.from_bus, "to": line.to_bus, "capacity": 30, "min_flow": -30})
    for pipe in case.rows("pipes"):
        links.append(LORRIES | {"name": pipe.name, "from": pipe.from_node, "to": pipe.to_node, "capacity": 500})
    if len(links) == len(case.links):
        return None
    return case.replace(lines=None, pipes=None, gas_nodes=None, links=links)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_cases_cost_what_the_oracle_says(seed):
    case = next(filter(None, map(linked_case, itertools.count(10 * seed))))
    way, market = list(WAYS.values())[seed % 3], ("uniform", "nodal")[seed % 2]
    if result := certified(case, day_ahead=market, **way):
        assert result.expected_cost.day_ahead == close(oracle.day_ahead_cost(case, market == "nodal"))
        balancing = [oracle.balancing_cost(case, result, scenario) for scenario in case.probabilities]
        assert list(result.costs["balancing"]) == close(balancing)
    planned = certified(case, "stoch", **way)
    assert (planned.expected_cost.total if planned else math.inf) == close(oracle.stochastic_cost(case))
