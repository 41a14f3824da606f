import math
import sys

import pandas as pd
import pytest

import seqeq
from seqeq import InputError, import_case
from support import certified

pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA and the libraries under it warn of their own future


@pytest.fixture(scope="module")
def pypsa():
    module = pytest.importorskip("pypsa")
    with module.option_context("general.allow_network_requests", False):
        yield module


@pytest.fixture
def network(pypsa):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.add("Bus", ["north", "south", "east", "town"], v_nom=[380, 380, 380, 220])
    n.add("Line", "a", bus0="north", bus1="south", x=30, s_nom=100, s_max_pu=0.7)
    n.add("Line", "b", bus0="south", bus1="east", type="Al/St 240/40 4-bundle 380.0", length=80, s_nom=400)
    n.add("Line", "off", bus0="north", bus1="south", x=1, s_nom=900, active=False)
    n.add("Transformer", "a", bus0="east", bus1="town", x=0.1, s_nom=400, tap_ratio=1.05)
    n.add("Transformer", "t", bus0="north", bus1="town", x=0.12, s_nom=500, phase_shift=0.5)
    n.add("Generator", "lignite", bus="north", p_nom=500, marginal_cost=12, p_max_pu=0.9)
    n.add("Generator", "gas", bus="south", p_nom=400, marginal_cost=55)
    n.add("Generator", "oil", bus="town", p_nom=100, marginal_cost=95, p_min_pu=0.1)
    n.add("Generator", "wind", bus="east", p_nom=120, p_max_pu=[0.9, 0.4, 0.1])
    n.add("Load", "homes", bus="south", p_set=[60, 210, 300])
    n.add("Load", ["mill", "shops"], bus="town", p_set=[40, 35])
    return n


@pytest.mark.extended
@pytest.mark.parametrize(("file", "engine"), [("folder", "agents"), ("network.nc", "central")])
def test_cost_and_prices_are_pypsas_own(network, file, engine, tmp_path):
    (network.export_to_csv_folder if file == "folder" else network.export_to_netcdf)(tmp_path / file)
    result = seqeq.run(import_case(tmp_path / file), engine=engine, day_ahead="nodal")
    assert network.optimize(log_to_console=False) == ("ok", "optimal")
    assert result.expected_cost.total == pytest.approx(network.objective, rel=1e-7)
    expected = network.buses_t.marginal_price
    prices = result.prices.query("stage == 'day_ahead' and carrier == 'power'")
    prices = prices.pivot(index="period", columns="location", values="price")[expected.columns]
    assert prices.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)
    assert expected.iloc[-1].nunique() == 4  # the grid is congested


def test_all_that_is_dropped_is_said_at_import_and_in_the_result(network):
    network.add("Bus", "steam", carrier="heat")
    network.add("Load", "radiators", bus="steam", p_set=5)
    network.add("Link", "heat pump", bus0="town", bus1="steam", p_nom=9, efficiency=3)
    network.add("Generator", "quota", bus="town", p_nom=9, e_sum_max=5)
    network.add("Generator", "slow", bus="town", p_nom=9, committable=True, ramp_limit_up=0.1)
    network.add("StorageUnit", "dam", bus="north", p_nom=10, spill_cost=1, efficiency_store=[0.9, 0.8, 0.7])
    network.add("GlobalConstraint", "fuel", type="operational_limit", carrier_attribute="oil", constant=1)
    notes = " ".join(seqeq.run(import_case(network)).notes)
    for remark in (
        "lines that are not active: off.",
        "whose efficiency is not a share: heat pump.",
        "have lost a link: radiators.",
        "dropped e_sum_max of generators: quota.",
        "p_min_pu + ramp_limit: slow.",
        "dropped spill_cost of storage_units: dam.",
        "mean over time of efficiency_store for storage_units: dam.",
        "no upper limit on CO₂: fuel.",
    ):
        assert remark in notes


def two_hours(pypsa, demand=(40, 80)):
    """50 MW cost 10, and 100 more cost 30."""
    n = pypsa.Network(snapshots=[0, 1])
    n.add("Bus", "A")
    n.add("Generator", ["a", "b"], bus="A", p_nom=[50, 100], marginal_cost=[10, 30])
    n.add("Load", "d", bus="A", p_set=list(demand))
    return n


def cost_of(network):
    return certified(import_case(network), day_ahead="nodal").expected_cost.day_ahead


@pytest.mark.extended
@pytest.mark.parametrize(
    ("demand", "added", "cost"),
    [
        ((20, 80), ("Generator", "c", {"p_nom": 100, "p_min_pu": 0.3, "marginal_cost": 20, "committable": True}), 1300),
        ((80, 40), ("StorageUnit", "s", {"p_nom": 10, "cyclic_state_of_charge": True}), 1600),
        ((40, 80), ("StorageUnit", "s", {"p_nom": 30, "max_hours": math.inf, "state_of_charge_initial": 20}), 1000),
        ((40, 80), ("StorageUnit", "a", {"p_nom": 1}), 1780),
        ((40, 200), ("Generator", "shed", {"p_nom": math.inf, "marginal_cost": 1e5}), 5_003_900),
        ((40, 80), ("Generator", "period", {"p_nom": 10, "p_max_pu": [0.5, 1], "marginal_cost": 0.5}), 1457.5),
        ((40, 80), ("Generator", "q", {"p_nom": 100, "marginal_cost_quadratic": 1}), 1800 - 25 - 225),
        ((40, 80), ("Generator", "kW", {"p_nom": 9000, "sign": 1e-3, "marginal_cost": 0.02}), 1710),
    ],
)
def test_one_more_element_by_hand(pypsa, demand, added, cost):
    (n := two_hours(pypsa, demand)).add(*added[:2], bus="A", **added[2])
    assert cost_of(n) == pytest.approx(cost)


