"""A day's markets under given rules, on which any bids can be cleared: in full, or only for what they pay."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from seqeq.agents.offers.sellers import Sellers
from seqeq.agents.offers.steps import CheckedBids
from seqeq.experiments.bidding.day import Day
from seqeq.experiments.bidding.forwards import Forward, with_forwards
from seqeq.experiments.bidding.sight import Sight
from seqeq.market.clearing import Dispatch, finish
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.results.uncleared import require_cleared
from seqeq.market.simulation.day import Moves, Players, cleared
from seqeq.market.simulation.loop import Simulation
from seqeq.market.simulation.payment import Payment, expected, payments_of
from seqeq.market.simulation.warm.day import WarmDay, can_be_kept_warm
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError


class Trial(NamedTuple):
    paid: Payment  # expected
    made_physical: bool  # whether a market had to be cleared again for that


class Exchange(Sellers):
    """A case under given options and forward contracts. Units without a bid are truthful."""

    def __init__(
        self, case: Case, options: Options, forwards: Mapping[str, Forward] | None = None, keep_warm: bool = True
    ) -> None:
        """It pays to `keep_warm` a day that is cleared more than once."""
        super().__init__(case, options.price_cap, options.gas_price_cap)
        self.options, self.forwards, self._keep_warm = options, forwards or {}, keep_warm
        self._sights: dict[str, Sight] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Solvers cannot be pickled. A copy makes its own."""
        return {name: value for name, value in vars(self).items() if not hasattr(Exchange, name)}

    def forget(self) -> None:
        """Drop all that it has worked out and keeps for next time, such as its solvers."""
        for name in vars(self).keys() - self.__getstate__().keys():
            delattr(self, name)

    def sight(self, owner: str) -> Sight:
        if owner not in self._sights:
            self._sights[owner] = Sight(self, owner)
        return self._sights[owner]

    @cached_property
    def without_rules(self) -> "Exchange":
        """With one price for all, and no cap but the cost of shedding."""
        if not self.options.capped and self.options.pricing == "uniform":
            return self
        options = replace(self.options, price_cap=None, gas_price_cap=None, pricing="uniform")
        return Exchange(self.case, options, self.forwards, self._keep_warm)

    @cached_property
    def for_trials(self) -> "Exchange":
        """An owner's own model of the market. Trials are many, and neither shown nor cut short."""
        options = replace(self.options, engine="central", time_limit=None, progress=None)
        return Exchange(self.case, options, self.forwards)

    @cached_property
    def competitive(self) -> Day:
        """Truthful bids without the rules, under the same design and forwards."""
        return self.without_rules.clear({})

    def clear(self, bids: CheckedBids) -> Day:
        """Certified and audited. With a horizon the bids hold in every window."""
        players = _StandingBids(self, {**self.truthful, **bids})
        result = Simulation(self.case, self.options, players).result()
        result.require_cleared()
        return self.day_of(players.bids, result, list(players.dispatches.values()))

    def day_of(self, bids: CheckedBids, result: Result, dispatches: list[Dispatch]) -> Day:
        return Day(self, self.forwards, self.options, bids, result, dispatches)

    def dispatch(self, bids: CheckedBids, only: str | None = None) -> Dispatch:
        """One window's markets, with nothing to report. If `only` one scenario is wanted, others may be left out."""
        return require_cleared(finish(cleared(self.case, self.options, Moves(self.offers(bids)), only=only)))

    def paid(self, bids: CheckedBids, scenario: str | None) -> Payment:
        """One window's payment in a scenario, or without one the expected payment. It has no certificate."""
        return self.paid_by(self._warm_payments(bids, scenario) or payments_of(self.dispatch(bids, scenario)), scenario)

    def paid_by(self, payments: Mapping[str, Payment], scenario: str | None) -> Payment:
        """The same from the markets' payments by scenario, to which it adds the forwards."""
        paid = expected(payments, self.case.probabilities) if scenario is None else payments[scenario]
        return with_forwards(paid, self.forwards, self.case)

    def tried(self, bids: CheckedBids) -> Trial:
        if payments := self._warm_payments(bids, None):
            return Trial(self.paid_by(payments, None), False)
        dispatch = self.dispatch(bids)
        return Trial(self.paid_by(payments_of(dispatch), None), dispatch.relaxed is not None)

    def profit_if(self, bids: CheckedBids, owner: str) -> float:
        """Expected, by the central engine. Minus infinity if the markets cannot clear on these bids."""
        try:
            if len(self.case.windows) > 1:
                return self.clear(bids).profit(owner)
            trials = self if self.options.engine == "central" and self._keep_warm else self._by_central_engine
            return trials.tried(bids).paid.by_owner()[owner]
        except InfeasibleError:
            return -math.inf

    @cached_property
    def _by_central_engine(self) -> "Exchange":
        return Exchange(self.case, replace(self.options, engine="central"), self.forwards)

    @cached_property
    def _warm(self) -> WarmDay | None:
        return WarmDay(self, self.options) if self._keep_warm and can_be_kept_warm(self.case, self.options) else None

    def _warm_payments(self, bids: CheckedBids, scenario: str | None) -> dict[str, Payment] | None:
        scenarios = self.case.probabilities if scenario is None else [scenario]
        try:
            return self._warm.payments({**self.truthful, **bids}, scenarios) if self._warm else None
        except NoAnswerError:  # the solver has given up, which it may not do from a cold start
            return None


class _StandingBids(Players):
    remember = True

    def __init__(self, sellers: Sellers, bids: CheckedBids) -> None:
        self._sellers, self.bids = sellers, bids
        self.dispatches: dict[int, Dispatch] = {}  # by window, since one may be cleared again

    def moves(self, day: Case, options: Options) -> Moves:
        return Moves(self._sellers.offers(self.bids, day))

    def hear(self, dispatch: Dispatch, result: Result) -> Result:
        self.dispatches[dispatch.setup.members[0].offset] = dispatch
        return result
