"""The market as a Mesa model, in which one step is one round of the auction."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import mesa
import numpy as np
import pandas as pd

from seqeq.agents.messages import COMMODITIES
from seqeq.agents.trader import Trader
from seqeq.market.auction import Auction
from seqeq.market.auctioneer import Auctioneer
from seqeq.market.conclusion import ROUND_COLUMNS, conclude
from seqeq.market.options import Options
from seqeq.market.result import Result
from seqeq.market.setting import Play, Setting
from seqeq.market.shortfall import require_balance
from seqeq.market.signal_operator import SignalOperator
from seqeq.market.stage import Rounds
from seqeq.market.two_stage import agents_can_plan, expectation_stage, split_by_scenario
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError

# Mesa logs every step, and libraries such as PyPSA would have that printed.
logging.getLogger("MESA").setLevel(logging.getLogger("MESA").level or logging.WARNING)


class Market(mesa.Model):
    """Takes the options of `seqeq.run`. Call `step()` while `running`, or `result()` to play to the end."""

    running: bool

    def __init__(self, case: Case | str | Path, **options: Any) -> None:
        super().__init__(rng=0)
        chosen = Options.of(**options)
        if chosen.engine != "agents":
            raise InputError("a Market is the agent engine; for the central one use seqeq.run(case, engine='central')")
        setting = Setting(case, chosen)
        if chosen.design == "stoch" and not agents_can_plan(setting.case):
            raise InputError(
                "--design stoch is not offered with --engine agents on a case with pipes; "
                "use `seqeq run --engine central`, whose result is certified too"
            )
        self._posting = SignalOperator(self).post(setting)
        self._setting = setting = self._posting.setting
        for member in setting.members:
            member.join(self)
        self.auctioneer = Auctioneer(self, setting.highest_price, self._out_of_time)
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep every model alive through this
        self.round = self._opened = 0
        self._auction, self._record = Auction(self.auctioneer), dict[str, Any]()
        self._script = self._two_stage() if chosen.design == "stoch" else self._sequence()
        self._play: Play | None = None
        self.datacollector = mesa.DataCollector(
            {column: lambda model, column=column: model._record[column] for column in ROUND_COLUMNS},
            {"name": "name", "quantity": _last_answer},
        )

    def step(self) -> None:
        """Post prices and hear the answers."""
        if not self.running:
            return
        try:
            next(self._script)
        except StopIteration as end:
            self._play, self.running = end.value, False
            return
        except BaseException:
            self.running = False
            raise
        self.round += 1
        self._record = record = self._describe()
        self.datacollector.collect(self)
        market = f"scenario {record['scenario']}" if record["scenario"] else record["stage"].replace("_", "-")
        state = "first offers" if np.isnan(record["imbalance"]) else f"imbalance {record['imbalance']:.3g}"
        self._setting.options.say(f"{market}{self._position}, round {self.round}: {state}")

    @property
    def prices(self) -> pd.DataFrame:
        """The prices posted in the latest round."""
        goods = pd.DataFrame(self.auctioneer.goods, columns=["carrier", "location", "period", "scenario"])
        return goods.assign(price=self.auctioneer.round.prices)

    def result(self) -> Result:
        return conclude(self._finished())

    def _finished(self) -> Play:
        while self.running:
            self.step()
        if self._play is None:
            raise InputError("this market stopped on an error; make a new one")
        rounds = self.datacollector.get_model_vars_dataframe().to_dict("records")
        return self._posting.completed(replace(self._play, rounds=rounds))

    def _sequence(self) -> Rounds[Play]:
        setting, auction = self._setting, self._auction
        self._position = ""
        first = yield from auction.clear(
            setting.day_ahead, setting.wants_ranges(setting.day_ahead), share=True, preferred=self._posting.preferred
        )
        stages, outcomes = setting.scenarios(require_balance(first).schedule), {}
        for count, number in enumerate(setting.visiting_order(), 1):
            self._opened, self._position = self.round, f" ({count} of {len(stages)})"
            outcomes[number] = yield from auction.clear(stages[number], setting.wants_ranges(stages[number]))
            if first.converged:
                require_balance(outcomes[number])
        return Play(setting, first, [outcomes[number] for number in sorted(outcomes)])

    def _two_stage(self) -> Rounds[Play]:
        setting, self._position = self._setting, ""
        whole = yield from self._auction.clear(expectation_stage(setting), ranges=False)
        play = split_by_scenario(setting, require_balance(whole))
        for number, probability in enumerate(setting.case.probabilities.values()):
            if not probability:  # nobody cared what would happen here, so this market is still to be held
                self._opened = self.round
                play.balancing[number] = yield from self._auction.clear(play.balancing[number].stage, ranges=False)
        return play

    def _out_of_time(self) -> bool:
        """Under a bilevel design the time limit was the operator's."""
        options = self._setting.options
        return self.round - self._opened + 1 >= options.max_rounds or (
            self._setting.deadline.passed and not options.bilevel
        )

    def _describe(self) -> dict[str, Any]:
        stage, heard = self._auction.stage, self.auctioneer.round
        assert stage
        record = {"round": self.round, "stage": stage.name, "scenario": stage.scenario, "phase": heard.phase}
        for carrier in COMMODITIES:
            prices = heard.prices[stage.carriers == carrier]
            # In one market for all scenarios, the prices of a place and hour add up to its day-ahead price.
            count = len(prices) if stage.name != "both" else (self._setting.balancing.carriers == carrier).sum()
            record[f"{carrier}_price"] = float(prices.sum() / count) if count else np.nan
        return record | {name: getattr(heard, name) for name in ("imbalance", "gap", "offers", "limits")}


def _last_answer(agent: Any) -> float | None:
    """A trader's quantity in its latest offer, summed over the periods."""
    return float(agent.answer.sum()) if isinstance(agent, Trader) and agent.answer is not None else None
