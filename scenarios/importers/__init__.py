"""Make cases from other tools' files: MATPOWER, GasLib and PyPSA."""
