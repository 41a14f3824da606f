"""Where a participant writes down what its variables mean to the market."""

from collections import defaultdict
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.common.modeling import unique_component_name
from pyomo.core import Expression as Named
from pyomo.core import Var

from seqeq.agents.messages import COMMODITIES, EVERYWHERE, Good
from seqeq.network.pipes import Weymouth
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Vector
from seqeq.solver.compiler import Block, Expression


@dataclass(frozen=True)
class Rules:
    """What every participant knows of the market's design."""

    nodal: bool = False  # the networks take part in the day-ahead market
    gas_physics: str = "linear"
    stochastic: bool = False  # wind may be scheduled up to its capacity
    rights: frozenset[Good] = frozenset()  # those that gas-fired plants need in this market


class Tables(list[Vector]):
    """Uncertain data of several participants that are declared together."""


class Ledger:
    """One participant's trades and costs in one market, as linear Pyomo expressions.

    Sales are levels, not changes: in balancing, record the final output. `scheduled[t]` is then the day-ahead one.
    """

    def __init__(self, block: Block, case: Case, rules: Rules, periods: range | None = None, **own: Any) -> None:
        self.case, self.periods, self.rules = case, periods or case.periods, rules
        self.own = SimpleNamespace(**own)  # the `figures` of a trader that is one of a kind of many
        self._block = block
        self._places = {"power": _places(case.buses, case.tables["lines"].empty)}
        self._places["gas"] = _places(case.nodes, case.tables["pipes"].empty)
        self._sales: dict[Good, Expression] = defaultdict(int)
        self._costs: dict[int, Expression] = dict.fromkeys(self.periods, 0)
        self._true_costs: list[Expression] = []
        self._uncertain: list[tuple[Block, Vector]] = []
        self._readings: dict[tuple[str, str, int], Expression] = {}
        self._cones: list[Weymouth] = []
        self._dependent: list[Expression] = []

    def sell(self, carrier: str, location: str | None, period: int, amount: Expression) -> None:
        """Sell `power` at a bus or `gas` at a node. Without that network the location does not matter."""
        self._sales[self._good(carrier, location, period)] += amount

    def buy(self, carrier: str, location: str | None, period: int, amount: Expression) -> None:
        self.sell(carrier, location, period, -amount)

    def cost(self, period: int, offered: Expression, true: Expression | None = None) -> None:
        """The market clears on `offered`; profits use `true`, which is the same unless given.

        In balancing both are what the change from the day-ahead schedule costs.
        """
        self._costs[period] += offered
        self._true_costs.append(offered if true is None else true)

    @property
    def scheduled(self) -> Block:
        """The participant's day-ahead net sale of its own carrier, by period."""
        if self._block.component("scheduled") is None:
            self._block.scheduled = Var(self.periods)
        return self._block.scheduled

    def uncertain(self, values: ArrayLike) -> Block:
        """Data that differ by scenario, given scenarios by periods, for use by period in balancing constraints."""
        table, shape = np.asarray(values, float), (len(self.case.probabilities), len(self.periods))
        if table.shape[isinstance(values, Tables) :] != shape or not np.isfinite(table).all():
            raise InputError(f"uncertain data must be finite numbers for {shape[0]} scenarios by {shape[1]} periods")
        given = Var(self.periods)
        self._block.add_component(f"given_{len(self._uncertain)}", given)
        self._uncertain.append((given, table))
        return given

    def publish(self) -> None:
        """Show the trades and costs on the block, for a reader."""
        sales = {good[:3]: sale for good, sale in self._sales.items()}
        shown = {"sales": Named(list(sales), initialize=sales), "offered_cost": Named(expr=sum(self._costs.values()))}
        for name, component in shown.items():
            self._block.add_component(unique_component_name(self._block, name), component)

    def _good(self, carrier: str, location: str | None, period: int) -> Good:
        if carrier not in COMMODITIES:
            if (right := Good(carrier, location or "", period)) in self.rules.rights:
                return right
            raise InputError(f"nobody trades {carrier!r}; use 'power' or 'gas'")
        if period not in self.periods:
            raise InputError(f"there is no period {period!r}; periods run from 1 to {len(self.periods)}")
        return Good(carrier, self.place(carrier, location), period)

    def place(self, carrier: str, location: str | None) -> str:
        """Where a trade at this bus or node is priced."""
        places = self._places[carrier]
        if isinstance(places, str):
            return places
        if location is None or location not in places:
            raise InputError(f"the {carrier} network has no place {location!r}; use one of the case's buses or nodes")
        return location


def _places(names: list[str], no_network: bool) -> str | frozenset[str]:
    if no_network:
        return names[0] if len(names) == 1 else EVERYWHERE
    return frozenset(names)
