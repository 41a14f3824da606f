"""Charts of one run's grid and pipes, in the balancing markets."""

from collections.abc import Collection
from typing import Any, Final

import altair as alt
import numpy as np
import pandas as pd

from seqeq.market.results.result import Result
from seqeq.report import style
from seqeq.report.charts.markets import label
from seqeq.report.charts.places import FEW, fitted, laid_out, own_coordinates
from seqeq.report.colours import BALANCING, GREY, INK, KINDS, TROUBLE, VARIABLE
from seqeq.report.style import Chart, colour, plot, tip
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, GAS, POWER, Carrier
from seqeq.scenarios.text import listed

_PRICE_STEP = 0.05  # a pipe has no fixed capacity, so it counts as congested where it splits the price by this share
_HEIGHT, _WIDTHS, _ALONE = 500, {POWER.name: 500, GAS.name: 330}, 150  # the last for a carrier without a network
_CONGESTED = "Time congested"
_ANYWHERE, _VARIABLE = "all", "variable"


def networks(result: Result) -> Chart:
    """Both networks in one picture: flows, congestion, prices, plants, and where gas meets power."""
    case = result.case
    if not any(carrier.links(case) for carrier in CARRIERS.values()):
        raise InputError("this case has no lines, pipes or links between places.")
    sites, width, places, edges = _sites(case), 0, {}, {}
    for name, carrier in CARRIERS.items():
        if carrier.links(case):
            parts = links(result, name, carrier.link), _cables(result, name)
            edges[name] = own = pd.concat([part for part in parts if len(part)], ignore_index=True)
            given = own_coordinates(case) if carrier is POWER else None
            plain = laid_out(tuple(zip(own["start"], own["end"], strict=True))) if given is None else given
        elif name in set(sites["carrier"]):
            plain, sites = _as_one_place(sites, name)
        else:
            continue
        room = _WIDTHS[name] if name in edges else _ALONE
        places[name], width = fitted(plain, width, room, _HEIGHT), width + room
    at = (
        alt.X("x:Q", axis=None, scale=alt.Scale(domain=[0, width], nice=False)),
        alt.Y("y:Q", axis=None, scale=alt.Scale(domain=[0, _HEIGHT], nice=False)),
    )
    joints = _joints(case, places, edges.keys())
    layers = [plot(joints).mark_rule(color=KINDS["gas-fired"], strokeDash=[4, 3], opacity=0.8).encode(
        *at, x2="x2:Q", y2="y2:Q", tooltip=["name:N"]
    )]  # fmt: skip
    layers.append(_wires(result, edges, places).encode(*at))
    layers += [_nodes(result, CARRIERS[name], own).encode(*at) for name, own in places.items()]
    layers.append(_plants(sites, places).encode(*at))
    own_scale: Final = "independent"
    chart = alt.layer(*layers).resolve_scale(color=own_scale, size=own_scale).properties(width=width, height=_HEIGHT)
    where = "Laid out by links, not by geography" if own_coordinates(case) is None else "Buses stand at their x and y"
    return style.styled(
        chart.properties(usermeta={"rigid": True}),  # or a phone's layout would bend the arrows
        "Congestion and expected balancing prices",
        f"{label(result)}. Circles: buses. Squares: gas nodes. {where}.",
        "Width: mean flow. Arrow: its net direction." + (" Dashed: where gas meets power." if len(joints) else ""),
        f"Congested: a line or link at its capacity, or a pipe whose ends differ in price by over {_PRICE_STEP:.0%}.",
    )


def links(result: Result, carrier: str, kind: str) -> pd.DataFrame:
    """Each line or pipe: its ends, its mean absolute and net flow, and the expected share of time it is congested."""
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
    return _means(flows, congested)


