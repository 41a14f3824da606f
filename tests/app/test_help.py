"""Run at the lowest and the newest versions of the libraries too, where these have broken before."""

import importlib.metadata
import json

import pytest
import typer.main
from typer.testing import CliRunner

from seqeq.cli import app
from support import cli


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_every_help(command):
    done = CliRunner().invoke(app, [*command.split(), "--help"])
    assert done.exit_code == 0, done.exception
    assert done.output.startswith("Usage:")


def test_a_usage_error():
    done = cli("run")
    assert (done.returncode, "CASE" in done.stderr) == (2, True)


@pytest.mark.parametrize("options", [["--design", "vb"], ["--design", "vb", "--solver", "highs"]], ids=str)
def test_no_solver_writes_into_the_json(options):
    done = cli("run", "five-unit-344", *options, "--json")
    assert json.loads(done.stdout)["expected_cost"]["total"] == pytest.approx(8859.6)


def test_the_version():
    assert cli("--version").stdout == f"seqeq {importlib.metadata.version('seqeq')}\n"
