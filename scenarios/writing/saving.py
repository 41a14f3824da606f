"""Save a case as a folder or a workbook."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import Units
from seqeq.scenarios.output import Kind, check_file, claimed, finish_writing, new_file, new_folder
from seqeq.scenarios.reading.asking import answer_lines
from seqeq.scenarios.reading.sources import TABLE_SUFFIXES
from seqeq.scenarios.schema import SETTINGS, TABLES
from seqeq.scenarios.storing import REMARK, write_csv

_FIRST_LINE = "# A seqeq case. Its tables are the files beside this one.\n"
CASE = Kind("case", "case.toml", files=[name + suffix for name in TABLES for suffix in TABLE_SUFFIXES])


def write_folder(settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], draft: Path) -> None:
    usual = {setting.name: setting.default for setting in SETTINGS}
    stated = {key: value for key, value in settings.items() if value not in (None, "", usual.get(key, {}))}
    answers = [f"{key} = {value}\n" for key, value in answer_lines(stated.pop("read", {})).items()]
    text = "".join([_FIRST_LINE, tomli_w.dumps(stated, multiline_strings=True), *answers])
    draft.mkdir(exist_ok=True)
    (draft / CASE.marker).write_text(text, encoding="utf-8")
    for name, frame in tables.items():
        if len(frame):
            write_csv(_without_remarks(frame.loc[:, frame.notna().any()]), draft / f"{name}.csv")


def _without_remarks(frame: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe keeps a row's first name from passing for a comment. The reader takes it off."""
    names = frame.iloc[:, 0].unique() if len(frame) and frame.columns[0] != "period" else ()
    marked = {name: f"'{name}" for name in names if isinstance(name, str) and REMARK.match(name.lstrip("'"))}
    return frame.replace({frame.columns[0]: marked}) if marked else frame


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


@contextlib.contextmanager
def new_place(path: Path, overwrite: bool = False) -> Iterator[None]:
    """Refuse at once what `save_case` would, and keep other commands away while the case is made."""
    if path.suffix.lower() in (".xls", ".xlsm", ".ods", ".csv", ".toml"):
        raise InputError(f"{path}: a case is saved as a folder or as an .xlsx workbook.")
    if _is_workbook(path):
        if not overwrite and os.path.exists(path):
            raise InputError(f"{path} already exists. Choose another name.")
        check_file(path)
        yield
        return
    finish_writing(path)
    if not overwrite and os.path.exists(path / CASE.marker):
        raise InputError(f"{path} already holds a case. Choose another folder.")
    with claimed(path, CASE):
        yield


def save_case(
    settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], path: Path, overwrite: bool, units: Units
) -> None:
    with new_place(path, overwrite):
        if _is_workbook(path):
            from seqeq.scenarios.writing.workbook import write_workbook

            with new_file(path) as draft:
                write_workbook(
                    settings, {name: _without_remarks(frame) for name, frame in tables.items()}, draft, units
                )
        else:
            with new_folder(path, CASE) as draft:
                write_folder(settings, tables, draft)
