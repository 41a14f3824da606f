"""A long run gives the same result however it is shared out or stopped, and works with the rest of the product."""

import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import seqeq
from seqeq.benchmarks.cases import longer
from seqeq.market.results.auditing import audited
from seqeq.market.results.result import TABLES
from seqeq.market.simulation import loop
from seqeq.scenarios import storing
from support import cli


@pytest.fixture(scope="module")
def case():
    day = seqeq.reduce_wind(seqeq.load_case("five-unit-24h"), 2)
    demand = day.power_demand.assign(period=pd.date_range("2030-03-01", periods=24, freq="h", tz="UTC"))
    plants = day.generators.assign(ramp_up=40, emission_rate=0.5, technology=list("aabbc"))
    store = {"name": ["battery"], "capacity": 20, "volume": 40, "charge_efficiency": 0.9}
    return day.replace(
        power_demand=demand, generators=plants, storage=store, horizon=4, carry_over=False, currency="EUR"
    )


@pytest.fixture(scope="module")
def result(case):
    return seqeq.run(case, workers=1)


def assert_same(one, other):
    assert one.summary | {"seconds": 0} == other.summary | {"seconds": 0}
    for table in TABLES:
        if len(getattr(one, table)) + len(getattr(other, table)):
            pd.testing.assert_frame_equal(
                getattr(one, table), getattr(other, table), check_exact=True, check_dtype=False
            )


@pytest.mark.extended
def test_processes_change_nothing(case, result, monkeypatch):
    monkeypatch.setattr(loop, "_SURELY_WORTH_PROCESSES", 0)
    assert_same(seqeq.run(case, workers=2), result)


@pytest.mark.extended
def test_nor_does_dask(case, result):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**settings, protocol="tcp", host="127.0.0.1") as cluster:
        assert_same(seqeq.run(case, scheduler=cluster.scheduler_address), result)


@pytest.mark.slow
@pytest.mark.parametrize("carry_over", [False, True])
def test_it_goes_on_where_it_was_stopped(case, carry_over, tmp_path):
    case, heard = case.replace(carry_over=carry_over, lookahead=2), []

    def stop(text):
        if text.startswith("3 of 6"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="3 of 6 windows are cleared"):
        seqeq.run(case, out=tmp_path, progress=stop, workers=1)
    next(tmp_path.rglob("3.zip")).write_bytes(b"damaged")
    resumed = seqeq.run(case, out=tmp_path, progress=heard.append, workers=1)
    assert sum("cleared before" in text for text in heard) == 2
    assert_same(resumed, seqeq.run(case, workers=1))
    assert [file.name for file in (tmp_path / ".seqeq").iterdir()] == ["written.jsonl"]


@pytest.mark.extended
def test_windows_of_another_case_are_not_taken(case, result, tmp_path):
    def stop(text):
        if text.startswith("3 of 6"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        seqeq.run(case.replace(carbon_price=50), out=tmp_path, progress=stop, workers=1)
    assert_same(seqeq.run(case, out=tmp_path, workers=1), result)


@pytest.mark.slow
def test_the_command_goes_on_after_a_kill(case, tmp_path):
    long = replace(longer(replace(case, times=None), 5), horizon=2, carry_over=True)
    long.save(tmp_path / "case")
    line = "run", tmp_path / "case", "--engine", "central", "--out", tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "seqeq", *map(str, line)], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(tmp_path.glob("out/.seqeq/unfinished/*/3.zip")):
            time.sleep(0.02)
        process.kill()
    assert not (tmp_path / "out" / "summary.json").exists()
    assert cli(*line).returncode == 0
    resumed, whole = seqeq.load_result(tmp_path / "out"), seqeq.run(long, engine="central")
    assert resumed.expected_cost == whole.expected_cost
    assert np.array_equal(resumed.schedule["quantity"], whole.schedule["quantity"])


