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

_SHOWN = 5
_MATTERS = 0.01  # of the highest price
_SECONDS = 60.0  # for finding out which good is short
_ELEMENTS = {"transfer limit": "border", "pressure limit": "node", "fuel limit": "zone"}
_STRETCHES = {HORIZON: "over the horizon", LOOKAHEAD: "over the lookahead"}


def require_balance(outcome: Outcome) -> Outcome:
    """Pass the outcome on, unless it proves that the market cannot balance."""
    if outcome.balanced or not outcome.converged:
        return outcome
    # If only pipes' directions or exact flow fail, the participants' LPs balance, and the engine's proof stands.
    market, proofs = outcome.market, _proofs(outcome.market, whole=False) or [outcome]
    missing = [(when, proof, rows) for proof in proofs for when, rows in _by_period(proof).items()]
    missing.sort(key=lambda found: found[0])
    causes = {proof: _Causes(proof) for proof in {proof for _, proof, _ in missing[:_SHOWN]}}
    lines = [_line(when, proof, rows, causes[proof].of(when)) for when, proof, rows in missing[:_SHOWN]]
    if len(missing) > _SHOWN:
        lines.append(f"and {len(missing) - _SHOWN} more")
    advice = " ".join(dict.fromkeys(_advice(when) for when, _, _ in missing))
    if market.stage not in (DAY_AHEAD, BALANCING, BOTH_STAGES):
        advice = f"That is in the {market.stage} market. {advice} Or raise the stage's move_limit."
    elif market.scenario:
        advice = "The day-ahead schedule cannot be delivered: allow more regulation, or loosen the limits named."
    raise InfeasibleError("\n  ".join(["the case is infeasible", *lines, advice]))


def least_short(market: Marketplace) -> Outcome | None:
    """For a market that no commitment balances: the plans that come closest, or None if there was no time."""
    proofs = _proofs(market, whole=True)
    return proofs[-1] if proofs else None


def _proofs(market: Marketplace, whole: bool) -> list[Outcome]:
    """For each kind of good that is short: its least shortfall, with the slopes of that as prices.

    Goods in different units cannot be added, so they take turns. Power comes first, with as much gas and as many rights
    as it needs. So power is short only if plants or lines are, and else the blame falls on what the plants lack.
    With `whole`, integer columns are kept so, and there are no slopes.
    """
    joined = market.joined()
    program = replace(joined, cost=0 * joined.cost).with_soft_rows(market.sales(), 0, 0)
    balances, slack = np.arange(joined.height, program.height), np.arange(joined.width, program.width)
    solver, deadline, proofs = Solver(program), Deadline(_SECONDS), list[Outcome]()
    turns, day_ahead_fails = [_turn(good) for good in market.goods], False
    for turn in sorted(set(turns)):
        if turn.in_scenario and day_ahead_fails:
            break
        own = np.array([each == turn for each in turns])
        cost = np.append(np.zeros(joined.width), np.tile(own, 2))
        solver.set_cost(cost)
        least = solver.solve_integer(NEGLIGIBLE, deadline, mip_rel_gap=0.01) if whole else solver.solve(deadline)
        if least.status != "optimal":
            return []
        short, over = least.x[slack].reshape(2, -1)
        if abs(short - over)[own].max() > NEGLIGIBLE:
            prices = np.zeros(len(own)) if whole else least.row_duals[balances]
            proofs.append(Outcome(market, market.split(least.x), prices, own * (short - over)))
            day_ahead_fails = not turn.in_scenario
        elif whole and proofs:  # the latest plans have the least of every shortfall
            proofs[-1] = replace(proofs[-1], plans=market.split(least.x))
        solver.set_bounds(slack[np.tile(own, 2)], 0, least.x[slack][np.tile(own, 2)].clip(0))
    return proofs


class _Turn(NamedTuple):
    in_scenario: bool
    rank: int  # carriers, then rights, then reserve
    carrier: str


def _turn(good: Good) -> _Turn:
    if good.carrier in CARRIERS:
        return _Turn(bool(good.scenario), rank_of(good.carrier), good.carrier)
    return _Turn(bool(good.scenario), len(CARRIERS) + (good.carrier in RESERVES.values()), good.carrier)


class _Shortfall(NamedTuple):
    scenario: str
    period: int
    carrier: str
    group: str  # that a right is for
    short: bool  # or else there is too much


def _by_period(proof: Outcome) -> dict[_Shortfall, list[int]]:
    """The rows of the goods that do not balance."""
    market, found = proof.market, dict[_Shortfall, list[int]]()
    for row in np.flatnonzero(abs(proof.shortfall) > NEGLIGIBLE).tolist():
        good = market.goods[row]
        group = "" if good.carrier in CARRIERS else good.location
        when = _Shortfall(good.scenario or market.scenario, good.period, good.carrier, group, proof.shortfall[row] > 0)
        found.setdefault(when, []).append(row)
    return found


