"""Owners bid day after day. A case with one window repeats it, and one with a horizon goes through its windows."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from seqeq.agents.offers.owner import Owner, carried
from seqeq.agents.offers.steps import CheckedBids
from seqeq.agents.offers.strategies import Bid, Strategy, load_strategy
from seqeq.experiments.bidding.day import Day, Exchange, notes_of
from seqeq.experiments.bidding.figures import Record, record_of
from seqeq.experiments.bidding.forwards import checked_forwards, require_owner
from seqeq.experiments.bidding.optimal.response import OPTIMAL, Responder
from seqeq.experiments.bidding.steps import FromFile, is_file
from seqeq.market import refusals
from seqeq.market.checking import checked, fitted_to
from seqeq.market.clearing import Dispatch
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.simulation.day import Moves, Players
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.text import printable, quoted

EVERYONE = "*"


class Playing:
    """The days of one contest. Bad input is refused here, before anything is solved."""

    def __init__(
        self,
        case: AnyCase,
        strategies: Mapping[str, Strategy | str],
        days: int | None = None,
        seed: int = 0,
        forwards: Any = None,
        **options: Any,
    ) -> None:
        """The arguments are those of `seqeq.bid`."""
        require_count("--days", 1 if days is None else days, 1)
        require_count("--seed", seed, 0)
        chosen = checked(**{"engine": "central"} | options)
        self.today, self._tell = "", chosen.say  # the day, as the progress line names it
        chosen = fitted_to(case := as_case(case), replace(chosen, progress=chosen.progress and self._say))
        self.days, self.seed = len(case.windows) if days is None else int(days), int(seed)
        self.exchange = exchange = Exchange(case, chosen)
        exchange.forwards = checked_forwards(forwards or {}, exchange.units)
        given = _by_owner(exchange, strategies)
        self.labels = {owner: own if isinstance(own, str) else type(own).__name__ for owner, own in given.items()}
        self.optimal = [owner for owner, own in given.items() if own == OPTIMAL]
        if self.optimal:
            refusals.require_offered(chosen, case, refusals.OPTIMAL)
        self.owners = [
            Owner(name, _strategy(own, exchange), self.seed) for name, own in given.items() if own != OPTIMAL
        ]
        self.notes = _about_files(self.owners)

        self.records: dict[int, Record] = {}  # by day, from 1
        self.competitive: list[Record] = []  # by window
        self.responses: list[dict[str, Any]] = []  # a row for each exact best response
        self.results: list[tuple[str, bool, list[str]]] = []  # each audited result's status, certificate and notes
        self.latest: Day | None = None

    def _say(self, text: str) -> None:
        self._tell(f"{self.today}{text}")

    def play(self) -> Day:
        """Play all days. Returns the last in full; with a horizon, the last pass through the case as one."""
        return self._through_windows() if len(self.exchange.case.windows) > 1 else self._repeated()

    def _repeated(self) -> Day:
        exchange = self.exchange
        day = exchange.competitive
        self._note(day.result)
        self.competitive = [record_of(day, day.expected)]
        # A learner often repeats itself, and truthful bids without rules have been cleared already.
        known = {tuple(day.bids.values()): self.competitive[0]} if day.exchange is exchange else {}
        bids: CheckedBids = exchange.truthful
        for number in range(1, self.days + 1):
            bids = self._bids(number, exchange, bids)
            key = tuple(bids.values())
            if key not in known or (number == self.days and bids != day.bids):
                day = exchange.clear(bids)
                self._note(day.result)
                known[key] = record_of(day, self.competitive[0].figures)
            self.records[number] = known[key]
        self.latest = day
        return day

    def _through_windows(self) -> Day:
        """After the case's last window it begins again, from its initial state."""
        windows, fair = len(self.exchange.case.windows), dict[int, Record]()

        def truthfully(number: int, day: Day) -> None:
            fair[number] = record_of(day, day.expected)

        self.today = "the competitive equilibrium, "
        self._pass(self.exchange.without_rules, 0, lambda _, today: today.truthful, truthfully)
        self.competitive = list(fair.values())

        def bids(number: int, today: Exchange) -> CheckedBids:
            if not (last := self.latest):
                return self._bids(number, today, today.truthful)
            then, now = last.exchange.units, today.units
            moved = {n: carried(bid, then[n], now[n]) if isinstance(bid, Bid) else bid for n, bid in last.bids.items()}
            return self._bids(number, today, moved)

        def hear(number: int, day: Day) -> None:
            self.latest, self.records[number] = day, record_of(day, self.competitive[(number - 1) % windows].figures)

        for before in range(0, self.days, windows):
            whole = self._pass(self.exchange, before, bids, hear)
        return whole

    def _pass(
        self,
        exchange: Exchange,
        before: int,
        bids: Callable[[int, Exchange], CheckedBids],
        hear: Callable[[int, Day], None],
    ) -> Day:
        """Through the case's windows, as far as days are left after the `before` that are played."""
        players = _Windows(exchange, before, bids, hear)
        result = Simulation(exchange.case, exchange.options, players, days=self.days - before).result()
        self._note(result)
        return Day(exchange, exchange.truthful, result, players.first)

    def _bids(self, number: int, today: Exchange, last: CheckedBids) -> CheckedBids:
        """Everybody's for one day. The owners bid at once, but the optimal ones in turn and last."""
        self.today = f"day {number} of {self.days}, " if self.days > 1 else ""
        self._say("offers")
        yesterday = self.records.get(number - 1)
        prices, bids = (yesterday or self.competitive[0]).figures, dict(last)
        for owner in self.owners:
            if yesterday:
                owner.profits.append(
                    float(yesterday.offers.loc[yesterday.offers["owner"] == owner.name, "profit"].sum())
                )
            bids |= owner.bids(today, last, prices, today.profit_if)
        for name in self.optimal:
            response = Responder(today, name).respond(bids)
            bids |= response.offers
            self.responses.append({"day": number, "owner": name, **response.row()})
        return bids

    def _note(self, result: Result) -> None:
        self.results.append((result.status, result.certificate.holds, notes_of(result, self.exchange.options)))


