"""Read a MATPOWER case file (format 2) as MATPOWER's own DC optimal power flow does."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from seqeq.scenarios.errors import Faults
from seqeq.scenarios.importers.grid import Grid, Remarks
from seqeq.scenarios.reading.sheets import decode, read_bytes
from seqeq.scenarios.text import quoted

Rows = list[tuple[int, list[float]]]  # each row with its line in the file
_WIDTHS = {"baseMVA": 1, "bus": 5, "gen": 10, "branch": 11, "gencost": 4}  # the columns that are read
_ISOLATED = 4
_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|^[ \t]*%\{[ \t]*$(?s:.*?)^[ \t]*%\}|[%#].*""", re.MULTILINE)
_FIELD = re.compile(r"\s*\w+\.([\w.]+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|[^;\n\[{]*)[ \t]*(?:[;,]|$)", re.MULTILINE)
_FRAME = re.compile(r"\s*(function\b.*|(end|endfunction|return)\b;?)")


def _matrix(text: str, line: int, name: str, source: str, faults: Faults) -> Rows:
    rows, carried = [], ""
    for number, content in enumerate(text.strip("[]").split("\n"), line):
        content, continued, _ = (carried + content).partition("...")
        carried = f"{content} " if continued else ""
        for row in [] if continued else content.split(";"):
            values = []
            for column, word in enumerate(row.replace(",", " ").split(), 1):
                try:
                    values.append(float(word))
                except ValueError:
                    values.append(math.nan)
                limit = (name, column) in (("branch", 6), ("branch", 12), ("branch", 13), ("gen", 9))
                unread = name == "gen" and column not in (1, 8, 9, 10)
                if not (abs(values[-1]) < 1e15 or unread or (limit and math.isinf(values[-1]))):
                    faults.add(source, f"{quoted(word)} in {name} is not a finite number.", number, str(column))
            if values:
                rows.append((number, values))
    for number, values in rows:
        if len(values) < _WIDTHS[name] or (name != "gencost" and len(values) != len(rows[0][1])):
            needed = max(_WIDTHS[name], len(rows[0][1]))
            faults.add(source, f"this row of {name} has {len(values)} values, but needs {needed}.", number)
    return rows


def _parse(text: str, remarks: Remarks, faults: Faults) -> dict[str, Rows]:
    """Only plain data is read. Code could change any figure, so it is refused and never run."""
    text = re.sub(r"\r\n?", "\n", text)
    text = _COMMENT.sub(lambda found: "''" if found[1] else "\n" * found[0].count("\n"), text).rstrip()
    matrices, at = {}, 0
    while at < len(text):
        found = _FRAME.match(text, at) or _FIELD.match(text, at)
        if not found:
            line = text.count("\n", 0, len(text) - len(text[at:].lstrip())) + 1
            problem = "is MATLAB code or cut short, not the plain data of a format 2 case."
            faults.add(remarks.source, f"{problem} In MATPOWER, load the case and write it with savecase.", line)
            break
        if found.re is _FIELD and found[1] in _WIDTHS:
            line = text.count("\n", 0, found.start(2)) + 1
            matrices[found[1]] = _matrix(found[2], line, found[1], remarks.source, faults)
        elif found.re is _FIELD and found[1] != "version":
            remarks.add("dropped the fields", found[1])
        at = found.end()
    faults.raise_any()
    for name in _WIDTHS:
        if not matrices.get(name) and (name != "branch" or name not in matrices):
            faults.add(remarks.source, f"has no mpc.{name}, which a market needs.")
    faults.raise_any()
    return matrices


