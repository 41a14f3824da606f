"""The class game: seats, offers and rounds."""

import json
import secrets
import sqlite3
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from seqeq.agents.strategies import BestResponse, Bid, Unit, named_strategy
from seqeq.experiments.bidding.contest import Bidder, mean_markup, offer_table
from seqeq.experiments.bidding.day import Day, Exchange
from seqeq.experiments.bidding.offers import MarketRules, checked_bid
from seqeq.experiments.bidding.steps import in_brief
from seqeq.experiments.classroom.store import Store, put, setting
from seqeq.market.designs import design_named
from seqeq.market.options import BASELINE
from seqeq.scenarios.case import Case, case_of
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import natural_order, printable, quoted

LONGEST_NAME = 30
MISSING_BID = "If a team sends nothing, its last offer stands; if it never sent one, it offers everything at true cost."
_SIGNS = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"  # none that is mistaken for another on a projector
_PLAIN: dict[str, Any] = {"design": BASELINE, "pricing": "uniform", "price_cap": None, "gas_price_cap": None}
_SIGNAL_SECONDS = 20  # a class cannot wait longer for the operator's best signal


@dataclass(frozen=True)
class State:
    """The game at one moment."""

    round: int  # the one that is open
    finished: bool
    rules: dict[str, Any]  # design, pricing, price_cap and gas_price_cap
    teams: dict[str, dict[str, str]]  # by the owner whose seat they have: name, key and token
    offers: dict[str, tuple[int, Bid]]  # by unit: the offer that stands, and the round it was sent for


