"""Exact gas flow where operators are separate. The pipeline operator sees its own traders' bids and the nomination.

It finds the cheapest physical flow for those, and quotes that flow's local prices. The power exchange answers them as
it does any quote, until it has nothing to add that is worth another search.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.messages import Limits, Nomination, Quote, Round
from seqeq.market.clearing import Outcome, Schedule
from seqeq.market.clearing.floors import Floors, PowerSide
from seqeq.market.commitment.book import Book
from seqeq.market.physical.bids import Bids
from seqeq.market.physical.flow import NO_EXTRA_COST, TIE_WEIGHT, FlowSearch
from seqeq.scenarios.errors import OutOfTimeError
from seqeq.solver import NEGLIGIBLE, Vector, shifted
from seqeq.solver.nonlinear import Optimum, Squares

# A search takes as long as many clearings of the grid. So the power exchange first answers a spread of prices: these
# multiples of the relaxed ones, and a few that differ from place to place by about this much.
_MULTIPLES = 0.999, 1.001, 0.95, 1.05, 0.8, 1.25, 0.5, 2.0
_SCATTER = 0.05, 0.05, 0.2, 0.2
_GUESSES = 8  # and after each quote, this many near it
_MOST_ANSWERS = 50


class _Seat:
    """The power exchange's place in the book."""

    def __init__(self, nomination: Nomination) -> None:
        self.message = nomination.steps

    def check(self, accepted: Vector) -> Limits:
        return Limits.none(len(accepted))


class SeparateFlowSearch(FlowSearch):
    def __init__(
        self, bids: Bids, relaxed: Outcome, operator: PipelineOperator, near: Schedule | None, power: PowerSide
    ) -> None:
        market = relaxed.market
        floors = Floors.of(market)
        self._gas, self._crossing, self._power = floors.gas.cohorts, floors.crossing, power
        self._relaxed_prices = self._quoted = prices = relaxed.prices[self._crossing]
        _in_time(power.nominate_in(market, prices))
        self._nomination = _in_time(power.vary(_spread(prices)))
        sold = np.zeros(len(market.goods))
        for member in (member for cohort in self._gas for member in cohort.members):
            np.add.at(sold, market.rows[member], relaxed.sales(member))
        self._relaxed_sales = -sold[self._crossing]  # the power exchange's
        super().__init__(bids, relaxed, operator, near, aim=False)

    def _cohorts(self) -> list[Cohort]:
        return self._gas

    def _new_book(self) -> Book:
        market, limits = self.relaxed.market, self._nomination.limits
        traded = [*(market.cohorts[cohort] for cohort in self.parties), self._crossing]
        book = Book(len(market.goods), [*self.parties.values(), _Seat(self._nomination)], traded)
        book.solver.add_rows(shifted(limits.weights, book.solver.width, book.columns[-1].start), -np.inf, limits.bounds)
        self.priced_rows = book.balances.rows[self._crossing]
        return book

    def _squares(self) -> Squares:
        """With the gas traders' claims: that the plants' fuel stays as it was, since their ties were shared then."""
        theirs = self._staying()
        own = super()._squares()
        terms = sparse.vstack([own.terms, theirs.terms], format="csr")
        return Squares(terms, np.append(own.targets, theirs.targets), np.append(own.weights, theirs.weights))

    def _staying(self) -> Squares:
        nomination = self._nomination
        terms = shifted(nomination.changes, self.book.solver.width, self.book.columns[-1].start)
        sizes = np.maximum(abs(self._relaxed_sales), abs(self._relaxed_sales).mean() + 1)
        return Squares(terms, self._relaxed_sales - nomination.firm, TIE_WEIGHT / 10 / sizes)

    def _relaxed_start(self, middle: Vector) -> Vector:
        start = super()._relaxed_start(middle)
        start[self.book.columns[-1]] = 0
        return start

    def _listen(self, optimum: Optimum) -> Round:
        heard = super()._listen(optimum)
        if heard.limits:
            return heard
        # One more unit from the power exchange is worth the balance's dual, less what it adds to the squares.
        staying = self._staying()
        prices = optimum.duals - 2 * staying.weights * (staying.terms @ optimum.x - staying.targets)
        before = self._nomination
        answer = _in_time(self._power.answer(Quote(prices, self.book.awards(optimum.x)[-1], 0.0)))
        limits = len(answer.limits.bounds) - len(before.limits.bounds)
        worth_it = limits or answer.gain > NO_EXTRA_COST / 10
        self._take(_in_time(self._power.vary(_around(prices, self._quoted))) if worth_it else answer)
        self._quoted = prices
        changes = len(self._nomination.asks) - len(before.asks) if worth_it else 0
        return replace(heard, offers=changes, limits=limits, gap=answer.gain, imbalance=answer.limits.missed)

    def _solve(self, least_ways: Vector | int, most_ways: Vector | int, start: Vector) -> Optimum | None:
        """Where no flow carries the nomination, ask the power exchange for changes that would help, and try again."""
        for _ in range(_MOST_ANSWERS):
            if optimum := super()._solve(least_ways, most_ways, start):
                return optimum
            self.book.balances.forget_costs()
            self.book.balances.let_miss(self._crossing)
            self.squares = Squares(self.squares.terms[:0], np.zeros(0), np.zeros(0))
            closest = super()._solve(least_ways, most_ways, start)
            before = answer = self._nomination
            if closest:
                short = float(abs(closest.x[self.book.columns[-1].stop :]).sum())
                quote = Quote(closest.duals, self.book.awards(closest.x)[-1], short)
                answer = _in_time(self._power.answer(quote)) if short > NEGLIGIBLE else before
            self._take(answer)
            if len(answer.asks) == len(before.asks) or answer.gain <= NEGLIGIBLE:
                break
        return None

    def _take(self, nomination: Nomination) -> None:
        self._nomination = nomination
        self._open_book()

    def _extra_cost(self, x: Vector) -> float:
        # The firm nomination and the relaxed outcome are both best at the relaxed prices, which tells what they cost.
        nomination = self._nomination
        firm = self._relaxed_prices @ (nomination.firm - self._relaxed_sales)
        return super()._extra_cost(x) + float(firm + nomination.asks @ self._widened(x)[self.book.columns[-1]])


def _spread(prices: Vector) -> list[Vector]:
    random = np.random.default_rng(0)
    factors = [*_MULTIPLES, *(random.lognormal(0, scatter, len(prices)) for scatter in _SCATTER)]
    return [factor * prices for factor in factors]


def _around(prices: Vector, before: Vector) -> list[Vector]:
    """Prices where the next quote may lie: each scattered by about as much as it has just moved."""
    random = np.random.default_rng(0)
    return [prices + (before - prices) * random.normal(0.3, 0.5, len(prices)) for _ in range(_GUESSES)]


def _in_time(nomination: Nomination | None) -> Nomination:
    if nomination is None:
        raise OutOfTimeError("a physical gas flow was found")
    return nomination
