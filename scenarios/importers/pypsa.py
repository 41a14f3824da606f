"""Read a PyPSA network, a CSV folder or a netCDF file, through PyPSA itself."""

import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import MONEY, POWER
from seqeq.scenarios.importers.grid import Grid, Remarks
from seqeq.scenarios.text import printable

_FREE = 1.0  # PyPSA models give wind and sun a token cost below this, to order their curtailment
_BRANCH = "bus0 bus1 type x r g b s_nom s_max_pu length num_parallel v_ang_max"
# The inputs that are carried over, or that have no bearing on a linear dispatch. Any other that is set is listed.
_UNDERSTOOD = {
    "generators": "bus p_nom p_min_pu p_max_pu sign marginal_cost marginal_cost_quadratic efficiency",
    "loads": "bus p_set sign",
    "lines": _BRANCH,
    "transformers": f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift",
    "storage_units": "bus p_nom max_hours state_of_charge_initial efficiency_store efficiency_dispatch",
}
_HARMLESS = "active carrier type control q_set build_year lifetime"
_DROPPED = ("links", "stores", "processes", "shunt_impedances", "global_constraints")


def _open(path: Path) -> Any:
    try:
        import pypsa
    except ImportError:
        raise InputError("reading a PyPSA network needs the extra `import`: pip install 'seqeq[import]'") from None
    log = logging.getLogger("pypsa")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        # PyPSA would otherwise ask GitHub for its latest version.
        with pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network(path.resolve())
        network.calculate_dependent_values()
    except Exception as error:  # a damaged file makes PyPSA raise nearly anything
        raise InputError(printable(f"{path}: PyPSA cannot read it: {error}")) from None
    finally:
        log.setLevel(level)
    if network.has_investment_periods or network.has_scenarios:
        raise InputError(printable(f"{path}: has investment periods or scenarios. Export one of them alone."))
    return network


