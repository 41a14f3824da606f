import pytest
from typer.testing import CliRunner

import seqeq
from seqeq.cli import app
from seqeq.experiments import paper


@pytest.fixture(scope="module")
def solved():
    return paper.solve_tables()


def test_every_unique_published_number_is_met(solved):
    checks = paper.check_tables(solved)
    assert checks["verdict"].value_counts().to_dict() == {"match": 21 + 72 + 3, "not unique": 4}


def test_a_mismatch_is_marked_and_fails_the_command(solved, monkeypatch):
    monkeypatch.setattr(paper, "solve_tables", lambda: solved)
    assert CliRunner().invoke(app, ["reproduce", "--tables-only"]).exit_code == 0
    monkeypatch.setitem(paper.TABLE_4, "seq", (8932.9, 8566.8, 366.0, 825.0, -459.0))
    done = CliRunner().invoke(app, ["reproduce", "--tables-only"])
    assert done.exit_code == 1
    assert "8,932.8 (8,932.9) !" in done.output


def test_what_the_figures_show(solved):
    # Table 5: I3 falls from 50 to 38 MW of 344, and its gas from 600 to 456 kcf, for which it pays $0.50 more.
    row = paper.hourly_changes(solved.results["pb"], solved.results["seq"]).iloc[0]
    assert row[["signal", "payment", "volume", "share"]].tolist() == pytest.approx([0.5, 228, -24, -1200 / 344])


@pytest.mark.slow
def test_the_figures_are_drawn_and_say_whose_wind_they_use(solved, monkeypatch, tmp_path):
    monkeypatch.setattr(paper, "solve_tables", lambda: solved)
    monkeypatch.setattr(paper, "PENETRATIONS", (0.4, 0.5))
    arguments = ["--case", "five-unit-344", "--out", str(tmp_path), "--format", "svg", "--workers", "1"]
    done = CliRunner().invoke(app, ["reproduce", *arguments])
    assert done.exit_code == 0, done.output
    for number in range(1, 5):
        assert "wind data differ" in (tmp_path / f"figure-{number}.svg").read_text(encoding="utf-8")
    assert "V-B gen" in (tmp_path / "cost-by-penetration.svg").read_text(encoding="utf-8")
    assert len(seqeq.load_sweep(tmp_path / "penetration").table) == 10
