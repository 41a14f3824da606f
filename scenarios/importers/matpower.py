"""Read a MATPOWER case file as MATPOWER's own DC optimal power flow does."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.goods import POWER
from seqeq.scenarios.importers.curves import Curve
from seqeq.scenarios.importers.grid import Grid
from seqeq.scenarios.importers.matlab import Rows, Workspace
from seqeq.scenarios.importers.remarks import Remarks
from seqeq.scenarios.reading.sheets import decode, read_bytes

_WIDTHS = {"baseMVA": 1, "bus": 5, "gen": 10, "branch": 11, "gencost": 4}  # the columns that are needed
_OPTIONAL = {"dcline": 17, "dclinecost": 4, "version": 1}
# Labels, and what MATPOWER uses only after a toggle that the file would have to call. Any other field is refused.
_NO_BEARING = "areas", "gentype", "genfuel", "name", "reserves", "if", "softlims", "f", "et", "success"
_UNREAD = {"gen": {*range(2, 8), *range(11, 100)}, "dcline": {*range(4, 10), *range(12, 16)}}
_LIMITS = {"branch": (6, 12, 13), "gen": (9, 10), "dcline": (10, 11)}  # columns that may be infinite
_REFERENCE, _ISOLATED = 3, 4
_GEN_COLUMNS = 21  # with fewer, and no version, MATPOWER takes a file for version 1


def _parse(text: str, remarks: Remarks, faults: Faults) -> dict[str, Rows]:
    found = Workspace(text, {*_WIDTHS, *_OPTIONAL}, remarks.source, faults).fields
    matrices = {name: rows for name, rows in found.items() if rows is not None}
    for name in (name for name in found if name not in matrices):
        if name.partition(".")[0] in _NO_BEARING or re.search(r"_names?$|_coords?$", name):
            remarks.add("dropped the fields", name)
        else:
            remarks.lose(name.partition(".")[0], "as a field of the case", name)
    for name, rows in matrices.items():
        least = (_WIDTHS | _OPTIONAL)[name]
        for number, values in rows:
            if len(values) < least or (not name.endswith("cost") and len(values) != len(rows[0][1])):
                needed = max(least, len(rows[0][1]))
                faults.add(remarks.source, f"this row of {name} has {len(values)} values, but needs {needed}.", number)
            for column, value in ((i, value) for i, value in enumerate(values, 1) if not abs(value) < 1e15):
                if column not in _UNREAD.get(name, ()) and (math.isnan(value) or column not in _LIMITS.get(name, ())):
                    faults.add(remarks.source, f"{value:g} in {name} is not a finite number.", number, str(column))
    faults.raise_any()
    for name in _WIDTHS:
        if not matrices.get(name) and (name != "branch" or name not in matrices):
            faults.add(remarks.source, f"has no mpc.{name}, which a market needs.")
    faults.raise_any()
    return {name: [] for name in _OPTIONAL} | matrices


def _check(matrices: dict[str, Rows], source: str, faults: Faults) -> None:
    if matrices["baseMVA"][0][1][0] <= 0:
        faults.add(source, "baseMVA must be above 0.", matrices["baseMVA"][0][0])
    buses: set[float] = set()
    for line, row in matrices["bus"]:
        if row[0] in buses or not row[0].is_integer():
            faults.add(source, f"bus {row[0]:g} is a duplicate or not a whole number.", line, "1")
        buses.add(row[0])
    for name, columns in (("gen", (1,)), ("branch", (1, 2)), ("dcline", (1, 2))):
        for line, row in matrices[name]:
            for column in columns:
                if row[column - 1] not in buses:
                    faults.add(source, f"unknown bus {row[column - 1]:g}.", line, str(column))
    for line, row in matrices["gen"]:
        if row[7] > 0 and (row[9] > row[8] or math.inf in (row[9], -row[8])):
            faults.add(source, f"Pmin of {row[9]:g} is above Pmax of {row[8]:g}.", line, "10")
    for line, row in matrices["dcline"]:
        if row[2] > 0 and not 0 <= row[16] < 1:
            faults.add(source, "the loss of a DC line must be a share, below 1.", line, "17")
    for costs, units in (("gencost", "gen"), ("dclinecost", "dcline")):
        if 0 < len(matrices[costs]) < len(matrices[units]):
            faults.add(source, f"{costs} needs a row for each in {units}.", matrices[costs][-1][0])
    for line, (model, _, _, count, *terms) in matrices["gencost"] + matrices["dclinecost"]:
        if model not in (1, 2):
            faults.add(source, "the cost model must be 1 (piecewise) or 2 (polynomial).", line, "1")
        elif not count.is_integer() or not (2 <= count <= len(terms) / 2 if model == 1 else 0 <= count <= len(terms)):
            faults.add(source, f"the row does not hold the {count:g} points or coefficients it announces.", line, "4")
        elif model == 1 and np.any(np.diff(terms[: 2 * int(count) : 2]) <= 0):
            faults.add(source, "the outputs of a piecewise cost must rise.", line)
    faults.raise_any()


def _cost_curve(row: list[float]) -> tuple[Callable[[Any], Any], list[float] | None]:
    """The cost of any output, and the outputs at which its slope steps, unless it is smooth."""
    model, _, _, count, *terms = row
    if model == 2:
        terms = terms[: int(count)]
        return lambda p: np.polyval(terms, p), None if any(terms[:-2]) else []
    x, y = terms[: 2 * int(count) : 2], terms[1 : 2 * int(count) : 2]

    def cost(p: float) -> float:  # the first and last pieces go on beyond their points
        i = min(max(int(np.searchsorted(x, p)), 1), len(x) - 1)
        return y[i - 1] + (y[i] - y[i - 1]) * (p - x[i - 1]) / (x[i] - x[i - 1])

    return cost, x[1:-1]


def _plenty(matrices: dict[str, Rows]) -> float:
    """All that could be consumed."""
    plenty = sum(abs(row[2]) + abs(row[4]) for _, row in matrices["bus"])
    plenty += sum(-row[9] for _, row in matrices["gen"] if -math.inf < row[9] < 0)
    return plenty * (2 if matrices["dcline"] else 1)  # for their losses


def _add_generators(grid: Grid, matrices: dict[str, Rows], buses: dict[float, str]) -> None:
    plenty = _plenty(matrices)
    for number, ((_, row), (_, costs)) in enumerate(zip(matrices["gen"], matrices["gencost"], strict=False), 1):
        name, high, low = grid.named(f"G{number}", "generator"), row[8], row[9]
        if row[7] <= 0 or row[0] not in buses:
            grid.remarks.add("dropped generators that are out of service", name)
            continue
        if high == math.inf or low == -math.inf:
            low, high = min(-plenty, high) if low == -math.inf else low, max(plenty, low) if high == math.inf else high
            grid.remarks.add(f"took an unlimited Pmax or Pmin as {plenty:,.6g} {POWER.rate}", name)
        if costs[1] or costs[2]:
            grid.remarks.add("dropped start-up and shut-down costs", name)
        cost, kinks = _cost_curve(costs)
        limits = grid.by_period(low), grid.by_period(high)
        grid.curves.append(Curve({"name": name, "bus": buses[row[0]]}, *limits, cost, kinks if high > low else []))


def _add_lines(grid: Grid, matrices: dict[str, Rows], buses: dict[float, str]) -> None:
    base, given = matrices["baseMVA"][0][1][0], matrices["version"]
    first_version = given[0][1][0] == 1 if given else len(matrices["gen"][0][1]) < _GEN_COLUMNS
    for number, (_, row) in enumerate(matrices["branch"], 1):
        start, end, _, reactance, _, rating, _, _, tap, shift, status, *angles = row
        if not status or start not in buses or end not in buses:
            grid.remarks.add("dropped branches that are out of service", f"L{number}")
            continue
        low, high = angles[:2] if len(angles) > 1 and any(angles[:2]) else (-360, 360)
        if first_version and (low > -360 or high < 360):
            grid.remarks.add("read no angle limits, as MATPOWER takes the file for version 1, which has flows there")
            low, high = -360, 360
        limits = (low if low > -360 else -math.inf, high if high < 360 else math.inf)
        reactance *= (tap or 1) * (100 / base)
        grid.add_line(f"L{number}", (buses[start], buses[end]), reactance, rating or math.inf, shift, limits)


def _hold_references(grid: Grid, matrices: dict[str, Rows]) -> None:
    """MATPOWER fixes the angle of every reference bus. So does a line between two of them that can carry nothing."""
    angles = {str(int(row[0])): row[8] if row[8:] else 0 for _, row in matrices["bus"] if row[1] == _REFERENCE}
    lines = grid.rows["lines"]
    for island in nx.connected_components(nx.Graph((line["from_bus"], line["to_bus"]) for line in lines)):
        held = [bus for bus in angles if bus in island]
        for bus in held[1:]:
            shift = angles[held[0]] - angles[bus]
            grid.add_line(f"reference {bus}", (held[0], bus), abs(lines[0]["reactance"]), 0, shift)
            grid.remarks.add(f"held each further reference bus at its angle by a line of 0 {POWER.rate}", bus)


def _add_dc_lines(grid: Grid, matrices: dict[str, Rows], buses: dict[float, str]) -> None:
    """What arrives is the flow less LOSS0 and LOSS1 times the flow. A negative limit is on the flow at the to end."""
    plenty = _plenty(matrices)
    for number, (_, row) in enumerate(matrices["dcline"], 1):
        name, (start, end, status), (fixed, share) = grid.named(f"DC{number}", "link"), row[:3], row[15:17]
        if status <= 0 or start not in buses or end not in buses:
            grid.remarks.add("dropped DC lines that are out of service", name)
            continue
        if math.inf in map(abs, limits := row[9:11]):
            limits = [math.copysign(plenty, limit) if math.isinf(limit) else limit for limit in limits]
            grid.remarks.add(f"took an unlimited DC line as {plenty:,.6g} {POWER.rate}", name)
        low, high = (limit if limit >= 0 else (limit + fixed) / (1 - share) for limit in limits)
        cost, kinks = _cost_curve(matrices["dclinecost"][number - 1][1] if matrices["dclinecost"] else [2, 0, 0, 0])
        slope = float(cost(high) - cost(low)) / (high - low) if high > low else 0.0
        if kinks != []:
            grid.remarks.lose("dclinecost", "where it is curved, beyond its mean slope", name)
        grid.fixed_cost += float(cost(low)) - slope * low if kinks != [] or high <= low else float(cost(0.0))
        grid.add_demand(buses[end], fixed)
        link = {"name": name, "from": buses[start], "to": buses[end]}
        if share and low < 0:  # each way loses its share. The cost is on the flow at the from end
            back = {"name": grid.named(f"{name} back", "link"), "from": link["to"], "to": link["from"]}
            grid.add_link(back, max(-limits[1], 0), -limits[0], 1 - share, -slope * (1 - share))
            grid.remarks.add("a DC line loses power both ways, though in MATPOWER it gains some backwards", name)
            low, high = 0, max(high, 0)
        grid.add_link(link, low, high, 1 - share, slope)
        grid.remarks.add("took DC lines as links, as MATPOWER does after toggle_dcline", name)


def read_matpower(path: Path) -> Grid:
    """Buses keep their numbers. Generators, branches and DC lines are G, L and DC with the number of their row."""
    faults, grid = Faults(), Grid(Remarks(path.name))
    text = decode(read_bytes(path), path.name, faults)
    matrices = _parse(text, grid.remarks, faults)
    _check(matrices, path.name, faults)
    grid.remarks.add("dropped resistance, reactive power, voltages and ramp rates: the flow is DC, for one hour")
    buses = {}
    for _, (number, kind, load, _, shunt, *_) in matrices["bus"]:
        if kind == _ISOLATED:
            grid.remarks.add("dropped buses that are out of service", int(number))
            continue
        buses[number] = str(int(number))
        grid.add_demand(buses[number], load + shunt)
        if shunt:
            grid.remarks.add("counted shunt conductance as demand at buses", int(number))
    _add_generators(grid, matrices, buses)
    _add_lines(grid, matrices, buses)
    _hold_references(grid, matrices)
    _add_dc_lines(grid, matrices, buses)
    return grid
