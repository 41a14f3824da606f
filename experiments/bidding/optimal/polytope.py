"""Convex polytopes by their corners, and a convex, piecewise linear function learnt whole from its tangent planes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqeq.solver import Deadline, Indices, Mask, Vector

_LOOSE, _RELATIVE = 1e-7, 1e-11  # a corner this near to a plane lies on it
_MOST_CORNERS = 20_000


class OutOfReachError(Exception):
    """The time has passed, or there are too many corners."""


class Polytope(NamedTuple):
    """The double description method. A corner is (1, x), and a direction in which there is no end (0, x)."""

    corners: Vector
    tight: Mask  # corners by the planes that it was cut with

    @staticmethod
    def point() -> "Polytope":
        return Polytope(np.ones((1, 1)), np.zeros((1, 0), bool))

    def extruded(self, lows: Vector, highs: Vector) -> "Polytope":
        """With further coordinates, each between two ends that differ."""
        corners, tight = self
        for ends in zip(lows, highs, strict=True):
            corners = np.column_stack([np.tile(corners, (2, 1)), np.repeat(ends, len(corners))])
            tight = np.hstack([np.tile(tight, (2, 1)), np.repeat(np.eye(2, dtype=bool), len(tight), axis=0)])
        return Polytope(corners, tight)

    def part(self, chosen: Mask) -> "Polytope":
        return Polytope(self.corners[chosen], self.tight[chosen])

    def sides(self, plane: Vector) -> Vector:
        """plane · corner, which is zero for those that lie on it."""
        values = self.corners @ plane
        return np.where(abs(values) > _LOOSE + _RELATIVE * (abs(self.corners) @ abs(plane)), values, 0)

    def cut(self, plane: Vector) -> "Polytope":
        """The part where plane · corner ≥ 0. The corners that stay come first, in their order."""
        values = self.sides(plane)
        out, inside = self.edges(np.flatnonzero(values < 0), np.flatnonzero(values > 0))
        new = values[inside, None] * self.corners[out] - values[out, None] * self.corners[inside]
        kept, on = values >= 0, np.append(values[values >= 0] == 0, np.ones(len(new), bool))
        tight = np.vstack([self.tight[kept], self.tight[out] & self.tight[inside]])
        return Polytope(np.vstack([self.corners[kept], new / new[:, :1]]), np.column_stack([tight, on]))

    def edges(self, starts: Indices, ends: Indices) -> tuple[Indices, Indices]:
        """Two corners are neighbours if no third lies on all the planes that both do."""
        tight = self.tight.astype(np.float32)
        i, j = np.nonzero(tight[starts] @ tight[ends].T >= self.corners.shape[1] - 2)
        shared = tight[starts[i]] * tight[ends[j]]
        alone = (shared @ tight.T == shared.sum(axis=1, keepdims=True)).sum(axis=1) == 2
        return starts[i[alone]], ends[j[alone]]


class Tangent(NamedTuple):
    plane: Vector  # its height at (1, x)
    prices: Vector


class Graph(NamedTuple):
    """The corners of a function's linear pieces."""

    pieces: Polytope  # whose last planes are the tangents
    tangents: list[Tangent]
    feasible: Mask  # by corner
    edges: Callable[[], Vector]  # the two ends of each

    @property
    def touching(self) -> Mask:
        """Corners by tangents."""
        return self.pieces.tight[:, -len(self.tangents) :]


def graph_of(
    solve: Callable[[Vector], tuple[Tangent, bool]], domain: Polytope, known: list[Tangent], deadline: Deadline
) -> Graph:
    """By convexity the tangents are all there once they are exact at every corner. Those `known` save solving.

    `solve` gives the tangent at a corner, and whether that is feasible.
    """
    tangents, count = [solve(domain.corners.mean(axis=0))[0]], len(domain.corners)
    lifted = np.column_stack([domain.corners, domain.corners @ tangents[0].plane])
    upward = np.eye(lifted.shape[1])[-1]
    tight = np.block([[np.ones((1, domain.tight.shape[1]), bool), False], [domain.tight, np.ones((count, 1), bool)]])
    above, feasible = Polytope(np.vstack([upward, lifted]), tight), [False]  # of the first corners, which are exact
    planes = np.reshape([own.plane for own in known], (len(known), len(upward) - 1))
    while len(feasible) < len(above.corners):
        if deadline.passed or len(above.corners) > _MOST_CORNERS:
            raise OutOfReachError
        corner, height = above.corners[len(feasible), :-1], above.corners[len(feasible), -1]
        gaps = planes @ corner - height - 10 * (_LOOSE + _RELATIVE * (abs(planes) @ abs(corner) + abs(height)))
        new, fine = (known[int(gaps.argmax())], False) if (gaps > 0).any() else solve(corner)
        if new.plane @ corner - height > 5 * (_LOOSE + _RELATIVE * (abs(new.plane) @ abs(corner) + abs(height))):
            stays = above.sides(plane := np.append(-new.plane, 1)) >= 0
            above, feasible = above.cut(plane), [own for own, kept in zip(feasible, stays, strict=False) if kept]
            tangents.append(new)
        else:
            feasible.append(fine)

    def edges() -> Vector:
        every = np.arange(1, len(above.corners))
        return np.stack([above.corners[ends, 1:-1] for ends in above.edges(every, every)], axis=1)

    return Graph(Polytope(above.corners[1:, :-1], above.tight[1:]), tangents, np.array(feasible[1:]), edges)


def distinct(values: Vector, apart: float = 1e-6) -> Vector:
    """In rising order."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=-np.inf) > apart]
