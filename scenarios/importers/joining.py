"""Join an imported grid and gas network into one case."""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case, case_of
from seqeq.scenarios.checks.across import linepack_range
from seqeq.scenarios.checks.validating import IMPORTED, NO_GRID
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import GAS, HEAT_RATE, POWER
from seqeq.scenarios.importers import steady
from seqeq.scenarios.importers.gaslib import GasNetwork, read_gaslib
from seqeq.scenarios.importers.grid import Grid, Record
from seqeq.scenarios.importers.matpower import read_matpower
from seqeq.scenarios.importers.pypsa.network import read_pypsa
from seqeq.scenarios.importers.pypsa.source import is_network
from seqeq.scenarios.importers.remarks import Remarks
from seqeq.scenarios.importers.rts_gmlc import read_rts_gmlc, source_data
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.schema import Column, Table
from seqeq.scenarios.text import listed, printable, quoted, suggestion

POWER_SHEDDING_COST, GAS_SHEDDING_COST = 10_000.0, 100.0  # or ten times the dearest offer, if that is more
COUPLING = Table("coupling", "Which plant draws from which gas node.", required=True, key=("generator",), columns=(
    Column("generator", "name", "A plant of the grid.", required=True),
    Column("gas_node", "name", "A node of the gas network.", required=True),
    Column("heat_rate", "number", f"Gas burnt per {POWER.amount}.", HEAT_RATE, required=True, above=0),
    Column("cost", "number", "Cost apart from gas.", POWER.price, default=0.0),
))  # fmt: skip
_KINDS = {".m": "grid", ".nc": "grid", ".net": "gas network", ".scn": "nomination"}


def _sort_files(files: tuple[Any, ...]) -> dict[str, Any]:
    """Paths by what they hold. A grid may also be a PyPSA network."""
    found: dict[str, Any] = {}
    for given in files:
        if is_network(given):
            kind: str | None = "grid"
        elif not (given := Path(given)).exists():
            raise InputError(printable(f"{given}: no such file or folder."))
        elif not (kind := "grid" if (given / "buses.csv").exists() else _KINDS.get(given.suffix.lower())):
            known = "a MATPOWER .m file, GasLib .net and .scn files, a PyPSA .nc file or folder with buses.csv"
            known += ", or RTS-GMLC's folder with SourceData"
            hint = " A table of plants and gas nodes goes after --coupling." if given.is_file() else ""
            raise InputError(printable(f"{given}: is not {known}.{hint}"))
        if kind in found and (is_network(given) or is_network(found[kind]) or found[kind] != given):
            raise InputError(printable(f"{_label(found[kind])} and {_label(given)} are each a {kind}. Give one."))
        found[str(kind)] = given
    if not found or ("nomination" in found and "gas network" not in found):
        raise InputError("give a grid, a gas network (.net, with its .scn), or both.")
    return found


def _label(given: Any) -> str:
    return given.resolve().name if isinstance(given, Path) else str(given.name or "network").replace(":", "")[:90]


def _couple(grid: Grid, gas: GasNetwork, coupling: str | Path | pd.DataFrame) -> None:
    """Make plants gas-fired. The cost they came with included fuel, so it goes, and with it any blocks."""
    source = "coupling" if isinstance(coupling, pd.DataFrame) else Path(coupling).name
    table, faults = read_table(coupling, COUPLING, label=source), Faults()
    curves = {curve.record["name"]: curve for curve in grid.curves}
    plants = [*(plant["name"] for plant in grid.rows["generators"]), *curves]
    for row in table.itertuples():
        if row.generator not in plants:
            problem = f"unknown plant {quoted(row.generator)}.{suggestion(row.generator, plants)}"
            faults.add(source, problem, row.Index, "generator")
        if row.gas_node not in gas.limits:
            problem = f"unknown gas node {quoted(row.gas_node)}.{suggestion(row.gas_node, gas.limits)}"
            faults.add(source, problem, row.Index, "gas_node")
    faults.raise_any()
    for row in table.fillna({"cost": 0}).itertuples():
        if curve := curves.pop(row.generator, None):
            grid.add_unit(curve.record, curve.low, curve.high, 0)
            grid.fixed_cost += float(np.mean(curve.cost(0.0)))
        plant = next(plant for plant in grid.rows["generators"] if plant["name"] == row.generator)
        plant |= {"gas_node": row.gas_node, "heat_rate": row.heat_rate, "cost": row.cost}
        grid.series["offer_prices"].pop(row.generator, None)
        grid.remarks.add("replaced the cost of coupled plants by that of their gas", row.generator)
    for note in table.attrs["notes"]:
        grid.remarks.add(note.rstrip("."))
    grid.curves = list(curves.values())


