"""Save a case as a folder or a workbook."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.files import atomic_file, atomic_folder, check_folder, check_writable
from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.sheets import read_bytes, read_toml
from seqeq.scenarios.reading.sources import read_case
from seqeq.scenarios.schema import SETTINGS, SETTINGS_SHEET, TABLES
from seqeq.scenarios.storing import REMARK, write_csv
from seqeq.scenarios.text import fold, listed, printable

# The only files that seqeq ever wrote beside `format = 1`.
_FIRST_TABLES = (
    "generators", "gas_suppliers", "wind_farms", "power_demand", "gas_demand", "wind", "scenarios", "fuel_limits",
    "lines", "gas_nodes", "pipes", "storage",
)  # fmt: skip


def _toml(value: object) -> str:
    """JSON's strings and numbers are TOML's too. Text of several lines keeps them."""
    if isinstance(value, str) and "\n" in value:
        return '"""\n' + "\n".join(_toml(line)[1:-1] for line in value.split("\n")) + '"""'
    return json.dumps(value, ensure_ascii=False)


def _says_format_1(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        settings = read_toml(read_bytes(folder / "case.toml"), "case.toml", Faults())
        return any(fold(key) == "format" and str(value) == "1" for key, value in settings.items())
    return False


def _is_readable(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        read_case(folder)
        return True
    return False


def _refuse_own_files(folder: Path, files: list[Path], tables: Mapping[str, pd.DataFrame]) -> None:
    """A links.csv beside a case of format 1 may be the user's own: the release that wrote the case passed over it.

    It is replaced only if it is sound as a table, and the new case has such a table too.
    """
    doubtful = [file for file in files if fold(file.stem) not in map(fold, _FIRST_TABLES)]
    if not doubtful or not _says_format_1(folder):
        return
    written = {fold(name) for name, frame in tables.items() if len(frame)} if _is_readable(folder) else set()
    if names := [file.name for file in doubtful if fold(file.stem) not in written]:
        problem = f"{folder} holds {listed(names)}, which may be your own, but would be read as part of the case."
        raise InputError(printable(f"{problem} Rename or delete that, or choose another folder."))


def _save_folder(settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    usual = {setting.name: setting.default for setting in SETTINGS}
    settings = {key: value for key, value in settings.items() if value != usual[key]}
    ours = {fold(name) for name in TABLES}
    files = [file for file in sorted(folder.glob("*.*")) if fold(file.stem) in ours and file.suffix.lower() == ".csv"]
    _refuse_own_files(folder, files, tables)
    earlier = [file.name for file in files]
    with atomic_folder(folder, marker="case.toml", owned=earlier) as draft:
        lines = [f"{key} = {_toml(value)}\n" for key, value in settings.items() if value not in (None, "")]
        (draft / "case.toml").write_text("".join(lines), encoding="utf-8")
        for name, frame in tables.items():
            if len(frame):
                write_csv(frame.loc[:, frame.notna().any()], draft / f"{name}.csv")


def _save_workbook(settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], path: Path, units: Units) -> None:
    from seqeq.scenarios.reading.workbook import read_workbook
    from seqeq.scenarios.writing.workbook import write_workbook

    if path.exists():
        ours = {fold(name) for name in (SETTINGS_SHEET.name, *TABLES)}
        sheets = read_workbook(read_bytes(path), str(path))
        if others := [title for title, sheet in sheets.items() if sheet.rows and fold(title) not in ours]:
            raise InputError(printable(f"{path} has other sheets ({listed(others)}). Choose another name."))
    with atomic_file(path) as draft:
        write_workbook(settings, tables, draft, units)


def _without_remarks(frame: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe keeps a row's first name from passing for a comment. The reader takes it off."""
    names = frame.iloc[:, 0].unique() if len(frame) and frame.columns[0] != "period" else ()
    marked = {name: f"'{name}" for name in names if isinstance(name, str) and REMARK.match(name.lstrip("'"))}
    return frame.replace({frame.columns[0]: marked}) if marked else frame


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _check_path(path: Path, overwrite: bool) -> None:
    check_writable(path)
    if path.suffix.lower() in (".xls", ".xlsm", ".ods", ".csv", ".toml"):
        raise InputError(f"{path}: a case is saved as a folder or as an .xlsx workbook.")
    if not overwrite and _is_workbook(path) and path.exists():
        raise InputError(f"{path} already exists. Choose another name.")
    if not overwrite and (path / "case.toml").exists():
        raise InputError(f"{path} already holds a case. Choose another folder.")


def check_place(path: Path) -> None:
    """Refuse what `save_case` would for a new case, before the case is made."""
    _check_path(path, overwrite=False)
    if not _is_workbook(path):
        check_folder(path)


def save_case(
    settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], path: Path, overwrite: bool, units: Units
) -> None:
    _check_path(path, overwrite)
    tables = {name: _without_remarks(frame) for name, frame in tables.items()}
    if _is_workbook(path):
        _save_workbook(settings, tables, path, units)
    else:
        _save_folder(settings, tables, path)
