"""Validation: each fault is reported with its file, row and column."""

import pytest

from seqeq import InputError, load_case, make_case

FILES = {
    "case.toml": 'format = 1\nname = "small"\npower_shedding_cost = 1000\n',
    "generators.csv": "name,bus,capacity,cost,up_capacity,up_cost,down_cost,gas_node,heat_rate,fuel_zone,min_output\n"
    "coal,A,80,30,10,33,27,,,,5\nturbine,B,50,,,,,N2,12,main,\n",
    "gas_suppliers.csv": "name,node,capacity,cost\nwell,N1,9000,2\n",
    "wind_farms.csv": "name,bus,capacity\nfarm,B,40\n",
    "power_demand.csv": "period,A,B\n1,50,20\n2,60,25\n",
    "gas_demand.csv": "period,N2\n1,100\n2,110\n",
    "wind.csv": "scenario,period,farm\ncalm,1,1\ncalm,2,2\ngale,1,39\ngale,2,40\n",
    "scenarios.csv": "scenario,probability\ncalm,0.25\ngale,0.75\n",
    "fuel_limits.csv": "fuel_zone,period,limit\nmain,2,500\nmain,all,900\n",
    "lines.csv": "name,from_bus,to_bus,reactance\nL,A,B,0.1\n",
    "gas_nodes.csv": "name,min_pressure,max_pressure\nN1,100,500\nN2,200,400\n",
    "pipes.csv": "name,from_node,to_node,flow_constant,linepack_constant,initial_linepack\nP,N1,N2,28,10,3000\n",
    "storage.csv": "name,carrier,bus,node,capacity,volume,initial_level\n"
    "battery,,A,,5,20,\ncavern,Gas,,N1,50,900,800\n",
}


@pytest.fixture
def edited(tmp_path):
    def load(*edits):
        files = dict(FILES)
        for file, old, new in edits:
            if old is None:  # rename, or delete
                files[new or ".gone"] = files.pop(file)
            else:
                assert old in files[file]
                files[file] = files[file].replace(old, new)
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return load_case(tmp_path)

    return load


def test_the_unedited_case(edited):
    case = edited()
    assert (case.notes, case.buses, case.nodes) == ((), ["A", "B"], ["N1", "N2"])
    assert case.probabilities == {"calm": 0.25, "gale": 0.75}
    assert case.wind_of("farm").tolist() == [[1, 2], [39, 40]]
    turbine = case.rows("generators")[1]
    assert (turbine.cost, turbine.up_cost, turbine.up_capacity, turbine.owner) == (0, 0, float("inf"), "turbine")
    assert [(store.carrier, store.initial_level) for store in case.rows("storage")] == [("power", 0), ("gas", 800)]


FAULTS = [
    ("generators.csv", "A,80", "A,-80", "generators.csv, row 2, column capacity: must not be negative"),
    ("generators.csv", "turbine", "coal", "generators.csv, row 3, column name: duplicate: row 2"),
    ("gas_suppliers.csv", "well", "coal", "gas_suppliers.csv, row 2, column name: duplicate: 'coal' is in generators"),
    ("generators.csv", "80,30", "80,cheap", "generators.csv, row 2, column cost: 'cheap' is not a number"),
    ("generators.csv", "30,10", "30,NaN", "generators.csv, row 2, column up_capacity: 'NaN' is not a number"),
    ("generators.csv", "coal,A", "coal,C", "generators.csv, row 2, column bus: unknown bus 'C'"),
    ("generators.csv", "coal,A", "coal,", "generators.csv, row 2, column bus: is empty, but a case with lines"),
    ("generators.csv", "N2,12", ",12", "generators.csv, row 3, column gas_node: is empty, but a case with pipes"),
    ("generators.csv", "N2,12", "N2,", "generators.csv, row 3, column heat_rate: is empty"),
    ("generators.csv", "33,27", "26,27", "generators.csv, row 2, column down_cost: 27 is above up_cost, which is 26"),
    ("generators.csv", "33,27", "26,", "generators.csv, row 2, column down_cost: 30 is above up_cost"),
    ("generators.csv", ",,5", ",,81", "generators.csv, row 2, column min_output: 81 is above capacity"),
    (
        "generators.csv",
        "up_capacity",
        "up_capcity",
        "row 1, column up_capcity: no such column. Did you mean 'up_capacity'",
    ),
    ("generators.csv", ",cost", ",cots", "column cots: no such column. Did you mean 'cost'"),
    ("generators.csv", None, None, "generators.csv: is missing"),
    ("gas_suppliers.csv", None, None, "generators.csv, row 3, column heat_rate: burns gas"),
    ("lines.csv", None, "line.csv", "line.csv: there is no such table. Did you mean 'lines'"),
    ("lines.csv", None, "lines (1).csv", "Did you mean 'lines'"),
    ("power_demand.csv", "period,A", "period,Z", "power_demand.csv, row 1, column Z: unknown bus"),
    ("power_demand.csv", "2,60,25", "2,,25", "power_demand.csv, row 3, column A: is empty"),
    (
        "power_demand.csv",
        "2,60",
        "50000,60",
        "power_demand.csv, column period: spans 50,000 hours, more than the limit",
    ),
    ("gas_demand.csv", "2,110\n", "", "gas_demand.csv, column period: no row for period 2"),
    ("wind.csv", "gale,1,39\n", "", "wind.csv, column period: no row for period 1 of scenario 'gale'"),
    ("wind.csv", "gale,1,39\ngale,2,40\n", "", "scenarios.csv, row 3, column scenario: scenario 'gale' is missing"),
    ("wind.csv", "2,40", "2,41", "wind.csv, row 5, column farm: 41 MW is above the farm's capacity of 40"),
    ("wind.csv", None, None, "wind_farms.csv, row 2, column name: wind.csv has no column"),
    ("wind_farms.csv", None, None, "wind.csv, row 1, column farm: unknown farm"),
    ("scenarios.csv", "0.75", "0.7", "scenarios.csv, column probability: the probabilities sum to 0.95"),
    ("scenarios.csv", "0.75", "75", "row 3, column probability: must be at most 1, but is 75. Write a percentage"),
    ("fuel_limits.csv", "main,2", "mian,2", "row 2, column fuel_zone: no plant is in 'mian'. Did you mean 'main'"),
    ("fuel_limits.csv", "main,2", "main,3", "fuel_limits.csv, row 2, column period: '3' is not among"),
    ("fuel_limits.csv", "main,2", "main,0", "fuel_limits.csv, row 2, column period: '0' is not among"),
    ("lines.csv", "0.1", "0", "lines.csv, row 2, column reactance: must not be zero"),
    ("gas_nodes.csv", "200,400", "450,400", "gas_nodes.csv, row 3, column min_pressure: 450 is above max_pressure"),
    ("gas_nodes.csv", "200,400", "600,700", "pipes.csv, row 2, column to_node: its least pressure is above"),
    ("gas_nodes.csv", None, None, "gas_nodes.csv: is missing or empty"),
    ("pipes.csv", "N1,N2", "N1,N3", "pipes.csv, row 2, column to_node: unknown gas node 'N3'"),
    (
        "pipes.csv",
        "3000",
        "4501",
        "row 2, column initial_linepack: within its pressure limits the pipe holds 2000 to 4500",
    ),
    ("pipes.csv", "3000", "1999", "pipes.csv, row 2, column initial_linepack"),
    ("storage.csv", "Gas,,N1", "Gas,A,", "storage.csv, row 3, column node: is empty"),
    ("storage.csv", "Gas", "heat", "storage.csv, row 3, column carrier: 'heat' is not one of: power, gas"),
    ("storage.csv", "800", "901", "storage.csv, row 3, column initial_level: 901 is above volume"),
    ("case.toml", "format = 1", "format = 3", "case.toml: format 3 is newer than format 2"),
    ("case.toml", "power_shedding", "power_sheding", "Did you mean 'power_shedding_cost'"),
    ("case.toml", "1000", "nan", "case.toml, setting power_shedding_cost: 'nan' is not a finite number"),
    ("case.toml", "1000", "10,5", r"case.toml: .*line 3.*decimal point"),
    ("case.toml", None, "cases.toml", "has no case.toml, so it is not a case. Rename 'cases.toml'"),
]


