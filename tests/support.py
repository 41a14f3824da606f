"""What tests in several folders share."""

import dataclasses
from pathlib import Path

import forked
import pytest
from hypothesis import settings
from hypothesis import strategies as st

import seqeq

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
    done = forked.command([*map(str, arguments)], cwd)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def during(case, periods):
    """These periods alone, renumbered from 1, without limits over the horizon."""
    number = {period: i for i, period in enumerate(periods, 1)}
    kept = {name: frame[frame["period"].isin(number)] for name, frame in case.tables.items() if "period" in frame}
    renumbered = {name: f.assign(period=f["period"].map(number)).reset_index(drop=True) for name, f in kept.items()}
    return dataclasses.replace(case, tables={**case.tables, **renumbered})


WAYS = {"central": {"engine": "central"}} | {kind: {"operators": kind} for kind in ("open", "private", "separate")}


def _ways(*slow):
    chosen = [pytest.param(way, id=name, marks=pytest.mark.slow if name in slow else ()) for name, way in WAYS.items()]
    return pytest.mark.parametrize("way", chosen)


every_way = _ways("separate")
both_engines = _ways("open", "separate")
ways = st.sampled_from(list(WAYS.values()))


def certified(case, *design, **options):
    """The result, or None if the case is infeasible."""
    try:
        result = seqeq.run(case, *design, **options)
    except seqeq.InfeasibleError:
        return None
    assert (result.status, result.certificate.holds) == ("optimal", True), result.notes
    return result


def day_ahead_prices(result, carrier="power"):
    return list(result.prices.query("stage == 'day_ahead' and carrier == @carrier")["price"])


def close(cost):
    return pytest.approx(cost, rel=2e-6, abs=1e-4)
