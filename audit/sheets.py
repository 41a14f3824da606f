"""A result's tables as arrays in which every figure knows its row, and the faults found in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Array: TypeAlias = Any
_SHOWN = 5  # of each kind of fault


class UnreadableError(Exception):
    """A table lacks a row or a number, so that nothing can be computed from it."""


class Sheet:
    """One table. Its rows are numbered as in its file, where the header is row 1."""

    def __init__(self, file: str, frame: pd.DataFrame, stages: Mapping[str, str]) -> None:
        """`stages` has the stage that goes with each label in the column `scenario`."""
        self._stages = stages
        self.file, self._frame, self._coded = file, frame, dict[str, tuple[Array, Array]]()

    def __contains__(self, column: str) -> bool:
        return column in self._frame

    def __len__(self) -> int:
        return len(self._frame)

    def __getitem__(self, column: str) -> Array:
        if (cells := self._cells(column)).dtype.kind in "fi":
            return cells.to_numpy()
        codes, labels = self._codes(column)
        return labels[codes]

    def labels(self, column: str) -> list[Any]:
        """Each once, in their order."""
        return list(self._codes(column)[1][:-1])

    def holds(self, column: str, *wanted: Any) -> Array:
        """For each row, whether it has one of these labels."""
        codes, labels = self._codes(column)
        return np.array([label in wanted for label in labels], bool)[codes]

    def _cells(self, column: str) -> pd.Series:
        if column not in self._frame:
            raise UnreadableError(f"{self.file}, row 1: the column {column} is missing.")
        return self._frame[column]

    def _codes(self, column: str) -> tuple[Array, Array]:
        """A long run has millions of rows, and few labels. The last stands for an empty cell."""
        if column not in self._coded:
            codes, labels = pd.factorize(self._cells(column))
            self._coded[column] = codes.astype(np.int32), np.array([*labels.tolist(), None], object)
        return self._coded[column]

    def laid_out(self, chosen: Array = True, **axes: Sequence[Any]) -> Array:
        """The position of the one chosen row for each combination of labels."""
        chosen = np.flatnonzero(np.broadcast_to(chosen, len(self)))
        places = tuple(self.numbered(column, labels, chosen) for column, labels in axes.items())
        rows = np.full([len(labels) for labels in axes.values()], -1)
        rows[places] = chosen
        for row in chosen[rows[places] != chosen][:1]:
            raise UnreadableError(f"{self.where(row)}: a later row is for the same.")
        if "stage" in self._frame and "scenario" in self._frame:
            codes, labels = self._codes("scenario")
            stages = self.labels("stage")
            right = [stages.index(own) if (own := self._stages.get(label)) in stages else -2 for label in labels]
            fits = np.array(right)[codes] == self._codes("stage")[0]
            for row in chosen[~fits[chosen]][:1]:
                raise UnreadableError(f"{self.where(row, 'stage')}: does not go with its scenario.")
        for missing in np.argwhere(rows < 0)[:1]:
            labels = (f"{column} {axes[column][i] or 'day-ahead'}" for column, i in zip(axes, missing, strict=True))
            raise UnreadableError(f"{self.file}: there is no row for {', '.join(labels)}.")
        return rows

    def numbered(self, column: str, labels: Sequence[Any], rows: Array) -> Array:
        number = {str(label): i for i, label in enumerate(labels)} | {label: i for i, label in enumerate(labels)}
        codes, own = self._codes(column)
        found = np.array([number.get(label, -1) for label in own], np.int32)[codes[rows]]
        for row in rows[found < 0][:1]:
            raise UnreadableError(f"{self.where(row, column)}: the case has no such {column} here.")
        return found

    def figures(self, column: str, rows: Array, optional: bool = False) -> "Figures":
        values = np.asarray(pd.to_numeric(self[column], errors="coerce"), float)[rows]
        for row in rows[~np.isfinite(values) & (not optional)][:1]:
            raise UnreadableError(f"{self.where(row, column)}: is not a number.")
        return Figures(values, rows, self, column)

    def where(self, row: int, column: str = "") -> str:
        named = ["name"] if "name" in self._frame else ["group", "fuel_zone", "carrier", "location"]
        cells = self._frame.iloc[row]
        words = [str(cells[label]) for label in named if label in cells and pd.notna(cells[label])]
        if "scenario" in cells:
            words.append(f"scenario {cells['scenario']}" if cells["scenario"] else "day-ahead")
        words += [f"period {cells['period']}"] if "period" in cells else []
        return f"{self.file}, row {row + 2}{f', column {column}' if column else ''} ({', '.join(words)})"


@dataclass(frozen=True)
class Figures:
    """What the result reports, as opposed to what is computed here."""

    values: Array
    rows: Array
    sheet: Sheet
    column: str

    def __getitem__(self, part: Any) -> "Figures":
        return replace(self, values=self.values[part], rows=self.rows[part])

    def where(self, index: Any) -> str:
        return self.sheet.where(self.rows[index], self.column)


class Findings:
    def __init__(self) -> None:
        self.count, self.found, self.not_checked = 0, list[str](), list[str]()

    def first_of(self, wrong: Array) -> list[tuple[int, ...]]:
        """Count them all, and return the first few."""
        self.count += (count := int(np.count_nonzero(wrong)))
        return [tuple(index) for index in np.argwhere(wrong)[:_SHOWN]] if count else []

    def within(self, figures: Figures, low: Array, high: Array, tolerance: Array, reason: str) -> None:
        values = figures.values
        for index in self.first_of((values < low - tolerance) | (values > high + tolerance)):
            least, most = (np.broadcast_to(limit, values.shape)[index] + 0.0 for limit in (low, high))
            limit = f"at least {least:.10g}" if values[index] < least else f"at most {most:.10g}"
            right = f"{least:.10g}" if least == most else limit
            self.found.append(f"{figures.where(index)}: is {values[index]:.10g}, but must be {right} {reason}.")

    def equal(self, figures: Figures, right: Array, tolerance: Array, reason: str) -> None:
        self.within(figures, right, right, tolerance, reason)

    def add(self, fault: str) -> None:
        self.count += 1
        self.found.append(fault)


def summed(values: Array, groups: Array, count: int) -> Array:
    """Add up along the last axis, by group."""
    rows = math.prod(values.shape[:-1])
    places = (count * np.arange(rows)[:, None] + groups).ravel()
    return np.bincount(places, values.ravel(), rows * count).astype(float).reshape(*values.shape[:-1], count)


def column(table: pd.DataFrame, name: str, empty: Array = 0.0) -> Array:
    """Of the case, with what an empty cell means."""
    values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), empty, values)