def _check(matrices: dict[str, Rows], source: str, faults: Faults) -> None:
    if matrices["baseMVA"][0][1][0] <= 0:
        faults.add(source, "baseMVA must be above 0.", matrices["baseMVA"][0][0])
    buses: set[float] = set()
    for line, row in matrices["bus"]:
        if row[0] in buses or not row[0].is_integer():
            faults.add(source, f"bus {row[0]:g} is a duplicate or not a whole number.", line, "1")
        buses.add(row[0])
    for name, columns in (("gen", (1,)), ("branch", (1, 2))):
        for line, row in matrices[name]:
            for column in columns:
                if row[column - 1] not in buses:
                    faults.add(source, f"unknown bus {row[column - 1]:g}.", line, str(column))
    for line, row in matrices["gen"]:
        if row[7] > 0 and row[9] > row[8]:
            faults.add(source, f"Pmin of {row[9]:g} is above Pmax of {row[8]:g}.", line, "10")
    if len(matrices["gencost"]) < len(matrices["gen"]):
        faults.add(source, "gencost needs a row for each generator.", matrices["gencost"][-1][0])
    for line, (model, _, _, count, *terms) in matrices["gencost"]:
        if model not in (1, 2):
            faults.add(source, "the cost model must be 1 (piecewise) or 2 (polynomial).", line, "1")
        elif not count.is_integer() or not (2 <= count <= len(terms) / 2 if model == 1 else 0 <= count <= len(terms)):
            faults.add(source, f"the row does not hold the {count:g} points or coefficients it announces.", line, "4")
        elif model == 1 and np.any(np.diff(terms[: 2 * int(count) : 2]) <= 0):
            faults.add(source, "the outputs of a piecewise cost must rise.", line)
    faults.raise_any()


def _cost_curve(
    grid: Grid, row: list[float], low: float, high: float, blocks: int
) -> tuple[list[float], Callable[[float], float]]:
    """The outputs at which the price steps, and the cost of any output."""
    model, _, _, count, *terms = row
    if model == 2:
        terms = terms[: int(count)]
        steps = blocks if any(terms[:-2]) and high > low else 1
        return grid.steps(low, high, steps), lambda p: float(np.polyval(terms, p))
    x, y = terms[: 2 * int(count) : 2], terms[1 : 2 * int(count) : 2]

    def cost(p: float) -> float:  # the first and last pieces go on beyond their points
        i = min(max(int(np.searchsorted(x, p)), 1), len(x) - 1)
        return y[i - 1] + (y[i] - y[i - 1]) * (p - x[i - 1]) / (x[i] - x[i - 1])

    return [low, *(p for p in x[1:-1] if low < p < high), high], cost


def _add_generators(grid: Grid, matrices: dict[str, Rows], buses: dict[float, str], blocks: int) -> None:
    load = sum(abs(row[2]) + abs(row[4]) for _, row in matrices["bus"])
    for number, ((_, row), (_, costs)) in enumerate(zip(matrices["gen"], matrices["gencost"], strict=False), 1):
        name, high, low = f"G{number}", row[8], row[9]
        if row[7] <= 0 or row[0] not in buses:
            grid.remarks.add("dropped generators that are out of service", name)
            continue
        if high == math.inf:
            high = max(load, low)
            grid.remarks.add("took an unlimited Pmax as the whole load", name)
        outputs, cost = _cost_curve(grid, costs, low, high, blocks)
        if costs[0] == 2 and len(outputs) > 2:
            grid.remarks.add(f"approximated each curved cost by {blocks} offer blocks", name)
        if costs[1] or costs[2]:
            grid.remarks.add("dropped start-up and shut-down costs", name)
        grid.add_plant(name, buses[row[0]], outputs, cost)


def _add_lines(grid: Grid, matrices: dict[str, Rows], buses: dict[float, str]) -> None:
    base = matrices["baseMVA"][0][1][0]
    for number, (_, row) in enumerate(matrices["branch"], 1):
        start, end, _, reactance, _, rating, _, _, tap, shift, status, *angles = row
        if not status or start not in buses or end not in buses:
            grid.remarks.add("dropped branches that are out of service", f"L{number}")
            continue
        low, high = angles[:2] if len(angles) > 1 and any(angles[:2]) else (-360, 360)
        limits = (low if low > -360 else -math.inf, high if high < 360 else math.inf)
        reactance *= (tap or 1) * (100 / base)
        grid.add_line(f"L{number}", (buses[start], buses[end]), reactance, rating or math.inf, shift, limits)


def read_matpower(path: Path, blocks: int) -> Grid:
    """Buses keep their numbers. Generators and branches are G and L with the number of their row."""
    faults, grid = Faults(), Grid(Remarks(path.name))
    data = read_bytes(path)
    # Only comments and labels can be other than ASCII, so the code page does not matter.
    text = decode(data, path.name, faults) if b"\0" in data else data.decode("utf-8-sig", errors="replace")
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
    _add_generators(grid, matrices, buses, blocks)
    _add_lines(grid, matrices, buses)
    return grid
