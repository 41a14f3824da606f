"""Ctrl-C, a place that cannot be written and a lack of memory each end in one line, with nothing lost."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import seqeq
from seqeq.cli import app
from seqeq.market import memory
from support import cli

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def patched(code, *arguments):
    """Run the command after some lines of Python."""
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{code}\n"
    command = [sys.executable, "-c", f"{script}from seqeq.cli import main; main()", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, timeout=120)
    assert "Traceback" not in done.stderr, done.stderr
    return done


# Ctrl-C comes once the search has bettered Seq's 8,932.80.
PRESS = """
from seqeq.market.clearing.setup import Setup
keep = Setup.keep
def press(setup, schedule, cost, bound):
    keep(setup, schedule, cost, bound)
    if cost < 8900:
        signal.raise_signal(signal.SIGINT)
Setup.keep = press
"""
SLOW_TO_FINISH = """
import time, seqeq.market.simulation.day
def endless(*_):
    while True:
        time.sleep(0.01)
seqeq.market.simulation.day.certify = endless
"""


@pytest.mark.extended
def test_a_search_that_can_finish_at_once_gives_its_best():
    patient = "from seqeq.cli import ending; ending._CtrlC.patience = 100"
    done = patched(PRESS + patient, "run", "five-unit-344", "--design", "vb", "--json")
    assert done.returncode == 0
    assert "Ctrl-C stopped the search" in " ".join(json.loads(done.stdout)["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("design", [["pb", "--budget", "free"], ["stoch", "--operators", "open"]], ids=str)
def test_one_that_cannot_keeps_its_best_for_the_same_command(tmp_path, design):
    command = "run", "five-unit-344", "--design", *design, "--out", tmp_path / "out"
    done = patched(PRESS + SLOW_TO_FINISH, *command)
    assert (done.returncode, done.stdout) == (130, "")
    assert "The same command goes on from it" in done.stderr
    assert json.loads(cli(*command, "--time-limit", 0, "--json").stdout)["expected_cost"]["total"] < 8900
    assert not (tmp_path / "out" / "interrupted.json").exists()


@posix
def test_ctrl_c_from_outside_in_the_middle_of_a_large_run(tmp_path):
    command = [sys.executable, "-m", "seqeq", "run", "ieee300-gas40", "--design", "stoch", "--out", tmp_path / "out"]

    def as_at_a_terminal():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=as_at_a_terminal) as running:
        running.stderr.readline()
        running.send_signal(signal.SIGINT)
        assert running.wait(30) == 130
        assert running.stderr.read().endswith("seqeq: interrupted.\n")


@pytest.mark.parametrize("command", ["run", "compare", "evaluate", "bid", "sweep"])
def test_out_is_tried_before_anything_is_solved(tmp_path, monkeypatch, command):
    from typer.testing import CliRunner

    (tmp_path / "file").touch()
    monkeypatch.setattr("seqeq.solver.highs.Solver.__init__", None)
    done = CliRunner().invoke(app, [command, "five-unit-344", "--out", str(tmp_path / "file" / "out")])
    assert isinstance(done.exception, seqeq.InputError)
    assert str(done.exception).startswith(f"cannot write {tmp_path / 'file' / 'out'}: ")


def test_a_parent_folder_that_may_not_be_read(tmp_path, monkeypatch):
    """Mocked, since root may read anything."""
    stat = Path.stat

    def guarded(path, **options):
        if "private" in path.parts[:-1]:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return stat(path, **options)

    monkeypatch.setattr(Path, "stat", guarded)
    with pytest.raises(seqeq.InputError, match=r"^cannot write .*out: Permission denied\. Choose another place\.$"):
        seqeq.compare("five-unit-344", out=tmp_path / "private" / "out")


@pytest.mark.extended
@posix
@pytest.mark.parametrize(("room", "answered"), [(1000, False), (5000, True)])
def test_a_disk_that_is_full_or_fills_up(tmp_path, room, answered):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    done = patched(limit, "run", "five-unit-24h", "--out", tmp_path / "out")
    assert (done.returncode, "Certificate holds" in done.stdout, list(tmp_path.iterdir())) == (2, answered, [])
    assert done.stderr.endswith("out: File too large. Free some space, or choose another place.\n")


@pytest.mark.extended
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_that_cannot_be_written():
    done = patched("import sys; sys.stdout = open('/dev/full', 'w')", "cases")
    assert (done.returncode, done.stderr) == (2, "seqeq: cannot read or write: No space left on device.\n")


@pytest.mark.extended
def test_memory_that_runs_out():
    greedy = (
        "import numpy, seqeq.market.results.tables; seqeq.market.results.tables.flows = lambda _: numpy.zeros(10**17)"
    )
    done = patched(greedy, "run", "five-unit-344")
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("seqeq: this machine ran out of memory.")


def test_a_case_too_large_is_refused_with_the_estimate(monkeypatch):
    plants = {"name": [f"G{i}" for i in range(3000)], "capacity": 1, "cost": 1}
    hours = {"period": range(1, 8761), "town": 1}
    case = seqeq.make_case(name="year", power_shedding_cost=9, generators=plants, power_demand=hours)
    assert memory.available() > 1e8
    monkeypatch.setattr(memory, "available", lambda: 16e9)
    with pytest.raises(seqeq.InputError, match=r"year needs at least 50\.2 GB of memory.* allows 16\.0 GB"):
        seqeq.run(case)
