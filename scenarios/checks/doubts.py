"""What is valid, but may not be what was meant. If that could change the answer, the user is asked."""

import re
import statistics

from seqeq.scenarios.checks.across import Tables, linked_places, mentions, sound_rows
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.reading.cells.units import conversion
from seqeq.scenarios.reading.cells.values import as_text, is_number
from seqeq.scenarios.reading.cells.words import split_unit
from seqeq.scenarios.text import fold, listed, quoted

_EFFICIENCIES = 0.1, 0.75  # of any plant that burns gas
_HEAT_PRICES = 4, 150  # that gas has had, for as much heat as a unit of power holds
_BTU_A_KWH = 3412
_LARGE = 5.0  # a capacity that a series of at most 1 is unlikely to be meant for
_FEW = 20  # among more farms than this, some are likely to be becalmed
_OF_COMMITMENT = "start_cost", "stop_cost", "no_load_cost", "min_up", "min_down", "initial_hours"
# Columns that seqeq lacks: their headers, the cells that would matter, and what to do.
_BEARING = (
    (
        r"(is)?(active|enabled|available|online|inservice|inoperation|operating|operational|include)|(op\w*)?status",
        r"false|no?|0|off.*|out.*|inactive|re(tired)?|closed|decom.*|moth.*|shut.*|planned|proposed|.*construction",
        "Delete the rows that are out of service.",
    ),
    (r"(is)?(retired|decommissioned|mothballed)", r"true|y(es)?|1", "Delete the rows that are out of service."),
    (
        r"(numberof|num|noof|n)?(units|circuits|parallel)(count)?|unitcount|count|availability(factor)?|derat\w*|[ps]maxpu",
        r"(?!(1|100)([.,]0*)? ?%?$)[\d.,]+ ?%?",
        "Multiply the capacity by it.",
    ),
    (
        r"(fuel|co2|carbon|emissions?|variable|marginal)(cost|price)s?|(vom|variableom|varom)(cost)?",
        r".*[1-9].*",
        "Add what it stands for to `cost`.",
    ),
    (r"pminpu", r".*[1-9].*", "Multiply it by the capacity, and head it min_output."),
    (r"ramplimit(up|down)", r".*[1-9].*", "Multiply it by the capacity, and head it ramp_up or ramp_down."),
    (r"loss(es)?", r".*[1-9].*", "Only links and stores have losses, by their efficiency."),
)


def regulation_pays(tables: Tables, faults: Faults) -> None:
    """Profit counts `cost` on the final output, whatever was offered for regulating."""
    for parsed in (tables["generators"], tables["gas_suppliers"]):
        units = [unit for _, unit in sound_rows(parsed)] if parsed.readable else []
        if rising := [quoted(u.name) for u in units if u.up_cost < u.cost and u.up_capacity and u.capacity]:
            parsed.asker.note(f"cost is above up_cost, so these can lose money by rising: {listed(rising)}.")
        if falling := [quoted(u.name) for u in units if u.down_cost > u.cost and u.down_capacity and u.capacity]:
            parsed.asker.note(f"cost is below down_cost, so these can lose money by falling: {listed(falling)}.")


def demand_is_summed(tables: Tables, faults: Faults) -> None:
    for carrier, network, place in (("power", "lines", "bus"), ("gas", "pipes", "gas_node")):
        demand = tables[f"{carrier}_demand"]
        is_one_place = not tables[network].numbers and not linked_places(tables, carrier)
        used = {name for parsed, *_, name in mentions(tables, place) if parsed is not demand}
        scenarios = [name for name in demand.series if name in tables["wind"].scenarios and name not in used]
        if len(scenarios) > 1 and not demand.asker.answers.columns:
            problem = f"{listed(map(quoted, scenarios))} are the wind's scenarios, but here they are added up."
            remedy = "Demand is the same in all, so keep one." + demand.asker.how("Or", "columns", scenarios[:1])
            demand.asker.doubt(scenarios[0], problem, remedy, demand.header_row)
        elif len(demand.series) > 1 and is_one_place and set(demand.series) - used:
            demand.asker.note(f"with no {network}, demand is the sum of {listed(map(quoted, demand.series))}.")