def _cables(result: Result, carrier: str) -> pd.DataFrame:
    """The same for the case's links between two places of this carrier."""
    case = result.case
    own = [link for link in case.rows("links") if link.from_carrier == link.to_carrier == carrier]
    table = pd.DataFrame([(link.name, vars(link)["from"], link.to) for link in own], columns=["name", "start", "end"])
    flows = _balancing(result, result.schedule[result.schedule["name"].isin(table["name"])])
    flows = flows.merge(table, on="name").rename(columns={"quantity": "flow"})
    congested = np.zeros(len(flows), bool)
    for link in own:
        rows = (flows["name"] == link.name).to_numpy()
        flow, periods = flows["flow"][rows].to_numpy(), flows["period"][rows].to_numpy() - 1
        most = case.series_of("availability", link.name, link.capacity)[0, periods]
        least = case.series_of("min_outputs", link.name, link.min_flow)[0, periods]
        congested[rows] = (flow >= most * (1 - 1e-6)) | ((least < 0) & (flow <= least * (1 - 1e-6)))
    return _means(flows, congested)


def _means(flows: pd.DataFrame, congested: Any) -> pd.DataFrame:
    net = flows["flow"] * flows["weight"]
    means = flows.assign(flow=net.abs(), net=net, congested=congested * flows["weight"])
    return means.groupby(["name", "start", "end"], as_index=False)[["flow", "net", "congested"]].sum()


def linepack(result: Result) -> Chart:
    """The gas held in all pipes together, from the start of the first period."""
    units = result.case.units
    if result.case.tables["pipes"].empty:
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
        colour("series", {"Expected": INK, "One scenario": GREY}),
    )
    thin = plot(each).mark_line(strokeWidth=1, opacity=0.7).encode(*encoding, detail="scenario:N")
    bold = plot(mean.assign(series="Expected")).mark_line(strokeWidth=3).encode(*encoding)
    return style.styled(
        thin + bold, "Linepack", f"{label(result)}. The pipes must end with at least their initial gas."
    )


