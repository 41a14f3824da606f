"""What an analyst looks at in a long run. Each chart holds a few hundred rows, however long the run is."""

import itertools
import re
from functools import lru_cache
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from seqeq.market.results.result import Result
from seqeq.report import style
from seqeq.report.charts.markets import expected_prices, label
from seqeq.report.colours import INK, OTHER_TECHNOLOGIES, TECHNOLOGIES, of_stages, shaded
from seqeq.report.style import Chart, colour, plot, tip
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import TONNE

_WEEK, _MOST_BARS, _POINTS, _MOST_TECHNOLOGIES = 168, 60, 400, 12


def is_long(case: Case) -> bool:
    return len(case.windows) > 1 or len(case.periods) > _WEEK


@lru_cache(maxsize=1)
def _final(result: Result) -> pd.DataFrame:
    """Each trader's expected final quantity: periods by names."""
    rows, count = result.schedule, len(result.case.periods)
    (who, names), (market, scenarios) = pd.factorize(rows["name"]), pd.factorize(rows["scenario"])
    weights = np.array([result.case.probabilities.get(scenario, 0) for scenario in scenarios])[market]
    sums = np.bincount((rows["period"] - 1) * len(names) + who, weights * rows["quantity"], count * len(names))
    return pd.DataFrame(sums.reshape(count, -1), result.case.periods, names.tolist())


def _technologies(case: Case) -> pd.Series:
    """Of all that sells power, by name. Beyond a dozen the smallest count as one."""
    plants = case.rows("generators")
    plain = dict.fromkeys(case.series("availability"), "variable")
    found = {p.name: p.technology or ("gas-fired" if p.heat_rate else plain.get(p.name, "thermal")) for p in plants}
    sizes = pd.Series({p.name: p.capacity for p in plants}).groupby(found).sum().nlargest(_MOST_TECHNOLOGIES - 2)
    found = {name: technology if technology in sizes else "other" for name, technology in found.items()}
    found |= {farm.name: "wind" for farm in case.rows("wind_farms")}
    return pd.Series(found | {store.name: "storage" for store in case.rows("storage") if store.carrier == "power"})


def _colours(case: Case) -> dict[str, str]:
    """The same in every chart of a case."""
    names, found = sorted(set(_technologies(case))), dict[str, str]()
    for pattern, shade in TECHNOLOGIES.items():
        found |= {name: shade for name in names if name not in found and re.search(pattern, name, re.IGNORECASE)}
    return shaded(found) | dict(zip((name for name in names if name not in found), itertools.cycle(OTHER_TECHNOLOGIES)))


def _by_technology(case: Case, amounts: pd.DataFrame) -> pd.DataFrame:
    sums = amounts.T.groupby(_technologies(case)).sum().T
    return sums[[name for name in _colours(case) if name in sums and sums[name].abs().max() > 1e-6]]


def _bars(result: Result, rates: pd.DataFrame, title: str, axis: str, note: str) -> Chart:
    """Means over hours, days or weeks, piled up."""
    case = result.case
    spans = {case.units.period: case.period_hours, "day": 24, "week": _WEEK, "four weeks": 4 * _WEEK}
    lengths = {word: max(round(hours / case.period_hours), 1) for word, hours in spans.items()}
    word = next((word for word, n in lengths.items() if len(case.periods) <= _MOST_BARS * n), "four weeks")
    means = rates.groupby((rates.index - 1) // lengths[word] * lengths[word] + 1).mean().rename_axis(index="period")
    rows = style.stacked(means.rename_axis(columns="technology").stack().rename("mean").reset_index(), "mean")
    rows["start"], rows["end"] = rows["period"] - 0.5, (rows["period"] + lengths[word] - 1).clip(upper=len(rates)) + 0.5
    bars = plot(rows.round(3)).mark_rect(stroke="white", strokeWidth=0.3).encode(
        style.period_axis(case, "start"),
        alt.Y("bottom:Q", title=axis, scale=alt.Scale(nice=False)),
        colour("technology", {name: _colours(case)[name] for name in rates}, columns=6),
        x2="end:Q",
        y2="top:Q",
        tooltip=["technology:N", tip("mean", "Mean")],
    )  # fmt: skip
    return style.styled(bars, title, f"{label(result)}. Each bar is the mean of one {word}, after balancing.", note)


def generation(result: Result) -> Chart:
    case, power = result.case, result.case.units.power
    made = _by_technology(case, _final(result))
    shares = made.sum().clip(lower=0).pipe(lambda sums: sums / (sums.sum() or 1)).nlargest(4)
    note = (
        "Largest shares: " + ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share > 0.005) + "."
    )
    return _bars(result, made, "Generation by technology", f"Output ({power.rate})", note)


def emissions(result: Result) -> Chart:
    case = result.case
    rates = pd.Series({plant.name: plant.emission_rate for plant in case.rows("generators")})
    if (emitted := _by_technology(case, _final(result)[rates.index] * rates)).empty:
        raise InputError("nothing is emitted in this run; a plant needs an emission_rate for that.")
    note = f"In all {case.period_hours * emitted.sum().sum():,.0f} {TONNE}."
    return _bars(result, emitted, "Emissions", f"Carbon dioxide ({TONNE}/h)", note)


