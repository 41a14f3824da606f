"""Lay the outcomes of a run out as tidy tables."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.regulating import Regulating
from seqeq.agents.kinds.rights import FUEL_LIMIT, RightsSeller
from seqeq.agents.kinds.storage import Operation, Storage
from seqeq.agents.kinds.virtual_bidder import VirtualBidder
from seqeq.agents.kinds.wind import WindProducer
from seqeq.agents.messages import HORIZON
from seqeq.agents.offers.offered import MARKETS, Offered
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Dispatch, Outcome, Setup
from seqeq.market.clearing.one_way import NOISE
from seqeq.market.designs import design_named
from seqeq.market.results.derived import COLUMNS
from seqeq.market.results.settlement import day_ahead_prices
from seqeq.scenarios.goods import CARBON, CARRIERS, POWER, RESERVES
from seqeq.scenarios.scale import tidy
from seqeq.solver import Vector

_FLOW_LABELS = ["period", "element", "name"]
_FLOW_FIGURES = ["flow", "inflow", "outflow", "pressure", "linepack", "weymouth_error"]
FLOW_COLUMNS = [*_FLOW_LABELS, *_FLOW_FIGURES]
SIGNAL_COLUMNS = ["period", "group", "signal", "price", "fuel", "payment"]
_PRICED = {good: rank for rank, good in enumerate([*CARRIERS, *RESERVES.values()])}
_KNOWN_TO_AUDIT = Regulating, WindProducer, Storage, Consumer, Operator, RightsSeller, VirtualBidder
# For each kind of an operator's reading: its element and its column in the table of flows.
_READINGS = {
    "power_flow": ("line", "flow"),
    "transfer": ("transfer", "flow"),
    "pressure": ("node", "pressure"),
    "gas_flow": ("pipe", "flow"),
    "inlet_pressure": ("pipe", "pressure"),
    **{column: ("pipe", column) for column in ("inflow", "outflow", "linepack")},
}


def schedule(outcomes: list[Outcome]) -> pd.DataFrame:
    """Net sales: a consumer's quantity is negative, as is a store's while it fills. A link's is what it takes."""
    traders = {member: sales for outcome in outcomes for member, sales in outcome.schedule.items()}
    members = [member for member in traders if member.carrier in CARRIERS]
    parts = []
    for outcome in outcomes:  # a trader that stays out of a market gets zeros there
        quantities = np.array([outcome.schedule.get(member, 0 * traders[member]) for member in members]).T
        periods = len(quantities)
        part = {"period": np.arange(1, periods + 1).repeat(len(members)), "name": [m.name for m in members] * periods}
        labels = {label: [getattr(member, label) for member in members] * periods for label in ("kind", "carrier")}
        rates = outcome.market.scale.rates([member.carrier for member in members])
        parts.append((outcome, part | {"quantity": tidy(quantities, rates).ravel()} | labels))
    return _frame(parts)


def prices(clearing: Dispatch, paid: Dispatch) -> pd.DataFrame:
    """The prices that are paid. If a cap cuts any, `clearing_price` has them uncut. `low` and `high` are uncut."""
    table = _prices(clearing)
    if paid is not clearing and not (cut := _prices(paid)["price"]).equals(table["price"]):
        return table.assign(price=cut, clearing_price=table["price"])
    return table


def _prices(dispatch: Dispatch) -> pd.DataFrame:
    """A row for each market's price of each carrier and reserve. `low` and `high` are NaN if no range was sought."""
    parts = []
    for outcome in dispatch.outcomes:
        goods, values = outcome.market.goods, outcome.prices
        if outcome is dispatch.day_ahead and dispatch.state_prices is not None:
            # Under Stoch each place has a day-ahead price of its own, as in balancing. No range is sought there.
            goods = [*dispatch.setup.balancing.goods, *(good for good in goods if good.carrier in RESERVES.values())]
            values = day_ahead_prices(dispatch, goods)
        rows = [i for i, good in enumerate(goods) if good.carrier in _PRICED]
        rows.sort(key=lambda i: (goods[i].period, _PRICED[goods[i].carrier]))
        part: dict[str, Any] = {f: [getattr(goods[i], f) for i in rows] for f in ("period", "carrier", "location")}
        factors = outcome.market.scale.prices(part["carrier"])
        for column, vector in (("price", values), ("low", outcome.low), ("high", outcome.high)):
            part[column] = np.full(len(rows), np.nan) if vector is None else tidy(vector[rows], factors)
        parts.append((outcome, part))
    return _frame(parts)


