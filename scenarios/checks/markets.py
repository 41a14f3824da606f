"""Checks of what a case says of zones, reserves and commitment."""

from seqeq.scenarios.checks.across import Tables, known_names, sound, sound_rows
from seqeq.scenarios.errors import Faults
from seqeq.scenarios.text import listed, natural_order, quoted, suggestion


def zones_cover_buses(tables: Tables, faults: Faults) -> None:
    buses, used = tables["buses"], known_names(tables, "bus")
    if not buses.numbers or not sound(buses, "name", "zone") or not sound(tables["lines"], "from_bus", "to_bus"):
        return
    if strangers := [name for name in buses["name"] if name not in used]:
        faults.note(buses.source, f"ignored {listed(map(quoted, strangers))}, which no other table names as a bus.")
    if not any(buses["zone"]):
        return
    for number, name, zone in zip(buses.numbers, buses["name"], buses["zone"], strict=True):
        if not zone and name in used:
            faults.add(buses.source, "is empty. Give a zone for every bus, or for none.", number, "zone")
    if missing := sorted(used - set(buses["name"]), key=natural_order):
        problem = f"has no row for {listed(map(quoted, missing))}. Add one, as every bus needs a zone."
        faults.add(buses.source, problem, column="name")


def transfers_join_zones(tables: Tables, faults: Faults) -> None:
    buses, limits, used = tables["buses"], tables["transfer_limits"], known_names(tables, "bus")
    if not limits.numbers or not sound(buses, "name", "zone"):
        return
    zones = sorted({zone for name, zone in zip(buses["name"], buses["zone"], strict=True) if zone and name in used})
    if not zones:
        faults.add(limits.source, f"needs zones. Give each bus one in {buses.source}.")
    for number, limit in sound_rows(limits) if zones else ():
        for end in ("from_zone", "to_zone"):
            if (zone := getattr(limit, end)) not in zones:
                problem = f"unknown zone {quoted(zone)}: {buses.source} puts no bus of the case in it."
                faults.add(limits.source, problem + suggestion(zone, zones), number, end)
        if limit.from_zone == limit.to_zone:
            faults.add(limits.source, "a transfer must join two different zones.", number, "to_zone")


def reserves_are_given(tables: Tables, faults: Faults) -> None:
    reserves = tables["reserves"]
    if reserves.numbers and sound(reserves, "up", "down") and {*reserves["up"], *reserves["down"]} == {None}:
        faults.add(reserves.source, "has no requirement. Fill in a column `up` or `down`.", reserves.header_row)


def commitment_is_sound(tables: Tables, faults: Faults) -> None:
    plants, least = tables["generators"], tables["min_outputs"]
    problem = "a committable plant's output cannot be negative. Raise it to 0, or make the plant not committable."
    for number, plant in (row for row in sound_rows(plants) if row[1].committable):
        for column in ("min_output", "initial_output"):
            if (getattr(plant, column) or 0) < 0:
                faults.add(plants.source, problem, number, column)
        if plant.initial_hours == 0:
            faults.add(plants.source, "is neither on nor off. Leave it empty, or give a time.", number, "initial_hours")
        elif (plant.initial_hours or 0) < 0 and plant.initial_output != 0:
            faults.add(plants.source, "must be 0, as initial_hours says that it is off.", number, "initial_output")
        series = zip(least.numbers, least[plant.name], strict=True) if plant.name in least.series else ()
        for row in [row for row, value in series if (value or 0) < 0][:1]:
            faults.add(least.source, problem, row, plant.name)


MARKET_CHECKS = zones_cover_buses, transfers_join_zones, reserves_are_given, commitment_is_sound
