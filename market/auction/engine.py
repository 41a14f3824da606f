"""Which auctions are held, and in what order. Each way is a generator that pauses after every round."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import mesa

from seqeq.agents.trader import answers_its_own_way
from seqeq.market.auction.offer_auction import OfferAuction
from seqeq.market.auction.offer_auctioneer import OfferAuctioneer
from seqeq.market.auction.step_auction import StepAuction
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.market.auction.stochastic import plan_by_scenario
from seqeq.market.clearing import Choice, Dispatch, Marketplace, Outcome, Records, Rounds, Schedule, Setup
from seqeq.market.clearing.marketplace import RoundRecord, T, recorded
from seqeq.market.clearing.shortfall import require_balance
from seqeq.market.clearing.two_stage import completed, market_for_all_scenarios, split_by_scenario
from seqeq.market.commitment.procedure import with_commitment
from seqeq.market.physical.procedure import made_physical
from seqeq.market.virtual.search import Engine, Hold, any_bidder, with_bidders
from seqeq.solver import in_parallel


def release(model: mesa.Model) -> None:
    """To be called after making agents. Mesa 3.3 would keep every model alive through its count of their ids."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


class AgentEngine:
    auction: OfferAuction | StepAuction

    def __init__(self, model: mesa.Model, setup: Setup, preferred: Schedule | None) -> None:
        self.setup, self._model, self._preferred = setup, model, preferred
        self.watched, self._opened = True, 0  # whether somebody is stepping; the round in which the market opened
        # With pipes, one private auction for all scenarios would take far too many rounds.
        by_scenario = setup.stochastic and (setup.operators == "open" or len(setup.case.tables["pipes"]))
        # The time limit is for a search, if there is one: the operator's, Stoch's, or one before the markets.
        self._cutoff = setup.cutoff if setup.bilevel or by_scenario or setup.preceded else setup.limit
        if setup.operators == "open" or by_scenario:
            self.auction = self._step_auction(StepAuctioneer(model, setup.options.max_rounds, self._cutoff))
        else:
            private = OfferAuctioneer(model, setup.highest_price, self._out_of_time)
            self.auction = OfferAuction(private, setup.limit, self._cutoff)

    def play(self, script: Callable[["AgentEngine"], Records[Dispatch]]) -> Records[Dispatch]:
        """A design's auctions, with those that commitment, virtual bidders, zones or physics add."""

        def markets(setup: Setup) -> Records[Dispatch]:
            self.setup, self._opened = setup, self._model.round
            dispatch = yield from script(self)
            if not (market := dispatch.as_forecast()):
                return dispatch
            foreseen = yield from _Venue(self._afresh(), self._open_market).clear(market, Choice())
            return replace(dispatch, foreseen=foreseen)

        def relaxed(setup: Setup) -> Records[Dispatch]:
            if any_bidder(setup):
                return with_bidders(setup, markets, Engine(self._held_again(), self._held_again()))
            return with_commitment(setup, markets)

        # Only open operators can serve several markets at once, and only if nobody is stepping through them.
        side_by_side = self.setup.operators == "open" and not self.watched
        threads = self.setup.options.threads if side_by_side else 1
        venue = _Venue(self._afresh(), self._open_market)
        return (yield from made_physical(self.setup, relaxed, venue, self._preferred, threads))

    def _deputy(self) -> StepAuctioneer:
        auctioneer = StepAuctioneer(self._model, self.setup.options.max_rounds, self._cutoff)
        auctioneer.remove()  # it keeps the one auctioneer's second book, and is no further agent
        release(self._model)
        return auctioneer

    def _step_auction(self, auctioneer: StepAuctioneer) -> StepAuction:
        auction = StepAuction(auctioneer, self.setup.limit, private=self.setup.operators == "private")
        auction.recording = not self.setup.case.window
        return auction

    def _afresh(self) -> OfferAuction | StepAuction:
        """An auction that owes nothing to earlier ones. One of offers starts a new book for each new market anyway."""
        if isinstance(self.auction, StepAuction):
            return self._step_auction(self._deputy())
        return self.auction

    def _open_market(self) -> None:
        """The limit on rounds is for each market."""
        self._opened = self._model.round

    def _held_again(self) -> Hold:
        """For a market that is held many times. A book of step bids stands from one time to the next."""
        auction = self.auction if any(map(answers_its_own_way, self.setup.own)) else self._step_auction(self._deputy())
        return _Venue(auction, self._open_market, "virtual").clear

    def _for_the_design(self) -> OfferAuction | StepAuction:
        """The auctioneer's own the first time. The design's markets are held again if they must be made physical."""
        return self._afresh() if self.setup.restrictions else self.auction

    def in_turn(self) -> Records[Dispatch]:
        """The day-ahead auction, then one for each scenario."""
        setup, auction = self.setup, self._for_the_design()
        setup.options.say("day-ahead market")
        choice = setup.choice_in(setup.day_ahead, self._preferred)
        first = yield from _recorded(auction, auction.clear(setup.day_ahead, choice))
        markets = setup.scenarios(require_balance(first).schedule)
        check = require_balance if first.converged else lambda outcome: outcome
        if isinstance(auction, StepAuction):
            return Dispatch(setup, first, (yield from self._side_by_side(auction, markets, first.schedule, check)))
        outcomes = {}
        for count, number in enumerate(setup.visiting_order(), 1):
            self._opened, market = self._model.round, markets[number]
            rounds = auction.clear(market, setup.choice_in(market, first.schedule))
            outcomes[number] = check((yield from _recorded(auction, rounds, f" ({count} of {len(markets)})")))
        return Dispatch(setup, first, [outcomes[number] for number in sorted(outcomes)])

    def _side_by_side(
        self, first: StepAuction, markets: list[Marketplace], schedule: Schedule, check: Callable[[Outcome], Outcome]
    ) -> Records[list[Outcome]]:
        """Every scenario starts from the typical one's book, so they can be held at once when nobody is stepping."""
        setup, typical, outcomes = self.setup, markets[self.setup.typical_scenario()], dict[Marketplace, Outcome]()
        setup.options.say(f"scenario {typical.scenario}, the first of {len(markets)}")
        first.auctioneer.rounds = 0
        first.open(typical)
        balanced = yield from _recorded(first, first.balance(), f" (1 of {len(markets)})")

        def held(count: int, market: Marketplace) -> Records[None]:
            auction, choice, position = first.copy(), setup.choice_in(market, schedule), f" ({count} of {len(markets)})"
            setup.options.say(f"scenario {market.scenario}{position}")
            rounds = auction.resume(balanced, choice) if market is typical else auction.clear(market, choice)
            outcomes[market] = check((yield from _recorded(auction, rounds, position)))

        order = sorted(markets, key=lambda market: market is not typical)
        ones: Sequence[Iterable[RoundRecord]] = [held(count, market) for count, market in enumerate(order, 1)]
        if not self.watched and setup.balancing.networks:
            ones = in_parallel(list, ones, setup.options.threads)
        for one in ones:
            yield from one
        return [outcomes[market] for market in markets]

    def at_once(self) -> Records[Dispatch]:
        """Everybody plans for all scenarios."""
        setup, auction = self.setup, self._for_the_design()
        if setup.planned:
            dispatch = split_by_scenario(setup, setup.planned)
        elif isinstance(auction, StepAuction):
            dispatch = yield from plan_by_scenario(setup, auction)
        else:
            whole = yield from _recorded(auction, auction.clear(market_for_all_scenarios(setup)))
            dispatch = split_by_scenario(setup, require_balance(whole))
        auction = self._afresh()
        self._open_market()
        return (yield from _recorded(auction, completed(dispatch, auction)))

    def _out_of_time(self) -> bool:
        return self._model.round - self._opened + 1 >= self.setup.options.max_rounds or self._cutoff.passed


