"""Read a PyPSA network as the dispatch problem that PyPSA would solve."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from seqeq.scenarios.goods import GAS, MONEY, POWER
from seqeq.scenarios.importers.grid import Grid, Record
from seqeq.scenarios.importers.pypsa.gas import gas_bus, unit_of
from seqeq.scenarios.importers.pypsa.plants import add_plant
from seqeq.scenarios.importers.pypsa.source import Element, Source, open_network, quiet_pypsa
from seqeq.scenarios.importers.pypsa.stores import add_storage_unit, add_store, behind_links
from seqeq.scenarios.importers.pypsa.understood import lose_the_rest
from seqeq.scenarios.importers.remarks import Remarks

_ELECTRIC = "ac", "dc", "", "electricity", "low voltage"
_OF_CAPACITY = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)


class _Reader:
    def __init__(self, network: Any, remarks: Remarks, own_gas: bool) -> None:
        self.network, self.source = network, Source(network, remarks)
        self.grid, self.remark = Grid(remarks, len(self.source.snapshot), self.source.times()), remarks.add
        self.lose, self.grid.keeps_constants = remarks.lose, True
        self.carriers: dict[str, str] = self.source.static["buses"]["carrier"].to_dict()
        self.left: list[Element] = []  # those that are still to be added
        for element in (element for elements in self.source.elements.values() for element in elements):
            if element.buses and all(bus in self.carriers for bus in element.buses.values()):
                self.left.append(element)
            else:
                element.lose("bus", ", where it is unknown, and with it the elements")
        self.emits, self.cap = self._emissions()
        self.docked = {
            bus: found for bus, there in self._at().items() if (found := behind_links(bus, there, self.emits))
        }
        self.left = [e for e in self.left if not self.docked.keys() & e.buses.values()]
        at = self._at()
        for store, bus, *_ in self.docked.values():
            at[bus].append(store)
        self.gas = gas_bus(at, self.carriers, self.emits, self.cap is not None) if own_gas else None

    def _at(self) -> dict[str, list[Element]]:
        found = defaultdict(list)
        for element in self.left:
            for bus in dict.fromkeys(element.buses.values()):
                found[bus].append(element)
        return found

    def _emissions(self) -> tuple[dict[str, float], float | None]:
        """The rate for each carrier, and the cap."""
        caps, attribute, carriers = [], "co2_emissions", self.source.static["carriers"]
        for name, row in self.network.c.global_constraints.static.iterrows():
            if row["type"] in _OF_CAPACITY:
                self.remark("dropped global constraints on what may be built", name)
            elif row["type"] != "primary_energy" or row["carrier_attribute"] != attribute or row["sense"] == ">=":
                self.lose("global_constraints", "that are no upper limit on CO₂", name)
            elif row["constant"] < math.inf:
                caps.append(float(row["constant"]))
                if row["sense"] != "<=":
                    self.lose("sense", "of a limit on CO₂, where it is an equation and not an upper limit", name)
        weights = self.source.weights["generators"]
        if caps and np.ptp(weights):
            self.lose("snapshot_weightings", "for the limit on CO₂, where they differ from their mean")
        return carriers[attribute].dropna().to_dict(), min(caps) / float(weights.mean()) if caps else None

    def _place(self, bus: str) -> Record:
        return {"carrier": GAS.name, "node": bus} if self.gas and bus == self.gas.name else {"bus": bus}

    def _unfit(self, link: Element) -> list[str]:
        """The buses that a case's link could not serve as this one does."""
        ends, efficiency = [link["bus0"], link["bus1"]], link.level("efficiency")
        converts = (
            self.gas is not None
            and self.gas.name in ends
            and (self.gas.name == ends[0] or self._unit() != POWER.amount)
        )
        if ends[0] == ends[1] or efficiency <= 0 or (efficiency > 1 and not converts):
            link.lose("efficiency", ", where it is not a share or they join a bus to itself, and with it the links")
            self.left.remove(link)
            return list(link.buses.values())
        further = {port: bus for port, bus in link.buses.items() if port not in ("bus0", "bus1")}
        further = {port: bus for port, bus in further.items() if not (self.gas and bus in self.gas.counters)}
        for port in (port for port in further if link.series(f"efficiency{port[3:]}").any()):
            link.lose(port)
        return [bus for port, bus in further.items() if link.series(f"efficiency{port[3:]}").any()]

    def _unit(self) -> str:
        return unit_of(self.gas and self.source.static["buses"].at[self.gas.name, "unit"])

    def _drop_what_cannot_balance(self) -> None:
        """A bus of another carrier goes with all that stands there, once it has lost a link."""
        hit = {bus for link in [e for e in self.left if e.kind == "links"] for bus in self._unfit(link)}
        processes = self.network.c.processes.static.query("active")
        hit |= set(processes.filter(regex=r"^bus\d").to_numpy().ravel()) & self.carriers.keys()
        while lost := {b for b in hit if self.carriers[b].lower() not in _ELECTRIC and "bus" in self._place(b)}:
            gone = [e for e in self.left if lost & {e.buses.get(port) for port in ("bus", "bus0", "bus1")}]
            for element in gone:
                element.remark(f"dropped {element.kind} at buses that are not electric and have lost a link")
            self.docked = {bus: found for bus, found in self.docked.items() if found[1] not in lost}
            self.left, hit = [e for e in self.left if e not in set(gone)], {b for e in gone for b in e.buses.values()}

    def add_load(self, load: Element) -> None:
        carrier = self._place(load["bus"]).get("carrier", POWER.name)
        self.grid.add_demand(load["bus"], amount := -load["sign"] * load.series("p_set"), carrier)
        if self.gas and self.cap is not None and carrier == GAS.name and self.gas.emits:
            self.cap -= self.gas.emits * self.source.hours * float(amount.sum())
            load.remark("took the emissions of gas demand off the CO₂ limit")

    def add_generator(self, unit: Element) -> None:
        if not unit["sign"]:
            raise unit.refuse("sign must not be 0.")
        record: Record = {"name": self.grid.named(unit.name, "generator")}
        if "node" in self._place(unit["bus"]):
            cost = self.source.weights["objective"] * unit.series("marginal_cost")
            self.grid.add_unit(record | {"node": unit["bus"]}, *unit.limits(unit.size()), cost)
            return
        if rate := self.emits.get(unit["carrier"], 0):
            if not (efficiency := unit.level("efficiency", matters=self.cap is not None)):
                raise unit.refuse("emits, so its efficiency must not be 0.")
            rate = rate / efficiency / unit["sign"]
        add_plant(self.grid, unit, record | {"bus": unit["bus"], "emission_rate": rate}, unit["sign"])

    def add_link(self, link: Element) -> None:
        if self.gas and link["bus0"] == self.gas.name:
            counters = self.gas.counters.items()
            rates = {bus: self.emits.get(e["carrier"], 0) for bus, e in counters}
            rates |= {bus: rates[bus] / e.level("efficiency") for bus, e in counters if e.kind == "generators"}
            self.gas.add_plant(self.grid, link, rates)
            return
        record = {"name": self.grid.named(link.name, "link"), "from": link["bus0"], "to": link["bus1"]}
        record |= {"to_carrier": GAS.name} if "node" in self._place(link["bus1"]) else {}
        low, high = link.limits(link.size())
        ramps = [f"ramp_limit_{when}" for when in ("up", "down", "start_up", "shut_down")]
        unheld = [ramp for ramp in ramps if not np.isnan(link.series(ramp)).all()]
        for attribute in unheld + [
            name for name in ("committable", "marginal_cost_quadratic") if link.series(name).any()
        ]:
            link.lose(attribute, " that burn no gas")
        least, cost = low.clip(max=0) if link["committable"] else low, link.series("marginal_cost")
        self.grid.add_link(record, least, high, link.level("efficiency"), self.source.weights["objective"] * cost)

    def add_store(self, store: Element) -> None:
        """Its marginal cost is on its net output, so it is paid for charging. A link can have such a cost."""
        name, place = self.grid.named(store.name, "store"), self._place(store["bus"])
        if (cost := self.source.weights["objective"] * store.series("marginal_cost")).any():
            place = {"bus": f"inside {name}"}
            store.remark("put stores with a marginal cost behind a link that has it")
        add_store(self.grid, store, {"name": name} | place)
        if cost.any():
            most, ends = self.grid.rows["storage"][-1]["capacity"], {"from": place["bus"], "to": store["bus"]}
            self.grid.add_link({"name": self.grid.named(f"{name} link", "link")} | ends, -most, most, 1, cost)

    def add_branches(self, branches: list[Element]) -> None:
        """PyPSA weighs flows by reactance where an island's first bus is AC, and otherwise by resistance."""
        order, lines = {bus: i for i, bus in enumerate(self.carriers)}, self.source.static["lines"].index
        islands = list(nx.connected_components(nx.Graph((e["bus0"], e["bus1"]) for e in branches)))
        first = {bus: own for island in islands for own in [min(island, key=order.__getitem__)] for bus in island}
        weights = {e: e.level("x_pu_eff" if self.carriers[first[e["bus0"]]] == "AC" else "r_pu_eff") for e in branches}
        for e in (e for e in branches if e.kind == "transformers" and not math.isfinite(weights[e])):
            e.lose("s_nom", ", where it is 0 and their impedance is taken per unit on their optimised size")
            weights[e] = e["x"] * e["tap_ratio"] / (e.size() or 1)
        weighed = {first[e["bus0"]] for e, weight in weights.items() if weight}
        for e, weight in weights.items():
            ends, capacity = (e["bus0"], e["bus1"]), e.size(math.inf) * e.level("s_max_pu")
            capacity = 0.0 if math.isnan(capacity) else capacity  # no share of an unlimited size
            if first[ends[0]] not in weighed and ends[0] != ends[1]:
                e.remark("took lines as links, where none in their island has the impedance that PyPSA would use")
                most = min(capacity, self.source.plenty)
                self.grid.add_link(
                    {"name": self.grid.named(e.name, "line"), "from": ends[0], "to": ends[1]}, -most, most
                )
                continue
            shift = e.level("phase_shift") if e.kind == "transformers" else 0
            if abs(shift) > 180:
                e.lose("phase_shift", ", beyond half a turn")
            angle = e["v_ang_max"] if e.kind == "transformers" or e["carrier"] == "AC" else math.inf
            if angle < math.inf and weight != e["x_pu_eff"]:
                e.lose("v_ang_max", " outside AC islands")
                angle = math.inf
            name = f"transformer {e.name}" if e.kind == "transformers" and e.name in lines else e.name
            self.grid.add_line(name, ends, 100 * weight, capacity, shift, (-angle, angle))  # PyPSA's base is 1 MVA

    def read(self) -> Grid:
        grid, gas, counters = self.grid, self.gas, self.gas.counters if self.gas else {}
        self.remark(f"dropped losses and reactive power: the flow is DC; money is taken as {MONEY}")
        self._drop_what_cannot_balance()
        adders = {
            "loads": self.add_load,
            "generators": self.add_generator,
            "links": self.add_link,
            "stores": self.add_store,
        }
        stores = [*(found[0] for found in self.docked.values()), *(e for e in self.left if e.kind.startswith("stor"))]
        for element in (e for e in self.left if e not in counters.values()):
            if element.kind == "storage_units":
                record = {"name": grid.named(element.name, "storage")} | self._place(element["bus"])
                add_storage_unit(grid, element, record)
            elif element.kind in adders:
                adders[element.kind](element)
        for store, bus, figures, inflow in self.docked.values():
            add_store(grid, store, {"name": grid.named(store.name, "store")} | self._place(bus) | figures, inflow)
        for store in (e for e in stores if self.emits.get(e["carrier"]) and e not in counters.values()):
            if self.cap is not None and not store["e_cyclic" if store.kind == "stores" else "cyclic_state_of_charge"]:
                store.lose("co2_emissions", ", which PyPSA counts for a fall in their level")
        self.add_branches([e for e in self.left if e.kind in ("lines", "transformers")])
        if gas:
            for zone in sorted(counters.keys() & {plant.get("fuel_zone") for plant in grid.rows["generators"]}):
                gas.add_limits(grid, zone)
        self._describe_buses()
        grid.settings |= {"period_hours": self.source.hours if self.source.hours != 1 else None, "carbon_cap": self.cap}
        grid.settings |= {"gas_unit": self._unit()} if gas else {}
        limits = {(e.kind, e.name, "e_sum_max") for e in counters.values() if not self.emits.get(e["carrier"])}
        lose_the_rest(self.network, grid.remarks, carried=limits)
        return grid

    def _describe_buses(self) -> None:
        used = [*self.grid.buses(), *(curve.record["bus"] for curve in self.grid.curves)]
        table = self.source.static["buses"]
        table = table[table.index.isin(used)]
        if table[["x", "y"]].fillna(0).any(axis=None):
            self.grid.rows["buses"] = table[["x", "y"]].rename_axis("name").reset_index().to_dict("records")
        # Where such a bus has supply or demand of its own, a market with one price would sell its good as power.
        traded = {e["bus"] for e in self.left if e.kind in ("generators", "loads")}
        for bus in (bus for bus in table.index if self.carriers[bus].lower() not in _ELECTRIC):
            if bus in traded and len({self.carriers[other] for other in table.index}) > 1:
                self.lose("carrier", "of buses that trade another good, which only --day-ahead nodal keeps apart", bus)
            else:
                self.remark("took buses of other carriers as buses of power", bus)


def read_pypsa(given: Path | Any, label: str, own_gas: bool) -> Grid:
    """Without `own_gas` the case's gas is another file's, so a bus of gas stays one of power."""
    with quiet_pypsa() as pypsa:
        return _Reader(open_network(pypsa, given, remarks := Remarks(label)), remarks, own_gas).read()
