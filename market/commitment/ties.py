"""Among commitments of equal cost, the one that the rules prefer. It rests on what the plants send with their bids.

The greatest regulating range comes first, then the greatest upward part of it. Then each plant in turn, in the order of
their figures, is on in each period in turn if it can be. A small market settles these one after the other, which
leaves one commitment. A large one weighs them in one search, in which plants of equal costs may trade places.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Standing
from seqeq.market.commitment.book import Book, Heard
from seqeq.solver import Deadline, Indices, Program, Vector, picker
from seqeq.solver.highs import LEAN

EQUAL = 1e-9  # of a cost or a range, by which two commitments may differ and still tie
_FEW_CHOICES, _FEW_ENTRIES = 200, 20_000  # of a small market: plants times periods, and the nonzeros of its book
_NOISE = 1e-6  # of the cost of one commitment, from one solve to the next
_AT_ONCE = 16  # choices that one search settles, each with twice the weight of the next
_NODES, _MOST_TRIES = 2000, 100


class Sent(NamedTuple):
    """The committable plants' standings and on/off columns, sorted by the plants' figures."""

    columns: Indices  # plants by periods: the book's columns that say whether one is on
    standings: list[Standing]

    def each(self, name: str) -> Vector:
        """The field `name` of every standing, as one vector over plants and periods."""
        return np.concatenate([getattr(standing, name) for standing in self.standings]).astype(float)


def sent_to(book: Book, standings: list[list[Standing]]) -> Sent:
    """Sort the plants, and find their on/off columns in the book. `standings` has a list for each of its parties."""
    plants = [(plant, columns.start) for party, columns in zip(standings, book.columns, strict=True) for plant in party]
    plants.sort(key=lambda pair: pair[0].figures)
    return Sent(np.array([start + plant.on for plant, start in plants]), [plant for plant, _ in plants])


def is_small(book: Book, sent: Sent) -> bool:
    return sent.columns.size <= _FEW_CHOICES and book.entries <= _FEW_ENTRIES


def preferred(book: Book, sent: Sent, x: Vector, allowance: float, deadline: Deadline) -> Heard[Vector]:
    """A solution with the preferred commitment, among those that cost at most `allowance` more than that of `x`."""
    cheapest, shortfall_proof = yield from book.settle_on(x)
    if shortfall_proof or cheapest.status != "optimal":
        return x
    search = _Search(book, sent.columns.ravel(), cheapest.x, cheapest.objective + allowance, deadline)
    upward = sent.each("upward")
    criteria = [-sent.each("binds_later"), upward + sent.each("downward"), upward]
    if not is_small(book, sent):
        if search.only_trading_places(sent):
            yield from search.maximise(_weighed([*criteria, _in_order(*sent.columns.shape)]))
    elif (yield from search.finds_another()):
        for weights in criteria:
            yield from search.maximise(weights)
            search.keep(weights)
        for choices, weights in _one_by_one(sent.columns.size):
            yield from search.maximise(weights)
            search.fix(choices)
    return search.x


def _one_by_one(count: int) -> Iterator[tuple[Indices, Vector]]:
    """Batches of on/off choices, with weights by which each choice outweighs all later ones in its batch."""
    for first in range(0, count, _AT_ONCE):
        choices = np.arange(first, min(first + _AT_ONCE, count))
        weights = np.zeros(count)
        weights[choices] = 2.0 ** np.arange(len(choices))[::-1]
        yield choices, weights


def _in_order(plants: int, periods: int) -> Vector:
    """Weights that favour the first plants and the first periods. Roots keep two sums from being equal by chance."""
    return np.outer(np.arange(plants, 0, -1, dtype=float), np.sqrt(np.arange(2 * periods, periods, -1))).ravel()


def _weighed(criteria: list[Vector]) -> Vector:
    """One set of weights, in which each criterion counts a thousand times as much as the next."""
    weights = np.zeros(len(criteria[0]))
    for criterion in criteria:
        if criterion.any():
            weights = 1e3 * weights + criterion / abs(criterion).max()
    return 1e3 * weights


class _Search:
    """The book's commitments up to a cost, narrowed by one criterion after another. `x` is the best so far."""

    def __init__(self, book: Book, columns: Indices, x: Vector, most_cost: float, deadline: Deadline) -> None:
        self._book, self._columns, self._most_cost, self._deadline = book, columns, most_cost, deadline
        self.x = x
        self._allowed = Program.empty().with_columns(np.zeros(len(columns)), *book.bounds_of(columns))  # of `on`

    @property
    def _on(self) -> Vector:
        return self.x[self._columns].round()

    def finds_another(self) -> Heard[bool]:
        """Move `x` to another commitment that ties, and return whether there is one. Most markets have none."""
        before = self._on
        yield from self.maximise(1 - 2 * before, any_gain=True)  # each switch gains 1
        return bool((self._on != before).any())

    def maximise(self, weights: Vector, any_gain: bool = False) -> Heard[None]:
        """Move `x` to the greatest weights · on; or with `any_gain`, for whole weights, to the first gain found.

        A commitment stands once it is settled, as in `Book.commit`.
        """
        book, allowed = self._book, self._allowed
        reached = float(weights @ self._on)
        step = EQUAL * abs(weights).max()
        if np.maximum(weights * allowed.lower, weights * allowed.upper).sum() <= reached + step:
            return
        effort: dict[str, Any] = LEAN | {"mip_max_nodes": _NODES}
        if any_gain:
            allowed = allowed.with_rows(sparse.csr_array(weights[None]), reached + 1, np.inf)
            effort["mip_max_improving_sols"] = 1
        for _ in range(_MOST_TRIES):
            search = book.up_to(self._most_cost, self._columns, allowed)
            rows_before = book.solver.height
            search.set_cost(-weights, self._columns)
            candidate = search.solve_integer(step, self._deadline, None if any_gain else self.x, **effort)
            if not len(candidate.x):
                return
            on = candidate.x[self._columns].round()
            if weights @ on <= reached + step:
                return
            exact, shortfall_proof = yield from book.settle_on(candidate.x)
            if not shortfall_proof and exact.objective <= self._most_cost + _NOISE and allowed.violation(on) <= _NOISE:
                self.x = exact.x
                return
            if book.solver.height == rows_before:  # no new limit: it passed by the solver's tolerance, so exclude it
                allowed = allowed.with_rows(sparse.csr_array((1 - 2 * on)[None]), 1 - on.sum(), np.inf)

    def keep(self, weights: Vector) -> None:
        """Allow only commitments whose weights · on is at least that of `x`."""
        if weights.any():
            reached = float(weights @ self._on)
            least = reached - EQUAL * abs(reached)
            self._allowed = self._allowed.with_rows(sparse.csr_array(weights[None]), least, np.inf)

    def fix(self, choices: Indices) -> None:
        self._allowed = self._allowed.fixed(choices, self._on[choices])

    def only_trading_places(self, sent: Sent) -> bool:
        """Keep the number of plants of equal costs that are on in each period, unless one more would cost nothing.

        Returns whether that leaves any choice.
        """
        groups: dict[object, list[int]] = defaultdict(list)
        for number, standing in enumerate(sent.standings):
            groups[standing.costs].append(number)
        indices = np.arange(sent.columns.size).reshape(sent.columns.shape)
        idles = sent.each("idles_free")
        for choices in (row for plants in groups.values() for row in indices[plants].T):  # one group in one period
            count, may_idle = self._on[choices].sum(), idles[choices].any()
            if count == len(choices) or not (count or may_idle):
                self.fix(choices)
            else:
                total = sparse.csr_array(picker(choices, indices.size).sum(axis=0)[None])
                self._allowed = self._allowed.with_rows(total, count, np.inf if may_idle else count)
        return bool((self._allowed.lower < self._allowed.upper).any())
