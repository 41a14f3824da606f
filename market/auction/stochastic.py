"""Stoch by agents, scenario by scenario: hands out the problems, and lets the auctioneer's `Planner` do the rest."""

from dataclasses import replace

import numpy as np

from seqeq.agents.lp.best_plan import BestPlan
from seqeq.agents.messages import Quantities, Round
from seqeq.agents.participant import Participant
from seqeq.market.auction.planner import Answer, Planner
from seqeq.market.auction.step_auction import StepAuction
from seqeq.market.clearing import BOTH_STAGES, Choice, Dispatch, Marketplace, Outcome, Records, Setup, finish
from seqeq.market.clearing.rounds import RoundRecord
from seqeq.market.clearing.shortfall import no_schedule, require_balance
from seqeq.market.clearing.two_stage import EQUILIBRIUM_GAP, priced_in_advance
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError
from seqeq.solver import NEGLIGIBLE, Indices, Vector, in_parallel

_MANY_GOODS = 2000


def plan_by_scenario(setup: Setup, auction: StepAuction) -> Records[Dispatch]:
    """Search for Stoch's schedule. Each round proposes one, Seq's first, and holds all scenarios' auctions on it."""
    market, options = setup.day_ahead, setup.options
    weights = np.array(list(setup.case.probabilities.values()))
    scenarios = _Scenarios(setup, auction)
    sequential = finish(auction.copy().clear(setup.sequential().day_ahead, Choice(share=True)))
    starts = [finish(auction.copy().clear(start_market)) for start_market in setup.starts()]
    auction.open(market)
    opening = require_balance(finish(auction.balance()))
    proposal = first = replace(opening, plans=sequential.plans) if sequential.clears else opening
    auctioneer = auction.auctioneer
    assert auctioneer.cleared
    firm_cost = opening.cost - auctioneer.cleared.cheapest.objective
    planner = Planner(auctioneer.book, scenarios.linking(auction), scenarios.pieces, weights)
    # Without pipes the search is quick, so it goes on to an equilibrium whatever gap would do.
    gap = EQUILIBRIUM_GAP if options.gap is None else options.gap
    gap = gap if len(setup.case.tables["pipes"]) else min(gap, EQUILIBRIUM_GAP)
    best, solution = None, None
    rounds = 0
    for start in (replace(opening, plans=outcome.plans) for outcome in starts if outcome.clears):
        if planner.learn(scenarios.quantities(start), start.cost, scenarios.answers(start), None):
            best = start
    while True:
        answers = scenarios.answers(proposal)
        if planner.learn(scenarios.quantities(proposal), proposal.cost, answers, solution):
            best = proposal
        if rounds == 0:
            setup.leave_time_to_finish()
        rounds += 1
        auctioneer.rounds = 0
        if not (cleared := _deliverable(auction)):
            raise no_schedule(setup, scenarios.outcomes(first))
        solution = auctioneer.cleared.cheapest
        reach = planner.reach(solution, firm_cost)
        state_prices = planner.state_prices(solution)
        if best:
            setup.keep(best.schedule.copy, planner.upper, planner.lower)
        open_gap = planner.upper - planner.lower
        balancing = setup.balancing
        prices = market.prices_of(balancing.goods, cleared.prices) + state_prices.sum(axis=0)
        missed = sum(float(answer.values[~answer.deliverable].sum()) for answer in answers)
        reported_gap = open_gap if np.isfinite(open_gap) else np.nan
        latest = Round("prices", prices, len(proposal.schedule), gap=reported_gap, imbalance=missed)
        yield RoundRecord(replace(balancing, stage=BOTH_STAGES), latest, proposal.schedule)
        allowed_gap = max(gap, 1e-9) * max(min(abs(planner.lower), abs(planner.upper)), 1)
        proven = reach is None or open_gap <= allowed_gap < np.inf
        if reach is None or proven or setup.deadline.passed or rounds >= options.max_rounds:
            break
        proposal = _mixed(best or cleared, cleared, reach)
    if best is None:
        raise no_schedule(setup, None)
    day_ahead = replace(best, prices=cleared.prices, converged=proven or rounds < options.max_rounds)
    return priced_in_advance(setup, day_ahead, scenarios.outcomes(best), state_prices, planner.lower, proven, gap)


def _mixed(start: Outcome, end: Outcome, share: float) -> Outcome:
    """Move each plan by `share` of the way from `start` to `end`. The mix is feasible, since each LP is convex."""
    return replace(end, plans={m: start.plans[m] + share * (plan - start.plans[m]) for m, plan in end.plans.items()})


def _deliverable(auction: StepAuction) -> Outcome | None:
    """Clear the day-ahead book. None if its cuts shut out every schedule, with or without a shortfall."""
    try:
        cleared = _require_converged(finish(auction.balance()))
    except NoAnswerError:
        if auction.auctioneer.book.balances.solve().cheapest.status == "infeasible":
            return None
        raise
    return cleared if cleared.balanced else None


def _require_converged(outcome: Outcome) -> Outcome:
    if not outcome.converged:
        raise NoAnswerError("an auction on a proposed schedule did not end; raise --max-rounds")
    return outcome


