"""An LP with Weymouth's equation added. Imported only when it is needed, since Ipopt takes time to load."""

from seqeq.solver.nonlinear.ipopt import Squares, local_optimum

__all__ = ["Squares", "local_optimum"]
