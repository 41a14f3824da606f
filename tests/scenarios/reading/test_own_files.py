"""Files as spreadsheets, downloads, pandas and databases write them: the clean file's case, or a message."""

import io
import itertools
import json
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqeq
from seqeq import InputError
from support import cli

CLEAN = {
    "generators": "name,capacity,cost\ncoal,100,30\noil,50,90\n",
    "gas_suppliers": "name,capacity,cost\nfield,9000,3\n",
    "power_demand": "period,town\n1,70\n2,110\n3,90\n",
}
LOADS, DAY = [70, 110, 90], [101 + hour for hour in range(24)]
KCF_M3, KCF_MWH = 28.316846592, 1.037 * 0.29307107


@pytest.fixture
def load(tmp_path):
    def loaded(settings="format = 1", **files):
        (tmp_path / "case.toml").write_text(f'{settings}\nname = "t"\npower_shedding_cost = 1000\n', encoding="utf-8")
        for name, text in (CLEAN | files).items():
            (tmp_path / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return seqeq.load_case(tmp_path)

    return loaded


def lines(header, *columns, by=","):
    return "\n".join([header, *(by.join(map(str, row)) for row in zip(*columns, strict=True))])


def times(form, start="2024-01-01", count=3, step="h", **zone):
    return [format(at, form) for at in pd.date_range(start, periods=count, freq=step, **zone)]


def spans(*when, **options):
    ends = times("%d.%m.%Y %H:%M", *when, **options)
    return [f"{start} - {end}" for start, end in itertools.pairwise(ends)]


@pytest.mark.parametrize(
    "text",
    [
        "name,capacity,cost\ncoal,100,30\n# source: EIA, 2023\noil,50,90",
        'name,capacity,cost\ncoal,100,30\n# the "old, one\n# gas,70,40\noil,50,90\nSource: EIA, 2023,\n',
        "# name, capacity and cost of each, by hand\n# name,capacity,cost\ncoal,100,30\noil,50,90",
        "#,name,capacity,cost\n1,coal,100,30\n2,oil,50,90",
        "name,capacity,Cost $/MWh\ncoal,100,30\noil,50,90",
        "Plant,capacity_mw,cost_eur_per_mwh\ncoal,100,30\noil,50,90",
        "name,Capacity in GW,Cost (ct/kWh)\ncoal,0.1,3\noil,0.05,9",
        "name,p_nom,marginal_cost\ncoal,100,30\noil,50,90",
        "name;capacity;cost\n;kW;EUR/MWh\ncoal;100000;30,00 €\noil;50000;90,00 €",
        "name,capacity,cost,capital cost,#up cost\ncoal,100,30,1,1\noil,50,90,2,2",
    ],
)
def test_a_list_of_plants(load, text):
    assert load(generators=text).generators[["name", "capacity", "cost"]].values.tolist() == [
        ["coal", 100, 30],
        ["oil", 50, 90],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,capacity,cost\na,100,30\nb,50,90\nTotal capacity,150,", "row 4, column name: this row is the sum"),
        ("name,capacity,cost\nInsgesamt,150,47\na,100,30\nb,50,90", "row 2, column name: this row is the sum"),
        ("name,capacity,cost\na,100,30\nb,51,90\nMoyenne,76,60", "row 4, column name: this row is the average"),
        ("name,capacity,cost\na,10,3\nb,5,9\nSubtotal coal,15,\nc,7,1", "row 4, column name: this row is the sum"),
        ("name,capacity,cost\na,100,30\nb,50,90\n合計,150,", "row 4, column name: this row is the sum"),
        ("name,capacity,fuel cost\na,100,30", "column fuel cost: no such column. Did you mean 'cost'"),
        ("name,capacity,Offer price [$/MWh]\na,100,30", "Did you mean 'cost'"),
        ("name,capacity,cost,Min. stable output\na,100,30,5", "Did you mean 'min_output'"),
        ("name,capacity,cost ($/MMBtu)\na,100,3", r"the unit must be \$/MWh, not \$/MMBtu"),
        ("name,capacity (MWth),cost\na,100,3", "the unit must be MW, not MWth"),
        ("name,capacity,heat_rate (%)\na,100,55", "the unit must be kcf/MWh, not %"),
        ("name,capacity,cost (EUR/MWh),up_cost (USD/MWh)\na,1,3,4", r"up_cost \(USD/MWh\): is in \$, but the rest"),
        ("name;capacity;cost\nnuclear;1,200;10\ncoal;800;30", "'1,200' is ambiguous"),
    ],
)
def test_a_list_of_plants_that_is_unclear(load, text, message):
    with pytest.raises(InputError, match=message):
        load(generators=text)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("files", "note"),
    [
        ({"power_demand": "period,A,B,Summe\n1,1,2,3\n2,2,2,4"}, "ignored the column 'Summe', which is the sum"),
        ({"power_demand": "period,town (GW)\n1,0.1"}, "'town' is in GW, so it is multiplied by 1000 to give MW"),
    ],
)  # fmt: skip
def test_what_is_ignored_or_converted_is_said_in_every_result(load, files, note):
    assert note in " ".join(seqeq.run(load("format = 2", **files), engine="central").summary["notes"])


