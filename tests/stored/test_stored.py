"""Files as each released format wrote them. They must open for ever."""

import shutil
from pathlib import Path

import openpyxl
import pytest

import seqeq
from support import cli

FIRST, SECOND = (Path(__file__).parent / f"format-{number}" for number in (1, 2))
COST = 11121.5  # day-ahead, of the case of format 2


@pytest.mark.parametrize("path", ["case.xlsx", "comparison/seq/case"])
def test_a_case(path):
    assert seqeq.run(FIRST / path).expected_cost.total == pytest.approx(8932.8)


def test_a_comparison_and_its_results(tmp_path):
    comparison = seqeq.load_comparison(FIRST / "comparison")
    assert list(comparison.table["total"]) == pytest.approx([8932.8, 8859.6])
    result = comparison.results["vb"]
    assert result.signals["signal"].sum() == pytest.approx(456)
    assert result.schedule.set_index(["name", "scenario"]).at[("I3", ""), "quantity"] == pytest.approx(38)
    assert result.certificate.holds
    result.save(tmp_path / "again")
    assert seqeq.load_result(tmp_path / "again").summary == result.summary


def test_a_sweep():
    assert list(seqeq.load_sweep(FIRST / "sweep").table["total"]) == pytest.approx([8932.8, 8859.6])


@pytest.mark.parametrize("path", ["comparison", "stoch", "stoch-with-a-store"])
def test_a_result_from_before_the_audit_passes_it(path):
    assert cli("audit", FIRST / path).returncode == 0


def test_the_tables_that_it_lacks_follow_from_the_others():
    result = seqeq.load_result(FIRST / "stoch-with-a-store")
    again = seqeq.run(result.case, "stoch")
    assert list(result.stores.columns) == list(again.stores.columns)
    assert list(result.stores["discharge"] - result.stores["charge"]) == pytest.approx(
        list(result.schedule.query("name == 'battery'")["quantity"])
    )
    # The limit binds in one of two equally likely scenarios, so the day-ahead price is half of that one's.
    assert list(result.rights["stage"]) == ["day_ahead", "balancing"]
    assert result.rights.at[0, "price"] == pytest.approx(result.rights.at[1, "price"] / 2)
    assert result.rights["price"].min() > 0


def test_a_bus_of_format_1_may_be_called_scenario(tmp_path):
    """That format had no such column in demand, and noted so in its copy of the case."""
    folder = shutil.copytree(FIRST / "comparison/seq", tmp_path / "result")
    (bus,) = seqeq.load_case(folder / "case").series("power_demand")
    for file in folder.rglob("*.csv"):
        text = file.read_text().replace(f"demand at {bus},", "demand at scenario,")
        file.write_text(text.replace(f"period,{bus}", "period,scenario").replace(f",{bus},", ",scenario,"))
    with (folder / "case/case.toml").open("a") as settings:
        note = "power_demand: took 'scenario' for a place. For demand by scenario, set format = 2."
        settings.write(f'reading_notes = "{note}"\n')
    assert cli("audit", folder).returncode == 0
    for case in (seqeq.load_result(folder).case, seqeq.load_case(folder / "case")):
        case.replace(power_demand=case.power_demand).save(tmp_path / "again", overwrite=True)
        again = seqeq.load_case(tmp_path / "again")
        assert (list(again.series("power_demand")), list(again.probabilities)) == (["scenario"], ["w1", "w2"])
        assert seqeq.run(again).expected_cost.total == pytest.approx(8932.8)


@pytest.mark.parametrize("path", ["case.xlsx", "windows/case"])
def test_a_case_of_format_2(path):
    """It has every setting of that format. The cost is that of `tests/oracle.py`, window by window."""
    case = seqeq.load_case(SECOND / path)
    assert (case.format, case.notes, str(case.times[1])) == (2, (), "2030-01-07 06:30:00+01:00")
    assert seqeq.run(case).expected_cost.day_ahead == pytest.approx(COST)


def test_a_name_in_a_workbook_stays_one_although_it_now_reads_as_a_unit(tmp_path):
    stored = seqeq.load_case(SECOND / "names-like-units.xlsx")
    assert stored.power_demand.to_dict("list") == {"period": [1], "Город, кВт": [500], "Load (kWp)": [200]}
    edited = openpyxl.load_workbook(SECOND / "names-like-units.xlsx")
    edited["power_demand"]["B1"], edited["power_demand"]["C1"] = "east (kW)", "west"
    edited.save(tmp_path / "edited.xlsx")
    assert seqeq.load_case(tmp_path / "edited.xlsx").load.tolist() == [0.2 + 500]


def test_a_result_with_reserves_zones_and_commitment():
    """Its case has the tables that the other lacks. The cost is that of `tests/oracle.py`."""
    stored = seqeq.load_result(SECOND / "markets")
    assert [len(table) for table in (stored.reserves, stored.commitment, stored.uplifts)] == [6, 6, 6]
    assert cli("audit", SECOND / "markets").returncode == 0
    for result in (stored, seqeq.run(stored.case, day_ahead="zonal")):
        assert result.expected_cost.day_ahead == pytest.approx(7275)


def test_a_long_run_with_a_table_in_parquet():
    result = seqeq.load_result(SECOND / "windows")
    assert (result.summary["format"], result.summary["windows"], len(result.schedule)) == (2, 2, 3 * 4 * 9)
    assert result.expected_cost.day_ahead == pytest.approx(COST)
    assert cli("audit", SECOND / "windows").returncode == 0


def test_a_result_whose_link_joins_no_places_opens_and_its_audit_says_why_it_fails():
    result = seqeq.load_result(SECOND / "link-without-places")
    assert (list(result.case.links["name"]), result.expected_cost.total) == (["dc"], pytest.approx(900))
    audit = cli("audit", SECOND / "link-without-places")
    assert audit.returncode == 1
    assert "links join its places, but a has no bus or node" in audit.stdout