def _line(when: _Shortfall, proof: Outcome, rows: list[int], causes: list[str]) -> str:
    market, carrier, units = proof.market, when.carrier, proof.market.scale.units
    amount = abs(proof.shortfall[rows]).sum() * market.scale.rate(carrier)
    rate = f"{amount:,.6g} {units.carriers[counted_as(carrier)].rate}"
    if carrier in RESERVES.values():
        what = f"the requirement for {_spelt(carrier)} exceeds what plants can hold by {rate}"
    elif carrier == CARBON:
        what = f"plants that must run pass the carbon cap by {amount * units.hours:,.6g} {TONNE}"
    elif carrier not in CARRIERS:
        volume = f"{amount * units.hours:,.6g} {units.gas_unit}"
        what = f"plants that must run pass the {_spelt(carrier)} of {when.group} by {volume}"
    elif not when.short:
        what = f"{carrier} supply that cannot fall exceeds demand by {rate}"
    elif carrier == GAS.name:
        what = f"gas is short: with the fuel of plants that must run, gas demand exceeds supply by {rate}"
    else:
        what = f"{carrier} demand exceeds supply by {rate}"
    if any(network.carrier == carrier for network in market.networks):
        what += f" at {', '.join(market.goods[row].location for row in rows[:_SHOWN])}"
    if causes:
        what += f"; held back by {', '.join(causes[:_SHOWN])}"
    period = _STRETCHES.get(when.period, f"period {when.period + next(iter(market.problems)).offset}")
    return printable(f"scenario {when.scenario}, {period}: {what}" if when.scenario else f"{period}: {what}")


def _advice(when: _Shortfall) -> str:
    if when.carrier in RESERVES.values():
        return "Lower the requirement, or let plants hold more."
    if when.carrier not in CARRIERS:
        limit = "carbon cap" if when.carrier == CARBON else _spelt(when.carrier)
        return f"Raise the {limit}, add plants that it does not bind, or lower the demand."
    if not when.short:
        return "Lower a minimum, loosen a limit or raise the demand."
    if when.carrier == GAS.name:
        return "Add gas supply or plants that burn none, loosen a limit or lower the demand."
    return "Add capacity, loosen a limit or lower the demand."


class _Causes:
    """The prices of a least shortfall are highest where it is, and the limits that have a dual at them cause it."""

    def __init__(self, proof: Outcome) -> None:
        self._market = market = proof.market
        self._prices = prices = proof.prices / abs(proof.prices).max()
        check = RegretCheck()
        check.examine(replace(proof, prices=prices), only=operators)
        binding = (limit for limit in check.limits if limit.shadow_price > _MATTERS)
        self._of_operators = sorted(binding, key=lambda limit: -limit.shadow_price)
        self._of_traders = [
            (trader, kind, period)
            for trader in proof.schedule
            for kind, period in binding_limits(market.problems[trader], prices[market.rows[trader]])
        ]

    def of(self, when: _Shortfall) -> list[str]:
        """The nearest in time come first."""
        nearest = sorted(self._of_traders, key=lambda limit: abs(limit[2] - when.period))
        causes = [f"{trader.name} ({kind} in period {period + trader.offset})" for trader, kind, period in nearest]
        for good, price in zip(self._market.goods, self._prices, strict=True):
            other_reserve = good.carrier in RESERVES.values() and good.carrier != when.carrier
            if other_reserve and good.period == when.period and price > _MATTERS:
                causes.append(f"the requirement for {_spelt(good.carrier)}")
        limits = [limit for limit in self._of_operators if limit.carrier in CARRIERS or limit.carrier != when.carrier]
        for limit in [limit for limit in limits if limit.period in (when.period, *_STRETCHES)] or limits:
            causes.append(
                "the carbon cap" if limit.carrier == CARBON else f"{_element(limit)} {limit.name} ({limit.limit})"
            )
        return list(dict.fromkeys(causes))


def _spelt(good: str) -> str:
    return good.replace("_", " ")


def no_schedule(setup: Setup, usual: list[Outcome] | None) -> SeqeqError:
    """The error for a design that found nothing deliverable. Where that is proven, Seq's balancing explains it."""
    try:
        for outcome in usual or ():
            require_balance(outcome)
    except InfeasibleError as error:
        return InfeasibleError(f"{error}\n  Nor can any other schedule of --design {setup.design.name}.")
    return NoAnswerError("no schedule that every scenario can deliver was found in time; raise --time-limit")


def _element(limit: Limit) -> str:
    usual = CARRIERS[limit.carrier].link if limit.carrier in CARRIERS else limit.carrier.removesuffix("_cap")
    return _ELEMENTS.get(limit.limit, usual)
