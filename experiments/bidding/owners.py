"""Who bids by which strategy, and what each is told before it does."""

import copy
from collections.abc import Mapping
from typing import Any

from seqeq.agents.offers.named import load_strategy
from seqeq.agents.offers.owner import Owner, carried
from seqeq.agents.offers.policy import Policy, is_policy
from seqeq.agents.offers.steps import CheckedBids, Curves, in_brief
from seqeq.agents.offers.strategies import Strategy
from seqeq.experiments.bidding.exchange import Exchange
from seqeq.experiments.bidding.forwards import require_owner
from seqeq.experiments.bidding.optimal.response import OPTIMAL, Responder
from seqeq.experiments.bidding.season import Played
from seqeq.experiments.bidding.steps import FromFile, is_file
from seqeq.market import refusals
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.text import printable, quoted

EVERYONE = "*"  # who owns a plant or a gas field, and is not named
Strategies = Mapping[str, Any]  # by owner: a name, a `Strategy` or a trained policy


class Owners:
    """Those who have a strategy, in the case's order. Bad input is refused here."""

    def __init__(self, whole: Exchange, strategies: Strategies, seed: int) -> None:
        given = _by_owner(whole, strategies)
        self.optimal = [owner for owner, own in given.items() if own == OPTIMAL]
        if self.optimal:
            refusals.require_offered(whole.options, whole.case, refusals.OPTIMAL)
        self.agents = [Owner(name, _strategy(own, whole), seed) for name, own in given.items() if own != OPTIMAL]
        # Each as it now stands, with all that it has learnt.
        self.strategies: dict[str, Strategy | str] = given | {owner.name: owner.strategy for owner in self.agents}
        self.labels = {
            o: own if isinstance(own, str) else type(self.strategies[o]).__name__ for o, own in given.items()
        }
        self.notes = _about_files(self.agents)
        self.responses: list[dict[str, Any]] = []  # a row for each exact best response

    def bids(self, day: int, today: Exchange, last: Played, others: CheckedBids | None = None) -> CheckedBids:
        """Everybody's for a day, counted from 1, with those that `others` have made.

        All bid at once, but the optimal ones in turn and last. Before day 1, `last` is the competitive equilibrium.
        """
        bids = {**self.by_strategy(day, today, last), **(others or {})}
        for name in self.optimal:
            response = Responder(today, name).respond(bids)
            bids |= response.offers
            self.responses.append({"day": day, "owner": name, **response.row()})
        return bids

    def by_strategy(self, day: int, today: Exchange, last: Played) -> CheckedBids:
        """The standing bids, with those of all but the optimal owners made anew."""
        standing = standing_bids(day, today, last)
        if not self.agents:
            return standing
        bids, prices, profits = dict(standing), last.paid.mean_prices, last.paid.by_owner()
        for owner in self.agents:
            if day > 1:
                owner.profits.append(profits[owner.name])
            bids |= owner.bids(today, standing, prices, today.profit_if, today.sight(owner.name).seen(last.paid))
        return bids


def standing_bids(day: int, today: Exchange, last: Played) -> CheckedBids:
    """The last bids, as they would stand at today's costs and capacities."""
    if day == 1:
        return today.truthful
    if last.exchange is today:
        return last.bids
    standing = dict(last.bids)
    for name, bid in last.bids.items():
        if not isinstance(bid, Curves):
            then, now = last.exchange.bidders[name], today.bidders[name]
            standing[name] = today.checked_for(name, carried(in_brief(bid, then), then, now))
    return standing


def _by_owner(exchange: Exchange, strategies: Strategies) -> dict[str, Any]:
    if not isinstance(strategies, Mapping):
        raise InputError("strategies must be given by owner, as in {'I1': 'markup:0.2'}")
    for owner in strategies.keys() - {EVERYONE}:
        require_owner(owner, exchange.bidders)
    usual = dict.fromkeys((unit.owner for unit in exchange.units.values()), strategies.get(EVERYONE))
    given = {owner: strategies.get(owner, usual.get(owner)) for owner in exchange.owned}
    return {owner: strategy for owner, strategy in given.items() if strategy is not None}


def _strategy(given: object, exchange: Exchange) -> Strategy:
    if isinstance(given, Strategy):
        return copy.deepcopy(given)
    if isinstance(given, str):
        return FromFile(given, exchange) if is_file(given) else load_strategy(given, OPTIMAL)
    if is_policy(given):
        return Policy(given)
    raise InputError(f"{given!r} is not a strategy; give a name such as 'markup:0.2' or a seqeq.Strategy instance")


def _about_files(owners: list[Owner]) -> list[str]:
    """What the files of steps left unread, and whom they have nothing for."""
    files = {owner.name: owner.strategy for owner in owners if isinstance(owner.strategy, FromFile)}
    notes = list(dict.fromkeys(note for file in files.values() for note in file.notes))
    for owner, file in files.items():
        if owner not in file.owners:
            notes.append(printable(f"{file.path} has no steps for {quoted(owner)}, who is therefore truthful."))
    return notes
