"""Say why a market cannot balance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqeq.agents.lp.explaining import binding_limits
from seqeq.agents.messages import HORIZON, LOOKAHEAD, Good
from seqeq.agents.participant import BALANCING, DAY_AHEAD
from seqeq.market.clearing.marketplace import BOTH_STAGES, Marketplace
from seqeq.market.clearing.outcome import Outcome
from seqeq.market.clearing.regret import Limit, RegretCheck, operators
from seqeq.market.clearing.setup import Setup
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError, SeqeqError
from seqeq.scenarios.goods import CARBON, CARRIERS, GAS, RESERVES, TONNE, counted_as, rank_of
from seqeq.scenarios.text import printable
from seqeq.solver import NEGLIGIBLE, Deadline, Solver

_MOST_LISTED = 5
_LEAST_PRICE = 0.01  # of the highest price
_SECONDS = 60.0  # for finding out which good is short
_ELEMENTS = {"transfer limit": "border", "pressure limit": "node", "fuel limit": "zone"}
_SPAN_NAMES = {HORIZON: "over the horizon", LOOKAHEAD: "over the lookahead"}


def require_balance(outcome: Outcome) -> Outcome:
    """Return the outcome. If it proves that the market cannot balance, raise an error that says where and why."""
    if outcome.balanced or not outcome.converged:
        return outcome
    # If only pipes' directions or exact flow fail, the participants' LPs balance, and the engine's proof stands.
    market = outcome.market
    proofs = _proofs(market, integer=False) or [outcome]
    missing = [(imbalance, proof, rows) for proof in proofs for imbalance, rows in _by_period(proof).items()]
    missing.sort(key=lambda entry: entry[0])  # by scenario, then period
    listed = missing[:_MOST_LISTED]
    causes = {proof: _Causes(proof) for proof in {proof for _, proof, _ in listed}}
    lines = [_line(imbalance, proof, rows, causes[proof].of(imbalance)) for imbalance, proof, rows in listed]
    if len(missing) > _MOST_LISTED:
        lines.append(f"and {len(missing) - _MOST_LISTED} more")
    advice = " ".join(dict.fromkeys(_advice(imbalance) for imbalance, _, _ in missing))
    if market.stage not in (DAY_AHEAD, BALANCING, BOTH_STAGES):
        advice = f"That is in the {market.stage} market. {advice} Or raise the stage's move_limit."
    elif market.scenario:
        advice = "The day-ahead schedule cannot be delivered: allow more regulation, or loosen the limits named."
    raise InfeasibleError("\n  ".join(["the case is infeasible", *lines, advice]))


def least_short(market: Marketplace) -> Outcome | None:
    """For a market that no commitment balances: the plans that come closest, or None if there was no time."""
    proofs = _proofs(market, integer=True)
    return proofs[-1] if proofs else None  # the last has the least of every shortfall


def _proofs(market: Marketplace, integer: bool) -> list[Outcome]:
    """For each kind of good that is short: its least shortfall, with the slopes of that as prices.

    Goods in different units cannot be added, so they take turns. Power comes first, with as much gas and as many rights
    as it needs. So power is short only if plants or lines are, and else the blame falls on what the plants lack.
    With `integer`, integer columns are kept so, and there are no slopes.
    """
    joined = market.joined()
    program = replace(joined, cost=0 * joined.cost).with_soft_rows(market.sales(), 0, 0)
    balances, slack = np.arange(joined.height, program.height), np.arange(joined.width, program.width)
    solver, deadline = Solver(program), Deadline(_SECONDS)
    proofs: list[Outcome] = []
    turns = [_turn(good) for good in market.goods]
    day_ahead_fails = False
    for turn in sorted(set(turns)):
        if turn.in_scenario and day_ahead_fails:
            break
        in_turn = np.array([other == turn for other in turns])
        cost = np.append(np.zeros(joined.width), np.tile(in_turn, 2))
        solver.set_cost(cost)
        least = solver.solve_integer(NEGLIGIBLE, deadline, mip_rel_gap=0.01) if integer else solver.solve(deadline)
        if least.status != "optimal":
            return []
        short, over = least.x[slack].reshape(2, -1)
        if abs(short - over)[in_turn].max() > NEGLIGIBLE:
            prices = np.zeros(len(in_turn)) if integer else least.row_duals[balances]
            proofs.append(Outcome(market, market.split(least.x), prices, in_turn * (short - over)))
            day_ahead_fails = not turn.in_scenario
        elif integer and proofs:  # the latest plans have the least of every shortfall
            proofs[-1] = replace(proofs[-1], plans=market.split(least.x))
        # Later turns may not add to this one's shortfall.
        solver.set_bounds(slack[np.tile(in_turn, 2)], 0, least.x[slack][np.tile(in_turn, 2)].clip(0))
    return proofs


class _Turn(NamedTuple):
    """When a kind of good has its shortfall minimised: the lowest goes first."""

    in_scenario: bool
    rank: int  # carriers, then rights, then reserve
    carrier: str


def _turn(good: Good) -> _Turn:
    if good.carrier in CARRIERS:
        return _Turn(bool(good.scenario), rank_of(good.carrier), good.carrier)
    rank = len(CARRIERS) + 1 if good.carrier in RESERVES.values() else len(CARRIERS)
    return _Turn(bool(good.scenario), rank, good.carrier)


class _Shortfall(NamedTuple):
    scenario: str
    period: int
    carrier: str
    group: str  # that a right is for
    too_little: bool  # or else there is too much


def _by_period(proof: Outcome) -> dict[_Shortfall, list[int]]:
    """The rows of the goods that do not balance, grouped by the line of the message that reports them."""
    market = proof.market
    rows: dict[_Shortfall, list[int]] = {}
    for row in np.flatnonzero(abs(proof.shortfall) > NEGLIGIBLE).tolist():
        good = market.goods[row]
        group = "" if good.carrier in CARRIERS else good.location
        key = _Shortfall(good.scenario or market.scenario, good.period, good.carrier, group, proof.shortfall[row] > 0)
        rows.setdefault(key, []).append(row)
    return rows


def _line(imbalance: _Shortfall, proof: Outcome, rows: list[int], causes: list[str]) -> str:
    """One line of the message: what does not balance, when, by how much, and which limits cause it."""
    market, carrier, units = proof.market, imbalance.carrier, proof.market.scale.units
    amount = abs(proof.shortfall[rows]).sum() * market.scale.rate(carrier)
    rate = f"{amount:,.6g} {units.carriers[counted_as(carrier)].rate}"
    if carrier in RESERVES.values():
        what = f"the requirement for {_spelt(carrier)} exceeds what plants can hold by {rate}"
    elif carrier == CARBON:
        what = f"plants that must run pass the carbon cap by {amount * units.hours:,.6g} {TONNE}"
    elif carrier not in CARRIERS:
        volume = f"{amount * units.hours:,.6g} {units.gas_unit}"
        what = f"plants that must run pass the {_spelt(carrier)} of {imbalance.group} by {volume}"
    elif not imbalance.too_little:
        what = f"{carrier} supply that cannot fall exceeds demand by {rate}"
    elif carrier == GAS.name:
        what = f"gas is short: with the fuel of plants that must run, gas demand exceeds supply by {rate}"
    else:
        what = f"{carrier} demand exceeds supply by {rate}"
    if any(network.carrier == carrier for network in market.networks):
        what += f" at {', '.join(market.goods[row].location for row in rows[:_MOST_LISTED])}"
    if causes:
        what += f"; held back by {', '.join(causes[:_MOST_LISTED])}"
    offset = next(iter(market.problems)).offset  # the window's, which all members share
    period = _SPAN_NAMES.get(imbalance.period, f"period {imbalance.period + offset}")
    return printable(f"scenario {imbalance.scenario}, {period}: {what}" if imbalance.scenario else f"{period}: {what}")


def _advice(imbalance: _Shortfall) -> str:
    if imbalance.carrier in RESERVES.values():
        return "Lower the requirement, or let plants hold more."
    if imbalance.carrier not in CARRIERS:
        limit = "carbon cap" if imbalance.carrier == CARBON else _spelt(imbalance.carrier)
        return f"Raise the {limit}, add plants that it does not bind, or lower the demand."
    if not imbalance.too_little:
        return "Lower a minimum, loosen a limit or raise the demand."
    if imbalance.carrier == GAS.name:
        return "Add gas supply or plants that burn none, loosen a limit or lower the demand."
    return "Add capacity, loosen a limit or lower the demand."


class _Causes:
    """Finds the limits that cause a shortfall: those with a dual at the proof's prices, which peak where it is."""

    def __init__(self, proof: Outcome) -> None:
        self._market = market = proof.market
        self._prices = prices = proof.prices / abs(proof.prices).max()
        check = RegretCheck()
        check.examine(replace(proof, prices=prices), only=operators)
        binding = (limit for limit in check.limits if limit.shadow_price > _LEAST_PRICE)
        self._of_operators = sorted(binding, key=lambda limit: -limit.shadow_price)
        self._of_traders = [
            (trader, kind, period)
            for trader in proof.schedule
            for kind, period in binding_limits(market.problems[trader], prices[market.rows[trader]])
        ]

    def of(self, imbalance: _Shortfall) -> list[str]:
        """The names of the limits behind one shortfall. The traders' come first, the nearest in time leading."""
        nearest = sorted(self._of_traders, key=lambda limit: abs(limit[2] - imbalance.period))  # [2] is its period
        causes = [f"{trader.name} ({kind} in period {period + trader.offset})" for trader, kind, period in nearest]
        for good, price in zip(self._market.goods, self._prices, strict=True):
            other_reserve = good.carrier in RESERVES.values() and good.carrier != imbalance.carrier
            if other_reserve and good.period == imbalance.period and price > _LEAST_PRICE:
                causes.append(f"the requirement for {_spelt(good.carrier)}")
        carrier = imbalance.carrier
        limits = [limit for limit in self._of_operators if limit.carrier in CARRIERS or limit.carrier != carrier]
        concurrent = [limit for limit in limits if limit.period in (imbalance.period, *_SPAN_NAMES)]
        for limit in concurrent or limits:
            causes.append(
                "the carbon cap" if limit.carrier == CARBON else f"{_element(limit)} {limit.name} ({limit.limit})"
            )
        return list(dict.fromkeys(causes))


def _spelt(good: str) -> str:
    return good.replace("_", " ")


def no_schedule(setup: Setup, usual: list[Outcome] | None) -> SeqeqError:
    """The error for a design that found nothing deliverable. Where that is proven, `usual` is Seq's balancing."""
    try:
        for outcome in usual or ():
            require_balance(outcome)
    except InfeasibleError as error:
        return InfeasibleError(f"{error}\n  Nor can any other schedule of --design {setup.design.name}.")
    return NoAnswerError("no schedule that every scenario can deliver was found in time; raise --time-limit")


def _element(limit: Limit) -> str:
    """The word for what a limit applies to, such as a border or a node."""
    usual = CARRIERS[limit.carrier].link if limit.carrier in CARRIERS else limit.carrier.removesuffix("_cap")
    return _ELEMENTS.get(limit.limit, usual)
