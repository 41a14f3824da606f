"""Each step of a run keeps to the time limit, says so, and shows progress. No test here depends on a speed."""

import io
import sys
import threading

import pytest

import seqeq
from seqeq.cli import progress, summaries
from seqeq.market.clearing import procedure as clearing
from seqeq.report.verdicts import verdict_of
from seqeq.solver import Solution, deadline
from seqeq.solver.squares import LeastSquares
from support import cli

every_way = pytest.mark.parametrize(
    "way", [*({"operators": kind} for kind in ("open", "private", "separate")), {"engine": "central"}], ids=str
)


@pytest.fixture
def tied():
    plants = {"name": ["base", "large", "small"], "capacity": [50, 90, 30], "cost": [10, 30, 30]}
    return seqeq.make_case(
        name="town", power_shedding_cost=1000, generators=plants, power_demand={"period": [1], "a": [110]}
    )


@pytest.fixture
def runs_out_at(monkeypatch):
    """Options under which the clock stands still, and passes the limit when a step is announced."""
    now = [0.0]
    monkeypatch.setattr(deadline, "time", type("Clock", (), {"monotonic": staticmethod(lambda: now[0])}))

    def options(step):
        return {"time_limit": 1000, "progress": lambda text: now.__setitem__(0, now[0] + 2000 * text.startswith(step))}

    return options


@every_way
@pytest.mark.parametrize("cause", ["time", "numbers"])
def test_a_tie_that_cannot_be_shared_costs_nobody_the_answer(monkeypatch, tied, way, cause):
    if cause == "time":
        monkeypatch.setattr(clearing, "TIE_SECONDS", 0)
    else:
        monkeypatch.setattr(LeastSquares, "step", lambda _: Solution.missing("infeasible"))
    result = seqeq.run(tied, **way)
    assert (result.status, result.certificate.holds) == ("time_limit", True)
    assert result.expected_cost.total == pytest.approx(50 * 10 + 60 * 30)
    assert (result.notes, result.details["options"]["ties"]) == ([clearing.UNSHARED], "unshared")
    assert "(shared pro rata)" not in summaries.of_run(result)


@every_way
def test_after_one_balancing_market_fails_to_share_the_others_get_little_time(monkeypatch, runs_out_at, way):
    allowed = []

    def failing(squares):
        allowed.append(squares.deadline.left)
        return Solution.missing("infeasible")

    monkeypatch.setattr(LeastSquares, "step", failing)
    case = seqeq.make_case(
        name="town",
        power_shedding_cost=1000,
        generators={"name": ["a", "b"], "capacity": [90, 70], "cost": [10, 20], "up_capacity": 30, "up_cost": 25},
        wind_farms={"name": ["hill"], "capacity": [40]},
        wind={"scenario": ["x", "y", "z"], "period": 1, "hill": [2, 5, 38]},
        power_demand={"period": [1], "town": [50]},
    )
    assert seqeq.run(case, workers=1, **way).status == "time_limit"
    assert (allowed[0], set(allowed[1:])) == (120, {3})


@every_way
def test_time_that_runs_out_while_building_gives_one_clear_error(runs_out_at, tied, way):
    with pytest.raises(seqeq.NoAnswerError, match="time limit passed before the markets were built"):
        seqeq.run(tied, **way, **runs_out_at("building the balancing"))


def test_time_that_runs_out_in_a_market_gives_no_answer_that_looks_like_one(runs_out_at):
    with pytest.raises(seqeq.NoAnswerError, match="time limit passed before a market was cleared"):
        seqeq.run("rts24-gas12", engine="central", **runs_out_at("scenario"))
    result = seqeq.run("rts24-gas12", **runs_out_at("scenario"))
    assert (result.status, result.certificate.holds) == ("not_converged", False)
    assert result.notes[0].startswith("Time ran out before the balancing market of scenario")
    assert set(result.summary["expected_cost"].values()) == {None}
    assert not any(map(len, (result.schedule, result.prices, result.profits, result.costs)))
    assert "$" not in summaries.of_run(result)


def test_a_run_without_an_answer_is_stored_and_reported_without_figures(tmp_path):
    done = cli("run", "five-unit-344", "--max-rounds", 2, "--out", tmp_path / "run")
    assert done.returncode == 1
    assert "The day-ahead market had not cleared after 2 rounds" in " ".join(done.stdout.split())
    assert "$" not in done.stdout
    stored = seqeq.load_result(tmp_path / "run")
    assert (stored.cleared, stored.status, len(stored.rounds) > 0) == (False, "not_converged", True)
    with pytest.raises(seqeq.NoAnswerError, match="had not cleared"):
        stored.expected_profits()
    assert cli("audit", tmp_path / "run").returncode == 1
    assert "$" not in verdict_of(stored).headline
    seqeq.write_report(stored, tmp_path / "report.html")
    assert "had not cleared" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_no_study_takes_a_figure_from_a_market_that_has_not_cleared():
    with pytest.raises(seqeq.NoAnswerError, match="had not cleared"):
        seqeq.bid("five-unit-344", engine="agents", max_rounds=2)
    with pytest.raises(seqeq.NoAnswerError, match="had not cleared"):
        seqeq.compare("five-unit-344", ["seq"], max_rounds=2)
    point = seqeq.sweep("five-unit-344", {"max_rounds": [2, 1000]}, designs=["seq"], workers=1).table
    assert list(point["status"]) == ["not_converged", "optimal"]
    assert list(point["total"].isna()) == [True, False]


@every_way
def test_a_certificate_cut_short_does_not_hold_and_says_why(runs_out_at, tied, way, tmp_path):
    result = seqeq.run(tied, **way, **runs_out_at("certificate: day-ahead"))
    assert (result.status, result.certificate.holds) == ("time_limit", False)
    assert result.expected_cost.total == pytest.approx(50 * 10 + 60 * 30)
    assert "Certificate NOT FINISHED" in summaries.of_run(result)
    assert not verdict_of(result).good
    result.save(tmp_path)
    assert "not certified" in seqeq.load_result(tmp_path).notes[0]


@every_way
def test_every_step_is_announced(tied, way):
    said = []
    seqeq.run(tied, progress=said.append, **way)
    for step in ("reading", "building the day-ahead", "building the balancing", "sharing ties", "certificate"):
        assert any(step in text for text in said), step


def test_the_line_moves_on_while_nothing_is_said(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            if self.getvalue().count("a long solve") >= 3:
                redrawn.set()

    redrawn = threading.Event()
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress.progress_line() as say:
        say("a long solve")
        assert redrawn.wait(60)
    assert sys.stderr.getvalue().endswith(" \r")
