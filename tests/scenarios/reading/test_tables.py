import itertools

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seqeq import InputError
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import MAX_CELLS, TABLES, Column, Table

FARMS, DEMAND, SCENARIOS = TABLES["wind_farms"], TABLES["power_demand"], TABLES["scenarios"]


def capacities(delimiter, *cells):
    rows = [f"name{delimiter}capacity", *(f'W{i}{delimiter}"{cell}"' for i, cell in enumerate(cells))]
    return read_table("\n".join(rows).encode(), FARMS)["capacity"].tolist()


def hours(labels, **options):
    lines = ["period,B1", *(f"{label},1" for label in labels)]
    return read_table("\n".join(lines).encode(), DEMAND, **options)["period"].tolist()


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["1.234"], [1.234]),
        (";", ["1,234", "0,5"], [1.234, 0.5]),
        (";", ["1.234", "0,5"], [1234, 0.5]),
        (";", ["1.234", "0.5"], [1.234, 0.5]),
        (",", ["1,234", "2.5"], [1234, 2.5]),
        ("\t", ["1.234,5", "1 234,5", "1\u00a0234"], [1234.5, 1234.5, 1234]),
        (",", ["1,234,567.5", "1'234", "2E+3", "80 MW", "８０"], [1234567.5, 1234, 2000, 80, 80]),
    ],
)
def test_numbers_as_people_write_them(delimiter, cells, expected):
    assert capacities(delimiter, *cells) == expected


@pytest.mark.parametrize("cell", ["(1,204.5)", "($1204.5)", "$ (1,204.50)", "1204.5-", "-1204.5"])
@pytest.mark.parametrize("head", ["cost", "cost ($)"])
def test_a_negative_cost_as_accountants_write_it(head, cell):
    table = f'name,capacity,{head}\nriver,10,"{cell}"'.encode()
    assert read_table(table, TABLES["generators"])["cost"].tolist() == [-1204.5]


@pytest.mark.parametrize(("delimiter", "cell"), [(",", "1,234"), *itertools.product(";\t", ("1.234", "1,234"))])
def test_a_separator_that_could_be_either_is_refused(delimiter, cell):
    with pytest.raises(InputError, match=r"row 2, column capacity: .* is ambiguous.*Write 1234 or"):
        capacities(delimiter, cell)


@pytest.mark.parametrize("cell", ["NaN", "inf", "n/a", "1_000", "1,2,3", "80 kW", "50%", "1e13", "0x10", "10²", "TRUE"])
def test_what_is_no_capacity_is_refused(cell):
    with pytest.raises(InputError, match="row 2, column capacity"):
        capacities(",", cell)


@pytest.mark.parametrize(
    "data", [b"scenario;probability\na;12,5%\nb;87,5 %", b"scenario,Probability (%)\na,12.5\nb,87.5"]
)
def test_percentages(data):
    assert read_table(data, SCENARIOS)["probability"].tolist() == [0.125, 0.875]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_names_stay_as_typed(encoding):
    names = ["NA", "007", "Skærbæk 3", "null", "1e3", "#1", "True"]
    frame = read_table("\n".join(["name,capacity", *(f"{name},1" for name in names)]).encode(encoding), FARMS)
    assert frame["name"].tolist() == names
    assert frame.index.tolist() == list(range(2, 9))
    assert bool(frame.attrs["notes"]) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Итого", "cp1251"), ("Σύνολο", "cp1253"), ("合计", "gbk"), ("需要(万kW)", "cp932")]
)
def test_another_alphabet_is_not_taken_for_accents(name, encoding):
    with pytest.raises(InputError, match=r"row 3: is neither UTF-8 nor Western European text\. Save it as CSV UTF-8"):
        read_table(f"name,capacity\nA,1\n{name},2".encode(encoding), FARMS)


def test_western_accents_side_by_side_are_read():
    names = ["São João", "Búðarháls", "Pyhäjärvi", "Größe", "Estação", "«\xa0Été\xa0»"]
    data = "\n".join(["name,capacity", *(f"{name},1" for name in names)])
    found = read_table(data.encode("cp1252"), FARMS)["name"].tolist()
    assert [name.split() for name in found] == [name.split() for name in names]


