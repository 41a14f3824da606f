"""A table that has been read, before the checks across tables."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from seqeq.scenarios.goods import Units
from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.times.periods import Calendar
from seqeq.scenarios.schema import Column, Table


@dataclass
class Parsed:
    """A table's values by column. A cell that is empty or faulty is None."""

    table: Table
    asker: Asker
    header_row: int = 1
    numbers: list[int] = field(default_factory=list)  # of the rows, as the user sees them
    values: dict[str, list[Any]] = field(default_factory=dict)
    faulty: set[tuple[int, str]] = field(default_factory=set)  # already reported, so no check repeats it
    readable: bool = True
    calendar: Calendar | None = None
    units: Units = field(default_factory=Units)
    origins: dict[str, list[int]] = field(default_factory=dict)  # the rows of a series that had its own
    with_unit: set[str] = field(default_factory=set)  # the columns whose unit was given
    ignored: dict[str, list[Any]] = field(default_factory=dict)  # the cells of further columns, by header

    @property
    def source(self) -> str:
        return self.asker.source

    def rows_of(self, column: str) -> list[int]:
        return self.origins.get(column, self.numbers)

    def __getitem__(self, column: str) -> list[Any]:
        return self.values.get(column) or [None] * len(self.numbers)

    @property
    def series(self) -> list[str]:
        declared = {column.name for column in self.table.columns}
        return [name for name in self.values if name not in declared]

    @property
    def scenarios(self) -> list[Any]:
        """Each row's, or None. A series that is called `scenario` names none."""
        return [None] * len(self.numbers) if "scenario" in self.series else self["scenario"]

    def meant(self, name: str) -> list[Any]:
        """A column with each empty cell set to what it means."""
        column = next(column for column in self.table.columns if column.name == name)
        defaults = self.meant(column.same_as) if column.same_as else [column.default] * len(self.numbers)
        cells = zip(self.numbers, self[name], defaults, strict=True)
        return [default if v is None and (number, name) not in self.faulty else v for number, v, default in cells]

    def frame(self) -> pd.DataFrame:
        """Every column of the schema, then the series, indexed by row number."""
        kinds = {column.name: _dtype(column) for column in self.table.columns} | dict.fromkeys(self.series, "float64")
        index = pd.Index(self.numbers, dtype="int64")
        return pd.DataFrame({name: pd.Series(self[name], index, dtype=kind) for name, kind in kinds.items()})


def _dtype(column: Column) -> str:
    if column.kind in ("period", "integer") and column.required and not column.choices:
        return "int64"
    return "float64" if column.kind == "number" else "object"
