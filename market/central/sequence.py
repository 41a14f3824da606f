"""The central Seq model: the day-ahead LP, then one balancing LP for each scenario."""

from collections.abc import Callable
from dataclasses import replace

from seqeq.market.central.lp import Central
from seqeq.market.clearing import Choice, Dispatch, Outcome, Prices, Records, Schedule, Setup, Stage, finish
from seqeq.market.clearing.shortfall import no_schedule, require_balance
from seqeq.market.commitment.procedure import with_commitment
from seqeq.market.virtual.search import Engine, Hold, any_bidder, require_convex, with_bidders
from seqeq.scenarios.errors import SeqeqError
from seqeq.solver import in_parallel


def clear_day_ahead(
    setup: Setup, preferred: Schedule | None = None, ranges: bool = True, stage: Stage | None = None
) -> Outcome:
    stage, engine = stage or setup.day_ahead, Central(setup.limit, setup.cutoff, setup.options.say)
    prices = setup.prices_wanted(stage) if ranges else Prices.ANY
    return require_balance(finish(engine.clear(stage, Choice(prices, True, preferred))))


def starting_points(setup: Setup) -> list[Outcome]:
    outcomes = (finish(Central().clear(stage)) for stage in setup.starts())
    return [replace(outcome, stage=setup.day_ahead) for outcome in outcomes if outcome.balanced]


def clear_balancing(setup: Setup, schedule: Schedule, ranges: bool = True) -> list[Outcome]:
    return clear_stages(setup, setup.scenarios(schedule), ranges)


def clear_stages(setup: Setup, stages: list[Stage], ranges: bool) -> list[Outcome]:
    """Every scenario starts from the typical one's basis, so that the number of threads cannot change a price."""
    first, typical = Central(setup.limit, setup.cutoff), stages[setup.typical_scenario()]
    setup.options.say(f"scenario {typical.scenario}, the first of {len(stages)}")
    first.open(typical)
    balanced = finish(first.balance())

    def clear(stage: Stage) -> Outcome:
        setup.options.say(f"scenario {stage.scenario}")
        engine, wanted = first.copy(), Choice(setup.prices_wanted(stage) if ranges else Prices.ANY)
        return finish(engine.resume(balanced, wanted) if stage is typical else engine.clear(stage, wanted))

    return in_parallel(clear, stages, setup.options.threads if setup.balancing.networks else 1)


def clear_in_turn(setup: Setup, preferred: Schedule | None = None) -> Dispatch:
    setup.options.say("day-ahead market")
    first = clear_day_ahead(setup, preferred)
    return Dispatch(setup, first, [require_balance(outcome) for outcome in clear_balancing(setup, first.schedule)])


def clear_all(setup: Setup, design: Callable[[Setup], Dispatch]) -> Dispatch:
    """A design's markets, with those that commitment, virtual bidders or zones add."""

    def markets(setup: Setup) -> Records[Dispatch]:
        yield from ()
        stage = (dispatch := design(setup)).as_forecast()
        return (
            replace(dispatch, foreseen=finish(Central(setup.limit, setup.cutoff).clear(stage))) if stage else dispatch
        )

    def holding(engine: Central) -> Hold:
        def hold(stage: Stage, choice: Choice) -> Records[Outcome]:
            yield from ()
            return finish(engine.clear(stage, choice))

        return hold

    if not any_bidder(setup):
        return finish(with_commitment(setup, markets))
    from seqeq.market.virtual.joint import cheapest_positions  # SCIP is loaded only now

    require_convex(setup)
    with setup.searching():
        with setup.deadline.keeping(0.5):
            start = cheapest_positions(setup, setup.deadline)
        return finish(with_bidders(setup, markets, Engine(holding(Central()), holding(Central()), start)))


def none_found(setup: Setup, usual: Outcome, proven: bool) -> SeqeqError:
    return no_schedule(setup, clear_balancing(setup, usual.schedule, ranges=False) if proven else None)
