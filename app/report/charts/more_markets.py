"""Charts of reserves, zones and commitment. Each raises InputError where the run has nothing of the kind."""

import altair as alt
import pandas as pd

from seqeq.market.results.result import Result
from seqeq.report import style
from seqeq.report.charts.markets import label
from seqeq.report.colours import DAY_AHEAD, GREY, MAKE_WHOLE, RESERVE, RUNNING, STARTING, UPLIFT, of_agents, of_places
from seqeq.report.style import Chart, colour, plot, tip
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import RESERVES

_MOST_PLANTS, _MOST_HOLDERS, _PANEL = 40, 7, 150


def reserves(result: Result) -> Chart:
    """Who holds it, above what it and energy cost."""
    case, power = result.case, result.case.units.power
    if not result.reserves[list(RESERVES)].any(axis=None):
        raise InputError("no plant holds reserve in this run.")
    held = result.reserves.melt(["period", "name"], list(RESERVES), "way", "held").query("held > 0")
    largest = held.groupby("name")["held"].sum().nlargest(_MOST_HOLDERS).index
    held = held.assign(name=held["name"].where(held["name"].isin(largest), "others"))
    held = held.groupby(["name", "period", "way"], as_index=False)["held"].sum()
    held = style.stacked(held.assign(signed=held["held"].where(held["way"] == "up", -held["held"])), "signed")
    kinds = result.profits.drop_duplicates("name").set_index("name")["kind"]
    colours = of_agents(kinds[sorted(largest)].to_dict()) | {"others": GREY}
    bars = style.period_bars(held, case, stroke="white", strokeWidth=0.5).encode(
        alt.Y("bottom:Q", title=f"Reserve held ({power.rate})"),
        colour("name", {name: shade for name, shade in colours.items() if name in set(held["name"])}),
        y2="top:Q",
        tooltip=["name:N", "period:Q", "way:N", tip("held", power.rate)],
    )
    names = {"power": "Energy"} | {RESERVES[way]: f"Reserve {way}" for way in case.requirements}
    rows = result.prices[(result.prices["stage"] == "day_ahead") & result.prices["carrier"].isin(names)]
    rows = rows.groupby([rows["carrier"].map(names).rename("series"), "period"])["price"].mean().reset_index()
    shades = {"Energy": DAY_AHEAD} | {f"Reserve {way}": RESERVE[way] for way in case.requirements}
    lines = _lines(result, rows, "price", f"Price ({power.price})", shades)
    below = " Reserve down is drawn below zero." if "down" in case.requirements else ""
    return style.styled(_panels(bars, lines), "Reserve and its price, day-ahead", f"{label(result)}.{below}")


def zones(result: Result) -> Chart:
    """Each zone's day-ahead price, above the trade across each border."""
    case, power = result.case, result.case.units.power
    if (flows := result.flows[result.flows["element"] == "transfer"]).empty:
        raise InputError("no zones trade in this run; use --day-ahead zonal, with several zones.")
    rows = result.prices.query("stage == 'day_ahead' and carrier == 'power'")
    by_bus = result.market_design.stochastic
    rows = rows.assign(series=rows["location"].map(case.zones) if by_bus else rows["location"])
    rows = rows.groupby(["series", "period"])["price"].mean().reset_index()
    flows = flows.rename(columns={"name": "series"})[["series", "period", "flow"]]
    shades = of_places([*rows["series"].unique(), *flows["series"].unique()])
    zonal, borders = ({name: shades[name] for name in own["series"].unique()} for own in (rows, flows))
    prices = _lines(result, rows, "price", f"Price ({power.price})", zonal)
    trade = _lines(result, flows, "flow", f"Transfer ({power.rate})", borders)
    note = " Prices are means over each zone's buses." if by_bus else ""
    return style.styled(_panels(prices, trade), "Zonal prices and transfers, day-ahead", f"{label(result)}.{note}")


def commitment(result: Result) -> Chart:
    rows = result.commitment[result.commitment["on"] == 1]
    if rows.empty:
        raise InputError("no committable plant is on in this run.")
    each = rows.groupby("name").agg(starts=("start", "sum"), on=("on", "sum"))
    shown = each.sort_values(["starts", "on"], ascending=False)[:_MOST_PLANTS].sort_values("on", ascending=False).index
    rows = rows[rows["name"].isin(shown)].assign(state=lambda rows: rows["start"].map({0: "On", 1: "Starts"}))
    sold = result.schedule.query("stage == 'day_ahead'")[["period", "name", "quantity"]]
    bars = style.period_bars(rows[["period", "name", "state"]].merge(sold), result.case, width=0.94).encode(
        alt.Y("name:N", title=None, sort=list(shown), scale=alt.Scale(paddingInner=0.15)),
        colour("state", {"On": RUNNING, "Starts": STARTING}),
        tooltip=["name:N", "period:Q", tip("quantity", result.case.units.power.rate)],
    )
    left_out = len(result.case.committable) - len(shown)
    why = "start least" if len(each) > len(shown) else "stay off"
    note = f" Not drawn: {left_out} that {why}." if left_out else ""
    return style.styled(bars.properties(height=18 * len(shown)), "When the plants are on", f"{label(result)}.{note}")


def uplift(result: Result) -> Chart:
    units, names = result.case.units, {"uplift": "Uplift", "make_whole": "Make-whole payment"}
    owed = result.uplifts.groupby("name")[list(names)].sum()
    if (owed := owed[owed.any(axis=1)]).empty:
        raise InputError("nobody in this run needs an uplift.")
    shown = owed.sort_values(list(names), ascending=False)[: _MOST_PLANTS // 2].rename(columns=names)
    rows = shown.reset_index().melt("name", var_name="series", value_name="money")
    bars = plot(rows).properties(height=26 * len(shown)).mark_bar().encode(
        alt.X("money:Q", title=f"Payment ({units.money})"),
        alt.Y("name:N", title=None, sort=list(shown.index)),
        alt.YOffset("series:N", sort=list(names.values())),
        colour("series", dict(zip(names.values(), (UPLIFT, MAKE_WHOLE), strict=True))),
        tooltip=["name:N", "series:N", tip("money", units.money)],
    )  # fmt: skip
    some = f" The {len(shown)} largest of {len(owed)}." * (len(shown) < len(owed))
    return style.styled(
        bars,
        f"Uplift under {result.details['commitment']['prices']} prices",
        f"{label(result)}. Uplift: what another plan would gain. Make-whole: what the schedule loses.{some}",
    )


def _lines(result: Result, rows: pd.DataFrame, value: str, title: str, colours: dict[str, str]) -> Chart:
    """Dashes tell apart lines that lie on each other."""
    dashes = alt.StrokeDash("series:N", sort=list(colours), legend=None)
    base = plot(rows).encode(
        style.period_axis(result.case), alt.Y(f"{value}:Q", title=title), colour("series", colours)
    )
    shown = ["series:N", "period:Q", tip(value, title)]
    return base.mark_line().encode(dashes) + base.mark_circle(
        size=40, opacity=int(len(result.case.periods) <= 48)
    ).encode(tooltip=shown)


def _panels(*charts: Chart) -> Chart:
    return alt.vconcat(*(chart.properties(width=style.WIDTH, height=_PANEL) for chart in charts)).resolve_scale(
        color="independent", strokeDash="independent"
    )
