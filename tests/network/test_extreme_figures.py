"""A figure that the solver would drop gives the right answer, or is refused by name."""

import math

import numpy as np
import pytest

import seqeq
from support import WAYS, certified, every_way

CHEAP = {"name": "cheap", "bus": "a", "capacity": 200, "cost": 10}
DEAR = {"name": "dear", "bus": "d", "capacity": 200, "cost": 50}


def case_with(**tables):
    usual = {"generators": [CHEAP, DEAR], "power_demand": {"period": [1], "d": [100]}}
    return seqeq.make_case(name="extreme", power_shedding_cost=1000, **usual | tables)


def line(name, reactance, **more):
    """Its name begins with its two buses."""
    return {"name": name, "from_bus": name[0], "to_bus": name[1], "reactance": reactance, **more}


def flows(result):
    final = result.flows.query("stage == 'balancing'")
    return dict(zip(final["name"], final["flow"], strict=True))


@every_way
@pytest.mark.parametrize("reactance", [1e9, 1e-12])
def test_a_radial_line_carries_the_flow(way, reactance):
    result = certified(case_with(lines=[line("ab", 0.1), line("bc", 0.1), line("cd", reactance)]), **way)
    assert (result.expected_cost.total, flows(result)["cd"]) == pytest.approx((1000, 100))


@every_way
@pytest.mark.parametrize("reactance", [1e9, 1e-12])
def test_two_such_lines_share_it_by_their_reactances(way, reactance):
    pair = [line("cd", reactance, capacity=30), line("dc", 3 * reactance)]
    result = certified(case_with(lines=[line("ab", 0.1), line("bc", 0.1), line("ac", 0.4), *pair]), **way)
    assert flows(result) == pytest.approx({"ab": 80 / 3, "bc": 80 / 3, "ac": 40 / 3, "cd": 30, "dc": -10})


def test_a_phase_shift_still_drives_a_loop_flow():
    triangle = [line("ab", 0.1, phase_shift=3), line("bc", 0.1), line("ca", 0.1)]
    result = certified(case_with(lines=[*triangle, line("ad", 1e9)]), engine="central")
    assert flows(result)["bc"] == pytest.approx(-100 * math.radians(3) / 0.3)


@pytest.mark.parametrize("seed", range(6))
def test_random_meshes_against_exact_arithmetic(seed):
    """In a complete graph of four buses, Kirchhoff's tree theorem gives each flow as a ratio of sums of products."""
    names = ["ab", "ac", "ad", "bc", "bd", "cd"]
    reactances = 10 ** np.random.default_rng(seed).uniform(-11, 11, 6)
    ab, ac, ad, bc, bd, cd = 1 / reactances
    forests = (ab + bd) * (ac + cd) + bc * (ab + bd + ac + cd)  # the ways to join b and c to one of a and d
    others = ab * bd * (ac + cd) + ac * cd * (ab + bd) + bc * (ab + ac) * (bd + cd)  # the trees without the line ad
    case = case_with(lines=[*map(line, names, reactances)])
    result = certified(case, **list(WAYS.values())[seed % 3])
    assert flows(result)["ad"] == pytest.approx(100 * ad * forests / (ad * forests + others), abs=1e-4)


GAS = {"gas_suppliers": [{"name": "field", "node": "m", "capacity": 9000, "cost": 3}]}
NODES = [{"name": name, "min_pressure": 600, "max_pressure": 1000} for name in "mn"]
PIPE = {"name": "pipe", "from_node": "m", "to_node": "n", "linepack_constant": 0, "initial_linepack": 0}
SHORT = {"flow_constant": 1, "linepack_constant": 1e-10, "initial_linepack": 8e-8}
TURBINE = {"name": "turbine", "capacity": 100, "heat_rate": 8}


@pytest.mark.parametrize(
    ("tables", "place"),
    [
        (
            {"generators": [CHEAP | {"emission_rate": 1e-10}, DEAR | {"emission_rate": 1}], "carbon_cap": 0},
            "'cheap', column emission_rate",
        ),
        ({"generators": [CHEAP | {"emission_rate": 1e-5}, DEAR], "carbon_cap": 4e-4}, "'cheap', column emission_rate"),
        (GAS | {"generators": [CHEAP | {"heat_rate": 1e-10}, TURBINE]}, "'cheap', column heat_rate"),
        (
            {"links": [{"name": "k", "from": "a", "to": "d", "capacity": 9, "efficiency": 1e-10}]},
            "'k', column efficiency",
        ),
        (
            {"storage": [{"name": "s", "capacity": 9, "volume": 9, "charge_efficiency": 1e-10}]},
            "'s', column charge_efficiency",
        ),
        (GAS | {"gas_nodes": NODES, "pipes": [PIPE | {"flow_constant": 1e-10}]}, "'pipe', column flow_constant"),
        (GAS | {"gas_nodes": NODES, "pipes": [PIPE | SHORT]}, "'pipe', column linepack_constant"),
    ],
)
def test_a_ratio_that_is_too_small_is_named(tables, place):
    with pytest.raises(seqeq.InputError, match=f"row {place}: 1e-.. is too small"):
        seqeq.run(case_with(**tables))


def test_but_not_one_that_only_the_unit_of_gas_makes_small():
    field = {"name": "field", "capacity": 9e-7, "cost": 3e10}
    case = case_with(generators=[TURBINE | {"heat_rate": 8e-10}], gas_suppliers=[field])
    assert certified(case).expected_cost.total == pytest.approx(2400)
