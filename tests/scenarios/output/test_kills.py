"""A command that is killed at any step of its writing loses nothing, and goes on."""

import json
import os
import subprocess
import sys

import pytest

from support import ROOT

STRIDES = [pytest.param(37, marks=pytest.mark.extended), pytest.param(1, marks=pytest.mark.slow)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("stride", STRIDES)
@pytest.mark.parametrize("command", ["run", "compare", "sweep"])
def test_a_killed_command_goes_on(command, stride, tmp_path):
    words = [sys.executable, ROOT / "tests/killing.py", command, tmp_path, str(stride)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    last_steps = json.loads(done.stdout)
    assert min(last_steps["fresh"], last_steps["replacing"]) > 30
