"""Published figures, and those of a separate implementation. docs/validation.md gives their sources."""

import csv

import pytest

import seqeq
from support import shared

slow = pytest.mark.slow
SMALL = [("seq", ""), ("stoch", ""), ("vb", ""), ("vb-gen", ""), ("pb", "--budget free"), ("pb", "")]
ROWS = [
    *((case, *design, "agents") for case in ("five-unit-344", "five-unit-387", "five-unit-day") for design in SMALL),
    *((case, *design, "central") for case in ("five-unit-344", "five-unit-387") for design in SMALL),
    *((case, design, "", "central") for case in ("five-unit-day", "rts24-power-25") for design in ("seq", "stoch")),
    *((case, "seq", "", "agents") for case in ("rts24-power-25", "rts24-3")),
    *(("rts24-power-25", design, "", "central") for design in ("vb", "vb-gen")),
    ("rts24-3", "seq", "", "central"),
    pytest.param("rts24-3", "stoch", "", "central", marks=slow),
    pytest.param("rts24-25", "seq", "", "agents", marks=slow),
    pytest.param("rts24-25", "seq", "", "central", marks=slow),
    pytest.param("rts24-25", "stoch", "", "central", marks=slow),
]


@pytest.mark.parametrize(("case", "design", "options", "engine"), ROWS)
def test_expected_costs(case, design, options, engine):
    rows = csv.DictReader(shared("cases", "expected.csv").read_text().splitlines())
    (row,) = (row for row in rows if (row["case"], row["design"], row["options"]) == (case, design, options))
    result = seqeq.run(shared("cases", case), design, engine, budget="free" if options else "neutral")
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.expected_cost.total == pytest.approx(float(row["total"]), rel=1e-5)
    if row["day_ahead"]:
        assert result.expected_cost.day_ahead == pytest.approx(float(row["day_ahead"]), rel=1e-5)
    if design != "seq":
        assert result.lower_bound <= float(row["total"]) * (1 + 1e-6)


@slow
@pytest.mark.parametrize(
    ("case", "design", "low", "high"),
    [
        ("rts24-power-25", "pb", 1_338_888, 1_339_545),
        ("rts24-3", "vb", 1_363_884, 1_364_011),
        ("rts24-25", "vb", 1_354_915, 1_355_159),
    ],
)
def test_optima_known_as_intervals(case, design, low, high):
    result = seqeq.run(shared("cases", case), design, "central", gap=1e-3)
    assert result.lower_bound <= high
    assert low <= result.expected_cost.total <= result.lower_bound / (1 - 1e-3)


@pytest.mark.parametrize("engine", ["agents", "central"])
def test_the_seq_columns_of_tables_4_and_5(engine):
    result = seqeq.run("five-unit-344", engine=engine)
    parts = [8932.8, 8566.8, 366.0, 825.0, -459.0, 0]
    assert list(result.summary["expected_cost"].values()) == pytest.approx(parts, abs=0.05)
    levels = result.schedule.pivot(index="name", columns="scenario", values="quantity")
    published = {"I1": (58, -10, 10), "I2": (110, 0, 0), "I3": (50, -30, 0), "I4": (0, 0, 25), "I5": (0, 0, 5)}
    for name, (first, high_wind, low_wind) in (published | {"WP": (126, 40, -40)}).items():
        assert list(levels.loc[name]) == pytest.approx([first, first + high_wind, first + low_wind], abs=1e-6)


@pytest.mark.parametrize("engine", ["agents", "central"])
def test_the_published_profits(engine):
    earned = seqeq.run(shared("cases", "five-unit-day"), engine=engine).expected_profits()["total"]
    assert list(earned[["I1", "I5", "I3", "I4"]]) == pytest.approx([18725.35, 55360.59, 24345.61, 45449.58], abs=0.05)


@pytest.mark.parametrize("engine", [pytest.param("agents", marks=slow), "central"])
@pytest.mark.parametrize(("physics", "cost"), [("linear", 1_653_691.47), ("cone", 1_654_157.72)])
def test_nodal_day_ahead_costs(engine, physics, cost):
    result = seqeq.run(shared("cases", "rts24-deterministic"), engine=engine, day_ahead="nodal", gas_physics=physics)
    assert result.expected_cost.day_ahead == pytest.approx(cost, rel=2e-7)
    assert result.certificate.holds
