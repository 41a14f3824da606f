"""Published figures, and those of a separate implementation. docs/validation.md gives their sources."""

import csv

import pytest

import seqeq
from seqeq.benchmarks.cases import longer
from support import ROOT, shared

slow = pytest.mark.slow
WAYS = {"open": {"operators": "open"}, "private": {"operators": "private"}, "central": {"engine": "central"}}
SEPARATE = {"operators": "separate"}
PAPERS = {"gas_physics": "linear"}  # the model of pipes that these figures are for
every_way = pytest.mark.parametrize("way", WAYS)
SMALL = [("seq", ""), ("stoch", ""), ("vb", ""), ("vb-gen", ""), ("pb", "--budget free"), ("pb", "")]
ROWS = [
    *((case, *design, way) for case in ("five-unit-344", "five-unit-387") for design in SMALL for way in WAYS),
    *(("five-unit-day", *design, "open") for design in SMALL[:3]),
    *(pytest.param("five-unit-day", *design, "open", marks=slow) for design in SMALL[3:]),
    *(pytest.param("five-unit-day", *design, "private", marks=[slow] * (design[0] != "seq")) for design in SMALL),
    *(("five-unit-day", design, "", "central") for design in ("seq", "stoch")),
    *(("rts24-3", "seq", "", way) for way in ("open", "central")),
    *(pytest.param("rts24-power-25", "seq", "", way, marks=slow) for way in ("open", "central")),
    *(pytest.param("rts24-power-25", "stoch", "", way, marks=slow) for way in ("open", "central")),
    *(pytest.param("rts24-3", "stoch", "", way, marks=slow) for way in ("open", "central")),
    *(pytest.param("rts24-25", "seq", "", way, marks=slow) for way in ("open", "central")),
    *(pytest.param("rts24-power-25", d, "", way, marks=slow) for d in ("vb", "vb-gen") for way in WAYS),
    *(pytest.param(case, "stoch", "", "private", marks=slow) for case in ("rts24-power-25", "rts24-3")),
    *(pytest.param(case, "seq", "", "private", marks=slow) for case in ("rts24-power-25", "rts24-3", "rts24-25")),
    *(pytest.param("rts24-25", "stoch", "", way, marks=slow) for way in ("open", "central")),
]


@pytest.mark.extended
@pytest.mark.parametrize(("case", "design", "options", "way"), ROWS)
def test_expected_costs(case, design, options, way):
    rows = csv.DictReader(shared("cases", "expected.csv").read_text().splitlines())
    (row,) = (row for row in rows if (row["case"], row["design"], row["options"]) == (case, design, options))
    result = seqeq.run(shared("cases", case), design, budget="free" if options else "neutral", **PAPERS, **WAYS[way])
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
    result = seqeq.run(shared("cases", case), design, "central", gap=1e-3, **PAPERS)
    assert result.lower_bound <= high
    assert low <= result.expected_cost.total <= result.lower_bound / (1 - 1e-3)


@every_way
def test_the_seq_columns_of_tables_4_and_5(way):
    result = seqeq.run("five-unit-344", **WAYS[way])
    parts = [8932.8, 8566.8, 366.0, 825.0, -459.0, 0]
    assert list(result.summary["expected_cost"].values()) == pytest.approx(parts, abs=0.05)
    levels = result.schedule.pivot(index="name", columns="scenario", values="quantity")
    published = {"I1": (58, -10, 10), "I2": (110, 0, 0), "I3": (50, -30, 0), "I4": (0, 0, 25), "I5": (0, 0, 5)}
    for name, (first, high_wind, low_wind) in (published | {"WP": (126, 40, -40)}).items():
        assert list(levels.loc[name]) == pytest.approx([first, first + high_wind, first + low_wind], abs=1e-6)


