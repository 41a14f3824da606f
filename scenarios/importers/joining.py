"""Join an imported grid and gas network into one case."""

import math
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from seqeq.scenarios.case import Case, make_case
from seqeq.scenarios.errors import Faults, InputError
from seqeq.scenarios.goods import GAS, HEAT_RATE, POWER
from seqeq.scenarios.importers import steady
from seqeq.scenarios.importers.gaslib import GasNetwork, read_gaslib
from seqeq.scenarios.importers.grid import Grid, Record, Remarks
from seqeq.scenarios.importers.matpower import read_matpower
from seqeq.scenarios.importers.pypsa import read_pypsa
from seqeq.scenarios.importers.rts_gmlc import read_rts_gmlc, source_data
from seqeq.scenarios.reading.checks import linepack_range
from seqeq.scenarios.reading.tables import read_table
from seqeq.scenarios.reading.validating import IMPORTED, NO_GRID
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


def _sort_files(files: tuple[str | Path, ...]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in map(Path, files):
        if not path.exists():
            raise InputError(printable(f"{path}: no such file or folder."))
        kind = "grid" if (path / "buses.csv").exists() else _KINDS.get(path.suffix.lower())
        if not kind:
            known = "a MATPOWER .m file, GasLib .net and .scn files, a PyPSA .nc file or folder with buses.csv"
            known += ", or RTS-GMLC's folder with SourceData"
            hint = " A table of plants and gas nodes goes after --coupling." if path.is_file() else ""
            raise InputError(printable(f"{path}: is not {known}.{hint}"))
        if found.setdefault(kind, path) != path:
            raise InputError(printable(f"{found[kind]} and {path} are each a {kind}. Give one."))
    if not found or ("nomination" in found and "gas network" not in found):
        raise InputError("give a grid, a gas network (.net, with its .scn), or both.")
    return found


def _couple(grid: Grid, gas: GasNetwork, coupling: str | Path | pd.DataFrame) -> None:
    """Make plants gas-fired. The cost they came with included fuel, so it goes, and their blocks become one."""
    source = "coupling" if isinstance(coupling, pd.DataFrame) else Path(coupling).name
    table, faults = read_table(coupling, COUPLING, label=source), Faults()
    plants: dict[str, list[Record]] = {}
    for block in grid.generators:
        plants.setdefault(block.get("owner") or block["name"], []).append(block)
    for row in table.itertuples():
        if row.generator not in plants:
            problem = f"unknown plant {quoted(row.generator)}.{suggestion(row.generator, plants)}"
            faults.add(source, problem, row.Index, "generator")
        if row.gas_node not in gas.limits:
            problem = f"unknown gas node {quoted(row.gas_node)}.{suggestion(row.gas_node, gas.limits)}"
            faults.add(source, problem, row.Index, "gas_node")
    faults.raise_any()
    for row in table.itertuples():
        blocks = plants[row.generator]
        sizes = {column: sum(block[column] or 0 for block in blocks) for column in ("capacity", "min_output")}
        fuel = {"gas_node": row.gas_node, "heat_rate": row.heat_rate, "cost": row.cost}
        plants[row.generator] = [{"name": row.generator, "bus": blocks[0]["bus"]} | sizes | fuel]
        grid.remarks.add("replaced the cost of coupled plants by that of their gas", row.generator)
    for note in table.attrs["notes"]:
        grid.remarks.add(note.rstrip("."))
    grid.generators = [block for blocks in plants.values() for block in blocks]


def _pipes(gas: GasNetwork, generators: list[Record], reversible: bool) -> list[Record]:
    """Direct and fill the pipes by a steady flow of the nomination, with coupled plants at half their capacity."""
    demand = dict(gas.demand)
    for plant in generators:
        if node := plant.get("gas_node"):
            demand[node] = demand.get(node, 0) + plant["heat_rate"] * plant["capacity"] / 2
    # A source that is not nominated takes part only in an island where no other is.
    supply = {node: gas.supply.get(node) or 1e-12 * most for node, most in gas.capacity.items()}
    for link in steady.orient(list(gas.limits), gas.links, supply, demand):
        if link.ratio > 1 and reversible:
            continue
        if link.ratio > 1:
            gas.remarks.add("took compressors that the flow passes backwards as bypassed", link.name)
        link.start, link.end, link.flow, link.ratio = link.end, link.start, -link.flow, 1.0
        gas.remarks.add("turned pipes round to point along the steady flow", link.name)
    pressure, carried = steady.pressures(gas.limits, gas.links)
    gas.remarks.add("the initial linepack is that of a steady flow, with any coupled plants at half their capacity")
    if not carried:
        gas.remarks.add("that flow does not fit within the pressure limits, so a run may shed gas or be infeasible")
    if not reversible:
        gas.remarks.add("each pipe carries gas one way only; --reversible lifts that, but runs take longer")
    nodes = {name: SimpleNamespace(min_pressure=low, max_pressure=high) for name, (low, high) in gas.limits.items()}
    pipes = []
    for link in gas.links:
        constants = {"flow_constant": link.flow_constant, "linepack_constant": link.linepack_constant}
        pipe = SimpleNamespace(name=link.name, from_node=link.start, to_node=link.end, **constants)
        pipe.compressor_ratio, pipe.reversible = link.ratio, reversible and link.two_way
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
        "gas_demand": {"period": range(1, grid.periods + 1), **demand} if demand else None,
        "gas_nodes": [{"name": n, "min_pressure": low, "max_pressure": high} for n, (low, high) in gas.limits.items()],
        "pipes": _pipes(gas, grid.generators, reversible),
    }


