"""Charts of one run's grid and pipes, in the balancing markets."""

from functools import lru_cache
from typing import Final

import altair as alt
import networkx as nx
import numpy as np
import pandas as pd

from seqeq.market.results.result import Result
from seqeq.report import style
from seqeq.report.market_charts import label
from seqeq.report.style import BLUE, GREY, INK, RED, Chart, colour, plot, tip
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, GAS

_PRICE_STEP = 0.05  # a pipe has no fixed capacity, so it counts as congested where it splits the price by this share
_MOST_LABELS = 60
_SIZE = 420
_CONGESTED = "Time congested"


def networks(result: Result) -> Chart:
    """A map of each network: flows, congestion and prices."""
    present = [(name, carrier.link) for name, carrier in CARRIERS.items() if carrier.links(result.case)]
    if not present:
        raise InputError("this case has neither lines nor pipes.")
    where = "Places are laid out by their links, not by geography."
    where = where if _coordinates(result) is None else "Buses stand at their x and y."
    own: Final = "independent"
    maps = alt.hconcat(*(_map(result, *network) for network in present))
    chart = maps.resolve_scale(color=own, stroke=own, strokeWidth=own)
    return style.styled(
        chart,
        "Congestion and expected balancing prices",
        f"{label(result)}. Width: mean flow. {where}",
        f"Congested: a line at its capacity, or a pipe whose ends differ in price by over {_PRICE_STEP:.0%}.",
    )


def links(result: Result, carrier: str, kind: str) -> pd.DataFrame:
    """Each line or pipe with its ends, its mean absolute flow and the expected share of periods it is congested."""
    place = CARRIERS[carrier].place
    table = result.case.tables[f"{kind}s"].rename(columns={f"from_{place}": "start", f"to_{place}": "end"})
    flows = _balancing(result, result.flows[result.flows["element"] == kind]).merge(table, on="name")
    if kind == "line":
        most = flows["capacity"].astype(float)
        least = flows.get("min_flow", -most).astype(float).fillna(-most)
        congested = (flows["flow"] >= most * (1 - 1e-6)) | (flows["flow"] <= least + least.abs() * 1e-6)
    else:
        prices = result.prices[result.prices["carrier"] == carrier].set_index(["scenario", "period", "location"])
        ends = (pd.MultiIndex.from_frame(flows[["scenario", "period", side]]) for side in ("start", "end"))
        start, end = (prices["price"].reindex(places).to_numpy() for places in ends)
        congested = abs(end - start) > _PRICE_STEP * abs(start) + 1e-6
    means = flows.assign(flow=flows["flow"].abs() * flows["weight"], congested=congested * flows["weight"])
    return means.groupby(["name", "start", "end"], as_index=False)[["flow", "congested"]].sum()


def linepack(result: Result) -> Chart:
    """The gas held in all pipes together, from the start of the first period."""
    units = result.case.units
    if not GAS.links(result.case):
        raise InputError("this case has no pipes.")
    pipes = result.flows[(result.flows["element"] == "pipe") & (result.flows["stage"] == "balancing")]
    held = pipes.groupby(["scenario", "period"])["linepack"].sum().unstack()
    held.insert(0, 0, result.case.tables["pipes"]["initial_linepack"].sum())
    each = held.stack().rename("linepack").reset_index().assign(series="One scenario")
    mean = held.mul(pd.Series(result.case.probabilities), axis=0).sum().rename("linepack").reset_index()
    axis, scale = alt.Axis(tickMinStep=1, grid=False), alt.Scale(nice=False)
    x = alt.X("period:Q", title=f"End of {units.period}", scale=scale, axis=axis)
    if result.case.times is not None:
        x = style.time_axis(result.case, "period")
        each, mean = (rows.assign(period=style.clock(result.case, rows["period"] + 1)) for rows in (each, mean))
    encoding = (
        x,
        alt.Y("linepack:Q", title=f"Gas in the pipes ({units.gas.amount})", scale=alt.Scale(zero=False)),
        colour("series", {"Expected": BLUE, "One scenario": GREY}),
    )
    thin = plot(each).mark_line(strokeWidth=1, opacity=0.7).encode(*encoding, detail="scenario:N")
    bold = plot(mean.assign(series="Expected")).mark_line(strokeWidth=3).encode(*encoding)
    return style.styled(
        thin + bold, "Linepack", f"{label(result)}. The pipes must end with at least their initial gas."
    )


