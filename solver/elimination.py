"""Columns that equations settle, as the buses' balances and Kirchhoff's law settle a grid's flows and angles."""

import threading

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from seqeq.solver.arrays import Indices, Matrix, Vector
from seqeq.solver.program import Program, linked, picker

_ZERO = 1e-12  # of a weight, where the largest are about one


class NoElimination:
    """In place of one, for a program that has nothing to eliminate."""

    columns = touched = block = np.zeros(0, int)

    def __init__(self, program: Program) -> None:
        self.height = program.height

    def values(self, left_over: Vector) -> Vector:
        return np.zeros(0)

    def islands(self) -> Matrix:
        return sparse.csr_array((0, self.height))

    def isolating(self, which: Indices) -> Matrix:
        return self.islands()


class Elimination:
    """M · dependent + N · others = b, with M square, so that dependent = M⁻¹ (b − N · others).

    M has a block for each island and period. Each block has one equation more than it needs, the last of its
    balances; with the dependent columns put in, that one says that the island as a whole must balance.
    Raises ArithmeticError if the equations do not settle the columns, as when two reactances cancel.
    """

    def __init__(self, program: Program) -> None:
        self.columns, self.height = program.dependent, program.height
        entries = program.matrix[:, self.columns]
        self.touched = np.flatnonzero(np.diff(entries.indptr))
        of_row, of_column = linked(entries[self.touched])
        last = len(of_row) - 1 - np.unique(of_row[::-1], return_index=True)[1]
        self._spare, self.rows = self.touched[last], np.delete(self.touched, last)
        self.block, self._block_of_row = of_column, np.delete(of_row, last)
        self._entries, self._lock = entries, threading.Lock()
        square = entries[self.rows].tocsc()
        try:
            self._factors = splu(square)
        except (RuntimeError, ValueError) as error:
            raise ArithmeticError(error) from None
        trial = np.cos(np.arange(len(self.columns)))
        if not np.allclose(self._factors.solve(square @ trial), trial, rtol=0, atol=1e-7):
            raise ArithmeticError("the equations are nearly singular")

    def values(self, left_over: Vector) -> Vector:
        """The dependent columns, given b − N · others for all rows."""
        with self._lock:
            return np.asarray(self._factors.solve(left_over[self.rows]))

    def islands(self) -> Matrix:
        """For each block, weights on the rows in whose sum its dependent columns cancel."""
        return picker(self._spare, self.height) - self._weights(self._entries[self._spare])

    def isolating(self, which: Indices) -> Matrix:
        """For each chosen dependent column, weights on the rows in whose sum it stands alone: a line's PTDF."""
        return self._weights(picker(which, len(self.columns)))

    def _weights(self, wanted: Matrix) -> Matrix:
        """wanted · M⁻¹, where each row lies in one block. Rows of different blocks share one solve."""
        block = self.block[wanted.indices[wanted.indptr[:-1]]]
        turn = rank_within(block)
        sides = np.zeros((len(self.columns), turn.max() + 1))
        sides[wanted.indices, np.repeat(turn, np.diff(wanted.indptr))] = wanted.data
        with self._lock:
            solved = self._factors.solve(sides, "T")
        asked = np.zeros((self.block.max() + 1, sides.shape[1]), int)
        asked[block, turn] = np.arange(len(block))
        rows, turns = np.nonzero(abs(solved) > _ZERO)
        places = asked[self._block_of_row[rows], turns], self.rows[rows]
        return sparse.csr_array((solved[rows, turns], places), shape=(len(block), self.height))


def rank_within(groups: Indices | Vector) -> Indices:
    """For each item, how many earlier ones are in its group."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), int)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
