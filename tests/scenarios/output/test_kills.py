"""A command that is killed at any step of its writing loses nothing, and goes on."""

import json
import os
import subprocess
import sys

import pytest

from support import ROOT

KILLS = [pytest.param(command, 1, marks=pytest.mark.slow) for command in ("run", "compare", "sweep")]
KILLS += [pytest.param("sweep", 37, marks=pytest.mark.extended)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(("command", "stride"), KILLS)
def test_a_killed_command_goes_on(command, stride, tmp_path):
    words = [sys.executable, ROOT / "tests/killing.py", command, tmp_path, str(stride)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    last_steps = json.loads(done.stdout)
    assert min(last_steps["fresh"], last_steps["replacing"]) > 30
