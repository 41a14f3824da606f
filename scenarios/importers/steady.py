"""A steady state of a gas network, which gives each pipe a direction and the gas that it starts with."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

Array = NDArray[np.float64]


@dataclass
class Link:
    """A pipe, or any other element between two nodes."""

    name: str
    start: str
    end: str
    flow_constant: float
    linepack_constant: float = 0.0
    ratio: float = 1.0
    two_way: bool = True
    throttles: bool = False  # it is meant to lower the pressure
    flow: float = 0.0


def _graph(nodes: list[str], links: list[Link]) -> nx.Graph:
    graph = nx.Graph((link.start, link.end) for link in links)
    graph.add_nodes_from(nodes)
    return graph


def _passive_flows(nodes: list[str], links: list[Link], supply: dict[str, float], demand: dict[str, float]) -> Array:
    """Weymouth flows with no compression, where each island's supplies are scaled to meet its demand."""
    place = {node: i for i, node in enumerate(nodes)}
    injection, free = np.zeros(len(nodes)), np.ones(len(nodes), bool)
    for island in nx.connected_components(_graph(nodes, links)):
        members = sorted(island)
        given, taken = (np.array([amounts.get(node, 0.0) for node in members]) for amounts in (supply, demand))
        if given.sum() > 0:
            injection[[place[node] for node in members]] = given * taken.sum() / given.sum() - taken
        free[place[members[0]]] = False
    if not injection.any():
        return np.zeros(len(links))
    ends = [place[node] for link in links for node in (link.start, link.end)]
    rows = np.repeat(np.arange(len(links)), 2)
    incidence = sparse.csc_array((np.tile([1.0, -1.0], len(links)), (rows, ends)), (len(links), len(nodes)))[:, free]
    squares = np.array([link.flow_constant for link in links]) ** 2
    scale = np.abs(injection).sum()
    flows = np.full(len(links), scale)
    for step in range(100):  # solve the network as a linear one, with each resistance set by the last flow
        conductance = squares / np.maximum(np.abs(flows), 1e-5 * scale)
        laplacian = incidence.T @ sparse.diags_array(conductance) @ incidence
        linear = conductance * (incidence @ np.atleast_1d(spsolve(laplacian.tocsc(), injection[free])))
        if np.abs(linear - flows).max() < 1e-10 * scale:
            break
        flows = (flows + linear) / 2 if step else linear
    return np.where(np.abs(flows) > 1e-7 * scale, flows, 0)


def orient(nodes: list[str], links: list[Link], supply: dict[str, float], demand: dict[str, float]) -> list[Link]:
    """Set each link's flow, and return those that it runs through backwards.

    A link without flow points away from the supplies. A one-way link that would run backwards is shut.
    """
    running = list(links)
    while True:
        for link, flow in zip(running, _passive_flows(nodes, running, supply, demand), strict=True):
            link.flow = float(flow)
        wrong = min((link for link in running if not link.two_way), key=lambda link: link.flow, default=None)
        if not wrong or wrong.flow >= 0:
            break
        wrong.flow = 0.0
        running.remove(wrong)
    hops = nx.multi_source_dijkstra_path_length(_graph(nodes, links), set(supply)) if supply else {}
    inward = [link for link in links if hops.get(link.end, 0) < hops.get(link.start, 0)]
    idle = {link.name for link in inward if link.flow == 0 and link.two_way and link.ratio == 1}
    return [link for link in links if link.flow < 0 or link.name in idle]


def pressures(limits: dict[str, tuple[float, float]], links: list[Link]) -> tuple[dict[str, float], bool]:
    """Pressures that drive the links' flows and keep well inside their limits, and whether they do drive them.

    In squared pressures this is a linear programme. Besides them, its variables are each link's shortfall and
    excess of pressure drop, and the least margin to a limit.
    """
    place = {node: i for i, node in enumerate(limits)}
    top = max(high for _, high in limits.values())
    n, m = len(limits), len(links)
    rows = sparse.lil_array((2 * m + 2 * n, n + 2 * m + 1))
    bound = np.zeros(2 * m + 2 * n)
    for i, link in enumerate(links):
        inlet, outlet = place[link.start], place[link.end]
        if link.flow < 0:
            inlet, outlet = outlet, inlet
        drop = (link.flow / link.flow_constant / top) ** 2
        rows[i, [outlet, inlet, n + i]], bound[i] = [1, -(link.ratio**2 if link.flow >= 0 else 1), -1], -drop
        rows[m + i, [inlet, outlet, n + m + i]], bound[m + i] = [1, -1, -1], drop
    squared = [((low / top) ** 2, (high / top) ** 2) for low, high in limits.values()]
    for i, (low, high) in enumerate(squared):
        rows[2 * m + i, [i, -1]], bound[2 * m + i] = [-1, high - low], -low
        rows[2 * m + n + i, [i, -1]], bound[2 * m + n + i] = [1, high - low], high
    cost = [*[0.0] * n, *[1e4] * m, *(0.0 if link.throttles else 1e2 for link in links), -1.0]
    found = optimize.linprog(cost, A_ub=rows.tocsr(), b_ub=bound, bounds=[*squared, *[(0, None)] * (2 * m + 1)])
    if not found.success:
        return {node: (low + high) / 2 for node, (low, high) in limits.items()}, False
    levels = {node: top * float(np.sqrt(max(found.x[i], 0))) for node, i in place.items()}
    return levels, bool(found.x[n : n + m].sum() < 1e-5)
