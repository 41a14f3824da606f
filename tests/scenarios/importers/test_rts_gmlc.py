import shutil

import pandas as pd
import pytest

import seqeq
from support import cli, shared


@pytest.mark.extended
def test_the_built_in_week_costs_what_pypsa_says_and_carries_its_notice(tmp_path):
    case = seqeq.load_case("rts-gmlc-week")
    assert seqeq.run(case, engine="central").expected_cost.day_ahead == pytest.approx(14_235_014.597)
    assert (str(case.times[0]), len(case.periods)) == ("2020-07-15 00:00:00", 168)
    case.save(tmp_path / "copy")
    assert "provided that this entire notice appears" in (tmp_path / "copy" / "case.toml").read_text(encoding="utf-8")


@pytest.mark.extended
def test_the_command_makes_the_built_in_week(tmp_path):
    done = cli("import", shared("formats", "rts-gmlc"), "--from", "2020-07-15", "--days", 7, "--out", tmp_path / "week")
    assert "dropped the solar thermal plant" in done.stdout
    imported, built_in = seqeq.load_case(tmp_path / "week"), seqeq.load_case("rts-gmlc-week")
    assert (imported.fingerprint, imported.description) == (built_in.fingerprint, built_in.description)


@pytest.mark.extended
def test_its_figures_are_those_of_the_reference_case():
    ours = seqeq.import_case(shared("formats", "rts-gmlc", "SourceData"), start="2020-07-15", days=7)
    theirs = seqeq.load_case(shared("more-cases", "gmlc-week"))
    lines, battery = ours.lines.set_index("name")["reactance"], ours.rows("storage")[0]
    assert [lines["A7"], lines["A14"], battery.charge_efficiency] == pytest.approx([0.08526, 0.08652, 0.85**0.5])
    columns = ["name", "capacity", "cost", "heat_rate", "ramp_up", "emission_rate"]
    pd.testing.assert_frame_equal(ours.generators[columns], theirs.generators[columns], atol=1e-4)
    for table in ("wind", "forecast", "availability", "power_demand"):
        assert ours.tables[table].iloc[:, 2:].to_numpy() == pytest.approx(theirs.tables[table].iloc[:, 2:], abs=0.011)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"start": "2021-01-01"}, "run from 2020-01-01 to 2020-12-31"),
        ({"start": "2020-12-30", "days": 3}, "choose --from and --days within that"),
        ({"days": 0}, "choose --from and --days within that"),
        ({"start": "July"}, "give a day such as 2020-07-15"),
    ],
)
def test_days_that_it_does_not_have(choice, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.import_case(shared("formats", "rts-gmlc"), **choice)


@pytest.mark.extended
def test_a_damaged_file_is_named_with_its_row_and_column(tmp_path):
    folder = shutil.copytree(shared("formats", "rts-gmlc"), tmp_path / "rts", copy_function=shutil.copyfile)
    branches = folder / "SourceData" / "branch.csv"
    branches.write_text(branches.read_text().replace("A2,101,103", "A2,101,999"))
    with pytest.raises(seqeq.InputError, match=r"branch\.csv, row 3, column To Bus: '999' is not in bus\.csv"):
        seqeq.import_case(folder, days=1)
