"""Optimality conditions as constraints, and the one place that talks to SCIP. Imported only when it is needed."""

from seqeq.solver.nonconvex.model import Found, Model, Terms, times
from seqeq.solver.nonconvex.tree import Tree

__all__ = ["Found", "Model", "Terms", "Tree", "times"]
