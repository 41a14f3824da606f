"""The market-clearing agent where operators are private. It knows the goods, and what the participants tell it."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

import mesa
import numpy as np

from seqeq.agents.messages import Bidder, Claims, Deliverer, Good, Limits, Round
from seqeq.market.auction.caller import Caller
from seqeq.market.auction.offer_book import OfferBook
from seqeq.market.clearing.ties.sharing import Ties, share_ties
from seqeq.solver import NEGLIGIBLE, Deadline, Indices, Mask, Solution, Vector, picker
from seqeq.solver.squares import LeastSquares

_FIRST_CEILING, _CEILING_FACTOR = 100.0, 100.0  # the price of a shortfall at first, and the factor that raises it
_QUIET_ROUNDS = 8  # for which traders who had nothing to add are left alone, while limits keep coming


class OfferAuctioneer(Caller):
    """Posts prices, collects offers and limits, clears them, and posts the new prices, until all are silent."""

    def __init__(self, model: mesa.Model, highest_price: float, max_rounds: int, deadline: Deadline) -> None:
        super().__init__(model, max_rounds, deadline)
        self.highest_price = highest_price
        self.goods: list[Good] = []
        self._sent_limits: set[int] = set()  # the operators who did so in the last round

    def open(self, goods: list[Good], traders: dict[Bidder, Indices], operators: dict[Deliverer, Indices]) -> None:
        """Start an empty book. Each participant comes with the numbers of the goods it trades."""
        self.goods, self._traders, self._operators = goods, list(traders.items()), list(operators.items())
        carried = np.concatenate([np.zeros(0, int), *operators.values()])
        self.book = OfferBook(len(goods), carried, _FIRST_CEILING)

    def reopen(self, changed: Sequence[object]) -> None:
        """Keep the book for the next market, less the offers and limits of those whose problem has `changed`."""
        self.book.tidy()
        for number, (trader, _) in enumerate(self._traders):
            if trader in changed:
                self.book.withdraw(number)
        for number, (operator, _) in enumerate(self._operators):
            if operator in changed:
                self.book.forget_limits(number)

    def balance(self, extra: Vector | None = None) -> Generator[None, None, bool]:
        """Iterate to an equilibrium, pausing after each round. Returns whether it was reached."""
        book = self.book
        phase = "prices" if extra is None else "range"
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
            unbalanced = abs(book.shortfall).max() > NEGLIGIBLE
            self.round = latest = self._listen(book, self._traders, phase, ask=quiet_rounds_left == 0)
            silent = not (latest.offers or latest.limits)
            settled = silent and (not unbalanced or book.ceiling >= self.highest_price)
            if settled and not unbalanced and book.at_ceiling:  # a price is the auctioneer's figure, not an offer's
                book.lift_ceiling()
                settled = False
            if settled or self._out_of_time():
                break
            if unbalanced and not latest.offers and book.ceiling < self.highest_price:
                book.set_ceiling(book.ceiling * _CEILING_FACTOR)
            if latest.offers or unbalanced:
                quiet_rounds_left = 0
            elif quiet_rounds_left:
                quiet_rounds_left -= 1
            else:
                quiet_rounds_left = _QUIET_ROUNDS
            yield
        if unbalanced:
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
        ties = yield from share_ties(squares, listen, claims.list_the_tied)
        if ties.x is not None:
            self._award(book)
        tied[tied] = ties.tied  # of the entries that could be tied, keep those that are
        return ties._replace(tied=tied)

    def _out_of_time(self) -> bool:
        return self.rounds + 1 >= self.max_rounds or self.deadline.passed

    def _listen(self, book: OfferBook, traders: list[tuple[Bidder, Indices]], phase: str, ask: bool) -> Round:
        """Enter the operators' limits and the traders' better offers in `book`, and return the round.

        Without `ask`, only the operators who sent limits last time are asked, unless they too fall silent.
        """
        prices, imbalance = book.prices, abs(book.shortfall).sum()
        everyone = set(range(len(self._operators)))
        first = everyone if ask else self._sent_limits
        replies = self._ask_operators(book, first)
        if not any(len(answer.bounds) for answer in replies.values()):
            replies |= self._ask_operators(book, everyone - first)
        self._sent_limits = {number for number, answer in replies.items() if len(answer.bounds)}
        limit_count = sum(len(answer.bounds) for answer in replies.values())
        missed = sum(answer.missed for answer in replies.values())
        gains = []
        if ask or not limit_count:
            gains = [book.add_offer(n, goods, trader.offer(prices[goods])) for n, (trader, goods) in enumerate(traders)]
        return Round(phase, prices, int(np.count_nonzero(gains)), limit_count, sum(gains), imbalance + missed)

    def _ask_operators(self, book: OfferBook, numbers: Iterable[int]) -> dict[int, Limits]:
        """Have these operators check the deliveries, and add their limits to `book`. Returns each one's reply."""
        deliveries = book.deliveries
        replies: dict[int, Limits] = {}
        for number in sorted(numbers):
            operator, goods = self._operators[number]
            replies[number] = limits = operator.check(deliveries[goods])
            if len(limits.bounds):
                book.add_limits(number, goods, limits)
        return replies

    def _award(self, book: OfferBook) -> None:
        for number, award in book.awards().items():
            trader, _ = self._traders[number]
            trader.accept(award)

    def _tie_book(
        self, claims: Claims, deadline: Deadline
    ) -> tuple[OfferBook, list[tuple[Bidder, Indices]], LeastSquares, Mask]:
        """A book of the offers that are best at the last prices, in which each trader's quantities are goods too.

        Also returns the traders with their goods in it, its least squares, and which claims could be tied.
        """
        old = self.book
        answers = [trader.stand_by(old.prices[goods]) for trader, goods in self._traders]
        sizes = np.array([size for _, size in answers])
        quantity_goods = old.goods + np.arange(sizes.size).reshape(sizes.shape)
        book = OfferBook(old.goods + sizes.size, np.append(old.carried, quantity_goods), 0.0)
        book.solver.set_bounds(book.shortfall_columns, 0, 0)
        traders = [(trader, np.append(goods, quantity_goods[n])) for n, (trader, goods) in enumerate(self._traders)]
        traded = np.append(old.deliveries, np.zeros(sizes.size))
        for number, ((trader, goods), (accepted, size)) in enumerate(zip(traders, answers, strict=True)):
            book.add_offer(number, goods, accepted)
            np.add.at(traded, goods[accepted.goods], accepted.amounts)
            if not size.any():
                continue
            for nudge in (1.0, -1.0):  # just above and just below the price
                prices = np.where(goods >= old.goods, nudge, 0)
                book.add_offer(number, goods, trader.offer(prices), even_if_no_better=True)
        traded[old.goods :] = 0
        book.set_demand(traded)  # zero but for rounding, which must not make the accepted plans infeasible

        tied = (sizes.ravel() != 0) & (claims.sizes != 0)
        quantities = -picker(len(old.carried) + np.flatnonzero(tied), book.solver.width)
        tied_claims = claims.sizes[tied], claims.targets[tied], claims.ranks[tied]
        squares = LeastSquares(book.solver, quantities, *tied_claims, deadline)

        # The old limits carry over, all as operator 0's. Those with a dual must stay binding.
        limits, duals = old.limits()
        used = limits.weights @ old.deliveries
        binding = abs(duals) > 1e-7
        rows = book.add_limits(0, np.arange(old.goods), replace(limits, bounds=np.maximum(limits.bounds, used)))
        book.solver.set_row_bounds(rows[binding], used[binding], used[binding])
        return book, traders, squares, tied
