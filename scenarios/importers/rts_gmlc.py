"""The RTS-GMLC test system, from its folder as published (github.com/GridMod/RTS-GMLC)."""

from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case, case_of
from seqeq.scenarios.checks.validating import IMPORTED
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import GAS, GAS_UNIT_MMBTU, POWER
from seqeq.scenarios.importers.grid import Record
from seqeq.scenarios.importers.remarks import Remarks
from seqeq.scenarios.text import fold, printable, quoted

SHEDDING_COST, PREMIUM, NOTICE_MINUTES = 1000.0, 0.1, 30
_TONNES_A_POUND = 0.00045359237
_CREDIT = "The data are those of RTS-GMLC, by DOE/NREL/Alliance. Its notice must go with any copy."
_DAY = ["Year", "Month", "Day"]


def source_data(path: Path) -> Path | None:
    """The folder of tables, given it or one of the two above it."""
    places = path, path / "SourceData", path / "RTS_Data" / "SourceData"
    return next((place for place in places if all((place / f).is_file() for f in ("gen.csv", "branch.csv"))), None)


class Sheet:
    """A file of the data set, whose faults are told by row and column."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        try:
            self.cells = pd.read_csv(path, dtype=str, encoding="utf-8-sig").dropna(how="all")
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", error)
            raise InputError(printable(f"{path}: cannot be read ({why}). Get RTS-GMLC's folder whole.")) from None

    def text(self, column: str) -> pd.Series:
        if column not in self.cells:
            raise InputError(printable(f"{self.name}, row 1, column {column}: this column is missing."))
        return self.cells[column].fillna("").str.strip()

    def numbers(self, column: str, optional: bool = False) -> pd.Series:
        values = pd.to_numeric(cells := self.text(column), errors="coerce")
        self.require(np.isfinite(values) | (optional & (cells == "")), column, "is not a number")
        return values

    def require(self, sound: pd.Series, column: str, problem: str) -> None:
        for row in sound.index[~sound][:1]:
            cell = quoted(self.text(column)[row])
            raise InputError(printable(f"{self.name}, row {row + 2}, column {column}: {cell} {problem}."))


class Series:
    """The time series that the pointers name, as hourly means over the chosen days."""

    def __init__(self, folder: Path, start: date | None, days: int | None) -> None:
        pointers, self._folder, self._read = Sheet(folder / "timeseries_pointers.csv"), folder, dict[Path, Sheet]()
        keys = zip(*map(pointers.text, ("Simulation", "Object", "Parameter")), strict=True)
        self.files = dict(zip(keys, pointers.text("Data File"), strict=True))
        loads = [key for key in self.files if (key[0], key[2]) == ("DAY_AHEAD", "MW Load")]
        if not loads:
            raise InputError(f"{pointers.name}: names no day-ahead series of MW Load.")
        first, last = (day.date() for day in self._days(self._sheet(loads[0])).agg(["min", "max"]))
        start = start or first
        days = (last - start).days + 1 if days is None else days
        if not first <= start <= last or not 1 <= days <= (last - start).days + 1:
            raise InputError(f"the series run from {first} to {last}; choose --from and --days within that.")
        self.days = pd.date_range(start, periods=days)
        self.hours = pd.date_range(start, periods=24 * days, freq=timedelta(hours=1))

    def has(self, *key: str) -> bool:
        return key in self.files and self._path(self.files[key]).is_file()

    def of(self, *key: str) -> Any:
        sheet = self._sheet(key)
        chosen = sheet.cells["day"].isin(self.days)
        counts = sheet.cells["day"][chosen].value_counts().reindex(self.days, fill_value=0)
        if (each := counts.max()) == 0 or each % 24 or counts.min() < each:
            problem = f"has {counts.min()} rows for {counts.idxmin().date()}, but every day needs the same whole hours"
            raise InputError(f"{sheet.name}, column Period: {problem}.")
        order = np.lexsort([sheet.numbers("Period")[chosen], sheet.cells["day"][chosen]])
        return sheet.numbers(key[1])[chosen].to_numpy(float)[order].reshape(len(self.hours), -1).mean(axis=1)

    def _sheet(self, key: tuple[str, ...]) -> Sheet:
        if key not in self.files:
            raise InputError(printable(f"timeseries_pointers.csv: has no row for {', '.join(key)}. Add one."))
        if (path := self._path(self.files[key])) not in self._read:
            self._read[path] = sheet = Sheet(path)
            sheet.cells = sheet.cells.assign(day=self._days(sheet))
        return self._read[path]

    @staticmethod
    def _days(sheet: Sheet) -> pd.Series:
        days = pd.to_datetime(pd.DataFrame({part: sheet.numbers(part) for part in _DAY}), errors="coerce")
        sheet.require(days.notna(), "Day", "is no day of that month")
        return days

    def _path(self, pointer: str) -> Path:
        """The pointers were written where letter case does not matter."""
        path = self._folder
        for part in pointer.replace("\\", "/").split("/"):
            near = (entry for entry in path.iterdir() if fold(entry.name) == fold(part)) if path.is_dir() else iter(())
            path = path / part if (path / part).exists() else next(near, path / part)
        return path


def _full_load_heat(gen: Sheet) -> pd.Series:
    """Fuel for a unit of output at full load, in MMBtu: the first point's average rate, then the increments."""
    shares = [gen.numbers(f"Output_pct_{i}", optional=True) for i in range(5) if f"Output_pct_{i}" in gen.cells]
    heat = gen.numbers("HR_avg_0") * shares[0]
    for i in range(1, len(shares)):
        heat += (gen.numbers(f"HR_incr_{i}", optional=True) * (shares[i] - shares[i - 1])).fillna(0)
    return heat / 1000


