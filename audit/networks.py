"""Do the flows obey the lines' and the pipes' equations?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from seqeq.audit.arrays import SHARE, Reported
from seqeq.audit.sheets import Array, Figures, column, summed

_EXACT = 5e-4  # the error that exact flow may keep, as a share of a pipe's largest flow


class Link(NamedTuple):
    """All lines, or all pipes, in the markets that they take part in."""

    start: Array
    end: Array
    leaving: Figures  # the start
    arriving: Figures  # at the end


def deliveries(run: Reported, links: list[Link]) -> Array:
    delivered, count = np.zeros(run.injected.shape), len(run.places)
    for start, end, leaving, arriving in links:
        delivered[run.tree.nodal] += summed(arriving.values, end, count) - summed(leaving.values, start, count)
    return delivered


def _rows(run: Reported, element: str, names: Array) -> Array:
    sheet, markets = run.sheets["flows"], [run.markets[market] for market in run.tree.nodal]
    return sheet.laid_out(sheet.holds("element", element), scenario=markets, period=run.periods, name=list(names))


def flow_limits(table: pd.DataFrame) -> tuple[Array, Array]:
    capacity = column(table, "capacity", np.inf)
    return column(table, "min_flow", -capacity), capacity


def lines(run: Reported) -> Link:
    """|flow| ≤ capacity, and some angles have reactance · flow = θ_from − θ_to − phase shift"""
    table, slack = run.case.tables["lines"], run.slack["power"]
    flow = run.sheets["flows"].figures("flow", _rows(run, "line", table["name"]))
    start, end = (run.place_of("power", table[side]) for side in ("from_bus", "to_bus"))
    reactance = column(table, "reactance")
    run.faults.within(flow, *flow_limits(table), slack, "by the line's capacity")
    shift = np.radians(column(table, "phase_shift")) * 100  # reactances are per unit on 100 MVA
    drop = np.moveaxis(reactance * flow.values + shift, 2, 0)

    # Each bus takes its angle from one neighbour. The lines that are left must then agree.
    neighbours: list[list[tuple[int, int, int]]] = [[] for _ in run.places]
    for line, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        neighbours[a].append((b, line, -1))
        neighbours[b].append((a, line, 1))
    angle, distance = np.zeros((len(neighbours), *drop.shape[1:])), np.full(len(neighbours), -1.0)
    for root in range(len(neighbours)):
        if distance[root] >= 0:
            continue
        reached, distance[root] = [root], 0
        for bus in reached:
            for other, line, sign in neighbours[bus]:
                if distance[other] < 0:
                    angle[other], distance[other] = angle[bus] + sign * drop[line], distance[bus] + abs(reactance[line])
                    reached.append(other)
    implied = (np.moveaxis(angle[start] - angle[end], 0, 2) - shift) / reactance
    rounding = slack * (1 + 1e-3 * (distance[start] + distance[end]) / abs(reactance))
    run.faults.equal(flow, implied, rounding, "by Kirchhoff's law and the other lines' flows")
    return Link(start, end, flow, flow)


def _linepack(run: Reported, change: Array, initial: Array) -> Array:
    """At the end of each period, by what was added. A window's later markets start from its first one's."""
    level, between = np.empty(change.shape), np.isin(run.tree.nodal, np.arange(len(run.markets))[run.tree.between])
    for first, end in zip(run.starts, run.ends, strict=True):
        start = np.tile(initial, (len(change), 1)) if first in run.afresh else level[:, first - 1].copy()
        if first in run.drawn and first not in run.afresh:
            start[:] = start[run.tree.nodal.tolist().index(run.drawn[first])]
        else:
            start[between] = start[0] if run.tree.nodal[0] == 0 else initial
        level[:, first:end] = start[:, None] + run.hours * change[:, first:end].cumsum(axis=1)
    return level


def pipes(run: Reported) -> Link:
    """Pressures, compressors, linepack and Weymouth's equation, as docs/networks.md states them."""
    table, nodes, sheet = run.case.tables["pipes"], run.case.tables["gas_nodes"], run.sheets["flows"]
    faults, slack = run.faults, run.slack["gas"]
    rows, names = _rows(run, "pipe", table["name"]), ("flow", "inflow", "outflow", "pressure", "linepack")
    flow, inflow, outflow, inlet, linepack = (sheet.figures(name, rows) for name in names)
    pressure = sheet.figures("pressure", _rows(run, "node", nodes["name"]))
    low, high = column(nodes, "min_pressure"), column(nodes, "max_pressure")
    number = {name: i for i, name in enumerate(nodes["name"])}
    m, u = (np.array([number[name] for name in table[side]]) for side in ("from_node", "to_node"))
    before, after = pressure.values[..., m], pressure.values[..., u]
    top, fine = np.maximum(high[m], high[u]), SHARE * high.max()
    faults.within(pressure, low, high, fine, "by the node's pressure limits")

    back = (flow.values < -slack) | ((flow.values <= slack) & (after > inlet.values + fine))
    back &= column(table, "reversible") > 0
    boosted = np.where(back, before, np.minimum(before * column(table, "compressor_ratio", 1), top))
    lowered = np.where((column(table, "control_valve") > 0) & ~back, 0, before)
    faults.within(inlet, lowered, boosted, fine, "by its node's pressure and its compressor")
    faults.within(inlet, np.where(back, 0, after), np.where(back, after, np.inf), fine, "for gas to flow this way")
    for end in (inflow, outflow):
        faults.within(end, np.where(back, -np.inf, 0), np.where(back, 0, np.inf), slack, "by the pipe's direction")
    faults.equal(flow, (inflow.values + outflow.values) / 2, slack, "as the mean of inflow and outflow")

    initial, held = column(table, "initial_linepack"), column(table, "linepack_constant")
    faults.equal(linepack, held * (inlet.values + after) / 2, slack + held * fine / 100, "by its pressures")
    kept = _linepack(run, inflow.values - outflow.values, initial)
    faults.equal(linepack, kept, slack, "by what went in and out")
    faults.within(linepack[:, run.ends[~run.unseen] - 1], initial, np.inf, slack, "to end no emptier than it began")

    constant, bottom = column(table, "flow_constant"), np.where(back, low[m], low[u])
    upstream = constant * np.where(back, after, inlet.values)
    downstream = constant * np.where(back, inlet.values, after)
    largest, physics = constant * np.sqrt(top**2 - bottom**2), run.summary["options"]["gas_physics"]

    def implied(margin: Array) -> Array:
        return np.sqrt(((upstream + margin) ** 2 - downstream**2).clip(0))

    margin = slack / 50 + constant * fine / 1e5  # near zero flow, the root magnifies a pressure's last digits
    least, most = np.zeros(back.shape), implied(margin) + SHARE * largest
    if physics == "linear":
        cuts, most = run.case.weymouth_cuts, largest
        for angle in (plane / cuts * np.arccos(bottom / top) for plane in range(1, cuts + 1)):
            most = np.minimum(most, (upstream + margin - downstream * np.cos(angle)) / np.sin(angle).clip(1e-12))
    elif physics == "exact":
        least, most = implied(-margin) - _EXACT * largest, most + _EXACT * largest
    reason = f"by Weymouth's equation, under {physics} physics"
    faults.within(flow, np.where(back, -most, least), np.where(back, -least, most), slack, reason)
    least, most = ((abs(flow.values) - implied(side)) / largest.clip(slack) for side in (margin, -margin))
    faults.within(sheet.figures("weymouth_error", rows), least, most, 1e-4, "by its flow and pressures")
    return Link(run.place_of("gas", table["from_node"]), run.place_of("gas", table["to_node"]), inflow, outflow)
