"""A doubt that could change the answer is a question. What it says to write gives the cost worked out by hand."""

import re
import shutil

import openpyxl
import pandas as pd
import pytest

import seqeq
from seqeq import InputError
from support import ROOT

# 30 and then 90 MW, from 60 MW at 10 and then at 50: 300 + 600 + 1,500.
CLEAN = {"generators": "name,capacity,cost\nriver,60,10\npeaker,80,50", "power_demand": "period,town\n1,30\n2,90"}
COST = 2400
GAS = {"gas_suppliers": "name,capacity,cost\nfield,9000,2"}
FARM = {"wind_farms": "name,capacity\nhill,40"}
FIRED = GAS | {"generators": "name,capacity,cost,heat_rate,fuel_zone\nccgt,100,0,5,east\npeaker,100,50,,"}


def written(folder, files, *answers):
    (folder / "case.toml").write_text(
        "\n".join(['format = 2\nname = "t"\npower_shedding_cost = 900', *answers]), "utf-8"
    )
    for name, text in (CLEAN | files).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def cost(case):
    return seqeq.run(case, engine="central").expected_cost.total


QUESTIONS = {
    "total beside rounded zones": ({"power_demand": "period,EAST,WEST,SYSTEM\n1,10,20.5,30\n2,50,40,90"}, COST),
    "two kinds of load": ({"power_demand": "period;Last netto;Last brutto\n1;30;28\n2;90;81"}, COST),
    "wind beside load": ({"power_demand": "period,consumption,pv\n1,30,5\n2,90,0"}, COST),
    "two years": ({"power_demand": "period,2023,2022\n1,30,25\n2,90,70"}, COST),
    "total row": ({"generators": CLEAN["generators"] + "\nPortfolio,140,"}, COST),
    "total row above": ({"generators": "name,capacity,cost\nRegion,140,32.86\nriver,60,10\npeaker,80,50"}, COST),
    "rows that head groups": (
        {"generators": "name,capacity,cost\nWater,60,\nupper,20,10\nlower,40,10\nOil,80,\nold,50,50\nnew,30,50"}, COST,
    ),
    "quantiles": ({"power_demand": "period,P10,P90\n1,25,30\n2,70,90"}, COST),
    "numbered scenarios": ({"power_demand": "period,s1,s2\n1,30,25\n2,90,70"}, COST),
    "numbered forecasts": ({"power_demand": "period,forecast 1,forecast 2\n1,30,25\n2,90,70"}, COST),
    "the wind's scenarios": (
        FARM | {"power_demand": "period,calm,stormy\n1,30,25\n2,90,70",
                "wind": "scenario,period,hill\ncalm,1,0\ncalm,2,0\nstormy,1,0\nstormy,2,0"},
        COST,
    ),
    "energy by quarter-hours": ({"power_demand": "time,Energy\n00:00,7.5\n00:15,22.5"}, COST / 4),
    "day or month": ({"power_demand": "time,town\n3/4/2030 00:00,30\n3/4/2030 01:00,90"}, COST),
    "typical days": ({"power_demand": "period,winter,summer\n1,30,20\n2,90,60"}, COST),
    "title": ({"generators": "Capacities in GW\nname,capacity,cost ($/MWh)\nriver,0.06,10\npeaker,0.08,50"}, COST),
    "footnote": ({"power_demand": "period,town\n1,30000\n2,90000\n# all figures are kW"}, COST),
    "column of units": ({"power_demand": "period,town,unit\n1,0.03,GW\n2,0.09,GW"}, COST),
    "unit amid a header": ({"power_demand": "period,town_kw_metered\n1,30000\n2,90000"}, COST),
    "cost in another word": ({"generators": "name,capacity,koszt\nriver,60,10\npeaker,80,50"}, COST),
    "near miss": ({"generators": "name,capacity,offer price\nriver,60,10\npeaker,80,50"}, COST),
    "decimal mark": ({"power_demand": "period;town\n1;30.000\n2;90.000"}, COST),
    # 20 and 10 MW of wind leave 10 and 80: 100 + 600 + 1,000.
    "capacity factors": (FARM | {"wind": "scenario,period,hill\nf,1,0.5\nf,2,0.25"}, 1700),
    "a download of wind": (
        FARM | {"wind": '# {"units": {"power": "kW"}, "a": "b"}\n'
                        'time,power\n2030-01-01 00:00,20000\n2030-01-01 01:00,10000'},
        1700,
    ),
    "start cost": (
        {"generators": "name,capacity,cost,start_cost,initial_output\nriver,60,10,,\npeaker,80,50,70,0"}, COST + 70,
    ),
    # A store of power would move 30 MWh from 10 to 50.
    "gas store": (GAS | {"storage": "name,node,capacity,volume\ncavern,hub,50,500"}, COST),
    "heat rate in Btu": (GAS | {"generators": "name,capacity,heat_rate\nccgt,100,8296"}, 120 * 8 * 2),
    # Each lasts a quarter of an hour: 30, 90, 30 and 90 MW.
    "an extra reading": (
        {"power_demand": "time,zone,load\n" + "\n".join(f"2030-05-20 00:{at},{zone},{load / 2}" for at, load in
            (("00", 30), ("15", 90), ("17:20", 80), ("30", 30), ("45", 90)) for zone in ("up", "down"))},
        COST / 2,
    ),
    # Gas makes power at 10. The limit leaves it 20 MW of the 90 that end at 02:00: 300 + 200 + 70 · 50.
    "ends of periods": (
        FIRED | {"power_demand": "time,town\n2030-01-01 01:00,30\n2030-01-01 02:00,90",
                 "fuel_limits": "fuel_zone,period,limit\neast,2030-01-01 01:00,100"},
        4000,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", QUESTIONS)
def test_what_a_question_says_to_write_gives_the_right_cost(name, tmp_path):
    files, right = QUESTIONS[name]
    with pytest.raises(InputError) as question:
        seqeq.load_case(written(tmp_path, files))
    answers = [
        found[1] for line in str(question.value).splitlines() if (found := re.search(r"case.toml: `(.*?)`", line))
    ]
    case = seqeq.load_case(written(tmp_path, files, *dict.fromkeys(answers)))
    assert cost(case) == pytest.approx(right)
    case.save(tmp_path / "copy")
    assert seqeq.load_case(tmp_path / "copy").fingerprint == case.fingerprint


@pytest.mark.parametrize(
    ("head", "harmless", "telling"),
    [
        ("in_service", "True", "False"),
        ("Status", "operating", "Retired"),
        ("number of units", "1", "3"),
        ("Availability (%)", "100", "85"),
        ("p_max_pu", "1.0", "0.5"),
        ("p_min_pu", "0", "0.4"),
        ("ramp_limit_up", "", "0.1"),
        ("Fuel cost ($/MWh)", "0", "18"),
    ],
)
def test_a_further_column_is_asked_about_only_if_it_would_change_the_cost(head, harmless, telling, tmp_path):
    plants = f"name,capacity,cost,{head}\nriver,60,10,{harmless}\npeaker,80,50,"
    assert cost(seqeq.load_case(written(tmp_path, {"generators": plants + harmless}))) == pytest.approx(COST)
    with pytest.raises(InputError, match=r"row 3, column .* has no effect") as question:
        seqeq.load_case(written(tmp_path, {"generators": plants + telling}))
    answer = re.search(r"case.toml: `(.*?)`", str(question.value))[1]
    assert "has no effect" in " ".join(
        seqeq.load_case(written(tmp_path, {"generators": plants + telling}, answer)).notes
    )


@pytest.mark.parametrize("head", ["Load (x1000 MW)", "Load ('000 MW)", "需要（百万kW）", "town (kVA)", "grid (Hz)"])
def test_a_unit_that_is_not_understood_is_no_part_of_a_name(head, tmp_path):
    with pytest.raises(InputError, match="the unit must be MW"):
        seqeq.load_case(written(tmp_path, {"power_demand": f"period,{head}\n1,3\n2,9"}))


@pytest.mark.parametrize(
    "head",
    [
        "town, kVA",
        "Load '000 MW",
        "需要kW",
        "负荷万千瓦",
        "전력(천kW)",
        "Bus 1000 kW",
        "Bus 1000 MW",
        "LOADKW",
        "load2kwh",
        "town (GWp)",
    ],
)
def test_nor_is_one_without_brackets_or_one_that_may_begin_in_the_name(head, tmp_path):
    files = {"power_demand": f'period,"{head}"\n1,30000\n2,90000'}
    with pytest.raises(InputError, match=r"row 1, column .* the unit is not clear"):
        seqeq.load_case(written(tmp_path, files))
    seqeq.load_case(written(tmp_path, files, 'read.power_demand.unit = "kW"')).save(tmp_path / "copy")
    assert cost(seqeq.load_case(tmp_path / "copy")) == pytest.approx(COST)


@pytest.mark.parametrize(
    ("head", "in_a_megawatt"),
    [
        ("Город, кВт", 1000),
        ("Город, МВт", 1),
        ("Нагрузка (ГВт)", 0.001),
        ("Город (кВт·ч)", 1000),
        ("Город, тыс. кВт*ч", 1),
        ("Місто, кВт·год", 1000),
        ("需要(万kW)", 0.1),
        ("需要(千kW)", 1),
        ("负荷（万千瓦）", 0.1),
        ("负荷，kW", 1000),
        ("负荷/万千瓦时", 0.1),
        ("负荷MW", 1),
        ("Load/kW", 1000),
        ("Load/MW", 1),
        ("Load (kWp)", 1000),
        ("Load in thousand kWh", 1),
        ("Load Thousand kW", 1),
        ("Richmond, VA", 1),
        ("town 110 kV", 1),
        ("瓦房店", 1),
        ("Franklin Twp", 1),
        ("GWP", 1),
        ("BHKW", 1),
    ],
)
def test_units_as_other_countries_write_them(head, in_a_megawatt, tmp_path):
    demand = f'period,"{head}"\n1,{30 * in_a_megawatt:g}\n2,{90 * in_a_megawatt:g}'
    case = seqeq.load_case(written(tmp_path, {"power_demand": demand}))
    case.save(tmp_path / "copy")
    assert case.load.tolist() == seqeq.load_case(tmp_path / "copy").load.tolist() == [30, 90]


@pytest.mark.parametrize(
    "title", ["单位：万千瓦", "Нагрузка в кВт", "Load in Thousand MW", "单位：百万千瓦", "Load in kVA"]
)
def test_a_title_in_such_a_unit_is_asked_about(title, tmp_path):
    with pytest.raises(InputError, match="the text around the table speaks of"):
        seqeq.load_case(written(tmp_path, {"power_demand": f"{title}\nperiod,town\n1,3\n2,9"}))


def test_a_title_that_names_a_price_or_a_base_is_no_doubt_about_power(tmp_path):
    plants = "# Rs/kWh were converted; base 100 MVA\n" + CLEAN["generators"]
    assert cost(seqeq.load_case(written(tmp_path, {"generators": plants}))) == pytest.approx(COST)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("time,town\n2024011522,30\n2024011523,90", 1),
        ("time,town\n202401152300,30\n202401152330,90", 0.5),
        ("time,town\n20240115:2310,30\n20240116:0010,90", 1),
        ("time,town\n1900011500,30\n1900015100,90", 1),  # Unix times, of which the first looks like a date
        ("Date;Hours;SE3\n15-01-2024;23 - 00;30\n16-01-2024;00 - 01;90", 1),
        ("quarter_hour,town\n1,30\n2,90", 0.25),
    ],
)
def test_times_in_short_forms(text, hours, tmp_path):
    assert cost(seqeq.load_case(written(tmp_path, {"power_demand": text}))) == pytest.approx(COST * hours)


