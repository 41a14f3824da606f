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
    """One round is one proposed schedule, with all the auctions held on it. The first is Seq's."""
    market, options, weights = setup.day_ahead, setup.options, np.array(list(setup.case.probabilities.values()))
    scenarios = _Scenarios(setup, auction)
    usual = finish(auction.copy().clear(setup.sequential().day_ahead, Choice(share=True)))
    given = [finish(auction.copy().clear(held)) for held in setup.starts()]
    auction.open(market)
    opening = require_balance(finish(auction.balance()))
    proposal = first = replace(opening, plans=usual.plans) if usual.clears else opening
    auctioneer = auction.auctioneer
    assert auctioneer.cleared
    firm_cost = opening.cost - auctioneer.cleared.cheapest.objective
    planner = Planner(auctioneer.book, scenarios.linking(auction), scenarios.pieces, weights)
    # Without pipes the search is quick, so it goes on to an equilibrium whatever gap would do.
    gap = EQUILIBRIUM_GAP if options.gap is None else options.gap
    gap = gap if len(setup.case.tables["pipes"]) else min(gap, EQUILIBRIUM_GAP)
    best, solution, rounds = None, None, 0
    for start in (replace(opening, plans=outcome.plans) for outcome in given if outcome.clears):
        if planner.learn(scenarios.quantities(start), start.cost, scenarios.answers(start), None):
            best = start
    while True:
        answers = scenarios.answers(proposal)
        if planner.learn(scenarios.quantities(proposal), proposal.cost, answers, solution):
            best = proposal
        if not rounds:
            setup.leave_time_to_finish()
        rounds, auctioneer.rounds = rounds + 1, 0
        if not (cleared := _deliverable(auction)):
            raise no_schedule(setup, scenarios.outcomes(first))
        solution = auctioneer.cleared.cheapest
        reach, state_prices = planner.reach(solution, firm_cost), planner.state_prices(solution)
        if best:
            setup.keep(best.schedule.copy, planner.upper, planner.lower)
        left, later = planner.upper - planner.lower, setup.balancing
        prices = market.prices_of(later.goods, cleared.prices) + state_prices.sum(axis=0)
        missed = sum(float(answer.values[~answer.deliverable].sum()) for answer in answers)
        heard = Round("prices", prices, len(proposal.schedule), 0, left if np.isfinite(left) else np.nan, missed)
        yield RoundRecord(replace(later, stage=BOTH_STAGES), heard, proposal.schedule)
        proven = reach is None or left <= max(gap, 1e-9) * max(min(abs(planner.lower), abs(planner.upper)), 1) < np.inf
        if reach is None or proven or setup.deadline.passed or rounds >= options.max_rounds:
            break
        proposal = _between(best or cleared, cleared, reach)
    if best is None:
        raise no_schedule(setup, None)
    day_ahead = replace(best, prices=cleared.prices, converged=proven or rounds < options.max_rounds)
    return priced_in_advance(setup, day_ahead, scenarios.outcomes(best), state_prices, planner.lower, proven, gap)


def _between(start: Outcome, end: Outcome, share: float) -> Outcome:
    """Each participant mixes its two plans. The mix is feasible, since its LP is convex."""
    return replace(end, plans={m: start.plans[m] + share * (plan - start.plans[m]) for m, plan in end.plans.items()})


def _deliverable(auction: StepAuction) -> Outcome | None:
    """Clear the day-ahead book. None if its cuts shut out every schedule, with or without a shortfall."""
    try:
        cleared = _settled(finish(auction.balance()))
    except NoAnswerError:
        if auction.auctioneer.book.balances.solve().cheapest.status == "infeasible":
            return None
        raise
    return cleared if cleared.balanced else None


def _settled(outcome: Outcome) -> Outcome:
    if not outcome.converged:
        raise NoAnswerError("an auction on a proposed schedule did not end; raise --max-rounds")
    return outcome


