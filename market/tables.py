"""Lay the outcomes of a run out as tidy tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from seqeq.agents.consumer import Consumer
from seqeq.agents.gas_fired import FUEL_LIMIT
from seqeq.agents.messages import COMMODITIES, Good
from seqeq.agents.operator import Operator
from seqeq.agents.producer import Producer
from seqeq.agents.rights import RightsSeller
from seqeq.agents.storage import Storage
from seqeq.agents.wind import WindProducer
from seqeq.market.derived import COLUMNS
from seqeq.market.setting import Play
from seqeq.market.settlement import day_ahead_prices
from seqeq.market.stage import Outcome
from seqeq.scenarios.units import tidy

_FLOWS = ["period", "element", "name", "flow", "inflow", "outflow", "pressure", "linepack", "weymouth_error"]
_DESCRIBED = Producer, WindProducer, Storage, Consumer, Operator, RightsSeller
_READINGS = {
    "power_flow": ("line", "flow"),
    "gas_flow": ("pipe", "flow"),
    "inflow": ("pipe", "inflow"),
    "outflow": ("pipe", "outflow"),
    "inlet_pressure": ("pipe", "pressure"),
    "linepack": ("pipe", "linepack"),
    "pressure": ("node", "pressure"),
}


def schedule(outcomes: list[Outcome]) -> pd.DataFrame:
    """Net sales: a consumer's quantity is negative, and so is that of a store while it fills."""
    parts = []
    for outcome in outcomes:
        members = [member for member in outcome.schedule if member.carrier in COMMODITIES]
        quantities = np.array([outcome.schedule[member] for member in members]).T
        periods = len(quantities)
        part = {
            "period": np.repeat(np.arange(1, periods + 1), len(members)),
            "name": [m.name for m in members] * periods,
        }
        labels = {label: [getattr(member, label) for member in members] * periods for label in ("kind", "carrier")}
        units = outcome.stage.units.amounts([member.carrier for member in members])
        parts.append((outcome, part | {"quantity": tidy(quantities, units).ravel()} | labels))
    return _frame(parts)


def prices(play: Play) -> pd.DataFrame:
    """`low` and `high` are missing where no range was looked for."""
    parts = []
    for outcome in play.outcomes:
        goods, values = outcome.stage.goods, outcome.prices
        if outcome is play.day_ahead and play.state_prices is not None:
            goods = play.setting.balancing.goods
            values = day_ahead_prices(play, goods)
        rows = _in_order(goods)
        part: dict[str, Any] = {f: [getattr(goods[i], f) for i in rows] for f in ("period", "carrier", "location")}
        units = outcome.stage.units.prices(part["carrier"])
        for column, vector in (("price", values), ("low", outcome.low), ("high", outcome.high)):
            part[column] = np.full(len(rows), np.nan) if vector is None else tidy(vector[rows], units)
        parts.append((outcome, part))
    return _frame(parts)


def flows(outcomes: list[Outcome]) -> pd.DataFrame:
    """A row for each line, pipe and gas node. A pipe's pressure is that at its from end, after any compressor."""
    parts = []
    for outcome in outcomes:
        for network in outcome.stage.networks:
            problem, plan = outcome.stage.problems[network], outcome.plans[network]
            rows: dict[tuple[int, str, str], int] = {}
            part: dict[str, Any] = {column: np.full(len(problem.readings), np.nan) for column in _FLOWS[3:]}
            unit = outcome.stage.units.amount(network.carrier)
            units = np.array([1.0 if "pressure" in quantity else unit for quantity, _, _ in problem.readings])
            for (quantity, name, t), value in zip(problem.readings, tidy(problem.meter @ plan, units), strict=True):
                element, column = _READINGS[quantity]
                part[column][rows.setdefault((t, element, name), len(rows))] = value
            if cones := problem.weymouth:
                # A reversible pipe has a cone each way, and the one not in use has no error.
                pipes = [rows[t, "pipe", name] for name, t in problem.pipes]
                part["weymouth_error"][pipes] = np.bincount(pipes, cones.error(plan))[pipes]
            labels = dict(zip(_FLOWS[:3], zip(*rows, strict=True), strict=True))
            parts.append((outcome, labels | {column: values[: len(rows)] for column, values in part.items()}))
    return _frame(parts) if parts else pd.DataFrame(columns=["stage", "scenario", *_FLOWS])


def rights(play: Play) -> pd.DataFrame:
    """The price of burning gas under each fuel limit that can bind. Under `stoch` it is settled as any other."""
    rows, unit = [], play.setting.units.price("gas")
    goods = [good for good in play.setting.balancing.goods if good.carrier == FUEL_LIMIT]
    for outcome in play.outcomes if goods else ():
        first, stage = outcome is play.day_ahead, outcome.stage
        values = day_ahead_prices(play, goods) if first else stage.prices_of(goods, outcome.prices)
        for good, price in zip(goods, tidy(values, unit), strict=True):
            rows.append((stage.name, stage.scenario, good.period or "all", good.location, price))
    return pd.DataFrame(rows, columns=COLUMNS["rights"])


def own_trades(play: Play) -> pd.DataFrame:
    """All that is traded, and what it is said to cost, by agents whose limits and costs the audit cannot look up."""
    rows, units = list[tuple[Any, ...]](), play.setting.units
    for outcome in play.outcomes:
        for member in (member for member in outcome.plans if not isinstance(member, _DESCRIBED)):
            problem, market = outcome.stage.problems[member], (outcome.stage.name, outcome.stage.scenario)
            for good, sold in zip(problem.goods, outcome.sales(member), strict=True):
                sold = tidy(sold, units.amount(good.carrier))
                rows.append((*market, good.period, member.name, good.carrier, good.location, sold, 0.0))
            for t, cost in enumerate(problem.period_cost @ outcome.plans[member], 1):
                rows += [(*market, t, member.name, None, None, 0.0, cost * units.money)] * bool(cost)
    return pd.DataFrame(rows, columns=COLUMNS["own_trades"])


def _in_order(goods: list[Good]) -> list[int]:
    rows = [i for i, good in enumerate(goods) if good.carrier in COMMODITIES]
    return sorted(rows, key=lambda i: (goods[i].period, goods[i].carrier != "power"))


def _frame(parts: Iterable[tuple[Outcome, dict[str, Any]]]) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {"stage": [], "scenario": []}
    for outcome, part in parts:
        count = len(part["period"])
        for column, values in (
            {"stage": [outcome.stage.name] * count, "scenario": [outcome.stage.scenario] * count} | part
        ).items():
            columns.setdefault(column, []).extend(values.tolist() if isinstance(values, np.ndarray) else values)
    return pd.DataFrame(columns)
