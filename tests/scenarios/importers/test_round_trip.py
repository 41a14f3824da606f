"""To and from PyPSA, against PyPSA's own cost."""

import dataclasses
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import detailed_case, seeds
from random_networks import VALUES, inputs_of, least_cost, random_network, with_any_attributes
from seqeq import InputError
from seqeq.scenarios.importers.pypsa.source import quiet_pypsa
from support import certified, cli, close, examples, shared, ways

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA and the libraries under it warn of their own future


def day_ahead_cost(case, day_ahead="nodal", **way):
    result = certified(case, day_ahead=day_ahead, **way)
    return result.expected_cost.day_ahead if result else math.inf


def relaxed_cost(case, **way):
    """PyPSA may run a store both ways at once. Its cost is then that of the relaxed model."""
    result = certified(case, day_ahead="nodal", **way)
    return result.relaxed_total if result else math.inf


def assert_costs_what_pypsa_says_or_is_refused(seed):
    """Returns which of the two."""
    with quiet_pypsa() as pypsa:
        changes = with_any_attributes(network := random_network(pypsa, seed), seed)
        try:
            case = seqeq.import_case(network)
        except InputError:
            return "refused"
        try:
            cost = least_cost(network)
        except (ValueError, KeyError):  # as for a curved cost beside commitment, or a p_nom_set that cannot be built
            return "unsolved"
    # A curved cost is within the importer's 0.002% of all costs, whatever their signs.
    curved = any(attribute == "marginal_cost_quadratic" for _, _, attribute, _ in changes)
    right = pytest.approx(cost, rel=1e-4, abs=1) if curved else close(cost)
    found = relaxed_cost(case, engine="central")
    if found == math.inf != cost:  # PyPSA may have no other way than to burn a surplus
        with pytest.raises(seqeq.InfeasibleError, match="both ways"):
            seqeq.run(case, engine="central", day_ahead="nodal")
        return "burns"
    assert found == right, changes
    return "same"


@pytest.mark.parametrize(
    "seeds",
    [pytest.param([17, 93, 211, 4, 5], marks=pytest.mark.extended), pytest.param(range(200), marks=pytest.mark.slow)],
)
def test_a_network_with_any_of_pypsas_attributes_costs_what_pypsa_says_or_is_refused(seeds):
    outcomes = [*map(assert_costs_what_pypsa_says_or_is_refused, seeds)]
    assert outcomes.count("same") >= len(outcomes) / 3


def test_the_initial_output_of_a_plant_that_was_off_does_not_count():
    """It gives 40, 60 and 40 at 10, and the other plant 50 and 30 at 50."""
    with quiet_pypsa() as pypsa:
        network = pypsa.Network(snapshots=range(3))
        network.add("Bus", "b")
        network.add("Load", "town", bus="b", p_set=[90, 90, 40])
        network.add("Generator", "dear", bus="b", p_nom=100, marginal_cost=50)
        slow = {"committable": True, "p_min_pu": 0.2, "ramp_limit_up": 0.2, "ramp_limit_start_up": 0.4}
        network.add("Generator", "slow", bus="b", p_nom=100, marginal_cost=10, up_time_before=0, p_init=0, **slow)
        assert relaxed_cost(seqeq.import_case(network), engine="central") == close(5400)


def test_every_input_of_pypsas_is_drawn():
    with quiet_pypsa() as pypsa:
        network = pypsa.Network()
    flags = {name for kind, name in inputs_of(network) if isinstance(network.c[kind].defaults["default"][name], bool)}
    assert {name for _, name in inputs_of(network)} - flags == VALUES.keys()


@pytest.mark.slow
@examples(30)
@given(seeds, ways)
def test_a_random_network_costs_what_pypsa_says_and_so_does_the_round_trip(seed, way):
    with quiet_pypsa() as pypsa:
        case = seqeq.import_case(network := random_network(pypsa, seed))
        cost, back = least_cost(network), seqeq.export_case(case)
        assert relaxed_cost(case, **way) == close(cost)
        assert relaxed_cost(seqeq.import_case(back), engine="central") == close(cost)
        assert least_cost(back) == close(cost)


