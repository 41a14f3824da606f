"""Cones flow² + outlet² ≤ inlet², which an LP sees through their tangent planes.

Few planes ever bind, so a solver starts without them and adds those that its solution breaks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqeq.solver.arrays import Indices, Matrix, Vector

SMOOTH_TOLERANCE = 1e-7  # excess flow, as a share of the largest flow
_PRECISION = 1e-6  # HiGHS may leave a row broken by a tenth of this, so adding it again would never end


class Surfaces(NamedTuple):
    """flow · |flow| = start² − end², for each row of the matrices. `size` is how large the three can be."""

    flow: Matrix
    start: Matrix
    end: Matrix
    size: Vector
    rounded: Vector  # the flow below which |flow| gives way to this figure


@dataclass(frozen=True)
class Cones:
    """One cone per row of the three matrices, which map an LP's columns to the cone's sides."""

    flow: Matrix
    outlet: Matrix
    inlet: Matrix
    largest: Vector  # the largest possible flow
    widest: Vector  # the angle of the last plane
    planes: int  # evenly spaced, up to the widest angle
    smooth: bool  # whether every tangent plane holds, not only those
    leeway: Vector | None = None  # by how much each cone's planes may be broken

    def __len__(self) -> int:
        return len(self.largest)

    def mapped(self, change: Callable[[Matrix], Matrix]) -> "Cones":
        return replace(self, flow=change(self.flow), outlet=change(self.outlet), inlet=change(self.inlet))

    @staticmethod
    def joined(parts: Sequence["Cones"]) -> "Cones":
        """Cones over the same columns, one below the other."""
        sides = (sparse.vstack([getattr(p, side) for p in parts], format="csr") for side in ("flow", "outlet", "inlet"))
        flow, outlet, inlet = sides
        largest, widest = (np.concatenate([getattr(p, name) for p in parts]) for name in ("largest", "widest"))
        return replace(parts[0], flow=flow, outlet=outlet, inlet=inlet, largest=largest, widest=widest)

    def combine(self, which: Indices, flow: Vector, outlet: Vector, inlet: Vector) -> Matrix:
        """For each chosen cone, a row that weighs its three sides."""
        shape, starts = (len(which), len(self)), np.arange(len(which) + 1)
        sides = (self.flow, flow), (self.outlet, outlet), (self.inlet, inlet)
        first, second, third = (sparse.csr_array((weight, which, starts), shape=shape) @ side for side, weight in sides)
        return first + second + third

    def tangents(self, which: Indices, angles: Vector) -> Matrix:
        """Rows of flow · sin θ + outlet · cos θ − inlet, which are at most zero."""
        return self.combine(which, np.sin(angles), np.cos(angles), -np.ones(len(which)))

    def all_planes(self) -> tuple[Indices, Vector]:
        return self.planes_at(np.arange(1.0, self.planes + 1))

    def planes_at(self, numbers: Vector) -> tuple[Indices, Vector]:
        """Each cone's planes with these numbers, counted from 1."""
        return np.repeat(np.arange(len(self)), len(numbers)), np.outer(self.widest, numbers / self.planes).ravel()

    def admitting(self, x: Vector) -> "Cones":
        """Widened to hold `x`. A solution may lie just outside a smooth cone, where a later plane would cut it off."""
        return replace(self, leeway=(np.hypot(self.flow @ x, self.outlet @ x) - self.inlet @ x).clip(0))

    def allowance(self, which: Indices) -> Vector:
        return np.zeros(len(which)) if self.leeway is None else self.leeway[which]

    def error(self, x: Vector) -> Vector:
        """The flow less the flow that the two other sides imply, as a share of the largest flow."""
        implied = np.sqrt(np.maximum((self.inlet @ x) ** 2 - (self.outlet @ x) ** 2, 0))
        share: Vector = (self.flow @ x - implied) / np.maximum(self.largest, 1e-9)
        return share

    def broken(self, x: Vector) -> tuple[Indices, Vector]:
        """The cones that `x` lies outside, each with the angle of the plane that it breaks most."""
        flow, outlet, inlet = self.flow @ x, self.outlet @ x, self.inlet @ x
        angles, every = np.arctan2(flow, outlet), np.arange(len(self))
        if not self.smooth:
            step = np.maximum(self.widest / self.planes, 1e-12)
            angles = step * np.clip(np.round(angles / step), 1, self.planes)
        outside = flow * np.sin(angles) + outlet * np.cos(angles) - inlet > _PRECISION + self.allowance(every)
        if self.smooth:
            outside &= self.error(x) > SMOOTH_TOLERANCE
        which = np.flatnonzero(outside)
        return which, angles[which]
