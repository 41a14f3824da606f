"""What each design saves on Seq: on the case's own scenarios, and on unseen ones."""

import altair as alt
import numpy as np
import pandas as pd

from seqeq.experiments.comparison import FREE_BUDGET_COST, Comparison
from seqeq.experiments.evaluation import Evaluation
from seqeq.market.options import BASELINE
from seqeq.market.results.result import Result
from seqeq.report import style
from seqeq.report.colours import FOUND, INK, TROUBLE
from seqeq.report.pages import money
from seqeq.report.style import TITLES, Chart, colour, plot, tip
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import Units

_ROW = 46  # pixels: a bar, and its words above it
_PROVEN, _SHORT = "Saving", "Search cut short"


def saving(comparison: Comparison) -> Chart:
    units, results = comparison.case.units, dict(comparison.results)
    if (usual := results.pop(BASELINE, None)) is None or not results:
        raise InputError(f"a saving needs {BASELINE} and another design in the comparison; draw `cost`.")
    if usual.status == "not_converged":
        raise InputError(f"a saving needs the cost of {BASELINE}, which has not converged; see its notes.")
    base, rows = usual.expected_cost.total, []
    for design, result in results.items():
        if result.status == "not_converged":
            rows.append((TITLES[design], np.nan, np.nan, np.nan, result.status, "not known: it has not converged"))
            continue
        saved = base - result.expected_cost.total
        # A bound on the relaxed total says little of what it could save physically.
        bound = None if result.made_physical else result.lower_bound
        most = saved if bound is None else base - bound
        most = most if most - saved > 1e-6 * abs(base) else saved
        rows.append((TITLES[design], saved, saved, most, result.status, _words(result, saved, most, base)))
    table = pd.DataFrame(rows, columns=["design", "saving", "low", "high", "status", "words"])
    note = f"{comparison.case.name}. Seq's expected cost is {money(units, base)}"
    note += "." if usual.status == "optimal" else ", and is not proven optimal."
    bounds = ["Whisker: the most that a longer search could save."] if (table["high"] > table["low"]).any() else []
    return style.styled(_bars(table, units), "What each design saves on Seq", note, *bounds)


def _words(result: Result, saved: float, most: float, base: float) -> str:
    units, nothing = result.case.units, abs(saved) <= 1e-6 * abs(base)
    words = "nothing" if nothing else _amount(units, saved, base)
    if result.status != "optimal":  # what the design saves is not known yet
        words = "cut short: no saving found yet" if nothing else f"cut short: {words} so far"
    if (free := result.details.get(FREE_BUDGET_COST)) is not None:
        words += f": its budget must balance (if free, {money(units, base - free, 0)})"
    if most > saved:
        words += f"; at most {money(units, most, 0)}"
    return words


def _amount(units: Units, saved: float, base: float) -> str:
    share = f" ({saved / abs(base):z.2%})".replace("-", "−") if base else ""
    return money(units, saved, 2 * (abs(saved) < 1000)) + share


def unseen_saving(evaluation: Evaluation) -> Chart:
    table, units = evaluation.table.set_index("design"), evaluation.units
    if "saving" not in table or table["saving"].drop(BASELINE).isna().all():
        raise InputError(f"a saving needs an expected cost for {BASELINE} and for another design.")
    base, rows = table.at[BASELINE, "out_of_sample"], []
    for design, own in table.drop(BASELINE).iterrows():
        words = "cannot always be delivered" if np.isnan(own.saving) else _amount(units, own.saving, base)
        if own.status != "optimal":
            words += ", cut short"
        rows.append((TITLES[str(design)], own.saving, own.saving_low, own.saving_high, own.status, words))
    bars = _bars(pd.DataFrame(rows, columns=["design", "saving", "low", "high", "status", "words"]), units)
    note = f"Seq costs {money(units, base)} on {evaluation.costs['scenario'].nunique():,} unseen scenarios."
    spread = [f"Whisker: the {100 * evaluation.confidence:g}% interval."] if table["saving_low"].count() else []
    return style.styled(bars, "What each design saves on unseen wind", note, *spread)


def unseen_costs(evaluation: Evaluation) -> Chart:
    table = evaluation.table.assign(design=lambda table: table["design"].map(TITLES))
    names = {"out_of_sample": "On unseen wind", "in_sample": "On its own scenarios"}
    rows = table.rename(columns=names).melt("design", list(names.values()), "series", "cost").dropna()
    y = alt.Y("design:N", title=None, sort=list(table["design"]), axis=alt.Axis(grid=True))
    title = f"Expected cost ({evaluation.units.money})"
    x = alt.X("cost:Q", title=title, scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=5))
    spans = plot(table[["design", "low", "high"]].dropna().rename(columns={"low": "cost"}))
    points = plot(rows).mark_circle(size=110, opacity=1).encode(
        x, y, colour("series", dict(zip(names.values(), (FOUND, INK), strict=True))),
        tooltip=["series:N", tip("cost", evaluation.units.money)],
    )  # fmt: skip
    chart = spans.mark_rule(color=FOUND, strokeWidth=2).encode(x, y, x2="high:Q") + points
    note = [f"Line: the {100 * evaluation.confidence:g}% interval."] if table["low"].count() else []
    return style.styled(chart.properties(height=32 * len(table)), "Cost with the day-ahead schedule fixed", *note)


def _bars(table: pd.DataFrame, units: Units) -> Chart:
    table = table.sort_values("saving", ascending=False, kind="stable")
    table = table.assign(series=np.where(table["status"] == "optimal", _PROVEN, _SHORT), zero=0)
    ends = [0, *table[["saving", "low", "high"]].stack().dropna()]
    scale = alt.Scale(domain=[min(ends), max(ends) if max(ends) - min(ends) > 1e-6 else 1], nice=True)
    x = alt.X("saving:Q", title=f"Saving ({units.money})", scale=scale, axis=alt.Axis(tickCount=6, grid=False))
    base = plot(table).encode(alt.Y("design:N", title=None, sort=list(table["design"])))
    shades = {name: shade for name, shade in ((_PROVEN, FOUND), (_SHORT, TROUBLE)) if name in set(table["series"])}
    shade = colour("series", shades) if _SHORT in shades else alt.Color(value=FOUND)
    spans = base.transform_filter("datum.high > datum.low")
    chart = alt.layer(
        base.mark_bar(size=14, yOffset=6).encode(x, x2="zero:Q", color=shade, tooltip=[tip("saving", units.money)]),
        spans.mark_rule(color=INK, yOffset=6).encode(x="low:Q", x2="high:Q"),
        *(spans.mark_tick(color=INK, size=10, yOffset=6, opacity=1).encode(x=f"{end}:Q") for end in ("low", "high")),
        base.mark_text(align="left", x=4, dy=-10, fontSize=12).encode(text="words:N"),
    )
    return chart.properties(width=style.WIDTH, height=_ROW * len(table))