@pytest.mark.parametrize(("file", "old", "new", "message"), FAULTS)
def test_one_mistake_gives_one_message(edited, file, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        edited((file, old, new))
    assert "\n" not in str(caught.value)


def test_all_faults_come_at_once(edited):
    chosen = [fault for fault in FAULTS if fault[2] in ("A,-80", "coal", "2,41", "0.7", "4501", "nan", "mian,2", "0")]
    with pytest.raises(InputError, match=f"^{len(chosen) - 1} faults") as caught:
        edited(*(fault[:3] for fault in chosen if fault[1] != "turbine"))
    assert all(fault[3] in str(caught.value) for fault in chosen if fault[1] != "turbine")


def test_what_is_extra_is_noted(edited, tmp_path):
    (tmp_path / "lines_old.csv").write_text("anything")
    case = edited(("lines.csv", "reactance\nL,A,B,0.1", "reactance,length\nL,A,B,0.1,80"))
    assert case.notes == (
        "lines_old.csv: ignored, as it is not a table of a case.",
        "lines.csv: ignored the extra column 'length'.",
    )


def test_a_few_hours_are_counted_as_power_demand_counts_them(edited):
    case = edited(("power_demand.csv", "1,50,20\n2,", "0,50,20\n1,"), ("fuel_limits.csv", "main,2", "main,1"))
    assert case.fuel_limits["period"].tolist() == [2, "all"]


def test_timestamps_must_be_the_same_in_all_tables(edited):
    with pytest.raises(InputError, match=r"gas_demand.csv, row 3, column period: .* start at 2024-01-01 00:00"):
        edited(
            ("power_demand.csv", "1,50,20\n2,", "2024-01-01 00:00,50,20\n2024-01-01 01:00,"),
            ("gas_demand.csv", "1,100\n2,", "2024-01-01 01:00,100\n2024-01-01 02:00,"),
        )


def test_an_hour_skipped_when_no_clock_changed_is_a_gap():
    demand = {"period": ["2024-06-02 01:00", "2024-06-02 03:00"], "A": 1}
    with pytest.raises(InputError, match=r"no row for period 2.* must be hourly"):
        make_case(name="x", power_shedding_cost=1, generators=[{"name": "G", "capacity": 1}], power_demand=demand)


def test_what_may_not_be_meant_is_noted():
    plants = {"name": ["G", "H"], "capacity": 1, "cost": [1, None], "owner": ["Ørsted", "ørsted"]}
    given = {"generators": plants, "power_demand": {"period": [1], "A": 1, "B": 20}}
    case = make_case(name="x", power_shedding_cost=1, read={"generators": {"confirm": ["owner"]}}, **given)
    assert case.notes == (
        "generators: with neither cost nor heat_rate, these offer at 0: 'H'.",
        "power_demand: with no lines, demand is the sum of 'A', 'B'.",
        "generators: 'Ørsted' and 'ørsted' count as different owners.",
    )
