"""An LP with Weymouth's equation added. Imported only when it is needed, since Ipopt takes time to load."""

from seqeq.solver.nonlinear.ipopt import Optimum, Squares, local_optimum

__all__ = ["Optimum", "Squares", "local_optimum"]
