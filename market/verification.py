"""Check the agents against the central model, market by market.

Schedules and prices are often not unique, so they are never compared as such. Costs are, and each engine's schedule
must be an equilibrium at the other's prices, which holds for any two optima of one LP.
"""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqeq.market.certificate import TOLERANCE, certify
from seqeq.market.conclusion import conclude
from seqeq.market.model import Market
from seqeq.market.regret import Examiner
from seqeq.market.result import Result
from seqeq.market.sequence import clear_balancing, clear_day_ahead, clear_stages
from seqeq.market.setting import Play
from seqeq.market.stage import Outcome
from seqeq.market.stochastic import play_stochastic
from seqeq.scenarios.case import Case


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
    checks: pd.DataFrame  # a row for each market, then the expected total

    @property
    def holds(self) -> bool:
        result = self.result
        return bool(result.status != "not_converged" and result.certificate.holds and self.checks["holds"].all())

    @property
    def summary(self) -> dict[str, Any]:
        checks = self.checks.astype(object).where(self.checks.notna(), None).to_dict("records")
        return {**self.result.summary, "holds": self.holds, "checks": checks}


def verify(case: Case | str | Path, design: str = "seq", **options: Any) -> Verification:
    """Play the market with agents, solve it centrally, and compare. Takes the options of `seqeq.run`."""
    market = Market(case, design=design, **options)
    play = market._finished()
    result = conclude(play)
    checks = _both_stages(play) if design == "stoch" else _in_sequence(play, market._posting.preferred)
    table, certificate = pd.DataFrame(checks), asdict(result.certificate)
    table[list(Check._fields[2:])] *= play.setting.units.money
    worst = table.assign(difference=abs(table["agents_cost"] - table["central_cost"]))
    worst = worst[["difference", "agents_regret", "central_regret"]].max(axis=1)
    return Verification(result, table.assign(holds=worst <= certificate["tolerance"] * certificate["market_size"]))


def _in_sequence(play: Play, preferred: Any) -> list[Check]:
    """The central model clears the very markets that the agents did, so also under the same signal and pipe flows."""
    setting, ours = play.setting, play.outcomes
    first = clear_day_ahead(setting, preferred, ranges=False, stage=play.day_ahead.stage)
    theirs = [first, *clear_stages(setting, [outcome.stage for outcome in play.balancing], ranges=False)]
    examiner, checks = Examiner(), []

    def regret(plans: Outcome, prices: Outcome) -> float:
        known = len(examiner.regrets)
        examiner.examine(replace(plans, prices=prices.prices))
        return max(each.regret for each in examiner.regrets[known:])

    for agents, central in zip(ours, theirs, strict=True):
        setting.options.say(f"cross-check: {agents.stage.scenario or 'day-ahead'}")
        regrets = regret(agents, central), regret(central, agents)
        checks.append(Check(agents.stage.name, agents.stage.scenario, agents.cost, central.cost, *regrets))
    # The total is the central model's own: with its schedule, if that is another.
    if not all(np.allclose(first.schedule[m], q, TOLERANCE, TOLERANCE) for m, q in play.day_ahead.schedule.items()):
        theirs[1:] = clear_balancing(setting, first.schedule, ranges=False)
    return [*checks, Check("total", "", play.cost, Play(setting, first, theirs[1:]).cost)]


def _both_stages(agents: Play) -> list[Check]:
    central = play_stochastic(agents.setting)

    def regret(plans: Play, prices: Play) -> float:
        first = replace(plans.day_ahead, prices=prices.day_ahead.prices)
        crossed = replace(plans, day_ahead=first, state_prices=prices.state_prices)
        return certify(crossed).certificate.max_regret / plans.setting.units.money

    return [Check("total", "", agents.cost, central.cost, regret(agents, central), regret(central, agents))]
