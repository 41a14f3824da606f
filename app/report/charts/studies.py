"""Charts across runs: comparisons, sweeps and the counterparts of the paper's figures."""

from itertools import cycle

import altair as alt
import pandas as pd

from seqeq.experiments.comparison import Comparison
from seqeq.experiments.paper import hourly_changes
from seqeq.experiments.sweeps.sweep import Sweep, savings
from seqeq.market.designs import DESIGNS
from seqeq.market.options import BASELINE
from seqeq.report import style
from seqeq.report.colours import BALANCING, BETWEEN, DAY_AHEAD, FOUND, GREY, INK, TROUBLE, of_designs
from seqeq.report.pages import money
from seqeq.report.style import TITLES, Chart, colour, plot, tip
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, MONEY, POWER, RESERVES
from seqeq.scenarios.parameters import PARAMETERS
from seqeq.scenarios.text import quoted, suggestion

_SHAPES = "circle", "triangle-down", "square", "triangle-up", "diamond", "cross", "triangle-right"
_MEASURES = {
    "total": f"Expected cost ({MONEY})",
    "saving": "Saving against Seq (%)",
    "day_ahead": f"Day-ahead cost ({MONEY})",
    "balancing": f"Expected balancing cost ({MONEY})",
    "shedding": f"Expected cost of shedding ({MONEY})",
    **{f"mean_{name}_price": f"Mean day-ahead {name} price ({carrier.price})" for name, carrier in CARRIERS.items()},
    **{f"mean_{name}_price": f"Mean price of reserve {way} ({POWER.price})" for way, name in RESERVES.items()},
    "make_whole": f"Make-whole payments ({MONEY})",
    "forecast_error": f"Cost of the forecast error ({MONEY})",
    **{
        name: f"{name.replace('_', ' ').capitalize()} ({MONEY})" for name in ("uplift", "congestion_rent", "redispatch")
    },
}
_MOST_PANELS = 12
_ROW = 32  # pixels; with a step in place of a height, Vega-Lite warns on a phone


def costs(comparison: Comparison) -> Chart:
    units = comparison.case.units
    table = comparison.table.assign(design=lambda table: table["design"].map(TITLES))
    table = table.sort_values("total", ascending=False, kind="stable")
    parts, colours = {"Day-ahead": table["day_ahead"]}, {"Day-ahead": DAY_AHEAD}
    if between := list(table.loc[:, "day_ahead":"balancing"])[1:-1]:
        parts["Markets between, net"], colours["Markets between, net"] = table[between].sum(axis=1), BETWEEN
    parts["Regulation, net"] = table["balancing"] - table["shedding"]
    rows = pd.DataFrame(parts | {"Shedding": table["shedding"], "design": table["design"]})
    y = alt.Y("design:N", title=None, sort=list(table["design"]))
    bars = plot(style.stacked(rows.melt("design"), "value", "design")).mark_bar().encode(
        alt.X("bottom:Q", title=f"Expected cost ({units.money})", scale=alt.Scale(nice=False),
              axis=alt.Axis(tickCount=6)),
        y,
        colour("variable", colours | {"Regulation, net": BALANCING, "Shedding": TROUBLE}),
        x2="top:Q",
        tooltip=["variable:N", tip("value", units.money)],
    )  # fmt: skip
    ends = table.assign(end=rows.drop(columns="design").clip(lower=0).sum(axis=1))[["design", "total", "end"]]
    ends["total"] = [money(units, total, 0) for total in ends["total"]]
    totals = plot(ends).mark_text(align="left", dx=5, fontSize=12)
    chart = bars + totals.encode(y, x="end:Q", text="total:N")
    sized = chart.properties(height=_ROW * len(table))
    return style.styled(
        sized, "Expected cost by design", f"{comparison.case.name}, over all {units.period}s and scenarios."
    )


def risk(comparison: Comparison) -> Chart:
    """The cost of each design in each scenario."""
    units = comparison.case.units
    results = sorted(comparison.results.values(), key=lambda result: -result.expected_cost.total)
    rows = pd.concat(
        r.costs[["scenario", "total"]].assign(design=style.title_of(r), series="Scenario") for r in results
    )
    means = pd.DataFrame({"design": style.title_of(r), "total": r.expected_cost.total} for r in results)
    encoding = (
        alt.X("total:Q", title=f"Total cost ({units.money})", scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=6)),
        alt.Y("design:N", title=None, sort=list(means["design"]), axis=alt.Axis(grid=True)),
        colour("series", {"Scenario": GREY, "Expected": INK}),
    )
    each = (
        plot(rows)
        .mark_circle(size=70, opacity=0.7)
        .encode(*encoding, tooltip=["scenario:N", tip("total", units.money)])
    )
    mean = plot(means.assign(series="Expected")).mark_point(shape="diamond", filled=True, size=110, opacity=1)
    chart = (each + mean.encode(*encoding)).properties(height=_ROW * len(means))
    return style.styled(chart, "Cost by scenario", f"{comparison.case.name}.")