def names_are_meant(tables: Tables, faults: Faults) -> None:
    for parsed in tables.values():
        for column in ("area", "owner"):
            first: dict[str, str] = {}
            for name in dict.fromkeys(filter(None, parsed[column])):
                if (other := first.setdefault(fold(name), name)) != name:
                    problem = f"{quoted(other)} and {quoted(name)} count as different {column}s."
                    parsed.asker.doubt(
                        column, problem, "Spell them alike.", parsed.numbers[parsed[column].index(name)], column
                    )
        for number, name in zip(parsed.numbers, parsed["name"], strict=True):
            if name and name[0] == "#" and name[1:2].isalpha():
                problem, remedy = f"took {quoted(name)} for a name.", "A comment has a space after its #."
                parsed.asker.doubt_in_file(name, problem, remedy, number, bool(parsed.header_row))


def plants_are_meant(tables: Tables, faults: Faults) -> None:
    parsed = tables["generators"]
    asker, plants = parsed.asker, dict(sound_rows(parsed))
    priced = {number for number, cost in zip(parsed.numbers, parsed["cost"], strict=True) if cost is not None}
    said = dict(zip(parsed.numbers, parsed["committable"], strict=True))
    fuelled = {n: plant for n, plant in plants.items() if (plant.gas_node or plant.fuel_zone) and n in priced}
    if dry := {n: quoted(plant.name) for n, plant in fuelled.items() if not plant.heat_rate}:
        problem = f"these have a gas_node or fuel_zone but no heat_rate, so they burn no gas: {listed(dry.values())}."
        asker.doubt("gas_node", problem, "Give each its heat_rate.", min(dry), "heat_rate")
    if on := {
        n: quoted(p.name) for n, p in plants.items() if not p.committable and any(getattr(p, c) for c in _OF_COMMITMENT)
    }:
        problem = "start and no-load costs and least times count only where `committable` is true, and so not for"
        problem += f" {listed(on.values())}."
        if unsaid := [number for number in on if said[number] is None]:
            remedy = "Give each plant true or false in that column." + asker.how("Or", "fill", True, "committable")
            asker.doubt("committable", problem, remedy, unsaid[0], "committable")
        else:
            asker.note(problem)
    figures = [head for head, cells in parsed.ignored.items() if any(map(is_number, cells))]
    if figures and not parsed.values.keys() & {"cost", "heat_rate"} and not tables["offer_prices"].numbers:
        problem = f"has no column cost, so all plants offer at 0, while {listed(map(quoted, figures))} is ignored."
        remedy = "Head their costs 'cost'." + asker.how("Or", "rename", "cost", figures[0])
        asker.doubt("cost", problem, remedy, parsed.header_row)


def ignored_columns_are_harmless(tables: Tables, faults: Faults) -> None:
    """Lists of plants and lines come with many further columns. A few kinds of them would change the answer."""
    for parsed in (parsed for parsed in tables.values() if not parsed.table.series):
        asker = parsed.asker
        for head, cells in parsed.ignored.items():
            name, values = fold(split_unit(head)[0]), [as_text(cell).casefold() for cell in cells]
            for heads, telling, remedy in _BEARING:
                rows = (n for n, value in zip(parsed.numbers, values, strict=False) if re.fullmatch(telling, value))
                if re.fullmatch(heads, name) and (row := next(rows, None)) is not None:
                    remedy += " To have it ignored, put # before its header."
                    asker.doubt(head, f"the column {quoted(head)} has no effect.", remedy, row, head)


