"""Best responses in turn, from several starts, until nobody gains, the offers come back, or time is up."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqeq.agents.offers.steps import CheckedBids
from seqeq.agents.offers.strategies import Bid, Markup
from seqeq.experiments.bidding.optimal.offering import Style
from seqeq.experiments.bidding.optimal.response import SECONDS, STYLES, Responder, Response
from seqeq.experiments.bidding.playing import Playing, before_day_1
from seqeq.solver import Deadline

_PATIENCE = 25  # rounds in which the largest gain has not fallen, after which a start is given up
_LONE_STARTS = 3  # the largest owners, each of whom starts once as the only one at the cap
_TRIALS_IN_A_MOVE = 10  # about the fewest clearings in which a response finds a gain
_OVERRUN = 0.08  # the share of the time by which the last searches may pass theirs
_FOR_THE_VERDICT = 0.3  # the share of the time that is kept for measuring the gain that is left
# A price war tick by tick would take thousands of moves. At one price for all, a deep undercut earns as much as a
# shallow one. Under pay-as-bid it earns less, so it is a small stride, and taken only while it gains.
_STRIDES = {"uniform": Style(STYLES[1].sliver, 0.5), "pay-as-bid": Style(0, 0.1)}


class Move(NamedTuple):
    owner: str
    gain: float
    offers: CheckedBids  # everybody's, afterwards


class Ending(NamedTuple):
    kind: str  # equilibrium, cycle, unproved, unfinished or time_limit
    offers: CheckedBids  # if it did not settle: those after the round with the least gains
    moves: list[Move]  # of a cycle, only those in it
    made: int  # moves in all
    gain: float = 0.0  # the largest in the cycle, or in the last whole round; infinite if there was none
    least_gain: float = 0.0  # the same of the round that led to `offers`


class Game:
    """Among the owners whose strategy is optimal."""

    def __init__(self, days: Playing, deadline: Deadline) -> None:
        self._days, self._exchange, self._deadline = days, days.exchange, deadline
        self.players = [Responder(days.exchange, owner) for owner in days.owners.optimal]
        self._known: dict[tuple[object, ...], Response] = {}

    def endings(self, rounds: int) -> dict[str, Ending]:
        """By start. Time is left for clearing in full the offers that are reported."""
        began = time.perf_counter()
        self._exchange.competitive  # noqa: B018 (this clears it, and so shows how long that takes)
        self._clearing = clearing = 2 * (time.perf_counter() - began)  # offers in steps take longer
        self._deadline.set_aside(2 * clearing + _OVERRUN * self._deadline.left)
        # In less time no response finds anything, and the offers would only seem to have come to rest.
        self._least_for_a_move = min(_TRIALS_IN_A_MOVE * clearing * len(self.players), self._deadline.left / 4)
        plays = {name: self._played(name, offers, rounds) for name, offers in self._starts()}
        endings: dict[str, Ending] = {}
        with self._deadline.keeping(_FOR_THE_VERDICT):
            while len(endings) < len(plays):  # a round from each start in turn, so that none takes all the time
                for name in [name for name in plays if name not in endings]:
                    if ending := next(plays[name]):
                        endings[name] = ending
                        self._deadline.set_aside(clearing * (len(ending.moves) + (ending.kind == "equilibrium")))
        return {name: endings[name] for name in plays}

    def response(self, player: Responder, offers: CheckedBids) -> Response:
        """Its move. A whole round takes at most half of the time that is left."""
        if (key := (player.owner, *offers.values())) not in self._known:
            seconds = min(SECONDS, self._deadline.left / len(self.players) / 2)
            self._known[key] = player.respond(offers, _STRIDES[self._exchange.options.pricing], seconds)
        return self._known[key]

    def gains_left(self, offers: CheckedBids) -> list[Response]:
        """Each player's best response to the same offers. One for whom no time is left has no gain and no bound."""
        self._days.today = "the gain that is left: "
        responses, profits = [], self._exchange.for_trials.tried(offers).paid.by_owner()
        for waiting, player in zip(range(len(self.players), 0, -1), self.players, strict=True):
            left, least = self._deadline.left, _TRIALS_IN_A_MOVE * self._clearing / 2
            if left > self._clearing:  # with little time, it is better to measure some players than none
                best = player.respond(offers, seconds=max(left / waiting, min(least, left)))
            else:
                profit = profits[player.owner]
                best = Response({}, profit, profit, math.inf, player.tolerance(profit), cut_short=True)
            key = player.owner, *offers.values()
            if known := self._known.get(key):  # which may have had more time
                bound = max(min(best.bound, known.bound), best.profit, known.profit)
                best = max(best, known, key=lambda response: response.profit)._replace(bound=bound)
            self._known[key] = best
            responses.append(best)
        return responses

    def _starts(self) -> Iterator[tuple[str, CheckedBids]]:
        exchange = self._exchange
        before = before_day_1(exchange)
        usual = self._days.owners.by_strategy(1, exchange, before)
        marked, capped = dict(usual), {}
        for player in self.players:
            view = exchange.view(player.owner, usual, before.paid.mean_prices, np.random.default_rng(0))
            marked |= exchange.checked(player.owner, Markup(0.5).bid(view))
            capped[player] = exchange.checked(player.owner, {u.name: Bid(u.price_cap, u.capacity) for u in view.played})
        yield "truthful", usual
        yield "50% mark-up", marked
        yield "all at the cap", {**usual, **{name: bid for own in capped.values() for name, bid in own.items()}}
        by_size = sorted(self.players, key=lambda p: -sum(t.unit.capacity * t.unit.price_cap for t in p.terms.values()))
        for player in by_size[:_LONE_STARTS] if len(by_size) > 1 else ():
            yield f"{player.owner} at the cap", {**usual, **capped[player]}

    def _played(self, name: str, offers: CheckedBids, rounds: int) -> Iterator[Ending | None]:
        """Yields None after each round, until it has an ending."""
        moves, seen, gains = list[Move](), dict[tuple[object, ...], int](), list[float]()
        closest = offers

        def unsettled(kind: str) -> Ending:
            last_gain, least_gain = (gains[-1], min(gains)) if gains else (math.inf, math.inf)
            return Ending(kind, closest if gains else offers, [], len(moves), last_gain, least_gain)

        for number in range(1, rounds + 1):
            self._days.today, before = f"from {name}, round {number}: ", len(moves)
            if (key := tuple(offers.values())) in seen:
                yield Ending("cycle", offers, cycle := moves[seen[key] :], before, max(move.gain for move in cycle))
            seen[key] = before
            for player in self.players:
                if self._deadline.left <= self._least_for_a_move:
                    yield unsettled("time_limit")
                response = self.response(player, offers)
                if response.profit - response.before > response.tolerance / 4:
                    offers = {**offers, **response.offers}
                    moves.append(Move(player.owner, response.profit - response.before, offers))
            if len(moves) == before:
                doubts = [own for player in self.players if not is_settled(own := self.response(player, offers))]
                kind = "time_limit" if any(own.cut_short for own in doubts) else "unproved"
                yield Ending(kind if doubts else "equilibrium", offers, [], before)
            gains.append(max(move.gain for move in moves[before:]))
            if gains[-1] == min(gains):
                closest = offers
            if min(gains[-_PATIENCE:]) > 0.9 * min(gains[:-_PATIENCE], default=math.inf):
                break
            yield None
        yield unsettled("unfinished")


def is_settled(response: Response) -> bool:
    """Whether its bound shows that the player can gain no more than its tolerance."""
    return response.bound - response.before <= response.tolerance
