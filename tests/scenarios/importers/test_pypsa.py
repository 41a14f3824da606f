import math
import sys

import pandas as pd
import pytest

import seqeq
from seqeq import InputError, import_case
from support import certified, cli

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
        ((40, 200), ("Generator", "kW", {"p_nom": math.inf, "sign": 1e-3, "marginal_cost": 1}), 3900 + 50_000),
        ((40, 200), ("Generator", "x", {"p_nom": math.inf, "p_max_pu": 1e-3, "marginal_cost": 99}), 3900 + 4950),
        ((40, 80), ("Generator", "c", {"p_nom": 5, "sign": -1, "p_set": 5, "marginal_cost": 7}), 1800 + 200 + 70),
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


LOST = [
    ("Generator", {"e_sum_max": 5}, "e_sum_max"),
    ("Generator", {"committable": True, "p_set": [0, 30]}, "committable"),
    ("Generator", {"committable": True, "start_up_cost": [1, 9]}, "start_up_cost"),
    ("Generator", {"committable": True, "ramp_limit_up": 0.1}, "ramp_limit_start_up"),
    ("Generator", {"committable": True, "min_up_time": 2, "p_max_pu": [1, 0]}, "p_max_pu"),
    ("Generator", {"marginal_cost_quadratic": 1, "ramp_limit_up": 0.5}, "marginal_cost_quadratic"),
    ("Generator", {"ramp_limit_down": [0.1, 0.9]}, "ramp_limit_down"),
    ("Generator", {"p_nom_extendable": True}, "p_nom_extendable"),
    ("StorageUnit", {"marginal_cost_storage": 1, "state_of_charge_set": [math.nan, 3]},
     "marginal_cost_storage,state_of_charge_set"),
    ("StorageUnit", {"efficiency_store": [0.9, 0.8]}, "efficiency_store"),
    ("Link", {"ramp_limit_up": 0.1}, "ramp_limit_up"),
    ("Link", {"efficiency": 3}, "efficiency"),
    ("Link", {"bus2": "A", "efficiency2": 0.1}, "bus2"),
    ("Link", {"delay": 1}, "delay"),
    ("Process", {}, "processes"),
    ("Line", {"x": 1, "s_max_pu": [1, 0]}, "s_max_pu"),
]  # fmt: skip


@pytest.mark.extended
@pytest.mark.parametrize(("kind", "attributes", "lost"), LOST, ids=[row[2] for row in LOST])
def test_what_a_case_cannot_hold_is_refused_by_name_until_it_is_dropped(pypsa, kind, attributes, lost):
    (n := two_hours(pypsa)).add("Bus", "B")
    place = {"bus": "A"} if kind in ("Generator", "StorageUnit") else {"bus0": "A", "bus1": "B"}
    n.add(kind, "odd", **place, **{"s_nom" if kind == "Line" else "p_nom": 50}, **attributes)
    with pytest.raises(InputError, match=rf": odd.\nTo go on without it, add --drop {lost}$"):
        import_case(n)
    assert f"the cost may differ, as --drop left out {lost.split(',')[0]}" in import_case(n, drop=lost).notes[0]


@pytest.mark.extended
def test_every_result_says_what_was_dropped(pypsa, tmp_path):
    (n := two_hours(pypsa)).add("Bus", "steam", carrier="heat")
    n.add("Generator", "boiler", bus="steam", p_nom=90, marginal_cost=1)
    n.add("Carrier", "oil", co2_emissions=1)
    n.add("StorageUnit", "tank", bus="A", p_nom=9, carrier="oil", state_of_charge_initial=9)
    n.add("GlobalConstraint", "cap", sense="<=", constant=1)
    n.export_to_netcdf(tmp_path / "n.nc")
    refused = cli("import", "n.nc", "--out", "case", "--drop", "carrier", cwd=tmp_path)
    assert (refused.returncode, "co2_emissions of storage_units" in refused.stderr) == (2, True)
    assert not (tmp_path / "case").exists()
    assert cli("import", "n.nc", "--out", "case", "--drop", "carrier,co2_emissions", cwd=tmp_path).returncode == 0
    assert " ".join(seqeq.run(tmp_path / "case").summary["notes"]).count("--drop left out") == 2


