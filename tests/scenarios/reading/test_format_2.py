"""Format 2's tables and settings: what is refused, that `format` does not matter, and timestamps."""

import pandas as pd
import pytest
from hypothesis import given

import seqeq
from random_cases import market_case, seeds

FILES = {
    "case.toml": 'format = 2\nname = "t"\npower_shedding_cost = 900\nhorizon = 2\n',
    "generators.csv": "name,capacity,cost,heat_rate,ramp_up\ncoal,100,20,,10\nccgt,90,,8,\n",
    "gas_suppliers.csv": "name,capacity,cost\nfield,900,3\n",
    "power_demand.csv": "scenario,period,town\na,1,50\na,2,90\nb,1,50\nb,2,90\n",
    "availability.csv": "scenario,period,coal,kiln\na,1,80,5\na,2,100,5\nb,1,70,5\nb,2,100,5\n",
    "offer_prices.csv": "period,field\n1,3\n2,4\n",
    "min_outputs.csv": "period,coal\n1,0\n2,10\n",
    "flexible_demand.csv": "name,capacity,value\nkiln,5,10\n",
    "links.csv": "name,from,to,to_carrier,capacity,min_flow,efficiency\np2g,town,hub,gas,10,0,2.5\n",
}


def load(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return seqeq.load_case(folder)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "availability.csv",
            "coal",
            "caol",
            "availability.csv, row 1, column caol: unknown unit .* Did you mean 'coal'",
        ),
        ("offer_prices.csv", "field", "kiln", "offer_prices.csv, row 1, column kiln: unknown unit"),
        ("offer_prices.csv", "2,4\n", "", "offer_prices.csv, column period: no row for period 2"),
        ("availability.csv", "b,2,100,5\n", "", "availability.csv, column period: no row for period 2 of scenario 'b'"),
        ("availability.csv", "b,1,70,5\nb,2,100,5\n", "", "row 4, column scenario: scenario 'b' is missing from avail"),
        ("availability.csv", "b,2,100", ",2,100", "availability.csv, row 5, column scenario: is empty"),
        ("availability.csv", "80", "101", "availability.csv, row 2, column coal: 101 MW is above its capacity of 100"),
        ("availability.csv", "70,5", "70,4", "row 4, column kiln: flexible demand may not differ by scenario"),
        ("min_outputs.csv", "2,10", "2,110", "min_outputs.csv, row 3, column coal: 110 MW is above its capacity"),
        ("links.csv", "2.5", "9", "links.csv, row 2, column efficiency: would make energy: .* gives 1.125"),
        ("links.csv", "gas,10,0,2.5", "power,10,0,1.1", "links.csv, row 2, column efficiency: 1.1 would make energy"),
        ("links.csv", "10,0,2.5", "10,-5,2.5", "links.csv, row 2, column min_flow: run backwards"),
        ("links.csv", "p2g", "coal", "links.csv, row 2, column name: duplicate"),
        ("case.toml", "horizon = 2", "horizon = 0", "case.toml, setting horizon: must be at least 1, but is 0"),
        ("case.toml", "horizon = 2", "horizon = 1.5", "setting horizon: must be a whole number"),
        ("case.toml", "horizon = 2", "lookahead = 2", "setting lookahead: needs a horizon"),
        ("case.toml", "horizon = 2", "period_hours = 0", "setting period_hours: must be at least"),
        ("generators.csv", "cost", "cost (EUR/kcf)", r"the unit must be \$/MWh"),
    ],
)
def test_a_mistake_is_named_by_file_row_and_column(tmp_path, file, old, new, message):
    with pytest.raises(seqeq.InputError, match=message):
        load(tmp_path, FILES | {file: FILES[file].replace(old, new)})


def test_headers_may_carry_the_cases_own_labels(tmp_path):
    labelled = {"case.toml": FILES["case.toml"] + 'currency = "EUR"\ngas_unit = "MWh"\n', "links.csv": "name\n"}
    case = load(tmp_path, FILES | labelled | {"gas_suppliers.csv": "name,capacity (MW),cost (€/MWh)\nfield,900,€3\n"})
    assert (case.gas_suppliers["cost"][0], case.notes) == (3, ())


def test_the_number_of_the_format_changes_nothing(tmp_path):
    second = load(tmp_path, FILES)
    first = load(tmp_path, FILES | {"case.toml": FILES["case.toml"].replace("format = 2", "format = 1")})
    assert (first.fingerprint, first.notes, first.horizon) == (second.fingerprint, (), 2)
    first.save(tmp_path / "copy")
    assert "format = 2" in (tmp_path / "copy/case.toml").read_text()
    assert seqeq.load_case(tmp_path / "copy").fingerprint == second.fingerprint