@pytest.mark.parametrize("command", ["run", "verify", "compare"])
def test_a_conversion_that_makes_a_case_infeasible_is_said_with_that(load, command, tmp_path):
    load(power_demand="period,town (GW)\n1,70")
    done = cli(command, tmp_path)
    assert (done.returncode, "'town' is in GW" in done.stderr) == (3, True)


def test_plants_that_only_happen_to_add_up_pass_without_a_word(load):
    assert load(generators="name,capacity,cost\ncoal,100,30\noil,50,90\nnuclear,150,9").notes == ()
    assert load(generators="name,capacity,cost\nG1,50,30\nG2,50,30\nG3,100,30").notes == ()


@pytest.mark.parametrize(
    "text",
    [
        lines("period;DE [MWh]", times("%d.%m.%Y %H:%M"), ["70,00", "110,00", "90,00"], by=";"),
        lines("period,town\nh,MW", "123", LOADS),
        lines("Time,Load\nyyyy-mm-dd hh:mm,[GW]", times("%F %R"), [0.07, 0.11, 0.09]),
        lines("period,DE", spans(count=4), LOADS),
        lines('"Time (CET/CEST)","Actual Total Load [MW] - BZN|DE-LU"', spans(count=4), LOADS),
        lines("MTU (UTC),Area,Actual Total Load (MW)", spans(count=4), ["BZN|DK1"] * 3, LOADS),
        lines("Datum von;Datum bis;Netzlast [MWh] Originalauflösungen",
              times("%d.%m.%Y %R"), times("%d.%m.%Y %R", "2024-01-01 01:00"), LOADS, by=";"),
        lines("Datum;Anfang;Ende;Last [MWh]", ["01.01.2024"] * 3, times("%R"), times("%R", "01:00"), LOADS, by=";"),
        lines("Load of the town;\n\nUhrzeit;Last", times("%R"), LOADS, by=";"),
        lines(",town", times("%F %T"), LOADS),
        lines(",town", "012", LOADS),
        lines(",timestamp,load_kw", "012", times("%FT%T%z", tz="Europe/Oslo"), [70_000, 110_000, 90_000]),
        lines("hour,town", "123", LOADS),
        lines("Date,Hour Ending,town", ["1/31/2024"] * 3, "123", LOADS),
        lines("Year,Month,Day,Period,1", [2020] * 3, "111", "555", "123", LOADS),
        lines("year,month,day,hour,minute,temperature,town", [2020] * 3, "111", "555", "012", "000", "789", LOADS),
        lines("period,bus,value", "112233", "ABABAB", [50, 20, 80, 30, 90, 0]),
        lines("time,bus,unit,value", times("%F %R") * 2, "111222", ["kW"] * 6, [5e4, 8e4, 9e4, 2e4, 3e4, 0]),
        lines("time,town", [45306, 45306.04167, 45306.08333], LOADS),
        lines("time,A,-\n,-,-", times("%F %R"), [40] * 3, [30, 70, 50]),
        lines("time,GW", times("%F %R"), [0.07, 0.11, 0.09]),
        lines("HourUTC,MunicipalityNo,ConsumptionkWh", times("%F %R"), [101] * 3, [7e4, 11e4, 9e4]),
        lines("period,Load (1000 MW),price_eur_mwh", "123", [0.07, 0.11, 0.09], "456"),
        lines(",GW\nperiod,town", "123", [0.07, 0.11, 0.09]),
        lines("timestamp,AT,HR", [1704067200 + 3600 * hour for hour in range(3)], [40] * 3, [30, 70, 50]),
        lines("Time Stamp,Time Zone,Name,PTID,Load", times("%m/%d/%Y %T"), ["EST"] * 3, "NNN", [61757] * 3, LOADS),
        lines("date,Hour Number,DSTFlag,town", [20240131, "", ""], "123", "NNN", LOADS),
        lines("Hour Ending,A", [f"11/03/2024 {at}" for at in ("01:00", "02:00", "02:00 DST")], LOADS),
        lines("period,plant,town", "123", [40] * 3, [30, 70, 50]),
    ],
)  # fmt: skip
def test_a_series_of_demand(load, text, tmp_path):
    case = load(power_demand=text)
    case.save(tmp_path / "copy")
    for own in (case, seqeq.load_case(tmp_path / "copy"), case.replace(power_demand=case.power_demand)):
        assert (own.period_hours, own.load.tolist()) == (1, LOADS)


