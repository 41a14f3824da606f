"""What tests in several folders share."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent


def shared(*parts):
    """A path in the reference material beside the checkout. Skips the test where that is absent."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"needs ../shared/{'/'.join(parts)}, which is not distributed with seqeq")
    return path


def examples(count):
    """For a property that clears many markets: a third of its examples, or all with `--hypothesis-profile thorough`."""
    thorough = settings.get_current_profile_name() == "thorough"
    return settings(max_examples=count if thorough else -(-count // 3))


def cli(*arguments, cwd=None):
    """Run the command as a user would."""
    command = [sys.executable, "-m", "seqeq", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def during(case, periods):
    """These periods alone, renumbered from 1, without limits over the horizon."""
    number = {period: i for i, period in enumerate(periods, 1)}
    kept = {name: frame[frame["period"].isin(number)] for name, frame in case.tables.items() if "period" in frame}
    renumbered = {name: f.assign(period=f["period"].map(number)).reset_index(drop=True) for name, f in kept.items()}
    return dataclasses.replace(case, tables={**case.tables, **renumbered})