@pytest.mark.slow
@examples(60)
@given(seeds, st.sampled_from(["uniform", "zonal", "nodal"]), st.booleans())
def test_a_random_case_costs_the_same_in_pypsa_or_is_refused(seed, day_ahead, commitment):
    case = detailed_case(seed, commitment).replace(reserves=None, pipes=None)
    if seed % 4:  # or most would be refused
        plants = case.generators.dropna(axis=1, how="all").drop(columns=["start_ramp", "stop_ramp"], errors="ignore")
        case = case.replace(generators=plants, lines=case.lines.drop(columns="min_flow"), min_outputs=None)
    cost = oracle.day_ahead_cost(case, {"uniform": False, "nodal": True}.get(day_ahead, day_ahead))
    with quiet_pypsa():
        try:
            network = seqeq.export_case(case, day_ahead=day_ahead)
        except InputError as refusal:
            assert "--drop" in str(refusal)  # noqa: PT017
        else:
            assert least_cost(network) == close(cost)


@pytest.mark.extended
@pytest.mark.parametrize(("name", "cost"), [("five-unit-344", 8566.8), ("commit-3h", 20960)])
def test_the_command_writes_a_file_that_pypsa_solves_and_seqeq_reads_back(name, cost, tmp_path):
    done = cli("export", name, "--out", tmp_path / "market.nc")
    assert done.returncode == 0
    assert ("no balancing" in done.stdout) == (name == "five-unit-344")
    with quiet_pypsa() as pypsa:
        assert least_cost(pypsa.Network(tmp_path / "market.nc")) == close(cost)
    back, case = seqeq.import_case(tmp_path / "market.nc"), seqeq.load_case(name)
    assert day_ahead_cost(back) == close(cost)
    heat_rates = [own.generators.set_index("name")["heat_rate"].dropna().to_dict() for own in (back, case)]
    assert heat_rates[0] == pytest.approx(heat_rates[1])
    assert back.units.gas == case.units.gas


@pytest.mark.parametrize(
    ("name", "changes", "lost"),
    [
        ("rts24-gas12", {}, "pipes"),
        ("reserve-3h", {}, "reserves"),
        ("commit-3h", {"horizon": 1}, "horizon"),
        ("two-bus", {"virtual_bidders": [{"name": "V", "bus": "north", "capacity": 5}]}, "virtual_bidders"),
    ],
)
def test_what_pypsa_cannot_hold_is_refused_until_it_is_dropped(name, changes, lost):
    case = seqeq.load_case(name).replace(**changes)
    with pytest.raises(InputError, match=f"add --drop {lost}$"):
        seqeq.export_case(case)
    assert f"--drop left out {lost}" in seqeq.export_case(case, drop=lost).meta["notes"][0]


def test_a_column_that_the_exporter_does_not_know_is_refused():
    case = seqeq.load_case("two-bus")
    later = dataclasses.replace(case, tables={**case.tables, "generators": case.generators.assign(must_run=True)})
    with pytest.raises(InputError, match="must_run of generators"):
        seqeq.export_case(later)


def test_a_file_of_another_kind_is_refused(tmp_path):
    done = cli("export", "two-bus", "--out", tmp_path / "market.csv")
    assert (done.returncode, "end the name in .nc" in done.stderr, [*tmp_path.iterdir()]) == (2, True, [])


@pytest.mark.slow
def test_the_german_grid():
    case = seqeq.import_case(shared("formats", "pypsa", "scigrid-de.nc"))
    assert day_ahead_cost(case) == pytest.approx(6_684_817.32, abs=0.01)
    assert "capacity factors" not in " ".join(case.notes)
