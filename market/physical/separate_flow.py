"""Exact gas flow where operators are separate. The pipeline operator sees its own traders' bids and the nomination.

It finds the cheapest physical flow for those, and quotes that flow's local prices. The power exchange answers them as
it does any quote, until it has nothing to add that is worth another search.
"""

import numpy as np
from scipy import sparse

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.messages import Nomination, Quote, Round
from seqeq.agents.seat import Seat
from seqeq.market.clearing import Outcome, Schedule
from seqeq.market.clearing.floors import Floors, PowerSide
from seqeq.market.commitment.book import Book, Heard
from seqeq.market.physical.bids import Bids
from seqeq.market.physical.flow import NO_EXTRA_COST, TIE_WEIGHT, Flow, FlowSearch
from seqeq.solver import NEGLIGIBLE, Vector, shifted
from seqeq.solver.nonlinear import Optimum, Squares

# A search takes as long as many clearings of the grid. So the power exchange first answers a spread of prices: these
# multiples of the relaxed ones, and a few that differ from place to place by about this much.
_MULTIPLES = 0.999, 1.001, 0.95, 1.05, 0.8, 1.25, 0.5, 2.0
_SCATTER = 0.05, 0.05, 0.2, 0.2
_GUESSES = 8  # and after each quote, this many near it
_MOST_ANSWERS = 10  # to a shortfall
_NO_GAIN = NO_EXTRA_COST / 10
_FUEL_WEIGHT = TIE_WEIGHT / 10  # as that of any claim in gas


class _CutShortError(Exception):
    """The power exchange has run out of time or rounds."""


def separate_flow(
    bids: Bids, relaxed: Outcome, operator: PipelineOperator, near: Schedule | None, power: PowerSide
) -> Heard[Flow | None]:
    """The cheapest physical flow that is found, or None."""
    try:
        return (yield from _SeparateFlowSearch(bids, relaxed, operator, near, power).cheapest())
    except _CutShortError:
        return None


