"""Linear programs as matrices, and the one place that talks to HiGHS."""

import sys


def _import_scipy_alone() -> None:
    """Pyomo watches for the import of SciPy and then loads all of scipy.stats, which takes a second."""
    import numpy  # noqa: F401  (Pyomo must see this one, to learn its number types)
    import pyomo.core  # noqa: F401

    finders = sys.meta_path[:]
    sys.meta_path[:] = [finder for finder in finders if not type(finder).__module__.startswith("pyomo.")]
    try:
        import scipy  # noqa: F401
    finally:
        sys.meta_path[:] = finders


_import_scipy_alone()