class _Venue:
    """An auction, for one market after another."""

    def __init__(self, auction: OfferAuction | StepAuction, on_opening: Callable[[], None], phase: str = "") -> None:
        self._auction, self._on_opening, self._phase = auction, on_opening, phase

    def clear(self, market: Marketplace, choice: Choice) -> Records[Outcome]:
        self._on_opening()
        if isinstance(self._auction, StepAuction):
            self._auction.auctioneer.rounds = 0
        return _recorded(self._auction, self._auction.clear(market, choice), phase=self._phase)

    def copy(self) -> "_Venue":
        """Offers are made by the agents themselves, so there is only one auction of those."""
        return _Venue(self._auction.copy(), self._on_opening) if isinstance(self._auction, StepAuction) else self


def _recorded(
    auction: OfferAuction | StepAuction, rounds: Rounds[T], position: str = "", phase: str = ""
) -> Records[T]:
    def record(_: None) -> RoundRecord:
        assert auction.market
        # Who offers has noted its own, and nobody can look at the agents of one window of many.
        answers = auction.answers() if isinstance(auction, StepAuction) and auction.recording else {}
        heard = auction.auctioneer.round
        return RoundRecord(auction.market, replace(heard, phase=phase) if phase else heard, answers, position)

    return recorded(rounds, record)
