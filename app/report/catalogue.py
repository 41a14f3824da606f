"""The charts by name."""

import contextlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from seqeq.experiments.backtest import Backtest
from seqeq.experiments.comparison import Comparison
from seqeq.experiments.sweeps.sweep import Sweep
from seqeq.market.results.result import Result
from seqeq.report import backtest_chart, long_charts, market_charts, more_charts, network_charts, study_charts
from seqeq.report.style import Chart
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import listed, quoted

Charts = dict[str, Callable[..., Chart]]


def _by_carrier(name: str, draw: Callable[..., Chart]) -> Charts:
    return {f"{carrier}-{name}".removeprefix("power-"): partial(draw, carrier=carrier) for carrier in CARRIERS}


_OF_A_RUN: Charts = {
    **_by_carrier("dispatch", market_charts.dispatch),
    "merit-order": market_charts.merit_order,
    **_by_carrier("prices", market_charts.prices),
    "convergence": market_charts.convergence,
    "profits": market_charts.profits,
    "signals": market_charts.signals,
    "reserves": more_charts.reserves,
    "zones": more_charts.zones,
    "commitment": more_charts.commitment,
    "uplift": more_charts.uplift,
    "networks": network_charts.networks,
    "linepack": network_charts.linepack,
}
# A long run's page has these, in place of those that grow with every period.
_OF_A_LONG_RUN: Charts = {
    "price-duration": long_charts.price_duration,
    "generation": long_charts.generation,
    "emissions": long_charts.emissions,
    "curtailment": long_charts.curtailment,
    "week": long_charts.week,
    **_by_carrier("price-duration", long_charts.price_duration),
    **{name: _OF_A_RUN[name] for name in ("merit-order", "profits", "uplift", "networks")},
}
CHARTS: dict[type, Charts] = {Result: _OF_A_RUN | _OF_A_LONG_RUN, Backtest: {"prices": backtest_chart.beside_observed}}
CHARTS[Comparison] = {"cost": study_charts.costs, "risk": study_charts.risk}
CHARTS[Sweep] = {"cost": study_charts.trend, "saving": partial(study_charts.trend, y="saving")}


def _usual(subject: Any, page: bool = False) -> Charts:
    if not isinstance(subject, Result):
        return CHARTS[type(subject)]
    if not long_charts.is_long(subject.case):
        return _OF_A_RUN | {"emissions": long_charts.emissions}
    return _OF_A_LONG_RUN if page or subject.case.format > 1 else CHARTS[Result]  # as programs expect of format 1


def chart_of(subject: Any, name: str | None, **choices: Any) -> Chart:
    charts = CHARTS[type(subject)]
    name = next(iter(_usual(subject))) if name is None else name
    if name not in charts:
        raise InputError(f"there is no chart {quoted(name)}; use {', '.join(charts)}.")
    known = list(inspect.signature(charts[name]).parameters)[1:]
    if unknown := choices.keys() - known:
        raise InputError(f"the chart {quoted(name)} takes no {listed(unknown)}; it takes {listed(known) or 'nothing'}.")
    return charts[name](subject, **choices)


def charts_of(subject: Any, page: bool = False) -> dict[str, Chart]:
    """Every chart for which there is something to show."""
    found = {}
    for name, draw in _usual(subject, page).items():
        with contextlib.suppress(InputError):
            found[name] = draw(subject)
    return found
