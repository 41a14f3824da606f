"""Traders' side of a market with commitment: multi-part bids for the schedule, and answers to prices for the hull."""

from typing import Any

import numpy as np
from scipy import sparse

from seqeq.agents.cohort import Cohort
from seqeq.agents.kinds.producer import Producer
from seqeq.agents.lp.problem import Problem, reach
from seqeq.agents.messages import Constraints, Quantities, Standing
from seqeq.agents.operator import OpenOperator
from seqeq.scenarios.case import Case, State
from seqeq.scenarios.schema import TABLES
from seqeq.scenarios.text import natural_order
from seqeq.solver import Deadline, Indices, Matrix, Program, Solution, Solver, Vector, picker
from seqeq.solver.highs import LEAN

_LABELS = "technology", "owner", "name"
_RAMPS = "ramp_up", "ramp_down", "start_ramp", "stop_ramp"
_WHOLE = 1e-7  # how far from 0 or 1 a status may lie
_LEAST_GAIN = 1e-6  # an offer must gain this much,
_LEAST_GAIN_SHARE = 1e-10  # plus this share of the money at stake


class MultiPartBidder(OpenOperator):
    """Sends its costs and its limits as they are: of starting, of running, of ramping, of storing."""

    def __init__(self, cohort: Cohort, problem: Problem) -> None:
        super().__init__(cohort.members[0], problem)
        self._members = cohort.members

    @property
    def quantities(self) -> Quantities:
        quantity = self.problem.quantity
        return Quantities(np.zeros(quantity.shape[0]), quantity, self.problem.size())

    def standings(self, case: Case) -> list[Standing]:
        """The `Standing` of each member that is a committable plant."""
        status = self.problem.status.reshape(len(self._members), -1)
        plants = zip(self._members, status[:, : len(case.periods)], strict=True)
        return [_standing(plant, on, case) for plant, on in plants if isinstance(plant, Producer) and len(on)]


def _standing(plant: Producer, on: Indices, case: Case) -> Standing:
    assert plant.commitment
    unit = plant.unit
    room = plant.high[0] - plant.low[0]  # row 0 is the day-ahead market
    return Standing(
        on=on,
        upward=np.minimum(unit.up_capacity, room),
        downward=np.minimum(unit.down_capacity, room),
        idles_free=(plant.low[0] <= 0) & (unit.no_load_cost == 0),
        binds_later=plant.commitment.binds_later,
        costs=(*plant.cost.tolist(), unit.heat_rate or 0, unit.start_cost, unit.stop_cost, unit.no_load_cost),
        figures=_sort_key(plant, case),
    )


def _sort_key(plant: Producer, case: Case) -> tuple[object, ...]:
    """The key by which plants are sorted: a plant's row of the table, its series, and its state from the last window.

    Labels do not bear on the market, so they come only before its name.
    """
    row = vars(plant.unit)
    columns = [column.name for column in TABLES["generators"].columns if column.name not in _LABELS]
    series = [values.tolist() for values in (plant.high, plant.low, plant.cost)]
    state: State = case.window.state if case.window else {}
    carried: list[list[float]] = [
        state[what][plant.name].tolist() if plant.name in state[what] else [] for what in sorted(state)
    ]
    labels = [natural_order(row.get(label) or "") for label in _LABELS]
    return *(_sortable(row.get(column), column) for column in columns), *series, *carried, *labels


def _sortable(cell: Any, column: str) -> tuple[object, ...]:
    """A cell's sort key: empty first, then ascending. Ramps descend, since the highest can follow the wind best."""
    if cell is None:
        return ()
    if column in _RAMPS:
        return (-cell,)
    return (natural_order(cell) if isinstance(cell, str) else cell,)