@pytest.mark.parametrize(
    ("text", "demand", "hours"),
    [
        (lines("period,A", times("%R", "01:00", 24), DAY), DAY, 1),
        (lines("period,A", times("%R", "01:00", 24)[::-1], DAY[::-1]), DAY, 1),
        (lines("period,A", times("%R", "06:00", 24), DAY), DAY, 1),
        (lines("period,A", times("2024-05-01 %R", "01:00", 24), DAY), DAY, 1),
        (lines("period,A", [*range(1, 24), 0], DAY), DAY, 1),
        (lines("date,period,A", times("%F", count=48), [*range(1, 25)] * 2, DAY * 2), DAY * 2, 1),
        (lines("date,hour,A", ["2024-03-31"] * 23 + ["2024-04-01"], [*range(1, 24), 1], DAY), DAY, 1),
        (lines("period,A", spans("2024-03-31", 25), [101, 102, "", *DAY[2:23]]), DAY[:23], 1),
        (lines("period,time,A", range(1, 25), times("%R", count=24, step="15min"), DAY), DAY, 0.25),
        (lines("date,Settlement Period,A", ["2024-01-05"] * 48, range(1, 49), DAY * 2), DAY * 2, 0.5),
        (lines("date,SettlementPeriod,A", ["15-Jan-24"] * 24, range(1, 25), DAY), DAY, 0.5),
        (lines("date,hour,A", times("%F", "2024-01-01 12:00", 24), range(1, 25), DAY), DAY, 1),
        (lines("period,A,RTO,B", range(1, 25), [100] * 24, DAY, range(1, 25)), DAY, 1),
        (lines("Time,A [MWh]", times("%F %R", step="15min"), LOADS), [280, 440, 360], 0.25),
    ],
)
def test_the_order_and_length_of_periods(load, text, demand, hours):
    case = load(power_demand=text)
    assert (case.load.tolist(), case.period_hours) == (demand, hours)


def test_quarter_hours_cost_a_quarter(load):
    case = load(power_demand=lines("period,time,A", "123", times("%R", step="15min"), LOADS))
    assert seqeq.run(case).expected_cost.total == pytest.approx((260 * 30 + 10 * 90) / 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Datum von;Datum bis;Netzlast [MWh];Residuallast [MWh];Pumpspeicher [MWh]\n"
            "01.01.2024 00:00;01.01.2024 01:00;4,5;3,5;1,5",
            r"row 1: which of these 3 series is the demand.*'Netzlast \[MWh\]'",
        ),
        ("period,Day-ahead Load Forecast,Actual Load\n1,5,6", "which of these 2 series is the demand"),
        ("period,bus,value\n1,A,7\n1,B,2\n2,A,x\n2,B,1", "row 4, column A: 'x' is not a number"),
        ("period,bus,value\n1,A,7\n1,B,2\n2,A,1", "row 4, column B: no row has this name for '2'"),
        ("period,A\n1,7\n2,1\nTotal,8", "row 4, column period: this row sums"),
        ("00:00,1000\n01:00,1013", "row 1: has no header"),
        (f"date,{','.join(f'HE{n}' for n in range(1, 25))}\n2024-01-01{',5' * 24}", "has a column for each hour"),
        ("period,Load (% of peak)\n1,7", "the unit is not clear"),
        ("period,A,B,unit\n1,7,8,GW", "the column 'unit' speaks of GW"),
        ("period,DE_load_actual,DE_solar_generation_actual\n1,5,6", "which of these 2 series is the demand"),
        ("period,A\n1,7\n24:00,1\n3,1", "row 3, column period: mixes"),
        ("period,A\n9999-12-31 00:00,7\n9999-12-31 00:00,1", "is not an hour"),
        ("period,town (W)\n1,7", "the unit must be MW, not W"),
        ("period,town (kVA)\n1,7", "the unit must be MW, not kVA"),
        ("when;what\n1,5;7\n2,5;8", "column period: this column is missing. The header has 'when', 'what'"),
    ],
)  # fmt: skip
def test_a_series_that_is_unclear(load, text, message):
    with pytest.raises(InputError, match=message):
        load(power_demand=text)


