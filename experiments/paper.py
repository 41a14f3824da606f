"""The published results of Ordoudis, Delikaraoglou, Kazempour and Pinson's electronic companion, and ours."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from seqeq.experiments.compare import compare
from seqeq.experiments.comparison import Comparison
from seqeq.market.designs import design_named
from seqeq.market.results.result import Result
from seqeq.scenarios.errors import NoAnswerError

PENETRATIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
TOLERANCE = 0.05  # half of the last printed digit

_COORDINATED = ("pb", "vb", "vb-gen")
_COSTS = ("total", "day_ahead", "balancing", "up_regulation", "down_regulation")
TABLE_4 = {
    "seq": (8932.8, 8566.8, 366.0, 825.0, -459.0),
    "stoch": (8859.6, 8206.8, 652.8, 917.4, -264.6),
    **dict.fromkeys(_COORDINATED, (8859.6, 8638.8, 220.8, 679.8, -459.0)),
}
_STAGES = ("day_ahead", "w1", "w2")  # the schedule, then the change in each scenario
_COMMON = {"I2": (110, 0, 0), "WP": (126, 40, -40)}
_MOVED = {"I1": (70, -10, 10), "I3": (38, -30, 12), "I4": (0, 0, 18), "I5": (0, 0, 0), **_COMMON}
TABLE_5 = {"seq": {"I1": (58, -10, 10), "I3": (50, -30, 0), "I4": (0, 0, 25), "I5": (0, 0, 5), **_COMMON}}
TABLE_5 |= dict.fromkeys(_COORDINATED, _MOVED)
SIGNALS = {"pb": 0.5, "vb": 456, "vb-gen": 456}  # a price, and the fuel in all


def solve_tables() -> Comparison:
    """The tables show one hour of a longer run, so P-B's budget need not balance in it."""
    return solve_all("five-unit-344", list(TABLE_4), budget="free")


def solve_all(case: str, designs: Sequence[str], **options: Any) -> Comparison:
    """A design that is left out must not pass for one that matches."""
    comparison = compare(case, designs, **options)
    for design, reason in comparison.left_out.items():
        raise NoAnswerError(f"{case} has no answer under {design}: {reason}")
    return comparison


def check_tables(comparison: Comparison) -> pd.DataFrame:
    """A row for each published number. Its verdict is `match`, `MISMATCH`, or `not unique` and so not compared."""
    rows = []
    for design, result in comparison.results.items():
        for part, published in zip(_COSTS, TABLE_4[design], strict=True):
            rows.append(("4", design, "", part, published, getattr(result.expected_cost, part)))
        levels = result.schedule.set_index(["name", "scenario"])["quantity"].to_dict()
        for unit, numbers in sorted(TABLE_5.get(design, {}).items()):
            computed = levels[unit, ""], *(levels[unit, scenario] - levels[unit, ""] for scenario in _STAGES[1:])
            rows += [("5", design, unit, *cell) for cell in zip(_STAGES, numbers, computed, strict=True)]
        if signal := design_named(design).signal:
            posted = result.signals["signal" if signal.priced else "fuel"].sum()
            rows.append(("text", design, "", "signal", SIGNALS[design], posted))
    table = pd.DataFrame(rows, columns=["table", "design", "unit", "item", "published", "computed"])
    close = (table["computed"] - table["published"]).abs() <= TOLERANCE / 100 ** (table["table"] == "text")
    free = table["design"].map(lambda design: design_named(design).stochastic) & (table["item"] != "total")
    return table.assign(verdict=close.map({True: "match", False: "MISMATCH"}).mask(free, "not unique"))


def hourly_changes(result: Result, seq: Result) -> pd.DataFrame:
    """By period: a design's signal and payment, and how far day-ahead gas use (%) and share (points) are from Seq's."""
    (fuel, share), (seq_fuel, seq_share) = _gas_fired(result), _gas_fired(seq)
    table = result.signals[result.signals["period"] != "all"].astype({"period": int})
    volume = 100 * (fuel / seq_fuel.where(seq_fuel > 1e-6) - 1)
    posted = table.groupby("period")[["signal", "payment"]].sum()
    return posted.assign(volume=volume, share=100 * (share - seq_share)).round(6).reset_index()


def _gas_fired(result: Result) -> tuple[pd.Series, pd.Series]:
    """Their day-ahead fuel, and their share of all power scheduled."""
    rows = result.schedule.query("stage == 'day_ahead' and carrier == 'power' and kind != 'consumer'")
    output = rows.pivot(index="period", columns="name", values="quantity")
    rates = result.case.generators.set_index("name")["heat_rate"].dropna()
    return output[rates.index] @ rates, output[rates.index].sum(axis=1) / output.sum(axis=1)
