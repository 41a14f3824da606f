"""What came of one market: each participant's plan, and the prices."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import Problem
from seqeq.agents.messages import Good
from seqeq.agents.operator import Operator
from seqeq.agents.participant import Participant
from seqeq.market.clearing.marketplace import Marketplace
from seqeq.scenarios.goods import CARRIERS
from seqeq.solver import NEGLIGIBLE, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Outcome:
    market: Marketplace
    plans: dict[Participant, Vector]
    prices: Vector
    shortfall: Vector  # demand that nobody could meet, or if negative, supply that nobody could take
    converged: bool = True
    low: Vector | None = None  # how far each price could move with the market still cleared
    high: Vector | None = None
    tied: list[tuple[int, str]] = field(default_factory=list)  # periods and names
    bound: float | None = None  # of the cost, where the outcome is only locally optimal
    timed_out: bool = False  # the search for a better one, or the sharing of its ties
    notes: tuple[str, ...] = ()
    relaxed_cost: float | None = None  # if it had to be cleared again to be physical
    directed: bool = False  # whether stores or cables were then held to one direction

    def __iter__(self) -> Iterator[tuple[Participant, Problem, Vector]]:
        return ((member, problem, self.plans[member]) for member, problem in self.market.problems.items())

    def sales(self, member: Participant) -> Vector:
        """What a participant sells of each of its goods."""
        return self._sales[member]

    @cached_property
    def _sales(self) -> dict[Participant, Vector]:
        return {member: problem.sales @ plan for member, problem, plan in self}

    def positions_in(self, later: Marketplace) -> Matrix:
        """The sales as a matrix: participants, in the order of `plans`, by the goods of a later market."""
        if id(later.goods) not in self._positions:
            problems = [self.market.problems[member] for member in self.plans]
            lists = {id(problem.goods): problem.goods for problem in problems}  # neighbours share one
            numbered = {key: later.numbers_of(goods) for key, goods in lists.items()}
            goods = np.concatenate([numbered[id(problem.goods)] for problem in problems])
            seller = np.repeat(np.arange(len(problems)), [len(problem.goods) for problem in problems])
            sold = np.concatenate([self.sales(member) for member in self.plans])
            traded = goods >= 0
            entries = sold[traded], (seller[traded], goods[traded])
            self._positions[id(later.goods)] = later.goods, sparse.csr_array(entries, (len(problems), len(later.goods)))
        _, positions = self._positions[id(later.goods)]
        return positions

    @cached_property
    def _positions(self) -> dict[int, tuple[list[Good], Matrix]]:
        """The cache of `positions_in`, by the id of a list of goods. It holds the list, so the id stays unique."""
        return {}

    @property
    def balanced(self) -> bool:
        return bool(abs(self.shortfall).max(initial=0) <= NEGLIGIBLE)

    @property
    def clears(self) -> bool:
        return self.balanced and self.converged

    @cached_property
    def offered_cost(self) -> float:
        return sum(float(problem.program.cost @ plan) for _, problem, plan in self)

    @cached_property
    def cost(self) -> float:
        """The system's cost, which leaves out what a price signal moves between participants."""
        return sum(float(p.program.cost @ plan) for member, p, plan in self if member.carrier in CARRIERS)

    @cached_property
    def provisional(self) -> float:
        """The part of a day-ahead market's cost that balancing replaces, and that must not count twice."""
        return sum(float(problem.program.cost @ plan) for member, problem, plan in self if member.provisional)

    @cached_property
    def reserve_cost(self) -> float:
        """The part of the cost that is for reserve, which no later market replaces."""
        return sum(float(m.reserve_cost(problem, plan).sum()) for m, problem, plan in self if isinstance(m, Producer))

    @cached_property
    def schedule(self) -> dict[Participant, Vector]:
        traders = (member for member in self.market.members if not isinstance(member, Operator))
        return {member: self.market.problems[member].quantity @ self.plans[member] for member in traders}
