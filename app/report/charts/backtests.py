"""A result's day-ahead prices beside real ones."""

import math

import altair as alt

from seqeq.experiments.backtest import Backtest
from seqeq.report import style
from seqeq.report.charts.long_runs import duration_lines
from seqeq.report.colours import DAY_AHEAD, INK
from seqeq.report.style import Chart, colour, plot, tip

_POINTS = 400
_COLOURS = {"Observed": INK, "Simulated": DAY_AHEAD}


def beside_observed(test: Backtest) -> Chart:
    case, unit = test.case, test.case.units.power.price
    prices = test.table.set_index("period")[["observed", "simulated"]].rename(columns=str.capitalize)
    day = max(round(24 / case.period_hours), 1)
    length = 1 if len(case.periods) <= _POINTS else day * math.ceil(len(case.periods) / day / _POINTS)
    means = prices.groupby((prices.index - 1) // length * length + (length + 1) / 2).mean().rename_axis("period")
    rows = means.reset_index().melt("period", var_name="series", value_name="price").round(3)
    over = "" if length == 1 else f", mean of {length * case.period_hours:g} hours"
    course = plot(rows).mark_line(strokeWidth=1.3, point=len(means) < 10).encode(
        style.period_axis(case),
        alt.Y("price:Q", title=f"Price ({unit}){over}"),
        colour("series", _COLOURS),
        tooltip=["series:N", tip("price", unit)],
    )  # fmt: skip
    panels = alt.vconcat(course.properties(height=220), duration_lines(prices, _COLOURS, unit).properties(height=220))
    note = (
        f"{case.name}. Mean absolute error {test.mae:,.2f}, root mean square {test.rmse:,.2f}, bias {test.bias:+,.2f}"
    )
    note += "." if test.correlation is None else f", correlation {test.correlation:.2f}."
    return style.styled(panels, "Day-ahead prices, simulated and observed", note)
