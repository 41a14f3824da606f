import math
import random
import re
import shlex
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

import seqeq
from seqeq import InputError, import_case
from seqeq.cli import app
from support import ROOT, certified, shared

BAR, THOUSAND_M3 = 14.5037738, 35.3146667  # in psi and kcf
LIMITS = '<pressureMin unit="barg" value="39"/><pressureMax unit="bar" value="70"/>'
FLOWS = '<flowMin unit="m_cube_per_s" value="-100"/><flowMax unit="m_cube_per_hour" value="500000"/>'
NET = f"""<network xmlns="http://gaslib.zib.de/Gas" xmlns:f="http://gaslib.zib.de/Framework"><f:nodes>
<source id="in">{LIMITS}{FLOWS}
<gasTemperature unit="Celsius" value="10"/><normDensity unit="kg_per_m_cube" value="0.8"/>
<molarMass unit="kg_per_kmol" value="18"/><pseudocriticalPressure unit="bar" value="46"/>
<pseudocriticalTemperature unit="K" value="190"/></source>
<innode id="mid">{LIMITS}</innode><sink id="out">{LIMITS}</sink></f:nodes><f:connections>
<pipe id="near" from="out" to="mid">{FLOWS}
<length unit="km" value="20"/><diameter unit="mm" value="500"/><roughness unit="mm" value="0.05"/></pipe>
<pipe id="far" from="mid" to="out">{FLOWS}
<length unit="m" value="80000"/><diameter unit="cm" value="50"/><roughness unit="m" value="5e-5"/></pipe>
<compressorStation id="lift" from="in" to="mid">{FLOWS}
<pressureInMin unit="bar" value="50"/><pressureOutMax unit="bar" value="65"/></compressorStation>
</f:connections></network>"""
SCN = """<boundaryValue><scenario id="day">
<node type="entry" id="in"><flow bound="both" value="300" unit="1000m_cube_per_hour"/></node>
<node type="exit" id="out"><flow bound="both" value="300" unit="1000m_cube_per_hour"/>
<pressure bound="upper" value="65" unit="barg"/></node></scenario></boundaryValue>"""


@pytest.fixture
def small(tmp_path):
    def load(net=NET, scn=SCN, *more, **options):
        (tmp_path / "a.net").write_text(net)
        (tmp_path / "a.scn").write_text(scn)
        return import_case(tmp_path / "a.net", tmp_path / "a.scn", *more, **options)

    return load


def test_each_element_has_its_own_units(small):
    case = small()
    assert case.gas_nodes["min_pressure"].tolist() == pytest.approx([40.01325 * BAR] * 3)
    assert case.gas_nodes["max_pressure"].tolist() == pytest.approx([70 * BAR, 70 * BAR, 66.01325 * BAR])
    assert case.gas_demand["out"].tolist() == pytest.approx([300 * THOUSAND_M3])
    assert case.gas_suppliers["capacity"].tolist() == pytest.approx([500 * THOUSAND_M3])
    far, lift, near = case.rows("pipes")
    assert near.flow_constant == pytest.approx(2 * far.flow_constant)
    assert far.linepack_constant == pytest.approx(4 * near.linepack_constant)
    assert (lift.compressor_ratio, lift.linepack_constant) == (pytest.approx(1.3), 0)


def test_a_pipes_constants_agree_with_the_handbook_formulas(small):
    """The general flow equation in its US form, for a base of 0 °C, with z = 0.877 and f = 0.012 as charts give."""
    near = small().rows("pipes")[2]
    gravity, rankine, miles, inches, z = 18 / 28.9625, 283.15 * 1.8, 20 / 1.609344, 500 / 25.4, 0.877
    cubic_feet_a_day = 77.54 * (491.67 / 14.696) * inches**2.5 / math.sqrt(gravity * rankine * miles * z * 0.012)
    assert near.flow_constant == pytest.approx(cubic_feet_a_day / 24_000, rel=0.01)
    volume = math.pi * 0.25**2 * 20_000 * THOUSAND_M3 / 1000
    assert near.linepack_constant == pytest.approx(volume / 14.696 * 273.15 / 283.15 / z, rel=0.01)


def test_pipes_point_along_the_flow_and_start_in_a_steady_state(small):
    case = small()
    far, _, near = case.rows("pipes")
    assert (near.from_node, near.to_node, near.reversible) == ("mid", "out", True)
    assert near.initial_linepack / near.linepack_constant == pytest.approx(far.initial_linepack / far.linepack_constant)
    assert "along the steady flow: near." in case.description
    assert not small(reversible=False).pipes["reversible"].any()
    assert "does not fit" not in case.description
    assert "does not fit" in small(scn=SCN.replace("300", "3000")).description


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit="km"', 'unit="mile"', "a.net, pipe 'near': the unit of length must be one of"),
        ('value="20"', 'value="-20"', "pipe 'near': length cannot be '-20'"),
        ('from="out"', 'from="away"', "pipe 'near': must join two nodes"),
        ('id="out"><flow', 'id="ouf"><flow', "a.scn, node 'ouf': is not in the network. Did you mean 'out'"),
        ("</network>", "", "not well-formed XML: .*line 13"),
        ("<network", '<!DOCTYPE a [<!ENTITY b "c">]><network', "entities"),
    ],
)
def test_faults(small, old, new, message):
    with pytest.raises(InputError, match=message):
        small(NET.replace(old, new), SCN.replace(old, new))


