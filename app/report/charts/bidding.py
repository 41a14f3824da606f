"""Charts of owners' offers: in a contest, in an equilibrium and in a class."""

import math

import altair as alt
import pandas as pd

from seqeq.experiments.bidding import wording
from seqeq.experiments.bidding.contest import Contest
from seqeq.experiments.bidding.nash import Equilibria
from seqeq.report import style
from seqeq.report.colours import DAY_AHEAD, FOUND, INK, KINDS
from seqeq.report.style import Chart, colour, plot, tip
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import Carrier, Units

_MOST_OWNERS, _MOST_DAYS = 30, 500
MARKED = "marked"  # the parameter of `supply` that lists the blocks to outline


def profits(contest: Contest) -> Chart:
    owners = contest.owners.assign(series="As offered")
    note = f"{contest.summary['case']}. {wording.paid_how(contest.summary)}, on the mean day."
    return _beside_competitive(owners, contest.units, note)


def equilibrium_profits(found: Equilibria) -> Chart:
    if found.owners.empty:
        raise InputError("no equilibrium was found, so there are no profits to draw.")
    note = f"{found.summary['case']}. Expected; one mark for each equilibrium."
    return _beside_competitive(found.owners.assign(series="In equilibrium"), found.units, note)


def _beside_competitive(owners: pd.DataFrame, units: Units, note: str) -> Chart:
    names = owners.groupby("owner", sort=False)["profit"].max().nlargest(_MOST_OWNERS).index
    note += f" The {len(names)} largest of {owners['owner'].nunique()}." * (len(names) < owners["owner"].nunique())
    rows = owners.loc[owners["owner"].isin(names), ["owner", "series", "profit", "competitive_profit"]]
    y = alt.Y("owner:N", title=None, sort=list(names), axis=alt.Axis(grid=True))
    x = alt.X("profit:Q", title=f"Profit ({units.money})", axis=alt.Axis(tickCount=6))
    colours = colour("series", {rows["series"].iloc[0]: FOUND, "Competitive": INK})
    fair = rows.assign(profit=rows["competitive_profit"], series="Competitive")
    shown = ["owner:N", "series:N", tip("profit", units.money)]
    chart = alt.layer(
        plot(rows).mark_rule(color=FOUND, strokeWidth=2).encode(x, y, x2="competitive_profit:Q"),
        plot(rows).mark_circle(size=130, opacity=1).encode(x, y, colours, tooltip=shown),
        plot(fair).mark_tick(thickness=3, size=16, opacity=1).encode(x, y, colours, tooltip=shown),
    )
    return style.styled(chart.properties(height=26 * len(names)), "Profit by owner", note)


def days(contest: Contest, carrier: str = "power") -> Chart:
    summary, figure = contest.summary, f"{carrier}_price"
    if len(contest.days) < 2 or not summary["competitive"].get(f"{carrier}_hhi"):
        raise InputError(f"a course of prices needs two days or more, and sellers of {carrier}.")
    prices = pd.DataFrame({"As offered": contest.days[figure], "Competitive": summary["competitive"][figure]})
    prices, note = prices.set_axis(contest.days["day"]), f"{summary['case']}. Means over hours and places"
    if (together := math.ceil(len(prices) / _MOST_DAYS)) > 1:
        first_days = prices.index - (prices.index - 1) % together
        prices, note = prices.groupby(first_days).mean(), f"{note}, and over {together:,} days at a time"
    chart = course(prices, "Day", f"Price ({contest.units.carriers[carrier].price})")
    return style.styled(chart, f"Day-ahead {carrier} price by day", f"{note}.")


def gains(contest: Contest) -> Chart:
    """Each owner's exploitability."""
    table = contest.exploitability
    if table.empty:
        raise InputError("this contest has not measured its exploitability; add --exploitability.")
    rows, money = table.nlargest(_MOST_OWNERS, "gain"), contest.units.money
    y = alt.Y("owner:N", title=None, sort=list(rows["owner"]), axis=alt.Axis(grid=True))
    x = alt.X("gain:Q", title=f"Gain from a best response ({money})", axis=alt.Axis(tickCount=6))
    found = rows[["owner", "gain"]].assign(series="Found")
    bounds = rows.loc[rows["bound"] < math.inf, ["owner", "bound"]].rename(columns={"bound": "gain"})
    colours, shown = (
        colour("series", {"Found": FOUND, "Proven bound": INK}),
        ["owner:N", "series:N", tip("gain", money)],
    )
    chart = alt.layer(
        plot(found).mark_bar(size=14).encode(x, y, colours, tooltip=shown),
        plot(bounds.assign(series="Proven bound"))
        .mark_tick(thickness=3, size=20, opacity=1)
        .encode(x, y, colours, tooltip=shown),
    )
    note = f"{contest.summary['case']}. Expected, at the last offers. All are zero at an equilibrium."
    return style.styled(chart.properties(height=26 * len(rows)), "Exploitability by owner", note)


