"""The walk through a design's tree: one market at a time, each from the schedule of the one before it."""

from collections.abc import Iterable, Sequence

from seqeq.agents.participant import BALANCING
from seqeq.market.clearing.dispatch import Dispatch
from seqeq.market.clearing.last_reserve import with_last_reserve_shared
from seqeq.market.clearing.marketplace import Marketplace, Schedule
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.procedure import Choice, Clearing
from seqeq.market.clearing.rounds import Records, RoundRecord
from seqeq.market.clearing.setup import Setup
from seqeq.market.clearing.shortfall import require_balance
from seqeq.solver import in_parallel


def walk(setup: Setup, clearing: Clearing, pick: Schedule | None, threads: int) -> Records[Dispatch]:
    """Clear all of a day's markets. `pick` is the operator's choice among tied day-ahead schedules."""
    setup.options.say("day-ahead market")
    first = yield from clearing.hold(setup.day_ahead, setup.choice_in(setup.day_ahead, pick))
    first = with_last_reserve_shared(require_balance(first), setup.case)
    return Dispatch(setup, (yield from walk_on(setup, clearing, [first], threads)))


def walk_on(setup: Setup, clearing: Clearing, cleared: Sequence[Outcome], threads: int) -> Records[list[Outcome]]:
    """Clear the nodes that follow those already `cleared`, and return the outcomes of all."""
    outcomes = dict(enumerate(cleared))
    for number, node in enumerate(setup.nodes):
        if number in outcomes:
            continue
        before = outcomes[node.parent]
        if node.stage.name == BALANCING:  # all that follow one schedule are cleared together
            markets = setup.scenarios(before.schedule, node.parent)
            new_outcomes = yield from each_scenario(setup, clearing, markets, before.schedule, threads)
            outcomes |= zip(setup.children_of(node.parent), new_outcomes, strict=True)
        else:
            setup.options.say(f"{node.stage.name} market, {node.label}")
            market = setup.market_between(number, before, first=outcomes[0])
            outcomes[number] = yield from clearing.hold(market, setup.choice_in(market, before.schedule))
            new_outcomes = [outcomes[number]]
        # A shortfall proves nothing after a market that did not clear. After a given schedule it is a finding.
        if before.converged and not setup.held:
            for outcome in new_outcomes:
                require_balance(outcome)
    return [outcomes[number] for number in range(len(setup.nodes))]


def each_scenario(
    setup: Setup, clearing: Clearing, markets: list[Marketplace], schedule: Schedule | None, threads: int
) -> Records[list[Outcome]]:
    """Clear balancing markets that differ only in their scenario. Without a `schedule`, only costs are wanted."""
    outcomes: dict[Marketplace, Outcome] = {}

    def choice_in(market: Marketplace) -> Choice:
        return Choice() if schedule is None else setup.choice_in(market, schedule)

    if not clearing.can_be_copied:  # so each market starts from what was said in the last
        for count, number in enumerate(setup.visiting_order(markets), 1):
            market = markets[number]
            outcomes[market] = yield from clearing.hold(market, choice_in(market), f" ({count} of {len(markets)})")
        return [outcomes[market] for market in markets]

    # Every scenario starts from the typical one's solution, so that the number of threads cannot change a price.
    typical = markets[setup.typical(markets)]
    setup.options.say(f"scenario {typical.scenario}, the first of {len(markets)}")
    clearing.begin()
    clearing.open(typical)
    balanced = yield from clearing.recorded(clearing.balance(), f" (1 of {len(markets)})")

    def clear_scenario(count: int, market: Marketplace) -> Records[None]:
        """Clear one scenario on a copy of the clearing, and put its outcome in `outcomes`."""
        copy = clearing.copy()
        position = f" ({count} of {len(markets)})"
        setup.options.say(f"scenario {market.scenario}{position}")
        choice = choice_in(market)
        rounds = copy.resume(balanced, choice) if market is typical else copy.clear(market, choice)
        outcomes[market] = yield from copy.recorded(rounds, position)

    order = sorted(markets, key=lambda market: market is not typical)
    runs: Sequence[Iterable[RoundRecord]] = [clear_scenario(count, market) for count, market in enumerate(order, 1)]
    if threads > 1 and setup.balancing.networks:  # without them Python's lock is the limit
        runs = in_parallel(list, runs, threads)
    for records in runs:  # running them fills `outcomes`
        yield from records
    return [outcomes[market] for market in markets]
