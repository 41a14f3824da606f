"""Checks of the places and names that tables share. Each passes over what an earlier fault has left unreadable."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import CARRIERS, GAS, POWER, Carrier
from seqeq.scenarios.reading.header import Known
from seqeq.scenarios.reading.parsed import Parsed
from seqeq.scenarios.schema import PLACES, Column
from seqeq.scenarios.text import listed, quoted, suggestion

Tables = Mapping[str, Parsed]
UNITS = "generators", "gas_suppliers", "links", "flexible_demand"  # whose names may head a series
_TRADERS = {"unit": UNITS, "farm": ("wind_farms",), "store": ("storage",)}
_PLURALS = {"power": "buses", "gas": "gas nodes"}
ROUNDING = 1 + 1e-9


def sound(parsed: Parsed, *columns: str) -> bool:
    return parsed.readable and not any(column in columns for _, column in parsed.faulty)


def sound_rows(parsed: Parsed) -> Iterator[tuple[int, SimpleNamespace]]:
    """The rows in which every cell could be read."""
    columns = {column.name: parsed.meant(column.name) for column in parsed.table.columns}
    faulty = {number for number, _ in parsed.faulty}
    for i, number in enumerate(parsed.numbers):
        if number not in faulty:
            yield number, SimpleNamespace(**{name: values[i] for name, values in columns.items()})


def mentions(tables: Tables, place: str) -> Iterator[tuple[Parsed, int, str, str]]:
    """Each cell or header that names such a place: its table, row, column and the name."""
    for parsed in tables.values():
        if parsed.table.series and parsed.table.series.refers_to == place:
            yield from ((parsed, parsed.header_row, name, name) for name in parsed.series)
        for column in parsed.table.columns:
            if column.refers_to == place:
                cells = zip(parsed.numbers, parsed[column.name], strict=True)
                yield from ((parsed, number, column.name, name) for number, name in cells if name)
            elif column.carrier_in:
                ends = zip(parsed.numbers, parsed[column.name], parsed.meant(column.carrier_in), strict=True)
                yield from ((parsed, n, column.name, name) for n, name, c in ends if name and PLACES.get(c) == place)


def known_traders(tables: Tables, kind: str) -> dict[str, Known]:
    """Those that may head a series of this kind."""
    found: dict[str, Known] = {}
    for parsed in (tables[name] for name in _TRADERS[kind]):
        usual = next((c.name for c in CARRIERS.values() if c.sellers == parsed.table.name), POWER.name)
        carriers = parsed["from_carrier" if parsed is tables["links"] else "carrier"]
        rows = zip(parsed["name"], carriers, parsed["capacity"], strict=True)
        found |= {name: Known(carrier or usual, capacity) for name, carrier, capacity in rows if name}
    return found


def known_in(tables: Tables, place: str) -> dict[str, Known]:
    return known_traders(tables, place) if place in _TRADERS else dict.fromkeys(known_names(tables, place), Known())


def known_names(tables: Tables, place: str) -> set[str]:
    """The buses or gas nodes that the tables read so far speak of."""
    declared: dict[str, list[Any]] = {
        "bus": tables["lines"]["from_bus"] + tables["lines"]["to_bus"],
        "gas_node": tables["gas_nodes"]["name"],
    }
    return {*filter(None, declared[place]), *(name for *_, name in mentions(tables, place))}


def check_references(tables: Tables, place: str, names: set[Any], lack: str, faults: Faults) -> None:
    for parsed, number, column, name in mentions(tables, place):
        if name not in names:
            problem = f"unknown {place.replace('_', ' ')} {quoted(name)}: {lack}."
            problem += suggestion(name, known := sorted(filter(None, names)))
            if known and name in parsed.series:
                problem += parsed.asker.how("To read it as one,", "rename", known[0], name)
            faults.add(parsed.source, problem, number, column)


def _needs_place(parsed: Parsed, column: Column) -> list[bool]:
    if not column.needed_if:
        return [True] * len(parsed.numbers)
    other, *wanted = column.needed_if
    return [value in wanted if wanted else value is not None for value in parsed.meant(other)]


def _check_placed(tables: Tables, place: str, network: str, faults: Faults) -> None:
    for parsed in tables.values():
        for column in parsed.table.columns:
            if column.refers_to == place and not column.required:
                cells = zip(parsed.numbers, parsed[column.name], _needs_place(parsed, column), strict=True)
                for number, name, needed in cells:
                    if needed and name is None and (number, column.name) not in parsed.faulty:
                        faults.add(parsed.source, f"is empty, but a case with {network} needs it.", number, column.name)


def names_differ(tables: Tables, faults: Faults) -> None:
    first: dict[str, Parsed] = {}
    for parsed in tables.values():
        for number, name in zip(parsed.numbers, parsed["name"], strict=True):
            if parsed.table.trades and name and first.setdefault(name, parsed) is not parsed:
                faults.add(
                    parsed.source,
                    f"duplicate: {quoted(name)} is in {first[name].source} too. Rename one.",
                    number,
                    "name",
                )


def grid_is_sound(tables: Tables, faults: Faults) -> None:
    lines = tables["lines"]
    for number, line in sound_rows(lines):
        if line.from_bus == line.to_bus:
            faults.add(lines.source, "a line must join two different buses.", number, "to_bus")
        if line.reactance == 0:
            faults.add(lines.source, "must not be zero. Join the two buses into one instead.", number, "reactance")
    if lines.numbers and sound(lines, "from_bus", "to_bus"):
        _check_reached(tables, POWER, {*lines["from_bus"], *lines["to_bus"]}, lines, faults)
        _check_placed(tables, "bus", "lines", faults)


def linked_places(tables: Tables, carrier: str) -> dict[str, set[str]]:
    """Each place that a link joins to another of the same carrier, with those others."""
    neighbours: dict[str, set[str]] = {}
    for _, link in sound_rows(tables["links"]):
        start, end = getattr(link, "from"), link.to
        if link.from_carrier == link.to_carrier == carrier and start != end:
            neighbours.setdefault(start, set()).add(end)
            neighbours.setdefault(end, set()).add(start)
    return neighbours


def _check_reached(tables: Tables, carrier: Carrier, wired: set[str], network: Parsed, faults: Faults) -> None:
    """A place off the lines or pipes must be able to trade, or it is a misspelling. Links may be its way to do so."""
    place, links = PLACES[carrier.name], tables["links"]
    named_in: dict[str, set[str]] = {}  # the tables that name each place
    for parsed, *_, name in mentions(tables, place):
        named_in.setdefault(name, set()).add(parsed.table.name)
    neighbours = linked_places(tables, carrier.name)

    def can_trade(name: str) -> bool:
        own = named_in[name]
        if links.table.name in own:
            return len(own) > 1 or len(neighbours.get(name, ())) > 1 or _joins_both_carriers(links, carrier, name)
        if carrier is POWER:
            return "power_demand" in own and len(own) > 1
        return carrier.sellers in own and len(own) > 1

    sound_names = {name for name in named_in if name in wired or can_trade(name)}
    element = "link" if network is links else carrier.link
    if islands := sorted(sound_names - wired - (neighbours.keys() if network is links else set())):
        faults.note(network.source, f"no {element} reaches {listed(map(quoted, islands))}: each is an island.")
    for parsed, number, column, name in mentions(tables, place):
        if name not in sound_names:
            lack = "nothing else is there" if parsed is network else f"no {element} reaches it"
            problem = f"unknown {place.replace('_', ' ')} {quoted(name)}: {lack}."
            faults.add(parsed.source, problem + suggestion(name, sorted(wired | sound_names)), number, column)


def _joins_both_carriers(links: Parsed, carrier: Carrier, name: str) -> bool:
    """Whether a place has a link within its carrier and one to the other, as where a cable feeds an electrolyser."""
    here = carrier.name, name
    own = [k for _, k in sound_rows(links) if here in ((k.from_carrier, getattr(k, "from")), (k.to_carrier, k.to))]
    return len({link.from_carrier == link.to_carrier for link in own}) == 2


def links_divide_places(tables: Tables, faults: Faults) -> None:
    """A link between two buses or two gas nodes makes them places, just as a line or a pipe would."""
    links = tables["links"]
    if not links.readable or links.faulty:
        return
    for carrier in (POWER, GAS):
        network = tables[f"{carrier.link}s"]
        if network.readable and not network.numbers and linked_places(tables, carrier.name):
            found = len(faults.found)
            _check_placed(tables, PLACES[carrier.name], f"a link between two {_PLURALS[carrier.name]}", faults)
            if len(faults.found) == found:  # or the link's ends would seem unknown too
                _check_reached(tables, carrier, set(), links, faults)


def gas_nodes_are_known(tables: Tables, faults: Faults) -> None:
    nodes = tables["gas_nodes"]
    if tables["pipes"].numbers and not nodes.numbers and nodes.readable:
        faults.add(nodes.source, "is missing or empty, but the pipes need their nodes' pressure limits.")
    elif tables["pipes"].numbers and sound(nodes, "name"):
        check_references(tables, "gas_node", set(nodes["name"]), f"it is not in {nodes.source}", faults)
        _check_placed(tables, "gas_node", "pipes", faults)


def linepack_range(pipe: Any, inlet: Any, outlet: Any) -> tuple[float, float]:
    """The least and most gas that a pipe holds within the pressure limits of its two nodes."""
    top = min(pipe.compressor_ratio * inlet.max_pressure, max(inlet.max_pressure, outlet.max_pressure))
    lowest = 0 if pipe.control_valve else inlet.min_pressure
    if pipe.reversible:
        least = min(inlet.min_pressure, max(lowest, outlet.min_pressure)) + outlet.min_pressure
        most = top + outlet.max_pressure
    else:
        least = max(lowest, outlet.min_pressure) + outlet.min_pressure
        most = top + min(top, outlet.max_pressure)
    return pipe.linepack_constant * least / 2, pipe.linepack_constant * most / 2


def pipes_fit_pressures(tables: Tables, faults: Faults) -> None:
    pipes = tables["pipes"]
    nodes = {node.name: node for _, node in sound_rows(tables["gas_nodes"]) if node.min_pressure <= node.max_pressure}
    for number, pipe in sound_rows(pipes):
        inlet, outlet = nodes.get(pipe.from_node), nodes.get(pipe.to_node)
        if pipe.from_node == pipe.to_node:
            faults.add(pipes.source, "a pipe must join two different nodes.", number, "to_node")
        elif inlet and outlet:
            least, most = linepack_range(pipe, inlet, outlet)
            if not pipe.reversible and outlet.min_pressure > pipe.compressor_ratio * inlet.max_pressure * ROUNDING:
                problem = f"its least pressure is above all that {quoted(inlet.name)} can give. Add a compressor."
                faults.add(pipes.source, problem, number, "to_node")
            elif not least / ROUNDING <= pipe.initial_linepack <= most * ROUNDING:
                problem = (
                    f"within its pressure limits the pipe holds {least:.10g} to {most:.10g} {pipes.units.gas_unit}"
                )
                faults.add(pipes.source, f"{problem}, not {pipe.initial_linepack:.10g}.", number, "initial_linepack")


def plants_have_fuel(tables: Tables, faults: Faults) -> None:
    plants, suppliers, demand = tables["generators"], tables["gas_suppliers"], tables["gas_demand"]
    injected = any((value or 0) < 0 for node in demand.series for value in demand[node])
    injected |= "gas" in tables["links"]["to_carrier"]
    by_period = tables["offer_prices"].series
    costs = zip(plants.numbers, plants["name"], plants["cost"], strict=True)
    priced = {number: 0 if name in by_period else cost for number, name, cost in costs}
    free = []
    for number, plant in sound_rows(plants):
        if plant.heat_rate and suppliers.readable and not suppliers.numbers and not injected:
            faults.add(plants.source, f"burns gas, but {suppliers.source} is missing or empty.", number, "heat_rate")
        elif not plant.heat_rate and priced[number] is None and (plant.gas_node or plant.fuel_zone):
            faults.add(plants.source, "is empty, but the plant has a source of gas and no cost.", number, "heat_rate")
        elif not plant.heat_rate and priced[number] is None:
            free.append(quoted(plant.name))
    if free:
        faults.note(plants.source, f"with neither cost nor heat_rate, these offer at 0: {listed(free)}.")


def fuel_zones_match(tables: Tables, faults: Faults) -> None:
    plants, limits = tables["generators"], tables["fuel_limits"]
    if not limits.numbers or not sound(plants, "fuel_zone") or not sound(limits, "fuel_zone"):
        return
    check_references(tables, "fuel_zone", set(limits["fuel_zone"]), f"it has no limit in {limits.source}", faults)
    zones = sorted(set(filter(None, plants["fuel_zone"])))
    for zone in dict.fromkeys(limits["fuel_zone"]):
        if zone not in zones:
            number = limits.numbers[limits["fuel_zone"].index(zone)]
            faults.add(limits.source, f"no plant is in {quoted(zone)}.{suggestion(zone, zones)}", number, "fuel_zone")


def _figures(series: Parsed, row: dict[str, Any], column: str) -> list[float]:
    """A unit's in a series, or else its constant."""
    own = series[row["name"]] if row["name"] in series.series else []
    return [value or 0 for value in own] or [row[column]]


