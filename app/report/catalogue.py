"""The charts by name."""

import contextlib
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from seqeq.experiments.backtest import Backtest
from seqeq.experiments.bidding.contest import Contest
from seqeq.experiments.bidding.nash import Equilibria
from seqeq.experiments.comparison import Comparison
from seqeq.experiments.evaluation import Evaluation
from seqeq.experiments.sweeps.sweep import Sweep
from seqeq.market.results.result import Result
from seqeq.report.charts import (
    backtests,
    bidding,
    long_runs,
    markets,
    more_markets,
    networks,
    savings,
    studies,
)
from seqeq.report.style import Chart
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.text import listed, quoted

Charts = dict[str, Callable[..., Chart]]


def _by_carrier(name: str, draw: Callable[..., Chart]) -> Charts:
    return {f"{carrier}-{name}".removeprefix("power-"): partial(draw, carrier=carrier) for carrier in CARRIERS}


_OF_A_RUN: Charts = {
    **_by_carrier("dispatch", markets.dispatch),
    "merit-order": markets.merit_order,
    **_by_carrier("prices", markets.prices),
    "convergence": markets.convergence,
    "profits": markets.profits,
    "signals": markets.signals,
    "reserves": more_markets.reserves,
    "zones": more_markets.zones,
    "commitment": more_markets.commitment,
    "uplift": more_markets.uplift,
    "networks": networks.networks,
    "linepack": networks.linepack,
}
# A long run's page has these, in place of those that grow with every period.
_OF_A_LONG_RUN: Charts = {
    "price-duration": long_runs.price_duration,
    "generation": long_runs.generation,
    "emissions": long_runs.emissions,
    "curtailment": long_runs.curtailment,
    "week": long_runs.week,
    **_by_carrier("price-duration", long_runs.price_duration),
    **{name: _OF_A_RUN[name] for name in ("merit-order", "profits", "uplift", "networks")},
}
CHARTS: dict[type, Charts] = {Result: _OF_A_RUN | _OF_A_LONG_RUN, Backtest: {"prices": backtests.beside_observed}}
CHARTS[Contest] = {"profits": bidding.profits, **_by_carrier("prices", bidding.days), "exploitability": bidding.gains}
CHARTS[Equilibria] = {"profits": bidding.equilibrium_profits}
CHARTS[Evaluation] = {"saving": savings.unseen_saving, "cost": savings.unseen_costs}
CHARTS[Comparison] = {"saving": savings.saving, "cost": studies.costs, "risk": studies.risk}
CHARTS[Sweep] = {"cost": studies.trend, "saving": partial(studies.trend, y="saving")}


def _usual(subject: Any) -> Charts:
    if not isinstance(subject, Result):
        return CHARTS[type(subject)]
    if not subject.cleared:
        return {"convergence": markets.convergence}
    if not long_runs.is_long(subject.case):
        return _OF_A_RUN | {"emissions": long_runs.emissions}
    return _OF_A_LONG_RUN


def chart_of(subject: Any, name: str | None, **choices: Any) -> Chart:
    charts = CHARTS[type(subject)]
    if name is None and isinstance(subject, Comparison | Evaluation) and not choices:
        with contextlib.suppress(InputError):  # a saving needs Seq
            return charts["saving"](subject)
        name = "cost"
    name = next(iter(_usual(subject))) if name is None else name
    if name not in charts:
        raise InputError(f"there is no chart {quoted(name)}; use {', '.join(charts)}.")
    if isinstance(subject, Result) and name != "convergence":
        subject.require_cleared()
    known = list(inspect.signature(charts[name]).parameters)[1:]
    if unknown := choices.keys() - known:
        raise InputError(f"the chart {quoted(name)} takes no {listed(unknown)}; it takes {listed(known) or 'nothing'}.")
    return charts[name](subject, **choices)


def charts_of(subject: Any) -> dict[str, Chart]:
    """Every chart for which there is something to show."""
    found = {}
    for name, draw in _usual(subject).items():
        with contextlib.suppress(InputError):
            found[name] = draw(subject)
    return found