def test_a_period_length_that_is_set_is_not_overruled(load):
    with pytest.raises(InputError, match="its times are 15 minutes apart, but each row counts as a period of 1 h"):
        load(
            "format = 2\nperiod_hours = 1", power_demand=lines("period,time,A", "123", times("%R", step="15min"), LOADS)
        )


@pytest.mark.parametrize(
    ("table", "text", "column", "value"),
    [
        ("gas_demand", lines("period,hub (mcm/d)", "123", "222"), "hub", 2e6 / KCF_M3 / 24),
        ("gas_demand", lines("period,hub_MMscfd", "123", [48] * 3), "hub", 2000),
        ("gas_demand", lines("period,hub [MWh]", "123", [30] * 3), "hub", 30 / KCF_MWH),
        ("gas_suppliers", "name,capacity (MMBtu/d),cost\nK,2488.8,3", "capacity", 100),
        ("gas_suppliers", "name,capacity,cost (EUR/MWh)\nK,1,30", "cost", 30 * KCF_MWH),
        ("generators", "name,capacity,heat_rate (Btu/kWh)\nG,1,7259", "heat_rate", 7),
        ("generators", "name,capacity,heat_rate (MWh_th/MWh_el)\nG,1,2", "heat_rate", 2 / KCF_MWH),
        ("generators", "name,capacity,ramp_up (MW/min)\nG,1,2", "ramp_up", 120),
        ("generators", "name,capacity,emission_rate (g CO2/kWh)\nG,1,400", "emission_rate", 0.4),
        ("gas_nodes", "name,min_pressure (bar),max_pressure\nN,40,900", "min_pressure", 580.151),
        ("gas_nodes", "name,min_pressure (barg),max_pressure\nN,0,900", "min_pressure", 14.6959),
        ("storage", "name,capacity,volume (GWh)\nS,1,1.1", "volume", 1100),
        ("storage", "name,carrier,capacity,volume (GWh)\nS,gas,1,1", "volume", 1000 / KCF_MWH),
        ("availability", lines("period,oil (%)", "123", [40] * 3), "oil", 20),
        ("availability", lines("period,field (MW)", "123", [40] * 3), "field", 40 / KCF_MWH),
    ],
)
def test_units_are_converted_with_a_note(load, table, text, column, value):
    case = load("format = 2", **{table: text})
    assert case.tables[table][column][0] == pytest.approx(value, rel=1e-5)
    assert f"{table}.csv: '{column}' is in " in " ".join(case.notes)


def test_the_cases_own_gas_unit_and_currency_count(load):
    suppliers = "name,capacity (GWh/d),cost (EUR/MMBtu)\nK,24,10"
    field = load('format = 2\ngas_unit = "MWh"', gas_suppliers=suppliers).rows("gas_suppliers")[0]
    assert (field.capacity, field.cost) == pytest.approx((1000, 34.12142))
    assert load(gas_suppliers=suppliers).units.power.price == "€/MWh"
    with pytest.raises(InputError, match="is in €, but the rest of the case in DKK"):
        load('format = 2\ncurrency = "DKK"', gas_suppliers=suppliers)


FIRED = "name,capacity,cost,heat_rate,fuel_zone\noil,200,90,,\nccgt,200,,8,z"


