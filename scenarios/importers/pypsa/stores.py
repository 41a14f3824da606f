"""PyPSA's storage units and stores as rows of storage.csv."""

import numpy as np

from seqeq.scenarios.case import Array
from seqeq.scenarios.importers.grid import Grid, Record
from seqeq.scenarios.importers.pypsa.plants import is_steered
from seqeq.scenarios.importers.pypsa.source import Element


def add_storage_unit(grid: Grid, unit: Element, record: Record) -> None:
    size, into, out_of = unit.size(), unit.level("efficiency_store"), unit.level("efficiency_dispatch")
    if not out_of:
        unit.lose("efficiency_dispatch", ", where it is 0, and with it the units")
        return
    if not into and unit.level("p_min_pu") < 0:
        unit.lose("efficiency_store", ", where it is 0 and they may still take power")
    if unit.is_unlimited and unit["max_hours"] < np.inf:
        unit.lose("p_nom", ", where it is infinite")
    charging = -size * unit.level("p_min_pu")
    own = {"capacity": size * unit.level("p_max_pu"), "charge_capacity": charging if into else 0.0}
    own |= {"volume": _volume(unit, size, own["charge_capacity"]), "cost": unit.level("marginal_cost", weighted=True)}
    own |= {"charge_efficiency": into or 1, "discharge_efficiency": out_of}
    start = None if unit["cyclic_state_of_charge"] else unit["state_of_charge_initial"]
    _add(grid, unit, record | own, start, unit.series("inflow"))


def _volume(unit: Element, size: float, charging: float) -> float:
    """One without a limit gets room for all that it could ever hold."""
    if unit["max_hours"] < np.inf:
        return float(size * unit["max_hours"])
    return float(unit["state_of_charge_initial"] + unit.source.hours * (charging + unit.series("inflow").clip(0)).sum())


def add_store(grid: Grid, store: Element, record: Record, inflow: Array | None = None) -> None:
    """It has no limit on its power, unless the record brings that of its links."""
    source, lowest = store.source, store.series("e_min_pu")
    size = store.size(source.plenty * source.hours * len(lowest) + store["e_initial"])
    final = size * lowest[-1] if lowest[1:].size and not np.ptp(lowest[:-1]) and lowest[-1] > lowest[0] else None
    least = size * (store.level("e_min_pu") if final is None or store["e_cyclic"] else lowest[0])
    debt = max(-least, 0)  # a level below zero is counted from its lowest
    if debt and store.series("standing_loss").any():
        store.lose("e_min_pu", ", where it is negative and there is a standing loss")
    volume = size * store.level("e_max_pu") + debt
    own = {"volume": volume, "min_level": least + debt, "capacity": volume / source.hours}
    own |= {} if final is None or store["e_cyclic"] else {"final_level": final + debt}
    _add(grid, store, own | record, None if store["e_cyclic"] else store["e_initial"] + debt, inflow)


def _add(grid: Grid, unit: Element, record: Record, start: float | None, inflow: Array | None) -> None:
    """PyPSA lets a store end empty. Without a `start` it is cyclic."""
    if start is not None and start > record["volume"]:
        unit.lose("e_initial" if unit.kind == "stores" else "state_of_charge_initial", ", beyond their volume")
    if record.get("cost", 0) < 0:
        unit.lose("marginal_cost", ", where it is negative")
        record["cost"] = 0
    if start is None:
        record["cyclic"] = True
    elif start:
        record = {"initial_level": min(start, record["volume"]), "final_level": 0} | record
    record["standing_loss"] = unit.level("standing_loss")
    repeated = len(unit.source.snapshot) > len(unit.source.network.snapshots)
    if repeated and start is not None and start < record.get("min_level", 0):
        unit.lose("e_initial", ", where it is below their least level and the snapshots differ in length")
    if record["standing_loss"] and repeated:
        unit.lose("standing_loss", ", as it acts over snapshots of unequal length")
    if inflow is not None and (inflow < 0).any():
        unit.lose("inflow", ", where it is negative")
    if inflow is not None and np.ptp(inflow := inflow.clip(0)):
        grid.series["inflows"][record["name"]] = inflow
    elif inflow is not None:
        record["inflow"] = inflow[0]
    if record.get("charge_capacity") == record["capacity"]:
        del record["charge_capacity"]
    grid.rows["storage"].append(record)


def behind_links(
    bus: str, there: list[Element], emits: dict[str, float]
) -> tuple[Element, str, Record, Array | None] | None:
    """PyPSA's way to give a store efficiencies and power: its own bus, a link each way, and perhaps a free inflow.

    If that is all there is at the bus: the store, the bus that it serves, its figures, and its inflow.
    """
    stores, springs = ([e for e in there if e.kind == kind] for kind in ("stores", "generators"))
    inward, outward = ([e for e in there if e.kind == "links" and e[port] == bus] for port in ("bus1", "bus0"))
    moving = [*springs, *inward, *outward]
    if [len(stores), len(inward), len(outward)] != [1, 1, 1] or len(springs) > 1 or len(there) != 1 + len(moving):
        return None
    (store,), (into,), (out_of,) = stores, inward, outward
    free = [*(e.series("marginal_cost") for e in (store, into, *springs)), *(e.series("p_min_pu") for e in moving)]
    free += [e.series("marginal_cost_quadratic") for e in moving]
    varying = (np.ptp(e.series(name)) for e in (into, out_of) for name in ("p_max_pu", "marginal_cost", "efficiency"))
    if any(varying) or any(emits.get(e["carrier"]) for e in springs):
        return None
    if np.any(free) or any(is_steered(e) or not np.isnan(e.series("p_set")).all() for e in moving):
        return None
    gained, kept, cost = into.level("efficiency"), out_of.level("efficiency"), out_of.level("marginal_cost", True)
    alone = len(into.buses) == len(out_of.buses) == 2 and into["bus0"] == out_of["bus1"] != bus
    if not (alone and 0 < gained <= 1 and 0 < kept <= 1 and cost >= 0 and all(e["sign"] == 1 for e in springs)):
        return None
    record = {"charge_capacity": into.size() * into.level("p_max_pu"), "charge_efficiency": gained, "cost": cost / kept}
    record |= {"capacity": out_of.size() * out_of.level("p_max_pu") * kept, "discharge_efficiency": kept}
    store.remark("took a store, its bus and its two links as one store")
    return store, into["bus0"], record, next((e.limits(e.size())[1] for e in springs), None)
