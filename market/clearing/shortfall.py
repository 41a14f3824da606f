"""Say why a market cannot balance."""

from dataclasses import replace

import numpy as np

from seqeq.agents.lp.explaining import binding_limits
from seqeq.agents.messages import HORIZON, LOOKAHEAD, Good
from seqeq.market.clearing.regret import Limit, RegretCheck, operators
from seqeq.market.clearing.setup import Setup
from seqeq.market.clearing.stage import Outcome
from seqeq.scenarios.errors import InfeasibleError, NoAnswerError, SeqeqError
from seqeq.scenarios.goods import CARBON, CARRIERS, RESERVES, TONNE, counted_as
from seqeq.scenarios.text import printable
from seqeq.solver import NEGLIGIBLE

_SHOWN = 5
_ELEMENTS = {"transfer limit": "border", "pressure limit": "node", "fuel limit": "zone"}
_STRETCHES = {HORIZON: "over the horizon", LOOKAHEAD: "over the lookahead"}


def require_balance(outcome: Outcome) -> Outcome:
    """Pass the outcome on, unless it proves that the market cannot balance."""
    if outcome.balanced or not outcome.converged:
        return outcome
    # The prices of the least shortfall are highest where it is, and an operator's duals at them are its causes.
    check = RegretCheck()
    check.examine(replace(outcome, prices=(prices := outcome.prices / abs(outcome.prices).max())), only=operators)
    limits = sorted((limit for limit in check.limits if limit.shadow_price > 0.01), key=lambda x: -x.shadow_price)
    stage, missing = outcome.stage, dict[tuple[str, int, str, bool], list[tuple[Good, float]]]()
    own = [(m, *limit) for m in outcome.schedule for limit in binding_limits(stage.problems[m], prices[stage.rows[m]])]
    units, offset = stage.scale.units, next(iter(stage.problems)).offset
    for row in np.flatnonzero(abs(outcome.shortfall) > NEGLIGIBLE):
        good, amount = stage.goods[row], outcome.shortfall[row]
        key = good.scenario or stage.scenario, good.period, good.carrier, amount > 0
        missing.setdefault(key, []).append((good, abs(amount) * stage.scale.rate(good.carrier)))
    lines = []
    for (scenario, period, carrier, short), found in sorted(missing.items())[:_SHOWN]:
        amount, unit = sum(amount for _, amount in found), units.carriers[counted_as(carrier)].rate
        what = f"{carrier} demand exceeds supply" if short else f"{carrier} supply that cannot fall exceeds demand"
        if carrier in RESERVES.values():
            what = f"the requirement for {carrier.replace('_', ' ')} exceeds what plants can hold"
        elif carrier not in CARRIERS:
            what = f"plants that must run pass the {carrier.replace('_', ' ')} of {found[0][0].location}"
            what = "plants that must run pass the carbon cap" if carrier == CARBON else what
            amount, unit = amount * units.hours, TONNE if carrier == CARBON else units.gas_unit
        line = f"scenario {scenario}, " * bool(scenario) + _STRETCHES.get(period, f"period {period + offset}")
        line += f": {what} by {amount:,.6g} {unit}"
        if any(network.carrier == carrier for network in stage.networks):
            line += f" at {', '.join(good.location for good, _ in found[:_SHOWN])}"
        reserves = set(RESERVES.values()) - {carrier}
        near = [limit for limit in limits if limit.period in (period, *_STRETCHES)] or limits
        nearest = sorted(own, key=lambda limit: abs(limit[2] - period))
        causes = dict.fromkeys(f"{member.name} ({kind} in period {t + offset})" for member, kind, t in nearest)
        scarce = (g for g, price in zip(stage.goods, prices, strict=True) if price > 0.01 and g.period == period)
        causes |= {f"the requirement for {g.carrier.replace('_', ' ')}": None for g in scarce if g.carrier in reserves}
        causes |= dict.fromkeys(
            "the carbon cap" if x.carrier == CARBON else f"{_element(x)} {x.name} ({x.limit})" for x in near
        )
        lines.append(printable(line + (f"; held back by {', '.join(list(causes)[:_SHOWN])}" if causes else "")))
    if len(missing) > _SHOWN:
        lines.append(f"and {len(missing) - _SHOWN} more")
    advice = "Add capacity, loosen a limit or lower the demand."
    if stage.scenario:
        advice = "The day-ahead schedule cannot be delivered: allow more regulation, or loosen the limits named."
    raise InfeasibleError("\n  ".join(["the case is infeasible", *lines, advice]))


def no_schedule(setup: Setup, usual: list[Outcome] | None) -> SeqeqError:
    """The error for a design that found nothing deliverable. Where that is proven, Seq's balancing explains it."""
    try:
        for outcome in usual or ():
            require_balance(outcome)
    except InfeasibleError as error:
        return InfeasibleError(f"{error}\n  Nor can any other schedule of --design {setup.options.design}.")
    return NoAnswerError("no schedule that every scenario can deliver was found in time; raise --time-limit")


def _element(limit: Limit) -> str:
    usual = CARRIERS[limit.carrier].link if limit.carrier in CARRIERS else limit.carrier.removesuffix("_cap")
    return _ELEMENTS.get(limit.limit, usual)
