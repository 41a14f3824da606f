"""Owners bid day after day. A case with one window repeats it, and one with a horizon goes through its windows."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

from seqeq.agents.offers.steps import CheckedBids
from seqeq.experiments.bidding.day import Day, notes_of
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.figures import Record, record_of
from seqeq.experiments.bidding.forwards import checked_forwards
from seqeq.experiments.bidding.owners import Owners, Strategies
from seqeq.experiments.bidding.season import Draws, Played, Season
from seqeq.market.checking import checked, fitted_to
from seqeq.market.clearing import Dispatch
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.simulation.day import NO_SIGNAL, Moves, Players
from seqeq.market.simulation.loop import Simulation
from seqeq.market.simulation.payment import Payment, payments_of
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case

CERTIFY = 100  # different days that get a certificate and an audit, besides the last
_MOST_REMEMBERED = 20_000  # days that are not cleared again if their bids and their scenario come back
Ask = Callable[[int, Exchange], CheckedBids]  # for a day's bids, by its number from 1
Hear = Callable[[int, Played], None]


def exchange_for(case: AnyCase, forwards: Any, options: Options) -> Exchange:
    """The whole case's, once its options and forwards are checked against it."""
    case = as_case(case)
    exchange = Exchange(case, fitted_to(case, options))
    exchange.forwards = checked_forwards(forwards or {}, exchange.bidders)
    return exchange


class Playing:
    """The days of one contest. Bad input is refused here, before anything is solved."""

    def __init__(
        self,
        case: AnyCase,
        strategies: Strategies,
        days: int | None = None,
        seed: int = 0,
        forwards: Any = None,
        draw: bool = False,
        certify: int = CERTIFY,
        **options: Any,
    ) -> None:
        """The arguments are those of `seqeq.bid`."""
        require_count("--days", 1 if days is None else days, 1)
        require_count("--seed", seed, 0)
        require_count("--certify", certify, 0)
        require_truth("draw", draw)
        chosen = checked(**{"engine": "central"} | options)
        self.today, self._tell = "", chosen.say  # the day, as the progress line names it
        self.exchange = exchange_for(case, forwards, replace(chosen, progress=chosen.progress and self._say))
        self._windows = len(self.exchange.case.windows)
        self.days, self.seed = self._windows if days is None else int(days), int(seed)
        self.owners, self.draw, self._certify = Owners(self.exchange, strategies, self.seed), bool(draw), certify
        self._draws = Draws(self.exchange.case, self.seed)

        # Each of these is by day, from 1.
        self.scenarios: dict[int, str | None] = {}  # those drawn
        self.records: dict[int, Record] = {}
        self.competitive: dict[int, Record] = {}  # without strategies or rules, in the same scenario
        self.latest: dict[int, Played] = {}  # only the last two, or the last pass through the windows
        self.certified_days = 0
        self.cut_short = False  # whether time ended a search on any day, with a certificate or without
        self.departures: set[str] = set()  # notes on any day that the design could not be followed, likewise
        self.results: list[tuple[str, bool, list[str]]] = []  # each audited result's status, certificate and notes

    def _say(self, text: str) -> None:
        self._tell(f"{self.today}{text}")

    def play(self) -> Day:
        """Play all days. Returns the last in full; with a horizon, the last pass through the case as one."""
        self.scenarios = {number: self._draws.next() if self.draw else None for number in range(1, self.days + 1)}
        return self._through_windows() if self._windows > 1 else self._repeated()

    def _repeated(self) -> Day:
        exchange, day = self.exchange, self.exchange.competitive
        self._note(day.result)
        fair_payments = payments_of(day.dispatches[0])

        def competitive(scenario: str | None) -> Played:
            return Played(exchange, exchange.truthful, exchange.paid_by(fair_payments, scenario))

        fair = {scenario: record_of(competitive(scenario)) for scenario in set(self.scenarios.values())}
        self._before_day_1 = competitive(None)
        # A learner often repeats itself, and truthful bids without rules have been cleared already.
        in_full: dict[object, dict[str, Payment]] = {}
        if exchange.without_rules is exchange:
            in_full[tuple(day.bids.values())] = fair_payments
        known: dict[object, tuple[Played, Record]] = {}
        left_to_certify = self._certify
        for number, scenario in self.scenarios.items():
            bids = self._bids(number, exchange)
            key, is_last = tuple(bids.values()), number == self.days
            if (left_to_certify > 0 and key not in in_full) or (is_last and (key not in in_full or bids != day.bids)):
                day, left_to_certify = exchange.clear(bids), left_to_certify - 1
                self._note(day.result)
                in_full[key] = payments_of(day.dispatches[0])
            if (key, scenario) not in known or is_last:
                if len(known) > _MOST_REMEMBERED:
                    known.clear()
                paid = exchange.paid_by(in_full[key], scenario) if key in in_full else exchange.paid(bids, scenario)
                played = Played(exchange, bids, paid)
                known[key, scenario] = played, record_of(played, fair[scenario].figures)
            self.certified_days += key in in_full
            self.competitive[number] = fair[scenario]
            self._keep(number, *known[key, scenario])
        return day

    def _through_windows(self) -> Day:
        """After the case's last window it begins again, from its initial state."""
        exchange, without_rules = self.exchange, self.exchange.without_rules
        seasons = {exchange: Season(exchange), without_rules: Season(without_rules)}

        def hear_competitive(number: int, played: Played) -> None:
            self.competitive[number] = record_of(played)
            self.cut_short |= played.paid.cut_short

        def hear(number: int, played: Played) -> None:
            self._keep(number, played, record_of(played, self.competitive[number].figures))

        def quickly(whole: Exchange, numbers: range, ask: Ask, tell: Hear) -> None:
            season = seasons[whole]
            for number in numbers:
                tell(number, season.play(ask(number, season.today), self.scenarios[number]))

        self._before_day_1 = before_day_1(seasons[without_rules].today)
        for first in range(1, self.days + 1, self._windows):
            numbers = range(first, min(first + self._windows, self.days + 1))
            # Only the full simulation can go back to prepare a committable plant for a later window.
            in_full = first <= self._certify or numbers[-1] == self.days or bool(exchange.case.committable)
            self.today = "the competitive equilibrium, "
            if first == 1 or self.draw:  # with a draw each pass starts its days from other states
                play = self._in_full if in_full or first == 1 else quickly
                play(without_rules, numbers, lambda _, today: today.truthful, hear_competitive)
            else:
                self.competitive |= {number: self.competitive[number - self._windows] for number in numbers}
            if in_full:
                whole = self._in_full(exchange, numbers, self._bids, hear)
                self.certified_days += len(numbers)
            else:
                quickly(exchange, numbers, self._bids, hear)
        return whole

    def _in_full(self, whole: Exchange, numbers: range, ask: Ask, tell: Hear) -> Day:
        """These days as one pass through the case's windows, certified and audited."""
        players = _Windows(whole, {number: self.scenarios[number] for number in numbers}, ask, tell)
        result = Simulation(whole.case, whole.options, players, days=len(numbers)).result()
        self._note(result)
        return whole.day_of(whole.truthful, result, players.first)

    def _bids(self, number: int, today: Exchange) -> CheckedBids:
        self.today = f"day {number:,} of {self.days:,}, " if self.days > 1 else ""
        self._say("offers")
        return self.owners.bids(number, today, self.latest.get(number - 1, self._before_day_1))

    def _keep(self, number: int, played: Played, record: Record) -> None:
        self.records[number], self.latest[number] = record, played
        self.cut_short |= played.paid.cut_short
        self.departures |= {NO_SIGNAL} & set(played.paid.notes)
        self.latest.pop(number - max(self._windows, 2), None)

    def _note(self, result: Result) -> None:
        self.results.append((result.status, result.certificate.holds, notes_of(result, self.exchange.options)))


