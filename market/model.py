"""A run that can be stepped through, with Mesa's habits: `rng`, a data collector, `batch_run` and pickling."""

import copy
import math
from dataclasses import fields
from typing import Any

import mesa
import numpy as np
import pandas as pd

from seqeq.market.auction.model import AuctionModel, play_out
from seqeq.market.clearing.dispatch import ROUND_COLUMNS
from seqeq.market.clearing.setup import require_one_window
from seqeq.market.designs import design_named
from seqeq.market.offered import checked
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.run import conclude, open_markets
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.parameters import PARAMETERS, change_of, changes_case
from seqeq.scenarios.schema import CASE_SETTINGS
from seqeq.scenarios.text import quoted, suggestion
from seqeq.scenarios.wind.drawing import draw_wind


class _Collector(mesa.DataCollector):
    """`batch_run` finds a step's data by number, so there is a row before the first round and one after the last."""

    def get_model_vars_dataframe(self) -> pd.DataFrame:
        """The rounds alone."""
        table = pd.DataFrame({name.removeprefix("round_"): values[1:] for name, values in self.model_vars.items()})
        rounds = table.drop(columns=["status", "expected_cost"]).drop_duplicates("round")
        return rounds.reset_index(drop=True)

    def get_agent_vars_dataframe(self) -> pd.DataFrame:
        return super().get_agent_vars_dataframe().query("Step > 0")


class Market(AuctionModel):
    """A Mesa model in which a step is a round of the auction. Call `step()` while `running`, or `result()`.

    It takes the options of `seqeq.run`, and whatever a sweep can vary in a case, such as `demand=1.1`. `rng` seeds
    `self.rng` and `self.random`. The auction itself uses no chance, but with `scenarios` so many winds are drawn anew.
    """

    def __init__(self, case: AnyCase, *, rng: Any = None, scenarios: int | None = None, **options: Any) -> None:
        case = as_case(case)
        if rng is None:  # as in any Mesa model, each then has chances of its own; a copy must have the same
            rng = int(np.random.default_rng().integers(2**31))
        self._recipe = case, options | {"rng": copy.deepcopy(rng), "scenarios": scenarios, "progress": None}
        changes = {name: options.pop(name) for name in list(options) if changes_case(name)}
        if unknown := options.keys() - (known := [option.name for option in fields(Options)]):
            hint = suggestion(min(unknown), [*known, *PARAMETERS, *CASE_SETTINGS, "rng", "scenarios"])
            raise InputError(f"there is no option or parameter {quoted(min(unknown))}.{hint}")
        chosen = checked(**options)
        if chosen.engine != "agents":
            raise InputError("a Market is the agent engine; for the central one use seqeq.run(case, engine='central')")
        if scenarios is not None:  # a whole number draws what the same seed does in a sweep
            seed = rng if isinstance(rng, int | np.integer) else np.random.default_rng(rng).integers(2**31)
            case = draw_wind(case, scenarios, seed=int(seed))
        for name, value in changes.items():
            case = change_of(case, name)(case, value)
        require_one_window(case, "stepping through a Market")
        self._posting = posting = open_markets(case, chosen)
        self._result: Result | None = None
        self._profits: dict[str, float] = {}
        super().__init__(posting.setup, posting.preferred, design_named(chosen.design).by_agents, rng)
        self._record = dict.fromkeys(ROUND_COLUMNS, math.nan) | {"round": 0}
        # In the rows of `batch_run` a round's figure would overwrite an argument of its name, such as `gas_price`.
        reporters = self.datacollector.model_reporters.items()
        of_model = {f"round_{name}" if name in self._recipe[1] else name: report for name, report in reporters}
        of_model |= {"status": _status, "expected_cost": _cost}
        self.datacollector = _Collector(of_model, self.datacollector.agent_reporters | {"profit": _profit})
        self.datacollector.collect(self)
        self._own = {*vars(self), "_own"}

    def step(self) -> None:
        """Post prices and hear the answers. The step after the last round settles the markets."""
        if not self.running:
            return
        super().step()
        if not self.running:
            self._result = conclude(self._posting.completed(play_out(self)))
            if self._result.cleared:
                self._profits = self._result.expected_profits()["total"].to_dict()
            self.datacollector.collect(self)
            self.steps += 1  # Mesa 3.3's `batch_run` reports the step before the last

    def result(self) -> Result:
        """Play to the end."""
        play_out(self)
        if self._result is None:
            raise InputError("this market stopped on an error; make a new one")
        return self._result

    def __getstate__(self) -> dict[str, Any]:
        """Solvers and an auction under way cannot be pickled, so a copy holds the same rounds again."""
        added = {name: value for name, value in vars(self).items() if name not in self._own}
        chance = self.rng.bit_generator.state, self.random.getstate()
        return {
            "recipe": self._recipe,
            "steps": self.round + (self._result is not None),
            "added": added,
            "chance": chance,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        case, arguments = state["recipe"]
        Market.__init__(self, case, **arguments)
        self.__dict__.update(copy.deepcopy(state["added"]))  # a subclass's step may need them, and change them
        for _ in range(state["steps"]):
            self.step()
        self.__dict__.update(state["added"])
        self.rng.bit_generator.state = state["chance"][0]
        self.random.setstate(state["chance"][1])


def _status(market: Market) -> str:
    return market._result.status if market._result else "running"


def _cost(market: Market) -> float:
    return market._result.expected_cost.total if market._result else math.nan


def _profit(agent: mesa.Agent) -> float:
    """Expected. Nobody is paid until the markets are settled."""
    return float(agent.model._profits.get(getattr(agent, "name", None), 0.0))