def heat_rates_are_likely(tables: Tables, faults: Faults) -> None:
    """Gas may be counted in a unit of the user's own. Its price then shows that, and an odd heat rate is only noted."""
    parsed, (least, most) = tables["generators"], _EFFICIENCIES
    if (found := conversion(POWER.amount, gas := parsed.units.gas_unit, True)) is None:
        return
    ideal, plants = found.factor, sound_rows(parsed)
    if not (
        odd := {n: plant for n, plant in plants if plant.heat_rate and not least <= ideal / plant.heat_rate <= most}
    ):
        return
    rate = odd[min(odd)].heat_rate
    problem = f"no plant has a heat_rate of {rate:g} {gas}/{POWER.amount}, which is an efficiency of {ideal / rate:.0%}"
    problem += f": {listed(quoted(plant.name) for plant in odd.values())}."
    heat_price = ideal * statistics.median([cost for cost in tables["gas_suppliers"]["cost"] if cost] or [3])
    efficiencies = {"an efficiency": rate, "an efficiency in per cent": rate / 100}
    efficiencies |= {"Btu/kWh": _BTU_A_KWH / rate, f"{POWER.amount}_th/{POWER.amount}": 1 / rate}
    meant = next((what for what, efficiency in efficiencies.items() if 0.2 <= efficiency <= 0.7), None)
    if not meant or not _HEAT_PRICES[0] <= heat_price <= _HEAT_PRICES[1]:
        parsed.asker.note(problem)
        return
    problem += f" If it is {meant}, the heat rate is about {ideal / efficiencies[meant]:.3g}."
    remedy = "Correct it." + (parsed.asker.how("Or", "unit", meant, "heat_rate") if "/" in meant else "")
    parsed.asker.doubt("heat_rate", problem, remedy, min(odd), "heat_rate")


def stores_are_meant(tables: Tables, faults: Faults) -> None:
    stores = tables["storage"]
    if {"charge_efficiency", "discharge_efficiency"} & stores.with_unit and (
        poor := {
            n: quoted(s.name) for n, s in sound_rows(stores) if min(s.charge_efficiency, s.discharge_efficiency) <= 0.01
        }
    ):
        problem = f"these have an efficiency of 1% or less: {listed(poor.values())}."
        stores.asker.doubt("efficiency", problem, "Under a header in %, write 90 and not 0.9.", min(poor))
    for parsed in (stores, tables["flexible_demand"], tables["virtual_bidders"]):
        said = dict(zip(parsed.numbers, parsed["carrier"], strict=True))
        if unsure := {n: quoted(own.name) for n, own in sound_rows(parsed) if own.node and not (said[n] or own.bus)}:
            problem = f"these have a gas node but no carrier, so they trade power: {listed(unsure.values())}."
            remedy = "Give each its carrier, power or gas." + parsed.asker.how("Or", "fill", "gas", "carrier")
            parsed.asker.doubt("carrier", problem, remedy, min(unsure), "carrier")


def series_are_no_shares(tables: Tables, faults: Faults) -> None:
    traders = (parsed for parsed in tables.values() if parsed.table.trades)
    sizes = {name: size for parsed in traders for name, size in zip(parsed["name"], parsed["capacity"], strict=True)}
    for series in (tables[name] for name in ("wind", "forecast", "availability", "min_outputs")):
        large = [
            n for n in series.series if (sizes.get(n) or 0) >= _LARGE and any(series[n]) and n not in series.with_unit
        ]
        small = [n for n in large if max(v or 0 for v in series[n]) <= 1]
        if small and (len(large) <= _FEW or 2 * len(small) > len(large)):
            problem = f"these look like capacity factors, but are read as amounts: {listed(map(quoted, small))}."
            remedy = "If they are shares of the capacity, add (pu) to their headers."
            remedy += series.asker.how("Or", "unit", "pu", "" if len(small) == len(series.series) else small[0])
            series.asker.doubt("amounts", problem, remedy, series.header_row, small[0])


DOUBTS = (
    regulation_pays,
    demand_is_summed,
    names_are_meant,
    plants_are_meant,
    ignored_columns_are_harmless,
    heat_rates_are_likely,
    stores_are_meant,
    series_are_no_shares,
)