def test_an_accent_is_the_same_however_it_is_stored():
    with pytest.raises(InputError, match="duplicate"):
        read_table("name,capacity\nR\u00e9,1\nRe\u0301,2".encode(), FARMS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bytes(range(256)), "is not text in a known encoding"),
        (b"name,Capacity (kWh)\nW,1", r"column Capacity \(kWh\): the unit must be MW, not kWh"),
        (b"name,capacity\n-,MVA\nW,1", "the unit must be MW, not MVA"),
        (b"name,capacity\nW,1,5", "row 2, column 3: '5' stands in a column without a header. A decimal comma"),
        (b"name,capacity,owner\nV,1,\nW,1,5,", "row 3: has 4 cells, but the header has 3"),
        (b'name,capacity\n"W,1\nV,2', "row 2: a quotation mark"),
        (b"name,capacity,Capacity\nW,1,2", "two columns of this name"),
        (b"V,2\nname,capacity\nW,1", "row 1: looks like data"),
        (b"name,capacity\nV,2\nW,1\nTotal,3", "row 4, column name: this row is the sum"),
        (b"name,capacity\n\x1b[31mW,1", r"'\\x1b\[31mW' holds a line break or control character"),
        (b"W,1\nV,2", "column name: this column is missing"),
        (b"\n", "is empty"),
        (b"\xd0\xcf\x11\xe0....", "old .xls workbook"),
        (b"PK\x03\x04....", "damaged"),
    ],
)
def test_what_is_unclear_gets_a_message_that_names_the_cause(data, message):
    with pytest.raises(InputError, match=message):
        read_table(data, FARMS)


def test_a_company_may_be_called_total():
    assert read_table(b"name,capacity\nShell,2\nTotal,3", FARMS)["name"].tolist() == ["Shell", "Total"]


def test_series_are_headed_by_known_names_and_sums_are_not_counted():
    frame = read_table(b"period,horns rev (II),B2 [MW],Total\n1,1,2,3", DEMAND, known=["Horns Rev (II)"])
    assert frame.columns.tolist() == ["scenario", "period", "Horns Rev (II)", "B2"]
    with pytest.raises(InputError, match="the unit must be MW, not mcm/d"):
        read_table(b"period,B2 (mcm/d)\n1,1", DEMAND)


def test_a_spring_day_has_23_hours():
    assert hours(f"2024-03-31 {h:02}:00" for h in range(24) if h != 2) == list(range(1, 24))
    assert hours(f"3/10/2024 {h}:00" for h in range(24) if h != 2) == list(range(1, 24))


def test_an_autumn_day_has_25_hours():
    assert hours(f"2024-10-27 {h:02}:00" for h in sorted([2, *range(24)])) == list(range(1, 26))
    stamps = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Copenhagen")
    assert hours(stamps[::-1]) == list(range(25, 0, -1))
    assert read_table(pd.DataFrame({"period": stamps, "B1": 1}), DEMAND)["period"].tolist() == list(range(1, 26))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([f"2024-10-27 {h:02}:00" for h in (2, 3, 2, 1)], "keep the rows in order or give UTC offsets"),
        ([f"2024-06-02 {h:02}:00" for h in (1, 2, 2, 3)], "row 4, column period: duplicate"),
        (["2024-01-01 00:00", "2024-01-01 00:15"], "row 3, column period: .* must be hourly"),
        (["00:00", "00:30"], "must be hourly"),
        ([1, "2024-01-01 00:00", 3], "row 3, column period: mixes"),
        ([1, 1.5], "'1.5' is not an hour"),
        (["2024-02-30 00:00"], "is not an hour"),
    ],
)
def test_hours_that_make_no_sense(labels, message):
    with pytest.raises(InputError, match=message):
        hours(labels)


def test_any_table_can_be_declared():
    signals = Table("signals", "", (Column("period", "period", "", required=True), Column("cap", "number", "")))
    assert read_table(b"Period;Cap\nt3;1,5", signals, periods=4).loc[2].tolist() == [3, 1.5]
    with pytest.raises(InputError, match="mine, row 2, column Period: 't5' is not among the case's 4 hours"):
        read_table(b"Period;Cap\nt5;1,5", signals, periods=4, label="mine")


def test_limits(tmp_path):
    with pytest.raises(InputError, match="12,000,000 cells"):
        read_table(b"name,capacity\n" + b"," * MAX_CELLS, FARMS)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(101_000_000)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_table(tmp_path / "big.csv", FARMS)
    with pytest.raises(InputError, match="1000 faults or more; the first 50"):
        read_table(b"name,capacity\n" + b"W,x\n" * 5000, FARMS)


@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=5))
def test_every_digit_is_kept_with_either_mark(values):
    values = [*values, 0.5]  # or 1,234 could be either
    assert capacities(",", *values) == capacities(";", *(repr(v).replace(".", ",") for v in values)) == values