def _pipes(gas: GasNetwork, generators: list[Record], reversible: bool) -> list[Record]:
    """Direct and fill the pipes by a steady flow of the nomination, with coupled plants at half their capacity."""
    demand = dict(gas.demand)
    for plant in generators:
        if node := plant.get("gas_node"):
            demand[node] = demand.get(node, 0) + plant["heat_rate"] * plant["capacity"] / 2
    # A source that is not nominated takes part only in an island where no other is.
    supply = {node: gas.supply.get(node) or 1e-12 * most for node, most in gas.capacity.items()}
    for link in steady.orient(list(gas.limits), gas.links, supply, demand):
        if (link.ratio > 1 or link.throttles) and reversible:
            continue
        if link.ratio > 1 or link.throttles:
            gas.remarks.add("took compressors and control valves that the flow passes backwards as bypassed", link.name)
        link.start, link.end, link.flow, link.ratio, link.throttles = link.end, link.start, -link.flow, 1.0, False
        gas.remarks.add("turned pipes round to point along the steady flow", link.name)
    pressure, carried = steady.pressures(gas.limits, gas.links)
    gas.remarks.add("the initial linepack is that of a steady flow, with any coupled plants at half their capacity")
    if not carried:
        gas.remarks.add("that flow does not fit within the pressure limits, so a run may shed gas or be infeasible")
    if not reversible:
        gas.remarks.add("the cost may be too high, as --one-way lets each pipe carry gas one way only")
    nodes = {name: SimpleNamespace(min_pressure=low, max_pressure=high) for name, (low, high) in gas.limits.items()}
    pipes = []
    for link in gas.links:
        constants = {"flow_constant": link.flow_constant, "linepack_constant": link.linepack_constant}
        pipe = SimpleNamespace(name=link.name, from_node=link.start, to_node=link.end, **constants)
        pipe.compressor_ratio, pipe.reversible = link.ratio, reversible and link.two_way
        pipe.control_valve = link.throttles
        least, most = linepack_range(pipe, nodes[link.start], nodes[link.end])
        held = link.linepack_constant * (pressure[link.start] + pressure[link.end]) / 2
        pipes.append(vars(pipe) | {"initial_linepack": min(max(held, least), most)})
    return pipes


def _gas_tables(gas: GasNetwork, grid: Grid, price: float, reversible: bool) -> dict[str, Any]:
    for node, amount in gas.supply.items():
        gas.capacity[node] = max(gas.capacity.get(node, 0), amount)
    shedding = max(GAS_SHEDDING_COST, 10 * price)
    gas.remarks.add(f"assumed that every source offers up to its largest flow at {price:g} {GAS.price}")
    gas.remarks.add(f"assumed that shedding gas costs {shedding:g} {GAS.price}")
    demand = {node: amount for node, amount in gas.demand.items() if amount}
    return {
        "gas_shedding_cost": shedding,
        "gas_suppliers": [{"name": n, "node": n, "capacity": most, "cost": price} for n, most in gas.capacity.items()],
        "gas_demand": _periods(grid) | demand if demand else None,
        "gas_nodes": [{"name": n, "min_pressure": low, "max_pressure": high} for n, (low, high) in gas.limits.items()],
        "pipes": _pipes(gas, grid.rows["generators"], reversible),
    }


def _periods(grid: Grid) -> Record:
    return {"period": range(1, grid.periods + 1) if grid.times is None else grid.times}


