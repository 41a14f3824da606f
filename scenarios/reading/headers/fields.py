"""Tell which column of the schema each cell of a header stands for, and in which unit."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import CARRIERS, GAS, PRESSURE, Units
from seqeq.scenarios.reading.cells import as_text, is_share, read_name
from seqeq.scenarios.reading.headers.words import (
    ALTERNATIVES,
    meaning,
    names_no_place,
    near_miss,
    split_unit,
    trailing_units,
    words_of,
)
from seqeq.scenarios.reading.units import Conversion, conversion, is_rate, looks_like_unit
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import fold, listed, quoted

_NO_RATE = {
    "%",
    "pu",
    "pct",
    "percent",
    "toe",
    "ktoe",
    "kg",
    "lhv",
    "ncv",
}  # of a header that is not in the case's unit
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

    def fields(self, cells: list[Any], aside: Collection[int]) -> list[Field] | None:
        """The columns to read, or None if one that is needed is missing. Those set `aside` are ignored."""
        table, faults, source = self.table, self.faults, self.source
        texts = {i: as_text(cell) for i, cell in enumerate(cells) if cell != ""}
        for name in self.known:
            self._folded.setdefault(fold(name), []).append(name)
        own = self._declared(texts)
        absent = [column for column in table.columns if column not in [found[0] for found in own.values()]]
        fields: dict[str, Field] = {}
        ignored, misspelt = [], set()
        for position, text in texts.items():
            if position in own:
                column, unit = own[position]
                name = column.name
            elif position in aside or (text not in self.known and re.match(r"#(?!\s*\d+$)", text)):
                ignored.append(quoted(text))
                continue
            elif text not in self.known and (meant := near_miss(text, absent, table)):
                faults.add(source, f"no such column. Did you mean {quoted(meant)}? {HOW_TO_IGNORE}", self.row, text)
                misspelt.add(meant)
                continue
            elif table.series and (text in self.known or not names_no_place(text)):
                column, (name, unit) = table.series, self._series_name(text, len(texts) - len(own) - len(aside) == 1)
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

    def _series_name(self, text: str, alone: bool) -> tuple[str, str]:
        """The user's name that heads a column, spelt as in the other tables, and the unit beside it."""
        name, unit = split_unit(text)
        trailing = [(own, rate) for own, rate in trailing_units(text) if looks_like_unit(rate)]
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
        return self._unit_within(text, alone, column)

    def _unit_within(self, text: str, alone: bool, column: Column) -> tuple[str, str]:
        """A unit anywhere else in the header. One word is a unit only `alone`, as KW is also Kuwait."""
        words = words_of(text)
        if len(words) == 1 and not alone:
            return text, ""
        if looks_like_unit(text) and self._by_carrier(text, text, column, self.carriers):
            return "demand", text
        rates = [word for word in words if is_rate(word) and self._by_carrier(text, word, column, self.carriers)]
        scaled = re.search(r"\b(\d+|mio|mill\w*|thousands?|tsd) ([kmg]wh?|[km]?cf)\b", " ".join(words))
        per = "/" in text or {"per", "d", "day", "a", "year", "s"} & set(words)
        if _NO_RATE & set(words) or scaled or (rates and per) or rates[1:]:
            problem = (
                f"its unit is not clear. Give the figures in {column.unit}, or end the header in one such as (GW)."
            )
            self.faults.add(self.source, problem, self.row, text)
        elif rates and (found := re.search(rf"(?i)(?s:.*)({re.escape(rates[0])})", text)):
            return " ".join(
                re.findall(r"[^\W_]+", f"{text[: found.start(1)]} {text[found.end() :]}")
            ) or "demand", found[1]
        return text, ""

    def _conversion(self, text: str, name: str, unit: str, column: Column) -> Conversion:
        series, wanted = column is self.table.series, column.unit.split(" or ")
        if not unit or column.kind not in ("number", "period") or fold(unit) == fold(column.unit) != wanted[0]:
            return Conversion()
        if "psig" in unit.lower() and PRESSURE in column.unit:
            remark = f"{quoted(text)} says psig, but pressure is taken as absolute (psia) and nothing was converted."
            self.faults.note(self.source, remark + " Add 14.7 to gauge pressures." * (column.unit == PRESSURE))
            unit = unit.lower().replace("psig", PRESSURE)
        if self.table.name == "lines" and fold(unit) == "mva":  # the flow is DC
            return Conversion()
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
        kinds = {frozenset(ALTERNATIVES.findall(own.name.casefold())) for own in free}
        if found := len(kinds) > 1 and self.table.name.endswith("demand"):
            names = listed((quoted(texts[own.position]) for own in free), 10)
            problem = f"which of these {len(free)} series is the demand? They would be added up: {names}."
            self.faults.add(self.source, f"{problem} Keep one. {HOW_TO_IGNORE}", self.row)
        return found