def test_a_store_has_no_limit_on_its_power(pypsa):
    n = pypsa.Network(snapshots=range(24))
    n.add("Bus", "A")
    n.add("Load", "d", bus="A", p_set=10)
    n.add("Generator", "grid", bus="A", p_nom=math.inf, marginal_cost=[5] + [50] * 23)
    n.add("Store", "s", bus="A", e_nom=300)
    assert cost_of(n) == pytest.approx(240 * 5)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("link", "cost"), [({}, 1600), ({"p_max_pu": [1, 0]}, 1800), ({"p_max_pu": [0, 1], "marginal_cost": [50, 5]}, 1650)]
)
def test_a_store_behind_links_keeps_their_series(pypsa, link, cost):
    (n := two_hours(pypsa)).add("Bus", "inside", carrier="battery")
    n.add("Store", "s", bus="inside", e_nom=60)
    n.add("Link", "in", bus0="A", bus1="inside", p_nom=10)
    n.add("Link", "out", bus0="inside", bus1="A", p_nom=10, **link)
    assert cost_of(n) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("attributes", "remark"),
    [
        ({"committable": True, "p_set": [0, 30], "start_up_cost": 200}, "dropped the commitment, with its costs"),
        ({"p_min_pu": -1, "p_max_pu": [-0.5, 0], "ramp_limit_up": 0.1}, "ramps then limit only the rest"),
    ],
)
def test_a_generator_that_a_case_cannot_hold_whole(pypsa, attributes, remark):
    (n := two_hours(pypsa)).add("Generator", "u", bus="A", p_nom=50, **attributes)
    assert remark in " ".join(import_case(n).notes)


@pytest.mark.extended
def test_a_size_that_was_optimised_to_zero_is_zero_and_the_network_is_left_as_it_was(pypsa):
    n = two_hours(pypsa)
    n.add("Generator", "old", bus="A", p_nom=50, marginal_cost=1, capital_cost=1000, p_nom_extendable=True)
    assert "has not been optimised" in import_case(n).description
    n.optimize(log_to_console=False)
    assert cost_of(n) == pytest.approx(1800)
    assert (n.generators.at["old", "p_nom"], n.is_solved) == (50, True)


@pytest.mark.extended
@pytest.mark.parametrize(("weights", "cost"), [([3, 3], 5400), ([1, 4], 6000), ([1000, 1], 401_400)])
def test_weightings(pypsa, weights, cost):
    n = two_hours(pypsa)
    n.snapshot_weightings = n.snapshot_weightings.mul(weights, axis=0)
    assert cost_of(n) == pytest.approx(cost)


def test_buses_that_only_a_link_joins_stay_apart(pypsa):
    n = two_hours(pypsa)
    n.add("Bus", "B")
    n.add("Generator", "c", bus="B", p_nom=100, marginal_cost=90)
    n.add("Load", "e", bus="B", p_set=20)
    n.add("Link", "k", bus0="A", bus1="B", p_nom=5, p_min_pu=-1)
    assert cost_of(n) == pytest.approx(1800 + 50 + 150 + 30 * 90)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("carrier", "r", "cost"), [("AC", 1, 3000), ("electricity", 1, 1200), ("electricity", 0, 1200)]
)
def test_any_carrier_but_ac_shares_flow_by_resistance(pypsa, carrier, r, cost):
    n = pypsa.Network()
    n.add("Bus", list("abc"), carrier=carrier)
    n.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=1, r=[r, r, 8 * r], s_nom=[900, 900, 50])
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=200, marginal_cost=[10, 50])
    n.add("Load", "d", bus="c", p_set=120)
    assert cost_of(n) == pytest.approx(cost)


def test_a_missing_figure_is_named(pypsa):
    (n := two_hours(pypsa)).add("Generator", "w", bus="A", p_nom=60, p_max_pu=[1, math.nan])
    with pytest.raises(InputError, match="generators 'w': p_max_pu is NaN in hour 2"):
        import_case(n)


def test_a_bus_of_gas_becomes_the_gas_market_and_its_emissions_count(pypsa):
    """The cap leaves 14 t after the boilers' 2, which is 35 MWh from the turbine, at 8 each."""
    n = two_hours(pypsa)
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", "hub", carrier="gas")
    n.add("Generator", "field", bus="hub", p_nom=500, marginal_cost=4, carrier="gas")
    n.add("Load", "boilers", bus="hub", p_set=5)
    n.add("Link", "turbine", bus0="hub", bus1="A", p_nom=100, efficiency=0.5)
    n.add("GlobalConstraint", "co2", sense="<=", constant=16)
    turbine = import_case(n).rows("generators")[-1]
    assert (turbine.capacity, turbine.heat_rate, turbine.emission_rate) == pytest.approx((50, 2, 0.4))
    assert cost_of(n) == pytest.approx(40 + 35 * 8 + 85 * 10)


def test_a_damaged_file_and_a_missing_extra_get_messages(pypsa, tmp_path, monkeypatch):
    (tmp_path / "bad.nc").write_text("not netCDF")
    with pytest.raises(InputError, match="PyPSA cannot read it"):
        import_case(tmp_path / "bad.nc")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r"seqeq\[import\]"):
        import_case(tmp_path / "bad.nc")


def test_a_wrong_call_of_ours_does_not_pass_for_a_damaged_network(pypsa, monkeypatch):
    network = pypsa.Network()
    monkeypatch.setattr(pypsa.Network, "calculate_dependent_values", lambda self, now_required: None)
    with pytest.raises(TypeError, match="now_required"):
        import_case(network)