class Committer:
    """One committable plant with its own MILP. It offers a commitment with all the outputs that this allows."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._solver = problem, Solver(problem.program)
        self._offered: dict[bytes, Matrix] = {}  # by status, in the order offered: what turns an award into a plan

    def best(self, cost: Vector, to_beat: float = np.inf) -> Solution | None:
        """Its cheapest plan, or None if the LP relaxation shows that no plan costs less than `to_beat`."""
        self._solver.set_cost(cost)
        relaxed = self._solver.solve().required()
        if relaxed.objective >= to_beat:
            return None
        status = relaxed.x[self.problem.status]
        if abs(status - status.round()).max() <= _WHOLE:
            return relaxed
        return self._solver.solve_integer(_LEAST_GAIN / 10, Deadline(), **LEAN).required()

    def answer(self, prices: Vector, earning: float, with_costs: bool = True) -> tuple[Constraints, float] | None:
        problem = self.problem
        offered_cost = problem.program.cost if with_costs else 0 * problem.program.cost
        cost = offered_cost - prices @ problem.sales
        to_beat = -earning - _LEAST_GAIN - _LEAST_GAIN_SHARE * abs(np.nan_to_num(earning, neginf=0))
        best = self.best(cost, to_beat)
        if not best or best.objective >= to_beat:
            return None
        offer = self.offer(best.x[problem.status].round())
        return (offer, -best.objective - earning) if offer else None

    def offers_for(self, status: Vector) -> list[Constraints]:
        """Offer the whole commitments that mix to this fractional status, leaving out those offered before.

        The plant's rules bound only differences of the starts and stops so far. So they still hold when both counts are
        shifted by any one amount and rounded down.
        """
        on, start, stop = status.reshape(3, -1)
        on_before = on[0] - start[0] + stop[0]
        counts = np.cumsum([np.append(on_before, start), np.append(0, stop)], axis=1)  # of starts, and of stops
        steps = np.unique(np.append(-counts.round(6) % 1, [0, 1]).round(6))
        whole = (np.floor(counts + shift) for shift in (steps[:-1] + steps[1:]) / 2)
        offers = (self.offer(np.append((starts - stops)[1:], np.diff([starts, stops]))) for starts, stops in whole)
        return [offer for offer in offers if offer]

    def offer(self, status: Vector) -> Constraints | None:
        """Record and return an offer of this commitment, or None if it has been offered before."""
        key = np.resize(status, len(self.problem.status)).astype(bool).tobytes()
        if key in self._offered:
            return None
        program, self._offered[key] = _in_shares(self.problem.committed(status).simplified())
        return Constraints(self.problem.sales @ self._offered[key], program)

    def parts(self, awards: list[Vector]) -> list[tuple[float, Vector]]:
        """For each offer that is taken: its share, which is the award's first column, and that share of a plan."""
        taken = zip(self._offered.values(), awards, strict=True)
        return [(float(award[0]), columns @ award) for columns, award in taken if award[0] > 0]


def _in_shares(program: Program) -> tuple[Program, Matrix]:
    """The program of any share λ of this one, after Balas: x = λ · lower + z, with every bound times λ.

    Its columns are λ and then z. The matrix gives x from them.
    """
    movable, floored = np.flatnonzero(program.lower < program.upper), np.isfinite(program.lower)
    base = sparse.csr_array(np.where(floored, program.lower, 0)[:, None])
    columns = sparse.hstack([base, picker(movable, program.width).T], format="csr")
    rows = sparse.vstack([program.matrix, picker(movable, program.width)], format="csr") @ columns
    least, most = reach(program.matrix, program)  # a side that its columns cannot reach needs no row
    lower = np.append(np.where(program.row_lower > least, program.row_lower, -np.inf), np.full(len(movable), -np.inf))
    upper = np.append(np.where(program.row_upper < most, program.row_upper, np.inf), program.upper[movable])
    shared = Program.empty().with_columns(
        program.cost @ columns, np.append(0, np.where(floored, 0, -np.inf)[movable]), np.inf
    )
    equal = lower == upper
    for side, applies, bounds in ((upper, equal, (0, 0)), (upper, ~equal, (-np.inf, 0)), (lower, ~equal, (0, np.inf))):
        which = np.flatnonzero(applies & np.isfinite(side))
        # Each row's bound times λ, which is column 0, moves to the left-hand side.
        moved = sparse.diags_array(side[which]) @ picker(0 * which, shared.width) if len(which) else rows[which]
        shared = shared.with_rows(rows[which] - moved, *bounds)
    shared.matrix.eliminate_zeros()
    return shared, columns