def course(lines: pd.DataFrame, step: str, measure: str, zero: bool = True) -> Chart:
    """The first column is what happened, and the others are yardsticks. Their dashes leave it in sight."""
    rows = lines.rename_axis("step").reset_index().melt("step", var_name="series")
    names, few = list(lines), len(lines) <= 12
    ticks = alt.Axis(format=",d", grid=False, tickCount=7, values=list(lines.index) if few else alt.Undefined)
    dashes = alt.Scale(domain=names, range=[[1, 0], [6, 4], [2, 3]][: len(names)])
    legend = alt.Legend(title=None, symbolType="stroke", symbolSize=400, symbolStrokeWidth=2)
    shades = alt.Scale(domain=names, range=[FOUND, INK, INK][: len(names)])
    base = plot(rows).encode(
        alt.X("step:Q", title=step, axis=ticks, scale=alt.Scale(zero=False, nice=False, padding=16)),
        alt.Y("value:Q", title=measure, scale=alt.Scale(zero=zero), axis=alt.Axis(tickCount=5)),
        alt.Color("series:N", scale=shades, legend=legend),
    )
    own = alt.datum.series == names[0]
    marks = base.mark_circle(opacity=int(len(lines) <= 60)).encode(
        size=alt.condition(own, alt.value(90), alt.value(22)), tooltip=["series:N", tip("value", measure)]
    )
    return base.mark_line().encode(alt.StrokeDash("series:N", scale=dashes, legend=legend)) + marks


def stacked_offers(offers: pd.DataFrame) -> pd.DataFrame:
    """Blocks with `kind`, `offer`, `cost`, `quantity` and `sold`, laid end to end in order of price."""
    rows = offers[offers["quantity"] > 1e-9].round(6)
    rows = rows.assign(idle=1 - rows["sold"] / rows["quantity"]).sort_values(["offer", "idle"], kind="stable")
    start = rows["quantity"].cumsum() - rows["quantity"]
    return rows.assign(start=start, end=start + rows["quantity"], used=start + rows["sold"].clip(lower=0))


def supply(blocks: pd.DataFrame, demand: float, price: float, good: Carrier) -> Chart:
    """The blocks of `stacked_offers`, without their names. One absurd offer must not flatten the rest."""
    top = min(max([price, *blocks["offer"]]), 2.5 * max([abs(price), *blocks["cost"]])) * 1.12 or 1
    bottom = max(min([0, price, *blocks["offer"]]), -top)
    rows = blocks[["kind", "offer", "cost", "quantity", "sold", "start", "end", "used"]].assign(
        number=range(len(blocks)), shown=blocks["offer"].clip(bottom, top), base=0.0
    )
    rows.loc[rows["offer"].abs() < top / 40, "base"] = -top / 40  # so that an offer at no cost can be seen
    across = alt.Scale(domain=[0, 1.02 * max([demand, *rows["end"]]) or 1], nice=False)
    x = alt.X("start:Q", title=f"Offered ({good.rate})", scale=across, axis=alt.Axis(grid=False, tickCount=6))
    upwards = alt.Scale(domain=[min(bottom, -top / 40), top], nice=False)
    y = alt.Y("shown:Q", title=good.price, scale=upwards, axis=alt.Axis(tickCount=5))
    shown = [tip("offer", "Offer"), tip("cost", "True cost"), tip("quantity", "Offered"), tip("sold", "Sold")]
    kinds = colour("kind", {kind: KINDS[kind] for kind in rows["kind"]})
    bars = plot(rows).encode(x, y, kinds if rows["kind"].nunique() > 1 else kinds.legend(None), y2="base:Q")
    edge = {"stroke": "white", "strokeWidth": 1 if len(rows) < 50 else 0.2}
    own = plot(rows).transform_filter(f"indexof({MARKED}, datum.number) >= 0")
    middle = own.transform_calculate(start="(datum.start + datum.end) / 2").encode(x, y)
    cleared = plot(pd.DataFrame({"start": [demand], "shown": price}))
    layers = [
        bars.mark_rect(opacity=0.3, **edge).encode(x2="end:Q", tooltip=shown),
        bars.mark_rect(**edge).encode(x2="used:Q", tooltip=shown),
        plot(rows.assign(shown=rows["cost"].clip(bottom, top))).mark_rule(color=INK).encode(x, y, x2="end:Q"),
        own.mark_rect(filled=False, stroke=FOUND, strokeWidth=3).encode(x, y, x2="end:Q", y2="base:Q"),
        middle.mark_text(text="you", dy=-8, color=FOUND, fontWeight="bold", fontSize=12),
        cleared.mark_rule(color=INK, strokeDash=[5, 4], strokeWidth=2).encode(x),
        cleared.mark_rule(color=DAY_AHEAD, strokeDash=[5, 4], strokeWidth=2).encode(y),
        cleared.mark_circle(color=DAY_AHEAD, size=120, opacity=1).encode(x, y),
    ]
    if len(cut := rows[rows["offer"] > top]):
        beyond = plot(cut.assign(start=(cut["start"] + cut["end"]) / 2))
        layers.append(beyond.mark_point(shape="triangle-up", filled=True, color=INK, opacity=1).encode(x, y))
    return alt.layer(*layers).add_params(alt.param(MARKED, value=[]))
