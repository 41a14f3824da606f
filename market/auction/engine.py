"""The agent engine: which kind of auction is held, and by whom."""

from contextlib import AbstractContextManager, nullcontext

import mesa

from seqeq.agents.trader import answers_its_own_way
from seqeq.market.auction.bid_auction import BidAuction
from seqeq.market.auction.coupler import Coupler
from seqeq.market.auction.offer_auction import OfferAuction
from seqeq.market.auction.offer_auctioneer import OfferAuctioneer
from seqeq.market.auction.separate_auction import SeparateAuction
from seqeq.market.auction.step_auction import StepAuction
from seqeq.market.auction.step_auctioneer import StepAuctioneer
from seqeq.market.auction.stochastic import plan_by_scenario
from seqeq.market.clearing import Dispatch, Records, Setup
from seqeq.market.clearing.shortfall import require_balance
from seqeq.market.clearing.two_stage import completed, market_for_all_scenarios, split_by_scenario
from seqeq.solver import Vector


def release(model: mesa.Model) -> None:
    """Let the model be freed. Call it after making agents: Mesa 3.3 would keep it alive in its count of ids."""
    getattr(mesa.Agent, "_ids", {}).pop(model, None)


class AgentEngine:
    """`Engine` in `simulation/markets.py` says what each method is for."""

    auction: OfferAuction | BidAuction

    def __init__(self, model: mesa.Model, setup: Setup, watched: bool, recording: bool) -> None:
        """It is `watched` if somebody steps through the rounds, and `recording` if the traders' answers are kept."""
        self._model, self._setup, self.watched, self._recording = model, setup, watched, recording
        # With pipes, one private auction for all scenarios would take far too many rounds.
        by_scenario = setup.stochastic and (setup.operators == "open" or len(setup.case.tables["pipes"]))
        # The time limit is for a search, if there is one: the operator's, Stoch's, or one before the markets.
        self._cutoff = setup.cutoff if setup.bilevel or by_scenario or setup.preceded else setup.limit
        if setup.operators != "private" or by_scenario:
            self.auction = self._bid_auction()
        else:
            auctioneer = OfferAuctioneer(model, setup.highest_price, setup.options.max_rounds, self._cutoff)
            self.auction = OfferAuction(auctioneer, setup.limit)

    @property
    def threads(self) -> int:
        """Private operators serve one market at a time, and so does everybody while somebody steps through them."""
        return self._setup.options.threads if self._setup.operators != "private" and not self.watched else 1

    def for_design(self, setup: Setup) -> OfferAuction | BidAuction:
        """The main auction; or a fresh one, if the design's markets are held again to make them physical."""
        return self.afresh() if setup.restrictions else self.auction

    def afresh(self) -> OfferAuction | BidAuction:
        """A new step auction; or the same auction of offers, which starts a new book for each new market."""
        return self._deputy() if isinstance(self.auction, BidAuction) else self.auction

    def for_trials(self) -> OfferAuction | BidAuction:
        """A new step auction, whose book serves all trials; or the main one, if an agent answers in a custom way."""
        return self.auction if any(map(answers_its_own_way, self._setup.options.agents)) else self._deputy()

    def first_positions(self, setup: Setup) -> Vector | None:
        """None: the virtual bidders start without positions."""
        return None

    def searching(self, setup: Setup) -> AbstractContextManager[None]:
        """Make Ctrl-C end the search, unless somebody is stepping through the rounds."""
        return nullcontext() if self.watched else setup.searching()

    def plan(self, setup: Setup) -> Records[Dispatch]:
        auction = self.for_design(setup)
        if setup.planned:
            dispatch = split_by_scenario(setup, setup.planned)
        elif isinstance(auction, StepAuction):
            with self.searching(setup):
                dispatch = yield from plan_by_scenario(setup, auction)
        else:
            whole = yield from auction.hold(market_for_all_scenarios(setup))
            dispatch = split_by_scenario(setup, require_balance(whole))
        auction = self.afresh()
        auction.begin()
        return (yield from auction.recorded(completed(dispatch, auction)))

    @property
    def agents(self) -> list[mesa.Agent]:
        """Those who hold the main auction: the auctioneer, and any exchanges."""
        return _holders_of(self.auction)

    def _bid_auction(self) -> BidAuction:
        setup = self._setup
        rules = self._model, setup.options.max_rounds, self._cutoff
        if setup.operators == "separate":
            return SeparateAuction(Coupler(*rules), setup.limit, self._recording)
        return StepAuction(StepAuctioneer(*rules), setup.limit, setup.operators == "private", self._recording)

    def _deputy(self) -> BidAuction:
        """A further auction of step bids, whose holders are not listed among the model's agents."""
        auction = self._bid_auction()
        for agent in _holders_of(auction):
            agent.remove()
        release(self._model)
        return auction


def _holders_of(auction: OfferAuction | BidAuction) -> list[mesa.Agent]:
    exchanges = auction.exchanges if isinstance(auction, SeparateAuction) else ()
    return [auction.auctioneer, *exchanges]
