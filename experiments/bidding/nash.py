"""Equilibria among owners, by exact best responses in turn from several starts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from seqeq.agents.offers.steps import CheckedBids, Curves
from seqeq.agents.offers.strategies import Bid, Markup, Strategy
from seqeq.experiments.bidding.contest import heading, save_played
from seqeq.experiments.bidding.figures import record_of
from seqeq.experiments.bidding.optimal.offering import Style
from seqeq.experiments.bidding.optimal.response import OPTIMAL, STYLES, Responder, Response
from seqeq.experiments.bidding.playing import EVERYONE, Playing, require_count
from seqeq.experiments.bidding.steps import steps_table
from seqeq.market import refusals
from seqeq.market.results.plotting import Plottable
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, Units
from seqeq.scenarios.loading import AnyCase
from seqeq.scenarios.storing import Stored

_TABLES = "starts", "owners", "offers", "steps", "cycles"
STORED = Stored("search for equilibria", "nash.json", files=[f"{table}.csv" for table in _TABLES])
ROUNDS = 50
_STARTS = ["start", "ending", "number", "moves", "last_gain"]
_PRICES = [f"{carrier}_price" for carrier in CARRIERS]
_PATIENCE = 25  # rounds in which the largest gain has not fallen, after which a start is given up
_LONE_STARTS = 3  # the largest owners, each of whom starts once as the only one at the cap
# A price war tick by tick would take thousands of moves. At one price for all, a deep undercut earns as much as a
# shallow one. Under pay-as-bid it earns less, so it is a small stride, and taken only while it gains.
_STRIDES = {"uniform": Style(STYLES[1].sliver, 0.5), "pay-as-bid": Style(0, 0.1)}


class Move(NamedTuple):
    owner: str
    gain: float
    offers: CheckedBids  # everybody's, afterwards


class Ending(NamedTuple):
    kind: str  # equilibrium, cycle, unproved or unfinished
    offers: CheckedBids
    moves: list[Move]  # of a cycle, only those in it
    made: int  # moves in all
    gain: float = 0.0  # the largest in the cycle, or in the last round


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Plottable):
    """What `seqeq.nash` returns; docs/market-power.md lists the tables' columns."""

    summary: dict[str, Any]
    starts: pd.DataFrame
    owners: pd.DataFrame
    offers: pd.DataFrame
    steps: pd.DataFrame
    cycles: pd.DataFrame
    units: Units = field(default_factory=Units)

    def __repr__(self) -> str:
        return f"<Equilibria {self.summary['case']}: {len(self.summary['equilibria'])} found>"

    def save(self, folder: str | Path) -> None:
        save_played(self, STORED, folder)


def nash(
    case: AnyCase, strategies: Mapping[str, Strategy | str] | None = None, *, rounds: int = ROUNDS, **options: Any
) -> Equilibria:
    """Look for offers from which no owner can gain, by exact best responses in turn.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        strategies: As for `seqeq.bid`. The players are the owners whose strategy is `optimal`; if there are none, all
            who have no strategy.
        rounds: The most rounds of best responses from any one start.
        **options: Those of `seqeq.bid`, but for `days`.

    Examples:
        >>> seqeq.nash("five-unit-344", {"I1": "optimal"}).summary["status"]
        'equilibrium'
    """
    require_count("--rounds", rounds, 1)
    if options.pop("days", None) not in (None, 1):
        raise InputError("--nash plays no --days; --rounds limits its search")
    given = dict(strategies or {})
    days = Playing(case, given if OPTIMAL in given.values() else {EVERYONE: OPTIMAL} | given, **options)
    refusals.require_offered(days.exchange.options, days.exchange.case, refusals.NASH)
    if not days.optimal:
        raise InputError(f"--nash needs a player; leave an owner without a strategy, or give it {OPTIMAL}")
    game = _Game(days)
    return game.report({name: game.played(name, start, int(rounds)) for name, start in game.starts()})


