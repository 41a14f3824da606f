"""One procedure for all that an LP allows and physics does not, under every design and in both engines.

The design's markets first clear on the relaxed model. One whose outcome is physical stands. Any other clears again,
with directions fixed where stores or cables ran both ways, and with the pipes linearised at a physical flow.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqeq.agents.kinds.pipeline_operator import PipelineOperator
from seqeq.agents.participant import Participant
from seqeq.market.clearing import Clearing, Dispatch, Marketplace, Outcome, Posting, Records, Schedule, Setup
from seqeq.market.clearing.floors import PowerSide
from seqeq.market.clearing.gas_flow import DIRECTIONS, pipeline_operator
from seqeq.market.clearing.one_way import Passages, runs_both_ways
from seqeq.market.clearing.rounds import RoundRecord, T, recorded
from seqeq.market.clearing.shortfall import require_balance
from seqeq.market.clearing.two_stage import is_small, market_for_all_scenarios
from seqeq.market.clearing.walk import walk_on
from seqeq.market.commitment.book import Heard
from seqeq.market.physical.bids import Bids
from seqeq.market.physical.directions import cheapest_directions
from seqeq.network.weymouth import EXACT, largest_error, linearised
from seqeq.scenarios.errors import InfeasibleError
from seqeq.solver import Mask, Program, in_parallel

Restrictions = dict[Participant, Program]  # in place of these participants' relaxed programs
_WIDE = 0.1  # the error allowed in the pipes while directions are chosen, as a share of their largest flow
_MANY_PASSAGES = 500
_SAME_COST = 1e-6  # of a market's cost
_NO_DIRECTIONS = "No directions were found in which the stores and cables let it balance."
_UNBALANCED = "No physical outcome was found in which it balances."
_ONE_WAY = "A store cannot charge and discharge at once to be rid of a surplus, nor can cables run both ways."


def made_physical(
    posting: Posting, markets: Callable[[Setup], Records[Dispatch]], clearing: Clearing, threads: int
) -> Records[Dispatch]:
    """Clear all markets on the relaxed model by calling `markets`, then clear again any that are not physical."""
    setup = posting.setup
    relaxed = yield from markets(setup)
    if not relaxed.cleared:
        return relaxed
    day_ahead = _DayAhead(setup, relaxed, markets, posting.pick, clearing.copy())
    first = yield from day_ahead.physical()
    planned = day_ahead.dispatch.with_day_ahead(first)
    if not planned.cleared:
        return planned
    dispatch = yield from physical_after_the_first(planned, clearing, threads)
    # After a search the case may be feasible all the same, with a schedule that does not count on the relaxation.
    if not setup.searches and not dispatch.unheld:
        for outcome in dispatch.outcomes[1:]:
            require_balance(outcome)
    dispatch = replace(dispatch, outcomes=[first, *map(_failed_if_unbalanced, dispatch.outcomes[1:])])
    if all(outcome.relaxed_cost is None for outcome in dispatch.outcomes):
        return dispatch
    timed_out = dispatch.timed_out or relaxed.timed_out
    dispatch = replace(dispatch, relaxed=relaxed, lower_bound=relaxed.lower_bound, timed_out=timed_out)
    return _at_physical_prices(dispatch, planned) if setup.stochastic else dispatch


def physical_after_the_first(dispatch: Dispatch, clearing: Clearing, threads: int) -> Records[Dispatch]:
    """Make the later markets physical, stage by stage. One that cannot balance shows its shortfall."""
    setup, outcomes = dispatch.setup, list(dispatch.outcomes)
    first_scenario = len(outcomes) - len(dispatch.balancing)
    for number in range(1, first_scenario):
        relaxed, before = outcomes[number], outcomes[setup.nodes[number].parent]
        physical = yield from _Later(setup, relaxed, before.schedule, clearing, Bids(setup)).physical()
        if physical is not relaxed:  # the markets that follow it start from another schedule
            outcomes = yield from walk_on(setup, clearing, [*outcomes[:number], physical], threads)
    markets = [(outcomes[n], outcomes[setup.nodes[n].parent].schedule) for n in range(first_scenario, len(outcomes))]
    if dispatch.foreseen:
        markets.append((dispatch.foreseen, dispatch.day_ahead.schedule))
    balancing = yield from _in_balancing(setup, markets, clearing, threads)
    foreseen = balancing.pop() if dispatch.foreseen else None
    return replace(dispatch, outcomes=[*outcomes[:first_scenario], *balancing], foreseen=foreseen)


def _in_balancing(
    setup: Setup, markets: list[tuple[Outcome, Schedule]], clearing: Clearing, threads: int
) -> Records[list[Outcome]]:
    """Make the balancing markets physical. Each comes as its relaxed outcome and the schedule before it."""
    outcomes = [relaxed for relaxed, _ in markets]
    bids = Bids(setup)

    def replace_outcome(number: int, its_clearing: Clearing, its_bids: Bids) -> Records[None]:
        outcomes[number] = yield from _Later(setup, *markets[number], its_clearing, its_bids).physical()

    def replace_using_copies(number: int) -> Records[None]:
        yield from replace_outcome(number, clearing.copy(), bids.copy())

    unphysical = [n for n, outcome in enumerate(outcomes) if outcome.clears and not _is_physical(setup, outcome)]
    if not unphysical:
        return outcomes
    # All others start from where the typical one ended, so that the number of threads cannot change a price.
    typical = setup.typical([outcome.market for outcome in outcomes[: len(setup.leaves)]])
    first, *rest = sorted(unphysical, key=lambda number: number != typical)
    yield from replace_outcome(first, clearing, bids)
    others = [replace_using_copies(number) for number in rest]
    records_by_market = in_parallel(list, others, threads) if threads > 1 else others
    for records in records_by_market:
        yield from records
    return outcomes


def _is_physical(setup: Setup, outcome: Outcome) -> bool:
    return not runs_both_ways(outcome) and not _breaks_weymouth(setup, outcome)


def _breaks_weymouth(setup: Setup, outcome: Outcome) -> PipelineOperator | None:
    """The pipeline operator, if exact flow is required and its relaxed flow is not as the pressures imply."""
    operator = pipeline_operator(outcome.market) if setup.options.gas_physics == "exact" else None
    if not operator:
        return None
    cones = outcome.market.problems[operator].program.cones
    return operator if cones and largest_error(cones, outcome.plans[operator]) > EXACT else None


def _failed_if_unbalanced(outcome: Outcome) -> Outcome:
    """The outcome, marked as failed if it converged with a shortfall."""
    return outcome if outcome.balanced or not outcome.converged else _failed(outcome, _UNBALANCED)


def _failed(outcome: Outcome, why: str) -> Outcome:
    return replace(outcome, converged=False, notes=(*outcome.notes, why))


def _at_physical_prices(dispatch: Dispatch, planned: Dispatch) -> Dispatch:
    """Take Stoch's state prices, which its day-ahead price includes, from balancing markets that cleared again."""
    assert planned.state_prices is not None
    markets = zip(dispatch.balancing, dispatch.setup.case.probabilities.values(), planned.state_prices, strict=True)
    prices = [
        planned_prices if outcome.relaxed_cost is None else probability * outcome.prices
        for outcome, probability, planned_prices in markets
    ]
    return replace(dispatch, state_prices=prices, planned=planned)


