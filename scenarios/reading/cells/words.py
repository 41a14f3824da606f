"""The words of a header: its name and its unit, other tools' words for a column, and those that name no place."""

import re

from seqeq.scenarios.reading.cells.units import conversion, is_unclear_power, is_unit, looks_like_unit
from seqeq.scenarios.reading.cells.values import is_share
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import fold, nearest

_NO_PLACE = re.compile(
    r"notes?|comments?|remarks?|index|unnamed:\d+|date|day|hour|time|datetime|timestamp|year|month|week|weekday|quarter|"
    r"minute|season|dow|dayof(week|year)|weekofyear|(is)?weekend|(is)?holiday|timezone|temp|units?"
)
_NO_DEMAND = re.compile(r"\b(temperature|humidity|[mk]var)\b")
_ONLY_A_PRICE = re.compile(r"^(price|rrp|lmp)$|\b((eur|usd|gbp) (per )?[km]wh|price (eur|usd|gbp))\b")
PRICE_WORD = re.compile(r"price|preis|prix|pris|prijs|precio|prezzo|lmp|rrp|(/|per)[km]wh")
_CODE = re.compile(r"(?i:(^|[\s_])(pt)?(id|code|number|nr\.?|no\.))$|[a-z](No|I[dD]|Code)$|^No$")
# Headers with such a word name what is measured, and not where. So their columns need not be parts of one demand.
_QUANTITY = re.compile(
    r"load|demand|last\b|consum|consomm|verbrauch|forbrug|carga|charge|total|gener|erzeug|einspeis|produ|wind|solar|"
    r"\bpv\b|import|export|loss|forecast|prognose|prévision|actual|residual|scenario|price|preis|prix|temp|pump|"
    r"\b(net|gross|low(er)?|high|upper|min|max|mean|median|std|df|nd|tsd|(19|20)\d\d|value|"
    r"winter|spring|summer|autumn|(mon|tues|wednes|thurs|fri|satur|sun)day|jan(uary)?|feb(ruary)?|jul[iy]?|"
    r"t2m|bulb|[hc]dd|doy|dst|quality|revision|version|weight|duration|flag|status)\b"
)
_ALTERNATIVE = re.compile(r"[pq](\d?5|\d0)|(s|sc|scen|szenario|case|run|sample|member|draw|year|week|day)\d+")
_NUMBERED_LOAD = re.compile(r"(load|demand|last|consumer)\d{1,3}")
_LABELS = (
    r"(sub|grand)?totals?|tot(aal|ale|alt)?|toplam|su?o?mm?[ea]?|i.alt|all|overall|(ins)?gesamt\w*|zwischensumme|razem|"
    r"celkem|итого|всего|averages?|avg|mean|mittel(wert)?|durchschnitt\w*|moyenne|m[eé]dia|promedio|ø"
)
_LABEL = re.compile(rf"(?<![^\W\d_])({_LABELS})(?![^\W\d_])|[∑σ]|[合小總总][計计]|합계|平均")
_AMOUNT = re.compile(r"[eé]nerg|arbeit|volum|amount|menge|consum|consomm|verbrau|verbruik|forbru|förbruk|usage")
_IN_A_WORD = r"""[^\s,;:(){}\[\]"'=，：（）]"""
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
    "min_output": (
        "pmin minimumoutput",
        "minimum min mingen minimumgeneration minimumload minload minstable mustrun",
        "stable",
    ),
    "heat_rate": ("", "hr fuelrate fueluse", ""),
    "emission_rate": ("", "emissions co2 emissionfactor co2emissions", ""),
    "start_cost": ("startupcost", "", ""),
    "ramp_up": ("", "ramp ramprate", ""),
    "initial_level": ("", "stateofchargeinitial initialsoc soc", ""),
    "min_level": ("", "socmin minsoc", ""),
    "charge_efficiency": ("efficiencystore", "efficiency roundtripefficiency roundtrip rte", ""),
    "discharge_efficiency": ("efficiencydispatch", "", ""),
    "reversible": ("bidirectional", "", ""),
    "reactance": ("x", "", ""),
    "from_bus": ("bus0 fbus", "", ""),
    "to_bus": ("bus1 tbus", "", ""),
    "group": ("plant area farm", "", ""),
    "quantity": ("", "volume amount capacity mw qty", ""),
}