def curtailment(result: Result) -> Chart:
    """Of wind, and of the plants that have an availability series and ask nothing for their output."""
    case, power, series = result.case, result.case.units.power, result.case.series("availability")
    free = [
        p.name for p in case.rows("generators") if p.name in series and not p.heat_rate and case.cost_of(p).max() <= 0
    ]
    given = {**case.series("wind"), **{name: series[name] for name in free}}
    if not given:
        raise InputError("this case has neither wind nor free plants with an availability series.")
    available = pd.DataFrame({name: case.expected(values) for name, values in given.items()}, case.periods)
    if (lost := _by_technology(case, (available - _final(result)[list(given)]).clip(lower=0))).empty:
        raise InputError("nothing is curtailed in this run.")
    total = lost.sum().sum()
    note = f"In all {case.period_hours * total:,.0f} {power.amount}: {total / available.sum().sum():.1%} of what wind "
    return _bars(
        result, lost, "Curtailment", f"Curtailed ({power.rate})", note + "and other free plants had available."
    )


def _prices(result: Result, carrier: str) -> pd.DataFrame:
    """Periods by stages."""
    rows = result.prices[result.prices["carrier"] == carrier]
    if rows.empty:
        raise InputError(f"this case trades no {carrier}.")
    return expected_prices(result, rows)


def duration_lines(prices: pd.DataFrame, colours: dict[str, str], unit: str) -> Chart:
    """Each column sorted. The points are densest at the two ends, where the curves are steep."""
    shares = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
    curves = prices.quantile(1 - shares, interpolation="nearest").set_axis(shares).rename_axis("share")
    rows = curves.reset_index().melt("share", var_name="series", value_name="price").dropna().round(5)
    x = alt.X("share:Q", title="Share of the time with at least this price", axis=alt.Axis(format=".0%", tickCount=5))
    y = alt.Y("price:Q", title=f"Price ({unit})", **_price_scale(rows["price"]))
    return plot(rows).mark_line().encode(x, y, colour("series", colours), tooltip=["series:N", tip("price", unit)])


def _price_scale(prices: pd.Series) -> dict[str, Any]:
    typical = prices.abs().median()
    return style.compressed(prices, typical) if prices.abs().max() > 8 * typical > 0 else {}


def price_duration(result: Result, carrier: str = "power") -> Chart:
    prices, unit = _prices(result, carrier), result.case.units.carriers[carrier].price
    lines = duration_lines(prices, of_stages(prices), unit)
    note = f"{label(result)}. Means over places. The day-ahead mean is {prices['Day-ahead'].mean():,.2f} {unit}."
    return style.styled(lines, f"{carrier.capitalize()} price duration", note)


def week(result: Result, period: int | None = None) -> Chart:
    """The seven days from `period`; by default those in which demand peaks."""
    case, power = result.case, result.case.units.power
    demand = pd.Series(case.demand_of("power"), case.periods)
    length = min(max(round(_WEEK / case.period_hours), 2), len(demand))
    first = min((int(demand.idxmax()) - 1) // length * length, len(demand) - length) + 1 if period is None else period
    if first not in case.periods:
        raise InputError(f"there is no period {period!r}; the case has 1 to {len(case.periods)}.")
    shown = case.periods[first - 1 : first - 1 + length]

    def stepped(table: pd.DataFrame, name: str) -> pd.DataFrame:
        """Long rows, with the last period's again at its end."""
        rows = table.reindex([*shown, shown[-1]]).set_axis([*shown, shown[-1] + 1]).rename_axis("at")
        rows = rows.rename_axis(columns=name).stack().rename("value").reset_index().round(2)
        return rows if case.times is None else rows.assign(at=style.clock(case, rows["at"]))

    made = _by_technology(case, _final(result))
    ways = {"out": made.clip(lower=0), "in": made.loc[:, made.min() < 0].clip(upper=0)}
    both_ways = pd.concat(stepped(own, "technology").assign(way=way) for way, own in ways.items() if own.shape[1])
    piled = both_ways.assign(top=both_ways.groupby(["at", "way"])["value"].cumsum().round(2))
    x, zoom = style.time_axis(case, "at"), alt.selection_interval(name="zoom", bind="scales", encodings=["x"])
    steps: dict[str, Any] = {"interpolate": "step-after", "clip": True}
    areas = plot(piled).transform_calculate(bottom="datum.top - datum.value").mark_area(**steps).encode(
        x.title(None),
        alt.Y("top:Q", title=f"Output ({power.rate})", scale=alt.Scale(nice=False)),
        colour("technology", {name: _colours(case)[name] for name in made}, columns=6),
        y2="bottom:Q",
        detail="way:N",
        tooltip=["technology:N"],
    ).add_params(zoom)  # fmt: skip
    load = plot(stepped(demand.to_frame("demand"), "series")).mark_line(color=INK, strokeWidth=1.2, **steps)
    prices = stepped(_prices(result, "power"), "series")
    lines = plot(prices).mark_line(strokeWidth=1.5, **steps).encode(
        x,
        alt.Y("value:Q", title=f"Price ({power.price})", **_price_scale(prices["value"])),
        colour("series", of_stages(_prices(result, "power"))),
    ).properties(height=130)  # fmt: skip
    panels = alt.vconcat(areas + load.encode(x.title(None), y="value:Q"), lines, spacing=8)
    title = "The week of peak demand" if period is None else f"The week from {case.units.period} {period}"
    note = f"{label(result)}. Black line: demand. In a page, scroll over the output to zoom and drag to move."
    return style.styled(panels.resolve_scale(x="shared", color="independent"), title, note)
