"""Check the agents against the central model, market by market.

Schedules and prices are often not unique, so they are never compared as such. Costs are, and each engine's schedule
must be an equilibrium at the other's prices, which holds for any two optima of one LP.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.agents.kinds.virtual_bidder import bidders_among
from seqeq.market.central.sequence import central_for, clear_balancing, clear_day_ahead
from seqeq.market.checking import checked
from seqeq.market.clearing import Dispatch, Outcome, Posting, Schedule, finish
from seqeq.market.clearing.regret import RegretCheck
from seqeq.market.clearing.walk import walk_on
from seqeq.market.design import Design
from seqeq.market.options import BASELINE
from seqeq.market.results.certificate import TOLERANCE, certify
from seqeq.market.results.result import Result
from seqeq.market.search.stochastic import clear_at_once
from seqeq.market.simulation.day import Players, certified, clear
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.solver import Deadline, in_parallel

_SAME_POSITION = 1e-3  # virtual bidders' positions that differ by no more count as the same
_SEVERAL = (
    "There are several equilibria. The agents and the central model found different positions for the virtual "
    "bidders, which cost {} and {}, and each is certified."
)


class Check(NamedTuple):
    stage: str
    scenario: str
    agents_cost: float
    central_cost: float
    agents_regret: float = np.nan  # the largest, with the agents' schedule at the central prices
    central_regret: float = np.nan  # and with the central schedule at the agents' prices


@dataclass(frozen=True, eq=False)
class Verification:
    result: Result  # the agents'
    checks: pd.DataFrame  # a row for each market, then the expected total; in a long run, for each `window`

    @property
    def holds(self) -> bool:
        result = self.result
        return bool(result.status != "not_converged" and result.certificate.holds and self.checks["holds"].all())

    @property
    def summary(self) -> dict[str, Any]:
        checks = self.checks.astype(object).where(self.checks.notna(), None).to_dict("records")
        return {**self.result.summary, "holds": self.holds, "checks": checks}


def verify(case: AnyCase, design: str | Design = BASELINE, **options: Any) -> Verification:
    """Play the market with agents, solve it centrally, and compare.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        design: A built-in design's name, or a `Design`.
        **options: Those of `seqeq.run`, but for `engine`.

    Examples:
        >>> seqeq.verify("five-unit-344").holds
        True
    """
    if (chosen := checked(design=design, **options)).engine != "agents":
        raise InputError("verify runs both engines; leave out `engine`")
    result = Simulation(as_case(case), chosen, _CrossCheck()).result()
    checks = result.details.pop("checks")
    return Verification(result, pd.DataFrame(checks, columns=None if checks else [*Check._fields, "holds"]))


class _CrossCheck(Players):
    """Players who check each day's result against the central model."""

    def hear(self, dispatch: Dispatch, result: Result) -> Result:
        if not dispatch.cleared:
            return replace(result, details=result.details | {"checks": []})
        assert dispatch.posting
        return _with_checks(dispatch.posting, dispatch, result)


def _with_checks(posting: Posting, physical: Dispatch, result: Result) -> Result:
    """The agents' result for one day, with the `checks` among its details."""
    dispatch = physical.convex  # the theorem that the engines agree is about the relaxed model
    checks = _both_stages(dispatch) if dispatch.setup.stochastic else _in_sequence(dispatch, posting.pick)
    search_checks, leeway = _commitments(posting, dispatch) if dispatch.committed else ([], 0.0)
    if dispatch.unheld:  # there are virtual bidders
        search_checks, result = _equilibria(posting, dispatch, result)
    certificate = result.certificate
    table = pd.DataFrame([*search_checks, *checks])
    table[["agents_cost", "central_cost", "agents_regret", "central_regret"]] *= dispatch.setup.scale.money
    worst = table.assign(difference=abs(table["agents_cost"] - table["central_cost"]))
    worst = worst[["difference", "agents_regret", "central_regret"]].max(axis=1)
    worst[table["stage"] == "commitment"] -= leeway * dispatch.setup.scale.money
    table["holds"] = worst <= certificate.tolerance * certificate.market_size
    if dispatch.unheld:  # the first row compares equilibria, whose costs may differ
        table.loc[0, "holds"] = certificate.holds and result.details["virtual_bidding"]["central_certified"]
    return replace(result, details=result.details | {"checks": table.to_dict("records")})


def _centrally(posting: Posting) -> Dispatch:
    """Clear the day again with the central engine and a fresh time limit. Return the relaxed model's dispatch."""
    setup = copy.copy(posting.setup)
    setup.options, setup.operators = replace(setup.options, engine="central"), None
    setup.limit, setup.deadline = Deadline(setup.options.time_limit), Deadline(setup.options.time_limit)
    return clear(replace(posting, setup=setup)).convex