class _Reader:
    def __init__(self, network: Any, source: str, blocks: int) -> None:
        self.network, self.blocks = network, blocks
        self.grid = Grid(Remarks(source), periods=len(network.snapshots))
        self.remark = self.grid.remarks.add
        carriers = network.c.buses.static["carrier"]
        self.buses = carriers[carriers.str.lower().isin(["ac", "dc", "", "electricity", "low voltage"])]

    def units(self, kind: str) -> Iterator[tuple[str, Any]]:
        """The elements that are in service on electric buses."""
        for name, unit in self.network.c[kind].static.iterrows():
            if not unit["active"]:
                self.remark(f"dropped {kind} that are not active", name)
            elif any(unit[end] not in self.buses.index for end in ("bus", "bus0", "bus1") if end in unit):
                self.remark(f"dropped {kind} at buses that are unknown or not electric", name)
            else:
                yield name, unit

    def series(self, kind: str, unit: Any, attribute: str) -> Any:
        varying = self.network.c[kind].dynamic.get(attribute)
        if varying is not None and unit.name in varying:
            return varying[unit.name].to_numpy(float)
        return np.full(self.grid.periods, float(unit[attribute]))

    def level(self, kind: str, unit: Any, attribute: str) -> float:
        values = self.series(kind, unit, attribute)
        if np.all(values == values[0]):
            return float(values[0])
        self.remark(f"took the mean over time of {attribute} for {kind}", unit.name)
        return float(values.mean())

    def size(self, unit: Any, attribute: str) -> float:
        if unit[f"{attribute}_extendable"] and unit[f"{attribute}_opt"] > 0:
            self.remark(f"took the optimised size, {attribute}_opt", unit.name)
            return float(unit[f"{attribute}_opt"])
        return float(unit[attribute])

    def add_generator(self, name: str, unit: Any) -> None:
        size, sign, which = self.size(unit, "p_nom"), unit["sign"], f"{self.grid.remarks.source}: generator {name}"
        if not np.isfinite(size) or not sign:
            raise InputError(printable(f"{which} needs a finite p_nom and a sign."))
        linear, square = (self.level("generators", unit, f"marginal_cost{end}") for end in ("", "_quadratic"))
        low = size * self.level("generators", unit, "p_min_pu")
        available = size * self.series("generators", unit, "p_max_pu")
        if np.ptp(available) > 0 and abs(linear) <= _FREE and not square and not low and sign == 1:
            self.grid.wind_farms.append({"name": name, "bus": unit["bus"], "capacity": max(size, available.max())})
            self.grid.wind[name] = available
            self.remark("took free generators whose availability varies as wind farms, with one scenario", name)
            if linear:
                self.remark(f"dropped marginal costs of up to {_FREE:g} {POWER.price} from wind farms", name)
            return
        high = size * self.level("generators", unit, "p_max_pu")
        if not low <= high:
            raise InputError(printable(f"{which} has p_min_pu above p_max_pu."))
        steps = self.blocks if square and high > low else 1
        if steps > 1:
            self.remark(f"approximated each curved cost by {steps} offer blocks", name)
        outputs = self.grid.steps(min(sign * low, sign * high), max(sign * low, sign * high), steps)
        self.grid.add_plant(name, unit["bus"], outputs, lambda p: linear * p / sign + square * (p / sign) ** 2)

    def add_branch(self, kind: str, name: str, unit: Any) -> None:
        direct = self.buses[unit["bus0"]] == "DC"
        reactance = 100 * unit["r_pu_eff" if direct else "x_pu_eff"]  # PyPSA's base is 1 MVA
        capacity = self.size(unit, "s_nom") * self.level(kind, unit, "s_max_pu")
        shift = self.level(kind, unit, "phase_shift") if kind == "transformers" else 0
        if kind == "transformers" and name in self.network.c.lines.static.index:
            name = f"transformer {name}"
        angles = (-unit["v_ang_max"], unit["v_ang_max"])
        self.grid.add_line(name, (unit["bus0"], unit["bus1"]), reactance, capacity, shift, angles)

    def add_store(self, name: str, unit: Any) -> None:
        size = self.size(unit, "p_nom")
        charge, discharge = (self.level("storage_units", unit, f"efficiency_{way}") for way in ("store", "dispatch"))
        if not charge or not discharge:
            self.remark("dropped storage units that work one way only", name)
            return
        store = {"name": name, "bus": unit["bus"], "capacity": size, "volume": size * unit["max_hours"]}
        store["initial_level"] = min(unit["state_of_charge_initial"], store["volume"])
        self.grid.storage.append(store | {"charge_efficiency": charge, "discharge_efficiency": discharge})
        self.remark("storage units must end no emptier than they start", name)

    def list_the_rest(self) -> None:
        for component in self.network.components:
            kind = component.list_name
            if kind in _DROPPED and len(component.static):
                self.remark(f"dropped all {kind}", *component.static.index)
            if kind not in _UNDERSTOOD:
                continue
            inputs = component.defaults[component.defaults["status"].str.startswith("Input", na=False)]
            for attribute, default in inputs["default"].items():
                names = list(getattr(component, "piecewise", {}).get(attribute, ()))
                if attribute in component.static and attribute not in f"{_UNDERSTOOD[kind]} {_HARMLESS}".split():
                    values = component.static[attribute]
                    changed = values.index[values.notna() & (values != default)]
                    names += [*changed, *component.dynamic.get(attribute, ())]
                elif names:
                    attribute = f"piecewise {attribute}"
                if names:
                    self.remark(f"dropped {attribute} of {kind}", *(n[0] if isinstance(n, tuple) else n for n in names))

    def read(self) -> Grid:
        self.remark(f"dropped resistance and reactive power: the flow is DC; money is taken as {MONEY}")
        snapshots = self.network.snapshots
        step = np.timedelta64(1, "h")
        uneven = snapshots.dtype.kind == "M" and np.any(np.diff(snapshots) != step)
        if uneven or (self.network.snapshot_weightings != 1).any(axis=None):
            self.remark("took each snapshot as one hour, though their spacing or weightings say otherwise")
        for _, unit in self.units("loads"):
            self.grid.add_demand(unit["bus"], -unit["sign"] * self.series("loads", unit, "p_set"))
        for name, unit in self.units("generators"):
            self.add_generator(name, unit)
        for kind in ("lines", "transformers"):
            for name, unit in self.units(kind):
                self.add_branch(kind, name, unit)
        for name, unit in self.units("storage_units"):
            self.add_store(name, unit)
        self.list_the_rest()
        return self.grid


def read_pypsa(path: Path, blocks: int) -> Grid:
    with warnings.catch_warnings(action="ignore"):  # PyPSA's and its libraries', which a user cannot act on
        return _Reader(_open(path), path.resolve().name, blocks).read()