class Game:
    """Safe to share between threads. All that can change is in the file."""

    def __init__(self, path: str | Path) -> None:
        self.store = Store(path)
        with self.store.open() as db:
            self.case = case_of(stored := setting(db, "case"), literal=stored)
            self.code, self.secret = setting(db, "code"), setting(db, "secret")
            self.seats, self.bots, self.seed = setting(db, "seats"), setting(db, "bots"), setting(db, "seed")
        self._clearing = threading.Lock()
        self._exchange = cache(partial(_exchange, self.case))
        self._benchmarks: dict[str, Day] = {}
        self._outcomes: list[dict[str, Any]] = []

    @staticmethod
    def create(
        path: str | Path,
        case: Case,
        teams: int | None = None,
        bots: str = "truthful",
        seed: int | None = None,
        **rules: Any,
    ) -> "Game":
        """The first `teams` owners are the seats. Without a seed nobody can work out the wind in advance."""
        named_strategy(bots)
        _exchange(case, **_PLAIN | rules)
        exchange = _exchange(case, **_PLAIN)
        owners = list(dict.fromkeys(sorted((unit.owner for unit in exchange.units.values()), key=natural_order)))
        if teams is not None and not 1 <= teams <= len(owners):
            raise InputError(f"--teams cannot be {teams}: this case has {len(owners)} owners of plants or gas fields")
        if seed is not None and seed < 0:
            raise InputError("--seed must be a whole number, at least 0")
        competitive = exchange.competitive  # a case that cannot be cleared is refused before the class arrives
        tables = {name: frame.to_dict("list") for name, frame in case.tables.items() if not frame.empty}
        Store.create(path, {
            "case": case.settings | tables, "seats": owners[:teams], "bots": bots, "finished": False,
            "code": _code(6), "secret": secrets.token_urlsafe(16), "rules": _PLAIN | rules,
            "seed": secrets.randbits(64) if seed is None else seed,
        })  # fmt: skip
        game = Game(path)
        game._benchmarks[BASELINE] = competitive
        return game

    def state(self) -> State:
        with self.store.open() as db:
            return _state(db)

    def outcomes(self) -> list[dict[str, Any]]:
        """The rounds that are over. They never change, so each is read once."""
        known = self._outcomes
        with self.store.open() as db:
            rows = db.execute("SELECT outcome FROM rounds WHERE round > ? ORDER BY round", (len(known),)).fetchall()
        self._outcomes = known = known + [json.loads(row[0]) for row in rows]
        return known

    def exchange(self, rules: dict[str, Any]) -> Exchange:
        return self._exchange(**rules)

    def benchmark(self, design: str) -> Day:
        """The competitive equilibrium under a design."""
        if design not in self._benchmarks:
            self._benchmarks[design] = self.exchange(_PLAIN | {"design": design}).competitive
        return self._benchmarks[design]

    def join(self, name: str) -> str:
        """Give a new team the first free seat. Returns its token."""
        with self.store.change() as db:
            state = _state(db)
            free = [owner for owner in self.seats if owner not in state.teams]
            if not free or state.finished:
                raise InputError("the game is over" if state.finished else "every seat is taken; ask the teacher")
            return seat(db, free[0], name)

    def release(self, owner: str) -> None:
        """Hand a seat back to a bot. The rounds that its team played stay on record."""
        with self.store.change() as db:
            units = self.exchange(self.open_round(db).rules).units.values()
            db.execute("DELETE FROM teams WHERE owner = ?", (owner,))
            db.executemany("DELETE FROM offers WHERE unit = ?", [(u.name,) for u in units if u.owner == owner])

    def set_rules(self, **changes: Any) -> None:
        with self.store.change() as db:
            rules = self.open_round(db).rules | changes
            self.exchange(rules)
            put(db, "rules", rules)

    def finish(self, finished: bool = True) -> None:
        with self.store.change() as db:
            put(db, "finished", finished)

    def submit(self, owner: str, number: int, bids: dict[str, Bid]) -> None:
        """Accept all of a team's offers for a round, or none. They replace those sent before."""
        with self.store.change() as db:
            units = self.exchange(self.open_round(db, number).rules).units
            for name, bid in bids.items():
                if name not in units or units[name].owner != owner:
                    raise InputError(f"{printable(quoted(name))} is not yours")
                require_allowed(units[name], bid)
            keep(db, ((number, name, *bid) for name, bid in bids.items()))

    def clear(self, number: int) -> None:
        """Close a round: clear the day-ahead market, draw the wind and settle. Its number guards a second click."""
        with self.store.change() as db:
            state = self.open_round(db, number)
            self._clearing.acquire()
        try:
            outcome = self._play(state)
            with self.store.change() as db:
                now = _state(db)
                if (now.round, now.rules, now.offers) != (state.round, state.rules, state.offers):
                    raise InputError("another program changed the game meanwhile; clear the market again")
                db.execute("INSERT INTO rounds VALUES (?, ?)", (number, json.dumps(outcome)))
        finally:
            self._clearing.release()

    def open_round(self, db: sqlite3.Connection, number: int | None = None) -> State:
        state = _state(db)
        if state.finished:
            raise InputError("the game is over")
        if self._clearing.locked():
            raise InputError(f"round {state.round} is closed: the market is being cleared")
        if number not in (None, state.round):
            raise InputError(f"round {number} is not open; this is round {state.round}")
        return state

    def _play(self, state: State) -> dict[str, Any]:
        exchange, fair = self.exchange(state.rules), self.benchmark(state.rules["design"])
        bids = {name: checked_bid(exchange.units[name], *bid) for name, (_, bid) in state.offers.items()}
        day = exchange.clear(self._bot_bids(exchange, state) | bids)
        # The same round always draws the same wind, so that clearing it again after a crash changes nothing.
        chances = self.case.probabilities
        wind = str(np.random.default_rng([self.seed, state.round]).choice(list(chances), p=list(chances.values())))
        offers = offer_table(exchange, day).set_index("name")
        drawn, base = (d.trades[d.trades["scenario"] == wind].set_index("name") for d in (day, fair))
        units = offers.assign(**drawn[["delivered", "day_ahead", "balancing", "profit"]], competitive=base["profit"])
        units = units.loc[list(exchange.units)].reset_index().to_dict("records")
        for unit in units:
            team, sent = state.teams.get(unit["owner"]), state.offers.get(unit["name"], (0,))[0] == state.round
            unit |= {"team": team["name"] if team else "", "source": "sent" if sent else "default" if team else "bot"}
        return {
            "round": state.round,
            "rules": state.rules,
            "status": next((d.status for d in (day, fair) if d.status != "optimal"), "optimal"),
            "notes": day.notes,
            "wind": wind,
            "drawn": day.scenarios.loc[wind].to_dict(),
            "expected": day.expected,
            "competitive": fair.expected,
            "markup": mean_markup(offers),
            "units": units,
        }

    def _bot_bids(self, exchange: Exchange, state: State) -> dict[str, Bid]:
        """Bots know the rounds that are over, and nothing of this one."""
        if self.bots == "truthful":
            return {}
        past = self.outcomes()
        last = {u["name"]: Bid(u["price"], u["quantity"]) for u in past[-1]["units"]} if past else exchange.truthful
        prices = past[-1]["expected"] if past else self.benchmark(state.rules["design"]).expected
        owners = sorted({unit.owner for unit in exchange.units.values()} - state.teams.keys(), key=natural_order)
        bids = {name: checked_bid(unit, *last[name]) for name, unit in exchange.units.items() if unit.owner in owners}
        if owners and isinstance(named_strategy(self.bots), BestResponse):
            owners = [owners[(state.round - 1) % len(owners)]]  # they take turns: each clears dozens of trial markets
        for owner in owners:
            profits = [sum(u["profit"] for u in outcome["units"] if u["owner"] == owner) for outcome in past]
            made = Bidder(owner, named_strategy(self.bots), self.seed).bids(exchange, last, prices, profits)
            bids |= {name: in_brief(offer, exchange.units[name]) for name, offer in made.items()}
        return bids