def _grid_tables(grid: Grid) -> dict[str, Any]:
    buses = [line["from_bus"] for line in grid.lines] or [*grid.demand, *(unit["bus"] for unit in grid.generators)]
    bus = buses[0] if buses else "grid"
    if not grid.generators:
        grid.generators.append({"name": "no plant", "bus": bus, "capacity": 0, "cost": 0})
        grid.remarks.add(f"a case needs a generator, so one of 0 {POWER.rate} stands in")
    dearest = max((plant["cost"] for plant in grid.generators if plant["cost"] > 0), default=0)
    shedding = max(POWER_SHEDDING_COST, 10 * dearest)
    grid.remarks.add(f"assumed that shedding power costs {shedding:g} {POWER.price}")
    grid.remarks.add("assumed that all plants and suppliers regulate without limit, at their day-ahead price")
    periods = {"period": range(1, grid.periods + 1)}
    return {
        "power_shedding_cost": shedding,
        "generators": grid.generators,
        "wind_farms": grid.wind_farms,
        "storage": grid.storage,
        "lines": grid.lines,
        "power_demand": {**periods, **grid.demand} if grid.demand else {**periods, bus: 0},
        "wind": {"scenario": "base", **periods, **grid.wind} if grid.wind else None,
    }


def import_case(
    *files: str | Path,
    coupling: str | Path | pd.DataFrame | None = None,
    blocks: int = 10,
    gas_price: float = 3.0,
    reversible: bool = False,
    start: str | date | None = None,
    days: int | None = None,
) -> Case:
    """Make a case of a grid (MATPOWER or PyPSA), a gas network (GasLib), or both; or of RTS-GMLC's folder.

    Of that, `days` are taken from `start`; by default all. `coupling` is a table of generator, gas_node and heat_rate.
    A curved cost becomes `blocks` offers. The case's description lists all that was dropped or assumed.
    """
    if not 1 <= blocks <= 1000:
        raise InputError("the number of blocks must lie between 1 and 1000.")
    if not math.isfinite(gas_price):
        raise InputError("the gas price must be a finite number.")
    if folder := next(filter(None, map(source_data, map(Path, files))), None):
        if len(files) > 1 or coupling is not None:
            raise InputError("RTS-GMLC is imported alone, without other files or a coupling table.")
        return read_rts_gmlc(folder, start, days)
    if start is not None or days is not None:
        raise InputError("--from and --days are offered for an RTS-GMLC folder only.")
    paths = _sort_files(files)
    gas = read_gaslib(paths["gas network"], paths.get("nomination")) if "gas network" in paths else None
    if "grid" in paths:
        grid = (read_matpower if paths["grid"].suffix.lower() == ".m" else read_pypsa)(paths["grid"], blocks)
        grid.finish()
    else:
        grid = Grid(Remarks(NO_GRID))
    if coupling is not None:
        if not gas or "grid" not in paths:
            raise InputError("a coupling table needs both a grid and a gas network.")
        _couple(grid, gas, coupling)
    elif gas and "grid" in paths:
        grid.remarks.add("no --coupling table was given, so no plant burns gas")
    tables = _grid_tables(grid) | (_gas_tables(gas, grid, gas_price, reversible) if gas else {})
    origin = f"{IMPORTED} {listed(path.resolve().name for path in paths.values())}."
    remarks = [origin, *grid.remarks.lines(), *(gas.remarks.lines() if gas else [])]
    name = "+".join(paths[kind].resolve().stem[:90] for kind in ("grid", "gas network") if kind in paths)
    try:
        return make_case(name=name, description="\n".join(map(printable, remarks)), **tables)
    except InputError as error:
        raise InputError(f"the imported case is not valid. {error}") from None
