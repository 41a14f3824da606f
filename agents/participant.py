"""What traders and operators have in common: an LP of their own in each market."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, Self

import mesa
import numpy as np
from pyomo.core import ConcreteModel

from seqeq.agents.lp.compiling import compiled
from seqeq.agents.lp.explaining import unmet_limit
from seqeq.agents.lp.ledger import Ledger, Rules
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Good
from seqeq.agents.offers.offered import Offers
from seqeq.scenarios.case import Case
from seqeq.scenarios.errors import InfeasibleError, InputError
from seqeq.solver import Block, Solution, Vector

DAY_AHEAD, BALANCING = "day_ahead", "balancing"
Declaration = Callable[[str, str, Block], Ledger]  # of the named participant's LP for a market, in the case's units
Carried = dict[tuple[str, str], Any]  # by what it is and whose, as in a `State`; in the engine's units


class Participant(mesa.Agent):
    """A Mesa agent that can be made before its model: the market calls `join`."""

    kind: ClassVar[str] = "trader"  # shown beside its name in results
    carrier: str = "power"  # the good that its quantity is measured in
    producer: ClassVar[bool] = False  # whether its cost recovery is examined
    provisional: ClassVar[bool] = False  # its cost in balancing is not that of a change, but replaces the day-ahead one
    answer: Vector | None = None  # a trader's quantity by period in its latest offer, or as its bids were last accepted
    number = 0  # its place among the columns of a market's matrices, which its name has no bearing on
    offset = 0  # the periods before its window, for messages
    _declaration: Declaration | None = None
    _answered: float | None = None
    _rate = _hours = 1.0  # the engine's unit of its quantity in the case's, and the length of a period

    def __init__(self, name: str, owner: str | None = None) -> None:
        self.name, self.owner = name, owner or name
        self.plan: Vector = np.zeros(0)  # the solution of its LP that it has been given

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    @classmethod
    def from_case(cls, case: Case) -> Iterable[Self]:
        """The participants of this kind in a case."""
        return ()

    def prepare(self, case: Case, offers: Offers | None, earlier: Self | None) -> None:
        """Take in the day's offers. `earlier` is the same participant in the market before, if there was one."""

    def day_ahead(self, block: Block, ledger: Ledger) -> None:
        """Declare its LP for the day-ahead market, and for any other before balancing.

        Args:
            block: The Pyomo block for its variables and constraints.
            ledger: For its trades and costs.
        """

    def balancing(self, block: Block, ledger: Ledger) -> None:
        """Declare its LP for one balancing market."""

    def lp(self, stage: str = DAY_AHEAD) -> Block:
        """Its own LP, as a Pyomo model to read. Its profit is each of `sales` times its price, less `offered_cost`.

        Args:
            stage: `day_ahead` or `balancing`.

        Examples:
            >>> plant = next(agent for agent in seqeq.Market("five-unit-344").agents if agent.name == "I1")
            >>> plant.lp().output[1].bounds
            (0.0, 80.0)
        """
        if stage not in (DAY_AHEAD, BALANCING):
            raise InputError(f"there is no market {stage!r}; use {DAY_AHEAD!r} or {BALANCING!r}")
        if self._declaration is None:
            raise InputError(f"agent {self.name!r} is in no market; take it from the `agents` of a seqeq.Market")
        block = ConcreteModel(name=self.name)
        self._declaration(self.name, stage, block).publish()
        return block

    def declare(self, stage: str, block: Block, case: Case, rules: Rules) -> Ledger:
        """Write its LP for one market on the block, and return a new ledger of its trades and costs."""
        return self.declare_in(stage, block, Ledger(block, case, rules))

    def declare_in(self, stage: str, block: Block, ledger: Ledger) -> Ledger:
        declare = self.day_ahead if stage == DAY_AHEAD else self.balancing
        try:
            declare(block, ledger)
        except InputError as error:
            raise InputError(f"agent {self.name!r}: {error}") from None
        return ledger

    def compile(self, stage: str, case: Case, rules: Rules) -> Problem | None:
        """Its LP in one market, or None if it stays out of that market."""
        block = ConcreteModel(name=self.name)
        ledger = self.declare(stage, block, case, rules)
        return compiled(block, ledger, self.carrier) if ledger.sales else None

    def foreseen(self, problem: Problem, weights: Vector) -> Vector:
        """The uncertain data of its balancing problem, were all to turn out as forecast."""
        return weights @ problem.outcomes

    def carries(self, problem: Problem, plan: Vector, period: int, market: int) -> Carried:
        """What it takes from the end of `period` into the next window.

        `market` is 0 for its day-ahead plan, and else the scenario's number from 1.
        """
        return {}

    def blueprint(self, case: Case) -> Hashable:
        """A key of all that its LP takes from the case, so that like cases can share the LP; None if they cannot."""
        return None

    def join(self, model: mesa.Model, declaration: Declaration, rate: float, hours: float) -> None:
        """Become an agent of a model."""
        mesa.Agent.__init__(self, model)
        self._declaration, self._rate, self._hours = declaration, rate, hours

    def note_answer(self, quantities: Vector) -> None:
        """Record these quantities as its `answer`, in the case's units."""
        self.answer = self._rate * quantities
        self._answered = float(self.answer.sum()) * self._hours

    def amount_answered(self) -> float | None:
        """Its latest `answer`, summed over the periods."""
        return self._answered

    def enter(self, problem: Problem) -> None:
        """Take up this problem for the auction that begins."""
        self.problem = problem

    @property
    def goods(self) -> list[Good]:
        return self.problem.goods

    def solved(self, solution: Solution, problem: Problem | None = None) -> Solution:
        """Return the solution if it is optimal, or raise. With `problem`, the error can name the limit at fault."""
        if solution.status == "infeasible":
            if problem and (limit := unmet_limit(problem)):
                description, period = limit
                raise InfeasibleError(
                    f"the case is infeasible: {self.name} cannot keep to its {description} in period "
                    f"{period + self.offset}, whatever the others do. Loosen that, or what it starts from and "
                    "must reach."
                )
            raise InfeasibleError(f"{self.name} cannot meet its own constraints, whatever the others do")
        if solution.status == "unbounded":
            raise InputError(f"agent {self.name!r} could earn without limit; bound all that it sells and buys")
        return solution.required()