def _balancing(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """With the `weight` of each row in an expected mean over the periods."""
    rows = table[table["stage"] == "balancing"]
    return rows.assign(weight=rows["scenario"].map(result.case.probabilities).astype(float) / len(result.case.periods))


def _sites(case: Case) -> pd.DataFrame:
    """All that sells, with its place."""
    plain = dict.fromkeys(case.series("availability"), _VARIABLE)
    kinds = [("gas-fired" if p.heat_rate else plain.get(p.name, "thermal"), p) for p in case.rows("generators")]
    rows = [(kind, POWER.name, plant.bus, plant) for kind, plant in kinds]
    rows += [("wind", POWER.name, farm.bus, farm) for farm in case.rows("wind_farms")]
    rows += [("gas supplier", GAS.name, seller.node, seller) for seller in case.rows("gas_suppliers")]
    rows += [("storage", store.carrier, store.bus or store.node, store) for store in case.rows("storage")]
    named = [(*where, unit.name) for *where, unit in rows]
    return pd.DataFrame(named, columns=["kind", "carrier", "place", "name"])


def _as_one_place(sites: pd.DataFrame, carrier: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Without a network its places are one market."""
    moved = sites.assign(place=sites["place"].mask(sites["carrier"] == carrier, _ANYWHERE))
    return pd.DataFrame({"x": 0.0, "y": 0.0}, [_ANYWHERE]), moved


def _joints(case: Case, places: dict[str, pd.DataFrame], networked: Collection[str]) -> pd.DataFrame:
    """Gas-fired plants, and links from one carrier to the other."""
    ends = [(p.name, (GAS.name, p.gas_node), (POWER.name, p.bus)) for p in case.rows("generators") if p.heat_rate]
    crossing = (link for link in case.rows("links") if link.from_carrier != link.to_carrier)
    ends += [(k.name, (k.from_carrier, vars(k)["from"]), (k.to_carrier, k.to)) for k in crossing]
    rows = [
        (name, *(v for c, place in both for v in places[c].loc[place if c in networked else _ANYWHERE]))
        for name, *both in ends
        if all(c in places and (c not in networked or place in places[c].index) for c, place in both)
    ]
    return pd.DataFrame(rows, columns=["name", "x", "y", "x2", "y2"])


def _wires(result: Result, edges: dict[str, pd.DataFrame], places: dict[str, pd.DataFrame]) -> Chart:
    parts = []
    for carrier, own in edges.items():
        rows = own.join(places[carrier], on="start").join(places[carrier].add_suffix("2"), on="end")
        rate = result.case.units.carriers[carrier].rate
        parts.append(rows.assign(share=(rows["flow"] / rows["flow"].max()).fillna(0), unit=rate))
    rows = pd.concat(parts, ignore_index=True)
    few = all(len(own) <= FEW for own in places.values())
    shades = alt.Scale(domain=[0, 0.001, 1], range=["#BDBDBD", "#F0A9A9", TROUBLE], interpolate="rgb")
    wires = plot(rows).mark_rule().encode(
        alt.Stroke("congested:Q", scale=shades, title=_CONGESTED, legend=alt.Legend(format=".0%")),
        alt.StrokeWidth("share:Q", scale=alt.Scale(domain=[0, 1], range=[1, 7 if few else 4]), legend=None),
        x2="x2:Q",
        y2="y2:Q",
        tooltip=["name:N", tip("flow", "Mean flow"), "unit:N", tip("congested", _CONGESTED, ".1%")],
    )  # fmt: skip
    across, up = rows["x2"] - rows["x"], rows["y2"] - rows["y"]
    heading = np.degrees(np.arctan2(across * np.sign(rows["net"]), up * np.sign(rows["net"]))) % 360
    middles = rows.assign(x=rows["x"] + across / 2, y=rows["y"] + up / 2, heading=heading)
    middles = middles[["name", "x", "y", "heading", "congested", "share"]]
    moving = middles[(rows["net"].abs() > 1e-6 * rows["flow"].max()) & (few | (np.hypot(across, up) > 16))]
    arrows = plot(moving).mark_point(shape="M0,-1.2L0.8,1L0,0.5L-0.8,1Z", filled=True, color=INK, opacity=0.85)
    layers = [wires, arrows.encode(alt.Angle("heading:Q", scale=None), size=alt.value(90 if few else 22))]
    worst = middles[middles["congested"] > 0].nlargest(8 * few, "congested")
    for halo in ({"stroke": "white", "strokeWidth": 3}, {}):
        layers.append(plot(worst).mark_text(color=TROUBLE, fontWeight="bold", dy=-13, **halo).encode(text="name:N"))
    return alt.layer(*layers)


def _nodes(result: Result, carrier: Carrier, places: pd.DataFrame) -> Chart:
    prices = _balancing(result, result.prices[result.prices["carrier"] == carrier.name])
    price = (prices["price"] * prices["weight"]).groupby(prices["location"]).sum().round(4)
    nodes = places.assign(price=price if carrier.links(result.case) else price.mean()).rename_axis("name").reset_index()
    few, unit = len(nodes) <= FEW, result.case.units.carriers[carrier.name].price
    purples = alt.Scale(range=["#F8F5FC", "#A588C9" if few else BALANCING], interpolate="rgb")
    shape = "circle" if carrier is POWER else "square"
    dots = plot(nodes).mark_point(
        shape=shape, filled=True, size=620 if few else 45, opacity=1, stroke=INK, strokeWidth=0.6
    ).encode(
        alt.Color("price:Q", scale=purples, title=f"{carrier.name.capitalize()} ({unit})"),
        tooltip=["name:N", tip("price", unit)],
    )  # fmt: skip
    return dots + plot(nodes).mark_text(fontSize=10, limit=60, color=INK).encode(text="name:N") if few else dots


def _plants(sites: pd.DataFrame, places: dict[str, pd.DataFrame]) -> Chart:
    """One mark for each kind at a place, in a ring around it."""
    marks = sites.groupby(["carrier", "place", "kind"], as_index=False).agg(name=("name", listed))
    marks = marks.join(pd.concat(places), on=["carrier", "place"], how="inner")
    few = marks["carrier"].map({carrier: len(own) <= FEW for carrier, own in places.items()}).astype(bool)
    turn, reach = np.radians(45 - 42 * marks.groupby(["carrier", "place"]).cumcount()), np.where(few, 21, 7)
    marks = marks.assign(x=marks["x"] + reach * np.cos(turn), y=marks["y"] + reach * np.sin(turn))
    return plot(marks.assign(size=np.where(few, 190, 70))).mark_point(
        shape="diamond", filled=True, opacity=1, stroke="white", strokeWidth=0.5
    ).encode(
        colour("kind", {kind: KINDS.get(kind, VARIABLE) for kind in marks["kind"]}, "Sellers", columns=2),
        alt.Size("size:Q", scale=None),
        tooltip=["name:N", "kind:N"],
    )  # fmt: skip
