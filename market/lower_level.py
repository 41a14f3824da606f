"""The day-ahead market as the bilevel designs see it: offers with a cost and two bounds, and nothing else."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var, quicksum
from scipy import sparse

from seqeq.agents.gas_fired import FUEL_LIMIT
from seqeq.agents.messages import HORIZON, Good
from seqeq.market.master import Formulation
from seqeq.market.setting import Setting
from seqeq.market.signals import RIGHTS, groups
from seqeq.scenarios.errors import InputError
from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.compiler import Block, Expression


def product(matrix: Matrix, row: int, values: "list[Expression] | Block") -> Expression:
    """One row of a sparse matrix times Pyomo expressions."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return quicksum(
        a * values[j] for j, a in zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
    )


@dataclass(frozen=True)
class PriceBox:
    """Bounds within which every reachable schedule has supporting prices: the goods', then the signals'."""

    low: Vector
    high: Vector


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
        self.signals = [Good(RIGHTS[self.design], group, t) for group in signalled for t in case.periods]
        number, fuel = (
            {m.name: i for i, m in enumerate(stage.problems)},
            np.zeros((len(signalled), len(stage.problems))),
        )
        for row, plants in enumerate(signalled.values()):
            fuel[row, [number[name] for name in plants]] = list(plants.values())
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

    def price_box(self) -> PriceBox:
        """A price is always some offer's marginal cost, or the fuel price at which two offers change places."""
        carriers = np.array([good.carrier for good in self.goods])
        periods = np.array([good.period for good in self.goods])
        low, high = np.zeros((2, len(self.goods)))
        adder = np.zeros(len(self.signals))
        for t in self.periods:
            power, gas = ((carriers == carrier) & (periods == t) for carrier in ("power", "gas"))
            made, burnt = self.sales[power].sum(axis=0), -self.sales[gas].sum(axis=0)
            plants, suppliers = np.flatnonzero(made), np.flatnonzero(burnt < 0)
            cost, rate, lower, upper = self.cost[plants], burnt[plants], self.lower[plants], self.upper[plants]
            fired, zones = rate > 0, (carriers == FUEL_LIMIT) & np.isin(periods, (t, HORIZON))
            least, most = self.demand[gas].sum() + np.array([rate @ lower, rate @ upper])
            supply = self.cost[suppliers], self.upper[suppliers]
            cheap, dear = _marginal(*supply, least), _marginal(*supply, most)
            scarce, glut = most > self.upper[suppliers].sum(), least < 0
            swaps = [(cost[j] - cost[i]) / (rate[i] - rate[j]) for i, j in permutations(range(len(plants)), 2)
                     if rate[i] > rate[j] and (rate[j] > 0 or glut)]  # fmt: skip
            fuel_low, fuel_high = cheap - self.limit, dear + self.limit
            if glut:
                fuel_low = min([fuel_low, *swaps])
                cheap = fuel_low - self.limit
            if scarce or zones.any() or self.design == "vb":
                fuel_high = max([fuel_high, *swaps])
            # A limit over the horizon can pass one hour's highest fuel price on to the plants of another.
            for _ in range(1 + np.sum(periods == HORIZON)):
                top = (cost + rate * fuel_high).max(initial=0)
                fuel_high = ((top - cost[fired]) / rate[fired]).max(initial=fuel_high)
            low[power], high[power] = (
                _marginal(cost + rate * fuel_low, upper - lower, self.demand[power].sum() - lower.sum()),
                top,
            )
            low[gas], high[gas] = cheap, fuel_high + self.limit if scarce else dear
            high[zones] = np.maximum(high[zones], fuel_high - fuel_low)
            adder[t - 1 :: len(self.periods)] = self.limit if self.design == "pb" else fuel_high - fuel_low
        return PriceBox(np.append(low, np.full(len(adder), -self.limit)), np.append(high, adder))


def _marginal(costs: Vector, sizes: Vector, demand: float) -> float:
    """The cost of the last offer that this demand needs."""
    if not len(costs):
        return 0.0
    order = np.argsort(costs)
    last = int(np.searchsorted(sizes[order].cumsum(), demand - 1e-9))
    return float(costs[order[min(last, len(order) - 1)]])
