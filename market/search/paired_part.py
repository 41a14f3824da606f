"""A part of the master with pairs, of which one must be zero.

Without the pairs it is an LP, whose cost is a bound: Stoch's or better. With one of each pair held at zero it is an LP
too, a *face*, all of whose schedules some signal brings about. The part first looks for good faces by a local method.
Then it branches on the pairs, which raises the bound and in the end finds the best face.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import TypeAlias

import numpy as np

from seqeq.market.search.effort import Effort, nodes_in_a_slice
from seqeq.market.search.master import SAME_COST, nearest_face
from seqeq.market.search.part import Part
from seqeq.market.search.recourse import Recourse
from seqeq.solver import Deadline, Indices, Matrix, Program, Solution, Solver, Vector

Proposals: TypeAlias = Iterator[Vector | None]  # None lets the other parts have their turn
_FIRST_PENALTIES = 1.0, 0.1, 0.01  # of each descent
_GROWTH, _MOST_STEPS = 1.5, 40
_ROUGHLY = 0.05  # a share of the part's gap, to which an LP is solved while good faces are looked for
_ROUGH_ROUNDS = 15  # of cuts, at most, for that


class PairedPart(Part):
    def __init__(
        self, program: Program, link: Matrix, quantities: Indices, recourse: Recourse, pairs: Indices, effort: Effort
    ) -> None:
        super().__init__(program, link, quantities, recourse)
        self._pairs, self._effort = pairs, effort
        self._branches = len(pairs) > 0
        self._whole = not len(quantities)  # the program holds the balancing markets itself, so it needs no cuts
        self._tolerance, self._deadline = 0.0, Deadline()
        self._bounded = False  # whether the LP without the pairs has been solved, which no limit of effort cuts short
        self._proposals = self._search()

    def propose(self, tolerance: float, deadline: Deadline) -> Vector | None:
        self._tolerance, self._deadline = tolerance, deadline
        self.paused = False
        if self.upper - self.lower <= tolerance or (self._effort.spent and self._bounded):
            return None
        for point in self._proposals:  # resumes `_search` until its next yield
            self.paused = point is None
            return point
        return None

    def _search(self) -> Proposals:
        """Yield all points to try: from a rough relaxation, descents to faces, the exact relaxation, then branching."""
        relaxed = yield from self._settle(zeros=None, share=_ROUGHLY)
        if relaxed is None:
            return
        yield from self._descents(lambda: relaxed)
        yield from self._descents(lambda: self.best)
        yield from self._settle(zeros=None, share=0)
        self._bounded = True
        if not self._effort.spent:
            yield from self._branch_on_pairs()

    def _descents(self, start: Callable[[], Vector | None]) -> Proposals:
        """Solve the face that each first penalty leads to. `start` gives the point to descend from."""
        for penalty in _FIRST_PENALTIES:
            if self._effort.spent or (x := start()) is None:
                return
            if (end := self._descend(x, penalty)) is not None:
                yield from self._settle(nearest_face(self._pairs, end), _ROUGHLY)
            yield None

    def _settle(self, zeros: Indices | None, share: float) -> Generator[Vector, None, Vector | None]:
        """Solve the face with these `zeros`, or else the relaxation, until its gap is `share` of the part's."""
        self._hold(zeros)
        self.relaxed = zeros is None
        self._learnt, self._direct = True, False
        # Steps start from a point of this LP. The best schedule is one of the relaxation, but not of every face.
        self._centre, self._centre_cost = (self.best, self.upper) if self.relaxed else (None, np.inf)
        for rounds in count():
            self.solution = solution = self._solve()
            if solution.status != "optimal":
                if self.relaxed and solution.status == "infeasible":
                    self.lower = np.inf
                return None
            if self.relaxed:
                self.lower = max(self.lower, solution.objective)
            if self._whole:
                yield solution.x
                return solution.x
            remaining = share * (self.upper - self.lower) if self.upper < np.inf else 0
            settled = self._centre_cost - solution.objective <= max(self._tolerance / 4, remaining)
            hopeless = solution.objective >= self.upper - self._tolerance / 4
            if settled or hopeless or (self._direct and not self._learnt) or (share > 0 and rounds == _ROUGH_ROUNDS):
                break
            yield self.step_towards(solution.x)  # the caller prices it, and `learn` adds the cuts
        return solution.x

    def _descend(self, x: Vector, penalty: float) -> Vector | None:
        """Move from `x` to a point near a face, by the penalty alternating direction method. None if an LP fails.

        The cost is charged a growing multiple of Σ slack · dual, which is linear while either side is held.
        """
        self._hold(None)
        slacks, duals = self._pairs.T
        try:
            for _ in range(_MOST_STEPS):
                for moved, held in ((duals, slacks), (slacks, duals)):
                    self.solver.set_cost(self.program.cost[moved] + penalty * x[held].clip(0), moved)
                    if (solution := self._solve()).status != "optimal":
                        return None
                    x = solution.x
                if x[slacks] @ x[duals] <= SAME_COST * (1 + abs(self.lower)):
                    break
                penalty *= _GROWTH
            return x
        finally:
            self.solver.set_cost(self.program.cost)

    def _branch_on_pairs(self) -> Proposals:
        """Grow a search tree to raise the bound, and solve each face that it finds. New cuts start a new tree."""
        from seqeq.solver.nonconvex import Tree  # SCIP is loaded only now

        while True:
            program, rows = self.with_cuts(), self.solver.height
            tree, nonzeros = Tree(program, self._pairs, self.upper - self._tolerance / 4), program.matrix.nnz
            self._effort.spend_on_lp(nonzeros)
            # A tree that lacks some cuts still gives a bound, but would keep on finding what they cut off.
            while self.solver.height == rows:
                if tree.ended:
                    return
                nodes_before = tree.nodes
                x = tree.grow(nodes_in_a_slice(nonzeros), self._tolerance / 4, self._deadline)
                self._effort.spend_on_nodes(tree.nodes - nodes_before, nonzeros)
                self.lower = max(self.lower, tree.bound)
                if x is not None:
                    yield from self._settle(nearest_face(self._pairs, x), share=0)
                yield None

    def less_intrusive(self, intrusion: Vector, deadline: Deadline) -> Vector | None:
        assert self.best is not None
        x, intrusion = self.best, np.pad(intrusion, (0, self.program.width - self.width))
        cost, best_intrusion = float(self.program.cost @ x), float(intrusion @ x)
        if best_intrusion < 1e-6:
            return None
        program = self.with_cuts().with_rows(self.program.cost[None, :], -np.inf, cost + SAME_COST * (abs(cost) + 1))
        if self._branches and not self.unproven:
            from seqeq.solver.nonconvex import Tree

            # The cost cannot move, but in the objective it lets the search prune by the bounds that proved it optimal.
            tree = Tree(replace(program, cost=intrusion + program.cost), self._pairs, cost + 0.999 * best_intrusion)
            if (better := tree.grow(nodes_in_a_slice(program.matrix.nnz), 1e-4 * best_intrusion, deadline)) is not None:
                x = better
        exact = Solver(replace(program.fixed(nearest_face(self._pairs, x), 0), cost=intrusion)).solve(deadline)
        return exact.x if exact.status == "optimal" and exact.objective < 0.999 * best_intrusion else None

    def _solve(self) -> Solution:
        """Solve the LP, and count the effort."""
        self._effort.spend_on_lp(self._nonzeros)
        solution = self.solver.solve(self._deadline)
        if solution.status == "stopped" and self.lower == -np.inf:
            # The first LP gives the first bound, so it may go on when time is up: for good, if it has no scenarios.
            if not self._whole:
                return self.solver.solve()
            if not self._deadline.interrupted:
                return self.solver.solve(self._deadline.with_grace())
        return solution

    def _hold(self, zeros: Indices | None) -> None:
        """Hold these columns at zero, and free the rest of the pairs."""
        paired = self._pairs.ravel()
        self.solver.set_bounds(paired, 0, self.program.upper[paired])
        if zeros is not None:
            self.solver.set_bounds(zeros, 0, 0)

    @property
    def _nonzeros(self) -> int:
        """An estimate of the LP's nonzeros. A cut has about one for each quantity of its piece."""
        cuts = self.solver.height - self.program.height
        return int(self.program.matrix.nnz + cuts * len(self.quantities) // max(len(self.pieces), 1))
