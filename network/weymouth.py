"""Weymouth's equation as an equality, by sequential linear programming.

A physical flow lies on the surface of its cone. Near a point the surface is its tangent plane, and a sector of angles
around the point bounds how far the two differ.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from seqeq.solver import Matrix, Program, Solver, Vector
from seqeq.solver.cones import Cones

EXACT = 1e-5  # the error that counts as none, as a share of a pipe's largest flow
_PENALTY = 1e3  # for leaving the plane, beside 1 for missing a delivery
_MOST_STEPS, _WIDE_STEPS = 40, 10


def largest_error(cones: Cones, x: Vector) -> float:
    return float(abs(cones.error(x)).max())


def linearised(program: Program, cones: Cones, x: Vector, error: float, through: bool = False) -> Program:
    """The program on the planes that touch at `x`, within the sectors where they err by at most `error`.

    With `through` the planes are moved to pass through an `x` that is not quite on the surface.
    """
    planes, sectors = _near(cones, x, error)
    level = planes @ x if through else 0
    return replace(program, cones=None).with_rows(planes, level, level).with_rows(sectors, -np.inf, 0)


def delivering(program: Program, cones: Cones, sales: Matrix, deliveries: Vector, x: Vector) -> Vector | None:
    """The flow near the physical flow `x` that makes exactly these deliveries, with the least error."""
    planes, sectors = _near(cones, x, EXACT)
    # Off a plane by d, the flow errs by d / sin θ.
    weights = np.hypot(cones.flow @ x, cones.outlet @ x) / np.maximum(cones.flow @ x, 1e-3 * cones.largest + 1e-9)
    base = replace(program, cost=np.zeros(program.width), cones=None).with_rows(sales, deliveries, deliveries)
    soft = base.with_rows(sectors, -np.inf, 0).with_soft_rows(sparse.diags_array(weights) @ planes, 0, 1)
    solution = Solver(soft).solve()
    return solution.x[: program.width] if solution.status == "optimal" else None


def closest_physical(program: Program, cones: Cones, sales: Matrix, deliveries: Vector, x: Vector) -> Vector:
    """A physical flow near `x` that misses the deliveries least. If none is found, the flow that errs least."""
    base = replace(program, cost=np.zeros(program.width), cones=None).with_soft_rows(sales, deliveries, 1.0)
    found = _descend(base, cones, x, wide_steps=0)
    if largest_error(cones, found) > EXACT:  # too far for short steps, as when one of two parallel pipes is empty
        found = min(found, _descend(base, cones, x, _WIDE_STEPS), key=partial(largest_error, cones))
    return found


def _descend(base: Program, cones: Cones, x: Vector, wide_steps: int) -> Vector:
    error, merit, last, best = 0.1, np.inf, None, x
    for step in range(wide_steps + _MOST_STEPS):
        planes, sectors = _near(cones, x, 10 if step < wide_steps else error)
        solver = Solver(base.with_rows(sectors, -np.inf, 0).with_soft_rows(planes, 0, _PENALTY))
        solver.start_from(last)
        last, solution = solver, solver.solve()
        if solution.status != "optimal":
            break
        x = solution.x[: len(x)]
        best = min(best, x, key=partial(largest_error, cones))
        if step < wide_steps:
            continue
        # A step that gains much was held back by its sectors, so they keep their width.
        gaining = EXACT < solution.objective < 0.7 * merit < np.inf
        if not gaining and (largest_error(cones, x) <= EXACT / 10 or error < EXACT / 100):
            break
        error, merit = error if gaining else error / 8, solution.objective
    return x if largest_error(cones, x) <= EXACT else best


def _near(cones: Cones, x: Vector, error: float) -> tuple[Matrix, Matrix]:
    """The tangent planes, which are zero on the surface, and both edges of each sector, which are at most zero.

    On the plane at θ, a point of radius r at θ ± δ has flow² − implied flow² = r² sin² δ.
    """
    flow, outlet, every = (cones.flow @ x).clip(0), (cones.outlet @ x).clip(0), np.arange(len(cones))
    angle, allowed = np.arctan2(flow, outlet), error * cones.largest / 2
    width = np.minimum(np.sqrt(allowed * (allowed + flow)) / np.maximum(np.hypot(flow, outlet), 1e-9), 0.5)
    high, low, none = angle + width, angle - width, np.zeros(len(cones))
    upper_edge = cones.combine(every, np.cos(high), -np.sin(high), none)
    lower_edge = cones.combine(every, -np.cos(low), np.sin(low), none)
    return cones.tangents(every, angle), sparse.vstack([upper_edge, lower_edge], format="csr")