@pytest.mark.parametrize(
    ("labels", "label", "period"),
    [
        (times("%R"), "01:00", 2),
        (times("%R", "01:00"), "01:00", 1),
        (times("%F %R", "2024-01-01 23:00"), "01:00", 3),
        (times("%F %R%z", tz="Europe/Berlin"), "2024-01-01 01:00", 2),
        (times("%F %R%z", tz="Europe/Berlin"), "2024-01-01 01:00Z", 3),
        (times("%F %R"), "2024-01-01 01:00+01:00", 2),
        ("012", "1", 2),
        ("123", "1", 1),
        ("123", "01:00", 2),
    ],
)
def test_a_signal_counts_its_hours_as_the_cases_own_tables_do(load, tmp_path, labels, label, period):
    limits = f"fuel_zone,period,limit\nz,{label},5000"
    case = load(generators=FIRED, power_demand=lines("period,A", labels, LOADS), fuel_limits=limits)
    (tmp_path / "signal.dat").write_text(f"period,signal\n{label},100")
    signals = seqeq.run(case, "vb", signal=tmp_path / "signal.dat").signals.dropna(subset="signal")
    assert signals["period"].tolist() == case.fuel_limits["period"].tolist() == [period]


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("Hour Ending,signal\n01:00,9", 1),
        ("PublishTime,StartTime,signal\n2024-01-01 02:00,2024-01-01 01:00,9", 2),
        ("time (EST),signal\n2023-12-31 21:00,9", 3),
        ("start,end,signal\n2024-01-01 00:00,2024-01-01 01:00,9", 1),
        ("start,end,signal\n2024-01-01 00:00,2024-01-01 03:00,9", None),
        ("period,signal\n01:00-03:00,9", None),
        ("date,signal\n2024-01-01,9", None),
    ],
)
def test_a_signals_own_columns_of_time(load, tmp_path, text, period):
    case = load(generators=FIRED, power_demand=lines("period,A", times("%F %RZ"), LOADS))
    (file := tmp_path / "signal.dat").write_text(text)
    if period:
        assert seqeq.run(case, "vb", signal=file).signals.dropna(subset="signal")["period"].tolist() == [period]
    else:
        with pytest.raises(InputError, match="covers more than one period"):
            seqeq.run(case, "vb", signal=file)


@pytest.mark.parametrize("header", ["thermal_limit", "Cont Rating", "max_mw", "rateA", "Transfer capability (MW)"])
def test_a_line_is_not_left_without_its_limit(load, header):
    with pytest.raises(InputError, match="Did you mean 'capacity'"):
        load(lines=f"name,from_bus,to_bus,reactance,{header}\nL,town,B,0.1,50")


def test_in_python_a_signals_periods_count_from_one(load):
    case = load(generators=FIRED, power_demand=lines("period,A", "012", LOADS))
    signals = seqeq.run(case, "vb", signal=pd.DataFrame({"period": [1], "signal": 100})).signals
    assert signals.dropna(subset="signal")["period"].tolist() == [1]


@pytest.mark.parametrize("design", ["pb", "vb-gen", "wind-cap"])
def test_a_signal_needs_its_column(design):
    with pytest.raises(InputError, match="column signal: this column is missing"):
        seqeq.run("five-unit-344", design, signal=pd.DataFrame({"period": [1], "group": "I3", "cap": 456}))


def test_a_contest_has_the_notes_on_its_signal():
    signal = pd.DataFrame({"period": [1], "signal ($/MMBtu)": [0.5]})
    notes = seqeq.bid("five-unit-344", design="pb", signal=signal).summary["notes"]
    assert "multiplied by 1.037 to give $/kcf" in " ".join(notes)


