"""Owners bid day after day, and the outcome is measured against the competitive equilibrium."""

import copy
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

import numpy as np
import pandas as pd

from seqeq.agents.strategies import Bid, Bids, Strategy, load_strategy
from seqeq.experiments.bidding.day import Day, Exchange
from seqeq.experiments.bidding.forwards import require_owner
from seqeq.experiments.bidding.offers import MarketRules, checked_bid
from seqeq.experiments.bidding.optimal.response import OPTIMAL, Responder
from seqeq.experiments.bidding.steps import Curves, FromFile, Offers, in_brief, is_file, steps_table
from seqeq.market.offered import checked
from seqeq.market.results.plotting import Plottable
from seqeq.scenarios.errors import InfeasibleError, InputError, SeqeqError
from seqeq.scenarios.goods import CARRIERS, Units
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.output import new_folder
from seqeq.scenarios.storing import Stored, read_csv
from seqeq.scenarios.text import printable, quoted

STORED = Stored("contest", "bidding.json", files=["days.csv", "offers.csv", "owners.csv", "steps.csv"])
T = TypeVar("T")
EVERYONE = "*"
_UNPROVED = "The offers of {} are the best found, and are not proved to be the best."


class Record(NamedTuple):
    """What is kept of a day."""

    figures: dict[str, float]
    offers: pd.DataFrame
    status: str
    notes: list[str]


class Bidder:
    """An owner with its strategy."""

    def __init__(self, owner: str, strategy: Strategy, seed: int) -> None:
        self.owner, self.strategy = owner, strategy
        self.rng = np.random.default_rng([seed, zlib.crc32(owner.encode())])

    def bids(self, exchange: Exchange, last: Offers, prices: Mapping[str, float], profits: Sequence[float]) -> Offers:
        standing = {n: checked_bid(exchange.units[n], *own) if isinstance(own, Bid) else own for n, own in last.items()}

        @cache
        def profit(*own: tuple[str, Bid | Curves]) -> float:
            try:
                return exchange.clear(standing | dict(own), engine="central").profit(self.owner)
            except InfeasibleError:
                return -math.inf

        def profit_if(bids: Bids) -> float:
            return profit(*exchange.checked(self.owner, bids).items())

        view = replace(exchange.view(self.owner, standing, prices), profits=tuple(profits), rng=self.rng)
        try:
            if not isinstance(chosen := self.strategy.bid(replace(view, profit_if=profit_if)), Mapping):
                raise InputError(
                    "`bid` must return {unit's name: seqeq.Bid(price, quantity)}, or a seqeq.Offer for each"
                )
            return exchange.checked(self.owner, chosen)
        except Exception as error:
            if isinstance(error, SeqeqError) and not isinstance(error, InputError):
                raise
            problem = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"the strategy of {printable(quoted(self.owner))} failed: {problem}") from error


@dataclass(frozen=True, eq=False, repr=False)
class Contest(Plottable):
    """What `seqeq.bid` returns; docs/strategies.md lists the tables' columns."""

    summary: dict[str, Any]
    days: pd.DataFrame
    offers: pd.DataFrame
    owners: pd.DataFrame
    units: Units = field(default_factory=Units)
    steps: pd.DataFrame = field(default_factory=lambda: steps_table({}))  # the last day's

    @property
    def welfare_lost(self) -> float:
        """The true expected cost of the mean day, less that of the competitive equilibrium."""
        return float(self.summary["mean"]["welfare_lost"])

    def __repr__(self) -> str:
        lost = self.units.cash(self.welfare_lost)
        return f"<Contest {self.summary['case']}, {len(self.days)} days: {lost} lost a day>"

    def save(self, folder: str | Path) -> None:
        save_played(self, STORED, folder)


def save_played(played: Any, stored: Stored, folder: str | Path) -> None:
    """A contest, or a search for equilibria."""
    tables = {name: table for name, table in vars(played).items() if isinstance(table, pd.DataFrame)}
    with new_folder(folder, stored) as draft:
        stored.write(draft, played.summary, tables)


def load_played(kind: Callable[..., T], stored: Stored, folder: str | Path) -> T:
    """Older folders lack the units, and a contest's its steps."""
    with stored.reading(folder) as summary:
        files = {name: Path(folder, f"{name}.csv") for name in get_type_hints(kind).keys() - {"summary", "units"}}
        there = {name: file for name, file in files.items() if name != "steps" or file.exists()}
        tables = {name: read_csv(file, ["owner", "name", "strategy"]) for name, file in there.items()}
        return kind(units=Units(*summary.get("units", ())), summary=summary, **tables)