class _Windows(Players):
    """Asks for each window's bids once, even if it must be cleared again to prepare for a later one."""

    remember = True

    def __init__(
        self,
        whole: Exchange,
        before: int,
        bids: Callable[[int, Exchange], CheckedBids],
        hear: Callable[[int, Day], None],
    ) -> None:
        self._whole, self._before, self._ask, self._tell = whole, before, bids, hear
        self._made: dict[int, tuple[Exchange, CheckedBids]] = {}
        self.first: list[Dispatch] = []  # the first window's

    def moves(self, day: Case, options: Options) -> Moves:
        assert day.window
        self._number = number = day.window.number
        if number not in self._made:
            today = Exchange(day, options, self._whole.forwards)
            self._made[number] = today, self._ask(self._before + number, today)
        today, bids = self._made[number]
        return Moves(today.offers(bids, day))

    def hear(self, dispatch: Dispatch, result: Result) -> Result:
        if self._number == 1:
            self.first = [dispatch]
        self._tell(self._before + self._number, Day(*self._made[self._number], result, [dispatch]))
        return result


def require_count(flag: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{flag} cannot be {value!r}; give a whole number, at least {least}")


def _by_owner(exchange: Exchange, strategies: Mapping[str, Strategy | str]) -> dict[str, Strategy | str]:
    """The owners who have a strategy, in the case's order."""
    for owner in strategies.keys() - {EVERYONE}:
        require_owner(owner, exchange.units)
    given = {unit.owner: strategies.get(unit.owner, strategies.get(EVERYONE)) for unit in exchange.units.values()}
    return {owner: strategy for owner, strategy in given.items() if strategy is not None}


def _strategy(given: object, exchange: Exchange) -> Strategy:
    if not isinstance(given, str | Strategy):
        raise InputError(f"{given!r} is not a strategy; give a name such as 'markup:0.2' or a seqeq.Strategy instance")
    if isinstance(given, Strategy):
        return copy.deepcopy(given)
    return FromFile(given, exchange) if is_file(given) else load_strategy(given, OPTIMAL)


def _about_files(owners: list[Owner]) -> list[str]:
    """What the files of steps left unread, and whom they have nothing for."""
    files = {owner.name: owner.strategy for owner in owners if isinstance(owner.strategy, FromFile)}
    notes = list(dict.fromkeys(note for file in files.values() for note in file.notes))
    for owner, file in files.items():
        if owner not in file.owners:
            notes.append(printable(f"{file.path} has no steps for {quoted(owner)}, who is therefore truthful."))
    return notes
