"""Where a participant writes down what its variables mean to the market."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Var
from pyomo.core import Expression as Named

from seqeq.agents.messages import EVERYWHERE, HORIZON, LOOKAHEAD, Good
from seqeq.network.pipes import Weymouth
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InputError
from seqeq.scenarios.goods import CARRIERS, RESERVES, Carrier, rank_of
from seqeq.solver import Block, Expression, Vector


@dataclass(frozen=True)
class Rules:
    """What every participant knows of the market's design."""

    prices: str = "uniform"  # whether a market before balancing has one price, or one for each zone or node
    gas_physics: str = "linear"
    stochastic: bool = False  # wind may be scheduled up to its capacity
    rights: frozenset[Good] = frozenset()  # those that plants need in this market
    grouped_by: tuple[tuple[str, str | None], ...] = ()  # each kind of right, and the column that names a plant's group
    # By farm, in place of its forecast. They change figures only, so windows may share a declaration all the same.
    wind_offers: Mapping[str, Vector] = field(default_factory=dict, compare=False)
    later: bool = False  # it is a market like the day-ahead one, but held after that

    @property
    def nodal(self) -> bool:
        """Whether the networks take part in this market before balancing."""
        return self.prices == "nodal"


class Uncertain(NamedTuple):
    """An uncertain figure of traders that are declared together: traders by scenarios by periods."""

    name: str
    values: Vector


class Places(NamedTuple):
    """For each carrier, the places of its network, or without one the name of its only price."""

    by_carrier: tuple[str | frozenset[str], ...]

    @staticmethod
    def of(case: Case) -> "Places":
        return Places(tuple(_places(case, carrier) for carrier in CARRIERS.values()))

    def priced(self, carrier: str, location: str | None) -> str:
        """Where a trade at this bus or node is priced."""
        places = self.by_carrier[rank_of(carrier)]
        if isinstance(places, str):
            return places
        if location is None or location not in places:
            raise InputError(f"the {carrier} network has no place {location!r}; use one of the case's buses or nodes")
        return location