def _thermal(unit: Any, gas_price: float) -> Record:
    """Gas that costs more or less than the usual price leaves the difference in the plant's own cost."""
    fired, hourly = unit.fuel == "NG", 60 * unit.ramp
    cost = unit.vom + unit.heat * (unit.price - gas_price * fired)
    plant = {"cost": cost, "up_cost": cost + PREMIUM * abs(cost), "down_cost": cost - PREMIUM * abs(cost)}
    plant |= {"up_capacity": min(NOTICE_MINUTES * unit.ramp, unit.capacity) * (unit.fuel != "Nuclear")}
    plant |= {"emission_rate": unit.heat * unit.carbon * _TONNES_A_POUND}
    plant |= {"ramp_up": hourly, "ramp_down": hourly} if hourly < unit.capacity else {}
    plant |= {"heat_rate": unit.heat / GAS_UNIT_MMBTU} if fired else {}
    return {name: round(value, 4) for name, value in plant.items()}


def _units(folder: Path, series: Series, areas: dict[str, str], remarks: Remarks) -> dict[str, Any]:
    gen = Sheet(folder / "gen.csv")
    gen.require(gen.text("Bus ID").isin(areas), "Bus ID", "is not in bus.csv")
    labels = {"name": "GEN UID", "bus": "Bus ID", "kind": "Unit Type", "technology": "Category", "fuel": "Fuel"}
    figures = {"capacity": "PMax MW", "ramp": "Ramp Rate MW/Min", "price": "Fuel Price $/MMBTU", "vom": "VOM"}
    figures |= {"carbon": "Emissions CO2 Lbs/MMBTU", "round_trip": "Storage Roundtrip Efficiency"}
    units = pd.DataFrame({k: gen.text(c) for k, c in labels.items()} | {k: gen.numbers(c) for k, c in figures.items()})
    units = units.assign(heat=_full_load_heat(gen))
    gas_prices = units["price"][units["fuel"] == "NG"]
    gas_price = float(gas_prices.median()) if len(gas_prices) else 0.0
    rows: dict[str, list[Record]] = {"generators": [], "wind_farms": [], "storage": []}
    columns: dict[str, Record] = {"availability": {}, "forecast": {}, "wind": {}}
    for unit in units[units["capacity"] > 0].itertuples():
        row = {"name": unit.name, "bus": unit.bus, "capacity": unit.capacity}
        planned, actual = ((simulation, unit.name, "PMax MW") for simulation in ("DAY_AHEAD", "REAL_TIME"))
        if unit.kind == "CSP":
            remarks.add("dropped the solar thermal plant, whose heat store has an inflow", unit.name)
        elif unit.kind == "STORAGE":
            rows["storage"].append(row | _store(folder, unit))
        elif unit.kind == "WIND":
            rows["wind_farms"].append(row)
            if not series.has(*actual):
                remarks.add("found no real-time wind, so the forecast comes true", unit.name)
            for table, key in (("forecast", planned), ("wind", actual if series.has(*actual) else planned)):
                columns[table][unit.name] = series.of(*key).round(2).clip(0, unit.capacity)
        elif planned in series.files:
            rows["generators"].append(row | {"cost": unit.vom, "technology": unit.technology})
            columns["availability"][unit.name] = given = series.of(*planned)
            if given.max() > unit.capacity:
                rows["generators"][-1]["capacity"] = given.max()
                remarks.add("raised capacities to the peak of their series", unit.name)
        else:
            own = {"technology": unit.technology, "area": areas[unit.bus] if unit.fuel == "NG" else None}
            rows["generators"].append(row | _thermal(unit, gas_price) | own)
    price = round(gas_price * GAS_UNIT_MMBTU, 4)
    most = sum(plant.get("heat_rate", 0) * plant["capacity"] for plant in rows["generators"])
    gas = {"name": "gas", "capacity": np.ceil(2 * most), "cost": price}
    gas |= {"up_cost": round(price * (1 + PREMIUM), 4), "down_cost": round(price * (1 - PREMIUM), 4)}
    tables = {name: {"period": series.hours} | own for name, own in columns.items() if own}
    tables |= {"wind": {"scenario": "actual"} | tables["wind"]} if "wind" in tables else {}
    return {**rows, **tables, "gas_suppliers": [gas] if most else None}


