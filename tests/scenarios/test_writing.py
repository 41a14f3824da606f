"""Cases and tables come back as they were written, and nothing else is harmed."""

import csv
import pickle
import random
import re
import tempfile
import unicodedata
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from seqeq import InputError, load_case, make_case
from seqeq.scenarios.storing import read_csv, write_csv

AWKWARD = [
    "=1+1",
    "+A1",
    "-2",
    "@SUM(A1)",
    "'=x",
    "'",
    "NA",
    "007",
    "Skærbæk 3",
    'a "b", c;d',
    "#N/A",
    "<b>x</b>",
    "_x0041_",
]
NAMES = st.text(st.characters(categories=["L", "N", "P", "S"], include_characters=" "), min_size=1, max_size=8)
NAMES = NAMES.map(lambda name: unicodedata.normalize("NFC", name).strip()).filter(bool)


def named(names, size=0.1 + 0.2):
    return make_case(
        name=names[0],
        description='=two\n\tlines, "quoted" \\ """',
        power_shedding_cost=size,
        generators={"name": ["the generator"], "capacity": size, "cost": -size, "owner": names[0]},
        wind_farms={"name": names, "bus": names, "capacity": size},
        wind={"scenario": [names[0]], "period": 1, **dict.fromkeys(names, size / 3)},
        power_demand={"period": [1], **dict.fromkeys(names, size / 7)},
    )


def assert_same(one, other):
    assert one.settings == other.settings
    for name, frame in one.tables.items():
        pd.testing.assert_frame_equal(frame, other.tables[name], check_exact=True)


@settings(max_examples=10)
@given(st.lists(NAMES, min_size=1, max_size=4, unique=True), st.floats(1e-300, 1e12))
@example(AWKWARD, 0.1 + 0.2)
@example(["a", "A", "Total", "x (MW)", "periods", "notes", "MW"], 1.234)
def test_names_and_numbers_survive(names, size):
    case = named(names, size)
    assert set(case.wind_farms["name"]) == set(names) == set(case.power_demand.columns[1:])
    with tempfile.TemporaryDirectory() as folder:
        for target in (Path(folder, "case"), Path(folder, "case.xlsx")):
            case.save(target)
            assert_same(load_case(target), case)


@pytest.mark.parametrize("target", ["case", "case.xlsx"])
def test_a_case_with_networks_survives(target, tmp_path):
    case = load_case("rts24-gas12")
    case = case.replace(pipes=case.pipes.assign(reversible=[True, False, None] * 4))
    case.save(tmp_path / target)
    assert_same(load_case(tmp_path / target), case)
    assert_same(pickle.loads(pickle.dumps(case)), case)


def test_no_name_becomes_a_formula(tmp_path):
    named(AWKWARD).save(tmp_path / "case")
    named(AWKWARD).save(tmp_path / "case.xlsx")
    for file in ("wind.csv", "wind_farms.csv", "power_demand.csv"):
        rows = csv.reader((tmp_path / "case" / file).read_text("utf-8-sig").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    with zipfile.ZipFile(tmp_path / "case.xlsx") as archive:
        assert not [name for name in archive.namelist() if b"<f>" in archive.read(name)]


@pytest.mark.extended
@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1), min_size=1), st.floats())
@example([*AWKWARD, " =1", "\t1", "a\r\nb"], -1 / 3)
def test_our_own_csv_is_read_back_exactly(names, number):
    frame = pd.DataFrame({"=name": [*names, None], "count": 3, "value": number})
    with tempfile.TemporaryDirectory() as folder:
        write_csv(frame, Path(folder, "t.csv"))
        back = read_csv(Path(folder, "t.csv"), text=["=name"])
    assert back["=name"][:-1].tolist() == names
    assert back["=name"].isna().sum() == 1
    assert back[["count", "value"]].equals(frame[["count", "value"]])


def test_replace_validates_and_leaves_the_original_alone():
    case = load_case("five-unit-344")
    changed = case.replace(generators=case.generators.set_index("name").drop("I5"), fuel_limits=None, name="less")
    assert (changed.name, len(changed.generators), len(changed.fuel_limits), len(case.generators)) == ("less", 4, 0, 5)
    with pytest.raises(InputError, match="wind, row 1, column WP: 166 MW is above"):
        case.replace(wind_farms=case.wind_farms.assign(capacity=100))
    with pytest.raises(InputError, match="Did you mean 'generators'"):
        case.replace(generator=None)


