"""One experiment in the market lab: what a student may change, and all there is to look at afterwards."""

import math
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any

import pandas as pd
from pyomo.core import ConcreteModel

from seqeq.agents.messages import COMMODITIES
from seqeq.agents.participant import Participant
from seqeq.agents.problem import Problem
from seqeq.agents.strategies import NAMED, named_strategy
from seqeq.experiments.bidding.contest import EVERYONE, Contest, Series
from seqeq.experiments.classroom.floor import Floor
from seqeq.market.conclusion import conclude
from seqeq.market.options import Options
from seqeq.market.result import Result
from seqeq.market.setting import Play
from seqeq.market.settlement import day_ahead_prices
from seqeq.market.signals import groups
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Compiler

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
class Knobs:
    """The fields are those of a shared link. Scales and `amount` are in per cent."""

    demand: float = _between(100, 0, 300)
    wind: float = _between(100, 0, 300)
    gas_price: float = _between(100, 0, 500)
    regulation: float = _between(100, 0, 500)
    design: str = "seq"
    budget: str = "neutral"
    signal: float | None = _between(None, -1e6, 1e9)  # the same in every hour and group
    owner: str = EVERYONE
    strategy: str = "truthful"
    amount: float = _between(20, 0, 1000)
    days: float = _between(1, 1, 500)
    pricing: str = "uniform"
    price_cap: float | None = _between(None, 0, 1e9)

    @staticmethod
    def read(query: Mapping[str, str]) -> "Knobs":
        values: dict[str, Any] = {}
        for knob in fields(Knobs):
            if text := query.get(knob.name):
                limits = knob.metadata.get("range")
                values[knob.name] = number(text, knob.name.replace("_", " "), *limits) if limits else text
        return Knobs(**values)

    def applied(self, case: Case) -> Case:
        """Scaling leaves a valid case valid, so it is not checked again."""
        limits, tables = ["up_capacity", "down_capacity"], dict(case.tables)
        for percent, columns_of in (
            (self.demand, {"power_demand": list(case.power_demand.columns.drop("period"))}),
            (self.gas_price, {"gas_suppliers": ["cost", "up_cost", "down_cost"]}),
            (self.wind, {"wind": list(case.wind_farms["name"]), "wind_farms": ["capacity"]}),
            (self.regulation, {"generators": limits, "gas_suppliers": limits}),
        ):
            for table, columns in columns_of.items() if percent != 100 else ():
                tables[table] = tables[table].copy()
                tables[table][columns] *= percent / 100
        return replace(case, tables=tables)

    def signal_table(self, case: Case) -> pd.DataFrame | None:
        if self.signal is None or not Options(design=self.design).bilevel:
            return None
        rows = [(t, group, self.signal) for group in groups(case, self.design) for t in case.periods]
        if not rows:
            raise InputError("a signal acts on gas-fired plants, and this case has none")
        table = pd.DataFrame(rows, columns=["period", "group", "signal"])
        return table.drop(columns="group") if self.design == "pb" else table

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
        """Those of `seqeq.bid` that the knobs set, apart from the signal."""
        networks = not (case.tables["lines"].empty and case.tables["pipes"].empty)
        options = {"design": self.design, "engine": "central" if self.design == "stoch" and networks else "agents"}
        options |= {"budget": self.budget} if self.design == "pb" else {}
        rules = {"days": int(self.days), "pricing": self.pricing, "price_cap": self.price_cap}
        return options | ({name: value for name, value in rules.items() if value is not None} if self.strategic else {})

    def command(self, case: Case) -> str:
        """What gives the same figures from the saved case."""
        words = ["seqeq", "bid" if self.strategic else "run", "lab.xlsx"]
        options = self.options(case) | ({} if self.signal_table(case) is None else {"signal": "signal.csv"})
        words += [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", str(value))]
        return shlex.join([*words, *(f"--strategy={owner}={text}" for owner, text in self.strategies.items())])


@dataclass(frozen=True, eq=False)
class Experiment:
    """Plain data, so that it can come from another process. `result` is the last day, as it was offered."""

    knobs: Knobs
    contest: Contest
    trades: pd.DataFrame
    result: Result
    answers: pd.DataFrame  # rounds by traders
    programs: dict[str, dict[str, str]]  # by agent and market: its LP as text
    floor: Floor | None  # none under `stoch`, where nobody answers day-ahead prices alone


def experiment(case: Case, knobs: Knobs, progress: Callable[[str], None] | None = None) -> Experiment:
    case = knobs.applied(case)
    options: dict[str, Any] = knobs.options(case) | {"signal": knobs.signal_table(case), "progress": progress}
    contest, day = Series(case, knobs.strategies, **options).play()
    answers = pd.DataFrame()
    if day.market:
        heard = day.market.datacollector.get_agent_vars_dataframe().dropna()
        answers = heard.droplevel("AgentID").pivot(columns="name", values="quantity")
    floor = None if knobs.design == "stoch" else Floor.of(day.play.day_ahead)
    return Experiment(knobs, contest, day.trades, conclude(day.play), answers, _programs(day.play), floor)


def _programs(play: Play) -> dict[str, dict[str, str]]:
    texts, setting = dict[str, dict[str, str]](), play.setting
    units = setting.units
    counted = f"In units of {units.power:g} MW, {units.gas:g} kcf and ${units.money:g}:\n" if units else ""

    @cache
    def declared(member: Participant, stage: str) -> Compiler:
        setting.declare(member, stage, block := ConcreteModel())
        return Compiler(block)

    for outcome in play.outcomes:
        for member, problem, plan in outcome:
            if member.carrier in COMMODITIES and member not in outcome.stage.networks:
                first = outcome is play.day_ahead
                prices = day_ahead_prices(play, problem.goods) if first else outcome.prices[outcome.stage.rows[member]]
                written = _written(declared(member, outcome.stage.name), problem, prices, plan)
                texts.setdefault(member.name, {})[outcome.stage.scenario] = counted + written
    return texts


def _written(source: Compiler, problem: Problem, prices: Vector, plan: Vector) -> str:
    """Data that are fixed in this market, such as the day-ahead schedule, show as variables with one value."""
    program = problem.program
    names = [variable.name.replace("given_0", "wind") for variable in source.variables[:_SHOWN]]
    if not names:
        return "It has no choice to make in this market."
    terms = [f"{gain:+z.6g} {name}" for name, gain in zip(names, -problem.cost_at(prices), strict=False) if gain]
    more = [f"… and {len(source.variables) - _SHOWN} more variables"] * (len(source.variables) > _SHOWN)
    rows = [" ".join(str(row.expr).replace("given_0", "wind").split()) for row in source.constraints[:_SHOWN]]
    for name, low, high in zip(names, program.lower, program.upper, strict=False):
        rows.append(f"{name} = {low:z.6g}" if low == high else f"{low:z.6g} ≤ {name} ≤ {high:z.6g}")
    parts = {
        "maximise": terms + more or ["0 (at these prices it is indifferent)"],
        "subject to": [row.replace("==", "=").replace("<=", "≤") for row in rows] + more,
        "its plan": [f"{name} = {round(value, 6):z.6g}" for name, value in zip(names, plan, strict=False)] + more,
    }
    return "\n".join("\n  ".join([title, *lines]) for title, lines in parts.items())