def bid(
    case: AnyCase,
    strategies: Mapping[str, Strategy | str] | None = None,
    *,
    days: int = 1,
    pricing: str = "uniform",
    price_cap: float | None = None,
    gas_price_cap: float | None = None,
    seed: int = 0,
    forwards: Mapping[str, tuple[float, float] | str] | None = None,
    **options: Any,
) -> Contest:
    """Let owners bid by their strategies, given by owner or for `"*"`, all the others. The rest are truthful.

    `forwards` gives owners a contract, as (quantity, price). Further options are those of `seqeq.run`, but the engine
    is `central` unless given.
    """
    rules = {"pricing": pricing, "price_cap": price_cap, "gas_price_cap": gas_price_cap}
    return RepeatedDays(case, strategies or {}, days=days, seed=seed, forwards=forwards, **rules, **options).play()[0]


class RepeatedDays:
    """The days of one contest. Bad input is refused here, before anything is solved."""

    def __init__(self, case: AnyCase, strategies: Mapping[str, Strategy | str], **options: Any) -> None:
        """The options are those of `bid`."""
        days, seed = options.pop("days", 1), options.pop("seed", 0)
        forwards = options.pop("forwards", None)
        terms = {rule.name: options.pop(rule.name) for rule in fields(MarketRules) if rule.name in options}
        require_count("--days", days, 1)
        require_count("--seed", seed, 0)
        chosen = checked(**{"engine": "central"} | options)
        if chosen.agents:
            raise InputError("agents of your own are not offered with strategies; use seqeq.run")
        rules = MarketRules(**terms)
        self.today, self._tell = "", chosen.say
        options |= {"progress": self._say} if chosen.progress else {}
        self.exchange = Exchange(case := as_case(case), rules, forwards, **options)
        given = _by_owner(self.exchange, strategies)
        self.responders = [Responder(self.exchange, owner) for owner, own in given.items() if own == OPTIMAL]
        self.bidders = [Bidder(o, _strategy(own, self.exchange), seed) for o, own in given.items() if own != OPTIMAL]
        files = {bidder.owner: bidder.strategy for bidder in self.bidders if isinstance(bidder.strategy, FromFile)}
        self.notes = list(dict.fromkeys(note for file in files.values() for note in file.notes))
        absent = [(file.path, quoted(owner)) for owner, file in files.items() if owner not in file.owners]
        self.notes += [
            printable(f"{path} has no steps for {owner}, who is therefore truthful.") for path, owner in absent
        ]
        self.days = int(days)
        labels = {owner: s if isinstance(s, str) else type(s).__name__ for owner, s in given.items()}
        head = {"format": STORED.format, "case": case.name, "design": chosen.design, "engine": chosen.engine}
        self.head: dict[str, Any] = head | asdict(rules) | {"strategies": labels, "seed": int(seed)}
        self.head["forwards"] = {owner: own._asdict() for owner, own in self.exchange.forwards.items()}
        self.head["units"] = list(case.units)

    def _say(self, text: str) -> None:
        self._tell(f"{self.today}{text}")

    def play(self) -> tuple[Contest, Day]:
        """The contest, and its last day in full."""
        exchange, last = self.exchange, self.exchange.competitive
        profits: dict[str, list[float]] = {bidder.owner: [] for bidder in self.bidders}
        # A learner often repeats itself, and truthful offers under the plain rules have been cleared already.
        fair = record_of(exchange, last)
        known = {tuple(last.bids.values()): fair} if exchange.rules == MarketRules() else {}
        records, bids, prices, responses = [], last.bids, last.expected, []
        for number in range(1, self.days + 1):
            self.today = f"day {number} of {self.days}, " * (self.days > 1)
            self._say("offers")
            made = [bidder.bids(exchange, bids, prices, profits[bidder.owner]) for bidder in self.bidders]
            bids = bids | {name: offer for own in made for name, offer in own.items()}
            for responder in self.responders:  # in turn and last, so that each knows the offers before it
                response = responder.respond(bids)
                bids = {**bids, **response.offers}
                responses.append({"day": number, "owner": responder.owner, **response.row()})
            if (key := tuple(bids.values())) not in known or (number == self.days and bids != last.bids):
                last = exchange.clear(bids)
                known[key] = record_of(exchange, last)
            records.append(known[key])
            prices, offers, *_ = known[key]
            for owner, earned in profits.items():
                earned.append(float(offers.loc[offers["owner"] == owner, "profit"].sum()))
        contest = _report(self.head, records, fair, [*self.notes, *exchange.case.notes], responses)
        return replace(contest, units=exchange.case.units, steps=steps_table(bids)), last


