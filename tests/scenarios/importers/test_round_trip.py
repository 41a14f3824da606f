"""To and from PyPSA, against PyPSA's own cost."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
import seqeq
from random_cases import detailed_case, seeds
from random_networks import least_cost, random_network
from seqeq.scenarios.importers.pypsa.source import quiet_pypsa
from support import certified, cli, close, examples, shared, ways

pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA and the libraries under it warn of their own future


def day_ahead_cost(case, day_ahead="nodal", **way):
    result = certified(case, day_ahead=day_ahead, **way)
    return result.expected_cost.day_ahead if result else math.inf


@pytest.mark.slow
@examples(30)
@given(seeds, ways)
def test_a_random_network_costs_what_pypsa_says_and_so_does_the_round_trip(seed, way):
    with quiet_pypsa() as pypsa:
        case = seqeq.import_case(network := random_network(pypsa, seed))
        cost, back = least_cost(network), seqeq.export_case(case)
        assert day_ahead_cost(case, **way) == close(cost)
        assert day_ahead_cost(seqeq.import_case(back), engine="central") == close(cost)
        assert least_cost(back) == close(cost)


@pytest.mark.slow
@examples(24)
@given(seeds, st.sampled_from(["uniform", "zonal", "nodal"]), st.booleans())
def test_a_random_case_costs_the_same_in_pypsa_unless_the_export_says_otherwise(seed, day_ahead, commitment):
    case = detailed_case(seed, commitment).replace(reserves=None, pipes=None)
    plants = case.generators.dropna(axis=1, how="all").drop(columns=["start_ramp", "stop_ramp"], errors="ignore")
    case = case.replace(generators=plants, lines=case.lines.drop(columns="min_flow"), min_outputs=None)
    cost = oracle.day_ahead_cost(case, {"uniform": False, "nodal": True}.get(day_ahead, day_ahead))
    with quiet_pypsa():
        network = seqeq.export_case(case, day_ahead=day_ahead)
        if not any(note.startswith(("export: took", "export: PyPSA's")) for note in network.meta["notes"]):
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


def test_what_pypsa_cannot_hold_is_said(tmp_path):
    assert "export: dropped the pipes" in " ".join(seqeq.export_case("rts24-gas12").meta["notes"])
    assert "export: dropped the reserves" in " ".join(seqeq.export_case("reserve-3h").meta["notes"])
    done = cli("export", "two-bus", "--out", tmp_path / "market.csv")
    assert (done.returncode, "end the name in .nc" in done.stderr, [*tmp_path.iterdir()]) == (2, True, [])


@pytest.mark.slow
def test_the_german_grid():
    case = seqeq.import_case(shared("formats", "pypsa", "scigrid-de.nc"))
    assert day_ahead_cost(case) == pytest.approx(6_684_817.32, abs=0.01)
    assert "capacity factors" not in " ".join(case.notes)
