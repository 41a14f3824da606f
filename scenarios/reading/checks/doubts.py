"""What is valid, but may not be what was meant."""

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.reading.checks.across import Tables, linked_places, mentions, sound_rows
from seqeq.scenarios.reading.units import conversion
from seqeq.scenarios.text import fold, listed, quoted

_EFFICIENCIES = 0.1, 0.75  # of any plant that burns gas
_LARGE = 5.0  # a capacity that a series of at most 1 is unlikely to be meant for
_FEW = 20  # among more farms than this, some are likely to be becalmed


def regulation_pays(tables: Tables, faults: Faults) -> None:
    """Profit counts `cost` on the final output, whatever was offered for regulating."""
    for parsed in (tables["generators"], tables["gas_suppliers"]):
        units = [unit for _, unit in sound_rows(parsed)] if parsed.readable else []
        rising = [quoted(u.name) for u in units if u.up_cost < u.cost and u.up_capacity and u.capacity]
        falling = [quoted(u.name) for u in units if u.down_cost > u.cost and u.down_capacity and u.capacity]
        if rising:
            faults.note(parsed.source, f"cost is above up_cost, so these can lose money by rising: {listed(rising)}.")
        if falling:
            remark = f"cost is below down_cost, so these can lose money by falling: {listed(falling)}."
            faults.note(parsed.source, remark)


def demand_is_summed(tables: Tables, faults: Faults) -> None:
    for carrier, network, place in (("power", "lines", "bus"), ("gas", "pipes", "gas_node")):
        demand = tables[f"{carrier}_demand"]
        is_one_place = not tables[network].numbers and not linked_places(tables, carrier)
        used = {name for parsed, *_, name in mentions(tables, place) if parsed is not demand}
        if len(demand.series) > 1 and is_one_place and set(demand.series) - used:
            faults.note(demand.source, f"with no {network}, demand is the sum of {listed(map(quoted, demand.series))}.")


def spellings_differ(tables: Tables, faults: Faults) -> None:
    for parsed in tables.values():
        for column in ("area", "owner"):
            first: dict[str, str] = {}
            for name in dict.fromkeys(filter(None, parsed[column])):
                if (other := first.setdefault(fold(name), name)) != name:
                    faults.note(parsed.source, f"{quoted(other)} and {quoted(name)} count as different {column}s.")


def names_are_no_comments(tables: Tables, faults: Faults) -> None:
    for parsed in tables.values():
        if hashed := [quoted(name) for name in parsed["name"] if name and name[0] == "#" and name[1:2].isalpha()]:
            faults.note(parsed.source, f"took {listed(hashed)} for a name. A comment has a space after its #.")


def heat_rates_are_likely(tables: Tables, faults: Faults) -> None:
    plants = [plant for _, plant in sound_rows(tables["generators"])]
    source, gas = tables["generators"].source, tables["generators"].units.gas_unit
    if dry := [quoted(plant.name) for plant in plants if not plant.heat_rate and (plant.gas_node or plant.fuel_zone)]:
        faults.note(source, f"these have a gas_node or fuel_zone but no heat_rate, so they burn no gas: {listed(dry)}.")
    if (found := conversion(POWER.amount, gas, True)) is None:
        return
    ideal, (least, most) = found.factor, _EFFICIENCIES
    if odd := [plant for plant in plants if plant.heat_rate and not least <= ideal / plant.heat_rate <= most]:
        rate, unit = odd[0].heat_rate, f"{gas}/{POWER.amount}"
        guesses = {"an efficiency": ideal / rate, "an efficiency in per cent": 100 * ideal / rate}
        guesses |= {"in Btu/kWh": rate / 1000}
        likely = [
            f" If it is {what}, the heat rate is about {value:.3g}."
            for what, value in guesses.items()
            if least <= ideal / value <= most
        ]
        remark = f"no plant has a heat_rate of {rate:g} {unit}, which is an efficiency of {ideal / rate:.0%}"
        faults.note(source, f"{remark}: {listed(quoted(plant.name) for plant in odd)}.{''.join(likely[:1])}")


def stores_keep_something(tables: Tables, faults: Faults) -> None:
    stores = [store for _, store in sound_rows(tables["storage"])]
    if poor := [quoted(s.name) for s in stores if min(s.charge_efficiency, s.discharge_efficiency) <= 0.01]:
        remark = f"these have an efficiency of 1% or less: {listed(poor)}."
        faults.note(tables["storage"].source, f"{remark} Under a header in %, write 90 and not 0.9.")


def carriers_are_meant(tables: Tables, faults: Faults) -> None:
    for parsed in (tables[name] for name in ("storage", "flexible_demand", "virtual_bidders")):
        rows = zip(parsed["name"], parsed["carrier"], parsed["bus"], parsed["node"], strict=True)
        if unsure := [quoted(name) for name, carrier, bus, node in rows if name and node and not (carrier or bus)]:
            faults.note(parsed.source, f"these have a gas node but no carrier, so they trade power: {listed(unsure)}.")


def series_are_no_shares(tables: Tables, faults: Faults) -> None:
    sizes = {
        n: c
        for parsed in tables.values()
        if parsed.table.trades
        for n, c in zip(parsed["name"], parsed["capacity"], strict=True)
    }
    for series in (tables[name] for name in ("wind", "forecast", "availability", "min_outputs")):
        large = [n for n in series.series if (sizes.get(n) or 0) >= _LARGE and any(series[n])]
        small = [n for n in large if max(v or 0 for v in series[n]) <= 1]
        if small and (len(large) <= _FEW or 2 * len(small) > len(large)):
            remark = f"these look like capacity factors, but are read as amounts: {listed(map(quoted, small))}."
            faults.note(series.source, f"{remark} If they are shares of the capacity, add (pu) to their headers.")


DOUBTS = (
    regulation_pays,
    demand_is_summed,
    spellings_differ,
    names_are_no_comments,
    heat_rates_are_likely,
    stores_keep_something,
    carriers_are_meant,
    series_are_no_shares,
)