class _Scenarios:
    """The balancing auctions. Each keeps its own book; but what a private operator has said is kept in one for all."""

    def __init__(self, setup: Setup, auction: StepAuction) -> None:
        self.setup, self._first, market = setup, auction.copy(), setup.balancing
        self._auctions: list[StepAuction] = []
        heavy = len(setup.case.tables["pipes"]) or len(market.goods) > _MANY_GOODS  # or Python's lock is the limit
        self._threads = setup.options.threads if heavy and not auction.private else 1
        self._bound = [cohort for cohort in market.cohorts if len(market.problems[cohort.members[0]].scheduled)]
        self._traders: list[Participant] = [member for cohort in self._bound for member in cohort.members]
        problems = [cohort.problem(market.problems) for cohort in self._bound]
        # The traders' own. At a limit a plant has two slopes. Its last basis gives the one on the side where it has
        # been; the other would tempt every idle plant into each proposal, and the search would stall.
        self._solvers = {name: [BestPlan(p, keep_basis=True) for p in problems] for name in setup.case.probabilities}
        periods = len(setup.case.periods)
        self._piece_of_period = np.arange(periods) if market.periods_apart(periods) else np.zeros(periods, int)
        of_good = self._piece_of_period[[good.period - 1 for good in market.goods]]
        self.pieces: tuple[Indices, Indices] = np.tile(self._piece_of_period, len(self._traders)), of_good

    def linking(self, day_ahead: StepAuction) -> Quantities:
        """The quantities that balancing depends on, by the columns of the day-ahead book."""
        own, periods = day_ahead.auctioneer.quantities(), len(self._piece_of_period)
        number = {m: i for i, m in enumerate(day_ahead.traders)}
        rows = (periods * np.array([number[m] for m in self._traders])[:, None] + np.arange(periods)).ravel()
        return Quantities(own.firm[rows], own.terms[rows], own.sizes[rows])

    def quantities(self, proposal: Outcome) -> Vector:
        return np.concatenate([proposal.schedule[trader] for trader in self._traders])

    def answers(self, proposal: Outcome) -> list[Answer]:
        return in_parallel(self._answer, self._markets(proposal), self._threads)

    def outcomes(self, proposal: Outcome) -> list[Outcome]:
        return in_parallel(self._outcome, self._markets(proposal), self._threads)

    def _markets(self, proposal: Outcome) -> list[tuple[StepAuction, Marketplace]]:
        markets = self.setup.scenarios(proposal.schedule)
        if not self._auctions:
            self._answer((self._first, markets[self.setup.typical(markets)]))
            self._auctions = [self._first if self._first.private else self._first.copy() for _ in markets]
        return list(zip(self._auctions, markets, strict=True))

    def _outcome(self, market: tuple[StepAuction, Marketplace]) -> Outcome:
        self._hold(*market)
        return market[0].outcome(converged=True)

    def _hold(self, auction: StepAuction, market: Marketplace) -> None:
        auction.begin()
        if auction.parties:
            auction.auctioneer.book.tidy()
        auction.open(market)
        if not finish(auction.settle()):
            _settled(auction.outcome(converged=False))

    def _answer(self, held: tuple[StepAuction, Marketplace]) -> Answer:
        auction, market = held
        auctioneer, (of_quantity, of_good) = auction.auctioneer, self.pieces
        try:
            self._hold(auction, market)
        except InfeasibleError:  # a trader cannot even bid on this schedule, and says how far off it is
            off, slopes = np.hstack([c.schedule_missed(c.problem(market.problems)) for c in self._bound])
            if not off.any():
                raise
            values = np.bincount(of_quantity, off).astype(float)
            return Answer(np.zeros(len(values), bool), values, slopes, np.zeros(len(of_good)))
        assert auctioneer.cleared
        balances, (solution, proof) = auctioneer.book.balances, auctioneer.cleared
        bidders, awards = auction.bidders, dict(zip(auction.parties, auctioneer.awards(solution.x), strict=True))
        asked = np.sum([bidder.asked(awards[cohort]) for cohort, bidder in bidders.items()], axis=0)

        def quoted(prices: Vector, with_costs: bool) -> Vector:
            own = zip(self._bound, self._solvers[market.scenario], strict=True)
            return np.concatenate([bidders[c].slopes(prices[market.cohorts[c]], best, with_costs) for c, best in own])

        values, prices = np.bincount(self._piece_of_period, asked).astype(float), balances.prices(solution)
        if proof is None:
            return Answer(np.ones(len(values), bool), values, quoted(prices, True), prices)
        missed, scarcity = np.bincount(of_good, abs(balances.shortfall(proof))), balances.prices(proof)
        fine = missed <= NEGLIGIBLE / 10
        slopes = np.where(fine[of_quantity], quoted(prices, True), quoted(scarcity, False))
        return Answer(fine, np.where(fine, values, missed), slopes, np.where(fine[of_good], prices, scarcity))
