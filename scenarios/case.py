"""A case in memory: its settings and tables, already validated."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.reading.sheets import frame_sheet
from seqeq.scenarios.reading.validating import read_settings, validated
from seqeq.scenarios.schema import FORMAT, SETTINGS, TABLES
from seqeq.scenarios.text import natural_order, quoted, suggestion
from seqeq.scenarios.writing.saving import save_case

NO_WIND = "base"  # the one scenario of a case without wind


def _names(found: Iterable[Any]) -> list[str]:
    return sorted({name for name in found if isinstance(name, str) and name}, key=natural_order)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Each table is an attribute (`case.generators`): a DataFrame with the columns of its file.

    Absent tables are empty, empty cells are missing values, periods count from 1, and rows are sorted,
    so that their order in the files cannot matter. To change a case, use `replace`.
    """

    name: str
    tables: Mapping[str, pd.DataFrame]
    power_shedding_cost: float
    description: str = ""
    gas_shedding_cost: float | None = None
    price_adjustment_limit: float | None = None
    weymouth_cuts: int = 20
    notes: tuple[str, ...] = ()  # what the reader or an importer ignored, assumed or doubted
    reading_notes: str = ""  # those of them that the tables no longer show, and a copy must therefore keep

    def __getattr__(self, table: str) -> pd.DataFrame:
        if table not in TABLES:
            raise AttributeError(f"a case has no table or setting {table!r}")
        return self.tables[table].copy()

    def __repr__(self) -> str:
        return f"<Case {self.name}: {len(self.periods)} periods, {len(self.probabilities)} scenarios>"

    @property
    def settings(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in SETTINGS if setting.name != "format"}

    def replace(self, **settings_or_tables: Any) -> "Case":
        """A validated copy with these settings and tables (DataFrames) changed. None removes one."""
        return make_case(**{**self.settings, **self.tables, **settings_or_tables})

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a folder, or a workbook if the path ends in .xlsx, whole or not at all.

        With `overwrite`, an earlier case there is replaced. Other files and sheets are never touched.
        """
        save_case({"format": FORMAT, **self.settings}, self.tables, Path(path), overwrite)

    def rows(self, table: str) -> list[SimpleNamespace]:
        """A table's rows with every empty cell set to what it means, or None where it has no default."""
        rows = self.tables[table].to_dict("records")
        for row in rows:
            for column in TABLES[table].columns:
                if pd.isna(row[column.name]):
                    row[column.name] = row[column.same_as] if column.same_as else column.default
        return [SimpleNamespace(**row) for row in rows]

    @cached_property
    def periods(self) -> range:
        return range(1, len(self.tables["power_demand"]) + 1)

    @cached_property
    def probabilities(self) -> dict[str, float]:
        names = _names(self.tables["wind"]["scenario"])
        given = self.tables["scenarios"]
        weights = dict(zip(given["scenario"], given["probability"], strict=True))
        names = names or _names(weights) or [NO_WIND]
        total = sum(weights.get(name, 1.0) for name in names)
        return {name: weights.get(name, 1.0) / total for name in names}

    @cached_property
    def buses(self) -> list[str]:
        lines = self.tables["lines"]
        return _names([*self._mentioned("bus"), *lines["from_bus"], *lines["to_bus"]])

    @cached_property
    def nodes(self) -> list[str]:
        """The gas nodes' names."""
        return _names([*self._mentioned("gas_node"), *self.tables["gas_nodes"]["name"]])

    def wind_of(self, farm: str) -> NDArray[np.float64]:
        """A farm's available wind, scenarios by periods."""
        values: NDArray[np.float64] = self.tables["wind"][farm].to_numpy(float)
        return values.reshape(len(self.probabilities), len(self.periods))

    def _mentioned(self, place: str) -> Iterable[Any]:
        for table in TABLES.values():
            frame = self.tables[table.name]
            if table.series and table.series.refers_to == place:
                yield from frame.columns[len(table.columns) :]
            for column in table.columns:
                if column.refers_to == place:
                    yield from frame[column.name]


def make_case(**settings_and_tables: Any) -> Case:
    """Build and validate a case in memory.

    Settings are those of case.toml. A table is a DataFrame, or anything that `pandas.DataFrame` takes, with
    the columns of its file; optional columns may be absent. Messages count its rows from 1.
    """
    faults = Faults()
    names = [*(setting.name for setting in SETTINGS), *TABLES]
    settings: dict[str, Any] = {"format": FORMAT}
    sheets = {}
    for key, value in settings_and_tables.items():
        if key not in names:
            raise InputError(f"a case has no table or setting {quoted(key)}.{suggestion(key, names)}")
        if key not in TABLES:
            settings[key] = value
        elif value is not None:
            try:
                frame = pd.DataFrame(value)
            except (TypeError, ValueError) as error:
                raise InputError(f"{key}: must be a DataFrame ({error}).") from None
            sheets[key] = frame_sheet(frame, key)
    return Case(**validated(read_settings(settings, "the case", faults), sheets, "{}", faults))
