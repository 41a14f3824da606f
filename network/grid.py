"""DC power flow, and the transfers between zones that stand for it in a zonal market."""

import math
import statistics
from collections import defaultdict
from itertools import pairwise
from types import SimpleNamespace

import networkx as nx
from pyomo.core import Constraint, Var

from seqeq.scenarios.case import Case
from seqeq.scenarios.text import natural_order
from seqeq.solver import Block, Expression
from seqeq.solver.highs import DROPPED

BASE_MVA = 100
_WIDEST_SPREAD = 1e6  # of the reactances, for which angles are within a solver's precision
Lines = dict[str, SimpleNamespace]


def _least(line: SimpleNamespace) -> float:
    return float(-line.capacity if line.min_flow is None else line.min_flow)


def declare_grid(block: Block, case: Case, periods: range) -> dict[tuple[str, int], Expression]:
    """Declare the flows, and return what the grid delivers to each bus in each period."""
    lines = {line.name: line for line in case.rows("lines")}
    block.flow = Var(list(lines), periods, bounds=lambda _, n, t: (_least(lines[n]), lines[n].capacity))
    block.flow.doc = "line capacity"
    sizes = [abs(line.reactance) for line in lines.values()]
    if sizes and max(sizes) <= _WIDEST_SPREAD * min(sizes):
        _declare_angles(block, lines, case.buses, periods)
    else:
        _declare_loops(block, lines, periods)

    delivered: dict[tuple[str, int], Expression] = {(bus, t): 0 for bus in case.buses for t in periods}
    for (name, t), flow in block.flow.items():
        delivered[lines[name].from_bus, t] -= flow
        delivered[lines[name].to_bus, t] += flow
    return delivered


def _declare_angles(block: Block, lines: Lines, buses: list[str], periods: range) -> None:
    # Angles are counted as flow over a typical line, so that the reactances' unit cannot upset the solver.
    typical = statistics.median(abs(line.reactance) for line in lines.values())
    graph = nx.Graph((line.from_bus, line.to_bus) for line in lines.values())
    graph.add_nodes_from(buses)
    references = {min(island, key=natural_order) for island in nx.connected_components(graph)}
    block.angle = Var(buses, periods, bounds=lambda _, bus, t: (0, 0) if bus in references else (None, None))

    def follows_angles(block: Block, name: str, t: int) -> Expression:
        """reactance · flow = θ_from − θ_to − phase shift"""
        line = lines[name]
        shift = math.radians(line.phase_shift) * BASE_MVA / typical
        drop = block.angle[line.from_bus, t] - block.angle[line.to_bus, t] - shift
        return block.flow[name, t] == typical / line.reactance * drop

    block.follows_angles = Constraint(list(lines), periods, rule=follows_angles)


def _declare_loops(block: Block, lines: Lines, periods: range) -> None:
    """The same law without angles, for reactances of any size. It has longer rows, and so is the slower way."""
    loops = _loops(lines)

    def around_loop(block: Block, closing: str, t: int) -> Expression:
        """Σ ±(reactance · flow + phase shift) = 0, divided by the loop's largest reactance"""
        largest = lines[closing].reactance
        shift = sum(sign * math.radians(lines[name].phase_shift) for name, sign in loops[closing].items())
        weights = {name: sign * lines[name].reactance / largest for name, sign in loops[closing].items()}
        # Leaving a line out moves the closing line's flow by at most a billionth of that line's.
        drops = (weight * block.flow[name, t] for name, weight in weights.items() if abs(weight) > DROPPED)
        return sum(drops) == -shift * BASE_MVA / largest

    block.around_loop = Constraint(list(loops), periods, rule=around_loop)
    block.angle = Var([], periods)
    if not lines:  # an LP needs a variable
        block.nothing = Var(periods, bounds=(0, 0))


def _loops(lines: Lines) -> dict[str, dict[str, int]]:
    """By the line that closes a loop of smaller reactances: its lines, with 1 for those that run the same way."""
    tree, joined, loops = nx.Graph(), nx.utils.UnionFind(), {}
    for line in sorted(lines.values(), key=lambda line: abs(line.reactance)):
        if joined[line.from_bus] != joined[line.to_bus]:
            joined.union(line.from_bus, line.to_bus)
            tree.add_edge(line.from_bus, line.to_bus, line=line)
            continue
        loop = {line.name: 1}
        for start, end in pairwise(nx.shortest_path(tree, line.to_bus, line.from_bus)):
            step = tree.edges[start, end]["line"]
            loop[step.name] = 1 if step.from_bus == start else -1
        loops[line.name] = loop
    return loops


def declare_transfers(block: Block, case: Case, periods: range) -> dict[tuple[str, int], Expression]:
    """Declare a flow for each pair of zones that may trade, and return what they deliver to one bus of each zone."""
    zones, limits = case.zones, defaultdict[tuple[str, str], float](float)
    for limit in (given := case.rows("transfer_limits")):
        limits[limit.from_zone, limit.to_zone] = limit.capacity
    for line in () if given else case.rows("lines"):
        limits[zones[line.from_bus], zones[line.to_bus]] += line.capacity
        limits[zones[line.to_bus], zones[line.from_bus]] -= _least(line)
    pairs = {f"{a} to {b}": (a, b) for a, b in sorted({(min(pair), max(pair)) for pair in limits}) if a != b}
    block.flow = Var(list(pairs), periods, bounds=lambda _, n, t: (-limits[pairs[n][::-1]], limits[pairs[n]]))
    block.flow.doc = "transfer limit"
    if not pairs:  # islands; an LP needs a variable
        block.nothing = Var(periods, bounds=(0, 0))

    bus_in = {zone: bus for bus, zone in zones.items()}
    delivered: dict[tuple[str, int], Expression] = {(bus, t): 0 for bus in bus_in.values() for t in periods}
    for (name, t), flow in block.flow.items():
        delivered[bus_in[pairs[name][0]], t] -= flow
        delivered[bus_in[pairs[name][1]], t] += flow
    return delivered
