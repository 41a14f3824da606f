"""Where the places of a network stand in its picture."""

from functools import lru_cache

import networkx as nx
import numpy as np
import pandas as pd

from seqeq.scenarios.case import Case

FEW, _QUICK = 30, 60  # places, up to which each has room for its name; and several layouts can be tried


def own_coordinates(case: Case) -> pd.DataFrame | None:
    """If every bus has them."""
    places = case.tables["buses"].set_index("name")[["x", "y"]].reindex(case.buses)
    return None if places.isna().any(axis=None) else places.astype(float)


@lru_cache(maxsize=4)  # it takes seconds, and a comparison draws the same networks for each design
def laid_out(ends: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    graph, edges = nx.Graph(list(ends)), pd.DataFrame(ends, columns=["start", "end"])
    if len(graph) > 300 or not nx.is_connected(graph):  # Kamada and Kawai's method is slow, and cannot place islands
        return pd.DataFrame(nx.spring_layout(graph, seed=0), index=["x", "y"]).T
    starts = [None, *(nx.spring_layout(graph, seed=seed) for seed in range(12 * (len(graph) <= _QUICK)))]
    tries = (pd.DataFrame(nx.kamada_kawai_layout(graph, pos=start), index=["x", "y"]).T for start in starts)
    return max(tries, key=lambda places: _clearance(places, edges))


def _clearance(places: pd.DataFrame, edges: pd.DataFrame) -> float:
    """How close any link passes to a place that it does not touch."""
    points = places["x"] + 1j * places["y"]
    start, end = (points[edges[side]].to_numpy()[:, None] for side in ("start", "end"))
    along = ((points.to_numpy() - start) / (end - start)).real.clip(0, 1)
    distances = abs(start + along * (end - start) - points.to_numpy())
    return float(np.min(distances, where=distances > 1e-9, initial=np.inf))


def fitted(places: pd.DataFrame, left: float, width: float, height: float, margin: float = 34) -> pd.DataFrame:
    """In pixels, so that an arrow's angle can be worked out from them."""
    shares = ((places - places.min()) / (places.max() - places.min())).fillna(0.5)
    return shares * [width - 2 * margin, height - 2 * margin] + [left + margin, margin]
