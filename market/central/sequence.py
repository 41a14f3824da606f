"""The central engine's markets one at a time, for a search or a check that needs only some of them."""

from dataclasses import replace

from seqeq.market.central.lp import Central
from seqeq.market.clearing import Choice, Marketplace, Outcome, Schedule, Setup, finish
from seqeq.market.clearing.shortfall import no_schedule, require_balance
from seqeq.market.clearing.walk import each_scenario
from seqeq.scenarios.errors import SeqeqError


def central_for(setup: Setup) -> Central:
    central = Central(setup.limit, setup.cutoff)
    central.say = setup.options.say
    return central


def clear_day_ahead(setup: Setup, pick: Schedule | None = None, market: Marketplace | None = None) -> Outcome:
    """Clear the day-ahead market at any of its prices, with ties shared or settled by the operator's `pick`."""
    choice = Choice(share=True, near=pick, binding=pick is not None)
    return require_balance(finish(central_for(setup).clear(market or setup.day_ahead, choice)))


def starting_points(setup: Setup) -> list[Outcome]:
    """The schedules that a search was given to start from, as far as they balance."""
    outcomes = (finish(Central().clear(market)) for market in setup.starts())
    return [replace(outcome, market=setup.day_ahead) for outcome in outcomes if outcome.balanced]


def clear_balancing(setup: Setup, markets: list[Marketplace]) -> list[Outcome]:
    """Clear the balancing markets for their costs alone, with no choice among prices or among tied offers."""
    return finish(each_scenario(setup, central_for(setup), markets, None, setup.options.threads))


def none_found(setup: Setup, usual: Outcome, proven: bool) -> SeqeqError:
    """The error for a search without a schedule that every scenario can deliver. `usual` is Seq's."""
    return no_schedule(setup, clear_balancing(setup, setup.scenarios(usual.schedule)) if proven else None)