def _store(folder: Path, unit: Any) -> Record:
    sheet = Sheet(folder / "storage.csv")
    own = (sheet.text("GEN UID") == unit.name) & (sheet.text("position") == "head")
    if not own.any():
        raise InputError(printable(f"{sheet.name}: has no head storage for {quoted(unit.name)}. Add its row."))
    volume, level = (1000 * sheet.numbers(f"{which} Volume GWh")[own].iloc[0] for which in ("Max", "Initial"))
    each_way = (unit.round_trip / 100) ** 0.5
    return {"volume": volume, "initial_level": level, "charge_efficiency": each_way, "discharge_efficiency": each_way}


def _grid(folder: Path, areas: dict[str, str]) -> dict[str, Any]:
    def ends(sheet: Sheet, start: str, end: str) -> Record:
        for column in ("From Bus", "To Bus"):
            sheet.require(sheet.text(column).isin(areas), column, "is not in bus.csv")
        return {"name": sheet.text("UID"), start: sheet.text("From Bus"), end: sheet.text("To Bus")}

    branch = Sheet(folder / "branch.csv")
    lines = ends(branch, "from_bus", "to_bus") | {
        "reactance": (branch.numbers("X") * branch.numbers("Tr Ratio").replace(0, 1)).round(9),  # 0 is no transformer
        "capacity": branch.numbers("Cont Rating"),
    }
    if not (folder / "dc_branch.csv").exists():
        return {"lines": lines}
    size = (cable := Sheet(folder / "dc_branch.csv")).numbers("MW Load")
    return {"lines": lines, "links": ends(cable, "from", "to") | {"capacity": size, "min_flow": -size}}


def _notice(folder: Path) -> list[str]:
    files = (place / name for place in folder.resolve().parents for name in ("LICENSE", "LICENSE.md", "README.md"))
    for file in (file for file in list(files)[:6] if file.is_file()):
        if notice := file.read_text("utf-8", "replace").partition("DATA USE DISCLAIMER AGREEMENT")[2]:
            return ["DATA USE DISCLAIMER AGREEMENT", *filter(None, map(str.strip, notice.splitlines()))]
    return []


def read_rts_gmlc(folder: Path, start: str | date | None, days: int | None) -> Case:
    try:
        first = (
            date.fromisoformat(start)
            if isinstance(start, str)
            else start.date()
            if isinstance(start, datetime)
            else start
        )
    except ValueError:
        raise InputError(printable(f"--from cannot be {quoted(start)}; give a day such as 2020-07-15.")) from None
    bus, series, remarks = Sheet(folder / "bus.csv"), Series(folder, first, days), Remarks("RTS-GMLC")
    areas, loads = dict(zip(bus.text("Bus ID"), bus.text("Area"), strict=True)), bus.numbers("MW Load")
    shares = dict(zip(areas, loads / loads.groupby(bus.text("Area")).transform("sum"), strict=True))
    by_area = {area: series.of("DAY_AHEAD", area, "MW Load") for area in dict.fromkeys(areas.values())}
    demand = {name: (share * by_area[areas[name]]).round(2) for name, share in shares.items() if share > 0}
    tables = _units(folder, series, areas, remarks) | _grid(folder, areas)
    remarks.add("dropped commitment, minimum outputs, reserves and outages, and took heat rates at full load")
    remarks.add("only wind deviates in real time, as its hourly mean; hydro and rooftop solar may be curtailed")
    assumed = (
        f"Assumed: that plants rise by at most {NOTICE_MINUTES} minutes' ramp in balancing and nuclear not at all, "
        f"that regulating costs {PREMIUM:.0%} more, shedding {SHEDDING_COST:g} {POWER.price}, and that a {GAS.amount} "
        f"holds {GAS_UNIT_MMBTU} MMBtu."
    )
    remarks.add("each day starts afresh; set carry_over = true to join them")
    origin = f"{IMPORTED} RTS-GMLC, {series.days[0].date()} to {series.days[-1].date()}."
    description = "\n".join(map(printable, [origin, *remarks.lines(), assumed, _CREDIT, *_notice(folder)]))
    settings = {"name": "rts-gmlc", "power_shedding_cost": SHEDDING_COST, "horizon": 24, "carry_over": False}
    try:
        return case_of(
            settings | tables | {"description": description, "power_demand": {"period": series.hours} | demand},
            trusted=True,
        )
    except InputError as error:
        raise InputError(f"the imported case is not valid. {error}") from None