def test_large_tables_go_to_parquet_and_come_back(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    small = seqeq.load_result(tmp_path)
    monkeypatch.setattr(storing, "LARGE", 100)
    result.save(tmp_path)
    assert {"schedule.parquet", "costs.csv"} <= (files := {file.name for file in tmp_path.iterdir()})
    assert "schedule.csv" not in files
    for stored in (small, seqeq.load_result(tmp_path)):
        assert_same(stored, result)
    (tmp_path / "schedule.parquet").write_bytes(b"PAR1")
    with pytest.raises(seqeq.InputError, match=r"schedule\.parquet cannot be read"):
        seqeq.load_result(tmp_path)


def test_timestamps_reach_the_tables_and_the_charts(result):
    for table in (result.schedule, result.prices, result.stores):
        assert (table["time"] == pd.Timestamp("2030-02-28 23:00Z") + pd.to_timedelta(table["period"], "h")).all()
    assert "01 Mar 04:00" in result.plot("dispatch").to_json()


@pytest.mark.parametrize(
    ("table", "row", "column", "fault"),
    [
        ("stores", "period == 5 and scenario == ''", "level", "by what went in and out"),
        ("schedule", "period == 9 and scenario == '' and name == 'I1'", "quantity", "by its ramp limits"),
    ],
)
def test_the_audit_follows_state_across_windows(case, table, row, column, fault):
    carried = seqeq.run(case.replace(carry_over=True, lookahead=2), engine="central")
    changed = getattr(carried, table).copy()
    changed.loc[changed.eval(row), column] += 75
    assert fault in " ".join(audited(replace(carried, **{table: changed})).details["audit"]["faults"])


def test_the_audit_holds_a_result_to_its_carbon_cap_and_its_emissions(case, result):
    tighter = audited(replace(result, case=case.replace(carbon_cap=10))).details["audit"]["faults"]
    assert "above the cap of 10" in tighter[0]
    boastful = replace(result, details=result.details | {"emissions": {"day_ahead": 0, "expected": 0}})
    assert "emissions.day_ahead" in audited(boastful).details["audit"]["faults"][0]


@pytest.mark.slow
def test_verify_compare_and_sweep_take_windows(case, result, tmp_path):
    verification = seqeq.verify(case, workers=1)
    assert (verification.holds, set(verification.checks["window"])) == (True, {1, 2, 3, 4, 5, 6})
    compared = seqeq.compare(case, ["seq", "stoch"], engine="central", out=tmp_path, workers=1)
    stoch = compared.results["stoch"]
    assert stoch.lower_bound == pytest.approx(stoch.expected_cost.total)
    assert stoch.expected_cost.total < result.expected_cost.total
    assert cli("audit", tmp_path).returncode == 0
    swept = seqeq.sweep(case, {"horizon": [4]}, workers=1)
    assert swept.table["total"][0] == pytest.approx(result.expected_cost.total)
    assert "€" in swept.plot().to_json(ensure_ascii=False)


def test_with_carry_over_no_bound_is_claimed_for_the_run(case):
    stoch = seqeq.run(case.replace(carry_over=True, horizon=12), "stoch", "central")
    assert stoch.lower_bound is None
    assert any("no bound holds for the whole run" in note for note in stoch.notes)


def test_what_cannot_take_windows_says_so(case, tmp_path):
    for refused, attempt in {
        "--write-model": lambda: seqeq.write_model(case, tmp_path / "model.lp"),
        "--nash": lambda: seqeq.nash(case),
        "--scheduler": lambda: seqeq.run(case.replace(carry_over=True), scheduler="tcp://127.0.0.1:1"),
    }.items():
        with pytest.raises(seqeq.InputError, match=f"{refused} (is|are) not offered with (a horizon|carry_over)"):
            attempt()


@pytest.mark.extended
def test_the_terminal_and_the_page_use_the_cases_labels(case, tmp_path):
    case.replace(gas_unit="MWh").save(tmp_path / "case")
    shown = cli("run", tmp_path / "case", "--engine", "central", "--out", tmp_path / "out").stdout
    seqeq.write_report(tmp_path / "out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8").partition("<!-- Vega")[0].replace('"$schema"', "")
    assert "day-ahead gas, €/MWh" in shown
    assert not {"$", "kcf"} & {word for word in ("$", "kcf") if word in shown + page.partition("<h2>About")[0]}
    assert json.loads((tmp_path / "out" / "summary.json").read_bytes())["windows"] == 6


@pytest.mark.extended
def test_a_window_that_the_time_limit_spoils_stops_the_run_and_loses_nothing(case, result, tmp_path, monkeypatch):
    usual = loop.Simulation._task

    def hurried(self, number, *more, **named):
        task = usual(self, number, *more, **named)
        return task._replace(options=replace(task.options, time_limit=0, max_rounds=1)) if number == 3 else task

    with monkeypatch.context() as patch:
        patch.setattr(loop.Simulation, "_task", hurried)
        with pytest.raises(seqeq.NoAnswerError, match=r"--time-limit\. 2 of 6 windows are cleared\. They are kept"):
            seqeq.run(case, workers=1, out=tmp_path, time_limit=600)
    said = []
    assert_same(seqeq.run(case, workers=1, out=tmp_path, progress=said.append), result)
    assert "2 of 6 windows were cleared before" in said
