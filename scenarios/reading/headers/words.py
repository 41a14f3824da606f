"""The words of a header: its name and its unit, other tools' words for a column, and those that name no place."""

import re

from seqeq.scenarios.reading.units import conversion, is_unit, looks_like_unit
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import fold, nearest

_NOT_A_PLACE = re.compile(
    r"notes?|comments?|remarks?|id|index|unnamed:\d+|date|day|hour|time|datetime|timestamp|year|month|week|weekday|"
    r"quarter|minute|season|dow|dayof(week|year)|weekofyear|(is)?weekend|isholiday|rrp|lmp|hourof(day|year)|timezone|holiday|price|temp|units?"
)
_NO_DEMAND = re.compile(r"\b(temperature|humidity|[mk]var|(eur|usd|gbp) (per )?[km]wh|price (eur|usd|gbp))\b")
# Other tools' words for a column. The first are read as it. The second could mean something else; so could the third,
# which count also among other words.
_OTHER_WORDS = {
    "name": ("plant plantname unitname generator station", "", ""),
    "capacity": (
        "pnom pmax snom installedcapacity netcapacity maxoutput",
        "max maxflow size power ratea fmax smax",
        "limit rating capability ntc kapazität leistung",
    ),
    "cost": (
        "marginalcost variablecost srmc",
        "",
        "price mc vom opex offer bid kosten grenzkosten preis coût prix coste precio costo",
    ),
    "min_output": ("pmin minimumoutput", "minimum min mingen minload minstable pminpu mustrun", ""),
    "heat_rate": ("", "hr fuelrate fueluse", ""),
    "emission_rate": ("", "emissions co2 emissionfactor co2emissions", ""),
    "start_cost": ("startupcost", "", ""),
    "ramp_up": ("", "ramp ramprate ramplimitup", ""),
    "initial_level": ("", "stateofchargeinitial initialsoc soc", ""),
    "charge_efficiency": ("efficiencystore", "efficiency roundtripefficiency roundtrip rte", ""),
    "discharge_efficiency": ("efficiencydispatch", "", ""),
    "reversible": ("bidirectional", "", ""),
    "reactance": ("x", "", ""),
    "from_bus": ("bus0 fbus", "", ""),
    "to_bus": ("bus1 tbus", "", ""),
    "group": ("plant area farm", "", ""),
    "quantity": ("", "volume amount capacity mw qty", ""),
}
# Series that differ in these are no parts of one demand.
ALTERNATIVES = re.compile(
    r"residual|forecast|prognose|prévision|actual|realis|day.?ahead|net.?load|generation|erzeugung|"
    r"transmission.?system|market.?demand|^df$|^(?:da|rt)(?=[ _](?:demand|load))"
)


def words_of(header: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?<!k)(?=[A-Z][a-z]|[kMGT]Wh?\b)", " ", header).casefold())


def names_no_place(header: str) -> bool:
    """Such a header is not taken for a bus, node or farm, unless another table has one of that name."""
    name = split_unit(header)[0]
    return bool(_NOT_A_PLACE.fullmatch(fold(name)) or _NO_DEMAND.search(" ".join(words_of(name))))


def split_unit(header: str) -> tuple[str, str]:
    """'Capacity (unit)' as 'Capacity' and 'unit'. A unit in brackets may also stand before other words."""
    header = header[:300]
    for found in re.finditer(r"[(\[]([^()\[\]]{1,30})[)\]]", header):
        if found.start() and looks_like_unit(found[1].strip()):
            return f"{header[: found.start()].strip()} {header[found.end() :].strip()}".strip(), found[1].strip()
    last = re.fullmatch(r"(.+?)[(\[](.{0,30})[)\]]", header, re.DOTALL)
    return (last[1].strip(), last[2].strip()) if last else (header, "")


def trailing_units(header: str) -> list[tuple[str, str]]:
    """The ways to read 'capacity_gw' or 'Capacity in GW' as a name and a unit."""
    gaps = re.finditer(r"[\s_,;:]+(?:in[\s_]+)?|(?=/)|(?<=[a-z])(?=[kMGT]Wh?$)", header[:100])
    return [(header[: gap.start()], unit) for gap in gaps if gap.start() and is_unit(unit := header[gap.end() :])]


def unit_in(header: str) -> str:
    """The one that it has in brackets, ends in, or consists of; if any."""
    ways = split_unit(header)[1], header, *(unit for _, unit in trailing_units(header))
    return next((unit for unit in ways if looks_like_unit(unit)), "")


def meaning(header: str, table: Table) -> tuple[Column, str, bool] | None:
    """The column that a header names, its unit, and whether it is written as the schema has it."""
    declared = {fold(column.name): column for column in table.columns}
    plain = split_unit(header)
    if fold(plain[0]) in declared:
        return declared[fold(plain[0])], plain[1], True
    for name, unit in () if table.series else (plain, *trailing_units(header)):
        for key, column in declared.items():
            if fold(name) in (key, *_OTHER_WORDS.get(column.name, ("",))[0].split()) and (
                not unit or column.kind == "number"
            ):
                return column, unit, False
    return None


def near_miss(header: str, absent: list[Column], table: Table) -> str | None:
    """The absent column that this one may have been meant for."""
    name = min((split_unit(header)[0], *(own for own, _ in trailing_units(header))), key=len)
    words, unit = {form for word in words_of(name) for form in (word, word.removesuffix("s"))}, unit_in(header)
    for column in (column for column in absent if column.kind == "number" and not table.series):
        same, doubtful, telling = (set(own.split()) for own in _OTHER_WORDS.get(column.name, ("", "", "")))
        fits = any(
            conversion(unit, own, gas) is not None
            for own in (column.unit or "pu").split(" or ")
            for gas in (False, True)
        )
        if set(column.name.split("_")) <= words or fold(name) in same:
            return column.name
        if (fold(name) in doubtful or words & telling) and (fits or not unit or column.name in ("cost", "capacity")):
            return column.name
        if column.name == "cost" and fits and unit == header:
            return column.name
    meant = nearest(name, (column.name for column in absent))
    return meant if meant or table.series else nearest(name, (column.name for column in table.columns), 0.9)