def _balancing(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """With the `weight` of each row in an expected mean over the periods."""
    rows = table[table["stage"] == "balancing"]
    return rows.assign(weight=rows["scenario"].map(result.case.probabilities) / len(result.case.periods))


def _coordinates(result: Result) -> pd.DataFrame | None:
    """The case's own, if every bus has them."""
    places = result.case.tables["buses"].set_index("name")[["x", "y"]].reindex(result.case.buses)
    return None if places.isna().any(axis=None) else places


@lru_cache(maxsize=4)  # it takes seconds, and a comparison draws the same networks for each design
def _layout(ends: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    graph, edges = nx.Graph(list(ends)), pd.DataFrame(ends, columns=["start", "end"])
    if len(graph) > 300 or not nx.is_connected(graph):  # Kamada and Kawai's method is slow, and cannot place islands
        return pd.DataFrame(nx.spring_layout(graph, seed=0), index=["x", "y"]).T
    starts = [None, *(nx.spring_layout(graph, seed=seed) for seed in range(12 * (len(graph) <= _MOST_LABELS)))]
    tries = (pd.DataFrame(nx.kamada_kawai_layout(graph, pos=start), index=["x", "y"]).T for start in starts)
    return max(tries, key=lambda places: _clearance(places, edges))


def _clearance(places: pd.DataFrame, edges: pd.DataFrame) -> float:
    """How close any link passes to a place that it does not touch."""
    points = places["x"] + 1j * places["y"]
    start, end = (points[edges[side]].to_numpy()[:, None] for side in ("start", "end"))
    along = ((points.to_numpy() - start) / (end - start)).real.clip(0, 1)
    distances = abs(start + along * (end - start) - points.to_numpy())
    return float(np.min(distances, where=distances > 1e-9, initial=np.inf))


def _map(result: Result, carrier: str, kind: str) -> Chart:
    units = result.case.units
    edges = links(result, carrier, kind)
    given = _coordinates(result) if kind == "line" else None
    places = _layout(tuple(zip(edges["start"], edges["end"], strict=True))) if given is None else given
    edges = edges.join(places, on="start").join(places.add_suffix("2"), on="end")
    prices = _balancing(result, result.prices[result.prices["carrier"] == carrier])
    price = (prices["price"] * prices["weight"]).groupby(prices["location"]).sum()
    nodes = places.assign(price=price.round(4)).rename_axis("name").reset_index()
    scale = alt.Scale(zero=False, nice=False, padding=18)
    at = alt.X("x:Q", axis=None, scale=scale), alt.Y("y:Q", axis=None, scale=scale)
    share = alt.Scale(domain=[0, 0.001, 1], range=["#c8c8c8", "#f2c27b", "#8c2d04"], interpolate="rgb")
    wires = plot(edges).mark_rule().encode(
        *at,
        alt.Stroke("congested:Q", scale=share, title=_CONGESTED, legend=alt.Legend(format=".0%")),
        alt.StrokeWidth("flow:Q", scale=alt.Scale(range=[1, 7]), legend=None),
        x2="x2:Q",
        y2="y2:Q",
        tooltip=["name:N", tip("flow", f"Mean flow, {units.carriers[carrier].rate}"),
                 tip("congested", _CONGESTED, ".1%")],
    )  # fmt: skip
    few = len(nodes) <= _MOST_LABELS
    blues = alt.Scale(range=["#f4f9fd", "#4a9fd8"], interpolate="rgb")
    dots = plot(nodes).mark_circle(size=680 if few else 40, opacity=1, stroke=INK, strokeWidth=0.6).encode(
        *at,
        alt.Color("price:Q", scale=blues, title=f"Price ({units.carriers[carrier].price})"),
        tooltip=["name:N", tip("price", units.carriers[carrier].price)],
    )  # fmt: skip
    layers = [wires, dots]
    if few:
        worst = edges[edges["congested"] > 0].nlargest(8, "congested").eval("x = (x + x2) / 2\ny = (y + y2) / 2")
        for halo in ({"stroke": "white", "strokeWidth": 3}, {}):
            layers.append(plot(worst).mark_text(color=RED, fontWeight="bold", **halo).encode(*at, text="name:N"))
        layers.append(plot(nodes).mark_text(fontSize=10, limit=60, color=INK).encode(*at, text="name:N"))
    title = alt.Title("Grid" if kind == "line" else "Gas network", fontSize=13)
    return alt.layer(*layers).properties(width=_SIZE if kind == "line" else 0.75 * _SIZE, height=_SIZE, title=title)