@pytest.mark.parametrize("way", [*WAYS, "separate"])
def test_the_published_profits(way):
    earned = seqeq.run(shared("cases", "five-unit-day"), **WAYS.get(way, SEPARATE)).expected_profits()["total"]
    assert list(earned[["I1", "I5", "I3", "I4"]]) == pytest.approx([18725.35, 55360.59, 24345.61, 45449.58], abs=0.05)


@pytest.mark.extended
@pytest.mark.parametrize(
    "way", [pytest.param("open", marks=slow), "separate", pytest.param("private", marks=slow), "central"]
)
@pytest.mark.parametrize(("physics", "cost"), [("linear", 1_653_691.47), ("cone", 1_654_157.72)])
def test_nodal_day_ahead_costs(way, physics, cost):
    engine = WAYS.get(way, SEPARATE)
    result = seqeq.run(shared("cases", "rts24-deterministic"), day_ahead="nodal", gas_physics=physics, **engine)
    assert result.expected_cost.day_ahead == pytest.approx(cost, rel=2e-8)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.details["options"]["ties"] == "pro-rata"


@slow
@pytest.mark.parametrize("built_in", [True, False])
def test_the_300_bus_case_is_verified(built_in):
    verification = seqeq.verify("ieee300-gas40" if built_in else shared("more-cases", "ieee300-gas40"), **PAPERS)
    assert (verification.holds, verification.result.details["options"]["operators"]) == (True, "separate")
    assert verification.result.expected_cost.total == pytest.approx(10_935_499.50, abs=0.05)


@slow
@pytest.mark.parametrize("way", ["open", "central"])
def test_the_german_grid_costs_what_it_does_in_pypsa(way):
    result = seqeq.run(shared("more-cases", "scigrid-de"), day_ahead="nodal", **WAYS[way])
    assert (result.status, result.details["options"]["ties"]) == ("optimal", "pro-rata")
    # There, as on the relaxed model, pumped stores burn power at negative prices. Kept from that, they gain less.
    assert result.relaxed_total == pytest.approx(6_578_074.157, abs=0.01)
    assert result.relaxed_total < result.expected_cost.total < 1.0001 * result.relaxed_total
    assert result.stores[["charge", "discharge"]].min(axis=1).max() < 1e-4


@slow
def test_stoch_and_a_week_with_pipes_are_verified():
    day = seqeq.load_case(shared("cases", "rts24-25"))
    assert seqeq.verify(day, "stoch", **PAPERS).holds
    assert seqeq.verify(longer(day, 7), **PAPERS).holds


QUICK = "mixed-networks", "central"  # the one way in which searches for a signal are not left to the slow tests
REAL = [
    *((case, "seq", "", way) for case in ("ramp-3h", "outage-3h") for way in WAYS),
    *(
        pytest.param(case, *design, way, marks=[slow] * (design[0] not in ("seq", "stoch") and (case, way) != QUICK))
        for case in ("mixed-plain", "mixed-networks")
        for design in SMALL
        for way in WAYS
    ),
    *((case, "seq", "", way) for case in ("two-bus", "reserve-3h", "scarf-61", "commit-3h") for way in WAYS),
    *(("two-bus", "stoch", "", way) for way in WAYS),
    *((case, "wind-cap", "", way) for case in ("two-bus", "../cases/five-unit-344") for way in WAYS),
    *(
        pytest.param(case, "wind-cap", "", way, marks=[slow] * ((case, way) != QUICK))
        for case in ("../cases/five-unit-day", "mixed-plain", "mixed-networks")
        for way in WAYS
    ),
    *(
        pytest.param("mixed-zonal", design, options, way, marks=[slow] * (design == "stoch" and way != "central"))
        for design in ("seq", "stoch")
        for options in ("", "--day-ahead zonal")
        for way in WAYS
    ),
    *(
        pytest.param(case, design, "", way, marks=slow)
        for case, design in (
            ("gmlc-week", "seq"),
            ("gmlc-day-20", "seq"),
            ("gmlc-day-20", "stoch"),
            ("gmlc-year", "seq"),
            ("germany-2019", "seq"),
        )
        for way in ("open", "central")
    ),
]


