"""The class game: seats, offers and rounds."""

import json
import secrets
import sqlite3
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from seqeq.agents.offers.named import named_strategy
from seqeq.agents.offers.owner import Owner, carried
from seqeq.agents.offers.rules import checked_bid
from seqeq.agents.offers.steps import in_brief
from seqeq.agents.offers.strategies import BestResponse, Bid, Unit
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.classroom.conditions import Conditions
from seqeq.experiments.classroom.rounds import Outcome, Rounds, Terms, terms_of
from seqeq.experiments.classroom.state import State, UnconfirmedError, keep, new_code, seat, state_in
from seqeq.experiments.classroom.store import Store, put, setting, stored_case
from seqeq.experiments.classroom.storylines import STORYLINES, storyline_for
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import natural_order, printable, quoted


class Game:
    """Safe to share between threads. All that can change is in the file."""

    def __init__(self, path: str | Path) -> None:
        self.store = Store(path)
        with self.store.open() as db:
            self.case = stored_case(db)
            self.code, self.secret = setting(db, "code"), setting(db, "secret")
            self.seats, self.bots, self.seed = setting(db, "seats"), setting(db, "bots"), setting(db, "seed")
        self.rounds = Rounds(self.case)
        self._clearing, self._reading = threading.Lock(), threading.Lock()
        self._outcomes: list[Outcome] = []

    @staticmethod
    def create(
        path: str | Path,
        case: Case,
        teams: int | None = None,
        bots: str = "truthful",
        seed: int | None = None,
        storyline: str = "",
        **changes: Any,
    ) -> "Game":
        """The first `teams` owners are the seats. Without a seed nobody can work out the wind in advance."""
        named_strategy(bots)
        rounds, terms = Rounds(case), Terms()
        if storyline:
            storyline_for(case, storyline)
        terms = _changed(_told(terms, storyline, 1), changes)
        units = rounds.exchange(terms).units.values()
        owners = list(dict.fromkeys(sorted((unit.owner for unit in units), key=natural_order)))
        if teams is not None and not 1 <= teams <= len(owners):
            raise InputError(f"--teams cannot be {teams}: this case has {len(owners)} owners of plants or gas fields")
        if seed is not None and seed < 0:
            raise InputError("--seed must be a whole number, at least 0")
        rounds.truthful(Terms())  # a case that cannot be cleared is refused before the class arrives
        tables = {name: frame.to_dict("list") for name, frame in case.tables.items() if not frame.empty}
        Store.create(path, {
            "case": case.settings | tables, "seats": owners[:teams], "bots": bots, "finished": False,
            "code": new_code(6), "secret": secrets.token_urlsafe(16), "rules": terms.rules,
            "conditions": vars(terms.conditions), "storyline": [storyline, 1],
            "flags": changes | ({"storyline": storyline} if storyline else {}),
            "seed": secrets.randbits(64) if seed is None else seed,
        })  # fmt: skip
        game = Game(path)
        game.rounds = rounds
        return game

    def state(self) -> State:
        with self.store.open() as db:
            return state_in(db)

    def outcomes(self) -> list[Outcome]:
        """The rounds that are over. They never change, so each is read once."""
        with self._reading:
            with self.store.open() as db:
                query = "SELECT outcome FROM rounds WHERE round > ? ORDER BY round"
                rows = db.execute(query, (len(self._outcomes),)).fetchall()
            self._outcomes = self._outcomes + [self.rounds.completed(json.loads(row[0])) for row in rows]
            return self._outcomes

    def exchange(self, state: State) -> Exchange:
        return self.rounds.exchange(state.terms)

    def standing(self, state: State) -> dict[str, Bid]:
        """What each unit that a team has made an offer for would offer, were the round cleared now."""
        units, past = self.exchange(state).units, self.outcomes()
        rounds = {sent for sent, _ in state.offers.values()}
        then = {n: units if n == state.round else self.rounds.exchange(terms_of(past[n - 1])).units for n in rounds}
        moved = {
            name: carried(bid, then[sent][name], units[name], state.shares.get(name, 1.0))
            for name, (sent, bid) in state.offers.items()
        }
        most = {name: highest_price(units[name]) for name in moved}
        return {name: Bid(min(max(price, -most[name]), most[name]), size) for name, (price, size) in moved.items()}

    def senders(self, state: State) -> set[str]:
        """The seats that have sent offers for the open round."""
        units = self.exchange(state).units
        return {units[name].owner for name, (sent, _) in state.offers.items() if sent == state.round}

    def join(self, name: str, token: str = "") -> str:
        """Give a new team the first free seat. Returns its token. To join twice with one `token` is to join once."""
        with self.store.change() as db:
            state = state_in(db)
            if token in (team["token"] for team in state.teams.values()):
                return token
            free = [owner for owner in self.seats if owner not in state.teams]
            if not free or state.finished:
                raise InputError("the game is over" if state.finished else "every seat is taken; ask the teacher")
            return seat(db, free[0], name, token)

    def release(self, owner: str) -> None:
        """Hand a seat back to a bot. The rounds that its team played stay on record."""
        with self.store.change() as db:
            state = self.open_round(db)
            units = [unit.name for unit in self.exchange(state).units.values() if unit.owner == owner]
            db.execute("DELETE FROM teams WHERE owner = ?", (owner,))
            db.executemany("DELETE FROM offers WHERE unit = ?", [(unit,) for unit in units])
            put(db, "shares", {unit: share for unit, share in state.shares.items() if unit not in units})

    def set_terms(self, number: int | None = None, **changes: Any) -> None:
        """Change rules or conditions, from the open round on. A storyline's next round brings its own."""
        with self.store.change() as db:
            self.amend(db, changes, number)

    def tell(self, storyline: str) -> None:
        """Begin a storyline with the open round. Without a name, leave the one that is being told."""
        with self.store.change() as db:
            self.amend(db, {"storyline": storyline})

    def count_down(self, seconds: float) -> None:
        """Zero stops the clock. It closes nothing: offers are taken until the round is cleared."""
        with self.store.change() as db:
            self.open_round(db)
            put(db, "ends", time.time() + seconds if seconds else None)

    def finish(self, finished: bool = True, confirmed: bool = True) -> None:
        """Unless it is `confirmed`, a game does not end while offers wait for their round to be cleared."""
        with self.store.change() as db:
            if finished and not confirmed and (waiting := _waiting_round(db)):
                raise UnconfirmedError(
                    f"round {waiting} has offers, but has not been cleared, so it would be missing from the grades. "
                    "End the game without it?"
                )
            put(db, "finished", finished)

    def waiting_round(self) -> int | None:
        """The first that has offers and has not been cleared."""
        with self.store.open() as db:
            return _waiting_round(db)

    def submit(self, owner: str, number: int, bids: dict[str, Bid], stamp: str = "") -> None:
        """Accept all of a team's offers for a round, or none. They replace those sent before.

        `stamp` is that of the terms which the team had before it.
        """
        with self.store.change() as db:
            state = self.open_round(db, number)
            self.require_seen(state, stamp)
            units = self.exchange(state).units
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
                now = state_in(db)
                if (now.round, now.terms, now.offers) != (state.round, state.terms, state.offers):
                    raise InputError("another program changed the game meanwhile; clear the market again")
                db.execute("INSERT INTO rounds VALUES (?, ?)", (number, json.dumps(outcome)))
                put(db, "ends", None)
                self._put_terms(db, state, _told(state.terms, state.storyline, state.chapter + 1))
        finally:
            self._clearing.release()

    def open_round(self, db: sqlite3.Connection, number: int | None = None) -> State:
        state = state_in(db)
        if state.finished:
            raise InputError("the game is over")
        if self._clearing.locked():
            raise InputError(f"round {state.round} is closed: the market is being cleared")
        if number not in (None, state.round):
            raise InputError(f"round {number} is not open; this is round {state.round}")
        return state

    def require_seen(self, state: State, stamp: str) -> None:
        if stamp not in ("", state.terms.stamp):
            changes = ", ".join([f"{state.terms.pricing} pricing", *state.terms.conditions.phrases(self.case.units)])
            raise UnconfirmedError(
                f"the teacher has just changed this round, which now has {changes}. "
                "Check your offers against your costs and the caps above, and send them again to confirm"
            )

    def amend(self, db: sqlite3.Connection, changes: dict[str, Any], number: int | None = None) -> None:
        """A `storyline` among the changes begins first, and the others apply to its round.

        Offers that are in already move with their costs, or a new tax would leave them selling at a loss.
        """
        state = self.open_round(db, number)
        terms, changes = state.terms, dict(changes)
        if (storyline := changes.pop("storyline", None)) is not None:
            if storyline:
                storyline_for(self.case, storyline)
            put(db, "storyline", [storyline, state.round])
            terms = _told(terms._replace(conditions=Conditions()), storyline, 1)
        terms = _changed(terms, changes)
        then, now = self.exchange(state).units, self.rounds.exchange(terms).units
        for name, (sent, bid) in state.offers.items():
            if sent == state.round:
                keep(db, [(sent, name, *carried(bid, then[name], now[name], state.shares.get(name, 1.0)))])
        self._put_terms(db, state, terms)

    def _put_terms(self, db: sqlite3.Connection, state: State, terms: Terms) -> None:
        then, now = self.exchange(state).units, self.rounds.exchange(terms).units
        if failing := [name for name in state.offers if then[name].capacity and not now[name].capacity]:
            standing = self.standing(state)
            put(db, "shares", state.shares | {name: standing[name].quantity / then[name].capacity for name in failing})
        put(db, "rules", terms.rules)
        put(db, "conditions", vars(terms.conditions))

    def _play(self, state: State) -> Outcome:
        exchange = self.exchange(state)
        bids = {name: checked_bid(exchange.units[name], *bid) for name, bid in self.standing(state).items()}
        # The same round always draws the same wind, so that clearing it again after a crash changes nothing.
        chances = self.case.probabilities
        wind = str(np.random.default_rng([self.seed, state.round]).choice(list(chances), p=list(chances.values())))
        outcome = self.rounds.play(state.terms, self._bot_bids(exchange, state) | bids, wind)
        for unit in outcome["units"]:
            team, sent = state.teams.get(unit["owner"]), state.offers.get(unit["name"], (0,))[0] == state.round
            unit |= {"team": team["name"] if team else "", "source": "sent" if sent else "default" if team else "bot"}
        return {"round": state.round} | outcome

    def _bot_bids(self, exchange: Exchange, state: State) -> dict[str, Bid]:
        """Bots know the rounds that are over, and nothing of this one but its terms."""
        if self.bots == "truthful":
            return {}
        last, past = dict(exchange.truthful), self.outcomes()
        if past:
            then, made = self.rounds.exchange(terms_of(past[-1])).units, past[-1]["units"]
            bids = {unit["name"]: Bid(unit["price"], unit["quantity"]) for unit in made}
            now = exchange.units
            last = {name: checked_bid(now[name], *carried(bid, then[name], now[name])) for name, bid in bids.items()}
        first = past[0]["competitive"] if past else self.rounds.truthful(state.terms.competitive).expected
        seen = [first, *(outcome["expected"] for outcome in past)]  # before each round
        *earlier, prices = ({carrier: own[f"{carrier}_price"] for carrier in exchange.caps} for own in seen)
        owners = sorted({unit.owner for unit in exchange.units.values()} - state.teams.keys(), key=natural_order)
        bids = {name: last[name] for name, unit in exchange.units.items() if unit.owner in owners}
        if owners and isinstance(named_strategy(self.bots), BestResponse):
            owners = [owners[(state.round - 1) % len(owners)]]  # they take turns: each clears dozens of trial markets
        for owner in owners:
            own = ([unit for unit in outcome["units"] if unit["owner"] == owner] for outcome in past)
            bot = Owner(owner, named_strategy(self.bots), self.seed)
            bot.profits = [
                sum(unit["profit"] - unit["truthful"] for unit in units) for units in own
            ]  # as rounds differ
            bot.prices = list(earlier)
            made = bot.bids(exchange, last, prices, exchange.profit_if)
            bids |= {name: in_brief(made[name], unit) for name, unit in exchange.units.items() if name in made}
        return bids


