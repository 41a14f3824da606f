"""The day-ahead market without its auctioneer: a student calls the prices, or a naive rule does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqeq.agents.messages import COMMODITIES, Good
from seqeq.market.stage import Outcome
from seqeq.scenarios.units import Units
from seqeq.solver.arrays import Mask, Matrix, Vector
from seqeq.solver.highs import Solver
from seqeq.solver.program import Program

_NUDGE = 1e-5  # $, well above the solver's tolerance and well below a cent


@dataclass(frozen=True, eq=False)
class Floor:
    """The agents' LPs side by side. No row joins two of them, so each answers for itself."""

    program: Program
    sales: Matrix
    quantities: Matrix
    goods: list[Good]
    agents: list[tuple[str, str]]  # names and carriers
    equilibrium: Vector
    units: Units  # of all the above; prices are called, and answers given, in the case's

    @staticmethod
    def of(outcome: Outcome) -> "Floor":
        stage = outcome.stage
        agents = [(member.name, member.carrier) for member in stage.problems]
        return Floor(
            stage.joined(), stage.sales(), stage.quantities(), stage.goods, agents, outcome.prices, stage.units
        )

    def call(self, hour: int, called: dict[str, float]) -> tuple[pd.DataFrame, dict[str, float]]:
        """Each agent's answers to prices by carrier, and each carrier's excess supply. Other prices stay put.

        An agent that is indifferent has a range of answers, from which it picks what helps the market most.
        """
        prices = self.equilibrium.copy()
        for carrier, price in called.items():
            prices[self._places(carrier, hour)] = price / self.units.price(carrier)
        names, carriers = map(np.array, zip(*self.agents, strict=True))
        table = pd.DataFrame({"name": names, "carrier": carriers, "least": 0.0, "most": 0.0})
        solver = Solver(self.program)
        for carrier in called:
            for column, nudge in (("least", -_NUDGE), ("most", _NUDGE)):
                plan = self._answer(solver, prices + nudge * self._places(carrier, hour))
                table[column] = np.where(carriers == carrier, self._by_agent(plan, hour), table[column])
        plan = self._most_helpful(prices)
        table = table.assign(quantity=self._by_agent(plan, hour))[np.isin(carriers, COMMODITIES)]
        return table, {c: round(self._excess(plan, c, hour), 6) + 0.0 for c in called}

    def naive(self, hour: int, step: float, rounds: int = 60) -> pd.DataFrame:
        """From zero, raise the power price by `step` for each MW that is missing, and remember nothing."""
        solver, places = Solver(self.program), self._places("power", hour)
        price, rows = 0.0, []
        for number in range(1, rounds + 1):
            plan = self._answer(solver, np.where(places, price / self.units.price("power"), self.equilibrium))
            excess = self._excess(plan, "power", hour)
            rows.append((number, price, excess))
            price -= step * excess
        return pd.DataFrame(rows, columns=["round", "price", "excess"])

    def price(self, carrier: str, hour: int) -> float | None:
        prices = self.equilibrium[self._places(carrier, hour)]
        return float(prices.mean()) * self.units.price(carrier) if len(prices) else None

    def _places(self, carrier: str, hour: int) -> Mask:
        return np.array([(good.carrier, good.period) == (carrier, hour) for good in self.goods])

    def _by_agent(self, plan: Vector, hour: int) -> Vector:
        units = self.units.amounts([carrier for _, carrier in self.agents])
        return np.asarray(units * (self.quantities @ plan).reshape(len(self.agents), -1)[:, hour - 1])

    def _excess(self, plan: Vector, carrier: str, hour: int) -> float:
        return float((self.sales @ plan)[self._places(carrier, hour)].sum()) * self.units.amount(carrier)

    def _answer(self, solver: Solver, prices: Vector) -> Vector:
        solver.set_cost(self.program.cost - prices @ self.sales)
        return solver.solve().required().x

    def _most_helpful(self, prices: Vector) -> Vector:
        solver, width = Solver(self.program.with_soft_rows(self.sales, 0, 0)), self.program.width
        solver.set_cost(self.program.cost - prices @ self.sales, np.arange(width))
        solver.keep_optimal(solver.solve().required())
        # A MW takes many kcf, so without a heavier weight power would be given up to balance gas.
        weights = [1.0 if good.carrier == "gas" else 1000.0 for good in self.goods]
        solver.set_cost(np.concatenate([np.zeros(width), weights, weights]))
        return solver.solve().required().x[:width]
