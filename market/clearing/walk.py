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
    """All of a day's markets. `pick` is the operator's among tied day-ahead schedules."""
    setup.options.say("day-ahead market")
    first = yield from clearing.hold(setup.day_ahead, setup.choice_in(setup.day_ahead, pick))
    first = with_last_reserve_shared(require_balance(first), setup.case)
    return Dispatch(setup, (yield from walk_on(setup, clearing, [first], threads)))


def walk_on(setup: Setup, clearing: Clearing, cleared: Sequence[Outcome], threads: int) -> Records[list[Outcome]]:
    """The outcome of every node, where those of the first nodes are given."""
    outcomes = dict(enumerate(cleared))
    for number, node in enumerate(setup.nodes):
        if number in outcomes:
            continue
        before = outcomes[node.parent]
        if node.stage.name == BALANCING:  # all that follow one schedule are cleared together
            markets = setup.scenarios(before.schedule, node.parent)
            new = yield from each_scenario(setup, clearing, markets, before.schedule, threads)
            outcomes |= zip(setup.children_of(node.parent), new, strict=True)
        else:
            setup.options.say(f"{node.stage.name} market, {node.label}")
            market = setup.market_between(number, before, outcomes[0])
            new = [(yield from clearing.hold(market, setup.choice_in(market, before.schedule)))]
            outcomes[number] = new[0]
        # A shortfall proves nothing after a market that did not clear. After a given schedule it is a finding.
        if before.converged and not setup.held:
            for outcome in new:
                require_balance(outcome)
    return [outcomes[number] for number in range(len(setup.nodes))]


def each_scenario(
    setup: Setup, clearing: Clearing, markets: list[Marketplace], schedule: Schedule | None, threads: int
) -> Records[list[Outcome]]:
    """Balancing markets that differ only in their scenario. Without their `schedule`, only the costs are wanted."""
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

    def held(count: int, market: Marketplace) -> Records[None]:
        own, position = clearing.copy(), f" ({count} of {len(markets)})"
        setup.options.say(f"scenario {market.scenario}{position}")
        rounds = own.resume(balanced, choice_in(market)) if market is typical else own.clear(market, choice_in(market))
        outcomes[market] = yield from own.recorded(rounds, position)

    order = sorted(markets, key=lambda market: market is not typical)
    each: Sequence[Iterable[RoundRecord]] = [held(count, market) for count, market in enumerate(order, 1)]
    if threads > 1 and setup.balancing.networks:  # without them Python's lock is the limit
        each = in_parallel(list, each, threads)
    for records in each:
        yield from records
    return [outcomes[market] for market in markets]
