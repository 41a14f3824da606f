"""What the reader cannot tell from a table, it asks. The user answers in the case's settings, under `read`."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal
from zoneinfo import available_timezones

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.schema import TABLES
from seqeq.scenarios.text import quoted, suggestion

Home = Literal["file", "workbook", "python", "flag", ""]  # where an answer goes, if anywhere
_CHOICES = {"times": ("starts", "ends"), "dates": ("day first", "month first"), "decimal": (".", ",")}


@dataclass(frozen=True)
class Answers:
    """For one table. docs/case-format.md explains each."""

    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    skip_rows: Sequence[str] = ()
    confirm: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    fill: Mapping[str, str] = field(default_factory=dict)
    unit: Mapping[str, str] = field(default_factory=dict)  # by header, or under "" for all series
    times: str = ""
    dates: str = ""
    decimal: str = ""
    clock: str = ""


def read_answers(given: Any, source: str, faults: Faults) -> dict[str, Answers]:
    """By table, from the setting `read`."""
    if not (isinstance(given, Mapping) and all(isinstance(own, Mapping) for own in given.values())):
        faults.add(source, 'an answer under `read` names its table, as in: read.power_demand.times = "ends"')
        return {}
    found = {}
    for table, answers in given.items():
        if table not in TABLES:
            faults.add(f"{source}, read", f"there is no table {quoted(table)}.{suggestion(str(table), TABLES)}")
            continue
        checked = {}
        for key, value in answers.items():
            try:
                checked[key] = _answer(key, value, TABLES[table].series is not None)
            except ValueError as error:
                faults.add(f"{source}, read.{table}.{key}", str(error))
        found[table] = Answers(**checked)
    return found


def _answer(key: str, value: Any, of_series: bool) -> Any:
    if key not in (keys := [own.name for own in fields(Answers)]):
        raise ValueError(f"there is no such answer.{suggestion(str(key), keys)}")
    if key == "columns" and not of_series:
        raise ValueError("only a table of series, such as power_demand, takes this. Use `ignore` or `rename`.")
    if key in ("columns", "ignore", "skip_rows", "confirm"):
        items = [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
        if key == "skip_rows" and not all(map(str.isdecimal, items)):
            raise ValueError("must be the numbers of rows, as in [4, 7].")
        return items
    if key == "unit" and isinstance(value, str) and of_series:
        return {"": value}
    if key in ("rename", "fill", "unit"):
        if not isinstance(value, Mapping):
            raise ValueError(f'must name a column, as in: {key}.COLUMN = "{value}"')
        return {str(column): str(own) for column, own in value.items()}
    choices = _CHOICES.get(key) or sorted(available_timezones())
    if value not in choices:
        raise ValueError(f"cannot be {quoted(value)}.{suggestion(str(value), choices)}")
    return value


@dataclass
class Asker:
    """Speaks to the user about one table."""

    source: str
    faults: Faults
    table: str = ""
    answers: Answers = field(default_factory=Answers)
    home: Home = ""
    trusted: bool = False  # seqeq made the table itself, so nothing in it is questioned
    settled: dict[str, None] = field(default_factory=dict)  # what a saved copy must confirm, lest it be asked again

    def fault(self, problem: str, row: object = None, column: str | None = None) -> None:
        self.faults.add(self.source, problem, row, column)

    def note(self, remark: str) -> None:
        self.faults.note(self.source, remark)

    def how(self, lead: str, key: str, value: Any, column: str = "") -> str:
        """A sentence that begins with `lead` and says what to write. It is empty where there are no settings."""
        if self.home == "flag":
            return f" {lead} give --column {value[0]}, with a comma and the place after it." if key == "columns" else ""
        if self.home == "python":
            return f" {lead} pass `read={ ({self.table: {key: {column: value} if column else value}})!r}`."
        name = f"read.{self.table}.{key}"
        if column:
            name += f".{column}" if re.fullmatch(r"[A-Za-z0-9_-]+", column) else f".{_toml(column)}"
        if self.home == "workbook":
            return f" {lead} add to the sheet case the setting `{name}` with the value `{_toml(value)}`."
        return f" {lead} write in case.toml: `{name} = {_toml(value)}`." if self.home else ""

    def doubt_in_file(self, subject: str, problem: str, remedy: str, row: int, in_file: bool) -> None:
        """About a name that could only be a slip in a file. A table from a program may become one, by being saved."""
        if in_file:
            self.doubt(subject, problem, remedy, row, "name")
        else:
            self.settled[subject] = None

    def doubt(self, subject: str, problem: str, remedy: str, row: object = None, column: str | None = None) -> None:
        """Ask about a row's or a column's name. Once that is confirmed, the problem is only noted."""
        if self.trusted or subject in self.answers.confirm:
            self.settled[subject] = None
            self.note(problem)
        else:
            confirm = self.how("If it is meant as it stands,", "confirm", [*self.answers.confirm, subject])
            self.fault(f"{problem} {remedy}{confirm}", row, column)


def answer_lines(answers: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Each under its full name, so that a user can add more lines like them."""
    return {f"read.{table}.{key}": _toml(value) for table, own in answers.items() for key, value in own.items()}


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