class _Game:
    def __init__(self, days: Playing) -> None:
        self.days, self.exchange = days, days.exchange
        self.players = [Responder(days.exchange, owner) for owner in days.optimal]
        self._known: dict[tuple[object, ...], Response] = {}

    def starts(self) -> Iterator[tuple[str, CheckedBids]]:
        exchange, prices = self.exchange, self.exchange.competitive.expected
        usual = dict[str, Bid | Curves](exchange.truthful)
        for owner in self.days.owners:
            usual |= owner.bids(exchange, exchange.truthful, prices, exchange.profit_if)
        marked, capped = dict(usual), {}
        for player in self.players:
            view = exchange.view(player.owner, usual, prices)
            marked |= exchange.checked(player.owner, Markup(0.5).bid(view))
            capped[player] = exchange.checked(player.owner, {u.name: Bid(u.price_cap, u.capacity) for u in view.units})
        yield "truthful", usual
        yield "50% mark-up", marked
        yield "all at the cap", usual | {name: bid for own in capped.values() for name, bid in own.items()}
        by_size = sorted(self.players, key=lambda p: -sum(t.unit.capacity * t.unit.price_cap for t in p.terms.values()))
        for player in by_size[:_LONE_STARTS] if len(by_size) > 1 else ():
            yield f"{player.owner} at the cap", {**usual, **capped[player]}

    def response(self, player: Responder, offers: CheckedBids) -> Response:
        if (key := (player.owner, *offers.values())) not in self._known:
            self._known[key] = player.respond(offers, _STRIDES[self.exchange.options.pricing])
        return self._known[key]

    def played(self, name: str, offers: CheckedBids, rounds: int) -> Ending:
        moves, seen, gains = list[Move](), dict[tuple[object, ...], int](), list[float]()
        for number in range(1, rounds + 1):
            self.days.today, before = f"from {name}, round {number}: ", len(moves)
            if (key := tuple(offers.values())) in seen:
                return Ending("cycle", offers, cycle := moves[seen[key] :], before, max(move.gain for move in cycle))
            seen[key] = before
            for player in self.players:
                response = self.response(player, offers)
                if response.profit - response.before > response.tolerance / 4:
                    offers = {**offers, **response.offers}
                    moves.append(Move(player.owner, response.profit - response.before, offers))
            if len(moves) == before:
                responses = [self.response(player, offers) for player in self.players]
                proved = all(own.bound - own.before <= own.tolerance for own in responses)
                return Ending("equilibrium" if proved else "unproved", offers, [], before)
            gains.append(max(move.gain for move in moves[before:]))
            if min(gains[-_PATIENCE:]) > 0.9 * min(gains[:-_PATIENCE], default=math.inf):
                break
        return Ending("unfinished", offers, [], len(moves), gains[-1])

    def report(self, endings: dict[str, Ending]) -> Equilibria:
        exchange, competitive = self.exchange, self.exchange.competitive
        starts, found, cycles = self._distinct(endings)
        days = [competitive]  # all that are reported
        fair, summaries, owners, offers, steps = record_of(competitive, competitive.expected), [], [], [], []
        for number, ending in enumerate(found, 1):
            days.append(exchange.clear(ending.offers))
            record, gains = record_of(days[-1], competitive.expected), []
            for player in self.players:
                own = self.response(player, ending.offers)
                gains.append(own.bound - own.before)
                owners.append(
                    (number, player.owner, own.before, gains[-1], own.tolerance, competitive.profit(player.owner))
                )
            summaries.append({"max_gain": max(gains), **record.figures})
            offers.append(record.offers.assign(equilibrium=number))
            steps.append(steps_table(ending.offers).assign(equilibrium=number))
        moves = []
        for number, cycle in enumerate(cycles, 1):
            for count, move in enumerate(cycle, 1):
                days.append(exchange.clear(move.offers))
                moves.append((number, count, move.owner, move.gain, *(days[-1].expected[price] for price in _PRICES)))
        certified = all(day.result.certificate.holds for day in days)
        status = "equilibrium" if found else "cycle"
        summary = heading(self.days) | {
            "status": status if certified and (found or cycles) else "not_converged",
            "certificate": certified,
            "notes": [
                *dict.fromkeys(note for day in days for note in day.notes),
                *self.days.notes,
                *exchange.case.notes,
            ],
            "competitive": fair.figures,
            "equilibria": summaries,
            "starts": [dict(zip(_STARTS, row, strict=True)) for row in starts],
        }
        return Equilibria(
            summary,
            pd.DataFrame(starts, columns=_STARTS).astype({"number": "Int64"}),
            pd.DataFrame(
                owners, columns=["equilibrium", "owner", "profit", "max_gain", "tolerance", "competitive_profit"]
            ),
            pd.concat(offers or [fair.offers.assign(equilibrium=0)[:0]], ignore_index=True),
            pd.concat([own for own in steps if len(own)] or [steps_table({}).assign(equilibrium=0)], ignore_index=True),
            pd.DataFrame(moves, columns=["cycle", "move", "owner", "gain", *_PRICES]),
            exchange.case.units,
        )

    def _distinct(self, endings: dict[str, Ending]) -> tuple[list[tuple[Any, ...]], list[Ending], list[list[Move]]]:
        """A row for each start, and the distinct equilibria and cycles, which those rows give by number."""
        starts, found, cycles = list[tuple[Any, ...]](), list[Ending](), list[list[Move]]()
        for name, ending in endings.items():
            number = None
            if ending.kind == "equilibrium":
                number = next((n for n, other in enumerate(found, 1) if self._alike(ending.offers, other.offers)), None)
                if number is None:
                    found.append(ending)
                    number = len(found)
            elif ending.kind == "cycle":
                number = next((n for n, other in enumerate(cycles, 1) if ending.moves[0] in other), None)
                if number is None:
                    cycles.append(ending.moves)
                    number = len(cycles)
            starts.append((name, ending.kind, number, ending.made, ending.gain if math.isfinite(ending.gain) else None))
        return starts, found, cycles

    def _alike(self, one: CheckedBids, other: CheckedBids) -> bool:
        """Many offers give one outcome, so equilibria count as distinct only if a player's profit tells them apart."""
        pairs = ((self.response(player, one), self.response(player, other)) for player in self.players)
        return all(math.isclose(a.before, b.before, abs_tol=2 * max(a.tolerance, b.tolerance)) for a, b in pairs)
