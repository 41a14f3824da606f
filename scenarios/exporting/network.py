"""A case's day-ahead market as a PyPSA network."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Array, Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.exporting.understood import account_for_the_rest
from seqeq.scenarios.goods import CARRIERS, GAS, POWER
from seqeq.scenarios.importers.pypsa.source import quiet_pypsa
from seqeq.scenarios.importers.remarks import Remarks, attributes_in
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import check_file, new_file
from seqeq.scenarios.text import printable

_MARKETS = "nodal", "zonal", "uniform"
_LONG = 10**6  # snapshots on or off before the first, after which a plant owes no time


def export_case(
    case: AnyCase, out: str | Path | None = None, *, day_ahead: str = "nodal", drop: str | Iterable[str] | None = None
) -> Any:
    """The day-ahead market as a `pypsa.Network`. Its `meta["notes"]` lists all that was left out.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        out: A `.nc` file to write it to as well.
        day_ahead: `nodal`, `zonal` or `uniform`: the market that the network stands for.
        drop: What may be left out, although PyPSA cannot hold it and the cost could change. Anything else is refused.

    Examples:
        >>> len(seqeq.export_case("two-bus").lines)
        1
    """
    if day_ahead not in _MARKETS:
        raise InputError(printable(f"--day-ahead cannot be {day_ahead!r}; use {', '.join(_MARKETS)}"))
    if out is not None:
        if Path(out).suffix.lower() != ".nc":
            raise InputError(printable(f"cannot write a network to {out}; end the name in .nc"))
        check_file(out)
    case = as_case(case)
    if day_ahead == "zonal" and not case.zones:
        raise InputError(f"--day-ahead zonal needs zones, and {case.name} has none; give each bus one in buses.csv")
    with quiet_pypsa() as pypsa:
        network = _Writer(case, day_ahead).filled(pypsa.Network(name=case.name), attributes_in(drop))
        if out is not None:
            with new_file(out) as draft:
                network.export_to_netcdf(draft)
    return network


class _Writer:
    """Gas is one bus, unless links alone join its nodes. A gas-fired plant is a link, counted by its fuel."""

    def __init__(self, case: Case, day_ahead: str) -> None:
        self.case, self.hours, self.remarks = case, case.period_hours, Remarks("export")
        self.elements: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)  # by component and name
        self.zonal, self.nodal = day_ahead == "zonal", day_ahead == "nodal" and POWER.links(case) > 0
        self.areas = {bus: bus for bus in case.buses} if self.nodal else case.zones if self.zonal else {}
        known = {bus.name: {"x": bus.x or 0, "y": bus.y or 0} for bus in case.rows("buses") if self.nodal}
        for bus in dict.fromkeys(self.areas.values()) or [POWER.name]:
            self.add("Bus", bus, carrier="AC", **known.get(bus, {}))
        self._own_buses: dict[str, str] = {}
        self.gas_by_node = day_ahead == "nodal" and GAS.links(case) > 0 and case.tables["pipes"].empty
        if day_ahead == "nodal" and len(case.tables["pipes"]):
            self.remarks.lose("pipes", "between the gas nodes, which would all be one")

    def add(self, component: str, name: str, **attributes: Any) -> str:
        """Returns its name, which is another if that one is taken."""
        while name in self.elements[component]:
            name += "'"
        self.elements[component][name] = attributes
        if "carrier" in attributes:
            self.elements["Carrier"].setdefault(attributes["carrier"], {})
        return name

    def own_bus(self, name: str, carrier: str, **attributes: Any) -> str:
        if name not in self._own_buses:
            self._own_buses[name] = self.add("Bus", name, carrier=carrier, **attributes)
        return self._own_buses[name]

    def bus(self, carrier: str, place: str | None) -> str:
        if carrier == GAS.name:
            return self.own_bus(
                f"{GAS.name} at {place}" if self.gas_by_node else GAS.name, GAS.name, unit=self.case.units.gas.rate
            )
        return self.areas.get(place or "", POWER.name)

    def add_demand(self) -> None:
        case = self.case
        for carrier in CARRIERS:
            for place, demand in case.series(f"{carrier}_demand").items():
                self.add("Load", place, bus=self.bus(carrier, place), p_set=case.expected(demand))
        for load in case.rows("flexible_demand"):  # all that it wants, and a plant that stands for doing without
            bus = self.bus(load.carrier, getattr(load, CARRIERS[load.carrier].place))
            wanted = case.series_of("availability", load.name, load.capacity)[0]
            self.add("Load", load.name, bus=bus, p_set=wanted)
            self.add("Generator", load.name, bus=bus, marginal_cost=load.value, **_sized(load.capacity, 0, wanted))

    def add_producers(self) -> None:
        case, least_rates = self.case, dict[str, float]()
        for farm in case.rows("wind_farms"):
            limits = _sized(farm.capacity, 0, case.forecast_of(farm.name))
            self.add("Generator", farm.name, bus=self.bus(POWER.name, farm.bus), carrier="wind", **limits)
        for unit in case.rows("gas_suppliers"):
            self.add(
                "Generator", unit.name, bus=self.bus(GAS.name, unit.node), carrier=GAS.name, **self._offer(unit, 1)
            )
        for plant in sorted(case.rows("generators"), key=lambda plant: plant.emission_rate):
            bus, offer = self.bus(POWER.name, plant.bus), self._offer(plant, plant.heat_rate or 1)
            if plant.heat_rate:
                ends = {"bus0": self.bus(GAS.name, plant.gas_node), "bus1": bus, "efficiency": 1 / plant.heat_rate}
                self.add(
                    "Link", plant.name, carrier=plant.technology or GAS.name, **ends, **offer, **self._counted(plant)
                )
                continue
            carrier = plant.technology or "plant"
            if plant.emission_rate:  # PyPSA has a rate for each carrier, and divides it by the efficiency
                carrier += " (capturing)" if plant.emission_rate < 0 else ""
                if carrier in self.elements["Carrier"] and carrier not in least_rates:
                    carrier += " (emitting)"
                self.elements["Carrier"][carrier] = {
                    "co2_emissions": least_rates.setdefault(carrier, plant.emission_rate)
                }
                offer["efficiency"] = least_rates[carrier] / plant.emission_rate
            self.add("Generator", plant.name, bus=bus, carrier=carrier, **offer)
        if case.carbon_cap is not None:
            self.add("GlobalConstraint", "carbon cap", sense="<=", constant=case.carbon_cap)

    def _offer(self, unit: SimpleNamespace, rate: float) -> dict[str, Any]:
        """`rate` is PyPSA's p for a unit of output."""
        case, given = self.case, vars(unit)
        high = case.planned("availability", unit.name, unit.capacity)
        least = case.series_of("min_outputs", unit.name, given.get("min_output", given.get("min_flow", 0)))[0]
        low = np.minimum(least, high)
        offer = _sized(size := max(unit.capacity, -low.min()), low, high)
        offer |= {"p_nom": size * rate, "marginal_cost": case.cost_of(unit) / rate}
        for way in (way for way in ("up", "down") if given.get(f"ramp_{way}", math.inf) < math.inf):
            offer[f"ramp_limit_{way}"] = self.hours * given[f"ramp_{way}"] / (size or 1)
        if given.get("initial_output") is not None:
            offer["p_init"] = unit.initial_output * rate
        return offer | (self._commitment(unit, size, least, low, high) if given.get("committable") else {})

    def _commitment(self, plant: SimpleNamespace, size: float, least: Array, low: Array, high: Array) -> dict[str, Any]:
        up, down = (math.ceil(time / self.hours - 1e-9) for time in (plant.min_up, plant.min_down))
        on = plant.initial_output != 0 if plant.initial_hours is None else plant.initial_hours > 0
        if plant.initial_hours is None and plant.initial_output is None and (down > 1 or plant.stop_cost):
            what = "where it is empty, so that a plant may begin off without a stop"
            self.remarks.lose("initial_output", what, plant.name)
        if not high.all() and (up > 1 or plant.ramp_down < math.inf or plant.stop_ramp < math.inf):
            self.remarks.lose(
                "availability", "of 0, where it overrides a plant's least time on or its ramps", plant.name
            )
        owed = ((plant.min_up if on else plant.min_down) - abs(plant.initial_hours or math.inf)) / self.hours
        since = (up if on else down) - math.ceil(owed - 1e-9) if owed > 0 else _LONG
        if since < 1:
            self.remarks.lose("initial_hours", "where it is less than a period", plant.name)
        found: dict[str, Any] = {
            "committable": True,
            "start_up_cost": plant.start_cost,
            "shut_down_cost": plant.stop_cost,
        }
        found["p_min_pu"] = np.where(high > 0, low / (size or 1), 1)  # a minimum above its maximum turns it off
        found |= {"stand_by_cost": plant.no_load_cost, "min_up_time": up, "min_down_time": down}
        found |= {"up_time_before": max(since, 1) * on, "down_time_before": max(since, 1) * (not on)}
        for way, when, ramp in (("up", "start_up", plant.start_ramp), ("down", "shut_down", plant.stop_ramp)):
            usual = min(self.hours * getattr(plant, f"ramp_{way}"), size)
            if min(usual, most := min(max(self.hours * ramp, least.max()), size)) < size:
                found |= {f"ramp_limit_{way}": usual / size, f"ramp_limit_{when}": most / size}
                if most - usual > low.min() + 1e-9 * size or most > max(self.hours * ramp, least.min()):
                    column = "start_ramp" if way == "up" else "stop_ramp"
                    self.remarks.lose(column, "where PyPSA's own would allow other outputs", plant.name)
        return found

    def _counted(self, plant: SimpleNamespace) -> dict[str, Any]:
        """A link's emissions and limited fuel are further inputs, each from a generator that counts them."""
        ports: dict[str, Any] = {"bus2": "", "bus3": "", "efficiency2": 1.0, "efficiency3": 1.0}
        if plant.emission_rate:
            carrier, sign = ("CO2", 1.0) if plant.emission_rate > 0 else ("CO2 captured", -1.0)
            self.elements["Carrier"][carrier] = {"co2_emissions": sign}
            bus = self._counter("emissions" if sign > 0 else "capture", carrier, p_nom=math.inf)
            ports |= {"bus2": bus, "efficiency2": -abs(plant.emission_rate) / plant.heat_rate}
        if limits := {
            row.period: row.limit for row in self.case.rows("fuel_limits") if row.fuel_zone == plant.fuel_zone
        }:
            plenty = sum(p.capacity * p.heat_rate for p in self.case.rows("generators") if p.heat_rate)
            most = np.array([limits[t] / self.hours if t in limits else plenty for t in self.case.periods])
            size = _sized(most.max(), 0, most) | {"e_sum_max": limits.get("all", math.inf)}
            ports |= {"bus3": self._counter(plant.fuel_zone, "fuel limit", **size), "efficiency3": -1.0}
        return ports

    def _counter(self, name: str, carrier: str, **attributes: Any) -> str:
        if (key := f"{carrier}: {name}") not in self._own_buses:
            self._own_buses[key] = bus = self.add("Bus", name, carrier=carrier)
            self.add("Generator", key, bus=bus, carrier=carrier, **attributes)
        return self._own_buses[key]

    def add_store(self, store: SimpleNamespace) -> None:
        bus = self.bus(store.carrier, getattr(store, CARRIERS[store.carrier].place))
        inflow, size = (
            self.case.series_of("inflows", store.name, store.inflow)[0],
            max(store.capacity, store.charge_capacity),
        )
        final, start = (0, 0) if store.cyclic else (store.final_level, store.initial_level)
        if size and not final and not store.min_level:
            own = _sized(size, -store.charge_capacity, store.capacity) | {"max_hours": store.volume / size}
            own |= {"efficiency_store": store.charge_efficiency, "efficiency_dispatch": store.discharge_efficiency}
            own |= {"state_of_charge_initial": start, "cyclic_state_of_charge": store.cyclic, "inflow": inflow}
            self.add(
                "StorageUnit", store.name, bus=bus, marginal_cost=store.cost, standing_loss=store.standing_loss, **own
            )
            return
        # A StorageUnit has no least level. A Store has, and needs a bus and two links of its own.
        inside, kept = self.add("Bus", f"inside {store.name}", carrier="store"), store.discharge_efficiency
        lowest = np.append(np.full(len(inflow) - 1, store.min_level), max(final, store.min_level)) / (store.volume or 1)
        own = {"e_nom": store.volume, "e_min_pu": lowest, "e_initial": start, "e_cyclic": store.cyclic}
        self.add("Store", store.name, bus=inside, carrier="store", standing_loss=store.standing_loss, **own)
        into = {"p_nom": store.charge_capacity, "efficiency": store.charge_efficiency}
        self.add("Link", f"{store.name} charge", bus0=bus, bus1=inside, carrier="store", **into)
        out_of = {"p_nom": store.capacity / kept, "efficiency": kept, "marginal_cost": store.cost * kept}
        self.add("Link", f"{store.name} discharge", bus0=inside, bus1=bus, carrier="store", **out_of)
        if inflow.any():
            self.add(
                "Generator", f"{store.name} inflow", bus=inside, carrier="store", **_sized(inflow.max(), 0, inflow)
            )

    def add_network(self) -> None:
        case = self.case
        for link in case.rows("links"):
            ends = {
                "bus0": self.bus(link.from_carrier, getattr(link, "from")),
                "bus1": self.bus(link.to_carrier, link.to),
            }
            offer = self._offer(link, 1)
            if ends["bus0"] == ends["bus1"]:  # within one price area it carries as little as it may
                offer["p_min_pu"] = offer["p_max_pu"] = np.clip(0, offer["p_min_pu"], offer["p_max_pu"])
            self.add("Link", link.name, efficiency=link.efficiency, **ends, **offer)
        ways: dict[tuple[str, str], float] = defaultdict(float)
        for limit in case.rows("transfer_limits") if self.zonal else ():
            ways[limit.from_zone, limit.to_zone] = limit.capacity
        for line in case.rows("lines"):
            start, end = (self.bus(POWER.name, bus) for bus in (line.from_bus, line.to_bus))
            if self.nodal:
                self._add_line(line)
            elif start != end and not case.rows("transfer_limits"):
                ways[start, end] += line.capacity
                ways[end, start] += line.capacity if line.min_flow is None else -line.min_flow
        for (start, end), most in ways.items():
            if most < 0:
                self.remarks.lose("min_flow", "of lines, as a least flow between zones", f"{end} to {start}")
            self.add("Link", f"{start} to {end}", bus0=start, bus1=end, p_nom=max(most, 0))

    def _add_line(self, line: SimpleNamespace) -> None:
        """With buses of 1 kV, PyPSA's ohms are per unit on 1 MVA. Only a transformer can shift the phase."""
        ends, reactance, most = {"bus0": line.from_bus, "bus1": line.to_bus}, line.reactance / 100, line.capacity
        if line.min_flow not in (None, -most):
            self.remarks.lose("min_flow", "of lines, which would have their wider limit both ways", line.name)
            most = max(most, -line.min_flow)
        if not line.phase_shift:
            self.add("Line", line.name, x=reactance, s_nom=most, carrier="AC", **ends)
            return
        size = most if 0 < most < math.inf else 1.0
        own = {"x": reactance * size, "s_nom": size, "s_max_pu": most / size, "phase_shift": line.phase_shift}
        self.add("Transformer", line.name, model="pi", **ends, **own)

    def filled(self, network: Any, drop: Collection[str]) -> Any:
        case = self.case
        self.add_demand()
        self.add_producers()
        for store in case.rows("storage"):
            self.add_store(store)
        self.add_network()
        account_for_the_rest(case, self.remarks)
        self.remarks.require_dropped(drop, "PyPSA")
        times = (
            case.times
            if case.times is None or case.times.tz is None
            else case.times.tz_convert("UTC").tz_localize(None)
        )
        network.set_snapshots(case.periods if times is None or not times.is_unique else times)
        network.snapshot_weightings = network.snapshot_weightings * self.hours
        for component in sorted(self.elements, key=lambda component: component not in ("Carrier", "Bus")):
            _add_all(network, component, self.elements[component])
        network.meta = {"notes": [*map(printable, self.remarks.lines()), *case.notes]}
        return network


def _sized(size: float, low: Any, high: Any) -> dict[str, Any]:
    return {"p_nom": size, "p_min_pu": np.divide(low, size or 1), "p_max_pu": np.divide(high, size or 1)}


def _add_all(network: Any, component: str, elements: dict[str, dict[str, Any]]) -> None:
    """In few calls, since PyPSA takes long over each: one for the elements that have the same attributes and series."""
    alike: dict[tuple[tuple[str, bool], ...], list[str]] = defaultdict(list)
    for name, own in elements.items():
        alike[tuple((key, np.ndim(value) > 0 and bool(np.ptp(value))) for key, value in own.items())].append(name)
    for attributes, names in alike.items():
        columns: dict[str, Any] = {}
        for key, varies in attributes:
            values = {name: elements[name][key] for name in names}
            constants = {name: value[0] if np.ndim(value) else value for name, value in values.items()}
            columns[key] = pd.DataFrame(values, network.snapshots) if varies else pd.Series(constants)
        network.add(component, names, **columns)
