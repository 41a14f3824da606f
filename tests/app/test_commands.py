import json
import subprocess
import sys

import pandas as pd
import pytest

import seqeq
from seqeq.market.results.result import TABLES
from support import cli


@pytest.mark.extended
def test_run_prints_a_summary_and_writes_a_result(tmp_path):
    done = cli("run", "five-unit-344", "--design", "vb", "--out", tmp_path / "out")
    assert done.returncode == 0
    for expected in ("8,859.60", "8,638.80", "456.00", "Certificate holds"):
        assert expected in done.stdout
    promised = {
        "schedule": "stage scenario period name quantity",
        "prices": "stage scenario period carrier location price",
        "profits": "scenario name day_ahead balancing total",
    }
    for table, columns in promised.items():
        assert " ".join(pd.read_csv(tmp_path / "out" / f"{table}.csv").columns).startswith(columns)
    assert seqeq.load_result(tmp_path / "out").expected_cost.total == pytest.approx(8859.6)


def test_json_is_the_summary_and_nothing_else():
    summary = json.loads(cli("verify", "five-unit-344", "--json").stdout)
    assert {"format": 2, "case": "five-unit-344", "status": "optimal", "holds": True}.items() <= summary.items()
    assert {"design", "engine", "lower_bound", "rounds", "seconds", "versions"} <= summary.keys()
    assert {"holds", "max_regret", "max_imbalance"} <= summary["certificate"].keys()


@pytest.mark.extended
def test_compare_shows_the_share_of_the_gap_that_each_design_closes(tmp_path):
    done = cli("compare", "five-unit-387", "--budget", "free", "--out", tmp_path / "all")
    assert done.returncode == 0
    assert "83.7%" in done.stdout
    table = seqeq.load_comparison(tmp_path / "all").table.set_index("design")
    published = pd.Series({"seq": 10400.4, "stoch": 10234.8, "pb": 10273.8, "vb": 10400.4, "vb-gen": 10261.8})
    assert list(table["gap_closed"]) == pytest.approx(list((10400.4 - published) / (10400.4 - 10234.8)), abs=1e-4)


def test_exit_statuses(tmp_path):
    case = seqeq.load_case("five-unit-344")
    case.replace(power_demand={"period": [1], "grid": [944]}).save(tmp_path / "short")
    short = cli("run", tmp_path / "short", "--out", tmp_path / "out")
    assert (short.returncode, short.stdout) == (3, "")
    assert "period 1: power demand exceeds supply by 378 MW" in short.stderr
    assert not (tmp_path / "out").exists()
    assert cli("run", "five-unit-344", "--engine", "steam").returncode == 2
    stopped = cli("verify", "five-unit-344", "--max-rounds", 2)
    assert stopped.returncode == 1
    assert "NOT verified" in stopped.stdout


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    assert cli("run", "five-unit-344", "--out", tmp_path).returncode == 2
    assert (tmp_path / "prices.csv").read_text() == "mine"


def test_help_loads_no_heavy_library():
    code = "import sys, seqeq.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "seqeq.cli.commands.markets" in loaded
    assert not {"numpy", "pandas", "pyomo", "mesa", "highspy", "altair", "fastapi"} & set(loaded)


@pytest.mark.parametrize("design", ["seq", "stoch", "vb-gen"])
def test_a_result_comes_back_whole_with_names_as_typed(design, tmp_path):
    case = seqeq.load_case("five-unit-344")
    names = {"I1": "NA", "I2": "007", "I3": "=1+1", "I4": "Skærbæk 3"}
    case = case.replace(
        generators=case.generators.replace({"name": names}),
        scenarios=None,
        wind=case.wind.assign(scenario=["01", "nan"]),
    )
    result = seqeq.run(case, design)
    result.save(tmp_path / "out")
    loaded = seqeq.load_result(tmp_path / "out")
    assert loaded.summary == result.summary
    for table in TABLES:
        pd.testing.assert_frame_equal(
            getattr(loaded, table), getattr(result, table), check_dtype=False, check_index_type=False
        )


@pytest.mark.parametrize(("text", "message"), [('{"format": 3}', "newer seqeq"), ("{", "damaged")])
def test_a_result_that_cannot_be_read_says_why(text, message, tmp_path):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.load_result(tmp_path)
