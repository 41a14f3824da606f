"""The auctioneer's book of step bids, open operators' constraints and the limits sent since, as one LP.

minimise    Σ ask · accepted
subject to  firm sales + Σ bundle · accepted + operators' deliveries = 0     : price, for each good
            least ≤ accepted ≤ most                                          for each step
            weights · accepted ≤ bound                                       for each limit
            each open operator's constraints
"""

import copy
from collections.abc import Sequence

import numpy as np

from seqeq.agents.messages import Constraints, Limits, StepBids
from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.balances import Balances
from seqeq.solver.highs import Solver
from seqeq.solver.program import Program, diagonal, picker, shifted

Message = StepBids | Constraints
_MANY_LIMITS = 600


class StepBook:
    def __init__(
        self, goods: int, messages: Sequence[Message], traded: Sequence[Indices], like: "StepBook | None" = None
    ) -> None:
        """`traded` has the numbers of each sender's goods."""
        self.messages, self._traded = list(messages), picker(np.concatenate(traded), goods).T.tocsr()
        self._starts = np.cumsum([0, *(message.sales.shape[1] for message in messages)])
        program = Program.stacked([message.program for message in messages])
        sales = self._traded @ diagonal([message.sales for message in messages])
        self.balances = Balances(program, sales, like and like.balances)
        self._limits: dict[int, Indices] = {}  # each sender's rows

    def copy(self) -> "StepBook":
        twin = copy.copy(self)
        twin.balances, twin.messages, twin._limits = self.balances.copy(), self.messages.copy(), self._limits.copy()
        return twin

    def columns(self, sender: int) -> Indices:
        return np.arange(self._starts[sender], self._starts[sender + 1])

    def fits(self, sender: int, message: Message) -> bool:
        """Whether the message differs from the sender's last in asks and bounds only."""
        last = self.messages[sender]
        same_rows = isinstance(message, StepBids) or message.program.matrix is last.program.matrix
        return message.sales is last.sales and same_rows

    def revise(self, sender: int, message: Message) -> None:
        """The LP keeps its basis. The sender's limits were those of its last message, and lapse."""
        self.messages[sender], program, solver = message, message.program, self.balances.solver
        solver.set_bounds(self.columns(sender), program.lower, program.upper)
        self.balances.set_cost(program.cost, self.columns(sender))
        if sender in self._limits:
            solver.set_row_bounds(self._limits.pop(sender), -np.inf, np.inf)

    def set_demand(self, extra: Vector | None = None) -> None:
        firm = self._traded @ np.concatenate([message.firm for message in self.messages])
        self.balances.set_demand(-firm if extra is None else extra - firm)

    def placed(self, sender: int, matrix: Matrix) -> Matrix:
        """Rows over a sender's columns, as rows of the book."""
        return shifted(matrix, self.balances.solver.width, self._starts[sender])

    def add_limits(self, sender: int, limits: Limits) -> None:
        rows = self.balances.solver.add_rows(self.placed(sender, limits.weights), -np.inf, limits.bounds)
        self._limits[sender] = np.append(self._limits.get(sender, rows[:0]), rows)

    def tidy(self) -> None:
        """Between markets: drop slack planes, and slack limits once they are many. Both come back if broken again."""
        solver = self.balances.solver
        rows = np.concatenate([np.zeros(0, int), *self._limits.values()])
        if isinstance(solver, Solver) and not solver.cones and len(rows) > _MANY_LIMITS:
            gone = np.sort(rows[solver.slack(rows) > 1e-6])
            solver.delete_rows(gone)
            kept = {sender: np.setdiff1d(own, gone) for sender, own in self._limits.items()}
            self._limits = {sender: own - np.searchsorted(gone, own) for sender, own in kept.items()}
        solver.forget_planes()