@pytest.mark.extended
def test_what_a_later_pypsa_adds_is_refused(pypsa, monkeypatch, tmp_path):
    n = two_hours(pypsa)
    n.generators["fuel_budget"] = [0.0, 7.0]
    assert cost_of(n) == pytest.approx(1800)  # a column of the user's own, which PyPSA passes over too
    n.export_to_csv_folder(tmp_path)
    about = pd.read_csv(tmp_path / "network.csv").assign(pypsa_version="99.0.0")
    about.to_csv(tmp_path / "network.csv", index=False)
    with pytest.raises(InputError, match="upgrade PyPSA"):
        import_case(tmp_path)
    generators = type(n.c.generators)
    later = n.c.generators.defaults.copy()
    later.loc["fuel_budget"] = later.loc["fom_cost"]
    monkeypatch.setattr(generators, "defaults", later)
    with pytest.raises(InputError, match=r"fuel_budget of generators: b\."):
        import_case(n)


@pytest.mark.extended
@pytest.mark.parametrize("engine", ["agents", "central"])
def test_carbon_that_is_captured_makes_room_under_the_cap(pypsa, engine):
    """Coal makes 100 MWh at 10 and 100 t. For the cap of 90, the other 20 MWh must capture half a tonne each, at 50."""
    n = two_hours(pypsa, (50, 70))
    n.add("Carrier", ["coal", "beccs"], co2_emissions=[1, -0.5])
    n.generators.loc["a", "carrier"] = "coal"
    n.generators.loc["b", ["carrier", "marginal_cost"]] = "coal", 45
    n.add("Generator", "capture", bus="A", p_nom=500, marginal_cost=50, carrier="beccs")
    n.add("GlobalConstraint", "co2", sense="<=", constant=90)
    assert certified(import_case(n), engine=engine).expected_cost.total == pytest.approx(1000 + 20 * 50)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["scenario", "period"])
def test_a_bus_may_have_a_columns_name(pypsa, name):
    n = two_hours(pypsa)
    n.add("Bus", name)
    n.add("Line", "l", bus0="A", bus1=name, x=1, s_nom=99)
    n.add("Load", "far", bus=name, p_set=5)
    assert cost_of(n) == pytest.approx(1800 + 50 + 150)


@pytest.mark.extended
def test_a_network_in_memory_keeps_what_a_file_would_lose(pypsa):
    """The series of 1.0 overrides the constant. With 5 Ω each, the lines carry 10 MW each at 10. The rest costs 30."""
    n = pypsa.Network()
    kind = "Al/St 240/40 2-bundle 220.0"
    n.line_types.loc[kind, "x_per_length"] = 0.5
    n.add("Bus", ["A", "B"], v_nom=220)
    n.add("Line", "typed", bus0="A", bus1="B", type=kind, length=10, s_nom=90)
    n.add("Line", "plain", bus0="A", bus1="B", x=5, s_nom=10)
    n.add("Generator", ["a", "b"], bus=["A", "B"], p_nom=60, marginal_cost=[10, 30], p_max_pu=[0.1, 1])
    n.generators_t.p_max_pu["a"] = [1.0]
    n.add("Load", "d", bus="B", p_set=50)
    assert cost_of(n) == pytest.approx(200 + 900)


@pytest.mark.extended
def test_a_size_that_was_optimised_to_zero_is_zero_and_the_network_is_left_as_it_was(pypsa):
    n = two_hours(pypsa)
    n.add("Generator", "old", bus="A", p_nom=50, marginal_cost=1, capital_cost=1000, p_nom_extendable=True)
    with pytest.raises(InputError, match="optimise the network first"):
        import_case(n)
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
