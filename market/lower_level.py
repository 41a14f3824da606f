"""The day-ahead market as the bilevel designs see it: offers with a cost and two bounds, and nothing else."""

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var, quicksum
from scipy import sparse

from seqeq.agents.messages import HORIZON, Good
from seqeq.market.master import Formulation
from seqeq.market.setting import Setting
from seqeq.market.signals import RIGHTS, groups
from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Indices, Matrix
from seqeq.solver.compiler import Block, Expression


def product(matrix: Matrix, row: int, values: "list[Expression] | Block") -> Expression:
    """One row of a sparse matrix times Pyomo expressions."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return quicksum(
        a * values[j] for j, a in zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
    )


class LowerLevel:
    """Minimise Σ (cost + fuel · χ) x  with  sales · x = demand  and  lower ≤ x ≤ upper."""

    def __init__(self, setting: Setting) -> None:
        stage, case, self.design = setting.day_ahead, setting.case, setting.options.design
        if not case.tables["storage"].empty or setting.options.agents:
            what = "agents of your own are" if setting.options.agents else "storage is"
            raise InputError(f"{what} not offered with --design {self.design}; use seq or stoch, or post a --signal")
        joined, sales = stage.joined(), stage.sales()
        self.periods, self.goods = case.periods, stage.goods
        self.columns: Indices = np.flatnonzero(joined.lower < joined.upper)
        self.constants = np.where(joined.lower < joined.upper, 0, joined.lower)
        self.fixed_cost = float(joined.cost @ self.constants)
        self.cost, self.lower, self.upper = (v[self.columns] for v in (joined.cost, joined.lower, joined.upper))
        self.sales, self.demand = sparse.csr_array(sales[:, self.columns]), -(sales @ self.constants)

        signalled = groups(case, self.design)
        self.groups = [set(plants) for plants in signalled.values()]
        plants = case.rows("generators")
        self.zones = {p.fuel_zone: {q.name for q in plants if q.fuel_zone == p.fuel_zone} for p in plants}
        self.signals = [Good(RIGHTS[self.design], group, t) for group in signalled for t in case.periods]
        number, fuel = (
            {m.name: i for i, m in enumerate(stage.problems)},
            np.zeros((len(signalled), len(stage.problems))),
        )
        for row, rates in enumerate(signalled.values()):
            fuel[row, [number[name] for name in rates]] = list(rates.values())
        # Each signal's fuel, by all joined columns, and by the offers.
        self.all_fuel = sparse.csr_array(sparse.kron(fuel, sparse.eye_array(len(case.periods))) @ stage.quantities())
        self.all_fuel.eliminate_zeros()
        self.fuel = sparse.csr_array(self.all_fuel[:, self.columns])
        self.fixed_fuel = self.all_fuel @ self.constants

        offers = [abs(row.cost) for row in case.rows("gas_suppliers")]
        limit = max(offers, default=0) if case.price_adjustment_limit is None else case.price_adjustment_limit
        self.limit = float(limit) if self.design == "pb" else 0.0

    @property
    def periods_apart(self) -> bool:
        return all(good.period != HORIZON for good in self.goods)

    def primal(self, name: str) -> Formulation:
        """A model with the offers and the balances (1o to 1s), to which a formulation adds their optimality."""
        model = ConcreteModel(name=name)
        model.quantity = Var(range(len(self.cost)), bounds=lambda _, j: (self.lower[j], self.upper[j]))
        traded = np.flatnonzero(np.diff(self.sales.indptr)).tolist()
        model.balance = Constraint(traded, rule=lambda m, g: product(self.sales, g, m.quantity) == self.demand[g])
        columns: list[Expression] = self.constants.tolist()
        for j, column in enumerate(self.columns):
            columns[column] = model.quantity[j]
        cost = self.fixed_cost + quicksum(c * model.quantity[j] for j, c in enumerate(self.cost.tolist()))
        return Formulation(model, columns, cost)
