"""Checks of a case's series: their periods, their scenarios, and the units that they are for."""

from seqeq.scenarios.checks.across import ROUNDING, UNITS, Tables, check_references, known_traders, sound
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.text import either, listed, quoted, suggestion

PROBABILITY_TOLERANCE = 1e-5
_SHOWN = 5


def _check_complete(parsed: Parsed, count: int, faults: Faults) -> None:
    """Every series must have each of `count` periods."""
    if None in parsed["period"]:
        return
    found: dict[str | None, set[int]] = {}
    for scenario, period in zip(parsed.scenarios, parsed["period"], strict=True):
        found.setdefault(scenario, set()).add(period)
    for scenario, periods in found.items():
        if len(periods) < count and (scenario or not any(found)):
            missing = listed(period for period in range(1, count + 1) if period not in periods)
            whose = f" of scenario {quoted(scenario)}" if scenario else ""
            rule = f"Periods must be {parsed.units.spacing}, with no gaps, unless period_hours says otherwise."
            problem = f"no row for period {missing}{whose}, counting from 1. {rule}"
            faults.add(parsed.source, problem, column="period")


def series_are_complete(tables: Tables, faults: Faults) -> None:
    demand = tables["power_demand"]
    for parsed in (parsed for parsed in tables.values() if parsed.numbers):
        if parsed.table.series and not parsed.series:
            faults.add(parsed.source, f"needs a column for each {parsed.table.series.name}.", parsed.header_row)
        if (parsed.table.series or parsed is tables["reserves"]) and demand.calendar:
            _check_complete(parsed, demand.calendar.count, faults)
        if any(parsed.scenarios):
            cells = zip(parsed.numbers, parsed.scenarios, strict=True)
            for number in [n for n, name in cells if not name and (n, "scenario") not in parsed.faulty][:_SHOWN]:
                faults.add(parsed.source, "is empty. Name a scenario in every row, or in none.", number, "scenario")


def _check_capacity(series: Parsed, name: str, capacity: float | None, whose: str, unit: str, faults: Faults) -> None:
    if capacity is None:
        return
    most = capacity * ROUNDING
    above = [(row, value) for row, value in zip(series.rows_of(name), series[name], strict=True) if (value or 0) > most]
    for row, value in above[:_SHOWN]:
        more = f" So are {len(above) - _SHOWN} later rows." * (len(above) > _SHOWN and row == above[_SHOWN - 1][0])
        problem = f"{value:.12g} {unit} is above {whose} capacity of {capacity:.12g} {unit}."
        faults.add(series.source, f"{problem} Lower it, or raise the capacity.{more}", row, name)


def wind_fits_farms(tables: Tables, faults: Faults) -> None:
    farms, wind, forecast = tables["wind_farms"], tables["wind"], tables["forecast"]
    if not wind.readable or not sound(farms, "name"):
        return
    check_references(tables, "farm", set(farms["name"]), f"it is not in {farms.source}", faults)
    for number, farm, capacity in zip(farms.numbers, farms["name"], farms["capacity"], strict=True):
        if farm not in wind.values:
            faults.add(farms.source, f"{wind.source} has no column of wind for {quoted(farm)}.", number, "name")
        for series in (wind, forecast):
            _check_capacity(series, farm, capacity, "the farm's", POWER.rate, faults)


def series_fit_units(tables: Tables, faults: Faults) -> None:
    if not all(sound(tables[table], "name") for table in UNITS):
        return
    for name, owners in (("availability", UNITS), ("offer_prices", UNITS[:3]), ("min_outputs", UNITS[:3])):
        series, allowed = tables[name], {unit for owner in owners for unit in tables[owner]["name"]}
        units = {unit: known for unit, known in known_traders(tables, "unit").items() if unit in allowed}
        for unit in series.series:
            if unit not in units:
                problem = f"unknown unit {quoted(unit)}: it is not in {either(tables[o].source for o in owners)}."
                hint = " A farm's series go in wind and forecast." if unit in tables["wind_farms"]["name"] else ""
                faults.add(series.source, problem + (hint or suggestion(unit, units)), series.header_row, unit)
            elif name != "offer_prices":
                carrier, capacity = units[unit]
                _check_capacity(series, unit, capacity, "its", series.units.carriers[carrier].rate, faults)


def only_producers_are_uncertain(tables: Tables, faults: Faults) -> None:
    series = tables["availability"]
    for name in {*tables["flexible_demand"]["name"], *tables["links"]["name"]} & set(series.series):
        first: dict[int, float] = {}
        rows = zip(series.numbers, series["period"], series[name], strict=True)
        for number in [n for n, t, value in rows if None not in (t, value) and first.setdefault(t, value) != value][:1]:
            problem = "flexible demand may not differ by scenario, nor may a link. Give the same in each."
            faults.add(series.source, problem, number, name)


def scenarios_agree(tables: Tables, faults: Faults) -> None:
    given = tables["scenarios"]
    if given.numbers and sound(given, "probability"):
        total = sum(given["probability"])
        if abs(total - 1) > PROBABILITY_TOLERANCE:
            faults.add(given.source, f"the probabilities sum to {total:.10g}, not to 1.", column="probability")
    named = [parsed for parsed in tables.values() if any(parsed.scenarios) and sound(parsed, "scenario")]
    named.sort(key=lambda parsed: parsed is not given)
    for parsed, other in (pair for later in named[1:] for pair in ((named[0], later), (later, named[0]))):
        seen = {None, *other.scenarios}
        for number, name in zip(parsed.numbers, parsed.scenarios, strict=True):
            if name not in seen:
                problem = f"scenario {quoted(name)} is missing from {other.source}. All series share one set."
                faults.add(parsed.source, problem, number, "scenario")
                seen.add(name)


SERIES_CHECKS = (series_are_complete, wind_fits_farms, series_fit_units, only_producers_are_uncertain, scenarios_agree)
