"""A case in memory: its settings and tables, already validated."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqeq.scenarios.checks.validating import validated
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import GAS, MONEY, RESERVES, Units
from seqeq.scenarios.reading.settings import read_settings
from seqeq.scenarios.reading.sheets import frame_sheet
from seqeq.scenarios.reading.sources import Given
from seqeq.scenarios.reading.times.periods import Calendar
from seqeq.scenarios.schema import CASE_SETTINGS, FORMAT, PLACES, SETTINGS, TABLES, TOLD_BY_TABLES, Table
from seqeq.scenarios.storing import csv_text
from seqeq.scenarios.text import natural_order, quoted, suggestion
from seqeq.scenarios.writing.saving import save_case, write_folder

NO_WIND = "base"  # the one scenario of a case in which nothing is uncertain
T = TypeVar("T")
Array: TypeAlias = NDArray[np.float64]
# Where a window starts: a plant's `output`, its `minimum` and what it had `lost`; whether it was `on`, and `since` how
# many periods; a store's `level`, a pipe's `linepack`. Each is by name, with a figure for the day-ahead market and
# then one for each scenario. It is NaN for a market that has none.
State: TypeAlias = Mapping[str, Mapping[str, Array]]


class Window(NamedTuple):
    """The place of a case that is one window of a longer one."""

    number: int  # from 1
    offset: int  # the periods before it
    kept: int  # those of its periods that are no lookahead
    state: State


def _names(found: Iterable[Any]) -> list[str]:
    return sorted({name for name in found if isinstance(name, str) and name}, key=natural_order)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Each table is an attribute (`case.generators`): a DataFrame with the columns of its file.

    Absent tables are empty, empty cells are missing values, periods count from 1, and rows are sorted,
    so that their order in the files cannot matter. To change a case, use `replace`.
    `case.buses` lists the names; that table is `case.tables["buses"]`.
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
    confirmed: Mapping[str, list[str]] = field(default_factory=dict)  # by table, what a copy is not to be asked again
    format: ClassVar[int] = FORMAT  # in which it is saved, whatever number its own files had
    period_hours: float = 1.0
    horizon: int | None = None
    lookahead: int = 0
    carry_over: bool = True
    carbon_price: float = 0.0
    carbon_cap: float | None = None
    currency: str = MONEY
    gas_unit: str = GAS.amount
    times: pd.DatetimeIndex | None = None  # at which the periods start, if the case says
    first_label: int | timedelta = 1  # or else how its files name the first: 0, 1 or a time of day
    window: Window | None = None
    offered_on: "Case | None" = None  # the case whose day-ahead schedule these scenarios settle, if that is another
    _known: dict[Any, Any] = field(default_factory=dict, init=False)  # tables in forms that are quicker to read

    def __getattr__(self, table: str) -> pd.DataFrame:
        if table not in TABLES:
            raise AttributeError(f"a case has no table or setting {table!r}")
        return self.tables[table].copy()

    def __repr__(self) -> str:
        return f"<Case {self.name}: {len(self.periods)} periods, {len(self.probabilities)} scenarios>"

    @property
    def settings(self) -> dict[str, Any]:
        return {s.name: getattr(self, s.name) for s in SETTINGS if s.name != "format"}

    @property
    def units(self) -> Units:
        return Units(self.currency, self.gas_unit, self.period_hours)

    def replace(self, **settings_or_tables: Any) -> "Case":
        """A validated copy with some settings or tables changed.

        It keeps the timestamps unless the periods change. Then `power_demand` must bring its own.

        Args:
            **settings_or_tables: As for `make_case`. None removes one.

        Examples:
            >>> seqeq.load_case("five-unit-344").replace(carbon_price=25).carbon_price
            25.0
        """
        return self._copy(settings_or_tables, trusted=False)

    def derived(self, **settings_or_tables: Any) -> "Case":
        """As `replace`, for tables that seqeq has worked out itself. Their figures are not questioned."""
        return self._copy(settings_or_tables, trusted=True)

    def _copy(self, changes: Mapping[str, Any], trusted: bool) -> "Case":
        tables = {**self.tables, "power_demand": self._stamped(self.tables["power_demand"])}
        fields = {**self._stated_settings(), **tables, **changes, "read": self._answers | changes.get("read", {})}
        case = case_of(fields, literal=tables.keys() - changes.keys(), trusted=trusted)
        same_periods = case.times is None and (case.periods, case.period_hours) == (self.periods, self.period_hours)
        return dataclasses.replace(case, times=self.times, first_label=self.first_label) if same_periods else case

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the case, whole or not at all.

        Args:
            path: A folder, or a workbook if it ends in `.xlsx`.
            overwrite: Whether to replace a case that seqeq saved there. One that has been changed since always stays.

        Examples:
            >>> seqeq.load_case("five-unit-344").save("mine.xlsx")
        """
        save_case(*self._as_saved(), Path(path), overwrite, self.units)

    def write_draft(self, draft: Path) -> None:
        write_folder(*self._as_saved(), draft)

    def remembered(self, work: Callable[["Case"], T], variant: Hashable = None) -> T:
        """`work(case)`, worked out once: a case never changes, and bidding clears it again and again."""
        key = work.__name__, variant
        if key not in self._known:
            self._known[key] = work(self)
        found: T = self._known[key]
        return found

    def rows(self, table: str) -> list[SimpleNamespace]:
        """A table's rows with every empty cell set to what it means, or None where it has no default."""
        if ("rows", table) not in self._known:
            self._known["rows", table] = _records(self.tables[table], TABLES[table])
        return [SimpleNamespace(**row) for row in self._known["rows", table]]

    def series(self, table: str) -> Mapping[str, Array]:
        """A table's series by name. Each is scenarios by periods, with one row if the table has no scenarios."""
        if ("series", table) not in self._known:
            names = TABLES[table].series_in(frame := self.tables[table])
            values = frame.iloc[:, frame.shape[1] - len(names) :].to_numpy(float).T.copy()
            values.flags.writeable = False
            by_scenario = (own.reshape(-1, len(self.periods)) for own in values)
            self._known["series", table] = dict(zip(names, by_scenario, strict=True))
        found: dict[str, Array] = self._known["series", table]
        return found

    def series_of(self, table: str, name: str, constant: float) -> Array:
        """A unit without a column keeps its constant."""
        given = self.series(table).get(name)
        return np.full((1, len(self.periods)), float(constant)) if given is None else given

    def cost_of(self, unit: SimpleNamespace) -> Array:
        """A plant's or a supplier's, by period: with the carbon price, and without gas."""
        carbon = self.carbon_price * getattr(unit, "emission_rate", 0.0)
        return np.asarray(self.series_of("offer_prices", unit.name, unit.cost)[0] + carbon)

    def demand_of(self, carrier: str) -> Array:
        """Expected, at all places together, by period."""
        each = map(self.expected, self.series(f"{carrier}_demand").values())
        return np.asarray(sum(each, np.zeros(len(self.periods))))

    def forecast_of(self, farm: str) -> Array:
        """What a farm offers day-ahead, by period."""
        return self.expected(self.series("forecast").get(farm, self.series("wind")[farm]))

    def planned(self, table: str, name: str, constant: float, most: Array | float = np.inf) -> Array:
        """What the day-ahead market counts on, by period: a series' expected value, once it is cut to `most`."""
        case = self.offered_on or self
        given = np.minimum(case.series_of(table, name, constant), most)
        return case.expected(given) if np.ptp(given, axis=0).any() else given[0]

    def expected(self, values: Array) -> Array:
        """By period, of one of `series`."""
        return np.asarray(values[0] if len(values) == 1 else np.array(list(self.probabilities.values())) @ values)

    @cached_property
    def periods(self) -> range:
        return range(1, int(self.tables["power_demand"]["period"].max()) + 1)

    @property
    def calendar(self) -> Calendar:
        """For reading another table of its periods."""
        return Calendar.of(len(self.periods), self.times, self.units, self.first_label)

    @property
    def kept(self) -> int:
        """How many of the periods count: all but a window's lookahead."""
        return self.window.kept if self.window else len(self.periods)

    @property
    def windows(self) -> list[range]:
        """The periods that each window keeps."""
        step = self.horizon if self.horizon and not self.window else len(self.periods)
        return [self.periods[start : start + step] for start in range(0, len(self.periods), step)]

    def start_of(self, what: str, name: str, usual: float) -> Array:
        """For the day-ahead market and then each scenario: what is carried over, or else the case's own figure."""
        carried = self.window.state.get(what, {}).get(name) if self.window else None
        return np.full(1 + len(self.probabilities), usual) if carried is None else carried

    @cached_property
    def fingerprint(self) -> str:
        """Of its figures."""
        figures = [value for name, value in self.settings.items() if name in CASE_SETTINGS]
        content = [figures, {name: csv_text(table) for name, table in self.tables.items()}]
        content += [] if self.times is None else [str(self.times[0])]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    @cached_property
    def uncertain(self) -> list[str]:
        """The tables whose series are given by scenario."""
        series = (name for name, table in TABLES.items() if table.series and len(self.tables[name]))
        return [name for name in series if "scenario" in list(self.tables[name])[:1]]

    @cached_property
    def probabilities(self) -> dict[str, float]:
        names = _names(name for table in self.uncertain[:1] for name in self.tables[table]["scenario"].unique())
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

    @cached_property
    def zones(self) -> dict[str, str]:
        """By bus, if the case has any."""
        known = set(self.buses) if len(self.tables["buses"]) else ()
        return {bus.name: bus.zone for bus in self.rows("buses") if bus.zone and bus.name in known}

    @cached_property
    def requirements(self) -> dict[str, Array]:
        """Of reserve by period, for each way that has any figure."""
        table = self.tables["reserves"]
        return {way: table[way].fillna(0).to_numpy(float) for way in RESERVES if len(table) and table[way].count()}

    @cached_property
    def load(self) -> Array:
        """Expected power demand by period, without the fixed injections."""
        return np.asarray(sum(self.expected(own).clip(0) for own in self.series("power_demand").values()))

    @cached_property
    def committable(self) -> list[str]:
        return [plant.name for plant in self.rows("generators") if plant.committable]

    def wind_of(self, farm: str) -> Array:
        """A farm's available wind, scenarios by periods."""
        return self.series("wind")[farm].copy()

    def _mentioned(self, place: str) -> Iterable[Any]:
        for table in TABLES.values():
            if table.series and table.series.refers_to == place:
                yield from table.series_in(self.tables[table.name])
            for column in (column for column in table.columns if column.refers_to == place or column.carrier_in):
                for row in map(vars, self.rows(table.name)):
                    if column.refers_to or PLACES.get(row[column.carrier_in]) == place:
                        yield row[column.name]

    @property
    def _answers(self) -> dict[str, dict[str, list[str]]]:
        return {table: {"confirm": subjects} for table, subjects in self.confirmed.items()}

    def _as_saved(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        tables = {name: self._stamped(t) if TABLES[name].series else t for name, t in self.tables.items()}
        return {"format": self.format, **self._stated_settings(), "read": self._answers}, tables

    def _stated_settings(self) -> dict[str, Any]:
        """For a copy, whose changed tables may still bring a period length or a currency of their own."""
        unset = {s.name: None for s in SETTINGS if s.name in TOLD_BY_TABLES and getattr(self, s.name) == s.default}
        return self.settings | unset

    def _stamped(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.times is None or table.empty:
            return table
        return table.assign(period=np.array([time.isoformat(" ") for time in self.times])[table["period"] - 1])


def _records(frame: pd.DataFrame, table: Table) -> list[dict[str, Any]]:
    if frame.empty:
        return []
    cells = {name: column.tolist() for name, column in frame.items()}
    for column in (column for column in table.columns if column.name in frame or not table.series):
        empty = cells[column.same_as] if column.same_as else [column.default] * len(frame)
        given = zip(cells.get(column.name, empty), empty, strict=True)
        cells[column.name] = [meant if cell is None or cell != cell else cell for cell, meant in given]
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


def make_case(**settings_and_tables: Any) -> Case:
    """Build and validate a case in memory. Messages count a table's rows from 1.

    Args:
        **settings_and_tables: Settings are those of case.toml, but `format` is not needed. A table is a DataFrame, or
            anything that `pandas.DataFrame` takes, with the columns of its file; optional ones may be absent.
            `read` answers the reader's questions, by table.

    Examples:
        >>> plants, demand = [{"name": "coal", "capacity": 100, "cost": 30}], {"period": [1], "town": [80]}
        >>> case = seqeq.make_case(name="town", power_shedding_cost=1000, generators=plants, power_demand=demand)
        >>> seqeq.run(case).expected_cost.total
        2400.0
    """
    return case_of(settings_and_tables)


def case_of(
    settings_and_tables: Mapping[str, Any], literal: Collection[str] = (), stored: bool = False, trusted: bool = False
) -> Case:
    """The `literal` tables come from a case, so nothing in them is a comment, a total or a unit.

    A `stored` case was accepted when it was written, and must open again. A `trusted` one is seqeq's own work.
    """
    faults = Faults()
    names = [*(setting.name for setting in SETTINGS), *TABLES, "read"]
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
            if len(frame) or TABLES[key].required:
                sheets[key] = frame_sheet(frame, key, key in literal, trusted)
    return Case(**validated(Given(read_settings(settings, "the case", faults), sheets, "{}", faults, "python"), stored))
