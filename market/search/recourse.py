"""Every scenario's balancing cost as a function of the day-ahead schedule: its value and its slope."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from seqeq.agents.cohort import Cohort
from seqeq.market.central.lp import Central
from seqeq.market.clearing import Setup
from seqeq.scenarios.errors import NoAnswerError
from seqeq.solver import NEGLIGIBLE, Indices, Mask, Vector, in_parallel, linked, shifted


@dataclass(frozen=True)
class Evaluation:
    """What `quantities` cost in each scenario. An undeliverable piece's figures describe its shortfall instead."""

    quantities: Vector
    deliverable: Mask  # scenarios by pieces
    values: Vector  # scenarios by pieces
    slopes: Vector  # scenarios by quantities
    prices: Vector  # scenarios by goods


class Recourse:
    """A balancing market falls into independent pieces: one per period, unless linepack or the like joins them."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        first, second = setup.day_ahead, setup.balancing
        self.weights = np.array(list(setup.case.probabilities.values()))
        self._traders = traders = [member for member, problem in second.problems.items() if len(problem.scheduled)]
        width = sum(problem.program.width for problem in first.problems.values())
        # The quantities that balancing depends on, by the joined day-ahead columns.
        quantities = [shifted(first.problems[m].quantity, width, first.columns[m].start) for m in traders]
        self.link = sparse.vstack(quantities, format="csr")
        self._scheduled = np.concatenate([second.columns[m].start + second.problems[m].scheduled for m in traders])
        self._engines: list[Central] = []

        program = second.joined().with_rows(second.sales(), 0, 0)
        self.size = len(self.weights) * program.with_planes().matrix.nnz  # nonzeros in all scenarios' LPs
        # A piece is a connected component of the LP, once its fixed columns are taken out.
        rows, columns = linked(program.without_constants(program.lower == program.upper).pattern())
        labels = np.unique(columns[self._scheduled])
        self.pieces = len(labels)
        piece_of_label = np.zeros(max(rows.max(), columns.max()) + 1, int)  # the rest is constant, and joins piece 0
        piece_of_label[labels] = np.arange(self.pieces)
        self._piece_of_column, self._cost = piece_of_label[columns], program.cost
        self.piece_of_good: Indices = piece_of_label[rows[program.height - len(second.goods) : program.height]]
        self.piece_of_quantity: Indices = self._piece_of_column[self._scheduled]
        paid = np.flatnonzero(program.cost)  # a piece costs at least Σ cost · (the column's cheaper bound)
        least = program.cost[paid] * np.where(program.cost > 0, program.lower, program.upper)[paid]
        self.least = np.bincount(self._piece_of_column[paid], least, self.pieces).clip(-1e10)

    def evaluate(self, quantities: Vector) -> Evaluation:
        """Solve every scenario's balancing market with the schedule fixed at `quantities`."""
        if not self._engines:  # each scenario keeps a solver of its own, which starts from the first one's basis
            for market in self.setup.scenarios({}):
                engine = self._engines[0].copy() if self._engines else Central()
                self._engines.append(engine)
                engine.open(market)
                if len(self._engines) == 1:
                    self._solve(engine, quantities)  # only to leave that basis in the engine
        answers = in_parallel(lambda e: self._solve(e, quantities), self._engines, self.setup.options.threads)
        return Evaluation(quantities, *map(np.array, zip(*answers, strict=True)))

    def expected(self, evaluation: Evaluation) -> Vector:
        """Each piece's expected cost; infinite if it is undeliverable in any scenario, however unlikely."""
        return np.where(evaluation.deliverable.all(axis=0), self.weights @ evaluation.values, np.inf)

    def _solve(self, engine: Central, quantities: Vector) -> tuple[Any, ...]:
        """Solve one scenario. Returns its row of `deliverable`, `values`, `slopes` and `prices`."""
        balances = engine.balances
        balances.solver.forget_planes()
        balances.solver.set_bounds(self._scheduled, quantities, quantities)
        try:
            solution, proof = engine.solve()
        except NoAnswerError:
            if proof := balances.solve().proof:  # a shortfall, and rounding has left no cheapest plan for it
                missed = np.bincount(self.piece_of_good, abs(balances.shortfall(proof)), self.pieces)
                return np.zeros(self.pieces, bool), missed, proof.column_duals[self._scheduled], balances.prices(proof)
            # Some trader's own LP cannot be met on this schedule.
            assert engine.market
            problems = engine.market.problems
            schedules = zip(self._traders, quantities.reshape(len(self._traders), -1), strict=True)
            fixed = {m: problems[m].held_to(schedule) for m, schedule in schedules}
            distances, slopes = np.hstack([Cohort({m: p}).schedule_missed(p) for m, p in fixed.items()])
            if not distances.any():
                raise
            missed = np.bincount(self.piece_of_quantity, distances, self.pieces)
            return np.zeros(self.pieces, bool), missed, slopes, np.zeros(len(self.piece_of_good))
        values = np.bincount(self._piece_of_column, self._cost * solution.x[: len(self._cost)], self.pieces)
        slopes, prices = solution.column_duals[self._scheduled], balances.prices(solution)
        if proof is None:
            return np.ones(self.pieces, bool), values, slopes, prices
        missed = np.bincount(self.piece_of_good, abs(balances.shortfall(proof)), self.pieces)
        deliverable = missed <= NEGLIGIBLE / 10
        slopes = np.where(deliverable[self.piece_of_quantity], slopes, proof.column_duals[self._scheduled])
        prices = np.where(deliverable[self.piece_of_good], prices, balances.prices(proof))
        return deliverable, np.where(deliverable, values, missed), slopes, prices
