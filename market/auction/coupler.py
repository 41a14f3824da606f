"""The auctioneer where operators are separate. It knows the goods that cross, and what the exchanges say.

It posts prices for those goods to the power exchange, takes its nomination to the gas exchange, and posts the prices
that this quotes for it, until the power exchange would change nothing at them.
"""

from collections import defaultdict
from collections.abc import Generator
from dataclasses import replace

import mesa
import numpy as np

from seqeq.agents.messages import Good, Neighbour, Nomination, Nominator, Quote, Quoter, Round
from seqeq.market.auction.caller import Caller
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import NEGLIGIBLE, Deadline, Vector

# At the last market's prices some plants are indifferent. A little above and below, the exchange shows both choices.
_ABOVE_AND_BELOW = 0.999, 1.001
_WIDER = 10.0  # than a good has been seen to move: the leeway that it gets while ties are shared


class Coupler(Caller):
    def __init__(self, model: mesa.Model, max_rounds: int, deadline: Deadline) -> None:
        super().__init__(model, max_rounds, deadline)
        self.goods: list[Good] = []
        self.prices = np.zeros(0)  # the latest at which the gas exchange balanced

    def open(self, goods: list[Good]) -> None:
        """Begin a market with the last one's prices; where its places were others, with their mean."""
        if goods != self.goods:
            earlier = defaultdict(list)
            for good, price in zip(self.goods, self.prices, strict=True):
                earlier[good.carrier, good.period].append(price)
            self.prices = np.array([np.mean(earlier.get((good.carrier, good.period), 0.0)) for good in goods])
        self.goods = goods

    def balance(self, power: Nominator, gas: Quoter, phase: str) -> Generator[None, None, bool]:
        """Iterate to an equilibrium, pausing after each round. Returns whether it was reached."""
        if phase == "prices" and not self.prices.any():
            yield from self._find_first_prices(power, gas)
        nomination = power.nominate(self.prices)
        if nomination and phase == "prices":
            nomination = power.changes_at([share * self.prices for share in _ABOVE_AND_BELOW])
        if not nomination:
            return False
        gas.begin_with(nomination)
        opening = self.prices
        agreed = yield from self._agree(power, gas, nomination, phase)
        if phase == "range":  # a nudge can take prices far away, and the next round begins at the market's own
            self.prices = opening
        return agreed is not None

    def _find_first_prices(self, power: Nominator, gas: Quoter) -> Generator[None, None, None]:
        """Have the fuel priced that the plants would take for nothing, and then drop that nomination.

        It is far from the equilibrium. With a store, mixing it with later ones would take many limits.
        """
        if nomination := power.nominate(self.prices):
            gas.begin_with(nomination)
            if (quote := gas.quote(nomination)) and not quote.shortfall:
                self.prices = quote.prices
                power.forget_nomination()
                yield from self.announce(Round("prices", self.prices, offers=1, gap=np.nan))

    def post(self, quote: Quote, power: Nominator) -> Nomination | None:
        """Post the gas exchange's prices, and return the answer to them."""
        if not quote.shortfall:
            self.prices = quote.prices
        return power.answer(quote)

    def _agree(
        self, power: Nominator, gas: Quoter, nomination: Nomination, phase: str, aim: Vector | None = None
    ) -> Generator[None, None, tuple[Nomination, Vector] | None]:
        """Hold rounds until the nomination stands. Returns it and what is accepted of its changes; None if cut short.

        With an `aim`, the exchanges seek the least aim · sales, in place of the least cost.
        """
        while self.rounds < self.max_rounds:
            quote = gas.quote(nomination if aim is None else replace(nomination, asks=aim @ nomination.changes))
            if not quote:
                break
            answer = self.post(quote, power) if aim is None else power.answer(replace(quote, prices=quote.prices - aim))
            if not answer:
                break
            changes = len(answer.asks) - len(nomination.asks)
            limits = len(answer.limits.bounds) - len(nomination.limits.bounds)
            gap = answer.gain if aim is None else 0.0  # ties are shared at prices that leave nothing to gain
            if quote.shortfall:  # then the prices are no money
                gap = np.nan
            yield from self.announce(
                Round(phase, self.prices, changes, limits, gap, imbalance=quote.shortfall + answer.limits.missed)
            )
            if not (changes or limits):
                return nomination, quote.accepted
            nomination = answer
        return None

    # Ties

    def share(self, power: Nominator, gas: Quoter) -> Generator[None, None, bool]:
        """Have exchanges that stand by share their ties, in the order of the claims. Returns whether they finished."""
        try:
            leeway = _WIDER * (yield from self._reach(power, gas))
            if leeway.any() and gas.may_fall_short:
                for exchange, other in (power, gas), (gas, power):
                    yield from self._take_turn(exchange, other, leeway)
                    exchange.keep_shortfalls()
            yield from self._take_turn(power, gas, leeway)
            yield from self._take_turn(gas, power, 0 * leeway)  # the plants' fuel is settled now
        except NoAnswerError:  # out of time or rounds, or in numerical trouble; the exchanges still have their optimum
            return False
        return True

    def _reach(self, power: Nominator, gas: Quoter) -> Generator[None, None, Vector]:
        """For each crossing good, how far its amount has been seen to differ between equilibria. For most, not at all.

        Those that can differ do so at the two ends of the equilibria in an irregular direction. Keeping the others as
        they are saves the many limits that the gas exchange would have to name, one in each round.
        """
        random = np.random.default_rng(0)
        reach = np.zeros(len(self.goods))
        while not reach.all():
            unmoved = reach == 0
            aim = random.normal(size=len(reach)) * unmoved
            if not (nomination := power.changes_at([aim, -aim])):
                raise NoAnswerError("time is up")
            if not nomination.changes.nnz:  # the power exchange has no choice
                break
            for sign in (1, -1):
                if not (agreed := (yield from self._agree(power, gas, nomination, "ties", sign * aim))):
                    raise NoAnswerError("time or the rounds are up")
                nomination, accepted = agreed
                moved = abs(nomination.changes @ accepted)
                reach = np.maximum(reach, moved * (moved > NEGLIGIBLE))
            if not reach[unmoved].any():
                break
        return reach

    def _take_turn(self, exchange: Neighbour, other: Neighbour, leeway: Vector) -> Generator[None, None, None]:
        """Have one exchange share its ties, within what the other can take. A leeway that holds it back is widened."""
        while True:
            exchange.open_border(leeway)
            other.open_border(leeway)
            for heard in exchange.share_with(other.take_or_limit):
                yield from self.announce(replace(heard, prices=self.prices))
                if self.rounds >= self.max_rounds:
                    raise NoAnswerError("the rounds are up")
            if len(other.take_or_limit(-exchange.moved).bounds):
                raise NoAnswerError("the exchanges disagree")
            held_back = (leeway > 0) & (abs(exchange.moved) > 0.99 * leeway)
            if not held_back.any():
                return
            leeway = np.where(held_back, _WIDER**2 * leeway, leeway)
