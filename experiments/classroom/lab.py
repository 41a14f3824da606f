"""One experiment in the market lab: what a student may change, and all there is to look at afterwards."""

import math
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel

from seqeq.agents.lp.problem import Problem
from seqeq.agents.offers.named import NAMED, named_strategy
from seqeq.agents.participant import Participant
from seqeq.experiments.bidding.contest import Contest, contest_of
from seqeq.experiments.bidding.figures import over_the_windows
from seqeq.experiments.bidding.owners import EVERYONE
from seqeq.experiments.bidding.playing import Playing
from seqeq.experiments.classroom.conditions import scaled
from seqeq.experiments.classroom.manual_auction import ManualAuction
from seqeq.market.clearing import Dispatch
from seqeq.market.designs import design_named
from seqeq.market.options import BASELINE
from seqeq.market.results.result import Result
from seqeq.market.results.settlement import day_ahead_prices
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Compiler, Vector

_SHOWN = 24  # variables or constraints of one LP


def number(text: str, label: str, low: float, high: float) -> float:
    """A number as typed into a page, with a decimal point or comma."""
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"{label} must be a number from {low:,.10g} to {high:,.10g}")
    return value


def _between(default: float | None, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class Controls:
    """The fields are those of a shared link. Scales and `amount` are in per cent."""

    demand: float = _between(100, 0, 300)
    wind: float = _between(100, 0, 300)
    gas_price: float = _between(100, 0, 500)
    regulation: float = _between(100, 0, 500)
    design: str = BASELINE
    budget: str = "neutral"
    signal: float | None = _between(None, -1e6, 1e9)  # the same in every period and group
    owner: str = EVERYONE
    strategy: str = "truthful"
    amount: float = _between(20, 0, 1000)
    days: float = _between(1, 1, 500)
    pricing: str = "uniform"
    price_cap: float | None = _between(None, 0, 1e9)

    @staticmethod
    def read(query: Mapping[str, str]) -> "Controls":
        values: dict[str, Any] = {}
        for control in fields(Controls):
            if text := query.get(control.name):
                limits = control.metadata.get("range")
                values[control.name] = number(text, control.name.replace("_", " "), *limits) if limits else text
        return Controls(**values)

    def applied(self, case: Case) -> Case:
        return scaled(case, self.demand, self.wind, self.gas_price, self.regulation)

    def signal_table(self, case: Case) -> pd.DataFrame | None:
        if self.signal is None or not (signal := design_named(self.design).signal):
            return None
        rows = [(t, group, self.signal) for group in signal.groups(case) for t in case.periods]
        if not rows:
            raise InputError(f"a signal acts on {signal.subject}s, and this case has none")
        table = pd.DataFrame(rows, columns=["period", "group", "signal"])
        return table.drop(columns="group") if signal.priced else table

    @property
    def strategies(self) -> dict[str, str]:
        takes_amount = self.strategy in NAMED and NAMED[self.strategy][1]
        text = f"{self.strategy}:{self.amount / 100:.12g}" if takes_amount else self.strategy
        named_strategy(text)  # a link must never name a file to run
        return {} if text == "truthful" else {self.owner: text}

    @property
    def strategic(self) -> bool:
        return bool(self.strategies) or self.pricing != "uniform" or self.price_cap is not None

    def options(self, case: Case) -> dict[str, Any]:
        """Those of `seqeq.bid` that the controls set, apart from the signal."""
        design, networks = design_named(self.design), any(c.links(case) for c in CARRIERS.values())
        options = {"design": self.design, "engine": "central" if design.stochastic and networks else "agents"}
        options |= {"budget": self.budget} if design.has_budget else {}
        rules = {"days": int(self.days) * len(case.windows), "pricing": self.pricing, "price_cap": self.price_cap}
        return options | ({name: value for name, value in rules.items() if value is not None} if self.strategic else {})

    def command(self, case: Case, short: bool) -> str:
        """What gives the same figures from the saved case. Only `bid` lets demand go `short` day-ahead."""
        words = ["seqeq", "bid" if self.strategic or short else "run", "lab.xlsx"]
        options = self.options(case) | ({} if self.signal_table(case) is None else {"signal": "signal.csv"})
        words += [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", str(value))]
        return shlex.join([*words, *(f"--strategy={owner}={text}" for owner, text in self.strategies.items())])


@dataclass(frozen=True, eq=False)
class Experiment:
    """Plain data, so that it can come from another process. `result` is the last day's.

    With a horizon a day is the whole case, and the auction and the LPs that are shown are those of its first window.
    """

    controls: Controls
    contest: Contest
    trades: pd.DataFrame
    result: Result
    answers: pd.DataFrame  # rounds by traders
    programs: dict[str, dict[str, str]]  # by agent and market: its LP as text
    manual: ManualAuction | None  # none where nobody answers day-ahead prices alone
    unserved: pd.DataFrame  # by market and carrier; the day-ahead market's scenario is empty
    short: bool  # whether the day-ahead market needed leave to fall short

    @property
    def figures(self) -> dict[str, float]:
        """The last day's. With a horizon, those of the last pass through the windows."""
        case = self.result.case
        return over_the_windows(self.contest.days.tail(len(case.windows)), case)

    @property
    def command(self) -> str:
        return self.controls.command(self.result.case, self.short)


def experiment(case: Case, controls: Controls, progress: Callable[[str], None] | None = None) -> Experiment:
    case = controls.applied(case)
    options: dict[str, Any] = controls.options(case) | {"signal": controls.signal_table(case), "progress": progress}
    playing = Playing(case, controls.strategies, **options)
    day = playing.play()
    dispatch, result = day.dispatches[0], day.result
    answers = pd.DataFrame(dispatch.answers)
    manual = None if dispatch.setup.stochastic else ManualAuction.of(dispatch.day_ahead)
    unserved = day.scenarios[[f"{name}_shed" for name in CARRIERS]].set_axis(list(CARRIERS), axis=1)
    bought = result.schedule.query("stage == 'day_ahead' and kind == 'consumer'").groupby("carrier")["quantity"].sum()
    unserved.loc[""] = [case.period_hours * (case.demand_of(name).sum() + bought.get(name, 0)) for name in CARRIERS]
    programs, short = _programs(dispatch), bool(result.caps["shortfall"].any())
    return Experiment(
        controls, contest_of(playing), day.trades, result, answers, programs, manual, unserved.round(6) + 0.0, short
    )


def _programs(dispatch: Dispatch) -> dict[str, dict[str, str]]:
    units = dispatch.setup.given.units
    texts, setup = dict[str, dict[str, str]](), dispatch.setup
    sizes = ", ".join(f"{setup.scale.rate(name):g} {carrier.rate}" for name, carrier in units.carriers.items())
    counted = f"In units of {sizes} and {units.cash(setup.scale.money, 'g')}:\n" if setup.scale else ""

    @cache
    def declared(member: Participant, stage: str) -> Compiler:
        setup.declare(member, stage, block := ConcreteModel())
        return Compiler(block)

    for outcome in dispatch.outcomes:
        for member, problem, plan in outcome:
            if member.carrier in CARRIERS and member not in outcome.market.networks:
                own = outcome.prices[outcome.market.rows[member]]
                prices = day_ahead_prices(dispatch, problem.goods) if outcome is dispatch.day_ahead else own
                written = _written(declared(member, outcome.market.stage), problem, prices, plan)
                written = written.replace("given_0", "wind") if member.kind == "wind" else written
                texts.setdefault(member.name, {})[outcome.market.scenario] = counted + written
    return texts


def _written(source: Compiler, problem: Problem, prices: Vector, plan: Vector) -> str:
    """Data that are fixed in this market, such as the day-ahead schedule, show as variables with one value."""
    program = problem.program
    names = [variable.name for variable in source.variables[:_SHOWN]]
    if not names:
        return "It has no choice to make in this market."
    terms = [f"{gain:+z.6g} {name}" for name, gain in zip(names, -problem.cost_at(prices), strict=False) if gain]
    more = [f"… and {len(source.variables) - _SHOWN} more variables"] if len(source.variables) > _SHOWN else []
    rows = [" ".join(str(row.expr).split()) for row in source.constraints[:_SHOWN]]
    for name, low, high in zip(names, program.lower, program.upper, strict=False):
        rows.append(f"{name} = {low:z.6g}" if low == high else f"{low:z.6g} ≤ {name} ≤ {high:z.6g}")
    parts = {
        "maximise": terms + more or ["0 (at these prices it is indifferent)"],
        "subject to": [row.replace("==", "=").replace("<=", "≤") for row in rows] + more,
        "its plan": [f"{name} = {round(value, 6):z.6g}" for name, value in zip(names, plan, strict=False)] + more,
    }
    return "\n".join("\n  ".join([title, *lines]) for title, lines in parts.items())
