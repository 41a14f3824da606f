"""Auctions are generators that pause after each round, so that a Mesa step can play just one."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

from seqeq.agents.messages import Round
from seqeq.market.clearing.marketplace import Marketplace, Schedule

T = TypeVar("T")
Yielded = TypeVar("Yielded")


class RoundRecord(NamedTuple):
    """One round of an auction, for the record."""

    market: Marketplace
    heard: Round
    answers: Schedule
    position: str = ""  # among the scenarios, for the progress line


Rounds: TypeAlias = Generator[None, None, T]  # pauses after each round, and returns a T
Records: TypeAlias = Generator[RoundRecord, None, T]  # the same, and hands over each round's record


def recorded(rounds: Generator[Yielded, None, T], record: Callable[[Yielded], RoundRecord]) -> Records[T]:
    """The same auction, yielding `record` of whatever each round yields."""
    while True:
        try:
            yielded = next(rounds)
        except StopIteration as end:
            result: T = end.value
            return result
        yield record(yielded)


def finish(rounds: Generator[object, None, T]) -> T:
    """Play all rounds without pausing, and return the result."""
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            result: T = end.value
            return result
