"""The look that all charts share, and how a chart becomes a file."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import altair as alt
import numpy as np
import pandas as pd

from seqeq.market.designs import all_designs
from seqeq.market.options import VIRTUAL
from seqeq.market.results.result import Result
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.output import VIEW, new_file

Chart: TypeAlias = Any  # any of Altair's chart classes, which share no useful base

DESIGN_TITLES = {design.name: design.title for design in all_designs()}


class _Titles(dict[str, str]):
    def __missing__(self, name: str) -> str:
        """A user's own design goes by its name."""
        return name


TITLES = _Titles(DESIGN_TITLES | {VIRTUAL: "Seq + virtual"})  # of the runs in a comparison
FORMATS = ("png", "svg", "pdf")
WIDTH, HEIGHT = 600, 260

_CONFIG: dict[str, Any] = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "background": "white",
    "view": {"stroke": None, "continuousWidth": WIDTH, "continuousHeight": HEIGHT},
    "title": {"anchor": "start", "fontSize": 15, "subtitleFontSize": 12, "subtitleColor": "#555", "offset": 12},
    "axis": {"labelFontSize": 12, "titleFontSize": 12, "titleFontWeight": "normal", "gridColor": "#e8e8e8"},
    "legend": {
        "labelFontSize": 12,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "orient": "bottom",
        "labelLimit": 240,
        "gradientLength": 130,
    },
    "header": {"labelFontSize": 12, "labelFontWeight": "bold"},
}


def title_of(result: Result) -> str:
    with_bidders = len(result.case.tables["virtual_bidders"]) > 0
    return TITLES[result.design] + (" + virtual" if with_bidders else "")


def cost_title(part: str) -> str:
    """Of a stage's cost, or a part of balancing's."""
    return {"total": "Expected cost", "day_ahead": "Day-ahead"}.get(part, part.replace("_", " ").capitalize())


def plot(frame: pd.DataFrame) -> Chart:
    """A chart of a table of any length. Users' names belong in its cells, since headers end up in expressions."""
    return alt.Chart({"values": json.loads(frame.to_json(orient="records"))})


def styled(chart: Chart, title: str, *subtitle: str) -> Chart:
    return chart.properties(title=alt.Title(title, subtitle=list(subtitle))).configure(**_CONFIG)


def colour(field: str, colours: dict[str, str], title: str | None = None, **legend: Any) -> alt.Color:
    scale = alt.Scale(domain=list(colours), range=list(colours.values()))
    return alt.Color(f"{field}:N", scale=scale, legend=alt.Legend(title=title, symbolOpacity=1, **legend))


def period_axis(case: Case, field: str = "period") -> alt.X:
    """Periods by number, labelled with their timestamps if they have any."""
    periods = case.periods
    scale = alt.Scale(domain=[0.5, len(periods) + 0.5], nice=False, zero=False)
    if case.times is None:
        ticks: Any = list(periods[:: math.ceil(len(periods) / 24)]) if len(periods) < 500 else alt.Undefined
        axis = alt.Axis(values=ticks, format="d", grid=False)
        return alt.X(f"{field}:Q", title=case.units.period.capitalize(), scale=scale, axis=axis)
    labels = _time_labels(case.times)
    axis = alt.Axis(values=list(labels), labelExpr=f"{json.dumps(labels)}[datum.value]", grid=False)
    return alt.X(f"{field}:Q", title=_time_title(case.times), scale=scale, axis=axis)


def _time_labels(times: pd.DatetimeIndex) -> dict[int, str]:
    """At the starts of months, days or periods, whichever has enough of them."""
    for parts, form, most in ((times.month, "%b", 13), (times.day, "%d %b", 10), (range(len(times)), "%d %b %H:%M", 6)):
        starts = np.flatnonzero(np.diff(parts, prepend=-1))
        if len(starts) > 3 or isinstance(parts, range):
            return {int(i) + 1: times[i].strftime(form) for i in starts[:: math.ceil(len(starts) / most)]}
    return {}


def _time_title(times: pd.DatetimeIndex) -> str:
    years = " to ".join(dict.fromkeys(map(str, times.year[[0, -1]])))
    return f"Time, {years}" + (f" ({times.tz})" if times.tz else "")


def clock(case: Case, periods: pd.Series) -> Any:
    """When each starts on the case's own clock, in milliseconds for `time_axis`. The last may be one beyond its end."""
    assert case.times is not None
    starts = np.asarray(case.times.tz_localize(None).as_unit("ms"), np.int64)
    starts = np.append(starts, starts[-1] + round(3.6e6 * case.period_hours))
    # When the clocks go back, both passes share that hour.
    sure = np.delete(np.arange(len(starts)), np.flatnonzero(pd.Index(starts).duplicated(keep=False))[1:])
    return np.interp(periods - 1, sure, starts[sure]).astype(np.int64)


def time_axis(case: Case, field: str) -> alt.X:
    """One whose labels follow a zoom."""
    if case.times is None:
        scale = alt.Scale(nice=False, zero=False)
        return alt.X(f"{field}:Q", title=case.units.period.capitalize(), scale=scale, axis=alt.Axis(grid=False))
    labels = "utcFormat(datum.value, utchours(datum.value) || utcminutes(datum.value) ? '%H:%M' : '%a %d %b')"
    axis = alt.Axis(labelExpr=labels, tickCount=7, grid=False)
    return alt.X(f"{field}:T", title=_time_title(case.times), scale=alt.Scale(type="utc"), axis=axis)


def period_bars(frame: pd.DataFrame, case: Case, width: float = 0.88, **mark: Any) -> Chart:
    """Bars on the axis of `period_axis`, which lines can share."""
    bars = plot(frame.assign(start=frame["period"] - width / 2, end=frame["period"] + width / 2))
    return bars.mark_rect(**mark).encode(period_axis(case, "start"), x2="end:Q")


def stacked(frame: pd.DataFrame, value: str, within: str = "period") -> pd.DataFrame:
    """Add the `bottom` and `top` of each row's bar. Negative values pile up downwards."""
    top = frame.groupby([within, frame[value] < 0])[value].cumsum()
    return frame.assign(bottom=top - frame[value], top=top)


def compressed(values: Iterable[float], typical: float) -> dict[str, Any]:
    """An axis that is linear up to about `typical` and logarithmic beyond, so that spikes hide nothing."""
    known = pd.Series([0.0, *values]).dropna()
    unit = 10.0 ** math.floor(math.log10(max(typical, 1e-3)))
    steps = (1, 3) if (known.max() - known.min()) < 500 * unit and known.min() >= 0 else (1,)
    powers = [step * unit * 10**i for i in range(16) for step in steps]
    ticks = [t for t in (*(-p for p in reversed(powers)), 0, *powers) if known.min() <= t <= known.max()]
    scale = alt.Scale(type="symlog", constant=unit / 2, domain=[known.min() * 1.2, known.max() * 1.2], nice=False)
    return {"scale": scale, "axis": alt.Axis(values=ticks, format=",~f", labelOverlap=True)}


def tip(field: str, title: str, form: str = ",.2f") -> alt.Tooltip:
    return alt.Tooltip(f"{field}:Q", title=title, format=form)


def save_chart(chart: Chart, path: str | Path, role: str = VIEW) -> None:
    """Write a PNG, SVG or PDF, by the file's ending. A view goes when the output in its folder is replaced."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path} must end in one of {', '.join(FORMATS)}.")
    with new_file(path, role) as draft:
        chart.save(draft, format=kind, **({"scale_factor": 2} if kind == "png" else {}))
