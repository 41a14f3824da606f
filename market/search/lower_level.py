"""The day-ahead market as the bilevel designs see it: columns with a cost and two bounds, and equations."""

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var, quicksum
from scipy import sparse

from seqeq.agents.kinds.consumer import Consumer
from seqeq.agents.kinds.producer import Producer
from seqeq.agents.kinds.rights import FuelLimitHolder
from seqeq.agents.kinds.wind import WindProducer
from seqeq.agents.messages import Good
from seqeq.market.central.pyomo_models import Formulation
from seqeq.market.clearing import Setup
from seqeq.market.signals import Signal
from seqeq.solver import Expression, Indices, Matrix, Program, product, shifted


class LowerLevel:
    """Minimise Σ (cost + fuel · χ) x  with  sales · x = demand  and  lower ≤ x ≤ upper.

    The first rows are the goods' balances. Any further ones are the traders' own, such as ramps and stores' levels, and
    each of those that is no equation has a column for its value, after the offers.
    """

    def __init__(self, setup: Setup, signal: Signal, limit: float = 0.0, neutral: bool = False) -> None:
        """A price signal keeps within ± `limit`, and if `neutral` its payments sum to zero."""
        self.signal, self.limit, self.neutral = signal, limit, neutral
        market, case = setup.day_ahead, setup.case
        joined, sales = _as_equations(market.joined(), market.sales())
        self.width = sum(problem.program.width for problem in market.problems.values())
        plain_kinds = (Producer, WindProducer, Consumer, FuelLimitHolder)
        # Independent offers of one good each, perhaps for gas: the market that the paper's big-Ms are derived for.
        only_plain_kinds = all(isinstance(member, plain_kinds) for member in market.problems) and not setup.own
        self.plain = only_plain_kinds and sales.shape[0] == len(market.goods)
        self.periods, self.goods = case.periods, market.goods
        self.columns: Indices = np.flatnonzero(joined.lower < joined.upper)
        self.constants = np.where(joined.lower < joined.upper, 0, joined.lower)
        self.fixed_cost = float(joined.cost @ self.constants)
        self.cost, self.lower, self.upper = (v[self.columns] for v in (joined.cost, joined.lower, joined.upper))
        self._provisional = np.zeros(joined.width)  # what the market clears on, and the operator does not count
        for member, columns in market.columns.items():
            if member.provisional:
                self._provisional[columns] = joined.cost[columns]
        self.sales, self.demand = sparse.csr_array(sales[:, self.columns]), -(sales @ self.constants)

        signalled = signal.in_solvers_order(setup)
        self.groups = [set(plants) for plants in signalled.values()]
        plants = case.rows("generators")
        self.zones = {p.fuel_zone: {q.name for q in plants if q.fuel_zone == p.fuel_zone} for p in plants}
        self.signals = [Good(signal.right, group, t) for group in signalled for t in case.periods]
        number = {member.name: i for i, member in enumerate(market.problems)}
        fuel = np.zeros((len(signalled), len(number)))  # heat rates, by group and participant
        for row, rates in enumerate(signalled.values()):
            fuel[row, [number[name] for name in rates]] = list(rates.values())
        # Each signal's fuel, by all joined columns, and by the offers.
        self.all_fuel = sparse.csr_array(sparse.kron(fuel, sparse.eye_array(len(case.periods))) @ market.quantities())
        self.all_fuel.eliminate_zeros()
        self.fuel = sparse.csr_array(shifted(self.all_fuel, joined.width)[:, self.columns])
        self.fixed_fuel = self.all_fuel @ self.constants[: self.width]

    @property
    def program(self) -> Program:
        """The market's LP without a signal."""
        return Program(
            self.cost, self.lower, self.upper, self.sales, self.demand, self.demand, np.zeros(len(self.cost), bool)
        )

    def primal(self, name: str) -> Formulation:
        """A model with the offers and the balances (1o to 1s), to which a formulation adds their optimality."""
        model = ConcreteModel(name=name)
        model.quantity = Var(range(len(self.cost)), bounds=lambda _, j: (self.lower[j], self.upper[j]))
        traded = np.flatnonzero(np.diff(self.sales.indptr)).tolist()
        model.balance = Constraint(traded, rule=lambda m, g: product(self.sales, g, m.quantity) == self.demand[g])
        columns: list[Expression] = self.constants.tolist()
        for j, column in enumerate(self.columns):
            columns[column] = model.quantity[j]
        counted = (self.cost - self._provisional[self.columns]).tolist()
        cost = self.fixed_cost + quicksum(c * model.quantity[j] for j, c in enumerate(counted))
        return Formulation(model, columns[: self.width], cost)


def _as_equations(joined: Program, sales: Matrix) -> tuple[Program, Matrix]:
    """The program with a column for each row's value, and the balances and its rows as one matrix · x = 0."""
    wider = joined.with_columns(np.zeros(joined.height), joined.row_lower, joined.row_upper)
    no_rows = sales[:0]
    equations = sparse.hstack([joined.matrix, -sparse.eye_array(joined.height)]) if joined.height else no_rows
    return wider, sparse.vstack([shifted(sales, wider.width), equations], format="csr")
