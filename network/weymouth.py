"""Weymouth's equation as an equality: as Ipopt sees it, and as an LP does near a flow that obeys it.

A physical flow lies on the surface of its cone. Near a point the surface is its tangent plane, and a sector of angles
around the point bounds how far the two differ.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from seqeq.solver import Matrix, Program, Vector, picker
from seqeq.solver.cones import Cones, Surfaces

EXACT = 1e-5  # the error that a linearisation allows, as a share of a pipe's largest flow
# At zero flow the equation has no slope, so Ipopt cannot tell how an idle loop would share its first gas. It is
# therefore rounded below this share of the largest flow, which errs by a quarter of that at most.
_ROUNDED = 1e-3
_MOST_ROUNDED = 3.0  # that share of a typical supplier's flow; a short, wide pipe could carry far more than any does
_NEARLY_IDLE = 0.01  # of the largest flow
_ROOM = 3e-7  # on each side of such a pipe's plane: a little more than HiGHS's tolerance


def largest_error(cones: Cones, x: Vector) -> float:
    return float(abs(cones.error(x)).max())


def surfaces(cones: Cones, pipes: Sequence[Hashable]) -> Surfaces:
    """flow · |flow| = start² − end², for each pipe and period. `pipes` names each cone's.

    A reversible pipe has a second cone, for the way back. The one not in use is all zeros, so the two can be added.
    """
    backwards = np.array([number > 0 and pipe == pipes[number - 1] for number, pipe in enumerate(pipes)])
    of_pipe = picker(np.cumsum(~backwards) - 1, int((~backwards).sum())).T
    on, back = of_pipe @ sparse.diags_array(1.0 * ~backwards), of_pipe @ sparse.diags_array(1.0 * backwards)
    return Surfaces(
        flow=sparse.csr_array((on - back) @ cones.flow),
        start=sparse.csr_array(on @ cones.inlet + back @ cones.outlet),
        end=sparse.csr_array(on @ cones.outlet + back @ cones.inlet),
        size=(cones.largest / np.sin(cones.widest).clip(1e-9))[~backwards].clip(1),
        rounded=(_ROUNDED * cones.largest[~backwards]).clip(1e-6, _MOST_ROUNDED),
    )


def linearised(program: Program, cones: Cones, x: Vector, error: float = EXACT) -> Program:
    """The program on the planes through the physical flow `x`, within the sectors where they err by at most `error`."""
    planes, sectors = _near(cones, x, error)
    # Rounding must not shut out `x` itself. In an idle loop the planes all but repeat each other, and leave no room.
    level = planes @ x
    room = _ROOM * (cones.flow @ x <= _NEARLY_IDLE * cones.largest)
    near = replace(program.through(x), cones=None)
    return near.with_rows(planes, level - room, level + room).with_rows(sectors, -np.inf, 0)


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
