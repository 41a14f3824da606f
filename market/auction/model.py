"""The market as a Mesa model, in which one step is one round of an auction."""

import logging
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cache
from typing import Any

import mesa
import numpy as np
import pandas as pd

from seqeq.agents.lp.ledger import Ledger
from seqeq.agents.participant import BALANCING, DAY_AHEAD, Declaration
from seqeq.market.auction.engine import AgentEngine, release
from seqeq.market.clearing import BOTH_STAGES, Dispatch, Records, Setup
from seqeq.market.clearing.rounds import RoundRecord
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import Block

Script = Generator[RoundRecord | None, None, Any]  # yields None when a day's agents have taken their seats
_PHASES = {"range": "price ranges, ", "ties": "sharing ties, ", "hull": "hull prices, ", "virtual": "virtual bidders, "}
_PHASES |= {"physical": "making it physical, "}
# Mesa logs every step, and libraries such as PyPSA would have that printed.
logging.getLogger("MESA").setLevel(logging.getLogger("MESA").level or logging.WARNING)


class SignalOperator(mesa.Agent):
    """The one agent whose own problem is a central model. It has posted its signal, if any, when the auction opens."""

    name = "signal operator"


class AuctionModel(mesa.Model):
    """It follows a script, which holds one day's auctions or those of many days."""

    running: bool
    watched = False  # whether somebody steps through the rounds, and so may look at the agents

    def __init__(self, rng: Any = 0) -> None:
        super().__init__(rng=rng)
        self.round = 0
        self._latest: RoundRecord | None = None
        self._seated: list[mesa.Agent] = []
        self._ended_with: list[Any] = []

    def follow(self, script: Script) -> None:
        """Begin the script, as far as the first day's agents take their seats."""
        self._script = script
        next(script)

    def hold(self, setup: Setup, markets: Callable[[AgentEngine], Records[Dispatch]]) -> Script:
        """The part of a script for one day: its agents replace the day before's, and the `markets` are held."""
        self._seat(setup)
        yield None
        dispatch = yield from markets(self._engine)
        # For whoever looks at the agents afterwards, each keeps its plan in the last scenario's market.
        for member, problem, plan in (*dispatch.day_ahead, *dispatch.balancing[-1]):
            member.problem, member.plan = problem, plan
        return replace(dispatch, rounds=self._rounds, answers=self._answers)

    def step(self) -> None:
        """Post prices and hear the answers."""
        if not self.running:
            return
        try:
            while (record := next(self._script)) is None:
                pass
        except StopIteration as end:
            self._ended_with.append(end.value)
            self.running = False
            return
        except BaseException:
            self.running = False
            raise
        self.round += 1
        self._note(record)

    def play_out(self) -> Any:
        """Hold the rounds that are left, and return what the script ends with."""
        self.watched = self._engine.watched = False
        while self.running:
            self.step()
        if not self._ended_with:
            raise InputError("this market stopped on an error; make a new one")
        return self._ended_with[0]

    @property
    def latest_round(self) -> dict[str, Any]:
        """Its row in the table of rounds."""
        return self._rounds[-1]

    @property
    def prices(self) -> pd.DataFrame:
        """The prices posted in the latest round."""
        goods, prices = (self._latest.market.goods, self._latest.heard.prices) if self._latest else ([], np.zeros(0))
        table = pd.DataFrame(goods, columns=["carrier", "location", "period", "scenario"])
        table["period"] += self._setup.members[0].offset
        return table.assign(price=prices * self._setup.scale.prices(table["carrier"]))

    def _seat(self, setup: Setup) -> None:
        """Replace the agents of the day before by this day's, and start its records."""
        for agent in self._seated:
            agent.remove()
        signal_operator = SignalOperator(self)
        declaration = _declaration(setup)
        for member in setup.members:
            member.join(self, declaration, setup.scale.rate(member.carrier), setup.scale.hours)
        self._setup = setup
        self._engine = AgentEngine(self, setup, self.watched, self._keeps_answers(setup))
        self.auctioneer = self._engine.auction.auctioneer
        self._seated = [signal_operator, *setup.members, *self._engine.agents]
        self._rounds: list[dict[str, Any]] = []  # the day's
        self._answers: list[dict[str, float]] = []
        release(self)  # from Mesa's count of ids, which would keep this model in memory

    def _keeps_answers(self, setup: Setup) -> bool:
        """Whether to record each round's answers. In a long run the lab shows only the first window's."""
        return not setup.case.window or setup.case.window.number == 1

    def _note(self, record: RoundRecord) -> None:
        self._latest = record
        self._rounds.append(row := self._row(record))
        for member, quantities in record.answers.items():
            member.note_answer(quantities)
        if self._keeps_answers(self._setup):
            amounts = {member.name: member.amount_answered() for member in self._setup.members}
            self._answers.append({name: amount for name, amount in amounts.items() if amount is not None})
        if self._setup.options.progress:
            self._setup.options.say(_progress(row, record.position))

    def _row(self, record: RoundRecord) -> dict[str, Any]:
        """A round's row in the table of rounds, with the mean price of each carrier."""
        market, heard = record.market, record.heard
        row = {"round": len(self._rounds) + 1, "stage": market.stage, "scenario": market.scenario, "phase": heard.phase}
        # In one market for all scenarios, the prices of a place and period add up to its day-ahead price.
        # So the mean divides by the number of goods in one scenario.
        one_scenario = self._setup.balancing if market.stage == BOTH_STAGES else market
        for carrier in CARRIERS:
            prices = heard.prices[market.carriers == carrier] * market.scale.price(carrier)
            count = (one_scenario.carriers == carrier).sum()
            row[f"{carrier}_price"] = float(prices.sum() / count) if count else np.nan
        row |= {"imbalance": heard.imbalance, "gap": heard.gap * market.scale.money}
        return row | {"offers": heard.offers, "limits": heard.limits}


def _progress(row: dict[str, Any], position: str) -> str:
    names = {DAY_AHEAD: "day-ahead", BOTH_STAGES: "all scenarios", BALANCING: f"scenario {row['scenario']}"}
    market = names.get(row["stage"], f"{row['stage']} market, {row['scenario']}")
    if (row["stage"] == BOTH_STAGES or row["phase"] == "hull") and row["gap"] > 0:
        state = f"gap {row['gap']:,.2f}"
    elif np.isnan(row["imbalance"]):
        state = "first offers"
    else:
        state = f"imbalance {row['imbalance']:.3g}"
    return f"{market}{position}, round {row['round']}: {_PHASES.get(row['phase'], '')}{state}"


def _declaration(setup: Setup) -> Declaration:
    """The function by which `Participant.lp` declares a member's LP in the case's own units."""
    unscaled_setup = cache(setup.unscaled)  # built only if somebody asks

    def declare(name: str, stage: str, block: Block) -> Ledger:
        unscaled = unscaled_setup()
        member = next(member for member in unscaled.members if member.name == name)
        ledger, _ = unscaled.declare(member, stage, block)
        return ledger

    return declare
