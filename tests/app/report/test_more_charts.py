"""The charts, the pages and the terminal's text for reserves, zones, wind's offers and commitment."""

import pandas as pd
import pytest

import seqeq
from seqeq.cli import summaries
from seqeq.report.catalogue import charts_of
from seqeq.report.verdicts import verdict_of


def drawn(chart, *columns):
    tables = (pd.DataFrame(rows) for rows in chart.to_dict()["datasets"].values())
    return next(table for table in tables if set(columns) <= set(table))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("case", "options", "chart", "column", "figures"),
    [
        ("reserve-3h", {}, "reserves", "price", [17, 20, 28, 0, 3, 11]),
        ("two-zones", {"day_ahead": "zonal"}, "zones", "flow", [60, 80, 80]),
        ("two-bus", {"design": "wind-cap"}, "signals", "offer", [30]),
        ("commit-3h", {}, "commitment", "quantity", [70, 40, 60, 70, 100]),
        ("commit-3h", {"commitment_prices": "fixed"}, "uplift", "money", [560, 560]),
    ],
)
def test_each_chart_shows_the_figures_of_a_stored_result(tmp_path, case, options, chart, column, figures):
    seqeq.run(case, out=tmp_path, **options)
    charts = charts_of(seqeq.load_result(tmp_path))
    assert list(drawn(charts[chart], column)[column]) == pytest.approx(figures)


def test_where_nobody_can_hold_reserve_the_page_leaves_that_chart_out():
    case = seqeq.load_case("reserve-3h")
    case = case.replace(generators=case.generators.assign(up_capacity=0), reserves=case.reserves.assign(up=0))
    assert {"reserves", "dispatch"} & set(charts_of(seqeq.run(case))) == {"dispatch"}


def test_the_buses_stand_where_the_case_says():
    places = drawn(seqeq.run("two-zones").plot("networks"), "price").set_index("name")
    given = seqeq.load_case("two-zones").tables["buses"].set_index("name")
    assert [places[axis].corr(given[axis]) for axis in "xy"] == pytest.approx([1, 1])


def test_no_text_claims_an_equilibrium_that_there_is_not():
    result = seqeq.run("commit-3h")
    for text in (summaries.of_run(result), " ".join(verdict_of(result).grounds)):
        text = " ".join(text.split())
        assert ("no equilibrium" in text, "$168.00" in text) == (True, True)
        assert ("nobody can do better" in text, "equilibrium certificate" in text) == (False, False)