def _equilibria(posting: Posting, agents: Dispatch, result: Result) -> tuple[list[Check], Result]:
    """Compare the engines' equilibria of virtual bidders. Return the check, and the result with the findings added.

    The positions may differ, if both are certified.
    """
    central = _centrally(posting)
    central_result = certified(central)
    agents_proof, central_proof = result.certificate, central_result.certificate
    bidders = bidders_among(central.setup.members)
    differences = (abs(central.day_ahead.schedule[b] - agents.day_ahead.schedule[b]).max() for b in bidders)
    several = agents_proof.holds and central_proof.holds and any(size > _SAME_POSITION for size in differences)
    exact = central_result.details["virtual_bidding"]["joint_conditions"]
    findings = {"joint_conditions": exact, "central_certified": central_proof.holds, "several": bool(several)}
    costs = (result.case.units.cash(either.expected_cost.total) for either in (result, central_result))
    details = {"virtual_bidding": result.details["virtual_bidding"] | findings}
    details["notes"] = [*result.notes, _SEVERAL.format(*costs)] if several else result.notes
    money = posting.setup.scale.money
    regrets = agents_proof.max_regret / money, central_proof.max_regret / money
    check = Check("equilibrium", "", agents.cost, central.cost, *regrets)
    return [check], replace(result, details=result.details | details)


def _commitments(posting: Posting, agents: Dispatch) -> tuple[list[Check], float]:
    """Compare the costs of the engines' commitments. Return the checks, and the leeway that the searches' gaps leave.

    Several commitments can cost the same, so the other checks use the agents' one.
    """
    both = agents, _centrally(posting)
    costs = [d.cost if posting.setup.stochastic else d.day_ahead.offered_cost for d in both]
    searches = [d.committed for d in both]
    hulls = [search.hull.offered_cost for search in searches if search and search.hull]
    checks = [Check("commitment", "", *costs), *([Check("hull", "", *hulls)] if hulls else [])]
    return checks, max(cost - search.bound for cost, search in zip(costs, searches, strict=True) if search)


def _in_sequence(dispatch: Dispatch, pick: Schedule | None) -> list[Check]:
    """Check each market, then the total. The agents' own are cleared centrally, with the same signal and pipe flows."""
    setup = dispatch.setup
    central_of = {dispatch.day_ahead: clear_day_ahead(setup, pick, dispatch.day_ahead.market)}
    for parent in dict.fromkeys(node.parent for node in setup.nodes[1:]):
        siblings = [dispatch.outcomes[number] for number in setup.children_of(parent)]  # all of one stage
        if siblings[0] in dispatch.balancing:
            central_of |= zip(siblings, clear_balancing(setup, [outcome.market for outcome in siblings]), strict=True)
        else:
            central_of |= {outcome: finish(central_for(setup).clear(outcome.market)) for outcome in siblings}
    markets = list(zip(setup.nodes, dispatch.outcomes, strict=True))

    def check_some(numbers: range) -> list[Check]:
        """Check these markets in turn, each from the solvers of the last."""
        regret_check, checks = RegretCheck(), []
        for node, agents in (markets[number] for number in numbers):
            setup.options.say(f"cross-check: {node.label or 'day-ahead'}")
            central = central_of[agents]
            replaced = dispatch.outcomes[node.parent].provisional if agents in dispatch.balancing else 0.0
            regrets = _regret(regret_check, agents, central), _regret(regret_check, central, agents)
            checks.append(Check(node.stage.name, node.label, agents.cost - replaced, central.cost - replaced, *regrets))
        return checks

    threads = setup.options.threads if setup.balancing.networks else 1  # without them Python's lock is the limit
    size = math.ceil(len(markets) / threads)
    batches = [range(len(markets))[start : start + size] for start in range(0, len(markets), size)]
    checks = [check for batch in in_parallel(check_some, batches, threads) for check in batch]
    # The total is the central model's own: from its schedule on, if that is another.
    first, *later = (central_of[outcome] for outcome in dispatch.outcomes)
    same = all(np.allclose(first.schedule[m], q, TOLERANCE, TOLERANCE) for m, q in dispatch.day_ahead.schedule.items())
    if setup.has_markets_between:
        _, *later = finish(walk_on(setup, central_for(setup), [first], setup.options.threads))
    elif not same:
        later = clear_balancing(setup, setup.scenarios(first.schedule))
    return [*checks, Check("total", "", dispatch.cost, Dispatch(setup, [first, *later]).cost)]


def _regret(check: RegretCheck, plans: Outcome, prices: Outcome) -> float:
    """The largest regret of one outcome's plans at the other's prices."""
    earlier = len(check.regrets)
    check.examine(replace(plans, prices=prices.prices))  # appends to its regrets
    return max(entry.regret for entry in check.regrets[earlier:])


def _both_stages(agents: Dispatch) -> list[Check]:
    """Check a plan for all scenarios, as under Stoch, against the central model's."""
    central = clear_at_once(agents.setup)

    def regret(plans: Dispatch, prices: Dispatch) -> float:
        first = replace(plans.day_ahead, prices=prices.day_ahead.prices)
        crossed = replace(plans.with_day_ahead(first), state_prices=prices.state_prices)
        return certify(crossed).certificate.max_regret / plans.setup.scale.money

    return [Check("total", "", agents.cost, central.cost, regret(agents, central), regret(central, agents))]