def flows(outcomes: list[Outcome]) -> pd.DataFrame:
    """A row for each line, border, pipe and gas node. A pipe's pressure is that after any compressor."""
    parts = []
    for outcome in outcomes:
        metered = [network for network in outcome.market.networks if outcome.market.problems[network].readings]
        for network in metered:
            problem, plan = outcome.market.problems[network], outcome.plans[network]
            rows: dict[tuple[int, str, str], int] = {}  # row numbers, by period, element and name
            # Several readings share a row, so these columns are too long at first.
            part: dict[str, Any] = {column: np.full(len(problem.readings), np.nan) for column in _FLOW_FIGURES}
            unit = outcome.market.scale.rate(network.carrier)
            factors = {"pressure": 1.0, "inlet_pressure": 1.0, "linepack": unit * outcome.market.scale.hours}
            by_reading = np.array([factors.get(quantity, unit) for quantity, _, _ in problem.readings])
            read = tidy(problem.meter @ plan, by_reading)
            for (quantity, name, t), value in zip(problem.readings, read, strict=True):
                element, column = _READINGS[quantity]
                row = rows.setdefault((t, element, name), len(rows))  # a new key takes the next row
                part[column][row] = value
            if cones := problem.weymouth:
                # A reversible pipe has a cone each way, and the one not in use has no error. So sum them by pipe.
                pipes = [rows[t, "pipe", name] for name, t in problem.pipes]
                part["weymouth_error"][pipes] = np.bincount(pipes, cones.error(plan))[pipes]
            labels = dict(zip(_FLOW_LABELS, zip(*rows, strict=True), strict=True))
            parts.append((outcome, labels | {column: values[: len(rows)] for column, values in part.items()}))
    return _frame(parts) if parts else pd.DataFrame(columns=["stage", "scenario", *FLOW_COLUMNS])


def stores(dispatch: Dispatch) -> pd.DataFrame:
    """What each store charges, discharges, holds and spills. `burnt` is what it loses by running both ways at once."""
    outcomes = dispatch.outcomes
    members = [member for member in outcomes[0].market.members if isinstance(member, Storage)]
    if not members:
        return pd.DataFrame(columns=COLUMNS["stores"])
    parts = []
    scale, periods = outcomes[0].market.scale, len(members[0].inflow)
    labels: dict[str, Any] = {"period": np.arange(1, periods + 1).repeat(len(members))}
    labels |= {label: [getattr(member, label) for member in members] * periods for label in ("name", "carrier")}
    rates = scale.rates([member.carrier for member in members])
    for outcome in outcomes:
        figures = np.array([member.operation(outcome.plans[member]) for member in members]).transpose(1, 2, 0)
        operation = dict(zip(Operation._fields, figures, strict=True))
        operation["burnt"] *= operation["burnt"] > NOISE
        hours = {"level": scale.hours, "burnt": scale.hours}
        columns = {name: tidy(values, rates * hours.get(name, 1)).ravel() for name, values in operation.items()}
        parts.append((outcome, labels | columns))
    return _frame(parts)


def rights(dispatch: Dispatch) -> pd.DataFrame:
    """The price of each fuel limit that can bind, and of carbon, whose rows have no `fuel_zone`."""
    goods = [good for good in dispatch.setup.balancing.goods if good.carrier in (FUEL_LIMIT, CARBON)]
    rows: list[tuple[Any, ...]] = []
    if not goods:
        return pd.DataFrame(rows, columns=COLUMNS["rights"])
    unit = dispatch.setup.scale.prices([good.carrier for good in goods])
    for outcome in dispatch.outcomes:
        is_day_ahead, market = outcome is dispatch.day_ahead, outcome.market
        values = day_ahead_prices(dispatch, goods) if is_day_ahead else market.prices_of(goods, outcome.prices)
        for good, price in zip(goods, tidy(values, unit), strict=True):
            period = "all" if good.period == HORIZON else good.period
            zone = None if good.carrier == CARBON else good.location
            rows.append((market.stage, market.scenario, period, zone, price))
    return pd.DataFrame(rows, columns=COLUMNS["rights"])


def signals(dispatch: Dispatch) -> pd.DataFrame:
    signal = design_named(dispatch.setup.options.design).signal
    rows = signal.rows(dispatch.setup, dispatch.day_ahead) if signal else []
    return pd.DataFrame(rows, columns=SIGNAL_COLUMNS)


def reserves(outcome: Outcome) -> pd.DataFrame:
    """The reserve held up and down in each period, by each plant that can hold any."""
    plants = [member for member in outcome.market.members if isinstance(member, Producer) and member.reserves]
    held = []
    for plant in plants:
        by_direction = plant.reserve_held(outcome.market.problems[plant], outcome.plans[plant])
        held.append([by_direction.get(direction, 0 * plant.cost) for direction in RESERVES])
    return _by_plant("reserves", plants, tidy(np.array(held), outcome.market.scale.rate(POWER.name)))


