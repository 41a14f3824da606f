import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import seqeq
from seqeq.experiments.sweeps import points
from seqeq.market.simulation import workers
from seqeq.scenarios.parameters import change_of
from seqeq.scenarios.storing import read_csv
from support import cli


def two_plants(dear=30):
    """100 MW of load and 20 MW of certain wind: 50 MW at $10 and the rest from the dear plant."""
    return seqeq.make_case(
        name="two",
        power_shedding_cost=1000,
        generators={"name": ["cheap", "a.b"], "capacity": [50, 100], "cost": [10, dear]},
        wind_farms={"name": ["W"], "capacity": [40]},
        wind={"scenario": ["s"], "period": [1], "W": [20]},
        power_demand={"period": [1], "town": [100]},
    )


def totals(case, vary, **more):
    return list(seqeq.sweep(case, vary, workers=1, engine="central", **more).table["total"])


@pytest.fixture(scope="module")
def rts():
    return seqeq.load_case("rts24-gas12")


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("wind_penetration", [0, 0.4, 0.8], [2000, 1400, 800]),
        ("demand", [0.5, 1.5], [300, 2900]),
        ("generators.a.b.cost", [20, 40], [1100, 1700]),
        ("generators.*.cost", [5], [400]),
        ("power_demand.1.town", [80], [800]),
        ("wind.s.1.W", [40], [800]),
    ],
)
def test_costs_worked_by_hand(name, values, expected):
    assert totals(two_plants(), {name: values}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "value", "table", "expected"),
    [
        ("gas_price", 1.5, "gas_suppliers", {"cost": 3, "up_cost": 3.3, "down_cost": 2.7}),
        ("regulation_premium", 0.25, "gas_suppliers", {"cost": 2, "up_cost": 2.5, "down_cost": 1.5}),
        ("gas_demand", 2, "gas_demand", {"period": 1, "N5": 3500}),
        ("line_capacity", 2, "lines", {"capacity": 350, "reactance": 0.0146}),
        ("pipe_capacity", 0.5, "pipes", {"flow_constant": 14, "linepack_constant": 121}),
        ("initial_linepack", 1.1, "pipes", {"initial_linepack": 43230}),
        ("wind_penetration", 0.25, "wind_farms", {"capacity": 250}),
    ],
)
def test_what_each_parameter_changes(rts, name, value, table, expected):
    first = change_of(rts, name)(rts, value).tables[table].iloc[0]
    assert first[list(expected)].to_dict() == pytest.approx(expected)


def test_the_published_costs_with_an_option_that_only_one_design_has():
    swept = seqeq.sweep("five-unit-344", designs="seq,stoch,pb", budget="free", workers=1)
    assert list(swept.table["total"]) == pytest.approx([8932.8, 8859.6, 8859.6])


def test_failed_points_are_recorded_and_the_rest_go_on():
    table = seqeq.sweep(two_plants(), {"demand": [9, 1], "wind.s.1.W": [20, 99]}, workers=1).table
    assert list(table["status"]) == ["infeasible", "failed", "optimal", "failed"]
    assert "730 MW" in table["message"][0]
    assert "capacity" in table["message"][1]
    assert table["total"][2] == pytest.approx(1400)


@pytest.mark.slow
def test_workers_change_nothing_and_seeds_do():
    plan = {"designs": "seq,stoch", "seeds": [1, 2], "scenarios": 3}
    one, two = (seqeq.sweep("five-unit-344", {"demand": [0.9, 1]}, workers=n, **plan).table for n in (1, 2))
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), two.drop(columns="seconds"), check_exact=True)
    assert one.query("design == 'seq'")["total"].nunique() == 4


class Fatal:
    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.extended
def test_a_process_that_dies_takes_one_point_with_it():
    sound = points.Point(two_plants(), {}, "seq", None, None, workers.versions())
    rows = dict(workers.locally(points.solve, {"fatal": Fatal(), "b": sound, "c": sound}.items(), 2))
    rows["fatal"] = points.failure(rows["fatal"])
    assert {key: row["status"] for key, row in rows.items()} == {"fatal": "failed", "b": "optimal", "c": "optimal"}


def test_an_interrupted_sweep_resumes(tmp_path):
    def interrupt(text):
        if text.startswith("2/"):
            raise KeyboardInterrupt

    vary, heard = {"demand": [0.5, 1, 1.5]}, []
    with pytest.raises(KeyboardInterrupt):
        totals(two_plants(), vary, out=tmp_path, progress=interrupt)
    assert list(seqeq.load_sweep(tmp_path).table["status"]) == ["optimal", "optimal", "pending"]
    assert totals(two_plants(), vary, out=tmp_path, progress=heard.append) == pytest.approx([300, 1400, 2900])
    assert heard == ["3 points, 2 already stored", "3/3 demand 1.5, design seq: optimal"]


