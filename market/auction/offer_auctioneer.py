"""The market-clearing agent where operators are private. It knows the goods, and what the participants tell it."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

import mesa
import numpy as np

from seqeq.agents.messages import Bidder, Claims, Deliverer, Good, Limits, Round
from seqeq.market.auction.offer_book import OfferBook
from seqeq.market.clearing.ties.sharing import Ties, settle
from seqeq.solver import NEGLIGIBLE, Deadline, Indices, Mask, Solution, Vector, picker
from seqeq.solver.squares import LeastSquares

_FIRST_CEILING, _RAISE = 100.0, 100.0
_QUIET_ROUNDS = 8  # for which traders who had nothing to add are left alone, while limits keep coming


class OfferAuctioneer(mesa.Agent):
    """Posts prices, collects offers and limits, clears them, and posts the new prices, until all are silent."""

    name = "auctioneer"

    def __init__(self, model: mesa.Model, highest_price: float, max_rounds: int, deadline: Deadline) -> None:
        super().__init__(model)
        self.highest_price, self.max_rounds, self.deadline = highest_price, max_rounds, deadline
        self.rounds = 0  # in the market that is open
        self.goods: list[Good] = []
        self._spoke: set[int] = set()
        self.round = Round("prices", np.zeros(0))

    def open(self, goods: list[Good], traders: dict[Bidder, Indices], operators: dict[Deliverer, Indices]) -> None:
        """Start an empty book. Each participant comes with the numbers of the goods it trades."""
        self.goods, self._traders, self._operators = goods, list(traders.items()), list(operators.items())
        carried = np.concatenate([np.zeros(0, int), *operators.values()])
        self.book = OfferBook(len(goods), carried, _FIRST_CEILING)

    def reopen(self, changed: Sequence[object]) -> None:
        """Keep the book for the next market, less what was said by those whose problem is another now."""
        self.book.tidy()
        for number, (trader, _) in enumerate(self._traders):
            if trader in changed:
                self.book.withdraw(number)
        for number, (operator, _) in enumerate(self._operators):
            if operator in changed:
                self.book.forget_limits(number)

    def balance(self, extra: Vector | None = None) -> Generator[None, None, bool]:
        """Iterate to an equilibrium, pausing after each round. Returns whether it was reached."""
        book, phase = self.book, "prices" if extra is None else "range"
        book.set_demand(np.zeros(book.goods) if extra is None else extra)
        book.restore_ceiling()
        if absent := [n for n in range(len(self._traders)) if not book.has_offers(n)]:
            for number in absent:
                trader, goods = self._traders[number]
                book.add_offer(number, goods, trader.offer(book.prices[goods]))
            self.round = Round(phase, book.prices, len(absent), imbalance=np.nan, gap=np.nan)
            yield
        usual_ceiling = book.ceiling
        quiet_rounds_left = 0  # before the traders are asked again
        while True:
            book.clear()
            short = abs(book.shortfall).max() > NEGLIGIBLE
            self.round = heard = self._listen(book, self._traders, phase, ask=quiet_rounds_left == 0)
            settled = not (heard.offers or heard.limits) and (not short or book.ceiling >= self.highest_price)
            if settled and not short and book.at_ceiling:  # that is the auctioneer's figure, and nobody's offer
                book.lift_ceiling()
                settled = False
            if settled or self._out_of_time():
                break
            if short and not heard.offers and book.ceiling < self.highest_price:
                book.set_ceiling(book.ceiling * _RAISE)
            if heard.offers or short:
                quiet_rounds_left = 0
            elif quiet_rounds_left:
                quiet_rounds_left -= 1
            else:
                quiet_rounds_left = _QUIET_ROUNDS
            yield
        if short:
            book.set_ceiling(usual_ceiling)
        self._award(book)
        yield
        return settled

    def share(self, claims: Claims, deadline: Deadline) -> Generator[None, None, Ties]:
        """Share ties at the last prices. The claims and the answer have an entry for each trader's periods in turn."""
        for operator, _ in self._operators:
            operator.stand_by()
        book, traders, squares, tied = self._tie_book(claims, deadline)

        def listen(solution: Solution) -> Generator[None, None, Round]:
            book.record(solution)
            self.round = replace(self._listen(book, traders, "ties", ask=True), prices=self.book.prices, gap=0.0)
            yield
            if self._out_of_time():
                deadline.expire()
            return self.round

        if self._out_of_time():
            deadline.expire()
        ties = yield from settle(squares, listen, claims.list_the_tied)
        if ties.x is not None:
            self._award(book)
        tied[tied] = ties.tied
        return ties._replace(tied=tied)

    def _out_of_time(self) -> bool:
        return self.rounds + 1 >= self.max_rounds or self.deadline.passed

    def _listen(self, book: OfferBook, traders: list[tuple[Bidder, Indices]], phase: str, ask: bool) -> Round:
        """Without `ask`, only the operators who spoke last are asked, unless they too fall silent."""
        prices, imbalance = book.prices, abs(book.shortfall).sum()
        everyone = set(range(len(self._operators)))
        first = everyone if ask else self._spoke
        heard = self._operate(book, first)
        if not any(len(answer.bounds) for answer in heard.values()):
            heard |= self._operate(book, everyone - first)
        self._spoke = {number for number, answer in heard.items() if len(answer.bounds)}
        limits, missed = sum(len(a.bounds) for a in heard.values()), sum(a.missed for a in heard.values())
        gains = []
        if ask or not limits:
            gains = [book.add_offer(n, goods, trader.offer(prices[goods])) for n, (trader, goods) in enumerate(traders)]
        return Round(phase, prices, int(np.count_nonzero(gains)), limits, sum(gains), imbalance + missed)

    def _operate(self, book: OfferBook, numbers: Iterable[int]) -> dict[int, Limits]:
        deliveries, heard = book.deliveries, {}
        for number in sorted(numbers):
            operator, goods = self._operators[number]
            heard[number] = limits = operator.check(deliveries[goods])
            if len(limits.bounds):
                book.add_limits(number, goods, limits)
        return heard

    def _award(self, book: OfferBook) -> None:
        for number, award in book.awards().items():
            self._traders[number][0].accept(award)

    def _tie_book(
        self, claims: Claims, deadline: Deadline
    ) -> tuple[OfferBook, list[tuple[Bidder, Indices]], LeastSquares, Mask]:
        """A book of the offers that are best at the last prices, in which each trader's quantities are goods too."""
        old = self.book
        answers = [trader.stand_by(old.prices[goods]) for trader, goods in self._traders]
        sizes = np.array([size for _, size in answers])
        own = old.goods + np.arange(sizes.size).reshape(sizes.shape)
        book = OfferBook(old.goods + sizes.size, np.append(old.carried, own), 0.0)
        book.solver.set_bounds(book.shortfall_columns, 0, 0)
        traders = [(trader, np.append(goods, own[n])) for n, (trader, goods) in enumerate(self._traders)]
        traded = np.append(old.deliveries, np.zeros(sizes.size))
        for number, ((trader, goods), (accepted, size)) in enumerate(zip(traders, answers, strict=True)):
            book.add_offer(number, goods, accepted)
            np.add.at(traded, goods[accepted.goods], accepted.amounts)
            for nudge in (1.0, -1.0) if size.any() else ():  # just above and just below the price
                prices = np.where(goods >= old.goods, nudge, 0)
                book.add_offer(number, goods, trader.offer(prices), even_if_no_better=True)
        traded[old.goods :] = 0
        book.set_demand(traded)  # zero but for rounding, which must not make the accepted plans infeasible

        tied = (sizes.ravel() != 0) & (claims.sizes != 0)
        quantities = -picker(len(old.carried) + np.flatnonzero(tied), book.solver.width)
        own_claims = claims.sizes[tied], claims.targets[tied], claims.ranks[tied]
        squares = LeastSquares(book.solver, quantities, *own_claims, deadline)

        limits, duals = old.limits()
        used, binding = limits.weights @ old.deliveries, abs(duals) > 1e-7
        rows = book.add_limits(0, np.arange(old.goods), replace(limits, bounds=np.maximum(limits.bounds, used)))
        book.solver.set_row_bounds(rows[binding], used[binding], used[binding])
        return book, traders, squares, tied