def commitment(setup: Setup) -> pd.DataFrame:
    """Whether each committable plant is on, starts and stops in each period."""
    plants = [member for member in setup.members if member in setup.status]
    return _by_plant("commitment", plants, np.array([setup.status[plant].reshape(3, -1) for plant in plants], int))


def offers(setup: Setup) -> pd.DataFrame:
    """The offers that depart from the case: a row for each unit, market, step and period."""
    rows = []
    by_unit = setup.given_offers.by_unit if setup.given_offers else {}
    for name, offer in by_unit.items():
        for market in MARKETS:
            for step, (prices, sizes) in _steps(offer, market).items():
                figures = zip(setup.case.periods, prices, np.broadcast_to(sizes, len(prices)), strict=True)
                rows += [(t, name, market, step, price, size) for t, price, size in figures]
    return pd.DataFrame(rows, columns=COLUMNS["offers"])


def _steps(offer: Offered, market: str) -> dict[int, tuple[Vector, Vector | float]]:
    """An offer's prices and sizes in one market, by step. A size of NaN sets no limit of its own.

    A plain offer, of one price, is step 0. Other steps count from 1, and end with the last resort, which has no size.
    """
    if not offer.sizes:
        (prices,) = offer.prices[market]
        if market == "day_ahead":
            return {0: (prices, offer.capacity)}
        return {0: (prices, 0.0 if market == "up" and not offer.may_rise else np.nan)}
    last_resort, *prices = offer.prices[market]
    _, *sizes = offer.sizes[market]
    return dict(enumerate([*zip(prices, sizes, strict=True), (last_resort, np.nan)], 1))


def caps(setup: Setup) -> pd.DataFrame:
    """The price caps, the floor that goes with offers in steps, and whether demand could fall short day-ahead."""
    if (day_offers := setup.given_offers) is None:
        return pd.DataFrame(columns=COLUMNS["caps"])
    rows = [
        (t, carrier, cap, -cap if day_offers.in_steps else np.nan, int(day_offers.shortfall))
        for t in setup.case.periods
        for carrier, cap in day_offers.caps.items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS["caps"])


def _by_plant(table: str, plants: Sequence[Participant], figures: Any) -> pd.DataFrame:
    """The named table, with a row for each period and plant. `figures` are plants by columns by periods."""
    if not plants:
        return pd.DataFrame(columns=COLUMNS[table])
    periods = np.arange(1, figures.shape[2] + 1)
    columns = [periods.repeat(len(plants)), [p.name for p in plants] * len(periods)]
    columns += [column.ravel() for column in figures.transpose(1, 2, 0)]
    return pd.DataFrame(dict(zip(COLUMNS[table], columns, strict=True)))


def own_trades(dispatch: Dispatch) -> pd.DataFrame:
    """All that is traded, and what it is said to cost, by agents whose limits and costs the audit cannot look up."""
    rows: list[tuple[Any, ...]] = []
    scale = dispatch.setup.scale
    for outcome in dispatch.outcomes:
        for member in (member for member in outcome.market.members if not isinstance(member, _KNOWN_TO_AUDIT)):
            problem, market = outcome.market.problems[member], (outcome.market.stage, outcome.market.scenario)
            for good, sold in zip(problem.goods, outcome.sales(member), strict=True):
                sold = tidy(sold, scale.rate(good.carrier))
                rows.append((*market, good.period, member.name, good.carrier, good.location, sold, 0.0))
            for t, cost in enumerate(problem.period_cost @ outcome.plans[member], 1):
                if cost:
                    rows.append((*market, t, member.name, None, None, 0.0, cost * scale.money))
    return pd.DataFrame(rows, columns=COLUMNS["own_trades"])


def _frame(parts: Iterable[tuple[Outcome, dict[str, Any]]]) -> pd.DataFrame:
    """Stack the markets' columns into one table, with each market's stage and scenario in front."""
    columns: dict[str, list[Any]] = {}
    for outcome, part in parts:
        market = {"stage": [outcome.market.stage], "scenario": [outcome.market.scenario]}
        for column, values in ({key: label * len(part["period"]) for key, label in market.items()} | part).items():
            columns.setdefault(column, []).append(values)
    return pd.DataFrame({name: _joined(pieces) for name, pieces in columns.items()})


def _joined(pieces: list[Any]) -> Any:
    """Join the pieces of one column. Text is given its dtype, so that pandas need not look at every cell."""
    first = next((piece[0] for piece in pieces if len(piece)), None)
    if not isinstance(first, str):
        return np.concatenate(pieces)
    cells = list(chain.from_iterable(pieces))
    return pd.Series(cells, dtype=pd.Series([first]).dtype)