def test_a_sweep_file_in_a_windows_code_page(tmp_path):
    (tmp_path / "study.toml").write_bytes('# Étude für Jörg\r\ncase = "two-bus"\r\n'.encode("cp1252"))
    done = cli("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 1)
    assert (done.returncode, "code page cp1252" in done.stdout, "3,720.00" in done.stdout) == (0, True, True)


def workbook(rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, form in formats.items():
        book.active[cell].number_format = form
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_a_spreadsheets_times_percentages_and_errors(load):
    hours = [[time(hour), demand] for hour, demand in zip(range(1, 24), DAY, strict=False)]
    for last in (1, timedelta(hours=24), time(0)):
        assert load(power_demand=workbook([["Time", "A"], *hours, [last, 124]], A25="h:mm")).load.tolist() == DAY
    stamps = [[datetime(2024, 1, 1, hour), demand] for hour, demand in enumerate(LOADS)]
    assert load(power_demand=workbook([[None, "A"], *stamps])).load.tolist() == LOADS
    store = [["name", "capacity", "volume", "charge_efficiency (%)"], ["S", 1, 1, 0.9], ["T", 2, 3, 80]]
    assert load(storage=workbook(store, D2="0.0%")).storage["charge_efficiency"].tolist() == [0.9, 0.8]
    with pytest.raises(InputError, match=r"row 2, column cost: holds the spreadsheet error #DIV/0!"):
        load(generators=workbook([["name", "capacity", "cost"], ["G", 1, "#DIV/0!"]]))


def test_one_far_cell_is_refused_before_it_takes_all_memory(load):
    data = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook([["name", "capacity"], ["G", 1]]))) as old,
        zipfile.ZipFile(data, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="B2"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="spans 1,048,576 rows of 16,384 columns"):
        load(generators=data.getvalue())


@pytest.mark.parametrize("target", ["copy", "copy.xlsx"])
def test_a_name_like_a_comment_survives_saving(target, tmp_path):
    names = sorted(["# old", "'# older", "Source: river", "#1"])
    plants = {"name": names, "capacity": [1, 2, 4, 8], "cost": 1}
    seqeq.make_case(name="t", power_shedding_cost=1, generators=plants, power_demand={"period": [1], "A": 1}).save(
        tmp_path / target
    )
    assert sorted(seqeq.load_case(tmp_path / target).generators["name"]) == names


def test_a_result_opens_with_the_case_that_was_run_even_if_that_was_misread(load, tmp_path):
    """The first release took a row of totals for a plant, and a month for a bus."""
    case = load(generators="name,capacity,cost\na,100,30\nPARK,150,\nb,50,90", power_demand="period,BUS,town\n1,1,70")
    seqeq.run(case, out=tmp_path / "result")
    for file in (tmp_path / "result").rglob("*.csv"):
        file.write_text(file.read_text().replace("PARK", "Total capacity").replace("BUS", "Month"))
    opened = seqeq.load_result(tmp_path / "result").case
    assert (len(opened.generators), opened.load.tolist()) == (3, [71])
    assert json.loads(cli("audit", tmp_path / "result", "--json").stdout)["holds"]


HEADS = [
    "A",
    "HR",
    "SP",
    "T",
    "min",
    "id",
    "No.",
    "Total",
    "-",
    "KW",
    "price",
    "Name",
    "unit",
    "load_mw",
    "x (GW)",
    "#7",
]


@given(
    st.lists(st.sampled_from(HEADS), min_size=1, max_size=4, unique=True),
    st.sampled_from(["period", "time", "Hour Ending"]),
    st.randoms(use_true_random=False),
)
def test_no_column_of_figures_is_left_out_or_changed_in_silence(heads, when, random):
    columns = {head: random.sample(range(61, 999), 4) for head in heads}
    demand = {when: times("%F %R", count=4), **columns}
    try:
        case = seqeq.make_case(
            name="t", power_shedding_cost=1, generators=[{"name": "G", "capacity": 1}], power_demand=demand
        )
    except InputError:
        return
    if not [note for note in case.notes if "demand is the sum of" not in note]:
        assert case.load.tolist() == [sum(row) for row in zip(*columns.values(), strict=True)]


@given(
    st.integers(0, 23),
    st.integers(2, 30),
    st.sampled_from([15, 30, 60]),
    st.sampled_from(["%R", "%F %R", "%m/%d/%Y %I:%M %p"]),
)
def test_rows_in_order_keep_their_order_from_any_start(hour, count, minutes, form):
    demand = {"Time": times(form, f"2024-01-31 {hour}:00", count + 1, f"{minutes}min"), "A": range(count + 1)}
    case = seqeq.make_case(
        name="t", power_shedding_cost=1, generators=[{"name": "G", "capacity": 1}], power_demand=demand
    )
    assert (case.load.tolist(), case.period_hours) == (list(range(count + 1)), minutes / 60)
