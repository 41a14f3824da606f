"""Save a case as a folder or a workbook."""

import json
from pathlib import Path

import pandas as pd

from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.faults import fold, listed, printable
from seqeq.scenarios.files import atomic_file, atomic_folder, check_folder, check_writable, write_csv
from seqeq.scenarios.schema import FORMAT, SETTINGS_SHEET, TABLES
from seqeq.scenarios.sheets import read_bytes


def _toml(value: object) -> str:
    """JSON's strings and numbers are TOML's too. Text of several lines keeps them."""
    if isinstance(value, str) and "\n" in value:
        return '"""\n' + "\n".join(_toml(line)[1:-1] for line in value.split("\n")) + '"""'
    return json.dumps(value, ensure_ascii=False)


def _used_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[:, frame.notna().any()]


def _save_folder(case: Case, folder: Path, overwrite: bool) -> None:
    if (folder / "case.toml").exists() and not overwrite:
        raise InputError(f"{folder} already holds a case. Choose another folder.")
    tables = {fold(name) for name in TABLES}
    earlier = [file.name for file in folder.glob("*.*") if fold(file.stem) in tables and file.suffix.lower() == ".csv"]
    with atomic_folder(folder, marker="case.toml", owned=earlier) as draft:
        settings = {"format": FORMAT, **case.settings}
        lines = [f"{key} = {_toml(value)}\n" for key, value in settings.items() if value not in (None, "")]
        (draft / "case.toml").write_text("".join(lines), encoding="utf-8")
        for name, frame in case.tables.items():
            if len(frame):
                write_csv(_used_columns(frame), draft / f"{name}.csv")


def _save_workbook(case: Case, path: Path, overwrite: bool) -> None:
    from seqeq.scenarios.workbook import read_workbook, write_workbook

    if path.exists():
        if not overwrite:
            raise InputError(f"{path} already exists. Choose another name.")
        ours = {fold(name) for name in (SETTINGS_SHEET.name, *TABLES)}
        sheets = read_workbook(read_bytes(path), str(path))
        if others := [title for title, sheet in sheets.items() if sheet.rows and fold(title) not in ours]:
            raise InputError(printable(f"{path} has other sheets ({listed(others)}). Choose another name."))
    with atomic_file(path) as draft:
        write_workbook(case, draft)


def check_place(path: Path) -> None:
    """Refuse what `save_case` would for a new case, before the case is made."""
    check_writable(path)
    if (path / "case.toml").exists():
        raise InputError(f"{path} already holds a case. Choose another folder.")
    if path.suffix.lower() != ".xlsx":
        check_folder(path)
    elif path.exists():
        raise InputError(f"{path} already exists. Choose another name.")


def save_case(case: Case, path: Path, overwrite: bool) -> None:
    check_writable(path)
    if path.suffix.lower() == ".xlsx":
        _save_workbook(case, path, overwrite)
    elif path.suffix.lower() in (".xls", ".xlsm", ".ods", ".csv", ".toml"):
        raise InputError(f"{path}: a case is saved as a folder or as an .xlsx workbook.")
    else:
        _save_folder(case, path, overwrite)
