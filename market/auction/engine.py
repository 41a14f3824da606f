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
from seqeq.market.clearing import Choice, Dispatch, Outcome, Records, Rounds, Schedule, Setup, Stage
from seqeq.market.clearing.shortfall import require_balance
from seqeq.market.clearing.stage import RoundRecord, T, recorded
from seqeq.market.clearing.two_stage import completed, expectation_stage, split_by_scenario
from seqeq.market.commitment.procedure import with_commitment
from seqeq.market.virtual.search import Engine, Hold, any_bidder, with_bidders
from seqeq.solver import in_parallel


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
            auctioneer = StepAuctioneer(model, setup.options.max_rounds, self._cutoff)
            self.auction = StepAuction(auctioneer, setup.limit, private=setup.operators == "private")
            self.auction.recording = not setup.case.window
        else:
            private = OfferAuctioneer(model, setup.highest_price, self._out_of_time)
            self.auction = OfferAuction(private, setup.limit, self._cutoff)

    def play(self, script: Callable[["AgentEngine"], Records[Dispatch]]) -> Records[Dispatch]:
        """A design's auctions, with those that commitment, virtual bidders or zones add."""

        def markets(setup: Setup) -> Records[Dispatch]:
            self.setup, self._opened = setup, self._model.round
            dispatch = yield from script(self)
            if not (stage := dispatch.as_forecast()):
                return dispatch
            auction = self.auction.copy() if isinstance(self.auction, StepAuction) else self.auction
            self._opened = self._model.round
            return replace(dispatch, foreseen=(yield from _recorded(auction, auction.clear(stage))))

        if any_bidder(self.setup):
            return with_bidders(self.setup, markets, Engine(self._held_again(), self._held_again()))
        return with_commitment(self.setup, markets)

    def _held_again(self) -> Hold:
        """For a market that is held many times. A book of step bids stands from one time to the next."""
        setup, auction = self.setup, self.auction
        if not any(map(answers_its_own_way, setup.own)):
            auctioneer = StepAuctioneer(self._model, setup.options.max_rounds, self._cutoff)
            auctioneer.remove()  # the one auctioneer's second book, and no further agent
            auction = StepAuction(auctioneer, setup.limit, private=setup.operators == "private")
            auction.recording = not setup.case.window

        def hold(stage: Stage, choice: Choice) -> Records[Outcome]:
            self._opened = self._model.round
            if isinstance(auction, StepAuction):
                auction.auctioneer.rounds = 0
            return _recorded(auction, auction.clear(stage, choice), phase="virtual")

        return hold

    def in_turn(self) -> Records[Dispatch]:
        """The day-ahead auction, then one for each scenario."""
        setup, auction = self.setup, self.auction
        setup.options.say("day-ahead market")
        choice = Choice(setup.prices_wanted(setup.day_ahead), True, self._preferred)
        first = yield from _recorded(auction, auction.clear(setup.day_ahead, choice))
        stages = setup.scenarios(require_balance(first).schedule)
        check = require_balance if first.converged else lambda outcome: outcome
        if isinstance(auction, StepAuction):
            return Dispatch(setup, first, (yield from self._side_by_side(auction, stages, check)))
        outcomes = {}
        for count, number in enumerate(setup.visiting_order(), 1):
            self._opened, stage = self._model.round, stages[number]
            rounds = auction.clear(stage, Choice(setup.prices_wanted(stage)))
            outcomes[number] = check((yield from _recorded(auction, rounds, f" ({count} of {len(stages)})")))
        return Dispatch(setup, first, [outcomes[number] for number in sorted(outcomes)])

    def _side_by_side(
        self, first: StepAuction, stages: list[Stage], check: Callable[[Outcome], Outcome]
    ) -> Records[list[Outcome]]:
        """Every scenario starts from the typical one's book, so they can be held at once when nobody is stepping."""
        setup, typical, outcomes = self.setup, stages[self.setup.typical_scenario()], dict[Stage, Outcome]()
        setup.options.say(f"scenario {typical.scenario}, the first of {len(stages)}")
        first.auctioneer.rounds = 0
        first.open(typical)
        balanced = yield from _recorded(first, first.balance(), f" (1 of {len(stages)})")

        def held(count: int, stage: Stage) -> Records[None]:
            auction, choice, position = first.copy(), Choice(setup.prices_wanted(stage)), f" ({count} of {len(stages)})"
            setup.options.say(f"scenario {stage.scenario}{position}")
            rounds = auction.resume(balanced, choice) if stage is typical else auction.clear(stage, choice)
            outcomes[stage] = check((yield from _recorded(auction, rounds, position)))

        order = sorted(stages, key=lambda stage: stage is not typical)
        markets: Sequence[Iterable[RoundRecord]] = [held(count, stage) for count, stage in enumerate(order, 1)]
        if not self.watched and setup.balancing.networks:
            markets = in_parallel(list, markets, setup.options.threads)
        for market in markets:
            yield from market
        return [outcomes[stage] for stage in stages]

    def at_once(self) -> Records[Dispatch]:
        """Everybody plans for all scenarios."""
        setup, auction = self.setup, self.auction
        if setup.planned:
            dispatch = split_by_scenario(setup, setup.planned)
        elif isinstance(auction, StepAuction):
            dispatch = yield from plan_by_scenario(setup, auction)
            auction = auction.copy()  # with rounds of its own
        else:
            whole = yield from _recorded(auction, auction.clear(expectation_stage(setup)))
            dispatch = split_by_scenario(setup, require_balance(whole))
        self._opened = self._model.round
        return (yield from _recorded(auction, completed(dispatch, auction)))

    def _out_of_time(self) -> bool:
        return self._model.round - self._opened + 1 >= self.setup.options.max_rounds or self._cutoff.passed


def _recorded(
    auction: OfferAuction | StepAuction, rounds: Rounds[T], position: str = "", phase: str = ""
) -> Records[T]:
    def record(_: None) -> RoundRecord:
        assert auction.stage
        # Who offers has noted its own, and nobody can look at the agents of one window of many.
        answers = auction.answers() if isinstance(auction, StepAuction) and auction.recording else {}
        heard = auction.auctioneer.round
        return RoundRecord(auction.stage, replace(heard, phase=phase) if phase else heard, answers, position)

    return recorded(rounds, record)
