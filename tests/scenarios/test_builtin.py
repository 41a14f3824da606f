"""The built-in cases, the commands that show and copy them, and the format's page."""

import subprocess
import sys

import pandas as pd
import pytest

from seqeq import load_case
from seqeq.scenarios.cases import BUILT_IN
from support import cli, shared


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("five-unit-344", "five-unit-344"),
        ("five-unit-387", "five-unit-387"),
        ("five-unit-24h", "five-unit-day"),
        ("rts24-gas12", "rts24-25"),
    ],
)
def test_the_figures_are_the_published_ones(ours, theirs):
    one, other = load_case(ours), load_case(shared("cases", theirs))
    for name in one.tables:
        if name == "wind" and ours != theirs:
            continue
        rows = [pd.DataFrame(map(vars, case.rows(name))) for case in (one, other)]
        if name == "generators":  # a plant that cannot regulate needs no regulation prices
            rows = [
                frame.assign(**frame[["up_cost", "down_cost"]].mul(frame["up_capacity"] > 0, axis=0)) for frame in rows
            ]
        pd.testing.assert_frame_equal(*rows, rtol=3e-4 if name.endswith(("demand", "limits")) else 1e-8)
    for setting in ("power_shedding_cost", "gas_shedding_cost", "price_adjustment_limit"):
        assert one.settings[setting] == pytest.approx(other.settings[setting])


@pytest.mark.parametrize("name", ["two-bus", "reserve-3h", "scarf-61", "commit-3h"])
def test_the_textbook_cases_are_the_reference_ones(name):
    assert load_case(name).fingerprint == load_case(shared("more-cases", name)).fingerprint


def test_the_300_bus_case_has_the_figures_of_pglib_and_gaslib():
    one, other = load_case("ieee300-gas40"), load_case(shared("more-cases", "ieee300-gas40"))
    other = other.replace(generators=other.generators.query("capacity > 0"))
    for name in one.tables:
        pd.testing.assert_frame_equal(*(pd.DataFrame(map(vars, case.rows(name))) for case in (one, other)), rtol=1e-9)


@pytest.mark.parametrize(("name", "count"), [("five-unit-24h", 20), ("rts24-gas12", 10)])
def test_the_drawn_wind(name, count):
    case = load_case(name)
    assert len(case.probabilities) == count
    assert case.wind_farms["capacity"].sum() / case.power_demand.iloc[:, 1:].sum(axis=1).max() == pytest.approx(0.5)


def test_every_shared_case_is_valid_as_it_stands():
    for folder in shared("cases").glob("*/"):
        assert [note for note in load_case(folder).notes if "with no pipes" not in note] == []


def test_cases_lists_them_and_each_gives_its_sources():
    listing = cli("cases").stdout
    for name, build in BUILT_IN.items():
        assert name in listing
        assert "\nAssumed: " in build().description


def test_new_then_check(tmp_path):
    assert cli("new", "mine.xlsx", "--from", "rts24-gas12", cwd=tmp_path).returncode == 0
    assert "mine is valid: 24 hours, 10 wind scenarios, 12 generators" in cli("check", tmp_path / "mine.xlsx").stdout
    again = cli("new", "mine.xlsx", cwd=tmp_path)
    assert (again.returncode, "already exists" in again.stderr) == (2, True)


def test_an_unknown_case_gets_a_suggestion():
    done = cli("check", "five-unit-34")
    assert (done.returncode, "Did you mean 'five-unit-344'" in done.stderr) == (2, True)


def test_loading_a_case_imports_no_more_than_it_needs():
    code = (
        "import seqeq, sys; seqeq.load_case('five-unit-344'); print({'openpyxl', 'scipy', 'pyomo'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
