"""The market as a Mesa model, in which one step is one round of the auction."""

import logging
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import mesa
import numpy as np
import pandas as pd

from seqeq.agents.ledger import Ledger
from seqeq.agents.messages import COMMODITIES
from seqeq.agents.participant import Terms
from seqeq.market.auction import Auction
from seqeq.market.auctioneer import Auctioneer
from seqeq.market.certificate import BOTH_STAGES
from seqeq.market.conclusion import ROUND_COLUMNS, conclude
from seqeq.market.options import Options
from seqeq.market.planning import plan_by_scenario
from seqeq.market.result import Result
from seqeq.market.setting import Play, Setting
from seqeq.market.shortfall import require_balance
from seqeq.market.signal_operator import SignalOperator
from seqeq.market.signals import as_given
from seqeq.market.stage import Outcome, Report, Rounds, Stage, T
from seqeq.market.step_auction import StepAuction
from seqeq.market.step_auctioneer import StepAuctioneer
from seqeq.market.two_stage import completed, expectation_stage, split_by_scenario
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.solver.compiler import Block
from seqeq.solver.threads import in_parallel

Reports: TypeAlias = Generator[Report, None, T]
_MARKETS = {"day_ahead": "day-ahead", BOTH_STAGES: "all scenarios"}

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
        self._operators = setting.operators
        self._posting = SignalOperator(self).post(setting)
        self._setting = setting = self._posting.setting
        terms = _terms(setting)
        for member in setting.members:
            member.join(self)
            member.learn_terms(terms, setting.units.amount(member.carrier))
        self._auction: Auction | StepAuction
        # With pipes, one private auction for all scenarios would take far too many rounds.
        by_scenario = chosen.design == "stoch" and (self._operators == "open" or len(setting.case.tables["pipes"]))
        # Under a bilevel design the time limit was the operator's, and a search for Stoch keeps to it by itself.
        self._cutoff = setting.cutoff if chosen.bilevel or by_scenario else setting.limit
        if self._operators == "open" or by_scenario:
            auctioneer = StepAuctioneer(self, chosen.max_rounds, self._cutoff)
            self._auction = StepAuction(auctioneer, setting.limit, private=self._operators == "private")
        else:
            private = Auctioneer(self, setting.highest_price, self._out_of_time)
            self._auction = Auction(private, setting.limit, self._cutoff)
        self.auctioneer = self._auction.auctioneer
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep every model alive through this
        self.round = self._opened = 0
        self._record, self._watched = dict[str, Any](), True
        self._report: Report | None = None
        self._script = self._stochastic() if chosen.design == "stoch" else self._sequence()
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
            report = next(self._script)
        except StopIteration as end:
            self._play, self.running = end.value, False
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
        state = f"gap {record['gap']:,.2f}" if record["stage"] == BOTH_STAGES and record["gap"] > 0 else state
        phase = {"range": "price ranges, ", "ties": "sharing ties, "}.get(record["phase"], "")
        self._setting.options.say(f"{market}{report.position}, round {self.round}: {phase}{state}")

    @property
    def prices(self) -> pd.DataFrame:
        """The prices posted in the latest round."""
        goods, prices = (self._report.stage.goods, self._report.heard.prices) if self._report else ([], np.zeros(0))
        table = pd.DataFrame(goods, columns=["carrier", "location", "period", "scenario"])
        return table.assign(price=prices * self._setting.units.prices(table["carrier"]))

    def result(self) -> Result:
        return conclude(self._finished())

    def _finished(self) -> Play:
        self._watched = False
        searching = isinstance(self._auction, StepAuction) and self._setting.options.design == "stoch"
        with self._setting.searching() if searching else nullcontext():
            while self.running:
                self.step()
        if self._play is None:
            raise InputError("this market stopped on an error; make a new one")
        rounds = self.datacollector.get_model_vars_dataframe().to_dict("records")
        return self._posting.completed(replace(self._play, rounds=rounds, operators=self._operators))

    def _sequence(self) -> Reports[Play]:
        setting, auction = self._setting, self._auction
        setting.options.say("day-ahead market")
        prices, preferred = setting.prices_wanted(setting.day_ahead), self._posting.preferred
        first = yield from _reported(auction, auction.clear(setting.day_ahead, prices, True, preferred))
        stages = setting.scenarios(require_balance(first).schedule)
        check = require_balance if first.converged else lambda outcome: outcome
        if isinstance(auction, StepAuction):
            return Play(setting, first, (yield from self._side_by_side(auction, stages, check)))
        outcomes = {}
        for count, number in enumerate(setting.visiting_order(), 1):
            self._opened, rounds = self.round, auction.clear(stages[number], setting.prices_wanted(stages[number]))
            outcomes[number] = check((yield from _reported(auction, rounds, f" ({count} of {len(stages)})")))
        return Play(setting, first, [outcomes[number] for number in sorted(outcomes)])

    def _side_by_side(
        self, first: StepAuction, stages: list[Stage], check: Callable[[Outcome], Outcome]
    ) -> Reports[list[Outcome]]:
        """Every scenario starts from the typical one's book, so they can be held at once when nobody is stepping."""
        setting, typical, outcomes = self._setting, stages[self._setting.typical_scenario()], dict[Stage, Outcome]()
        setting.options.say(f"scenario {typical.scenario}, the first of {len(stages)}")
        first.auctioneer.rounds = 0
        first.open(typical)
        balanced = yield from _reported(first, first.balance(), f" (1 of {len(stages)})")

        def held(count: int, stage: Stage) -> Reports[None]:
            auction, prices, position = first.copy(), setting.prices_wanted(stage), f" ({count} of {len(stages)})"
            setting.options.say(f"scenario {stage.scenario}{position}")
            rounds = auction.resume(balanced, prices) if stage is typical else auction.clear(stage, prices)
            outcomes[stage] = check((yield from _reported(auction, rounds, position)))

        order = sorted(stages, key=lambda stage: stage is not typical)
        markets: Sequence[Iterable[Report]] = [held(count, stage) for count, stage in enumerate(order, 1)]
        if not self._watched and setting.balancing.networks:
            markets = in_parallel(list, markets, setting.options.threads)
        for market in markets:
            yield from market
        return [outcomes[stage] for stage in stages]

    def _stochastic(self) -> Reports[Play]:
        setting, auction = self._setting, self._auction
        if isinstance(auction, StepAuction):
            play = yield from plan_by_scenario(setting, auction)
            auction = auction.copy()  # with rounds of its own
        else:
            whole = yield from _reported(auction, auction.clear(expectation_stage(setting)))
            play = split_by_scenario(setting, require_balance(whole))
        self._opened = self.round
        return (yield from _reported(auction, completed(play, auction)))

    def _out_of_time(self) -> bool:
        return self.round - self._opened + 1 >= self._setting.options.max_rounds or self._cutoff.passed

    def _describe(self, report: Report) -> dict[str, Any]:
        stage, heard = report.stage, report.heard
        record = {"round": self.round, "stage": stage.name, "scenario": stage.scenario, "phase": heard.phase}
        for carrier in COMMODITIES:
            prices = heard.prices[stage.carriers == carrier] * stage.units.price(carrier)
            # In one market for all scenarios, the prices of a place and hour add up to its day-ahead price.
            count = len(prices) if stage.name != BOTH_STAGES else (self._setting.balancing.carriers == carrier).sum()
            record[f"{carrier}_price"] = float(prices.sum() / count) if count else np.nan
        record |= {"imbalance": heard.imbalance, "gap": heard.gap * stage.units.money}
        return record | {"offers": heard.offers, "limits": heard.limits}


def _terms(setting: Setting) -> Terms:
    shown = cache(lambda: as_given(setting))

    def declare(name: str, stage: str, block: Block) -> Ledger:
        return shown().declare(next(member for member in shown().members if member.name == name), stage, block)[0]

    return declare


def _reported(auction: Auction | StepAuction, rounds: Rounds[T], position: str = "") -> Reports[T]:
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            result: T = end.value
            return result
        assert auction.stage
        yield Report(auction.stage, auction.auctioneer.round, auction.answers(), position)


def _last_answer(agent: Any) -> float | None:
    """A trader's quantity in its latest offer, summed over the periods."""
    return None if getattr(agent, "answer", None) is None else float(agent.answer.sum())