@pytest.mark.extended
def test_a_changed_input_or_a_damaged_file_is_never_served(tmp_path, monkeypatch):
    def stored(case, **more):
        heard = []
        seqeq.sweep(case, **{"vary": {"demand": [1]}} | more, out=tmp_path, workers=1, progress=heard.append)
        return heard[0].endswith("1 already stored")

    case = two_plants()
    assert [stored(case), stored(two_plants())] == [False, True]
    [path] = tmp_path.glob("points/*.json")
    path.write_text('{"status": "optimal", "total": 1}')
    with pytest.raises(seqeq.InputError, match="has been changed"):
        stored(case)
    path.write_text("")  # as a power cut may leave it
    assert not stored(case)
    assert not stored(two_plants(dear=30 + 1e-9))
    assert not stored(case.replace(power_shedding_cost=999))
    for change in ({"engine": "central"}, {"designs": "stoch"}, {"seeds": [1]}, {"seeds": [1], "scenarios": 2}):
        assert not stored(case, **change)
    monkeypatch.setitem(workers.versions(), "seqeq", "99")
    assert not stored(case)


def test_a_failed_point_is_tried_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(points, "run", lambda *_, **__: 1 / 0)
        assert "ZeroDivisionError" in seqeq.sweep(two_plants(), out=tmp_path, workers=1).table["message"][0]
    assert seqeq.sweep(two_plants(), out=tmp_path, workers=1).table["total"][0] == pytest.approx(1400)


def test_a_search_cut_short_by_ctrl_c_is_not_stored(tmp_path, monkeypatch):
    def interrupt(text):
        if "gap" in text and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    sent = []
    cut_short = seqeq.run("five-unit-24h", "stoch", "central", progress=interrupt)
    assert cut_short.status == "time_limit"
    monkeypatch.setattr(points, "run", lambda *_, **__: cut_short)
    with pytest.raises(KeyboardInterrupt):
        seqeq.sweep(two_plants(), out=tmp_path, workers=1)
    assert list(seqeq.load_sweep(tmp_path).table["status"]) == ["pending"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"wind_penetraton": [1]}}, "Did you mean 'wind_penetration'"),
        ({"vary": {"generators.cheap.cots": [1]}}, "Did you mean 'generators.cheap.cost'"),
        ({"vary": {"line_capacity": [1]}}, "has no lines"),
        ({"vary": {"demand": []}}, "one or more"),
        ({"vary": {"demand": ["50%"]}}, "needs numbers"),
        ({"vary": {"demand": [float("nan")]}}, "finite"),
        ({"vary": {"demand": [1]}, "demand": 2}, "both fixed and varied"),
        ({"vary": {"demand": range(400), "wind_penetration": range(400)}}, "160,000 points"),
        ({"designs": "seq,best"}, "cannot be 'best'"),
        ({"seeds": [0.5]}, "whole numbers"),
        ({"signal": "signal.csv", "designs": "pb"}, "no parameter or option 'signal'"),
        ({"workers": 0}, "at least 1"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(seqeq.InputError, match=message):
        seqeq.sweep(two_plants(), out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_other_folders_and_newer_sweeps_are_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(seqeq.InputError, match="already holds other files"):
        seqeq.sweep(two_plants(), out=tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(seqeq.InputError, match="newer seqeq"):
        seqeq.load_sweep(tmp_path)


def test_a_file_with_flags_on_top(tmp_path):
    two_plants().save(tmp_path / "study" / "two")
    plan = 'case = "two"\n[vary]\ngenerators.cheap.cost = [10, 20]\ndemand = [5]\n[options]\nengine = "central"\n'
    (tmp_path / "study" / "plan.toml").write_text(plan)
    done = cli("sweep", "study/plan.toml", "--vary", "demand=1,9", "--workers", 1, cwd=tmp_path)
    assert done.returncode == 1
    assert "1,900.00" in done.stdout
    table = read_csv(tmp_path / "sweep" / "sweep.csv").set_index(["generators.cheap.cost", "demand"])
    assert table["total"].dropna().to_dict() == pytest.approx({(10, 1): 1400, (20, 1): 1900})
    assert table["status"][10, 9] == "infeasible"


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    started, address_file = [], tmp_path / "scheduler.json"

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{program}", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", address_file, *arguments]
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    def kill_one(text):
        if text.startswith("3/"):
            assert all(client.processing().values()), "both workers should have points in hand"
            started[1].send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))

    demands = [1 + step / 50 for step in range(24)]
    try:
        start("dask_scheduler", "--port", "0")
        for _ in range(2):
            start("dask_worker", "--no-nanny", "--nthreads", "2", "--local-directory", tmp_path)
        with distributed.Client(scheduler_file=str(address_file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
            swept = seqeq.sweep(two_plants(), {"demand": demands}, scheduler=address, progress=kill_one)
            assert len(client.nthreads()) == 1
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert list(swept.table["total"]) == pytest.approx([500 + 30 * (100 * demand - 70) for demand in demands])
