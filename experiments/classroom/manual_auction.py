"""The day-ahead market without its auctioneer: a student calls the prices, or a naive rule does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqeq.agents.lp.problem import reach
from seqeq.agents.messages import Good
from seqeq.market.clearing import Outcome
from seqeq.scenarios.goods import CARRIERS
from seqeq.scenarios.scale import Scale
from seqeq.solver import Mask, Matrix, Program, Solver, Vector

_NUDGE = 1e-5  # well above the solver's tolerance and well below a cent


@dataclass(frozen=True, eq=False)
class ManualAuction:
    """The agents' LPs side by side. No row joins two of them, so each answers for itself."""

    program: Program
    sales: Matrix
    quantities: Matrix
    goods: list[Good]
    agents: list[tuple[str, str]]  # names and carriers
    consumers: Mask  # which of the agents are
    equilibrium: Vector
    scale: Scale  # of all the above; prices are called, and answers given, in the case's

    @staticmethod
    def of(outcome: Outcome) -> "ManualAuction":
        market = outcome.market
        agents = [(member.name, member.carrier) for member in market.problems]
        consumers = np.array([member.kind == "consumer" for member in market.problems])
        matrices = market.joined(), market.sales(), market.quantities()
        return ManualAuction(*matrices, market.goods, agents, consumers, outcome.prices, market.scale)

    def call(self, period: int, called: dict[str, float]) -> tuple[pd.DataFrame, dict[str, float]]:
        """Each agent's answers to prices by carrier, and each carrier's excess supply. Other prices stay put.

        An agent that is indifferent has a range of answers, from which it picks what helps the market most.
        """
        prices = self.equilibrium.copy()
        for carrier, price in called.items():
            prices[self._places(carrier, period)] = price / self.scale.price(carrier)
        names, carriers = map(np.array, zip(*self.agents, strict=True))
        table = pd.DataFrame({"name": names, "carrier": carriers, "least": 0.0, "most": 0.0})
        solver = Solver(self.program)
        for carrier in called:
            for column, nudge in (("least", -_NUDGE), ("most", _NUDGE)):
                plan = self._answer(solver, prices + nudge * self._places(carrier, period))
                table[column] = np.where(
                    carriers == carrier, self._by_agent(self.quantities @ plan, period), table[column]
                )
        plan = self._most_helpful(prices)
        table["quantity"] = self._by_agent(self.quantities @ plan, period)
        served_in_full = self._by_agent(reach(self.quantities, self.program)[0], period)
        table["short"] = np.where(self.consumers, table["quantity"] - served_in_full, 0)
        return table[np.isin(carriers, [*CARRIERS])], {c: round(self._excess(plan, c, period), 6) + 0.0 for c in called}

    def naive(self, period: int, step: float, rounds: int = 60) -> pd.DataFrame:
        """From zero, raise the power price by `step` for each unit that is missing, and remember nothing."""
        solver, places = Solver(self.program), self._places("power", period)
        price, rows = 0.0, []
        for number in range(1, rounds + 1):
            plan = self._answer(solver, np.where(places, price / self.scale.price("power"), self.equilibrium))
            excess = self._excess(plan, "power", period)
            rows.append((number, price, excess))
            price -= step * excess
        return pd.DataFrame(rows, columns=["round", "price", "excess"])

    def price(self, carrier: str, period: int) -> float | None:
        prices = self.equilibrium[self._places(carrier, period)]
        return float(prices.mean()) * self.scale.price(carrier) if len(prices) else None

    def _places(self, carrier: str, period: int) -> Mask:
        return np.array([(good.carrier, good.period) == (carrier, period) for good in self.goods])

    def _by_agent(self, quantities: Vector, period: int) -> Vector:
        rates = self.scale.rates([carrier for _, carrier in self.agents])
        return np.asarray(rates * quantities.reshape(len(self.agents), -1)[:, period - 1])

    def _excess(self, plan: Vector, carrier: str, period: int) -> float:
        return float((self.sales @ plan)[self._places(carrier, period)].sum()) * self.scale.rate(carrier)

    def _answer(self, solver: Solver, prices: Vector) -> Vector:
        solver.set_cost(self.program.cost - prices @ self.sales)
        return solver.solve().required().x

    def _most_helpful(self, prices: Vector) -> Vector:
        solver, width = Solver(self.program.with_soft_rows(self.sales, 0, 0)), self.program.width
        solver.set_cost(self.program.cost - prices @ self.sales, np.arange(width))
        solver.keep_optimal(solver.solve().required())
        # A unit of power takes many of gas, so without a heavier weight it would be given up to balance gas.
        weights = [1.0 if good.carrier == "gas" else 1000.0 for good in self.goods]
        solver.set_cost(np.concatenate([np.zeros(width), weights, weights]))
        return solver.solve().required().x[:width]
