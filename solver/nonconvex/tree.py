"""Branch and bound over pairs of columns of which one must be zero, in slices, so that it can pause and go on."""

import numpy as np

from seqeq.solver.arrays import Indices, Vector
from seqeq.solver.deadline import Deadline
from seqeq.solver.nonconvex.model import Model
from seqeq.solver.program import Program


class Tree:
    """For the least cost of a program. Both columns of each pair have a lower bound of zero."""

    def __init__(self, program: Program, pairs: Indices, below: float = np.inf) -> None:
        """Only solutions that cost less than `below` are looked for."""
        self._model, self._below = Model(), below
        self._columns = self._model.feasible(program)
        for first, second in self._columns[pairs]:
            self._model.either(first, second)
        self._model.aim(self._model.total(-program.cost * self._columns), above=-below)
        self.bound = -np.inf  # no solution costs less
        self.ended = False  # whether more nodes would change nothing

    @property
    def nodes(self) -> int:
        """Visited so far."""
        return self._model.nodes

    def grow(self, nodes: int, gap: float, deadline: Deadline) -> Vector | None:
        """Visit at most so many more nodes. Returns a better solution than any before, if there is one."""
        found = self._model.search(deadline, gap, self.nodes + nodes)
        self.bound, self.ended = max(self.bound, -found.bound), not self._model.paused
        if -found.value >= self._below:
            return None
        self._below = -found.value
        return self._model.values(self._columns)