@pytest.mark.extended
@pytest.mark.parametrize(("case", "design", "options", "way"), REAL)
def test_real_systems(case, design, options, way):
    rows = csv.DictReader(shared("more-cases", "expected.csv").read_text().splitlines())
    (row,) = (row for row in rows if (row["case"], row["design"], row["options"]) == (case, design, options))
    flags = {options.split()[0][2:].replace("-", "_"): options.split()[1]} if options else {}
    result = seqeq.run(shared("more-cases", case), design, **flags, **PAPERS, **WAYS[way])
    assert (result.status, result.certificate.holds) == ("optimal", True)
    for part in (part for part in ("total", "day_ahead") if row[part]):
        assert getattr(result.expected_cost, part) == pytest.approx(float(row[part]), rel=1e-5)


@slow
@pytest.mark.parametrize("way", ["open", "central"])
def test_a_day_of_commitment_in_rts_gmlc(way):
    result = seqeq.run(shared("more-cases", "gmlc-commit"), **WAYS[way])
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.expected_cost.day_ahead == pytest.approx(611_448.37, abs=0.01)
    assert result.summary["commitment"]["hull_cost"] == pytest.approx(609_833.03, abs=0.01)


def known_rows():
    """Every row above, and that with ramps and reserve. The searches and the large cases are slow."""
    for folder, only in (("cases", ""), ("more-cases", ""), ("format-3", "ramped-reserve")):
        path = ROOT.parent / "shared" / folder / "expected.csv"
        rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else ()
        for row in (row for row in rows if row["case"].startswith(only)):
            large = row["case"].startswith(("rts24", "gmlc", "germany", "scigrid", "ramped-day"))
            quick = row["design"] == "seq" or row["case"] in ("five-unit-344", "two-bus")
            name = " ".join([row["case"], row["design"], row["options"]]).strip()
            yield pytest.param(folder, row, id=name, marks=() if quick and not large else slow)


def rows_for_separate_operators():
    """All of Seq's, and those of the markets after a signal where its search is quick."""
    for known in known_rows():
        _, row = known.values
        if row["case"] == "scigrid-de":  # it has no gas, and its figure is the relaxed model's: see its own test
            continue
        if row["design"] == "seq":
            yield known
        elif row["design"] != "stoch" and row["case"].startswith("five-unit-3"):
            yield pytest.param(*known.values, id=known.id, marks=slow)


@pytest.mark.extended
@pytest.mark.parametrize(("folder", "row"), list(rows_for_separate_operators()))
def test_separate_operators_reach_the_known_cost(folder, row):
    words = row["options"].split()
    options = {words[0][2:].replace("-", "_"): words[1]} if words else {}
    result = seqeq.run(shared(folder, row["case"]), row["design"], **options, **PAPERS, **SEPARATE)
    assert (result.status, result.certificate.holds) == ("optimal", True)
    assert result.details["options"]["operators"] == ("separate" if len(result.case.gas_suppliers) else "open")
    for part in (part for part in ("total", "day_ahead") if row[part]):
        assert getattr(result.expected_cost, part) == pytest.approx(float(row[part]), rel=1e-5)


@pytest.mark.extended
@pytest.mark.parametrize(("folder", "row"), list(known_rows()))
def test_truthful_bidding_has_the_known_cost(folder, row):
    case, words = shared(folder, row["case"]), row["options"].split()
    options = {"design": row["design"], **PAPERS, **({words[0][2:].replace("-", "_"): words[1]} if words else {})}
    if row["case"] == "ramped-day":  # with its long ramps, decomposition takes many minutes
        options["route"] = "monolithic"
    contest = seqeq.bid(case, {"*": "truthful"}, **options)
    assert (contest.summary["status"], contest.summary["certificate"]) == ("optimal", True)
    known = float(row["total"]) if row["total"] else seqeq.run(case, engine="central", **options).expected_cost.total
    assert contest.days["cost"].sum() == pytest.approx(known, rel=1e-5)
