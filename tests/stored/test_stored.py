"""Files as each released format wrote them. They must open for ever."""

from pathlib import Path

import pytest

import seqeq
from support import cli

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


@pytest.mark.parametrize("path", ["comparison", "stoch", "stoch-with-a-store"])
def test_a_result_from_before_the_audit_passes_it(path):
    assert cli("audit", FIRST / path).returncode == 0


def test_the_tables_that_it_lacks_follow_from_the_others():
    result = seqeq.load_result(FIRST / "stoch-with-a-store")
    again = seqeq.run(result.case, "stoch")
    assert list(result.stores.columns) == list(again.stores.columns)
    assert list(result.stores["discharge"] - result.stores["charge"]) == pytest.approx(
        list(result.schedule.query("name == 'battery'")["quantity"])
    )
    assert result.rights["price"].max() > 0
