"""The auctioneer's book of step bids, open operators' constraints and the limits sent since, as one LP.

minimise    Σ ask · accepted
subject to  firm sales + Σ bundle · accepted + operators' deliveries = 0     : price, for each good
            least ≤ accepted ≤ most                                          for each step
            weights · accepted ≤ bound                                       for each limit
            each open operator's constraints
"""

import copy
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from seqeq.agents.messages import Constraints, Limits, StepBids
from seqeq.solver import Balances, Indices, Matrix, Program, Solution, Solver, Vector, diagonal, picker
from seqeq.solver.elimination import rank_within

Message = StepBids | Constraints
_MANY_LIMITS = 600


class StepBook:
    balances: Balances

    def __init__(
        self, goods: int, messages: Sequence[Message], traded: Sequence[Indices], like: "StepBook | None" = None
    ) -> None:
        """`traded` has the numbers of each sender's goods. The solver starts from the basis of the book `like`."""
        self.messages, self.traded = list(messages), traded
        self._goods = picker(np.concatenate(traded), goods).T.tocsr()
        starts = np.cumsum([0, *(message.sales.shape[1] for message in messages)])
        self.columns = [np.arange(start, end) for start, end in pairwise(starts)]  # each sender's
        program = Program.stacked([message.program for message in messages])
        sales = self._goods @ diagonal([message.sales for message in messages])
        self.balances = Balances(program, sales, like.balances if like else None)
        self._limits: dict[int, Indices] = {}  # each sender's rows

    def copy(self, optimum: Solution | None = None) -> "StepBook":
        """An independent book. With an `optimum`, it allows only solutions that are as good."""
        twin = copy.copy(self)
        twin.balances, twin._limits = self.balances.copy(optimum), self._limits.copy()
        twin.messages, twin.columns = self.messages.copy(), self.columns.copy()
        return twin

    def fits(self, sender: int, message: Message) -> bool:
        """Whether the message can take the place of the sender's last. Constraints may differ in bounds only."""
        last = self.messages[sender]
        if isinstance(message, StepBids):
            return isinstance(last, StepBids)
        return message.sales is last.sales and message.program.matrix is last.program.matrix

    def revise(self, sender: int, message: Message) -> None:
        """Replace the sender's message, and lift the limits that came with its last. The LP keeps its basis."""
        program, solver = message.program, self.balances.solver
        if message.sales is not self.messages[sender].sales:
            self._rearrange(sender, message.sales)
        self.messages[sender] = message
        solver.set_bounds(self.columns[sender], program.lower, program.upper)
        self.balances.set_cost(program.cost, self.columns[sender])
        if sender in self._limits:
            solver.set_row_bounds(self._limits.pop(sender), -np.inf, np.inf)

    def withdraw(self, sender: int, firm: Vector, bounds: Vector) -> None:
        """Leave the sender only these firm sales, to `extend` from. Its first limits stay, with these bounds.

        A lifted limit would spoil the solver's basis, and with pipes that takes three times the pivots to mend.
        """
        solver, rows = self.balances.solver, self.limits_of(sender)
        solver.set_bounds(self.columns[sender], 0, 0)
        kept = min(len(rows), len(bounds))
        solver.set_row_bounds(rows, -np.inf, np.pad(bounds[:kept], (0, len(rows) - kept)))
        self.columns[sender], self._limits[sender] = np.zeros(0, int), rows[:kept]
        self.messages[sender] = StepBids.just(firm)

    def freeze(self, sender: int, x: Vector) -> None:
        """Hold the sender's steps as they are in `x`, to `extend` from there. The demand must not be set again."""
        columns = self.columns[sender]
        self.balances.solver.set_bounds(columns, x[columns], x[columns])
        self.columns[sender], self.messages[sender] = np.zeros(0, int), StepBids.just(self.messages[sender].firm)
        self._limits.pop(sender, None)

    def extend(self, sender: int, message: StepBids, weights: Matrix) -> None:
        """Take a message that has the sender's steps so far, and maybe more. `weights` are theirs in its limits."""
        solver, new = self.balances.solver, slice(len(self.columns[sender]), None)
        if len(message.asks[new]):
            limits = self.limits_of(sender)
            rows = np.append(self.balances.rows[self.traded[sender]], limits)
            entries = sparse.vstack([message.sales, weights[: len(limits)]], format="csr").T.tocsr()[new]
            bounds = message.least[new], message.most[new]
            columns = solver.add_columns(message.asks[new], *bounds, entries @ picker(rows, solver.height))
            self.columns[sender] = np.append(self.columns[sender], columns)
        self.messages[sender] = message
        self.balances.set_cost(message.asks, self.columns[sender])

    def sales(self, senders: Sequence[int]) -> Matrix:
        """Goods by the book's columns: what these senders' columns sell."""
        goods = picker(np.concatenate([self.traded[sender] for sender in senders]), self._goods.shape[0]).T
        own = sparse.vstack([self.placed(sender, self.messages[sender].sales) for sender in senders], format="csr")
        return sparse.csr_array(goods @ own)

    def limits_of(self, sender: int) -> Indices:
        """The rows of the limits that the sender has named."""
        return self._limits.get(sender, np.zeros(0, int))

    def set_demand(self, extra: Vector | None = None) -> None:
        """Make each good's balance cover the firm bids and any `extra` demand."""
        firm = self._goods @ np.concatenate([message.firm for message in self.messages])
        self.balances.set_demand(-firm if extra is None else extra - firm)

    def placed(self, sender: int, matrix: Matrix) -> Matrix:
        """Widen a matrix over the sender's columns to one over all the book's columns."""
        parts = matrix.data, self.columns[sender][matrix.indices], matrix.indptr
        return sparse.csr_array(parts, shape=(matrix.shape[0], self.balances.solver.width), copy=True)

    def add_limits(self, sender: int, limits: Limits) -> None:
        rows = self.balances.solver.add_rows(self.placed(sender, limits.weights), -np.inf, limits.bounds)
        self._limits[sender] = np.append(self.limits_of(sender), rows)

    def tidy(self) -> None:
        """Between markets: drop slack planes, and slack limits once they are many. Both come back if broken again."""
        solver = self.balances.solver
        if not isinstance(solver, Solver):  # whose planes take no row numbers
            return solver.forget_planes()
        rows = np.concatenate([np.zeros(0, int), *self._limits.values()])
        slack = rows[solver.slack(rows) > 1e-6] if len(rows) > _MANY_LIMITS else np.zeros(0, int)
        gone = np.union1d(slack, solver.idle_planes())
        if len(gone):
            solver.delete_rows(gone)
            remaining = {sender: np.setdiff1d(old, gone) for sender, old in self._limits.items()}
            # Each row moves up by the number of rows deleted above it.
            self._limits = {sender: old - np.searchsorted(gone, old) for sender, old in remaining.items()}
        return None

    def _rearrange(self, sender: int, sales: Matrix) -> None:
        """Give each of the sender's new steps a column: that of an old step that sells the same, or a new one."""
        solver, old = self.balances.solver, self.columns[sender]
        known = dict(zip(_bundles(self.messages[sender].sales), old.tolist(), strict=True))
        columns = np.array([known.get(bundle, -1) for bundle in _bundles(sales)], int)  # -1: needs a new column
        solver.set_bounds(np.setdiff1d(old, columns), 0, 0)
        if len(new := np.flatnonzero(columns < 0)):
            entries = sales[:, new].T.tocsr() @ picker(self.balances.rows[self.traded[sender]], solver.height)
            columns[new] = solver.add_columns(np.zeros(len(new)), 0, 0, entries)
        self.columns[sender] = columns


def _bundles(sales: Matrix) -> Iterator[tuple[float, int]]:
    """A key for each step: a fingerprint of what it sells, and how many earlier steps sell the same."""
    fingerprints = np.random.default_rng(0).random(sales.shape[0]) @ sales
    return zip(fingerprints.tolist(), rank_within(fingerprints).tolist(), strict=True)