class _Scenarios:
    """The balancing auctions: one for each scenario, or with private operators one for all, to reuse their limits."""

    def __init__(self, setup: Setup, auction: StepAuction) -> None:
        self.setup, market = setup, setup.balancing
        self._first = auction.copy()
        self._auctions: list[StepAuction] = []
        heavy = len(setup.case.tables["pipes"]) or len(market.goods) > _MANY_GOODS  # or Python's lock is the limit
        self._threads = setup.options.threads if heavy and not auction.private else 1
        self._scheduled_cohorts = [c for c in market.cohorts if len(market.problems[c.members[0]].scheduled)]
        self._traders: list[Participant] = [member for cohort in self._scheduled_cohorts for member in cohort.members]
        problems = [cohort.problem(market.problems) for cohort in self._scheduled_cohorts]
        # Each scenario keeps the traders' bases. At a limit a plant has two slopes, and its last basis gives that of
        # the side where it has been. The other would tempt every idle plant into each proposal, and stall the search.
        self._solvers = {name: [BestPlan(p, keep_basis=True) for p in problems] for name in setup.case.probabilities}
        periods = len(setup.case.periods)
        self._piece_of_period = np.arange(periods) if market.periods_apart(periods) else np.zeros(periods, int)
        of_good = self._piece_of_period[[good.period - 1 for good in market.goods]]
        self.pieces: tuple[Indices, Indices] = np.tile(self._piece_of_period, len(self._traders)), of_good

    def linking(self, day_ahead: StepAuction) -> Quantities:
        """The quantities that balancing depends on, by the columns of the day-ahead book."""
        quantities, periods = day_ahead.auctioneer.quantities(), len(self._piece_of_period)
        number = {m: i for i, m in enumerate(day_ahead.traders)}
        rows = (periods * np.array([number[m] for m in self._traders])[:, None] + np.arange(periods)).ravel()
        return Quantities(quantities.firm[rows], quantities.terms[rows], quantities.sizes[rows])

    def quantities(self, proposal: Outcome) -> Vector:
        return np.concatenate([proposal.schedule[trader] for trader in self._traders])

    def answers(self, proposal: Outcome) -> list[Answer]:
        return in_parallel(self._answer, self._markets(proposal), self._threads)

    def outcomes(self, proposal: Outcome) -> list[Outcome]:
        return in_parallel(self._outcome, self._markets(proposal), self._threads)

    def _markets(self, proposal: Outcome) -> list[tuple[StepAuction, Marketplace]]:
        """Each scenario's auction and market for a proposal. The first call also makes the auctions."""
        markets = self.setup.scenarios(proposal.schedule)
        if not self._auctions:
            self._answer((self._first, markets[self.setup.typical(markets)]))  # warms up the book that all start from
            self._auctions = [self._first if self._first.private else self._first.copy() for _ in markets]
        return list(zip(self._auctions, markets, strict=True))

    def _outcome(self, scenario: tuple[StepAuction, Marketplace]) -> Outcome:
        auction, market = scenario
        self._hold(auction, market)
        return auction.outcome(converged=True)

    def _hold(self, auction: StepAuction, market: Marketplace) -> None:
        """Clear the market in this auction, and raise if it does not converge."""
        auction.begin()
        if auction.parties:
            auction.auctioneer.book.tidy()
        auction.open(market)
        if not finish(auction.settle()):
            _require_converged(auction.outcome(converged=False))

    def _answer(self, scenario: tuple[StepAuction, Marketplace]) -> Answer:
        """Hold one scenario's auction. Returns each piece's cost or shortfall, with its slopes and prices."""
        auction, market = scenario
        auctioneer = auction.auctioneer
        of_quantity, of_good = self.pieces
        try:
            self._hold(auction, market)
        except InfeasibleError:  # a trader cannot even bid on this schedule, and says how far off it is
            misses = [c.schedule_missed(c.problem(market.problems)) for c in self._scheduled_cohorts]
            distance, slopes = np.hstack(misses)
            if not distance.any():
                raise
            values = np.bincount(of_quantity, distance).astype(float)
            return Answer(np.zeros(len(values), bool), values, slopes, np.zeros(len(of_good)))
        assert auctioneer.cleared
        balances = auctioneer.book.balances
        solution, proof = auctioneer.cleared
        bidders = auction.bidders
        awards = dict(zip(auction.parties, auctioneer.awards(solution.x), strict=True))
        asked = np.sum([bidder.asked(awards[cohort]) for cohort, bidder in bidders.items()], axis=0)

        def slopes_at(prices: Vector, with_costs: bool) -> Vector:
            pairs = zip(self._scheduled_cohorts, self._solvers[market.scenario], strict=True)
            return np.concatenate([bidders[c].slopes(prices[market.cohorts[c]], lp, with_costs) for c, lp in pairs])

        values = np.bincount(self._piece_of_period, asked).astype(float)
        prices = balances.prices(solution)
        if proof is None:
            return Answer(np.ones(len(values), bool), values, slopes_at(prices, True), prices)
        missed, scarcity = np.bincount(of_good, abs(balances.shortfall(proof))), balances.prices(proof)
        balanced = missed <= NEGLIGIBLE / 10
        slopes = np.where(balanced[of_quantity], slopes_at(prices, True), slopes_at(scarcity, False))
        prices = np.where(balanced[of_good], prices, scarcity)
        return Answer(balanced, np.where(balanced, values, missed), slopes, prices)