def _exchange(case: Case, design: str, **rules: Any) -> Exchange:
    limit = _SIGNAL_SECONDS if design_named(design).bilevel else None
    return Exchange(case, MarketRules(**rules), design=design, time_limit=limit)


def require_allowed(unit: Unit, bid: Bid) -> None:
    """A person's price beyond the cap is more likely a slip than a plan, so it is refused."""
    checked_bid(unit, *bid)
    if abs(bid.price) > max(unit.price_cap, abs(unit.cost)):
        raise InputError(f"the price of {printable(quoted(unit.name))} is beyond the cap of {unit.price_cap:.6g}")


def seat(db: sqlite3.Connection, owner: str, name: str) -> str:
    name, token = " ".join(name.split()), secrets.token_urlsafe(16)
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
        raise InputError(f"give the team a name of 1 to {LONGEST_NAME} characters")
    if name.casefold() in (row["name"].casefold() for row in db.execute("SELECT name FROM teams").fetchall()):
        raise InputError(f"there is a team called {quoted(name)}; to get back into it, give its key as the code")
    db.execute("INSERT INTO teams VALUES (?, ?, ?, ?)", (owner, name, _code(8), token))
    return token


def keep(db: sqlite3.Connection, offers: Iterable[tuple[int, str, float, float]]) -> None:
    db.executemany("INSERT OR REPLACE INTO offers VALUES (?, ?, ?, ?)", offers)


def _state(db: sqlite3.Connection) -> State:
    number = db.execute("SELECT count(*) + 1 FROM rounds").fetchone()[0]
    # SQLite takes the other columns from the row that has the maximum.
    query = "SELECT unit, max(round), price, quantity FROM offers WHERE round <= ? GROUP BY unit"
    offers = {unit: (sent, Bid(price, quantity)) for unit, sent, price, quantity in db.execute(query, (number,))}
    teams = {row["owner"]: dict(row) for row in db.execute("SELECT * FROM teams")}
    return State(number, setting(db, "finished"), setting(db, "rules"), teams, offers)


def _code(length: int) -> str:
    return "".join(secrets.choice(_SIGNS) for _ in range(length))
