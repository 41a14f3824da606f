"""A damaged workbook is the user's to mend. A fault of the reader's own must not pass for one."""

import io
import random
import warnings
import zipfile
from datetime import timedelta

import openpyxl
import pytest

from seqeq import InputError
from seqeq.scenarios.reading import workbook
from seqeq.scenarios.reading.workbook import read_workbook

SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture(scope="module")
def sound():
    book = openpyxl.Workbook()
    for row in (["name", "lasts"], ["coal", timedelta(days=7)], ["merged"]):
        book.active.append(row)
    book.active.merge_cells("A3:B3")
    book.save(data := io.BytesIO())
    return data.getvalue()


def with_part(data, part, change):
    """`change` gives the part's new content, or None to leave it out."""
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            content = change(old.read(name)) if name == part else old.read(name)
            if content is not None:
                new.writestr(name, content)
    return changed.getvalue()


def test_merged_cells_are_filled_in(sound):
    assert read_workbook(sound, "b.xlsx")["Sheet"].rows[-1] == (3, ["merged", "merged"])


def test_a_workbook_that_is_cut_short(sound):
    for length in range(4, len(sound), 97):
        with pytest.raises(InputError, match=r"b\.xlsx: is damaged"):
            read_workbook(sound[:length], "b.xlsx")


@pytest.mark.parametrize(
    ("part", "change"),
    [
        (SHEET, lambda xml: None),
        (SHEET, lambda xml: xml[: xml.index(b"<v>7")]),
        (SHEET, lambda xml: xml.replace(b"<v>7<", b"<v>1e10<")),
        (SHEET, lambda xml: xml.replace(b"<v>7<", b"<v>-1e15<")),  # Rust panics
        ("xl/workbook.xml", lambda xml: None),
        ("xl/workbook.xml", lambda xml: xml.replace(b"rId1", b"rId9")),
        ("xl/_rels/workbook.xml.rels", lambda xml: xml.replace(b"Target", b"Tarket")),
        ("xl/styles.xml", lambda xml: xml[:-9]),
    ],
)
def test_a_damaged_part(sound, part, change):
    with pytest.raises(InputError, match=r"b\.xlsx: is damaged"):
        read_workbook(with_part(sound, part, change), "b.xlsx")


def test_a_changed_byte_gives_the_same_cells_or_a_message(sound):
    chance, right, refused = random.Random(1), read_workbook(sound, "b.xlsx"), 0
    for _ in range(200):
        data = bytearray(sound)
        data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            assert read_workbook(bytes(data), "b.xlsx") == right
        except InputError:
            refused += 1
    assert refused > 50


def test_a_bug_of_ours_comes_through(sound, monkeypatch):
    monkeypatch.setattr(workbook, "_check_size", lambda *_: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        read_workbook(sound, "b.xlsx")


def test_so_does_a_warning_about_our_call(sound, monkeypatch):
    class Library:
        def from_filelike(self):
            warnings.warn("this will change", DeprecationWarning, stacklevel=2)

    monkeypatch.setattr(workbook, "CalamineWorkbook", Library)
    with warnings.catch_warnings(action="error"), pytest.raises(DeprecationWarning):
        read_workbook(sound, "b.xlsx")
