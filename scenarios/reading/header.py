"""Tell which column of the schema each column of a sheet stands for, and in which unit."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from seqeq.scenarios.goods import CARRIERS, GAS, POWER, Units
from seqeq.scenarios.reading.asking import Asker
from seqeq.scenarios.reading.cells.units import (
    Conversion,
    conversion,
    currency_in,
    is_rate,
    is_unclear_power,
    looks_like_unit,
)
from seqeq.scenarios.reading.cells.values import as_text, is_share
from seqeq.scenarios.reading.cells.words import (
    meaning,
    names_an_amount,
    near_miss,
    split_unit,
    trailing_units,
    units_among,
)
from seqeq.scenarios.reading.layout import Layout, SheetColumn
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import fold, listed, quoted


class Known(NamedTuple):
    """What the other tables say of a name that may head a series."""

    carrier: str = ""
    capacity: float | None = None


class Field(NamedTuple):
    name: str
    column: Column
    given: SheetColumn
    unit: str  # as the table has it
    conversion: Conversion


@dataclass
class Header:
    """Reads one table's."""

    layout: Layout
    table: Table
    known: Mapping[str, Known]
    units: Units
    asker: Asker
    carriers: Collection[str] = tuple(CARRIERS)  # those of its rows
    _asked: set[tuple[Column, str]] = dataclasses.field(default_factory=set)

    def declared(self) -> dict[SheetColumn, tuple[Column, str]]:
        """The schema's columns, with their units. Another word for one counts only where it is absent itself."""
        names = {column.name for column in self.table.columns}
        heads = (own for own in self.layout.columns if own.head not in self.known or own.head in names)
        found = {own: meant for own in heads if (meant := meaning(own.head, self.table))}
        exact = {column.name for column, _, as_in_schema in found.values() if as_in_schema}
        declared = {own: meant[:2] for own, meant in found.items() if meant[2] or meant[0].name not in exact}
        for own, (column, _) in declared.items():
            if not fold(own.head).startswith(fold(column.name)):
                self.asker.note(f"read the column {quoted(own.head)} as {column.name}.")
            if column.name in ("carrier", "from_carrier"):
                self.carriers = {fold(str(cell)) or str(column.default) for cell in own.cells}
        if {"carrier", "from_carrier"} & (names - exact):
            self.carriers = [next(iter(CARRIERS))]
        return declared

    def is_complete(self, present: Collection[str], others: list[SheetColumn]) -> bool:
        """Asks about the `others` that may be meant for an absent column, and tells which columns are missing."""
        asker, absent = self.asker, [column for column in self.table.columns if column.name not in present]
        misspelt, heads = set(), listed(quoted(own.head) for own in self.layout.columns)
        for own in (own for own in others if own.head and own.head not in self.known and not own.is_set_aside):
            if meant := near_miss(own.head, absent, self.table):
                unit = next((f", in {column.unit}" for column in absent if column.name == meant and column.unit), "")
                problem = f"no such column. Did you mean {quoted(meant)}{unit}?"
                problem += asker.how("If so,", "rename", meant, own.head)
                problem += " To have it ignored, put # before its header."
                problem += asker.how("Or", "ignore", [*asker.answers.ignore, own.head])
                asker.fault(problem, self.layout.row, own.head)
                misspelt.add(meant)
                own.head = f"# {own.head}"
        missing = [column.name for column in absent if column.required or column.needs_header]
        for name in (name for name in missing if name not in misspelt):
            problem = f"this column is missing. The header has {heads}."
            asker.fault(problem + asker.how("To read one as it,", "rename", name, "HEADER"), self.layout.row, name)
        return not missing

    def series(self, own: SheetColumn) -> Field:
        """Under the user's name, spelt as in the other tables."""
        assert self.table.series
        name, unit = split_unit(own.head)
        trailing = [(start, rate) for start, rate in trailing_units(own.head) if looks_like_unit(rate)]
        for candidate, its_unit in ((own.head, ""), (name, unit), *trailing):
            alike = [candidate] if candidate in self.known else [k for k in self.known if fold(k) == fold(candidate)]
            if len(alike) == 1:
                return self.field(alike[0], self.table.series, own, its_unit)
        if is_rate(own.head) and own.head != "KW" and self._conversion(own.head, self.table.series):  # not Kuwait
            return self.field("demand", self.table.series, own, own.head)
        if looks_like_unit(unit):
            return self.field(name, self.table.series, own, unit)
        # The longest counts: thousand kW are not kW. But the figure in 'Bus 1000 kW' may belong to the name.
        endings = ((start, ending.removeprefix("/")) for start, ending in trailing)
        name, unit = next((pair for pair in endings if is_rate(pair[1])), (own.head, ""))
        if unit and not unit[0].isdigit() and self._conversion(unit, self.table.series):
            return self.field(name, self.table.series, own, unit)
        # A name such as load_mw stays whole, since its figures are not converted.
        return self.field(own.head, self.table.series, own, "", doubtful=[own.head])

    def field(self, name: str, column: Column, own: SheetColumn, unit: str, doubtful: Collection[str] = ()) -> Field:
        """`doubtful` is text that may hide its unit, as the titles and comments may."""
        series = column is self.table.series
        unit = own.unit or (self.asker.answers.unit.get("") if series else "") or unit
        known = self.known.get(name, Known()) if series else Known()
        found: Conversion | None = Conversion()
        if column.kind == "number" and unit:
            found = self._conversion(unit, column, known)
        elif column.kind == "number":
            self._ask_for_unit(own, column, known, doubtful)
        if found is None:
            problem = f"the unit must be {column.unit or 'plain numbers'}, not {unit}. Convert the values."
            self.asker.fault(
                problem + self.asker.how("If it is another,", "unit", column.unit, own.head), self.layout.row, own.head
            )
        elif found.currency:
            self.asker.faults.currencies.setdefault(found.currency, (self.asker.source, self.layout.row, own.head))
        return Field(name, column, own, unit, Conversion() if found is None else found)

    def _ask_for_unit(self, own: SheetColumn, column: Column, known: Known, heads: Collection[str]) -> None:
        """If its header, the text around the table or a column of units speaks of another unit than the usual one."""
        unit_columns = [c for c in self.layout.columns if re.match(r"(?i)[^#]*(unit|einheit|uom)", c.head)]
        texts = {"its header": heads, "the text around the table": self.layout.remarks}
        texts |= {
            f"the column {quoted(c.head)}": set(map(as_text, c.cells[:1000])) for c in unit_columns if c is not own
        }
        for place, unit in ((at, unit) for at in texts for text in texts[at] for unit in units_among(text)):
            found = self._conversion(unit, column, known)
            if place == "its header":
                unclear = (found is None or unit[0].isdigit()) and not currency_in(unit)
            else:  # other text may speak of another column, as a price in Rs/kWh does
                unclear = found is None and is_rate(column.unit) and is_unclear_power(unit) and "/" not in unit
            if (found or unclear) and not self.asker.trusted and (column, place) not in self._asked:
                self._asked.add((column, place))
                problem = f"{place} speaks of {unit}, so the unit is not clear."
                problem += f" End the header in its unit, such as ({unit if found else column.unit})."
                answer = self.asker.how("Or", "unit", unit, "" if column is self.table.series else own.head)
                self.asker.fault(problem + (answer if found else ""), self.layout.row, own.head)
                return
        may_be_energy = is_rate(column.unit) and self.units.hours != 1 and any(map(names_an_amount, heads))
        if may_be_energy and not self.asker.trusted:
            amount = self.units.gas_unit if self.table.name == "gas_demand" else POWER.amount
            problem = f"are these {amount} in each period of {self.units.hours:g} h, or {column.unit}?"
            problem += f" End the header in its unit.{self.asker.how('Or, for the former,', 'unit', amount, own.head)}"
            self.asker.fault(problem, self.layout.row, own.head)

    def _conversion(self, unit: str, column: Column, known: Known = Known()) -> Conversion | None:  # noqa: B008
        """None if it does not fit, as in a column whose rows are of several carriers."""
        series, share = column is self.table.series, conversion(unit, "pu", False)
        if self.table.name == "lines" and fold(unit) == "mva":  # the flow is DC
            return Conversion()
        if share is not None and is_share(column):
            return share
        if share is not None and known.capacity is not None and is_rate(column.unit.split(" or ")[0]):
            return Conversion(share.factor * known.capacity, 0, "", ", by its capacity", known.capacity)
        if currency_in(unit) and column.unit == f"{self.units.money}/{POWER.amount}":  # nothing else is usual
            return Conversion(currency=currency_in(unit))
        if series and fold(unit) == "w" and unit not in self.asker.answers.unit.values():  # as likely west as watts
            return None
        if fold(unit) == fold(column.unit) and " or " in unit:
            return Conversion()
        wanted = (column.schema_unit or column.unit).split(" or ")
        carriers = [known.carrier] if known.carrier else self.carriers
        if len(wanted) > 1:
            wanted = [own for carrier, own in zip(CARRIERS, wanted, strict=False) if carrier in carriers] or wanted
        hours = self.units.hours if series else None
        found = {conversion(unit, self.units.spelt(own), GAS.amount in own, hours) for own in wanted}
        return found.pop() if len(found) == 1 else None

    def note_conversions(self, fields: Collection[Field], ignored: list[SheetColumn]) -> None:
        """A column that is ignored may still say which money the figures are in."""
        currencies = self.asker.faults.currencies
        for own in (own for own in ignored if not own.is_set_aside and currency_in(as_text(own.first))):
            for code in filter(None, map(currency_in, set(map(as_text, own.cells)))):
                currencies.setdefault(code, (self.asker.source, self.layout.row, own.head))
        alike: dict[str, list[str]] = {}
        money = next(iter(currencies), self.units.money)  # which the case is about to take on
        for field in (field for field in fields if field.conversion and not is_share(field.column)):
            wanted = field.column.unit.replace(self.units.money, money)
            alike.setdefault(field.conversion.told(field.unit, wanted), []).append(quoted(field.name))
        for told, names in alike.items():
            self.asker.note(f"{'each of ' if names[1:] else ''}{listed(names)} {told}")