def _waiting_round(db: sqlite3.Connection) -> int | None:
    query = "SELECT min(round) FROM offers WHERE round > (SELECT count(*) FROM rounds)"
    first: int | None = db.execute(query).fetchone()[0]
    return first


def _changed(terms: Terms, changes: dict[str, Any]) -> Terms:
    rules = {name: value for name, value in changes.items() if name in terms.rules}
    conditions = replace(terms.conditions, **{name: value for name, value in changes.items() if name not in rules})
    return terms._replace(**rules, conditions=conditions)


def _told(terms: Terms, storyline: str, chapter: int) -> Terms:
    """The terms of a storyline's round. After its last the conditions are the case's again."""
    chapters = STORYLINES[storyline].chapters if storyline else []
    if chapter <= len(chapters):
        return terms._replace(**chapters[chapter - 1].rules, conditions=chapters[chapter - 1].conditions)
    return terms._replace(conditions=Conditions()) if chapters and chapter == len(chapters) + 1 else terms


def highest_price(unit: Unit) -> float:
    return max(unit.price_cap, abs(unit.cost))


def require_allowed(unit: Unit, bid: Bid) -> None:
    """A person's price beyond the cap is more likely a slip than a plan, so it is refused."""
    checked_bid(unit, *bid)
    if abs(bid.price) > highest_price(unit):
        raise InputError(f"the price of {printable(quoted(unit.name))} is beyond the cap of {unit.price_cap:.6g}")