class _Market:
    """The steps from one market's relaxed outcome to a physical one."""

    aims = False  # whether the gas flow keeps as close as it can to the schedule, whatever the market's costs say

    def __init__(self, setup: Setup, relaxed: Outcome, near: Schedule | None, clearing: Clearing, bids: Bids) -> None:
        self.setup, self.relaxed, self.near, self.clearing, self.bids = setup, relaxed, near, clearing, bids
        self.passages = Passages(relaxed.market)
        self.chosen: Mask = np.zeros(self.passages.count, bool)  # the passages that have had to be given a direction
        self.directed: Restrictions = {}  # the stores' and links' programs, with those directions fixed
        self.widely: Restrictions = {}  # the pipes linearised at the last physical flow, with an error of `_WIDE`
        self.timed_out = False

    def clear(self, restrictions: Restrictions, certain: bool) -> Records[Outcome]:
        """Clear again with these programs. If `certain`, failing to balance proves that no outcome is physical."""
        raise NotImplementedError

    def open_market(self) -> Marketplace:
        """The market in which directions are chosen."""
        return self.relaxed.market

    def physical(self) -> Records[Outcome]:
        """Fix directions and find exact gas flow in turn, until the outcome is physical or the market fails."""
        outcome = self.relaxed
        while outcome.clears:  # ends, since each turn directs more passages or finds the flow for those so far
            both_ways = self.passages.both_ways(outcome.plans)
            if both_ways.any():
                if self.chosen[both_ways].all():  # links that must run, in opposite directions
                    return _failed(outcome, _NO_DIRECTIONS)
                outcome = yield from self._in_one_direction(outcome, both_ways)
            elif operator := _breaks_weymouth(self.setup, outcome):
                outcome = yield from self._with_exact_flow(outcome, operator)
                if not runs_both_ways(outcome):
                    break
            else:
                break
        if outcome.market is self.relaxed.market:
            return outcome
        timed_out = outcome.timed_out or self.timed_out
        return replace(outcome, relaxed_cost=self.relaxed.cost, directed=bool(self.directed), timed_out=timed_out)

    def _in_one_direction(self, outcome: Outcome, both_ways: Mask) -> Records[Outcome]:
        """Add `both_ways` to the chosen passages, fix the cheapest directions for all of those, and clear again."""
        self.setup.options.say(f"directions of stores and cables{_market_label(outcome)}")
        if self.passages.count > _MANY_PASSAGES:  # each search is slow, and the waste would only move to other periods
            periods = len(self.setup.case.periods)
            both_ways = np.repeat(both_ways.reshape(-1, periods).any(axis=1), periods)
        self.chosen |= both_ways
        market = self.open_market().anew(self.widely)
        search = cheapest_directions(self.bids, market, self.chosen, _cost_scale(self.relaxed))
        directions = yield from _recorded(market, search)
        if directions is None:
            return _failed(outcome, _NO_DIRECTIONS)
        self.timed_out |= not directions.proven
        self.directed = self.passages.directed(self.relaxed.market, self.chosen, directions.forwards)
        return (yield from self.clear(self.directed, certain=directions.proven and not self.widely))

    def _with_exact_flow(self, outcome: Outcome, operator: PipelineOperator) -> Records[Outcome]:
        """Find a physical gas flow. Unless the same deliveries can stand, clear again with the pipes linearised."""
        from seqeq.market.physical.flow import NO_EXTRA_COST, FlowSearch, delivering  # Ipopt is loaded only now
        from seqeq.market.physical.separate_flow import separate_flow

        self.setup.options.say(f"exact gas flow{_market_label(outcome)}")
        near = outcome.schedule if self.aims else self.near
        if isinstance(self.clearing, PowerSide):
            search = separate_flow(self.bids, outcome, operator, near, self.clearing)
        else:
            search = FlowSearch(self.bids, outcome, operator, near, self.aims).cheapest()
        flow = yield from _recorded(outcome.market, search)
        if flow is None:
            return _failed(outcome, _no_flow_message(outcome, operator))
        if self.aims or flow.extra_cost <= NO_EXTRA_COST + _SAME_COST * abs(outcome.offered_cost):
            # Perhaps only the pressures were wrong. Then the outcome stands, and is the best there is.
            plan = delivering(outcome, operator, flow.plan, self.setup.cutoff)
            if plan is not None:
                return replace(outcome, plans=outcome.plans | {operator: plan})
        cones = flow.program.cones
        assert cones
        self.widely = {operator: linearised(flow.program, cones, flow.plan, _WIDE)}
        pipes: Restrictions = {operator: linearised(flow.program, cones, flow.plan)}
        return (yield from self.clear(self.directed | pipes, certain=False))


