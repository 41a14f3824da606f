"""The shape of a network."""

from collections.abc import Iterable, Sequence

import networkx as nx


def islands(places: Sequence[str], links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The connected groups of places, each in the order given."""
    graph = nx.Graph(links)
    graph.add_nodes_from(places)
    order = {place: i for i, place in enumerate(places)}
    return [sorted(group, key=order.__getitem__) for group in nx.connected_components(graph)]
