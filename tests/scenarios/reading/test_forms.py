"""Each table of a case, saved as people save it, gives the same case."""

import csv
import io
import random
import shutil
from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from seqeq import InputError, load_case
from seqeq.scenarios.schema import TABLES
from support import during, shared

FILES = ["generators", "gas_suppliers", "wind_farms", "power_demand", "gas_demand", "wind", "fuel_limits"]


def text(rows, delimiter=",", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **options).writerows(rows)
    return out.getvalue()


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def periods(spell):
    def form(rows):
        body = [
            [spell(int(c)) if h == "period" and c != "all" else c for h, c in zip(rows[0], r, strict=True)]
            for r in rows[1:]
        ]
        return text([rows[0], *body])

    return form


def unit(header):
    declared = {column.name: column.unit for name in ("generators", "fuel_limits") for column in TABLES[name].columns}
    return declared.get(header, {"hub": "kcf/h"}.get(header, "MW"))


def units(rows):
    gas = "node" in rows[0]
    return [
        unit(h).replace("MWh", "kcf").replace("MW", "kcf/h")
        if gas and h != "node"
        else ""
        if h in ("node", "scenario")
        else unit(h)
        for h in rows[0]
    ]


def workbook(rows):
    book = openpyxl.Workbook()
    for row in [["A title"], [], *rows]:
        book.active.append([None, *(float(c) if c.replace(".", "").isdigit() else c or None for c in row)])
    book.save(out := io.BytesIO())
    return out.getvalue()


FORMS = {
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows: text(rows, "\t").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "code page": lambda rows: ("Værker på Fyn\n" + text(rows)).encode("cp1252"),
    "old mac line ends": lambda rows: text(rows, lineterminator="\r"),
    "semicolons": lambda rows: text(rows, ";"),
    "decimal commas": lambda rows: text(commas(rows), ";"),
    "decimal commas with tabs": lambda rows: text(commas(rows), "\t"),
    "quoted decimal commas": lambda rows: text(commas(rows)),
    "all quoted and padded": lambda rows: text(rows, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "sep line": lambda rows: "sep=;\r\n" + text(rows, ";"),
    "title": lambda rows: "Five plants, 2024\n\n" + text(rows),
    "comment": lambda rows: text([*rows[:2], ["# checked"], *rows[2:]]),
    "empty rows and columns": lambda rows: text(line for r in rows for line in (["", r[0], "", *r[1:], ""], ["", ""])),
    "shouted headers": lambda rows: text([[f" {h.upper().replace('_', ' ')} " for h in rows[0]], *rows[1:]]),
    "units in the header": lambda rows: text(
        [[f"{h} ({u})" if u else h for h, u in zip(rows[0], units(rows), strict=True)], *rows[1:]]
    ),
    "units in a row": lambda rows: text([rows[0], units(rows), *rows[1:]]),
    "row numbers": lambda rows: text([["", *rows[0]], *([i, *row] for i, row in enumerate(rows[1:]))]),
    "notes": lambda rows: text([[*rows[0], "Notes"], *([*row, "fine"] for row in rows[1:])]),
    "rows shuffled": lambda rows: text([rows[0], *random.Random(1).sample(rows[1:], len(rows) - 1)]),
    "columns reversed": lambda rows: text(row[::-1] for row in rows),
    "from zero": periods(lambda t: t - 1),
    "t1": periods(lambda t: f"t{t}"),
    "clock times": periods(lambda t: f"{t - 1:02}:00"),
    "timestamps": periods(lambda t: datetime(2024, 6, 1, 6) + timedelta(hours=t)),
    "american timestamps": periods(lambda t: f"{datetime(2024, 6, 1, 6) + timedelta(hours=t):%m/%d/%Y %I:%M %p}"),
    "danish timestamps": periods(lambda t: f"{datetime(2024, 6, 1, 6) + timedelta(hours=t):%d-%m-%Y %H.%M}"),
    "workbook": workbook,
}


@pytest.fixture(scope="module")
def clean():
    return load_case(shared("cases", "five-unit-day"))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(shared("cases", "five-unit-day"), tmp_path / "case", copy_function=shutil.copyfile)


def test_the_clean_files_hold_what_pandas_reads(clean):
    for name in FILES:
        expected = pd.read_csv(shared("cases", "five-unit-day", f"{name}.csv"))
        for column in expected.select_dtypes("number"):
            assert clean.tables[name][column].to_numpy(float) == pytest.approx(
                expected[column].to_numpy(), 1e-14, 0, True
            )


@pytest.mark.extended
@pytest.mark.parametrize("form", FORMS)
def test_each_table_in_each_form(form, folder, clean):
    for name in FILES:
        path = folder / f"{name}.csv"
        original = path.read_text()
        saved = FORMS[form](list(csv.reader(original.splitlines())))
        path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        for table, frame in load_case(folder).tables.items():
            assert frame.equals(clean.tables[table]), f"{table} differs when {name} is saved so"
        path.write_text(original)


@pytest.mark.extended
def test_damaged_files_give_a_case_or_a_message(tmp_path):
    chance = random.Random(5)
    case = load_case("rts24-gas12")
    case = during(case, [1, 2]).replace(scenarios={"scenario": list(case.probabilities), "probability": 0.1})
    case.save(tmp_path / "case")
    bits = [
        b",",
        b";",
        b"\n",
        b'"',
        b"-",
        b"\0",
        b"\xff",
        b"nan",
        b"1e999",
        b"all",
        b"%",
        b"(",
        b"\x1b",
        b"9" * 30,
        b"",
        b"2024-01-01",
    ]
    outcomes = set()
    for _ in range(200):
        path = chance.choice(sorted((tmp_path / "case").glob("[!.]*")))
        data = original = path.read_bytes()
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data) + 1)
            data = data[:at] + chance.choice(bits) + data[at + chance.choice([0, 1, 2, 40, 10**6]) :]
        path.write_bytes(data)
        try:
            load_case(tmp_path / "case")
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused" if str(error).replace("\n", "").isprintable() else "unprintable")
        path.write_bytes(original)
    assert outcomes == {"read", "refused"}
