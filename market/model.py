"""A run that can be stepped through, with Mesa's habits: `rng`, a data collector, `batch_run` and pickling."""

import copy
import math
from dataclasses import fields
from typing import Any

import mesa
import numpy as np
import pandas as pd

from seqeq.agents.participant import Participant
from seqeq.market.auction.model import AuctionModel
from seqeq.market.checking import checked
from seqeq.market.clearing import Setup
from seqeq.market.clearing.dispatch import ROUND_COLUMNS
from seqeq.market.options import Options
from seqeq.market.results.result import Result
from seqeq.market.simulation.loop import Simulation
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.loading import AnyCase, as_case
from seqeq.scenarios.parameters import PARAMETERS, change_of, changes_case
from seqeq.scenarios.schema import CASE_SETTINGS
from seqeq.scenarios.text import quoted, suggestion
from seqeq.scenarios.wind.drawing import draw_wind


class _Collector(mesa.DataCollector):
    """`batch_run` finds a step's data by number, so there is a row before the first round and one after the last."""

    def get_model_vars_dataframe(self) -> pd.DataFrame:
        """A row for each round, without the extra rows at the start and the end."""
        table = pd.DataFrame({name.removeprefix("round_"): values[1:] for name, values in self.model_vars.items()})
        rounds = table.drop(columns=["status", "expected_cost"]).drop_duplicates("round")
        return rounds.reset_index(drop=True)

    def get_agent_vars_dataframe(self) -> pd.DataFrame:
        return super().get_agent_vars_dataframe().query("Step > 0")


class Market(AuctionModel):
    """A Mesa model in which a step is a round of the auction. Call `step()` while `running`, or `result()`.

    With a horizon it goes from window to window, and `agents` are those of the window that is being cleared.

    Args:
        case: A `Case`, the path of one, or a built-in case's name.
        rng: Seeds `self.rng` and `self.random`. The auction itself uses no chance.
        scenarios: So many winds are drawn anew from `rng`.
        **options: Those of `seqeq.run`, and whatever a sweep can vary in a case, such as `demand=1.1`.

    Examples:
        >>> market = seqeq.Market("five-unit-344")
        >>> market.step()
        >>> market.round, market.result().status
        (1, 'optimal')
    """

    watched = True

    def __init__(self, case: AnyCase, *, rng: Any = None, scenarios: int | None = None, **options: Any) -> None:
        case = as_case(case)
        if rng is None:  # draw a seed here, so that a copy of this model gets the same one
            rng = int(np.random.default_rng().integers(2**31))
        self._recipe = case, options | {"rng": copy.deepcopy(rng), "scenarios": scenarios, "progress": None}
        changes = {name: options.pop(name) for name in list(options) if changes_case(name)}
        known = [option.name for option in fields(Options)]
        if unknown := options.keys() - known:
            hint = suggestion(min(unknown), [*known, *PARAMETERS, *CASE_SETTINGS, "rng", "scenarios"])
            raise InputError(f"there is no option or parameter {quoted(min(unknown))}.{hint}")
        chosen = checked(**options)
        if chosen.engine != "agents" or chosen.scheduler:
            raise InputError("a Market is the agent engine in this process; for `engine` or `scheduler` use seqeq.run")
        if scenarios is not None:  # a whole number draws what the same seed does in a sweep
            seed = rng if isinstance(rng, int | np.integer) else np.random.default_rng(rng).integers(2**31)
            case = draw_wind(case, scenarios, seed=int(seed))
        for name, value in changes.items():
            case = change_of(case, name)(case, value)
        super().__init__(rng)
        self._result: Result | None = None
        self._profits: dict[str, float] = {}
        self._record = dict.fromkeys(ROUND_COLUMNS, math.nan) | {"round": 0}
        self.follow(Simulation(case, chosen).script(self))
        self.datacollector = self._collector()
        self.datacollector.collect(self)
        self._base_attributes = {*vars(self), "_base_attributes"}  # any others are the user's, and are pickled

    def _collector(self) -> _Collector:
        _, arguments = self._recipe
        reporters: dict[str, Any] = {}
        for column in ROUND_COLUMNS:
            # In the rows of `batch_run` a round's figure would overwrite an argument of its name, such as `gas_price`.
            name = f"round_{column}" if column in arguments else column
            reporters[name] = lambda model, column=column: model._record[column]
        reporters |= {"status": _status, "expected_cost": _cost}
        return _Collector(reporters, {"name": "name", "quantity": _last_answer, "profit": _profit})

    def step(self) -> None:
        """Post prices and hear the answers. The step after the last round settles the markets."""
        if not self.running:
            return
        super().step()
        if self.running:
            self._record = self.latest_round | {"round": self.round}
            self.datacollector.collect(self)
            return
        self._result = result = self.play_out()
        if result.cleared:
            self._profits = result.expected_profits()["total"].to_dict()
        self.datacollector.collect(self)
        self.steps += 1  # Mesa 3.3's `batch_run` reports the step before the last

    def result(self) -> Result:
        """Play the remaining rounds, and return the result."""
        result: Result = self.play_out()
        return result

    def _keeps_answers(self, setup: Setup) -> bool:
        return True

    def __getstate__(self) -> dict[str, Any]:
        """What a copy needs to play the same rounds again. Solvers and an auction under way cannot be pickled."""
        return {
            "recipe": self._recipe,
            "steps": self.round if self._result is None else self.round + 1,  # settling is a step too
            "added": {name: value for name, value in vars(self).items() if name not in self._base_attributes},
            "chance": (self.rng.bit_generator.state, self.random.getstate()),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        case, arguments = state["recipe"]
        Market.__init__(self, case, **arguments)
        self.__dict__.update(copy.deepcopy(state["added"]))  # a subclass's step may need them, and change them
        for _ in range(state["steps"]):
            self.step()
        self.__dict__.update(state["added"])
        rng_state, random_state = state["chance"]
        self.rng.bit_generator.state = rng_state
        self.random.setstate(random_state)


def _status(market: Market) -> str:
    return market._result.status if market._result else "running"


def _cost(market: Market) -> float:
    return market._result.expected_cost.total if market._result else math.nan


def _last_answer(agent: mesa.Agent) -> float | None:
    return agent.amount_answered() if isinstance(agent, Participant) else None


def _profit(agent: mesa.Agent) -> float:
    """The agent's expected profit: zero until the markets are settled."""
    return float(agent.model._profits.get(getattr(agent, "name", None), 0.0))
