"""Traders of one kind, who answer at once. Each has its own LP; side by side, one call to the solver does them all."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from seqeq.agents.lp.problem import Problem
from seqeq.agents.participant import Participant
from seqeq.solver import Program, Solution, Solver, Vector, diagonal, picker


class Cohort:
    """The members' LPs have the same shape, and no row joins two of them. An operator is a cohort of one."""

    def __init__(self, problems: Mapping[Participant, Problem]) -> None:
        self.members, self._problems = list(problems), list(problems.values())

    def __len__(self) -> int:
        return len(self.members)

    def problem(self, problems: Mapping[Participant, Problem]) -> Problem:
        """The members' problems side by side. With several members, only bounds may have changed since `__init__`."""
        if len(self) == 1:
            return problems[self.members[0]]
        programs = [problems[member].program for member in self.members]
        lower, upper = np.concatenate([p.lower for p in programs]), np.concatenate([p.upper for p in programs])
        return replace(self._stacked, program=replace(self._stacked.program, lower=lower, upper=upper))

    def joined(self, vectors: Mapping[Participant, Vector]) -> Vector:
        return np.concatenate([vectors[member] for member in self.members])

    def split(self, vector: Vector) -> Iterator[tuple[Participant, Vector]]:
        return zip(self.members, vector.reshape(len(self), -1), strict=True)

    def solved(self, solution: Solution, program: Program) -> Solution:
        """Return the solution if it is optimal. Otherwise raise the error of the first member whose LP has none."""
        if solution.status != "optimal":
            columns, rows = (np.arange(count).reshape(len(self), -1) for count in (program.width, program.height))
            for member, problem, *indices in zip(self.members, self._problems, columns, rows, strict=True):
                part = program.part(*indices) if len(self) > 1 else program
                alone = Solver(part).solve() if len(self) > 1 else solution
                member.solved(alone, replace(problem, program=part) if part.width == problem.program.width else None)
        return self.members[0].solved(solution)

    def schedule_missed(self, problem: Problem) -> tuple[Vector, Vector]:
        """How far a balancing LP's schedule is from one that lets the LP be met at all, and that distance's slopes."""
        program, scheduled = problem.program, problem.scheduled
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[scheduled], upper[scheduled] = -np.inf, np.inf
        free = replace(program, cost=np.zeros(program.width), lower=lower, upper=upper)
        soft = free.with_soft_rows(picker(scheduled, program.width), program.lower[scheduled], 1.0)
        nearest = self.solved(Solver(soft).solve(), free)
        return abs(nearest.x[scheduled] - program.lower[scheduled]), nearest.row_duals[program.height :]

    @cached_property
    def _stacked(self) -> Problem:
        """The members' problems as one, block by block. It names no goods: a market knows each member's."""
        problems, first = self._problems, self._problems[0]
        starts = first.program.width * np.arange(len(self))[:, None]

        def by_member(name: str) -> list[Any]:
            return [getattr(problem, name) for problem in problems]

        fields: dict[str, Any] = {name: diagonal(by_member(name)) for name in ("sales", "quantity", "period_cost")}
        fields |= {name: (starts + getattr(first, name)).ravel() for name in ("scheduled", "status", "uncertain")}
        fields |= {"true_cost": np.concatenate(by_member("true_cost")), "outcomes": np.hstack(by_member("outcomes"))}
        return replace(first, program=Program.stacked(by_member("program")), goods=[], parts=(), **fields)


def alike_in(
    members: Iterable[Participant], markets: Sequence[Mapping[Participant, Problem]]
) -> list[list[Participant]]:
    """Group the members whose problems come from the same declaration in every one of these markets."""
    groups: dict[Hashable, list[Participant]] = defaultdict(list)
    for member in members:
        groups[tuple(problems[member].source if member in problems else None for problems in markets)].append(member)
    return list(groups.values())