class _SeparateFlowSearch(FlowSearch):
    """The power exchange is the last party in the book, which is made anew whenever its nomination has grown."""

    def __init__(
        self, bids: Bids, relaxed: Outcome, operator: PipelineOperator, near: Schedule | None, power: PowerSide
    ) -> None:
        floors = Floors.of(relaxed.market)
        self._gas, self._crossing, self._power = floors.gas.cohorts, floors.crossing, power
        self._relaxed_prices = self._last_quoted = relaxed.prices[self._crossing]
        self._relaxed_sales = -_sales_of(self._gas, relaxed)[self._crossing]  # the power exchange's
        _finished(power.nominate_in(relaxed.market, self._relaxed_prices))
        self._nomination = _finished(power.changes_at(_spread(self._relaxed_prices)))
        super().__init__(bids, relaxed, operator, near, aim=False)

    def _cohorts(self) -> list[Cohort]:
        return self._gas

    def _new_book(self) -> Book:
        market, limits = self.relaxed.market, self._nomination.limits
        traded = [*(market.cohorts[cohort] for cohort in self.parties), self._crossing]
        book = Book(len(market.goods), [*self.parties.values(), Seat(self._nomination.steps)], traded)
        book.solver.add_rows(shifted(limits.weights, book.solver.width, book.columns[-1].start), -np.inf, limits.bounds)
        self.priced_rows = book.balances.rows[self._crossing]
        return book

    def _squares(self) -> Squares:
        gas, fuel = super()._squares(), self._fuel_squares()
        terms = sparse.vstack([gas.terms, fuel.terms], format="csr")
        return Squares(terms, np.append(gas.targets, fuel.targets), np.append(gas.weights, fuel.weights))

    def _fuel_squares(self) -> Squares:
        """In place of the plants' claims: their fuel should stay as it was, since their ties were shared then."""
        nomination, fuel = self._nomination, abs(self._relaxed_sales)
        terms = shifted(nomination.changes, self.book.solver.width, self.book.columns[-1].start)
        sizes = np.maximum(fuel, 1 + fuel.sum() / max(len(fuel), 1))
        return Squares(terms, self._relaxed_sales - nomination.firm, _FUEL_WEIGHT / sizes)

    def _relaxed_start(self, middle: Vector) -> Vector:
        start = super()._relaxed_start(middle)
        start[self.book.columns[-1]] = 0
        return start

    def _listen(self, optimum: Optimum) -> Round:
        # One more unit from the power exchange is worth the balance's dual, less what it adds to the squares.
        terms, targets, weights = self._fuel_squares()
        prices = optimum.duals - 2 * weights * (terms @ optimum.x - targets)
        before = self._nomination
        answer = _finished(self._power.answer(Quote(prices, self._accepted(optimum.x), 0.0)))
        limits = len(answer.limits.bounds) - len(before.limits.bounds)
        if not limits and answer.gain <= _NO_GAIN:
            self._take(answer)
            return Round("physical", prices, gap=answer.gain)
        self._take(_finished(self._power.changes_at(_around(prices, self._last_quoted))))
        self._last_quoted = prices
        changes = len(self._nomination.asks) - len(before.asks)
        return Round("physical", prices, changes, limits, answer.gain, answer.limits.missed)

    def _solve(self, least_ways: Vector | int, most_ways: Vector | int, start: Vector) -> Optimum | None:
        for _ in range(_MOST_ANSWERS):
            if optimum := super()._solve(least_ways, most_ways, start):
                return optimum
            if not self._relieved(least_ways, most_ways, start):
                break
        return None

    def _relieved(self, least_ways: Vector | int, most_ways: Vector | int, start: Vector) -> bool:
        """No flow carries the nomination. Quote the least shortfall, and return whether new changes would lessen it."""
        self.book.balances.forget_costs()
        self.book.balances.let_miss(self._crossing)
        self.squares = Squares(self.squares.terms[:0], np.zeros(0), np.zeros(0))
        closest = super()._solve(least_ways, most_ways, start)
        before = answer = self._nomination
        if closest and (shortfall := float(closest.x[self.book.columns[-1].stop :].sum())) > NEGLIGIBLE:
            answer = _finished(self._power.answer(Quote(closest.duals, self._accepted(closest.x), shortfall)))
        self._take(answer)  # in any case, for a book with its costs
        return len(answer.asks) > len(before.asks) and answer.gain > NEGLIGIBLE

    def _accepted(self, x: Vector) -> Vector:
        """What a solution takes of each change."""
        return self.book.awards(self.widened(x))[-1]

    def _take(self, nomination: Nomination) -> None:
        self._nomination = nomination
        self.open_book()

    def _extra_cost(self, x: Vector) -> float:
        # The firm nomination and the relaxed outcome are both best at the relaxed prices, which tells what they cost.
        nomination = self._nomination
        firm = self._relaxed_prices @ (nomination.firm - self._relaxed_sales)
        return super()._extra_cost(x) + float(firm + nomination.asks @ self._accepted(x))


def _sales_of(cohorts: list[Cohort], outcome: Outcome) -> Vector:
    """What their members sell together, by the market's goods."""
    sales = np.zeros(len(outcome.market.goods))
    for cohort in cohorts:
        for member in cohort.members:
            np.add.at(sales, outcome.market.rows[member], outcome.sales(member))
    return sales


def _spread(prices: Vector) -> list[Vector]:
    random = np.random.default_rng(0)
    scattered = [prices * random.lognormal(0, scatter, len(prices)) for scatter in _SCATTER]
    return [multiple * prices for multiple in _MULTIPLES] + scattered


def _around(prices: Vector, before: Vector) -> list[Vector]:
    """Prices where the next quote may lie: each scattered by about as much as it has just moved."""
    random = np.random.default_rng(0)
    return [prices + (before - prices) * random.normal(0.3, 0.5, len(prices)) for _ in range(_GUESSES)]


def _finished(nomination: Nomination | None) -> Nomination:
    if nomination is None:
        raise _CutShortError
    return nomination