@pytest.mark.parametrize(("code", "question"), [('0" kW"', "speaks of kW"), ('#,##0," MW"', "shown in thousands")])
def test_a_unit_in_a_cells_format_is_asked_about(code, question, tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "case"
    for row in (("setting", "value"), ("format", 2), ("name", "t"), ("power_shedding_cost", 900)):
        book.active.append(row)
    for title, rows in (
        ("generators", [("name", "capacity"), ("a", 90_000)]),
        ("power_demand", [("period", "b"), (1, 5)]),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["generators"]["B2"].number_format = code
    book.save(tmp_path / "case.xlsx")
    with pytest.raises(InputError, match=question):
        seqeq.load_case(tmp_path / "case.xlsx")


@pytest.mark.parametrize("target", ["copy", "copy.xlsx"])
def test_what_is_confirmed_is_noted_and_never_asked_again(target, tmp_path):
    files = GAS | FARM | {"wind": "scenario,period,hill\nf,1,0.5\nf,2,0.25"}
    files["generators"] = (
        "name,capacity,cost,heat_rate,owner,min_up,gas_node\na,60,1,0.5,E.On,2,\n#b,80,5,,e.on,,hub\nAll,140,,,,,"
    )
    files["power_demand"] = "period,load,wind,price\n1,30,1,2\n2,90,2,2"
    with pytest.raises(InputError, match=r"^8 faults"):
        seqeq.load_case(written(tmp_path, files))
    answers = 'read.generators.confirm = ["heat_rate", "owner", "committable", "gas_node", "#b", "All"]'
    answers += '\nread.wind.confirm = ["amounts"]\nread.power_demand.columns = ["load", "wind", "price"]'
    case = seqeq.load_case(written(tmp_path, files, answers))
    case.save(tmp_path / target)
    again = seqeq.load_case(tmp_path / target)
    for each in (case, again, again.replace(generators=again.generators, power_demand=again.power_demand)):
        assert (each.load.tolist(), len(each.generators)) == ([33, 94], 3)
        assert "efficiency of 658%" in " ".join(each.notes)


def test_a_workbook_is_answered_in_its_sheet_of_settings(tmp_path):
    seqeq.load_case(written(tmp_path, {})).save(file := tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(file)
    for row, value in enumerate(["solar", 5, 0], 1):
        book["power_demand"].cell(row, 3, value)
    book.save(file)
    with pytest.raises(InputError, match=r"add to the sheet case the setting `read.power_demand.columns` with"):
        seqeq.load_case(file)
    book["case"].append(["read.power_demand.columns", "town"])
    book.save(file)
    assert cost(file) == pytest.approx(COST)


def test_a_program_is_asked_too_but_seqeqs_own_tables_are_not():
    case = seqeq.load_case("five-unit-344")
    calm = case.wind.assign(WP=0.5)
    with pytest.raises(InputError, match=r"pass `read=\{'wind': \{'unit': 'pu'\}\}`"):
        case.replace(wind=calm)
    assert set(case.replace(wind=calm, read={"wind": {"unit": "pu"}}).wind["WP"]) == {
        case.wind_farms["capacity"][0] / 2
    }
    points = seqeq.sweep(case, {"wind_penetration": [0.016]}, engine="central", workers=1).table
    assert list(points["status"]) == ["optimal"]


@pytest.mark.parametrize("stored", ["format-1/comparison/seq/case", "format-1/case.xlsx"])
def test_what_an_earlier_release_saved_is_not_questioned(stored, tmp_path):
    """Its heat rates are changed as that release would have written them."""
    if stored.endswith(".xlsx"):
        book = openpyxl.load_workbook(ROOT / "tests/stored" / stored)
        column = [cell.value for cell in book["generators"][1]].index("heat_rate") + 1
        book["generators"].cell(4, column, 0.5)
        book.save(path := tmp_path / "case.xlsx")
    else:
        plants = shutil.copytree(ROOT / "tests/stored" / stored, path := tmp_path / "case") / "generators.csv"
        plants.write_text(plants.read_text().replace(",12.0,", ",0.5,"))
    assert seqeq.load_case(path).generators["heat_rate"].min() == 0.5


def test_a_saved_case_is_questioned_where_it_is_edited(tmp_path):
    seqeq.load_case("five-unit-344").save(tmp_path)
    (plants := tmp_path / "generators.csv").write_text(plants.read_text().replace(",12.0,", ",0.5,"))
    with pytest.raises(InputError, match="If it is an efficiency"):
        seqeq.load_case(tmp_path)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ('read.power_demand.colums = ["town"]', "no such answer. Did you mean 'columns'"),
        ('read.demand.times = "ends"', "there is no table 'demand'"),
        ('read.power_demand.times = "end"', "cannot be 'end'. Did you mean 'ends'"),
        ('read.power_demand.columns = ["city"]', "has no column 'city'"),
        ('read.generators.unit.size = "kW"', "has no column 'size'"),
        ('read.generators.unit = "kW"', "must name a column"),
        ('read.generators.columns = ["cost"]', "only a table of series"),
        ('read.generators.skip_rows = ["river"]', "must be the numbers of rows"),
        ('read.wind.unit = "kW"', "this case has no such table"),
        ('read = "kW"', "names its table"),
    ],
)
def test_an_answer_that_would_do_nothing_is_refused(answer, message, tmp_path):
    with pytest.raises(InputError, match=message):
        seqeq.load_case(written(tmp_path, {}, answer))


@pytest.mark.parametrize(
    ("head", "first", "second", "start"),
    [
        ("Timestamp (Hour Ending)", "3/31/2030 11 p.m. EDT", "4/1/2030 12 a.m. EDT", "2030-03-31 22:00"),
        ("time", "Jun 1, 2030 11:00 AM PDT", "Jun 1, 2030 12:00 PM PDT", "2030-06-01 11:00"),
        ("time (EPT)", "3/4/2030 05:00", "3/4/2030 06:00", "2030-03-04 05:00"),
        ("time", "03.04.2030 05:00", "03.04.2030 06:00", "2030-04-03 05:00"),
        ("time", "03/04/2030 23:00", "03/05/2030 00:00", "2030-03-04 23:00"),
        ("SETTLEMENTDATE", "2030/03/01 05:00:00", "2030/03/01 06:00:00", "2030-03-01 04:00"),
        ("period", 47500.5, 47500.5416666667, "2030-01-17 12:00"),
        ("Datum", "47500,9583333", 47501, "2030-01-17 23:00"),
    ],
)
def test_times_as_downloads_and_spreadsheets_write_them(head, first, second, start, tmp_path):
    case = seqeq.load_case(written(tmp_path, {"power_demand": f"{head};town\n{first};30\n{second};90"}))
    assert (case.load.tolist(), case.times[0]) == ([30, 90], pd.Timestamp(start))


@pytest.mark.parametrize("header", ["north,south", "Aarhus (MW),Odense (MW)", "load 1,load 2", "1,2"])
def test_places_are_added_up_without_a_question(header, tmp_path):
    case = seqeq.load_case(written(tmp_path, {"power_demand": f"period,{header}\n1,10,20\n2,45,45"}))
    assert case.load.tolist() == [30, 90]


def test_two_plants_of_one_name_can_be_told_apart_by_another_column(tmp_path):
    files = {"generators": "id,Name,capacity,cost\n7,Moor,60,10\n8,Moor,80,50"}
    with pytest.raises(InputError, match="Give each a name of its own, such as 'Moor 2'"):
        seqeq.load_case(written(tmp_path, files))
    answers = 'read.generators.ignore = ["Name"]', 'read.generators.rename.id = "name"'
    assert list(seqeq.load_case(written(tmp_path, files, *answers)).generators["name"]) == ["7", "8"]


@pytest.mark.parametrize(
    ("value", "code"),
    [(0.4, "0.0%_)"), (0.4, "0%;[Red]-0%;-"), (0.4, '0.0 %" of it"'), (40, r"0\%"), (40, '0" %"'), (40, "0_%;0%")],
)
def test_a_percentage_is_read_as_it_is_shown(value, code, tmp_path):
    book = openpyxl.Workbook()
    for row in (["period", "hill (%)"], [1, value], [2, 0]):
        book.active.append(row)
    book.active["B2"].number_format = code
    book.save(written(tmp_path, FARM) / "wind.xlsx")
    assert seqeq.load_case(tmp_path).wind["hill"].tolist() == [16, 0]


@pytest.mark.parametrize("piece", ["a long story ", "x", "line\n=1+1 \n\n", "_x0041_"])
def test_no_text_is_cut_in_a_workbook(piece, tmp_path):
    text = piece * (40_000 // len(piece))
    case = seqeq.load_case("two-bus").replace(description=text)
    case.save(tmp_path / "case.xlsx")
    assert seqeq.load_case(tmp_path / "case.xlsx").description == text.strip()