class _Later(_Market):
    """Any market after the day-ahead one. It is cleared again by itself."""

    def clear(self, restrictions: Restrictions, certain: bool) -> Records[Outcome]:
        market = self.relaxed.market
        for member, program in restrictions.items():
            market = market.revised(member, program)
        if self.directed:  # the stores' bids change their shape, so an engine must not reuse them
            market = market.anew({})
        outcome = yield from self.clearing.hold(market, self.setup.choice_in(market, self.near))
        outcome = replace(outcome, notes=(*_direction_notes(self.relaxed), *outcome.notes))
        return outcome if certain else _failed_if_unbalanced(outcome)


class _DayAhead(_Market):
    """The day-ahead market. Clearing it again repeats all that follows from it, commitment and Stoch's search too."""

    def __init__(
        self,
        setup: Setup,
        relaxed: Dispatch,
        markets: Callable[[Setup], Records[Dispatch]],
        near: Schedule | None,
        clearing: Clearing,
    ) -> None:
        super().__init__(setup, relaxed.day_ahead, near, clearing, Bids(setup))
        self.dispatch = relaxed  # replaced each time the markets clear again
        self.markets = markets
        self.aims = setup.stochastic

    def clear(self, restrictions: Restrictions, certain: bool) -> Records[Outcome]:
        try:
            self.dispatch = yield from self.markets(self.setup.restricted(restrictions))
        except InfeasibleError as error:
            if certain and not self.setup.searches:
                raise InfeasibleError(f"{error}\n  {_ONE_WAY}") from None
            return _failed(self.relaxed, f"No physical day-ahead schedule was found. With the closest one, {error}")
        return self.dispatch.day_ahead

    def open_market(self) -> Marketplace:
        """The market with the plants' commitment free again, since it may have counted on a store to burn a surplus."""
        plants = {plant: self.setup.day_ahead.problems[plant].program for plant in self.dispatch.setup.status}
        return self.relaxed.market.anew(plants)

    def _in_one_direction(self, outcome: Outcome, both_ways: Mask) -> Records[Outcome]:
        if not self.setup.stochastic:
            return (yield from super()._in_one_direction(outcome, both_ways))
        # Stoch's day-ahead plans of stores and links cost nothing, so they would run both ways wherever they are let.
        self.chosen[:] = True
        forward_flow, backward_flow = self.passages.flows(outcome.plans)
        forwards = forward_flow - backward_flow > 0
        if is_small(self.setup) and not self.widely:
            whole = market_for_all_scenarios(self.setup)
            search = cheapest_directions(self.bids, whole, self.chosen, self.dispatch.cost)
            directions = yield from _recorded(whole, search)
            forwards = directions.forwards if directions else forwards
        self.directed = self.passages.directed(self.relaxed.market, self.chosen, forwards)
        return (yield from self.clear(self.directed, certain=False))


