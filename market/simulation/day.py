"""One day: open its markets on the players' moves, clear them, and settle and certify the outcome."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from seqeq.agents.offers.offered import Offers
from seqeq.agents.offers.sellers import Sellers
from seqeq.market.auction.model import AuctionModel, Script
from seqeq.market.clearing import Dispatch, Posting, Setup, finish
from seqeq.market.clearing.incumbent import Incumbent
from seqeq.market.clearing.ties.equals import evened
from seqeq.market.designs import design_named
from seqeq.market.options import Options
from seqeq.market.results.caps import passes_cap
from seqeq.market.results.certificate import certify
from seqeq.market.results.result import Result
from seqeq.market.results.summary import settled
from seqeq.market.results.uncleared import without_figures
from seqeq.market.results.uplift import with_uplift
from seqeq.market.simulation.given import GivenSchedule, after_schedule
from seqeq.market.simulation.markets import CentralEngine, hold_markets
from seqeq.market.virtual.search import any_bidder
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError

NO_SIGNAL = "The offers did not cover demand within the price cap, so the operator posted no signal."


class Moves(NamedTuple):
    """What is decided before a day's markets open. By default everybody offers what the case says."""

    offers: Offers | None = None  # with them come price caps
    schedule: GivenSchedule | None = None  # in place of a day-ahead market
    drawn: str | None = None  # the scenario that comes about, which nobody is told before balancing


class Players:
    """Who makes each day's moves, and hears the result. This base class makes only those that a price cap forces."""

    remember = False  # whether they must hear each day before the next, so that no two can be cleared side by side

    def moves(self, day: Case, options: Options) -> Moves:
        if not options.capped:
            return Moves()
        return Moves(Sellers(day, options.price_cap, options.gas_price_cap).offers({}))

    def hear(self, dispatch: Dispatch, result: Result) -> Result:
        """Take note of the day's result, and return it. A subclass may add to it."""
        return result


def cleared(
    day: Case,
    options: Options,
    moves: Moves,
    incumbent: Incumbent | None = None,
    model: AuctionModel | None = None,
    only: str | None = None,
) -> Script:
    """Clear one day on these moves, and end with its `Dispatch`. Only with a `model` does it pause after each round.

    If `only` one scenario is wanted, the others may be left out. Such a dispatch can be paid, but not certified.
    """
    offers = moves.offers
    if moves.schedule:
        with_shortfall = replace(offers, shortfall=True) if offers else None
        return after_schedule(Setup(day, options, design_named(options.design), with_shortfall), moves.schedule)

    def held(offers: Offers | None, incumbent: Incumbent | None) -> Script:
        posting = open_markets(day, options, offers, incumbent)
        setup = posting.setup
        if only and not (design_named(options.design).searches or any_bidder(setup)):  # those look into every scenario
            posting = replace(posting, setup=setup.in_scenario(only))
        return _held(posting, model)

    if offers is None:
        return (yield from held(None, incumbent))
    # Demand may fall short only where it must, so that this cannot change what an operator would otherwise choose.
    try:
        as_in_the_case = not offers.by_unit and offers.caps == offers.lost_load
        dispatch = yield from held(None if as_in_the_case else offers, incumbent)
        if not (dispatch.cleared and passes_cap(dispatch, offers.caps)):
            return dispatch
    except InfeasibleError:
        pass
    return (yield from held(replace(offers, shortfall=True), None))


def open_markets(
    day: Case, options: Options, offers: Offers | None = None, incumbent: Incumbent | None = None
) -> Posting:
    """Build every participant's LPs, and let the design's operator post its signal, if it has one."""
    design = design_named(options.design)
    setup = Setup(day, options, design, offers)
    setup.incumbent = incumbent or setup.incumbent
    if offers and offers.shortfall and setup.searches and setup.bilevel:
        setup.searches = False  # the search for the best signal takes day-ahead demand as served in full
        return Posting(setup, notes=(NO_SIGNAL,))
    posting = design.post(setup)
    if posting.pick is None:
        return posting
    return replace(posting, pick=evened(posting.pick, [posting.setup.day_ahead, setup.balancing]))


def clear(posting: Posting) -> Dispatch:
    """Clear all of the day's markets, without pausing, by the engine that the options name."""
    setup = posting.setup
    if setup.options.engine == "central":
        return finish(hold_markets(posting, CentralEngine(setup)))
    model = AuctionModel()
    model.follow(model.hold(setup, partial(hold_markets, posting)))
    dispatch: Dispatch = model.play_out()
    return dispatch


def _held(posting: Posting, model: AuctionModel | None) -> Script:
    """Clear the day's markets: round by round in `model`, or without one in a single go."""
    if model is None:
        return clear(posting)
    return (yield from model.hold(posting.setup, partial(hold_markets, posting)))


def certified(dispatch: Dispatch) -> Result:
    """Certify and settle a dispatch, and return its result. If a market did not clear, the result has no figures."""
    if not dispatch.cleared:
        return without_figures(dispatch)
    proof = certify(dispatch, dispatch.setup.limit.with_grace())
    if dispatch.committed:
        dispatch, proof = with_uplift(dispatch, dispatch.committed, proof)
    dispatch.setup.options.say("settling")
    return settled(dispatch, proof)