def test_saving_never_clobbers(tmp_path):
    big, small = load_case("rts24-gas12"), load_case("five-unit-344")
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        small.save(tmp_path, overwrite=True)
    big.save(tmp_path / "case")
    (tmp_path / "case" / "notes.md").write_text("mine")
    with pytest.raises(InputError, match="already holds a case"):
        small.save(tmp_path / "case")
    small.save(tmp_path / "case", overwrite=True)
    assert_same(load_case(tmp_path / "case"), small)
    assert (tmp_path / "case" / "notes.md").read_text() == "mine"
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "mine.xlsx")
    with pytest.raises(InputError, match="no record of writing it"):
        small.save(tmp_path / "mine.xlsx", overwrite=True)
    with pytest.raises(InputError, match="cannot write"):
        small.save(tmp_path / "thesis.txt" / "case")


@pytest.fixture
def book(tmp_path):
    load_case("five-unit-344").save(tmp_path / "case.xlsx")
    return openpyxl.load_workbook(tmp_path / "case.xlsx")


def reloaded(book, folder):
    book.save(folder / "case.xlsx")
    return load_case(folder / "case.xlsx")


def test_every_column_of_a_workbook_is_explained(book):
    assert all(cell.comment.text for page in book for cell in page[1])
    assert book["generators"]["E1"].comment.text.endswith("Unit: MW\nAllowed: ≥ 0\nIf empty: no limit")


def test_a_workbook_as_people_edit_it(book, tmp_path):
    book["generators"].merge_cells("I4:I5")
    book["scenarios"]["B1"] = "Probability (%)"
    for row in (["w1", 0.07], ["w2", 0.93]):
        book["scenarios"].append(row)
        book["scenarios"].cell(book["scenarios"].max_row, 2).number_format = "0%"
    book.create_sheet("Sums").append(["=1+1"])
    case = reloaded(book, tmp_path)
    assert case.generators["gas_node"][3] == "hub"
    assert case.scenarios["probability"].tolist() == [0.07, 0.93]
    assert case.notes == ("case.xlsx, sheet Sums: ignored, as it is not a table of a case.",)


def test_a_formula_counts_as_its_saved_value_and_never_as_empty(book, tmp_path):
    book["generators"]["E2"] = "=5+7"
    with pytest.raises(InputError, match=r"case.xlsx, sheet generators, row 2, column up_capacity: .*formula"):
        reloaded(book, tmp_path)
    with zipfile.ZipFile(tmp_path / "case.xlsx") as old, zipfile.ZipFile(tmp_path / "excel.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"5\+7</f><v( ?/>|></v>)", b"5+7</f><v>12</v>", old.read(name)))
    assert load_case(tmp_path / "excel.xlsx").generators["up_capacity"][0] == 12


def test_a_misspelt_sheet_is_a_fault(book, tmp_path):
    book["fuel_limits"].title = "Fuel limts"
    with pytest.raises(InputError, match=r"sheet Fuel limts: there is no such table. Did you mean 'fuel_limits'"):
        reloaded(book, tmp_path)


def test_damaged_workbooks_give_a_case_or_a_message(book, tmp_path):
    chance, outcomes = random.Random(2), set()
    with zipfile.ZipFile(tmp_path / "case.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(40):
        victim = chance.choice([name for name in parts if re.search(r"worksheets/sheet|workbook|styles", name)])
        at = chance.choice([found.start() for found in re.finditer(rb"\d", parts[victim])])
        damaged = parts[victim][:at] + chance.choice([b"", b"99", b"-", b"<", b"x"]) + parts[victim][at + 1 :]
        with zipfile.ZipFile(tmp_path / "bad.xlsx", "w") as archive:
            for name, data in (parts | {victim: damaged}).items():
                archive.writestr(name, data)
        try:
            outcomes.add(type(load_case(tmp_path / "bad.xlsx")).__name__)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"Case", "refused"}