class Ledger:
    """One participant's trades and costs in one market, as linear Pyomo expressions.

    Sales are levels, not changes: in balancing, record the final output. `scheduled[t]` is then the day-ahead one.
    """

    def __init__(self, block: Block, case: Case, rules: Rules, periods: range | None = None, **own: Any) -> None:
        self.case, self.periods, self.rules = case, periods or case.periods, rules
        self.own = SimpleNamespace(**own)  # the `figures` of a trader that is one of a kind of many
        self._block = block
        self._places = Places.of(case)
        self.sales: dict[Good, Expression] = defaultdict(int)
        self.costs: dict[int, Expression] = dict.fromkeys(self.periods, 0)
        self.true_costs: dict[int, Expression] = dict.fromkeys(self.periods, 0)
        self.markups: dict[int, Expression] = {}  # the part of `costs` that is no cost to the system
        self.quantities: dict[int, Expression] = {}  # by period, if its quantity is not its net sale
        self.scenario_data: list[tuple[Block, Uncertain]] = []
        self.status: list[Expression] = []  # the variables of a plant's commitment, which both markets share
        self.readings: dict[tuple[str, str, int], Expression] = {}  # what it reports beside its quantity
        self.cones: list[Weymouth] = []  # this and `dependent` are for networks
        self.dependent: list[Expression] = []

    def sell(self, carrier: str, location: str | None, period: int, amount: Expression) -> None:
        """Sell a carrier at a bus or node. Without its network the location does not matter."""
        self.sales[self._good(carrier, location, period)] += amount

    def buy(self, carrier: str, location: str | None, period: int, amount: Expression) -> None:
        self.sell(carrier, location, period, -amount)

    def sell_reserve(self, way: str, period: int, amount: Expression) -> None:
        self.sales[Good(RESERVES[way], EVERYWHERE, period)] += amount

    def buy_rights(self, kind: str, group: str, period: int, amount: Expression) -> None:
        """Buy whichever rights are on sale: for this period alone, and for the stretch of periods that it lies in."""
        stretch = HORIZON if period <= self.case.kept else LOOKAHEAD
        for covered in (period, stretch):
            if Good(kind, group, covered) in self.rules.rights:
                self.buy(kind, group, covered, amount)

    def cost(self, period: int, offered: Expression, true: Expression | None = None) -> None:
        """Add a cost per hour. The market clears on `offered`; profits use `true`, which is the same unless given.

        In balancing both are what the change from the day-ahead schedule costs.
        """
        self.costs[period] += offered
        self.true_costs[period] += offered if true is None else true

    def mark_up(self, period: int, amount: Expression) -> None:
        """Say how far the cost offered in a period lies above the one that the case gives."""
        self.markups[period] = amount

    @property
    def scheduled(self) -> Block:
        """The participant's day-ahead net sale of its own carrier, by period."""
        if self._block.component("scheduled") is None:
            self._block.scheduled = Var(self.periods)
        return self._block.scheduled

    def uncertain(self, values: ArrayLike | Uncertain) -> Block:
        """Terms by period, for balancing constraints, that stand for data given as scenarios by periods."""
        table = values if isinstance(values, Uncertain) else Uncertain("", np.asarray(values, float)[None])
        shape = len(self.case.probabilities), len(self.periods)
        if table.values.shape[1:] != shape or not np.isfinite(table.values).all():
            raise InputError(f"uncertain data must be finite numbers for {shape[0]} scenarios by {shape[1]} periods")
        return self._declare_data(table)

    def by_scenario(self, values: Vector) -> Block:
        """Terms, indexed from 1, that stand for data given as scenarios by any number of figures."""
        return self._declare_data(Uncertain("", values[None]))

    def _declare_data(self, table: Uncertain) -> Block:
        """Add variables that stand for the table's data. `Problem.given` fixes them at one scenario's values."""
        terms = Var(range(1, table.values.shape[2] + 1))
        self._block.add_component(f"given_{len(self.scenario_data)}", terms)
        self.scenario_data.append((terms, table))
        return terms

    def start(self, by_scenario: Vector) -> Expression:
        """A starting value from the window before: a number, or if scenarios differ an uncertain term in period 1."""
        if not np.ptp(by_scenario):
            return float(by_scenario[0])
        return self.uncertain(np.outer(by_scenario, np.array(self.periods) == 1))[1]

    def limit(self, name: str, levels: Any, low: Any, high: Any, doc: str | None = None) -> None:
        """Add low ≤ level ≤ high in each period. The bounds are from `own`, and may be uncertain; `low` may be None."""
        if not isinstance(high, Uncertain):
            rows = {name: {t: (low and low[t - 1], levels[t], high[t - 1]) for t in self.periods}}
        else:
            least, most = low and self.uncertain(low), self.uncertain(high)
            rows = {name: {t: levels[t] <= most[t] for t in self.periods}}
            if low:
                rows[f"{name}_least"] = {t: levels[t] >= least[t] for t in self.periods}
        for title, by_period in rows.items():
            self._block.add_component(title, Constraint(self.periods, rule=by_period, doc=doc))

    def publish(self) -> None:
        """Add the expressions `sales` and `offered_cost` to the block, for a reader."""
        sales = {(good.carrier, good.location, good.period): sale for good, sale in self.sales.items()}
        named = {"sales": Named(list(sales), initialize=sales), "offered_cost": Named(expr=sum(self.costs.values()))}
        for name, component in named.items():
            self._block.add_component(unique_component_name(self._block, name), component)

    def _good(self, carrier: str, location: str | None, period: int) -> Good:
        if carrier not in CARRIERS:
            if (right := Good(carrier, location or "", period)) in self.rules.rights:
                return right
            raise InputError(f"nobody trades {carrier!r}; use {' or '.join(map(repr, CARRIERS))}")
        if period not in self.periods:
            raise InputError(f"there is no period {period!r}; periods run from 1 to {len(self.periods)}")
        return Good(carrier, self.place(carrier, location), period)

    def place(self, carrier: str, location: str | None) -> str:
        """Where a trade at this bus or node is priced."""
        return self._places.priced(carrier, location)


def _places(case: Case, carrier: Carrier) -> str | frozenset[str]:
    names = getattr(case, carrier.places, [])
    if not carrier.links(case):
        return names[0] if len(names) == 1 else EVERYWHERE
    return frozenset(names)