def before_day_1(first: Exchange) -> Played:
    """What owners take for the day before the first: its competitive equilibrium, in expectation."""
    return Played(first, first.truthful, first.without_rules.paid({}, None))


class _Windows(Players):
    """Asks for each window's bids once, even if it must be cleared again to prepare for a later one."""

    remember = True

    def __init__(self, whole: Exchange, scenarios: dict[int, str | None], ask: Ask, tell: Hear) -> None:
        """`scenarios` has those of the pass's days, by their numbers."""
        self._whole, self._scenarios, self._ask, self._tell = whole, scenarios, ask, tell
        self._first_day = min(scenarios)
        self._made: dict[int, CheckedBids] = {}
        self.first: list[Dispatch] = []  # the first window's

    def moves(self, day: Case, options: Options) -> Moves:
        assert day.window
        self._number = number = self._first_day + day.window.number - 1
        self._today = today = Exchange(day, options, self._whole.forwards)  # if cleared again, from another state
        if number not in self._made:
            self._made[number] = self._ask(number, today)
            today.forget()
        return Moves(today.offers(self._made[number]), drawn=self._scenarios[number])

    def hear(self, dispatch: Dispatch, result: Result) -> Result:
        if self._number == self._first_day:
            self.first = [dispatch]
        today, bids = self._today, self._made[self._number]
        self._tell(
            self._number, Played(today, bids, today.paid_by(payments_of(dispatch), self._scenarios[self._number]))
        )
        return result


def require_count(flag: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{flag} cannot be {value!r}; give a whole number, at least {least}")


def require_truth(name: str, value: object) -> None:
    """Text such as "no" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} cannot be {value!r}; give true or false")