def _grid_tables(grid: Grid) -> dict[str, Any]:
    bus, plants = next(iter(grid.buses()), "grid"), grid.rows["generators"]
    if not plants:
        plants.append({"name": "no plant", "bus": bus, "capacity": 0, "cost": 0})
        grid.remarks.add(f"a case needs a generator, so one of 0 {POWER.rate} stands in")
    offers = [*(plant["cost"] for plant in plants), *(own.max() for own in grid.series["offer_prices"].values())]
    shedding = max(POWER_SHEDDING_COST, 10 * max(offers))
    grid.remarks.add(f"assumed that shedding power costs {shedding:g} {POWER.price}")
    grid.remarks.add("assumed that all plants and suppliers regulate without limit, at their day-ahead price")
    series = {"power_demand": {bus: 0}} | {name: own for name, own in grid.series.items() if own}
    tables: dict[str, Any] = {name: _periods(grid) | own for name, own in series.items()}
    tables |= {"wind": {"scenario": "base"} | tables["wind"]} if "wind" in tables else {}
    settings = {name: value for name, value in grid.settings.items() if value is not None}
    return {"power_shedding_cost": shedding, **settings, **tables, **grid.rows}


@dataclass
class Draft:
    """An import whose curved costs may still be cut anew."""

    name: str
    origin: str
    grid: Grid
    gas: GasNetwork | None
    gas_tables: dict[str, Any]

    def case(self) -> Case:
        grid = self.grid.finished()
        tables = _grid_tables(grid) | self.gas_tables
        remarks = [self.origin, *grid.remarks.lines(), *(self.gas.remarks.lines() if self.gas else [])]
        try:
            return case_of(
                {"name": self.name, "description": "\n".join(map(printable, remarks)), **tables}, literal=tables
            )
        except InputError as error:
            raise InputError(f"the imported case is not valid. {error}") from None


def read_files(
    files: tuple[Any, ...],
    coupling: str | Path | pd.DataFrame | None,
    blocks: int,
    gas_price: float,
    reversible: bool,
    start: str | date | None,
    days: int | None,
    drop: Collection[str],
) -> Draft | Case:
    if not 1 <= blocks <= 1000:
        raise InputError("the number of blocks must lie between 1 and 1000.")
    if not math.isfinite(gas_price):
        raise InputError("the gas price must be a finite number.")
    if strangers := [file for file in files if not (isinstance(file, str | os.PathLike) or is_network(file))]:
        raise InputError(f"cannot import a {type(strangers[0]).__name__}; give paths, or a pypsa.Network.")
    if folder := next(filter(None, (source_data(Path(file)) for file in files if not is_network(file))), None):
        if len(files) > 1 or coupling is not None:
            raise InputError("RTS-GMLC is imported alone, without other files or a coupling table.")
        return read_rts_gmlc(folder, start, days)
    if start is not None or days is not None:
        raise InputError("--from and --days are offered for an RTS-GMLC folder only.")
    paths = _sort_files(files)
    gas = read_gaslib(paths["gas network"], paths.get("nomination")) if "gas network" in paths else None
    if (given := paths.get("grid")) is None:
        grid = Grid(Remarks(NO_GRID))
    elif isinstance(given, Path) and given.suffix.lower() == ".m":
        grid = read_matpower(given)
    else:
        grid = read_pypsa(given, _label(given), own_gas=gas is None)
    if coupling is not None:
        if not gas or given is None:
            raise InputError("a coupling table needs both a grid and a gas network.")
        _couple(grid, gas, coupling)
    elif gas and given is not None:
        grid.remarks.add("no --coupling table was given, so no plant burns gas")
    grid.cut_curves(blocks)
    grid.remarks.require_dropped(drop, "a case")
    origin = f"{IMPORTED} {listed(map(_label, paths.values()))}."
    stems = (Path(_label(paths[kind])).stem[:90] for kind in ("grid", "gas network") if kind in paths)
    return Draft("+".join(stems), origin, grid, gas, _gas_tables(gas, grid, gas_price, reversible) if gas else {})
