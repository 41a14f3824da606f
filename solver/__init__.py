"""Linear programs as matrices, and the one place that talks to HiGHS."""

import sys

import numpy  # noqa: F401  (Pyomo must see this one, to learn its number types)
import pyomo.core  # noqa: F401

# Pyomo watches for the import of SciPy and then loads all of scipy.stats, which takes a second.
_finders = sys.meta_path[:]
sys.meta_path[:] = [finder for finder in _finders if not type(finder).__module__.startswith("pyomo.")]
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path[:] = _finders

from seqeq.solver.arrays import Indices, Mask, Matrix, Vector
from seqeq.solver.balances import NEGLIGIBLE, Balances, Cleared
from seqeq.solver.compiler import Block, Compiler, Expression, product
from seqeq.solver.deadline import Deadline
from seqeq.solver.highs import Solver
from seqeq.solver.program import Program, diagonal, linked, picker, shifted, summed
from seqeq.solver.solution import Solution
from seqeq.solver.threads import in_parallel

__all__ = ["NEGLIGIBLE", "Balances", "Block", "Cleared", "Compiler", "Deadline", "Expression", "Indices",
           "Mask", "Matrix", "Program", "Solution", "Solver", "Vector", "diagonal", "in_parallel", "linked", "picker",
           "product", "shifted", "summed"]  # fmt: skip
