"""Files as each released format wrote them. They must open for ever."""

from pathlib import Path

import pytest

import seqeq

FIRST = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("path", ["case.xlsx", "comparison/seq/case"])
def test_a_case(path):
    assert seqeq.run(FIRST / path).expected_cost.total == pytest.approx(8932.8)


def test_a_comparison_and_its_results(tmp_path):
    comparison = seqeq.load_comparison(FIRST / "comparison")
    assert list(comparison.table["total"]) == pytest.approx([8932.8, 8859.6])
    result = comparison.results["vb"]
    assert result.signals["signal"].sum() == pytest.approx(456)
    assert result.schedule.set_index(["name", "scenario"]).at[("I3", ""), "quantity"] == pytest.approx(38)
    assert result.certificate.holds
    result.save(tmp_path / "again")
    assert seqeq.load_result(tmp_path / "again").summary == result.summary


def test_a_sweep():
    assert list(seqeq.load_sweep(FIRST / "sweep").table["total"]) == pytest.approx([8932.8, 8859.6])
