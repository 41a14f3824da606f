"""What the reader or an importer noted stays with the case, and reaches all that is made from it."""

import json

import pandas as pd
import pytest

import seqeq
from support import cli

IGNORED = "generators.csv: ignored the extra column 'price per MWh'."


@pytest.fixture
def folder(tmp_path):
    seqeq.load_case("five-unit-344").save(path := tmp_path / "case")
    plants = pd.read_csv(path / "generators.csv").assign(**{"price per MWh": 7})
    plants.to_csv(path / "generators.csv", index=False)
    return path


@pytest.mark.extended
def test_results_comparisons_and_their_reports(folder, tmp_path):
    done = cli("compare", folder, "--designs", "seq,vb", "--out", tmp_path / "all")
    assert done.stdout.count(IGNORED) == 1
    stored = json.loads((tmp_path / "all" / "comparison.json").read_text())
    assert [summary["notes"] for summary in stored["designs"].values()] == [[IGNORED]] * 2
    comparison = seqeq.load_comparison(tmp_path / "all")
    assert comparison.case.notes == (IGNORED,)
    for subject in (comparison, comparison.results["vb"]):
        seqeq.write_report(subject, tmp_path / "page.html")
        assert "ignored the extra column" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_verification_a_contest_and_an_evaluation(folder):
    for found in (seqeq.verify(folder), seqeq.bid(folder), seqeq.evaluate(folder, "seq", scenarios=2)):
        assert IGNORED in found.summary["notes"]


def test_a_sweep_has_them_once_and_a_point_only_its_own(folder, tmp_path):
    seqeq.sweep(folder, {"generators.I1.cost": [30, 34]}, out=tmp_path / "swept", workers=1)
    swept = seqeq.load_sweep(tmp_path / "swept")
    assert swept.notes == [IGNORED]
    assert list(pd.read_csv(tmp_path / "swept" / "sweep.csv")["case_notes"]) == [IGNORED] * 2
    assert list(swept.table["message"]) == [
        "",
        "generators: cost is above up_cost, so these can lose money by rising: 'I1'.",
    ]
    assert swept._repr_html_().count("ignored the extra column") == 1


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
def test_a_copy_that_no_longer_has_the_column(folder, tmp_path, name):
    seqeq.draw_wind(seqeq.load_case(folder), 3).save(tmp_path / name)
    assert seqeq.load_case(tmp_path / name).notes == (IGNORED,)


def test_a_signals_file():
    signal = pd.DataFrame({"period": [1], "signal": [0.5], "colour": "red"})
    assert seqeq.run("five-unit-344", "pb", signal=signal).notes == ["signal: ignored the extra column 'colour'."]


def test_an_importers_remarks(tmp_path):
    (tmp_path / "one.m").write_text(
        "mpc.baseMVA = 100;\nmpc.bus = [1 3 20 0 0 0 1 1 0 230 1 1.1 0.9];\nmpc.branch = [];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 50 0];\nmpc.gencost = [2 0 0 2 14 0];\n"
    )
    seqeq.import_case(tmp_path / "one.m").save(tmp_path / "case")
    assert "one.m: assumed that shedding power costs 10000 $/MWh." in seqeq.run(tmp_path / "case").notes
    assert cli("check", tmp_path / "case").stdout.count("assumed that shedding") == 1


def test_regulation_at_a_loss_is_noted_until_it_is_mended():
    case = seqeq.load_case("five-unit-344")
    plants = case.generators.set_index("name")
    plants.loc[["I1", "I2", "I5"], "cost"] = [34, 99, 50]
    plants.loc["I2", ["up_cost", "down_cost"]] = 1  # it cannot regulate
    odd = case.replace(generators=plants)
    assert odd.notes == (
        "generators: cost is above up_cost, so these can lose money by rising: 'I1'.",
        "generators: cost is below down_cost, so these can lose money by falling: 'I5'.",
    )
    assert odd.replace(generators=case.generators).notes == ()


@pytest.mark.parametrize(("unit", "raised"), [("psig", 14.696), ("PSI(g)", 14.696), ("psia", 0), ("psi", 0)])
def test_a_gauge_pressure_is_made_absolute(unit, raised):
    case = seqeq.load_case("rts24-gas12")
    nodes = case.gas_nodes.rename(columns={"max_pressure": f"max_pressure [{unit}]"})
    pipes = case.pipes.rename(columns={"linepack_constant": f"linepack_constant [kcf/{unit}]"})
    labelled = case.replace(gas_nodes=nodes, pipes=pipes)
    assert list(labelled.gas_nodes["max_pressure"]) == pytest.approx(case.gas_nodes["max_pressure"] + raised, abs=1e-3)
    assert labelled.pipes.equals(case.pipes)