def require_count(flag: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{flag} cannot be {value!r}; give a whole number, at least {least}")


def _by_owner(exchange: Exchange, strategies: Mapping[str, Strategy | str]) -> dict[str, Strategy | str]:
    owners = list(dict.fromkeys(unit.owner for unit in exchange.units.values()))
    for owner in (owner for owner in strategies if owner != EVERYONE):
        require_owner(owner, exchange.units)
    return {o: strategy for o in owners if (strategy := strategies.get(o, strategies.get(EVERYONE))) is not None}


def _strategy(given: object, exchange: Exchange) -> Strategy:
    if not isinstance(given, str | Strategy):
        raise InputError(f"{given!r} is not a strategy; give a name such as 'markup:0.2' or a seqeq.Strategy instance")
    if isinstance(given, str) and is_file(given):
        return FromFile(given, exchange.units, exchange.case)
    return load_strategy(given, OPTIMAL) if isinstance(given, str) else copy.deepcopy(given)


def offer_table(exchange: Exchange, day: Day) -> pd.DataFrame:
    """Each seller's offer and expected trades. Wind farms and stores make no offer."""
    rows = {}
    for name, unit in exchange.units.items():
        (price, quantity), cost = in_brief(day.bids[name], unit), unit.cost + unit.fuel(day.expected["gas_price"])
        markup = (price - unit.cost) / abs(cost) if cost else 0.0 if price == unit.cost else math.nan
        rows[name] = price, quantity, cost, markup, unit.capacity - quantity
    columns = ["price", "quantity", "marginal_cost", "markup", "withheld"]
    return day.sellers.join(pd.DataFrame.from_dict(rows, orient="index", columns=columns)).reset_index()


def mean_markup(offers: pd.DataFrame) -> float:
    """What was asked for all that was offered, over its true cost, less one."""
    markup, cost, quantity = (offers[name].to_numpy(float) for name in ("markup", "marginal_cost", "quantity"))
    total = np.nansum(costs := abs(cost) * quantity)
    return float(np.nansum(markup * costs) / total) if total else 0.0


def record_of(exchange: Exchange, day: Day) -> Record:
    offers, base = offer_table(exchange, day), exchange.competitive.expected
    figures = day.expected | {"welfare_lost": round(day.expected["cost"] - base["cost"], 6) + 0.0}
    for carrier in CARRIERS:
        own, price = offers[offers["carrier"] == carrier], figures[f"{carrier}_price"]
        sales = own["sold"].clip(lower=0).groupby(own["owner"]).sum()
        figures[f"{carrier}_markup"] = mean_markup(own)
        figures[f"{carrier}_lerner"] = (price - base[f"{carrier}_price"]) / abs(price) if price else 0.0
        figures[f"{carrier}_hhi"] = float(((100 * sales / sales.sum()) ** 2).sum())
    return Record(figures, offers, day.status, day.notes)


def _report(
    head: dict[str, Any], records: list[Record], fair: Record, case_notes: list[str], responses: list[dict[str, Any]]
) -> Contest:
    figures, tables, statuses, notes = zip(*records, strict=True)
    numbers = pd.RangeIndex(1, len(records) + 1, name="day")
    days, offers = pd.DataFrame(figures, numbers), pd.concat(tables, keys=numbers).reset_index("day")
    competitive = fair.offers.groupby("owner")["profit"].sum()
    owners = []
    for owner, own in offers.groupby("owner", sort=False):
        strategy, profit = head["strategies"].get(owner, "truthful"), own["profit"].sum() / len(days)
        owners.append((owner, strategy, mean_markup(own), profit, competitive[owner]))
    unproved = dict.fromkeys(response["owner"] for response in responses if not response["proved"])
    statuses += (fair.status, "time_limit" if unproved else "optimal")
    case_notes = [*(_UNPROVED.format(printable(quoted(owner))) for owner in unproved), *case_notes]
    summary = head | {
        "status": next((other for other in statuses if other != "optimal"), "optimal"),
        "days": len(days),
        "offers_settled": tables[-1].equals(tables[-2]) if len(days) > 1 else None,
        "notes": [*sorted({note for day in notes for note in day}), *case_notes],
        "competitive": fair.figures,
        "last_day": figures[-1],
        "mean": days.mean().to_dict(),
        "best_responses": responses,
    }
    table = pd.DataFrame(owners, columns=["owner", "strategy", "markup", "profit", "competitive_profit"])
    return Contest(summary, days.reset_index(), offers.reset_index(drop=True), table)
