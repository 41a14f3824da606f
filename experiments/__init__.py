"""Comparisons, sweeps, the paper's tables, lessons and benchmarks."""
