"""Ties in which only each group's total is given need no solver: the group is filled to one level, like a vessel."""

import numpy as np

from seqeq.solver import Indices, Vector, summed


def filled(group: Indices, totals: Vector, targets: Vector, sizes: Vector, low: Vector, high: Vector) -> Vector:
    """The least Σ (quantity − target)² / size, with low ≤ quantity ≤ high and each group's sum at its total.

    That is target + level · size, cut to the limits, with one level for each group. Each pass finds the levels as if
    no open quantity had limits, and closes those on the side that is further beyond them (Bitran and Hax, 1981).
    """

    def by_group(figures: Vector) -> Vector:
        return summed(group, figures, len(totals))

    quantities, is_open = targets, np.ones(len(group), bool)
    while is_open.any():
        left = totals - by_group(np.where(is_open, targets, quantities))
        level = left / by_group(sizes * is_open).clip(1e-300)
        wanted = np.where(is_open, targets + (level[group] * is_open) * sizes, quantities)
        quantities = wanted.clip(low, high)
        excess = wanted - quantities
        if not excess.any():
            break
        is_open &= (excess == 0) | (excess * by_group(excess)[group] < 0)
    return quantities
