"""The part of a PyPSA network that is a gas market: one bus of gas, the links that burn it, and their limits."""

import math
from dataclasses import dataclass, field

import numpy as np

from seqeq.scenarios.goods import POWER
from seqeq.scenarios.importers.grid import Grid, Record
from seqeq.scenarios.importers.pypsa.plants import add_plant, is_steered
from seqeq.scenarios.importers.pypsa.source import SIZES, Element

_CARRIERS = "gas", "natural gas", "methane", "ch4"


@dataclass
class GasBus:
    """PyPSA counts emissions where gas is supplied, and a case where it is burnt."""

    name: str
    emits: float  # for each unit supplied
    counters: dict[str, Element] = field(default_factory=dict)  # by bus: what counts the links' emissions or their fuel

    def add_plant(self, grid: Grid, link: Element, rates: dict[str, float]) -> None:
        efficiency, emits = link.level("efficiency"), self.emits
        record: Record = {"name": grid.named(link.name, "link"), "bus": link["bus1"], "gas_node": self.name}
        for port, bus in ((port, bus) for port, bus in link.buses.items() if bus in self.counters):
            emits -= link.level(f"efficiency{port[3:]}") * rates[bus]
            record |= {} if rates[bus] else {"fuel_zone": bus}
        record |= {"heat_rate": 1 / efficiency, "emission_rate": emits / efficiency}
        add_plant(grid, link, record, efficiency)

    def add_limits(self, grid: Grid, zone: str) -> None:
        counter = self.counters[zone]
        source, most = counter.source, counter.size(math.inf) * counter.series("p_max_pu")
        limits = dict(enumerate((source.hours * most).tolist(), 1)) | {"all": counter["e_sum_max"]}
        if limits["all"] < math.inf and (source.weights["generators"] != 1).any():
            counter.lose("e_sum_max", " that limit fuel, as it is weighted otherwise than by the periods' length")
        rows = ({"fuel_zone": zone, "period": period, "limit": limit} for period, limit in limits.items())
        grid.rows["fuel_limits"] += [row for row in rows if row["limit"] < source.plenty * source.hours * len(most)]


def gas_bus(
    at: dict[str, list[Element]], carriers: dict[str, str], emits: dict[str, float], capped: bool
) -> GasBus | None:
    """The one bus of gas, if a case can hold all that stands there. `emits` is by carrier."""
    buses = [bus for bus in at if carriers[bus].lower() in _CARRIERS]
    if len(buses) != 1:
        return None
    there = at[name := buses[0]]
    suppliers, links = ([e for e in there if e.kind == kind] for kind in ("generators", "links"))
    rates = {emits.get(e["carrier"], 0) / e.level("efficiency", matters=capped) for e in suppliers}
    burning = [link for link in links if link["bus0"] == name != link["bus1"]]
    if not rates or (capped and len(rates) > 1) or any(e.kind in ("lines", "transformers") for e in there):
        return None
    if any(is_steered(e) or e.takes or e["sign"] != 1 or e.series("marginal_cost_quadratic").any() for e in suppliers):
        return None
    if any((link.series("p_min_pu") < 0).any() or link.level("efficiency") <= 0 for link in links):
        return None
    if any(e.kind == "stores" and e.series("marginal_cost").any() for e in there):
        return None
    if (rate := max(rates)) and capped and any(e.kind != "loads" and e not in (*suppliers, *burning) for e in there):
        return None
    for supplier in suppliers if len(rates) > 1 else ():
        supplier.remark("counted all gas at the highest of its suppliers' emission rates, which changes no cost")
    further = {bus for link in burning for port, bus in link.buses.items() if port not in ("bus0", "bus1")}
    counters = {bus: _counter(bus, at[bus], burning, emits) for bus in sorted(further)}
    return GasBus(name, rate, {bus: counter for bus, counter in counters.items() if counter})


def _counter(bus: str, there: list[Element], burning: list[Element], emits: dict[str, float]) -> Element | None:
    """The one free generator or store at a bus that only these links' further ports reach."""
    links = [link for link in burning if bus in link.buses.values() and bus not in (link["bus0"], link["bus1"])]
    others = [e for e in there if e not in links]
    if len(others) != 1 or others[0].kind not in ("generators", "stores") or others[0].series("marginal_cost").any():
        return None
    (counter,), ports = others, [(link, port[3:]) for link in links for port in link.buses if link[port] == bus]
    if not _only_counts(counter):
        return None
    shares = [link.level(f"efficiency{number}") for link, number in ports]
    if emits.get(counter["carrier"], 0):
        size = SIZES[counter.kind]
        if math.isfinite(counter[f"{size}_max" if counter[f"{size}_extendable"] else size]):
            counter.lose(size, " that count the links' emissions")
        one_way = all(share <= 0 if counter.kind == "generators" else share >= 0 for share in shares)
        return counter if one_way else None
    limited = counter.kind == "generators" and np.isfinite([counter["p_nom"], counter["e_sum_max"]]).any()
    return counter if limited and set(shares) == {-1} else None


def _only_counts(counter: Element) -> bool:
    if counter.kind == "stores":
        open_ended = (counter.series("e_min_pu") <= 0).all() and (counter.series("e_max_pu") > 0).all()
        return bool(open_ended and not (counter["e_cyclic"] or counter.series("standing_loss").any()))
    free = not (counter.series("p_min_pu").any() or counter.series("marginal_cost_quadratic").any())
    return bool(free and counter["sign"] == 1 and not is_steered(counter) and np.isnan(counter.series("p_set")).all())


def unit_of(label: object) -> str:
    """Of an amount of gas, from its bus's unit, which may be that of a rate."""
    return label.removesuffix("/h") if isinstance(label, str) and label.endswith("/h") else POWER.amount
