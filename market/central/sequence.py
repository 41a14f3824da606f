"""The central Seq model: the day-ahead LP, then one balancing LP for each scenario."""

from collections.abc import Callable
from dataclasses import replace

from seqeq.market.central.lp import Central
from seqeq.market.clearing import Choice, Dispatch, Marketplace, Outcome, Prices, Records, Schedule, Setup, finish
from seqeq.market.clearing.shortfall import no_schedule, require_balance
from seqeq.market.commitment.procedure import with_commitment
from seqeq.market.physical.procedure import in_balancing, made_physical
from seqeq.market.virtual.search import Engine, any_bidder, require_convex, with_bidders
from seqeq.scenarios.errors import SeqeqError
from seqeq.solver import in_parallel


def clear_day_ahead(
    setup: Setup, preferred: Schedule | None = None, ranges: bool = True, market: Marketplace | None = None
) -> Outcome:
    market, engine = market or setup.day_ahead, Central(setup.limit, setup.cutoff, setup.options.say)
    prices = setup.prices_wanted(market) if ranges else Prices.ANY
    return require_balance(finish(engine.clear(market, Choice(prices, True, preferred))))


def starting_points(setup: Setup) -> list[Outcome]:
    outcomes = (finish(Central().clear(market)) for market in setup.starts())
    return [replace(outcome, market=setup.day_ahead) for outcome in outcomes if outcome.balanced]


def clear_balancing(setup: Setup, schedule: Schedule, ranges: bool = True) -> list[Outcome]:
    """Without `ranges` only the costs are wanted, so no choice is made among prices or among tied offers."""
    return clear_markets(setup, setup.scenarios(schedule), schedule if ranges else None)


def clear_markets(setup: Setup, markets: list[Marketplace], schedule: Schedule | None = None) -> list[Outcome]:
    """Every scenario starts from the typical one's basis, so that the number of threads cannot change a price."""
    first, typical = Central(setup.limit, setup.cutoff), markets[setup.typical_scenario()]
    setup.options.say(f"scenario {typical.scenario}, the first of {len(markets)}")
    first.open(typical)
    balanced = finish(first.balance())

    def clear(market: Marketplace) -> Outcome:
        setup.options.say(f"scenario {market.scenario}")
        engine = first.copy()
        wanted = Choice() if schedule is None else setup.choice_in(market, schedule)
        return finish(engine.resume(balanced, wanted) if market is typical else engine.clear(market, wanted))

    return in_parallel(clear, markets, setup.options.threads if setup.balancing.networks else 1)


def clear_in_turn(setup: Setup, preferred: Schedule | None = None) -> Dispatch:
    setup.options.say("day-ahead market")
    first = clear_day_ahead(setup, preferred)
    return Dispatch(setup, first, [require_balance(outcome) for outcome in clear_balancing(setup, first.schedule)])


def clear_all(setup: Setup, design: Callable[[Setup], Dispatch], preferred: Schedule | None) -> Dispatch:
    """A design's markets, with those that commitment, virtual bidders, zones or physics add."""

    def markets(setup: Setup) -> Records[Dispatch]:
        yield from ()
        market = (dispatch := design(setup)).as_forecast()
        return (
            replace(dispatch, foreseen=finish(Central(setup.limit, setup.cutoff).clear(market))) if market else dispatch
        )

    def relaxed(setup: Setup) -> Records[Dispatch]:
        if not any_bidder(setup):
            return (yield from with_commitment(setup, markets))
        from seqeq.market.virtual.joint import cheapest_positions  # SCIP is loaded only now

        require_convex(setup)
        with setup.searching():
            with setup.deadline.keeping(0.5):
                start = cheapest_positions(setup, setup.deadline)
            engine = Engine(_Venue(Central()).clear, _Venue(Central()).clear, start)
            return (yield from with_bidders(setup, markets, engine))

    return finish(
        made_physical(setup, relaxed, _Venue(Central(setup.limit, setup.cutoff)), preferred, setup.options.threads)
    )


def physical_balancing(setup: Setup, schedule: Schedule) -> list[Outcome]:
    """Every scenario's balancing market after a given schedule. One that cannot balance shows its shortfall."""
    relaxed = clear_balancing(setup, schedule, ranges=False)
    return finish(
        in_balancing(setup, relaxed, schedule, _Venue(Central(setup.limit, setup.cutoff)), setup.options.threads)
    )


class _Venue:
    """The central engine, for a procedure that also drives auctions."""

    def __init__(self, engine: Central) -> None:
        self._engine = engine

    def clear(self, market: Marketplace, choice: Choice) -> Records[Outcome]:
        yield from ()
        return finish(self._engine.clear(market, choice))

    def copy(self) -> "_Venue":
        return _Venue(self._engine.copy())


def none_found(setup: Setup, usual: Outcome, proven: bool) -> SeqeqError:
    return no_schedule(setup, clear_balancing(setup, usual.schedule, ranges=False) if proven else None)
