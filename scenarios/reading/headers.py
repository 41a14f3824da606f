"""Tell which column of the schema each cell of a header stands for, and in which unit."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import CARRIERS, GAS, PRESSURE, Units
from seqeq.scenarios.reading.cells import as_text, is_share, read_name
from seqeq.scenarios.reading.units import Conversion, conversion, is_rate, is_unit, looks_like_unit
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import fold, later_format, listed, nearest, quoted

# Headers that are not taken for a bus, node or farm, unless another table has one of that name.
_NOT_A_PLACE = re.compile(
    r"notes?|comments?|remarks?|id|index|unnamed:\d+|date|day|hour|time|datetime|timestamp|year|month|week|weekday|"
    r"quarter|minute|season|dayof(week|year)|hourof(day|year)|timezone|holiday|price|temp(erature)?|units?"
)
# Other tools' words for a column. The first are read as it; the second could mean something else.
_OTHER_WORDS = {
    "name": ("plant plantname unitname generator station", ""),
    "capacity": ("pnom pmax snom ratea rating installedcapacity netcapacity maxoutput", "limit maxflow size ntc power"),
    "cost": ("marginalcost variablecost srmc", "price mc vom offer bid costs kosten preis"),
    "min_output": ("pmin minimumoutput", "minimum min mingen minload minstable pminpu mustrun"),
    "heat_rate": ("", "hr fuelrate fueluse"),
    "emission_rate": ("", "emissions co2 emissionfactor co2emissions"),
    "start_cost": ("startupcost", ""),
    "ramp_up": ("", "ramp ramprate ramplimitup"),
    "initial_level": ("", "stateofchargeinitial initialsoc soc"),
    "charge_efficiency": ("efficiencystore", "efficiency roundtripefficiency"),
    "discharge_efficiency": ("efficiencydispatch", ""),
    "reactance": ("x", ""),
    "from_bus": ("bus0 fbus", ""),
    "to_bus": ("bus1 tbus", ""),
    "quantity": ("", "volume amount capacity mw qty"),
}
_ALTERNATIVES = re.compile(
    r"residual|forecast|prognose|prévision|actual|realis|pumpspeicher|pumped|day.?ahead|net load"
)
HOW_TO_IGNORE = "To have a column ignored, put # before its header."


class Known(NamedTuple):
    """What the other tables say of a name that may head a series."""

    carrier: str = ""
    capacity: float | None = None


class Field(NamedTuple):
    position: int
    name: str
    column: Column
    unit: str  # as the header has it
    conversion: Conversion


def split_unit(header: str) -> tuple[str, str]:
    """'Capacity (unit)' as 'Capacity' and 'unit'. A unit in brackets may also stand before other words."""
    header = header[:300]
    for found in re.finditer(r"[(\[]([^()\[\]]{1,30})[)\]]", header):
        if found.start() and looks_like_unit(found[1].strip()):
            return f"{header[: found.start()].strip()} {header[found.end() :].strip()}".strip(), found[1].strip()
    last = re.fullmatch(r"(.+?)[(\[](.{0,30})[)\]]", header, re.DOTALL)
    return (last[1].strip(), last[2].strip()) if last else (header, "")


def _trailing_units(header: str) -> list[tuple[str, str]]:
    """The ways to read 'capacity_gw' or 'Capacity in GW' as a name and a unit."""
    gaps = re.finditer(r"[\s_,;:]+(?:in[\s_]+)?|(?=/)", header[:100])
    return [(header[: gap.start()], unit) for gap in gaps if gap.start() and is_unit(unit := header[gap.end() :])]


def meaning(header: str, table: Table) -> tuple[Column, str, bool] | None:
    """The column that a header names, its unit, and whether it is written as the schema has it."""
    declared = {fold(column.name): column for column in table.columns}
    plain = split_unit(header)
    if fold(plain[0]) in declared:
        return declared[fold(plain[0])], plain[1], True
    for name, unit in () if table.series else (plain, *_trailing_units(header)):
        for key, column in declared.items():
            if fold(name) in (key, *_OTHER_WORDS.get(column.name, ("",))[0].split()) and (
                not unit or column.kind == "number"
            ):
                return column, unit, False
    return None


def _near_miss(header: str, absent: list[Column], table: Table) -> str | None:
    """The absent column that this one may have been meant for."""
    name = min((split_unit(header)[0], *(own for own, _ in _trailing_units(header))), key=len)
    if meant := nearest(name, (column.name for column in absent)):
        return meant
    if table.series:
        return None
    words = set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold()))
    for column in (column for column in absent if column.kind == "number"):
        same, doubtful = (set(own.split()) for own in _OTHER_WORDS.get(column.name, ("", "")))
        if (
            set(column.name.split("_")) <= {word.removesuffix("s") for word in words} | words
            or fold(name) in same | doubtful
        ):
            return column.name
        if column.name == "cost" and words & doubtful:
            return column.name
    return nearest(name, (column.name for column in table.columns), 0.9)


@dataclass
class Header:
    """Reads one table's. `carriers` are those of its rows, where they may differ."""

    source: str
    row: int
    table: Table
    known: Mapping[str, Known]
    units: Units
    carriers: Collection[str]
    faults: Faults
    _folded: dict[str, list[str]] = field(default_factory=dict)

    def fields(self, cells: list[Any]) -> list[Field] | None:
        """The columns to read, or None if one that is needed is missing."""
        table, faults, source = self.table, self.faults, self.source
        texts = {i: as_text(cell) for i, cell in enumerate(cells) if cell != ""}
        for name in self.known:
            self._folded.setdefault(fold(name), []).append(name)
        own = self._declared(texts)
        absent = [column for column in table.columns if column not in [found[0] for found in own.values()]]
        fields: dict[str, Field] = {}
        ignored, later, misspelt = [], [], set()
        for position, text in texts.items():
            if position in own:
                column, unit = own[position]
                name = column.name
            elif text not in self.known and re.match(r"#(?!\s*\d+$)", text):
                ignored.append(quoted(text))
                continue
            elif fold(split_unit(text)[0]) in map(fold, table.later) and not table.series:
                later.append(quoted(text))
                continue
            elif text not in self.known and (meant := _near_miss(text, absent, table)):
                faults.add(source, f"no such column. Did you mean {quoted(meant)}? {HOW_TO_IGNORE}", self.row, text)
                misspelt.add(meant)
                continue
            elif table.series and (text in self.known or not _NOT_A_PLACE.fullmatch(fold(split_unit(text)[0]))):
                column, (name, unit) = table.series, self._series_name(text)
            else:
                ignored.append(quoted(text))
                continue
            if name in fields:
                faults.add(source, "there are two columns of this name. Keep one.", self.row, text)
            try:
                fields.setdefault(
                    name, Field(position, read_name(name), column, unit, self._conversion(text, name, unit, column))
                )
            except ValueError as error:
                faults.add(source, str(error), self.row, str(position + 1))
        if later:
            faults.note(source, later_format(f"the column {listed(later, 20)}"))
        if table.series and any(name in fields for name in table.later):
            faults.note(source, f"took {quoted(table.later[0])} for a place. For demand by scenario, set format = 2.")
        if ignored:
            faults.note(source, f"ignored the extra column {listed(ignored, 20)}.")
        self._note_conversions([*fields.values()])
        missing = [c.name for c in table.columns if (c.required or c.needs_header) and c.name not in fields]
        for name in (name for name in missing if name not in misspelt):
            faults.add(
                source, f"this column is missing. The header has {listed(map(quoted, texts.values()))}.", self.row, name
            )
        return None if missing or self._has_alternatives([*fields.values()], texts) else [*fields.values()]

    def _declared(self, texts: dict[int, str]) -> dict[int, tuple[Column, str]]:
        """Another word for a column counts only where the column itself is absent."""
        names = {column.name for column in self.table.columns}
        found = {i: meaning(text, self.table) for i, text in texts.items() if text not in self.known or text in names}
        own = {i: meant[:2] for i, meant in found.items() if meant and meant[2]}
        present = {column.name for column, _ in own.values()}
        for i, meant in found.items():
            if meant and meant[0].name not in present:
                own[i] = meant[:2]
                if not fold(texts[i]).startswith(fold(meant[0].name)):
                    self.faults.note(self.source, f"read the column {quoted(texts[i])} as {meant[0].name}.")
        return own

    def _series_name(self, text: str) -> tuple[str, str]:
        """The user's name that heads a column, spelt as in the other tables, and the unit beside it."""
        name, unit = split_unit(text)
        trailing = [(own, rate) for own, rate in _trailing_units(text) if looks_like_unit(rate)]
        for candidate, its_unit in ((text, ""), (name, unit), *trailing):
            if candidate in self.known:
                return candidate, its_unit
            if len(alike := self._folded.get(fold(candidate), [])) == 1:
                return alike[0], its_unit
        if looks_like_unit(unit):
            return name, unit
        # A name such as load_mw stays whole. One that is converted loses its unit, or a copy would be converted again.
        column = self.table.series
        assert column
        for own, rate in (pair for pair in trailing if is_rate(pair[1])):
            if self._by_carrier(text, rate, column, self.carriers):
                return own, rate
        return text, ""

    def _conversion(self, text: str, name: str, unit: str, column: Column) -> Conversion:
        series, wanted = column is self.table.series, column.unit.split(" or ")
        if not unit or column.kind not in ("number", "period") or fold(unit) == fold(column.unit) != wanted[0]:
            return Conversion()
        if "psig" in unit.lower() and PRESSURE in column.unit:
            remark = f"{quoted(text)} says psig, but pressure is taken as absolute (psia) and nothing was converted."
            self.faults.note(self.source, remark + " Add 14.7 to gauge pressures." * (column.unit == PRESSURE))
            unit = unit.lower().replace("psig", PRESSURE)
        known = self.known.get(name, Known()) if series else Known()
        share = conversion(unit, "pu", False)
        if column.kind == "period":
            found = None if re.fullmatch(r"\d*(s|sec|min|minutes?|d|days?)", fold(unit)) else Conversion()
        elif share is not None and (is_share(column) or (known.capacity is not None and is_rate(wanted[0]))):
            found = (
                share
                if known.capacity is None
                else Conversion(share.factor * known.capacity, 0, "", ", by its capacity", known.capacity)
            )
        elif series and fold(unit) == "w":  # as likely west as watts
            found = None
        else:
            found = self._by_carrier(text, unit, column, [known.carrier] if known.carrier else self.carriers)
        if found is None:
            right = "hours" if column.kind == "period" else column.unit or "plain numbers"
            self.faults.add(self.source, f"the unit must be {right}, not {unit}. Convert the values.", self.row, text)
        elif found.currency:
            self.faults.currencies.setdefault(found.currency, (self.source, self.row, text))
        return Conversion() if found is None else found

    def _by_carrier(self, text: str, unit: str, column: Column, carriers: Collection[str]) -> Conversion | None:
        """A column's unit may be that of each row's carrier. Then the header's cannot be converted for several."""
        hours = self.units.hours if column is self.table.series else None
        wanted = (column.schema_unit or column.unit).split(" or ")
        if len(wanted) > 1:
            wanted = [own for carrier, own in zip(CARRIERS, wanted, strict=False) if carrier in carriers] or wanted
        found = [conversion(unit, self.units.spelt(own), GAS.amount in own, hours) for own in wanted]
        if len(set(found)) == 1:
            return found[0]
        if plain := [own for own in found if own is not None and not own]:
            remark = f"{quoted(text)} was not converted: each row counts in its own carrier's unit, {column.unit}."
            self.faults.note(self.source, remark)
        return plain[0] if plain else None

    def _note_conversions(self, fields: list[Field]) -> None:
        alike: dict[str, list[str]] = {}
        money = next(iter(self.faults.currencies), self.units.money)  # which the case is about to take on
        for own in (own for own in fields if own.conversion and not is_share(own.column)):
            wanted = own.column.unit.replace(self.units.money, money)
            alike.setdefault(own.conversion.told(own.unit, wanted), []).append(quoted(own.name))
        for told, names in alike.items():
            self.faults.note(self.source, f"{'each of ' * bool(names[1:])}{listed(names)} {told}")

    def _has_alternatives(self, fields: list[Field], texts: dict[int, str]) -> bool:
        """A download may have a forecast or a residual load beside the load, and their sum is no demand."""
        free = [own for own in fields if own.column is self.table.series and own.name not in self.known]
        kinds = {frozenset(_ALTERNATIVES.findall(own.name.casefold())) for own in free}
        if found := len(kinds) > 1 and self.table.name.endswith("demand"):
            names = listed((quoted(texts[own.position]) for own in free), 10)
            problem = f"which of these {len(free)} series is the demand? They would be added up: {names}."
            self.faults.add(self.source, f"{problem} Keep one. {HOW_TO_IGNORE}", self.row)
        return found
