"""Benders decomposition over scenarios, split by period wherever nothing ties the periods together.

A master that is `whole` holds the balancing markets itself. It needs no cuts, and is only split into its parts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
from scipy import sparse

from seqeq.market.search.effort import Effort
from seqeq.market.search.master import SAME_COST, Master
from seqeq.market.search.paired_part import PairedPart
from seqeq.market.search.part import Part
from seqeq.market.search.recourse import Recourse
from seqeq.solver import Indices, Program, Vector, in_parallel, linked, picker


@dataclass(frozen=True)
class Found:
    x: Vector | None  # the master's best solution, if any can be delivered
    cost: float
    bound: float
    proven: bool  # to the gap asked for
    out_of_effort: bool = False


class Benders:
    def __init__(self, master: Master, recourse: Recourse, whole: bool = False) -> None:
        self.master, self.recourse, self.setup, self.whole = master, recourse, recourse.setup, whole
        program = master.program.without_constants(master.program.lower == master.program.upper)
        self.link = sparse.csr_array(recourse.link @ master.columns)
        self._constants = np.where(program.lower == program.upper, program.lower, 0)
        self._x = self._constants.copy()
        self._effort = Effort(self.setup.options.time_limit is None, recourse.size)
        # SCIP takes over Ctrl-C while it works, which only one thread can do at a time.
        self._threads = 1 if len(master.pairs) else self.setup.options.threads

        part_of_row, part_of_column, part_of_piece = self._split(program)
        labels = np.unique(part_of_piece)
        self.columns = [np.flatnonzero(part_of_column == label) for label in labels]
        self.rows = [np.flatnonzero(part_of_row == label) for label in labels]
        self.parts: list[Part] = []
        for label, columns, rows in zip(labels, self.columns, self.rows, strict=True):
            quantities = np.flatnonzero(part_of_piece[recourse.piece_of_quantity] == label)
            if whole:
                quantities = quantities[:0]  # none, as no cuts are needed
            arguments = program.part(columns, rows), self.link[quantities][:, columns], quantities, recourse
            if len(master.pairs):
                pairs = np.searchsorted(columns, master.pairs[part_of_column[master.pairs[:, 0]] == label])
                self.parts.append(PairedPart(*arguments, pairs, self._effort))
            else:
                self.parts.append(Part(*arguments))

    def _split(self, program: Program) -> tuple[Indices, Indices, Indices]:
        """Label the rows, the columns and the pieces by part. Rows, pairs and pieces join the columns that they use."""
        recourse, pairs = self.recourse, self.master.pairs
        by_pair = picker(pairs[:, 0], program.width) + picker(pairs[:, 1], program.width)
        by_piece = picker(recourse.piece_of_quantity, recourse.pieces).T @ abs(self.link)
        rows, columns = linked(sparse.vstack([program.pattern(), by_pair, by_piece], format="csr"))
        pieces = rows[-recourse.pieces :]
        if self.whole:  # a piece whose quantities are all fixed would be a part without columns
            pieces = np.where(np.isin(pieces, columns), pieces, pieces.min())
        rows = rows[: program.height]
        # What is linked to no piece joins the first part.
        rows, columns = (np.where(np.isin(labels, pieces), labels, pieces.min()) for labels in (rows, columns))
        return rows, columns, pieces

    def search(self, starts: Iterable[Vector | None], gap: float) -> Found:
        """Add cuts until the bounds are within the relative `gap`. `starts` solve the master, as Seq's plans do."""
        deadline, options, money = self.setup.deadline, self.setup.options, self.setup.scale.money
        for start in starts:
            if start is not None:
                self._price_and_learn([start[columns] for columns in self.columns], reachable=True)
        self.setup.leave_time_to_finish()
        while True:
            lower, upper = sum(p.lower for p in self.parts), sum(p.upper for p in self.parts)
            if (best := self._best()) is not None:
                self.setup.keep(partial(self.setup.day_ahead.schedule, self.master.columns @ best), upper, lower)
            magnitude = next((abs(v) for v in (upper, lower) if np.isfinite(v)), 0)
            allowed = max(gap, SAME_COST) * max(magnitude, 1)
            if np.isfinite(upper - lower):
                relative_gap = (upper - lower) / max(abs(upper), 1)
                state = f"cost {upper * money:,.2f}, bound {lower * money:,.2f}, gap {relative_gap:.4%}"
                options.say(f"{self.setup.design.name}: {state}")
            if upper - lower <= allowed or lower == np.inf or (deadline.passed and lower > -np.inf):
                break
            propose = methodcaller("propose", tolerance=allowed / len(self.parts), deadline=deadline)
            points = in_parallel(propose, self.parts, self._threads)
            if all(point is None for point in points) and not any(part.paused for part in self.parts):
                break
            if not deadline.passed:
                self._price_and_learn(points)
        lower = sum(part.lower for part in self.parts)
        if upper - lower <= allowed or lower == np.inf:
            return Found(self._best(), upper, lower, proven=True)
        cut_short = deadline.passed or self._effort.spent
        return Found(self._best(), upper, lower, proven=not cut_short, out_of_effort=self._effort.spent)

    def least_intrusive(self) -> Vector | None:
        """Swap each part's best solution for one that costs the same and intrudes less, where there is one."""
        deadline = self.setup.deadline

        def propose(number: int) -> Vector | None:
            return self.parts[number].less_intrusive(self.master.intrusion[self.columns[number]], deadline)

        open_parts = list(range(len(self.parts)))
        for _ in range(10):
            if not open_parts or deadline.passed:
                break
            proposals = dict(zip(open_parts, in_parallel(propose, open_parts, self._threads), strict=True))
            points = [proposals.get(number) for number in range(len(self.parts))]
            open_parts = []
            for part in self.parts:
                part.solution = None  # so that `learn` adds cuts whether or not the LP's solution breaks them
            for number, cost in self._price_and_learn(points, reachable=True).items():
                part = self.parts[number]
                if cost <= part.upper + 3 * SAME_COST * (abs(part.upper) + 1):
                    part.best = points[number]
                else:
                    open_parts.append(number)
        return self._best()

    def duals(self) -> tuple[Vector, Vector]:
        """For an LP: the master's row duals, and each scenario's prices mixed as the duals mix its cuts."""
        rows = np.zeros(self.master.program.height)
        prices = np.zeros((len(self.recourse.weights), len(self.recourse.piece_of_good)))
        for part, part_rows in zip(self.parts, self.rows, strict=True):
            duals = part.solver.solve().required().row_duals
            rows[part_rows] = duals[: len(part_rows)]
            for cuts, scenarios, pieces, evaluation in part.cuts:
                weight = np.zeros(evaluation.values.shape)
                weight[scenarios, pieces] = duals[cuts]
                prices += weight[:, self.recourse.piece_of_good] * evaluation.prices
        return rows, prices

    def _price_and_learn(self, points: Sequence[Vector | None], reachable: bool = False) -> dict[int, float]:
        """Price each part's point, and update that part's cuts and best solution. Returns the true costs, by part."""
        tried = {number: point for number, point in enumerate(points) if point is not None}
        if not tried:
            return {}
        if self.whole:
            costs = {number: float(self.parts[number].program.cost @ point) for number, point in tried.items()}
            for number, point in tried.items():
                self.parts[number].record(point, costs[number], reachable)
            return costs
        if len(self.master.pairs):
            self._effort.spend_on_pricing()
        for number, point in tried.items():
            self._x[self.columns[number]] = point[: self.parts[number].width]
        program = self.master.program
        evaluation = self.recourse.evaluate(self.link @ self._x.clip(program.lower, program.upper))
        return {number: self.parts[number].learn(point, evaluation, reachable) for number, point in tried.items()}

    def _best(self) -> Vector | None:
        """The parts' best solutions joined into one of the master, or None if some part has none."""
        x = self._constants.copy()
        for part, columns in zip(self.parts, self.columns, strict=True):
            if part.best is None:
                return None
            x[columns] = part.best[: part.width]
        return x.clip(self.master.program.lower, self.master.program.upper)