def _cost_scale(outcome: Outcome) -> float:
    """A market's size in money: its cost, or its sellers' earnings if more, since balancing may cost nothing."""
    earnings = (outcome.prices[outcome.market.rows[member]] @ outcome.sales(member) for member in outcome.schedule)
    return max(abs(outcome.cost), sum(max(float(earned), 0.0) for earned in earnings))


def _direction_notes(outcome: Outcome) -> tuple[str, ...]:
    return tuple(note for note in outcome.notes if note == DIRECTIONS)


def _no_flow_message(outcome: Outcome, operator: PipelineOperator) -> str:
    """The message that no physical flow was found, naming the pipe that is furthest from one."""
    problem = outcome.market.problems[operator]
    assert problem.weymouth
    pipe, period = problem.pipes[int(abs(problem.weymouth.error(outcome.plans[operator])).argmax())]
    return (
        f"No physical gas flow was found that balances it. Pipe {pipe} in period {period + operator.offset} is "
        "furthest from carrying what its pressures imply: see its ends' pressure limits. --gas-physics linear lets a "
        "pipe carry less."
    )


def _market_label(outcome: Outcome) -> str:
    return f", scenario {outcome.market.scenario}" if outcome.market.scenario else ", day-ahead"


def _recorded(market: Marketplace, rounds: Heard[T]) -> Records[T]:
    """Run the rounds, and yield a record of each under the phase "physical"."""
    return recorded(rounds, lambda heard: RoundRecord(market, replace(heard, phase="physical"), {}))
