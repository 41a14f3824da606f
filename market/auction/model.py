"""The market as a Mesa model, in which one step is one round of the auction."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any

import mesa
import numpy as np
import pandas as pd

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.participant import Declaration
from seqeq.market.auction.engine import AgentEngine, release
from seqeq.market.auction.step_auction import StepAuction
from seqeq.market.clearing import BOTH_STAGES, Dispatch, Records, Schedule, Setup
from seqeq.market.clearing.dispatch import ROUND_COLUMNS
from seqeq.market.clearing.marketplace import RoundRecord
from seqeq.market.virtual.search import any_bidder
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block

_MARKETS = {"day_ahead": "day-ahead", BOTH_STAGES: "all scenarios"}
_PHASES = {"range": "price ranges, ", "ties": "sharing ties, ", "hull": "hull prices, ", "virtual": "virtual bidders, "}
_PHASES |= {"physical": "making it physical, "}

# Mesa logs every step, and libraries such as PyPSA would have that printed.
logging.getLogger("MESA").setLevel(logging.getLogger("MESA").level or logging.WARNING)


class SignalOperator(mesa.Agent):
    """The one agent whose own problem is a central model. It has posted its signal, if any, when the auction opens."""

    name = "signal operator"


class AuctionModel(mesa.Model):
    running: bool

    def __init__(
        self, setup: Setup, preferred: Schedule | None, script: Callable[[AgentEngine], Records[Dispatch]], rng: Any = 0
    ) -> None:
        super().__init__(rng=rng)
        SignalOperator(self)
        declaration = _declaration(setup)
        for member in setup.members:
            member.join(self, declaration, setup.scale.rate(member.carrier))
        self._setup, self._engine = setup, AgentEngine(self, setup, preferred)
        self.auctioneer = self._engine.auction.auctioneer
        release(self)
        self.round, self._record = 0, dict[str, Any]()
        self._report: RoundRecord | None = None
        self._script = self._engine.play(script)
        self._dispatch: Dispatch | None = None
        of_model = {column: lambda model, column=column: model._record[column] for column in ROUND_COLUMNS}
        of_agents = {"name": "name", "quantity": partial(_last_answer, setup.scale.hours)}
        self.datacollector = mesa.DataCollector(of_model, None if setup.case.window else of_agents)

    def step(self) -> None:
        """Post prices and hear the answers."""
        if not self.running:
            return
        try:
            report = next(self._script)
        except StopIteration as end:
            self._dispatch, self.running = end.value, False
            for member, problem, plan in (*end.value.day_ahead, *end.value.balancing[-1]):
                member.problem, member.plan = problem, plan
            return
        except BaseException:
            self.running = False
            raise
        self.round += 1
        self._report, self._record = report, (record := self._describe(report))
        for member, quantities in report.answers.items():
            member.note_answer(quantities)
        self.datacollector.collect(self)
        market = f"scenario {record['scenario']}" if record["scenario"] else _MARKETS[record["stage"]]
        state = "first offers" if np.isnan(record["imbalance"]) else f"imbalance {record['imbalance']:.3g}"
        state = (
            f"gap {record['gap']:,.2f}"
            if (record["stage"] == BOTH_STAGES or record["phase"] == "hull") and record["gap"] > 0
            else state
        )
        phase = _PHASES.get(record["phase"], "")
        self._setup.options.say(f"{market}{report.position}, round {self.round}: {phase}{state}")

    @property
    def prices(self) -> pd.DataFrame:
        """The prices posted in the latest round."""
        goods, prices = (self._report.market.goods, self._report.heard.prices) if self._report else ([], np.zeros(0))
        table = pd.DataFrame(goods, columns=["carrier", "location", "period", "scenario"])
        return table.assign(price=prices * self._setup.scale.prices(table["carrier"]))

    def _describe(self, report: RoundRecord) -> dict[str, Any]:
        market, heard = report.market, report.heard
        record = {"round": self.round, "stage": market.stage, "scenario": market.scenario, "phase": heard.phase}
        for carrier in CARRIERS:
            prices = heard.prices[market.carriers == carrier] * market.scale.price(carrier)
            # In one market for all scenarios, the prices of a place and period add up to its day-ahead price.
            count = len(prices) if market.stage != BOTH_STAGES else (self._setup.balancing.carriers == carrier).sum()
            record[f"{carrier}_price"] = float(prices.sum() / count) if count else np.nan
        record |= {"imbalance": heard.imbalance, "gap": heard.gap * market.scale.money}
        return record | {"offers": heard.offers, "limits": heard.limits}


def play_out(model: AuctionModel) -> Dispatch:
    """Hold the rounds that are left."""
    engine = model._engine
    engine.watched = False
    searching = (isinstance(engine.auction, StepAuction) and engine.setup.stochastic) or any_bidder(engine.setup)
    with engine.setup.searching() if searching else nullcontext():
        while model.running:
            model.step()
    if model._dispatch is None:
        raise InputError("this market stopped on an error; make a new one")
    return replace(model._dispatch, rounds=model.datacollector)


def _declaration(setup: Setup) -> Declaration:
    shown = cache(setup.unscaled)

    def declare(name: str, stage: str, block: Block) -> Ledger:
        return shown().declare(next(member for member in shown().members if member.name == name), stage, block)[0]

    return declare


def _last_answer(hours: float, agent: Any) -> float | None:
    """A trader's amount in its latest offer, summed over the periods."""
    return None if getattr(agent, "answer", None) is None else float(agent.answer.sum()) * hours