def trend(sweep: Sweep, y: str = "total", x: str | None = None) -> Chart:
    """A measure against one parameter: a line for each design, and a panel for each value of the other parameters."""
    x = x or next((name for name in sweep.varied if sweep.table[name].nunique() > 1), "design")
    table = sweep.table[sweep.sound]
    if table.empty:
        raise InputError("no point of this sweep has an answer.")
    if {BASELINE} < set(table["design"]):
        table = table.assign(saving=savings(sweep))
    measures = list(table.select_dtypes("number").dropna(axis=1, how="all"))
    for name, known in ((x, [*sweep.varied, "design"]), (y, measures)):
        if name not in known:
            raise InputError(f"this sweep has no {quoted(name)} to draw.{suggestion(name, known)}")
    others = [name for name in sweep.varied if name != x and table[name].nunique() > 1]
    panel = [", ".join(f"{name} = {row[name]}" for name in others) for row in table.to_dict("records")]
    rows = pd.DataFrame({"panel": panel, "design": table["design"].map(TITLES), "y": table[y]})
    rows["x"] = rows["design"] if x == "design" else table[x]
    rows = rows.groupby(["panel", "design", "x"], sort=False)["y"].agg(["mean", "min", "max"]).reset_index()
    panels, notes = rows["panel"].unique(), [f"{sweep.case_name}."]
    numeric = pd.api.types.is_numeric_dtype(rows["x"]) and not pd.api.types.is_bool_dtype(rows["x"])
    title, varied = PARAMETERS[x].title if x in PARAMETERS else x, x.replace("_", " ")
    if x.startswith("power_demand."):
        title, varied = f"Power demand ({POWER.rate})", "demand"
    if numeric:
        form = ".0%" if x in ("wind_penetration", "regulation_premium") else ",~f"
        scale = alt.Scale(zero=False, nice=False, padding=12)
        across = alt.X("x:Q", title=title, scale=scale, axis=alt.Axis(format=form, tickCount=6))
    else:
        across = alt.X("x:N", title=title, sort=None, axis=alt.Axis(labelAngle=0))
    shades, shown_designs = of_designs(sweep.table["design"]), set(table["design"])
    every = zip(dict.fromkeys([*DESIGNS, *shades]), cycle(_SHAPES))
    looks = {TITLES[design]: (shades[design], shape) for design, shape in every if design in shown_designs}
    shapes = alt.Scale(domain=list(looks), range=[shape for _, shape in looks.values()])
    measure = sweep.units.spelt(_MEASURES[y]) if y in _MEASURES else y
    base = alt.Chart().encode(across, colour("design", {design: shade for design, (shade, _) in looks.items()}))
    height = alt.Y("mean:Q", title=measure, scale=alt.Scale(zero=False))
    layers = [base.mark_line(strokeWidth=2).encode(height)] if numeric else []
    if (rows["max"] > rows["min"]).any():
        notes.append("Means over the seeds; the upright lines span them.")
        layers.append(base.mark_rule(opacity=0.6).encode(alt.Y("min:Q", title=measure), y2="max:Q"))
    points = base.mark_point(filled=True, size=70, opacity=1)
    shown = ["design:N", alt.Tooltip("x:N", title="At"), tip("mean", "Value")]
    layers.append(points.encode(height, alt.Shape("design:N", scale=shapes, title=None), tooltip=shown))
    chart: Chart = alt.layer(*layers, data=plot(rows[rows["panel"].isin(panels[:_MOST_PANELS])]).data)
    if others:
        columns = alt.Facet("panel:N", title=None, sort=list(panels[:_MOST_PANELS]))
        chart = chart.properties(width=300, height=180).facet(columns, columns=2)
    if len(panels) > _MOST_PANELS:
        notes.append(f"The first {_MOST_PANELS} of {len(panels)} panels.")
    if missing := len(sweep.table) - len(table):
        notes.append(f"Left out for want of an answer: {missing} of {len(sweep.table)} points.")
    return style.styled(chart, f"{measure.split(' (')[0]} by {varied}", " ".join(notes))


def paper_figures(comparison: Comparison) -> dict[str, Chart]:
    """The paper's two y-axes are drawn as two panels."""
    units = comparison.case.units
    adjustment = ("signal", "Price adjustment χ", f"({units.gas.price})")
    volume = ("volume", "Day-ahead gas volume", "against Seq (%)")
    share = ("share", "Gas-fired share of output", "against Seq (% points)")
    payment = ("payment", "Paid to the operator", f"({units.money})")
    figures = [
        ("pb", "Price adjustment and what the plants pay for it", adjustment, payment),
        ("pb", "Price adjustment and the gas-fired share under P-B", adjustment, share),
        ("vb", "Gas volume and the gas-fired share under V-B", volume, share),
        ("vb-gen", "Gas volume and the gas-fired share under V-B gen", volume, share),
    ]
    charts = {}
    for number, (design, title, (upper, *upper_title), (lower, *lower_title)) in enumerate(figures, 1):
        rows = hourly_changes(comparison.results[design], comparison.results[BASELINE]).assign(zero=0)
        line = plot(rows).mark_line(color=FOUND, point={"color": FOUND}).encode(
            style.period_axis(comparison.case).title(None),
            alt.Y(f"{upper}:Q", title=upper_title, scale=alt.Scale(padding=6))
        )  # fmt: skip
        bars = style.period_bars(rows, comparison.case, color=FOUND)
        bars = bars.encode(alt.Y(f"{lower}:Q", title=lower_title), y2="zero:Q")
        note = f"Counterpart of Figure {number} on {comparison.case.name}. The wind data differ from the paper's."
        panels = alt.vconcat(line.properties(height=150), bars.properties(height=150), spacing=8)
        charts[f"figure-{number}"] = style.styled(panels, title, note)
    return charts
