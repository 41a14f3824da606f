import sys

import pandas as pd
import pytest

import seqeq
from seqeq import InputError, import_case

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


def test_all_that_is_dropped_is_listed(network, tmp_path):
    network.add("Bus", "steam", carrier="heat")
    network.add("Load", "radiators", bus="steam", p_set=5)
    network.add("Link", "boiler", bus0="town", bus1="steam", p_nom=9)
    network.add("Generator", "slow", bus="town", p_nom=9, marginal_cost=[1, 2, 6], committable=True, ramp_limit_up=0.1)
    network.add("StorageUnit", "dam", bus="north", p_nom=10, max_hours=6, efficiency_store=0.9, standing_loss=0.01)
    network.export_to_netcdf(tmp_path / "n.nc")
    case = import_case(tmp_path / "n.nc")
    dropped = [line.removeprefix("n.nc: ") for line in case.description.splitlines() if "dropped" in line]
    assert sorted(dropped) == [
        "dropped all links: boiler.",
        "dropped committable of generators: slow.",
        "dropped lines that are not active: off.",
        "dropped loads at buses that are unknown or not electric: radiators.",
        "dropped ramp_limit_up of generators: slow.",
        "dropped resistance and reactive power: the flow is DC; money is taken as $.",
        "dropped standing_loss of storage_units: dam.",
    ]
    assert "mean over time of marginal_cost for generators: slow" in case.description
    assert [(s.capacity, s.volume, s.charge_efficiency) for s in case.rows("storage")] == [(10, 60, 0.9)]


def test_a_damaged_file_and_a_missing_extra_get_messages(pypsa, tmp_path, monkeypatch):
    (tmp_path / "bad.nc").write_text("not netCDF")
    with pytest.raises(InputError, match="PyPSA cannot read it"):
        import_case(tmp_path / "bad.nc")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r"seqeq\[import\]"):
        import_case(tmp_path / "bad.nc")