def links_make_no_energy(tables: Tables, faults: Faults) -> None:
    links = tables["links"]
    rows, carriers = [(number, vars(link)) for number, link in sound_rows(links)], links.units.carriers
    back = [1 / rate for rate in tables["generators"]["heat_rate"] if rate]  # the most power made of a unit of gas
    back += [link["efficiency"] for _, link in rows if (link["from_carrier"], link["to_carrier"]) == ("gas", "power")]
    for number, link in rows:
        taken, given, efficiency = carriers[link["from_carrier"]], carriers[link["to_carrier"]], link["efficiency"]
        if (taken, link["from"]) == (given, link["to"]):
            faults.add(links.source, "a link must join two different places.", number, "to")
        elif taken.amount == given.amount and efficiency > 1:
            problem = f"{efficiency:.12g} would make energy. Give a share of at most 1, such as 0.97."
            faults.add(links.source, problem, number, "efficiency")
        elif (taken.name, given.name) == ("power", "gas") and (loop := efficiency * max(back, default=0)) > ROUNDING:
            problem = f"would make energy: burnt again, the gas from 1 {POWER.amount} gives {loop:.6g}. Lower it."
            faults.add(links.source, problem, number, "efficiency")
        elif min(_figures(tables["min_outputs"], link, "min_flow")) < 0 and (
            efficiency != 1 or any(_figures(tables["offer_prices"], link, "cost"))
        ):
            problem = "run backwards, a link with a loss or a cost would make energy or money. Give one for each way."
            faults.add(links.source, problem, number, "min_flow")


def stores_are_sound(tables: Tables, faults: Faults) -> None:
    stores = tables["storage"]
    if sound(stores, "name"):
        check_references(tables, "store", set(stores["name"]), f"it is not in {stores.source}", faults)
    rows = zip(stores["name"], stores["cyclic"], stores["initial_level"], stores["final_level"], strict=True)
    if overruled := [quoted(name) for name, cyclic, *levels in rows if cyclic and any(levels)]:
        faults.note(stores.source, f"a cyclic store has no use for an initial or final level: {listed(overruled)}.")


CHECKS = (
    names_differ,
    grid_is_sound,
    gas_nodes_are_known,
    pipes_fit_pressures,
    plants_have_fuel,
    fuel_zones_match,
    links_make_no_energy,
    stores_are_sound,
)