def words_of(header: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?<!k)(?=[A-Z][a-z]|[kMGT]Wh?\b)", " ", header).casefold())


def names_no_place(header: str, prices: bool = False) -> bool:
    """Such a header is not taken for a series, unless another table has that name, or the series are `prices`."""
    name = split_unit(header)[0]
    words = " ".join(words_of(name))
    priced = not prices and _ONLY_A_PRICE.search(words)
    return bool(priced or _NO_PLACE.fullmatch(fold(name)) or _NO_DEMAND.search(words) or _CODE.search(name))


def is_labelled(label: object) -> bool:
    """As a total or an average."""
    return bool(_LABEL.search(str(label).casefold()))


def names_a_quantity(header: str) -> bool:
    """Or one of several alternatives, as P10 and s1 do. 'Load 1' is a place."""
    if _NUMBERED_LOAD.fullmatch(fold(header)):
        return False
    return bool(_ALTERNATIVE.fullmatch(fold(header)) or _QUANTITY.search(" ".join(words_of(header))))


def names_an_amount(header: str) -> bool:
    """Which may be that of one period, or of an hour."""
    return bool(_AMOUNT.search(header.casefold()))


def units_among(text: str) -> list[str]:
    """The words of a text that are units, apart from those of an amount such as 12 GW."""
    spaced = re.sub(r"[ _]per[ _]", "/", text[:2000]).replace("_", " ")
    words = re.findall(rf"(\d[\d.,]* ?|(?i:mio|million|млн|thousand|tsd|т[ыи]с)\.? )?((?!\d){_IN_A_WORD}+)", spaced)
    units = (f"{number}{word}".rstrip(".") for number, word in words)
    units = (unit for unit in units if len(unit) > 1 or unit == "%")
    return [unit for unit in units if (is_unit(unit) and looks_like_unit(unit)) or is_unclear_power(unit)]


def split_unit(header: str) -> tuple[str, str]:
    """'Capacity (unit)' as 'Capacity' and 'unit'. A unit in brackets may also stand before other words."""
    header = header[:300]
    for found in re.finditer(r"[(\[（]([^()\[\]（）]{1,30})[)\]）]", header):
        if found.start() and looks_like_unit(found[1].strip()):
            return f"{header[: found.start()].strip()} {header[found.end() :].strip()}".strip(), found[1].strip()
    last = re.fullmatch(r"(.+?)[(\[](.{0,30})[)\]]", header, re.DOTALL)
    return (last[1].strip(), last[2].strip()) if last else (header, "")


def trailing_units(header: str) -> list[tuple[str, str]]:
    """The ways to read 'capacity_gw' or 'Capacity in GW' as a name and a unit."""
    gaps = re.finditer(r"[\s_,;:，：]+(?:in[\s_]+)?|(?=/)|(?<=[a-z])(?=[kKMGT]Wh?$)", header[:100])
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
            fits = not unit or (column.kind == "number" and fold(unit) != "pu") or is_share(column)  # not p_max_pu
            if fits and fold(name) in (key, *_OTHER_WORDS.get(column.name, ("",))[0].split()):
                return column, unit, False
    return None


def near_miss(header: str, absent: list[Column], table: Table) -> str | None:
    """The absent column that this one may have been meant for."""
    name = min((split_unit(header)[0], *(own for own, _ in trailing_units(header))), key=len)
    if fold(header).startswith("ramplimit"):  # PyPSA's are shares of the capacity, and asked about as such
        return None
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
        if fold(name) in doubtful or (words & telling and (fits or not unit or column.name in ("cost", "capacity"))):
            return column.name
        if column.name in ("cost", "capacity") and fits and unit == header:
            return column.name
    meant = nearest(name, (column.name for column in absent if not unit or column.kind == "number"))
    return meant if meant or table.series else nearest(name, (column.name for column in table.columns), 0.9)