@pytest.mark.parametrize("engine", ["agents", "central"])
def test_a_ramp_holds_in_format_1(tmp_path, engine):
    """Coal rises from 40 to 50, so oil makes the other 40: 90 · 20 + 40 · 70."""
    files = {
        "case.toml": 'format = 1\nname = "t"\npower_shedding_cost = 900\n',
        "generators.csv": "name,capacity,cost,ramp_up\ncoal,100,20,10\noil,100,70,\n",
        "power_demand.csv": "period,town\n1,40\n2,90\n",
    }
    result = seqeq.run(load(tmp_path, files), engine=engine)
    assert (result.expected_cost.total, result.summary["format"]) == (pytest.approx(4600), 2)


@pytest.mark.parametrize("said", [{}, {"format": 1}, {"format": 2}])
def test_so_does_every_column_in_memory(said):
    case = seqeq.load_case("five-unit-344")
    ramped = case.generators.assign(ramp_up=1)
    made = seqeq.make_case(**case.settings | dict(case.tables) | {"generators": ramped} | said)
    for each in (made, case.replace(generators=ramped, **said)):
        assert (list(each.generators["ramp_up"]), each.notes) == ([1] * 5, ())


def test_a_copy_still_takes_its_period_length_from_new_demand(tmp_path):
    plants = {"name": ["coal"], "capacity": [9], "cost": [1]}
    case = seqeq.make_case(name="t", power_shedding_cost=9, generators=plants, power_demand={"period": [1], "a": [1]})
    demand = {"period": ["2030-01-01 00:00", "2030-01-01 00:15"], "a": [1, 2]}
    assert case.replace(power_demand=demand).period_hours == 0.25
    case.save(tmp_path / "case.xlsx")
    settings = pd.read_excel(tmp_path / "case.xlsx", index_col=0, engine="openpyxl")["value"]
    assert settings[["period_hours", "currency"]].isna().all()


@pytest.mark.extended
@given(seeds)
def test_a_case_comes_back_as_it_was_saved(tmp_path_factory, seed):
    case, path = (
        market_case(seed, commitment=True),
        tmp_path_factory.mktemp("saved") / ("case.xlsx" if seed % 4 == 0 else "case"),
    )
    case.save(path)
    again = seqeq.load_case(path)
    assert again.settings == case.settings
    for name, table in case.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table)


@pytest.mark.parametrize(
    ("stamps", "hours", "times"),
    [
        (["1.6.2030 00:00", "1.6.2030 00:15"], 0.25, ["2030-06-01 00:00:00", "2030-06-01 00:15:00"]),
        (["2019-03-31 01:00", "2019-03-31 03:00"], 1, ["2019-03-31 01:00:00", "2019-03-31 03:00:00"]),
        (
            ["2030-01-01T00:00+01:00", "2030-01-01T02:00+01:00"],
            2,
            ["2030-01-01 00:00:00+01:00", "2030-01-01 02:00:00+01:00"],
        ),
        (
            ["2019-10-27 02:00+02:00", "2019-10-27 02:00+01:00"],
            1,
            ["2019-10-27 00:00:00+00:00", "2019-10-27 01:00:00+00:00"],
        ),
    ],
)
def test_timestamps_are_kept_through_changes_and_copies(tmp_path, stamps, hours, times):
    given = {
        "generators": [{"name": "G", "capacity": 9, "cost": 1}],
        "power_demand": {"period": stamps, "town": [1, 2]},
    }
    case = seqeq.make_case(name="t", power_shedding_cost=9, period_hours=hours, **given)
    changed = case.replace(power_demand=case.power_demand.assign(town=3), offer_prices={"period": stamps, "G": [4, 5]})
    changed.save(tmp_path / "copy")
    for each in (case, changed, seqeq.load_case(tmp_path / "copy")):
        assert [*map(str, each.times)] == times


def test_quarter_hours_of_demand_ask_for_the_same_in_the_other_series():
    demand = {"period": ["2030-06-01 00:00", "2030-06-01 00:15"], "town": 1}
    with pytest.raises(seqeq.InputError, match="must be 15 minutes apart, with no gaps, unless period_hours"):
        seqeq.load_case("five-unit-344").replace(power_demand=demand)


@pytest.mark.extended
def test_a_year_of_quarter_hours_is_allowed():
    times = pd.date_range("2028-01-01", "2028-12-31 23:45", freq="15min")
    tables = {"generators": [{"name": "G", "capacity": 9, "cost": 4}], "power_demand": {"period": times, "town": 1}}
    case = seqeq.make_case(name="year", power_shedding_cost=9, period_hours=0.25, horizon=96, **tables)
    assert (len(case.periods), len(case.windows), case.times[-1]) == (35_136, 366, times[-1])
