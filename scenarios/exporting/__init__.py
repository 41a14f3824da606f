"""From a case to PyPSA."""