@pytest.mark.parametrize("bypass", ["", f'<valve id="b" from="out" to="town">{FLOWS}</valve>'], ids=["alone", "bypass"])
def test_a_control_valve_lets_the_pressure_down(small, bypass):
    """The sink takes at most 35 bar, and the node before the valve at least 40."""
    low = '<pressureMin unit="bar" value="20"/><pressureMax unit="bar" value="35"/><height value="12"/>'
    net = NET.replace("</f:nodes>", f'<sink id="town">{low}</sink></f:nodes>')
    net = net.replace(
        "</f:connections>", f'<controlValve id="v" from="out" to="town">{FLOWS}</controlValve>{bypass}</f:connections>'
    )
    case = small(net, SCN.replace('id="out"', 'id="town"'))
    for engine in ("agents", "central"):
        result = certified(case, engine=engine, gas_physics="exact")
        assert result.expected_cost.total == pytest.approx(3 * 300 * THOUSAND_M3, rel=1e-5)
    assert "dropped the height of nodes: town" in case.description


def test_a_nomination_of_bounds(small):
    scn = SCN.replace('"both"', '"upper"').replace(
        "</node></s", '<contractPressureMax value="55" unit="bar"/></node></s'
    )
    case = small(scn=scn)
    assert "took the upper bound on a flow, which has no other, as the firm flow: in, out." in case.description
    assert case.gas_nodes["max_pressure"].iloc[-1] == pytest.approx(55 * BAR)


def test_what_runs_backwards_only_is_turned_round(small):
    net = NET.replace(f'from="out" to="mid">{FLOWS}', f'from="out" to="mid">{FLOWS.replace("500000", "0")}')
    near = small(net, reversible=True).rows("pipes")[2]
    assert (near.from_node, near.reversible) == ("mid", False)


@pytest.mark.parametrize("engine", ["agents", "central"])
def test_exact_flow_through_the_greek_network(engine):
    case = import_case(*shared("formats", "gaslib-134").iterdir())
    cost = certified(case, engine=engine, gas_physics="exact").expected_cost.total
    assert cost == pytest.approx(3 * case.demand_of("gas").item(), rel=1e-5)


def test_damaged_files_give_a_case_or_a_message(small):
    chance, outcomes = random.Random(3), set()
    for _ in range(200):
        files = [NET, SCN]
        which = chance.random() < 0.25
        spot = chance.choice(list(re.finditer(r'(?<==")[^"]*|<\w+ [^>]*/>', files[which])))
        bit = chance.choice(["", "0", "-1", "nan", "1e9", "1e-9", "in", "bar", "<"])
        files[which] = files[which][: spot.start()] + bit + files[which][spot.end() :]
        try:
            outcomes.add(type(small(*files)).__name__)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"Case", "refused"}


@pytest.mark.parametrize(("name", "nominated"), [("11", 300), ("40", 2175), ("Integration", 40_000)])
def test_each_network_serves_its_nomination(name, nominated):
    case = import_case(*(shared("formats", "gaslib", f"GasLib-{name}.{end}") for end in ("net", "scn")))
    assert seqeq.run(case).expected_cost.total == pytest.approx(3 * nominated * THOUSAND_M3, rel=1e-6)


def test_coupling_joins_a_plants_blocks_and_replaces_its_cost(small):
    grid = shared("formats", "matpower", "pglib_opf_case24_ieee_rts.m")
    coupling = pd.DataFrame({"generator": ["G3"], "gas_node": "mid", "heat_rate": 8})
    [plant] = [plant for plant in small(NET, SCN, grid, coupling=coupling).rows("generators") if plant.owner == "G3"]
    assert (plant.capacity, plant.min_output, plant.cost, plant.heat_rate) == pytest.approx((76, 15.2, 0, 8))
    with pytest.raises(InputError, match=r"(?s)row 1, column generator: unknown plant 'g3'.*unknown gas node 'mud'"):
        small(NET, SCN, grid, coupling=coupling.assign(generator="g3", gas_node="mud"))


def test_the_manual_leads_to_a_verified_coupled_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "importing.md").read_text(encoding="utf-8")
    for path in [*shared("formats", "gaslib").glob("GasLib-11.*"), *shared("formats", "matpower").glob("*pjm.m")]:
        shutil.copyfile(path, tmp_path / path.name)
    (tmp_path / "plants.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    commands = re.findall(r"^\$ seqeq (.*)", page, re.MULTILINE)[:3]
    assert [command.split()[0] for command in commands] == ["import", "run", "verify"]
    for command in commands:
        done = CliRunner().invoke(app, shlex.split(command))
        assert done.exit_code == 0, done.output
    schedule = pd.read_csv(tmp_path / "result" / "schedule.csv").query("stage == 'day_ahead'").set_index("name")
    quantity = schedule["quantity"]
    assert quantity["G3"] > 0
    burnt = 7.5 * quantity["G3"] + 10 * quantity["G4"]
    pipes = pd.read_csv(tmp_path / "result" / "flows.csv").query("stage == 'day_ahead' and element == 'pipe'")
    packed = pipes["linepack"].sum() - pd.read_csv(tmp_path / "coupled" / "pipes.csv")["initial_linepack"].sum()
    assert quantity.filter(like="entry").sum() == pytest.approx(300 * THOUSAND_M3 + burnt + packed)
