"""Equilibria among owners, by exact best responses in turn from several starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from seqeq.agents.offers.steps import CheckedBids
from seqeq.experiments.bidding.contest import heading, save_played
from seqeq.experiments.bidding.day import Day
from seqeq.experiments.bidding.exploitability import for_json, gain_row
from seqeq.experiments.bidding.figures import Record, offers_table, record_of
from seqeq.experiments.bidding.optimal.response import OPTIMAL, Response
from seqeq.experiments.bidding.owners import EVERYONE, Strategies
from seqeq.experiments.bidding.playing import Playing, require_count
from seqeq.experiments.bidding.rounds import Ending, Game, Move, is_settled
from seqeq.experiments.bidding.season import Played
from seqeq.experiments.bidding.steps import steps_table
from seqeq.market import refusals
from seqeq.market.results.plotting import Plottable
from seqeq.market.simulation.payment import payments_of
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, Units
from seqeq.scenarios.loading import AnyCase
from seqeq.scenarios.storing import Stored
from seqeq.solver import Deadline

_TABLES = "starts", "owners", "offers", "steps", "cycles"
STORED = Stored("search for equilibria", "nash.json", files=[f"{table}.csv" for table in _TABLES])
ROUNDS, SECONDS = 50, 300.0  # from any one start, and for the whole search
_STARTS = ["start", "ending", "number", "moves", "last_gain"]
_PRICES = [f"{carrier}_price" for carrier in CARRIERS]
_OWNERS = ["equilibrium", "owner", "profit", "max_gain", "tolerance", "competitive_profit"]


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


def nash(case: AnyCase, strategies: Strategies | None = None, *, rounds: int = ROUNDS, **options: Any) -> Equilibria:
    """Look for offers from which no owner can gain, by exact best responses in turn.

    The verdict is an equilibrium, a cycle, or else the closest offers found with the gain that is left at them.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        strategies: As for `seqeq.bid`. The players are the owners whose strategy is `optimal`; if there are none, all
            who have no strategy.
        rounds: The most rounds of best responses from any one start.
        **options: Those of `seqeq.bid`, but for `days`. `time_limit` is for the whole search, by default 300 s.

    Examples:
        >>> seqeq.nash("five-unit-344", {"I1": "optimal"}).summary["status"]
        'equilibrium'
    """
    require_count("--rounds", rounds, 1)
    if options.pop("days", None) not in (None, 1):
        raise InputError("--nash plays no --days; --rounds limits its search")
    if options.pop("draw", False) or options.pop("exploitability", False):
        raise InputError(
            "--nash is about expected profits, and measures the gains itself; leave out --draw and --exploitability"
        )
    given = dict(strategies or {})
    days = Playing(case, given if OPTIMAL in given.values() else {EVERYONE: OPTIMAL} | given, **options)
    chosen = days.exchange.options
    refusals.require_offered(chosen, days.exchange.case, refusals.NASH)
    if not days.owners.optimal:
        raise InputError(f"--nash needs a player; leave an owner without a strategy, or give it {OPTIMAL}")
    game = Game(days, Deadline(SECONDS if chosen.time_limit is None else chosen.time_limit))
    return _Report(days, game).of(game.endings(int(rounds)))


class _Report:
    """All offers that it reports are cleared again in full."""

    def __init__(self, days: Playing, game: Game) -> None:
        self._playing, self._game, self._exchange = days, game, days.exchange
        self._days: list[Day] = []

    def of(self, endings: dict[str, Ending]) -> Equilibria:
        exchange, game = self._exchange, self._game
        fair = self._record(exchange.competitive, None)
        closest: dict[str, Any] = {}
        if not any(ending.kind in ("equilibrium", "cycle") for ending in endings.values()):
            start = min(endings, key=lambda name: endings[name].least_gain)
            responses = game.gains_left(endings[start].offers)
            if all(map(is_settled, responses)):  # with more time, it has proved what its start could not
                endings[start] = endings[start]._replace(kind="equilibrium", gain=0.0)
            else:
                closest = self._closest(start, responses)
        starts, found, cycles = self._distinct(endings)
        # By the number of the equilibrium, or 0 for the closest offers.
        shown = {0: endings[closest["start"]].offers} if closest else {n: own.offers for n, own in enumerate(found, 1)}
        records = {number: self._record(exchange.clear(offers), fair) for number, offers in shown.items()}
        owners = pd.DataFrame([row for n, own in enumerate(found, 1) for row in self._players(n, own)], columns=_OWNERS)
        most_gains = owners.groupby("equilibrium")["max_gain"].max().to_dict()
        moves = self._moves(cycles)
        certified = all(day.result.certificate.holds for day in self._days)
        summary = heading(self._playing) | {
            "status": _status(endings, closest) if certified else "not_converged",
            "certificate": certified,
            "notes": [
                *dict.fromkeys(note for day in self._days for note in day.notes),
                *self._playing.owners.notes,
                *exchange.case.notes,
            ],
            "competitive": fair.figures,
            "equilibria": [{"max_gain": gain, **records[number].figures} for number, gain in most_gains.items()],
            "closest": closest | records[0].figures if closest else None,
            "starts": [dict(zip(_STARTS, row, strict=True)) for row in starts],
        }
        offers = [offers_table([record]).assign(equilibrium=number) for number, record in records.items()]
        steps = [steps_table(bids).assign(equilibrium=number) for number, bids in shown.items()]
        return Equilibria(
            summary,
            pd.DataFrame(starts, columns=_STARTS).astype({"number": "Int64"}),
            owners,
            pd.concat(offers or [offers_table([fair]).assign(equilibrium=0)[:0]], ignore_index=True),
            pd.concat([own for own in steps if len(own)] or [steps_table({}).assign(equilibrium=0)], ignore_index=True),
            moves,
            exchange.case.units,
        )

    def _record(self, day: Day, fair: Record | None) -> Record:
        self._days.append(day)
        paid = self._exchange.paid_by(payments_of(day.dispatches[0]), None)
        return record_of(Played(self._exchange, day.bids, paid), fair and fair.figures)

    def _closest(self, start: str, responses: Sequence[Response]) -> dict[str, Any]:
        pairs = zip(self._game.players, responses, strict=True)
        rows = [gain_row(player.owner, response) for player, response in pairs]
        gains = {"gain_left": max(row["gain"] for row in rows), "bound": max(row["bound"] for row in rows)}
        is_known = math.isfinite(gains["bound"]) or any(own.profit - own.before > own.tolerance for own in responses)
        return {"start": start, **for_json(gains), "measured": is_known, "owners": [for_json(row) for row in rows]}

    def _players(self, number: int, equilibrium: Ending) -> list[tuple[Any, ...]]:
        rows = []
        for player in self._game.players:
            own, fair = self._game.response(player, equilibrium.offers), self._exchange.competitive.profit(player.owner)
            rows.append((number, player.owner, own.before, own.bound - own.before, own.tolerance, fair))
        return rows

    def _moves(self, cycles: list[list[Move]]) -> pd.DataFrame:
        rows = []
        for number, cycle in enumerate(cycles, 1):
            for count, move in enumerate(cycle, 1):
                figures = self._record(self._exchange.clear(move.offers), None).figures
                rows.append((number, count, move.owner, move.gain, *(figures[price] for price in _PRICES)))
        return pd.DataFrame(rows, columns=["cycle", "move", "owner", "gain", *_PRICES])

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
        pairs = (
            (self._game.response(player, one), self._game.response(player, other)) for player in self._game.players
        )
        return all(math.isclose(a.before, b.before, abs_tol=2 * max(a.tolerance, b.tolerance)) for a, b in pairs)


def _status(endings: dict[str, Ending], closest: dict[str, Any]) -> str:
    kinds = {ending.kind for ending in endings.values()}
    if not closest:
        return "equilibrium" if "equilibrium" in kinds else "cycle"
    return "time_limit" if "time_limit" in kinds and closest["measured"] else "not_converged"
